"""The same answer, to the method's accuracy, after a mirror, an offset or a change of units."""

import math
from collections.abc import Callable

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.verification.convergence.orders import NEGLIGIBLE, largest
from heatbench.verification.convergence.refinement import (
    TOO_COSTLY,
    Level,
    Refinement,
    common_points,
    quarters,
    spread,
)
from heatbench.verification.convergence.regularity import regularity
from heatbench.verification.derived.transforms import Units, in_units, mirrored, offset
from heatbench.verification.results.result import Finding, Status
from heatbench.verification.trial import Trial

# Powers of two, which change no digit.
_UNITS = Units(length=32.0, time=8.0, temperature=1.0, flux=1.0)
_TINY_SPREAD = 5e-5  # in the new unit of temperature, which exposes an absolute tolerance


def check(trial: Trial) -> Finding:
    if not trial.shared(Refinement).feasible:
        return Finding("skipped", TOO_COSTLY)
    probe = _Probe(trial)
    changes = {"mirror": probe.mirror, "offset": probe.offset, "units": probe.units}
    if "radiation" in trial.case.needs:
        del changes["offset"]
    results = {name: probe.compare(name, change) for name, change in changes.items()}

    rows = [[name, *result] for name, result in results.items()]
    broken = [name for name, (difference, allowed) in results.items() if difference > allowed]
    name = max(results, key=lambda name: results[name][0] / results[name][1])
    difference, allowed = results[name]
    status: Status = "fail" if broken else "pass"
    message = f"the same answer after {', '.join(results)}, to {difference:.1g} of the spread"
    if broken:
        message = (
            f"the answer changes with the {' and the '.join(broken)}: by {difference:.2g} of the "
            f"temperature spread, where the method's accuracy allows {allowed:.2g}"
        )
    smoothness = regularity(trial.case, trial.coarsest)
    if broken == ["mirror"] and smoothness.order == 0:
        status, message = "noted", f"{message}; {smoothness.reason}"
    columns = ["change", "difference / spread", "allowed"]
    evidence = {"kind": "table", "columns": columns, "rows": rows, "broken": broken}
    return Finding(status, message, difference, allowed, evidence=evidence)


class _Probe:
    """Each change solves the changed case, and maps the answer back to the common points."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.case = trial, trial.case
        self.levels = trial.shared(Refinement)
        self.points = common_points(self.case)
        self.start = 0 if trial.frugal or self.case.dimension > 1 else 1
        self.scale = spread(self.case, self.levels.level(0).plain)

    def mirror(self, level: Level) -> Array:
        solution = self.trial.solve(level.cells, level.dt, level.plain.times, mirrored(self.case))
        return solution.on_grid([axis[::-1] for axis in self.points])

    def offset(self, level: Level) -> Array:
        shift = 3.7 * self.scale
        case = offset(self.case, shift)
        solution = self.trial.solve(level.cells, level.dt, level.plain.times, case)
        return solution.on_grid(self.points) - shift

    def units(self, level: Level) -> Array:
        units = _UNITS
        if "radiation" not in self.case.needs:  # σ fixes the units of temperature and flux
            factor = 2.0 ** round(math.log2(_TINY_SPREAD / self.scale))
            units = units._replace(temperature=factor, flux=factor)
        dt, times = level.dt * units.time, level.plain.times * units.time
        solution = self.trial.solve(level.cells, dt, times, in_units(self.case, units))
        return solution.on_grid([axis * units.length for axis in self.points]) / units.temperature

    def compare(self, name: str, change: Callable[[Level], Array]) -> tuple[float, float]:
        """The difference that a change makes, and how much is allowed."""
        difference = self._difference(name, change, self.start)
        if difference <= NEGLIGIBLE:
            return difference, NEGLIGIBLE
        coarse, fine = (self.levels.level(self.start + n).plain for n in (0, 1))
        values = [s.on_grid(self.points)[quarters(s)] for s in (coarse, fine)]
        accuracy = largest(values[0] - values[1]) / self.scale
        if name != "mirror":  # only a tolerance can tell these changes, and it should be tight
            return difference, max(accuracy / 10, NEGLIGIBLE)
        # A scheme may be lopsided, as long as that fades as fast as its error should.
        fading = difference / 2 ** (min(self.trial.method.space_order, 2) - 0.6)
        finer = self._difference(name, change, self.start + 1)
        return finer, max(min(fading, 4 * accuracy), NEGLIGIBLE)

    def _difference(self, name: str, change: Callable[[Level], Array], n: int) -> float:
        level = self.levels.level(n)
        try:
            changed = change(level)
        except (MethodError, InputError) as error:
            raise MethodError(f"after the change of {name}: {error}") from error
        with np.errstate(all="ignore"):
            difference = (changed - level.plain.on_grid(self.points))[quarters(level.plain)]
        # Round-off in a solution that has blown up is no lack of invariance.
        return largest(difference) / max(self.scale, float(np.ptp(level.plain.temperature)))
