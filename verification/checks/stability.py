"""Find the critical step by experiment, and set it beside the claimed bound.

The experiment disturbs the body at rest with rough data. Conduction can only smooth them, so
any growth belongs to the method.
"""

import math
from dataclasses import replace

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.sampling import diffusivity, mesh
from heatbench.verification.convergence.orders import root_mean_square
from heatbench.verification.derived.rough import diffusion_time, sawtooth, working_range
from heatbench.verification.derived.transforms import at_rest
from heatbench.verification.results.result import Finding, Status
from heatbench.verification.trial import Trial

_GROWING = 1.02  # over the second half of a run
_BLOWN_UP = 10.0  # times the first disturbance; no verdict of `fail` rests on less
_SHOWN = 1e6  # the largest growth kept as evidence
_HUGE_STEPS = (0.6, 5.0, 100.0, 1e4, 1e6)  # as Fourier numbers


class _Experiment:
    def __init__(self, trial: Trial, cells: tuple[int, ...]) -> None:
        self.trial, self.cells, case = trial, cells, trial.case
        low, high = working_range(case)
        # The least stable temperature; among equals the hottest, where radiation is stiffest.
        levels = np.linspace(high, low, 1 if case.linear else 9).tolist()
        self.level = max(levels, key=lambda T: diffusivity(case, (T, T)))
        self.ripple = sawtooth(case, cells) * ((high - low) * (0.1 if case.linear else 1e-3))
        self.case = at_rest(case, self.level, self.level + self.ripple)
        self.unit = diffusion_time(self.case, cells)
        self.bound = trial.stable_dt(cells, self.case)
        self.steps = 16 if trial.frugal else 200 if self.bound < math.inf else 24
        self.growth: dict[float, float] = {}
        self.raised: MethodError | InputError | None = None

    def _sizes(self, dt: float, steps: int) -> tuple[float, float]:
        """The disturbance half-way and at the end, relative to the start."""
        try:
            solution = self.trial.solve(self.cells, dt, [dt * (steps // 2), dt * steps], self.case)
        except (MethodError, InputError) as error:
            self.raised = error
            return 1.0, math.inf
        start = root_mean_square(self.ripple(**mesh(solution.axes)))
        middle, end = (root_mean_square(T - self.level) / start for T in solution.temperature)
        return middle, end

    def grows(self, dt: float) -> bool:
        middle, end = self._sizes(dt, self.steps)
        growth = end / max(middle, 1e-3)  # what has died down further is noise
        self.growth[dt] = min(max(growth, end) if end > _BLOWN_UP else growth, _SHOWN)
        return self.growth[dt] > _GROWING

    def blows_up(self, dt: float) -> bool:
        """Growth, followed for long enough to leave no doubt."""
        self.raised = None
        if not self.grows(dt):
            return False
        if self.raised is not None:
            self._require_working(self.raised, dt)
        if self.growth[dt] > _BLOWN_UP:
            return True
        doublings = min(math.ceil(math.log(1e3) / math.log(self.growth[dt])), 100)
        return self._sizes(dt, self.steps * (2 if self.trial.frugal else doublings))[1] > _BLOWN_UP

    def _require_working(self, error: Exception, dt: float) -> None:
        """A method that raises at a harmless step too is broken rather than unstable."""
        if self._sizes(min(dt, self.unit) / 100, 2)[1] == math.inf:
            raise error

    def critical(self, start: float) -> float | None:
        """Bracket the step at which growth begins, outward from `start`, then bisect."""
        unstable = self.growth[start] > _GROWING if start in self.growth else self.grows(start)
        near, factor = start, 1.1 if self.trial.frugal else 1.01
        while True:
            far = near / factor if unstable else near * factor
            if not self.trial.has_time(self.trial.last_seconds) or not 1e-12 < far / start < 1e3:
                return None
            if self.grows(far) != unstable:
                break
            near, factor = far, factor**3 if factor < 3 else factor
        low, high = sorted((near, far))
        precision = 1.05 if self.trial.frugal else 1.0007
        while high / low > precision and self.trial.has_time(self.trial.last_seconds):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self.grows(middle) else (middle, high)
        return math.sqrt(low * high)

    def finding(self, status: Status, message: str, critical: float | None) -> Finding:
        steps = sorted(self.growth)
        bound = self.bound if self.bound < math.inf else None
        evidence = {
            "kind": "stability",
            "cells": list(self.cells),
            "steps": steps,
            "growth": [self.growth[dt] for dt in steps],
            "bound": bound,
            "critical": critical,
            "fourier": critical and critical / self.unit,
        }
        return Finding(status, message, critical, bound, evidence=evidence)

    def describe(self, critical: float) -> str:
        grid = " × ".join(map(str, self.cells))
        return f"{critical:.4g} (Fourier number {critical / self.unit:.4g}) on {grid} cells"


def critical_step(trial: Trial, cells: tuple[int, ...]) -> float | None:
    """The step above which rough data grow, or None if none is found."""
    experiment = _Experiment(trial, cells)
    return experiment.critical(min(experiment.bound, 1e6 * experiment.unit))


def check(trial: Trial) -> Finding:
    if trial.case.steady:
        return Finding("skipped", "a steady problem has no time step")
    if trial.method.stable_dt is None:
        return _any_step(_Experiment(trial, tuple(trial.coarsest)))

    # A face's h limits the step most on a coarse grid, and the interior on a fine one.
    main = _Experiment(trial, _main_grid(trial))
    for experiment in (main, _Experiment(trial, trial.coarsest)):
        if experiment.bound == math.inf:
            return _any_step(experiment)
        if experiment.blows_up(experiment.bound):
            critical = experiment.critical(experiment.bound)
            found = f": growth begins at {experiment.describe(critical)}" if critical else ""
            message = f"rough data blow up at the claimed bound {experiment.bound:.4g}{found}"
            return experiment.finding("fail", message, critical)
    if not trial.case.linear and (reason := _unstable_on_its_way(trial)):
        return main.finding("fail", reason, None)

    critical = main.critical(main.bound)
    if critical is None:
        message = f"the bound {main.bound:.4g} is safe; no growth up to {max(main.growth):.4g}"
        return main.finding("pass", message, None)
    if critical < 0.999 * main.bound:
        message = f"slow growth from {main.describe(critical)}, but no blow-up at the bound"
        return main.finding("inconclusive", message, critical)
    message = (
        f"the bound {main.bound:.4g} is safe, and is {main.bound / critical:.1%} of the "
        f"critical step, {main.describe(critical)}"
    )
    return main.finding("pass", message, critical)


def _main_grid(trial: Trial) -> tuple[int, ...]:
    case = trial.case
    if case.dimension > 1 and case.cells and trial.within_budget(case.cells, 2000):
        return case.cells
    factor = math.ceil(64 / trial.coarsest[0]) if case.dimension == 1 and not trial.frugal else 2
    return tuple(factor * count for count in trial.coarsest)


def _any_step(experiment: _Experiment) -> Finding:
    trial, seconds = experiment.trial, 0.0
    for fourier in _HUGE_STEPS:
        dt = fourier * experiment.unit
        if experiment.blows_up(dt):
            critical = experiment.critical(dt)
            found = f": growth begins at {experiment.describe(critical)}" if critical else ""
            message = f"claims any step, but rough data blow up at Fourier number {fourier:g}"
            return experiment.finding("fail", message + found, critical)
        # A method that sub-steps pays for a long step in proportion.
        before, seconds = seconds, trial.last_seconds
        next_cost = seconds * (100 if seconds > 5 * before else 1)
        if fourier >= 100 and not trial.has_time(10 * next_cost):
            break
    return experiment.finding("pass", f"no growth at steps up to Fourier number {fourier:g}", None)


def _unstable_on_its_way(trial: Trial) -> str | None:
    """A nonlinear bound must hold at every temperature that the real run passes through."""
    case, cells = trial.case, tuple(2 * count for count in trial.coarsest)
    low, high = working_range(case)
    ripple = 1e-6 * (high - low)
    disturbed = replace(case, initial=case.initial + sawtooth(case, cells) * ripple, exact=None)
    dt = min(trial.stable_dt(cells), trial.stable_dt(cells, disturbed))
    steps = int((case.end_time or 0) / dt)
    if steps < 2 or not trial.within_budget(cells, 10 * steps):
        return None
    times = dt * np.unique(np.linspace(1, steps, 16).round())
    try:
        first, second = (trial.solve(cells, dt, times, c).temperature for c in (case, disturbed))
    except (MethodError, InputError) as error:
        trial.solve(cells, dt / 8, times)  # raises again unless the step was the cause
        return f"the case itself blows up at the claimed bound {dt:.4g}: {error}"
    growth = float(np.abs(second - first).max()) / ripple
    if growth > 1e3:
        return f"on the case itself a disturbance grows {growth:.3g}-fold at the bound {dt:.4g}"
    return None
