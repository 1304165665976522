"""The explicit step limit, C / (Σ G + loss) at the worst node, temperature and time."""

import math
from functools import lru_cache

import numpy as np

from heatbench.cases.expressions.kinks import kinks
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.kernels.balance import CAPACITY, LOAD, LOSS, update
from heatbench.methods.numerics.grid import Grid
from heatbench.methods.numerics.look_ahead import temperatures_reached
from heatbench.methods.numerics.traits import has_constant_operator
from heatbench.methods.numerics.uniform import discretise


@lru_cache(maxsize=256)
def monotone_step(case: Case, cells: tuple[int, ...]) -> float:
    grid = discretise(case, cells)
    if isinstance(grid, Grid) and not has_constant_operator(case):
        _take_worst_coefficients(grid)
    fastest = grid.fastest_rate()
    return 1 / fastest if fastest else math.inf


def _take_worst_coefficients(grid: Grid) -> None:
    case, fields, T = grid.case, grid.system.fields, grid.initial()
    grid.rate(0.0, T)
    smallest_capacity, largest = fields[CAPACITY].copy(), fields.copy()
    temperatures = _temperatures(case)
    spread = max(temperatures) - min(temperatures)
    for t in _times(case):
        for temperature in temperatures:
            # A property that is bad at a temperature that the run does reach is refused there.
            if not update(grid.system, t, np.full_like(T, temperature)):
                continue
            np.minimum(smallest_capacity, fields[CAPACITY], out=smallest_capacity)
            if not case.linear:
                fields[LOSS] = np.maximum(fields[LOSS], _tangent_loss(grid, t, temperature, spread))
            np.maximum(largest, fields, out=largest)
    fields[:] = largest
    fields[CAPACITY] = smallest_capacity


def _tangent_loss(grid: Grid, t: float, temperature: float, spread: float) -> Array:
    """−d(load − loss·T)/dT, which for radiation is up to four times the loss itself."""
    fields, size = grid.system.fields, grid.free.size
    step = 1e-6 * (abs(temperature) + spread or 1.0)
    inflow = []
    for T in (temperature + step, temperature):
        update(grid.system, t, np.full(size, T))
        inflow.append(fields[LOAD] - fields[LOSS] * T)
    return np.asarray((inflow[1] - inflow[0]) / step)


def _times(case: Case) -> list[float]:
    transfers = [condition.transfer for condition in case.conditions().values()]
    varies = "data-T" in case.needs or any("t" in value.variables for value in transfers)
    return (
        list(np.linspace(0, case.end_time or 0, 9 if not case.linear else 201)) if varies else [0.0]
    )


@lru_cache(maxsize=256)
def _temperatures(case: Case) -> tuple[float, ...]:
    """A sweep of the temperatures that the run may reach."""
    if case.linear:
        return (0.0,)
    low, high = temperatures_reached(case, margin=0.05)
    corners = {T for k in set(case.conductivities) for T in kinks(k / case.capacity, "T")}
    return (*np.linspace(low, high, 17).tolist(), *(T for T in corners if low < T < high))
