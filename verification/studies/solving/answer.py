"""One solve of a user's case, and the quantities that an engineer reads from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import TypeAlias

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.calling import not_converged
from heatbench.methods.interface import Method
from heatbench.methods.resolution import step_bound, until
from heatbench.methods.solution import Resolution, Solution
from heatbench.verification.fronts import front_positions
from heatbench.verification.heat_flow import heat_flows
from heatbench.verification.studies.solving.route import OnGrid, on_grid
from heatbench.verification.studies.solving.thermoelastic import Thermoelastic, thermoelastic


class Quantity(Enum):
    """What a table of an answer holds."""

    TEMPERATURE = auto()
    FRONT = auto()
    FLOW = auto()
    HELD_ROD = auto()  # totals of a rod between rigid walls
    THERMAL_STRAIN = auto()  # this and the rest are along such a rod
    THERMAL_STRESS = auto()
    ELASTIC_STRAIN = auto()
    DISPLACEMENT = auto()


Tables: TypeAlias = dict[Quantity, dict[str, Array]]  # by name, a value for each output time


@dataclass(frozen=True)
class Answer:
    case: Case
    solution: Solution
    probes: Array  # a row a point
    setting: str  # the method and its grid, in words

    @cached_property
    def temperatures(self) -> Array:
        """A row an output time, a column a probe."""
        x, y, z = (*self.probes.T, None, None)[:3]
        batches = self.solution.in_batches(16 * len(self.probes))
        found = np.concatenate([some.at(x, y, z, t=some.times[:, None]) for some in batches])
        found[0] = self.solution.at(
            x, y, z, t=self.solution.times[0]
        )  # a start may be the data's own
        return found

    @cached_property
    def probe_labels(self) -> list[str]:
        """The two sides of a contact are marked as limits are, from below and from above."""
        case = self.case
        sides = {x: side for c in case.contacts for x, side in ((c.before, "-"), (c.after, "+"))}
        place = {contact.after: contact.before for contact in case.contacts}
        return [
            ",".join(
                f"{name}={(x if n else place.get(x, x)):.10g}{'' if n else sides.get(x, '')}"
                for n, (name, x) in enumerate(zip(case.axes, point, strict=True))
            )
            for point in self.probes
        ]

    @cached_property
    def tables(self) -> Tables:
        """All that is printed for each output time."""
        labels = self.probe_labels
        found = {Quantity.TEMPERATURE: dict(zip(labels, self.temperatures.T, strict=True))}
        if self.fronts is not None:
            fronts = enumerate(self.fronts.T, 1)
            found[Quantity.FRONT] = {f"{self.case.axes[0]} of front {n}": x for n, x in fronts}
        found[Quantity.FLOW] = self.flows | {
            "net": sum(self.flows.values(), 0 * self.solution.times)
        }
        if self.case.elastic:
            state = self.thermoelastic(self.probes[:, 0])
            found[Quantity.HELD_ROD] = state.totals
            for name, profile in state.profiles.items():
                found[Quantity[name.upper()]] = dict(zip(labels, profile.T, strict=True))
        return found

    @cached_property
    def flows(self) -> dict[str, Array]:
        return heat_flows(self.case, self.solution)

    @cached_property
    def values(self) -> Array:
        """A row an output time: the probes' temperatures, then the heat flows."""
        return np.column_stack([self.temperatures, *self.flows.values()])

    @cached_property
    def negligible_temperature(self) -> float:
        """A difference that round-off and inner iterations can explain."""
        return 1e-9 * float(np.abs(self.solution.temperature).max())

    @cached_property
    def negligible_flow(self) -> float:
        """The heat flow that a negligible temperature difference drives across the body."""
        case, T = self.case, self.solution.temperature[-1]
        k = case.conductivity(**case.mesh(self.solution.axes), T=T).max()
        conductance = k * case.rod.area * case.volume / min(case.lengths) ** 2
        return float(conductance * self.negligible_temperature)

    @cached_property
    def fronts(self) -> Array | None:
        """Of a rod that can melt: a row a time, a column a front; NaN where there is none."""
        if self.case.dimension > 1 or not any(layer.melting for layer in self.case.layers):
            return None
        found = front_positions(self.case, self.solution)
        count = max(1, *map(len, found))
        return np.array([[*row, *[np.nan] * (count - len(row))] for row in found])

    def thermoelastic(self, x: Array) -> Thermoelastic:
        return thermoelastic(self.case, self.solution, x)


@dataclass(frozen=True)
class GridAnswer(Answer):
    """On a grid and at a step that the caller, or the case, chose."""

    method: Method
    run: Resolution
    warnings: Sequence[str]

    def stable_dt(self, cells: tuple[int, ...]) -> float:
        """The method's stability bound for this run on a grid; infinite if it has none."""
        if self.case.steady:
            return math.inf
        case = until(self.case, float(self.run.times[-1]))
        return step_bound(self.method, self.method.stable_dt, case, cells)

    @cached_property
    def unsafe(self) -> bool:
        """Whether the step was forced above the bound."""
        return self.run.dt > self.stable_dt(self.run.cells) * (1 + 1e-8)


def answer(
    case: Case,
    method: Method,
    cells: Sequence[int] | None,
    dt: float | None,
    times: Sequence[float] | None,
    probes: Array,
) -> GridAnswer:
    return grid_answer(case, on_grid(case, method, cells, dt, times, force=False), probes)


def grid_answer(case: Case, found: OnGrid, probes: Array) -> GridAnswer:
    """Raises MethodError if the method has not converged."""
    method, run, solution, warnings = found
    if not solution.converged:
        raise MethodError(not_converged(method, solution))
    setting = f"{method.label}, {' × '.join(map(str, run.cells))} cells"
    return GridAnswer(case, solution, probes, setting, method, run, warnings)


def probe_points(case: Case, wanted: Sequence[tuple[float, ...]] = ()) -> Array:
    """The wanted points, or the case's; failing both the centre, and a rod's ends and joints."""
    for point in wanted:
        shown = ",".join(f"{position:g}" for position in point)
        if len(point) != case.dimension:
            raise InputError(
                f"--probe {shown}: {case.name} is {case.dimension}-D; give that many "
                "coordinates, and repeat --probe for each point"
            )
        for name, x, (start, stop) in zip(case.axes, point, case.extent, strict=True):
            if not start * (1 - 1e-9) <= x <= stop * (1 + 1e-9):
                raise InputError(
                    f"--probe {shown}: is outside the body; keep {name} in {start:g} to {stop:g}"
                )
    points = list(wanted or case.probes)
    if not points:
        points = [case.middle]
        if case.dimension == 1:
            points = sorted([*points, *((x,) for x in (*case.extent[0], *case.interfaces))])
    distinct = {tuple(f"{x:.10g}" for x in point): point for point in points}
    sides = [(x, *rest) for first, *rest in distinct.values() for x in _sides(case, first)]
    return np.array(sides, dtype=float)


def _sides(case: Case, x: float) -> tuple[float, ...]:
    """A point on a contact is two."""
    on = (contact for contact in case.contacts if math.isclose(contact.before, x, rel_tol=1e-9))
    return next((contact[:2] for contact in on), (x,))
