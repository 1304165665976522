"""Read from a solution the quantities that an engineer wants.

They are the temperatures at the probes (a few chosen points), the heat flows, the positions of any
melting fronts, and the thermal stress of a rod. Each is computed when it is first asked for.

A *rod* is a one-dimensional body. It may have a cross-section, `case.rod.area`, which is 1 for any
other body. A rod is held between rigid walls if its case has `elastic` properties.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import TypeAlias

import numpy as np

from heatbench.cases.errors import MethodError
from heatbench.cases.expressions.ramps import jumps_in_temperature
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.surfaces import without_patches
from heatbench.methods.calling import not_converged
from heatbench.methods.interface import Method
from heatbench.methods.resolution import step_bound, until
from heatbench.methods.solution import Resolution, Solution
from heatbench.verification.fronts import front_positions
from heatbench.verification.heat_flow import conductance_across
from heatbench.verification.studies.solving.probes import probe_label
from heatbench.verification.studies.solving.route import GridSolve, solve_on_grid
from heatbench.verification.studies.solving.thermoelastic import Thermoelastic, thermoelastic
from heatbench.verification.surface_flows import discrete_flows
from heatbench.verification.unbounded_flows import unbounded_flows

NET_FLOW = "net"  # the name of the column that sums all heat flows

_VALUES_PER_PROBE = 16  # roughly what interpolating one probe holds in memory at each time
_NEGLIGIBLE = 1e-9  # as a fraction of the largest |T|
_STEP_ROUND_OFF = 1e-8  # the fraction by which a step may exceed its stability bound


class Quantity(Enum):
    """The subject of one printed table."""

    TEMPERATURE = auto()
    FRONT = auto()
    FLOW = auto()
    HELD_ROD = auto()  # the elongation, force, stress and strain of a rod between rigid walls
    # The rest are profiles along such a rod.
    THERMAL_STRAIN = auto()
    THERMAL_STRESS = auto()
    ELASTIC_STRAIN = auto()
    DISPLACEMENT = auto()


_QUANTITY_OF_PROFILE = {
    "thermal_strain": Quantity.THERMAL_STRAIN,
    "thermal_stress": Quantity.THERMAL_STRESS,
    "elastic_strain": Quantity.ELASTIC_STRAIN,
    "displacement": Quantity.DISPLACEMENT,
}

# For each quantity, named columns that hold one value for each output time.
Tables: TypeAlias = dict[Quantity, dict[str, Array]]


@dataclass(frozen=True)
class Answer:
    """A solution of a case, and the quantities that are read from it."""

    case: Case
    solution: Solution
    probes: Array  # coordinates, with a row for each probe
    setting: str  # the method and its grid, in words

    @cached_property
    def temperatures(self) -> Array:
        """The probes' temperatures, with a row for each output time and a column for each probe."""
        x, y, z = (*self.probes.T, None, None)[:3]  # An axis that the body lacks gets None.
        # To limit the memory, a batch is the solution at only a few of its output times.
        batches = self.solution.in_batches(_VALUES_PER_PROBE * len(self.probes))
        rows = np.concatenate([batch.at(x, y, z, t=batch.times[:, None]) for batch in batches])
        # A batch only interpolates. The whole solution may also know the formula of the initial
        # temperature, and then gives exact values if its first time is t = 0.
        rows[0] = self.solution.at(x, y, z, t=self.solution.times[0])
        return rows

    @cached_property
    def probe_labels(self) -> list[str]:
        """The name of each probe, such as "x=0.1,y=0.2"."""
        return [probe_label(self.case, point) for point in self.probes]

    @cached_property
    def tables(self) -> Tables:
        """Every value that is printed for each output time, in the order of printing."""
        labels = self.probe_labels
        tables = {Quantity.TEMPERATURE: dict(zip(labels, self.temperatures.T, strict=True))}
        if self.fronts is not None:
            tables[Quantity.FRONT] = {
                f"{self.case.axes[0]} of front {number}": positions
                for number, positions in enumerate(self.fronts.T, start=1)
            }
        tables[Quantity.FLOW] = self.flows | {NET_FLOW: self.total(self.flows)}
        if self.case.elastic:
            state = self.thermoelastic(self.probes[:, 0])
            tables[Quantity.HELD_ROD] = state.totals
            for name, profile in state.profiles.items():
                tables[_QUANTITY_OF_PROFILE[name]] = dict(zip(labels, profile.T, strict=True))
        return tables

    @cached_property
    def flows(self) -> dict[str, Array]:
        """The power into the body at each output time.

        There is an entry for each face, and after it for each of its patches. The lateral surface
        of a rod, and the source, have one each if the case has them.
        """
        flows = discrete_flows(self.case, self.solution)
        if self.has_source_from_balance:
            del flows["source"]
            flows["source"] = -self.total(flows)
        return flows

    def total(self, flows: dict[str, Array]) -> Array:
        """Return the sum of some flows, or of their errors. A patch is counted with its face."""
        return sum(without_patches(self.case, flows).values(), np.zeros(len(self.solution.times)))

    @cached_property
    def has_source_from_balance(self) -> bool:
        """Whether the source's power is taken as whatever balances the other flows.

        That is done for a steady thermostat, which is a source that jumps at some temperature.
        Where it holds the body at that temperature, its formula does not tell what it supplies. The
        balance is of no use if another flow is infinite, or is left out as that of a held point is.
        """
        case = self.case
        if not (case.steady and jumps_in_temperature(case.source)) or case.depends_on_grid:
            return False
        return all((marker == 0).all() for marker in unbounded_flows(case, self.solution).values())

    @cached_property
    def values(self) -> Array:
        """The probes' temperatures and then the heat flows, with a row for each output time."""
        return np.column_stack([self.temperatures, *self.flows.values()])

    @cached_property
    def negligible_temperature(self) -> float:
        """A temperature difference so small that round-off and inner iterations can explain it."""
        return _NEGLIGIBLE * float(np.abs(self.solution.in_body).max())

    @cached_property
    def negligible_flow(self) -> float:
        """The heat flow that a negligible temperature difference drives across the body."""
        case = self.case
        final_temperature = self.solution.temperature[-1]
        grid = self.solution.grid
        k = case.conductivity(**grid.coordinates, T=final_temperature)[
            self.solution.is_solid(grid)
        ].max()
        return conductance_across(case, k) * self.negligible_temperature

    @cached_property
    def fronts(self) -> Array | None:
        """The positions of the melting fronts, or None unless the body is 1-D and can melt.

        There is a row for each output time and a column for each front. NaN marks an absent front.
        """
        can_melt = any(layer.melting for layer in self.case.layers)
        if self.case.dimension > 1 or not can_melt:
            return None
        positions_by_time = front_positions(self.case, self.solution)
        most_fronts = max(len(positions) for positions in positions_by_time)
        column_count = max(most_fronts, 1)  # A body that never melts still gets a column.
        table = np.full((len(positions_by_time), column_count), np.nan)
        for row, positions in zip(table, positions_by_time, strict=True):
            row[: len(positions)] = positions
        return table

    def thermoelastic(self, x: Array) -> Thermoelastic:
        """Return the stress and strain of a rod between rigid walls, with profiles at `x`."""
        return thermoelastic(self.case, self.solution, x)


@dataclass(frozen=True)
class GridAnswer(Answer):
    """An answer from one method, on a fixed grid and with a fixed step."""

    method: Method
    run: Resolution  # the cells, the step and the output times
    warnings: Sequence[str]

    def stable_dt(self, cells: tuple[int, ...]) -> float:
        """Return the method's longest stable step for this case on `cells`, which may be ∞."""
        if self.case.steady:
            return math.inf
        # The bound may depend on the data over the run, which ends at the last output time.
        case = until(self.case, end_time=float(self.run.times[-1]))
        return step_bound(self.method, self.method.stable_dt, case, cells)

    @cached_property
    def unsafe(self) -> bool:
        """Whether the step was forced above the method's stability bound."""
        return self.run.dt > self.stable_dt(self.run.cells) * (1 + _STEP_ROUND_OFF)


def answer(
    case: Case,
    method: Method,
    cells: Sequence[int] | None,
    dt: float | None,
    times: Sequence[float] | None,
    probes: Array,
) -> GridAnswer:
    """Solve a case with a method on a fixed grid, and return its answer at the probes.

    An argument of None takes its default from the case. An unstable step is refused.
    """
    return grid_answer(case, solve_on_grid(case, method, cells, dt, times, force=False), probes)


def describe_cells(case: Case, method: Method, cells: tuple[int, ...]) -> str:
    """Return what a method solves on, such as "8 × 4 cells" or "1,200 triangles"."""
    if method.mesh and method.has_mesh_for(case):
        return method.mesh_for(case, cells).description
    return f"{' × '.join(map(str, cells))} cells"


def grid_answer(case: Case, solved: GridSolve, probes: Array) -> GridAnswer:
    """Return the answer of a finished solve. Raise MethodError if the method has not converged."""
    method, run, solution, warnings = solved
    if not solution.converged:
        raise MethodError(not_converged(method, solution))
    setting = f"{method.label}, {describe_cells(case, method, run.cells)}"
    return GridAnswer(case, solution, probes, setting, method, run, warnings)
