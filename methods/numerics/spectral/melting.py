"""Where the steps go in a body that melts, and driving them."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from heatbench.cases.errors import MethodError
from heatbench.cases.expressions.positions import apart_from
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.variation import DETECTION_TOLERANCE, variation
from heatbench.methods.kernels import just_after
from heatbench.methods.kernels.spectral import melting
from heatbench.methods.kernels.spectral.balance import NUDGE_ON_RAMP, hold
from heatbench.methods.kernels.spectral.laws import enthalpies
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.linear import LinearSolver

_BETWEEN_PAUSES = 10**5  # steps of a node, so that Ctrl-C is seen and the work counted
_AT_BAND = 300  # times the change at which an iteration stops
_ITERATION_COST = 3  # in evaluations of the heat flows
_SHARES = np.concatenate(
    [[0], np.geomspace(1e-9, 0.5, 64), 1 - np.geomspace(0.5, 1e-9, 64)[1:], [1]]
)


def stops_for(case: Case, times: Array, fineness: float, crowded: bool) -> Array:
    """Steps whose errors all fall as 1/fineness².

    They are even in √t from each sudden start, as a front's advance is. What a step misplaces
    beside the front is of first order but soon fades, so they are `crowded` towards each output
    time, if the cells are fine enough there for that to show.
    """
    shown, (switches, panels, _) = times[times > 0], variation(case, "t", DETECTION_TOLERANCE)
    marks = np.union1d([0, *shown], apart_from(switches[switches < shown[-1]], shown, 0.0))
    stops = [marks[:1]]
    for start, stop in pairwise(marks):
        t, due_at = start + _SHARES * (stop - start), shown[np.searchsorted(shown, stop)]
        since = start if start in switches and len(switches) < 20 else 0.0
        due = (
            2 * np.sqrt((t - since) / (due_at - since))
            + np.interp(t, panels, range(len(panels))) / 4
        )
        if crowded:
            due -= np.log(due_at - t + min(due_at, np.diff(panels).max()) / fineness) / 2
        count = math.ceil(fineness * (due[-1] - due[0]))
        stops += [
            np.interp(np.linspace(due[0], due[-1], count + 1)[1:-1], due, t),
            np.array([stop]),
        ]
    return np.concatenate(stops)


def through_fronts(
    grid: Discretisation, times: Array, stops: Array, settled: float, spend: Callable[[float], None]
) -> tuple[Array, tuple[float, float]]:
    """The frames, and the range of temperatures on the way."""
    body, T = grid.body, grid.initial()
    hold(body, just_after(0.0), T)
    work = _workspace(grid, settled, T)
    solver = None if grid.is_banded else LinearSolver(grid, work.tangent)
    march, stride = melting.march if solver else melting.march_rod, 1 + _BETWEEN_PAUSES // grid.size
    frames, done, low, high = np.empty((len(times), grid.size)), 0, T.min(), T.max()
    for frame, last in zip(frames, np.searchsorted(stops, times).tolist(), strict=True):
        while done < last:
            ahead = min(done + (1 if solver else min(stride, 16)), last)
            if (count := march(solver, body, work, stops[done : ahead + 1], T)) < 0:
                grid.raise_if_broken()
                raise MethodError(
                    f"spectral: no step is short enough at t = {stops[done]:.6g}; check that the "
                    "temperature stays finite"
                )
            spend(grid.size * (_ITERATION_COST * count + (solver.evaluations if solver else 0)))
            if solver:
                solver.evaluations = 0
            done, low, high = ahead, min(low, T.min()), max(high, T.max())
        frame[:] = T
    return frames.reshape(-1, *grid.shape), (low, high)


def _workspace(grid: Discretisation, settled: float, T: Array) -> melting.Work:
    rows, size = np.zeros((melting.SPARE + 1, grid.size)), float(np.abs(T).max())
    enthalpies(grid.body.laws, grid.body.stores, T, rows[melting.HEAT])
    bands, (factors,) = grid.band_arrays(1, float)
    data_vary = not grid.case.needs.isdisjoint({"radiation", "data-T"})
    nudge = min(1e-7 * (size or 1.0), grid.finest_band * NUDGE_ON_RAMP or math.inf)
    return melting.Work(
        rows=rows,
        change=np.empty(grid.size),
        tangent=grid.tangent(),
        bands=bands,
        factors=factors,
        settled=settled + 1e-11 * size + 1e-140,
        allowed=_AT_BAND * settled + 1e-9 * size,
        nudge=nudge if data_vary else 0.0,
    )
