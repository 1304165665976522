"""The discretisation error of one answer, from refining its grid and its step in turn."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heatbench.cases.detail import cells_to_align
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.verification.studies.solving.answer import (
    GridAnswer,
    Quantity,
    Tables,
    answer,
)

_SAFETY_FACTOR = 1.25  # as in the grid convergence index
_STALLED = 0.9  # changes that shrink by less than this factor give no usable bound


@dataclass(frozen=True)
class Part:
    errors: Array  # of each of `Answer.values`; NaN where it is unknown
    basis: str


@dataclass(frozen=True)
class Estimate:
    parts: dict[str, Part]  # "space", and "time" in a transient problem

    @property
    def total(self) -> Array:
        return np.asarray(np.sum([part.errors for part in self.parts.values()], axis=0))


def estimate_error(given: GridAnswer) -> Estimate:
    studies = {"space": _in_space} | ({} if given.case.steady else {"time": _in_time})
    return Estimate({name: _attempt(study, given) for name, study in studies.items()})


def estimate_from(errors: Tables) -> Estimate:
    """Of a solve to a tolerance, whose errors are at hand."""
    flows = [error for name, error in errors[Quantity.FLOW].items() if name != "net"]
    columns = np.column_stack([*errors[Quantity.TEMPERATURE].values(), *flows])
    basis = "from the distance to solutions of lower orders"
    return Estimate({"total": Part(np.where(np.isinf(columns), np.nan, columns), basis)})


def _attempt(study: Callable[[GridAnswer], Part], given: GridAnswer) -> Part:
    if given.unsafe:
        return _unknown(given, "the step is above the stability bound")
    try:
        return study(given)
    except (InputError, MethodError) as error:
        return _unknown(given, f"a refined solve failed: {error}")


def _unknown(given: GridAnswer, reason: str) -> Part:
    return Part(np.full(given.values.shape, np.nan), f"no estimate, since {reason}")


def _in_space(given: GridAnswer) -> Part:
    case, method, run = given.case, given.method, given.run
    if case.depends_on_grid:
        return _unknown(given, "a temperature held on a point or a line has no grid limit")
    # Refining twice costs up to a thousandfold in 3-D, so a sound coarser grid stands in there.
    can_halve = case.dimension > 1 and all(
        count >= 8 and count % (2 * cells_to_align(case, axis)) == 0
        for axis, count in enumerate(run.cells)
    )
    factors = (0.5, 1, 2) if can_halve else (1, 2, 4)
    grids = [tuple(int(count * factor) for count in run.cells) for factor in factors]
    # One step for all three, so that the time error cancels between them. On the bound itself, a
    # jump in the data would ring for ever.
    dt = min(run.dt, 0.9 * given.stable_dt(grids[-1]))
    names = ", ".join(" × ".join(map(str, cells)) for cells in grids) + " cells"
    # It does not cancel if the method splits a hard step on some of the grids only.
    for step in (dt,) if case.linear or case.steady else (dt, dt / 4):
        levels = [_again(given, cells, step) for cells in grids]
        part = _extrapolate(given, levels, factors.index(1), method.space_order, names)
        if not np.isnan(part.errors).all(axis=1).any():
            break
    return part


def _in_time(given: GridAnswer) -> Part:
    steps = [given.run.dt / 2**n for n in range(3)]
    levels = [_again(given, given.run.cells, dt) for dt in steps]
    names = "steps of " + ", ".join(f"{dt:.4g}" for dt in steps)
    return _extrapolate(given, levels, 0, given.method.time_order or math.inf, names)


def _again(given: GridAnswer, cells: tuple[int, ...], dt: float) -> GridAnswer:
    if (cells, dt) == (given.run.cells, given.run.dt):
        return given
    times = given.run.times.tolist()
    return answer(given.case, given.method, cells, dt, times, given.probes)


def _extrapolate(
    given: GridAnswer, levels: list[GridAnswer], own: int, claimed: float, names: str
) -> Part:
    """Sum the changes that remain after level `own`: those seen, then a geometric series."""
    fields = np.array([level.solution.on_grid(given.solution.axes) for level in levels])
    coarse, fine = np.abs(np.diff(fields, axis=0)).reshape(2, len(fields[0]), -1, 1).mean(axis=2)
    first, second = np.abs(np.diff([level.values for level in levels], axis=0))
    # One value's change may be small by chance, so the whole field sets the fastest credible rate.
    changing = fine > given.negligible_temperature
    seen = np.divide(fine, coarse + np.finfo(float).eps * fine, where=changing, out=0 * fine)
    stalled = seen >= _STALLED
    if stalled.all():
        return _unknown(given, f"the field does not settle over {names}; start finer")
    rate, slowest = np.maximum(2.0**-claimed, seen), seen[~stalled].max()
    basis = (
        f"observed order {-math.log2(slowest):.2f}"
        if slowest
        else "the field changes only by round-off"
    )

    own_rate = second / np.maximum(first, np.finfo(float).tiny + 1e-30 * second)
    is_probe = np.arange(second.shape[1]) < len(given.probes)
    typical = np.maximum(fine, given.negligible_temperature)
    negligible = second <= np.where(is_probe, typical, given.negligible_flow)
    rates = np.where(
        own_rate < _STALLED, np.maximum(own_rate, rate), np.where(negligible, rate, np.nan)
    )
    rates = np.where(stalled, np.nan, rates)
    # With a coarser level, the last change must not look smaller than the one before it predicts.
    errors = np.maximum(second, rate * first) / (1 - rates) if own else first + second / (1 - rates)
    return Part(_SAFETY_FACTOR * errors, f"from {names}; {basis}")
