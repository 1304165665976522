"""TR-BDF2 steps with Newton's method, on the shared grid.

The driver is written once. On a rod numba compiles it around the Thomas algorithm; in 2-D and
3-D it runs as Python around a sparse solver.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import inline, just_after, just_before, leaf, tridiagonal
from heatbench.methods.kernels.balance import (
    CAPACITY,
    System,
    assemble,
    close_ring,
    heat_flow,
    join,
    unit_across_seam,
    update,
)
from heatbench.methods.kernels.elements import GAUSS
from heatbench.methods.kernels.iteration import largest, tolerance
from heatbench.methods.kernels.latent import Melts, latent_capacity, latent_heat, warmed
from heatbench.methods.kernels.machine import execute

GAMMA = 2 - math.sqrt(2)  # both stages then share one matrix
DIAGONAL, OUTER = GAMMA / 2, math.sqrt(2) / 4  # the weights of the Butcher tableau
_MAX_NEWTON, _MAX_PIECES = 60, 4096
_SEAM = 3  # the row that a ring has after a rod's bands

# Rows of `Work.rows`.
START, KNOWN, START_FLOW, FLOW, RESIDUAL, CHANGE, TRIAL, SAVED, STORED, PROBE, PROBED = range(11)


class Work(NamedTuple):
    rows: Array
    bands: Array
    free: NDArray[np.bool_]
    colours: NDArray[np.int64]  # no two nodes of a stencil share one
    ranges: Array  # bounds of the ranges of T in which ρc is smooth; empty if it ignores T
    linear: bool  # the matrix never changes, and one solve is exact
    factored: Array  # the 1/(weight·dt) of the current factors; NaN before the first
    melts: Melts


@register_jitable  # type: ignore[untyped-decorator]
def factorise(solver: Any, bands: Array) -> None:
    """`solver` is None on a rod."""
    if solver is None:
        tridiagonal.eliminate(bands)
        if len(bands) > _SEAM:
            unit_across_seam(bands[_SEAM])
            tridiagonal.substitute(bands, bands[_SEAM])
    else:
        solver.factorise(bands)


@register_jitable  # type: ignore[untyped-decorator]
def backsolve(solver: Any, bands: Array, x: Array) -> None:
    if solver is None:
        tridiagonal.substitute(bands, x)
        if len(bands) > _SEAM:
            close_ring(bands[_SEAM], x)
    else:
        solver.solve(x)


@leaf
def _copy(source: Array, target: Array) -> None:
    for p in range(len(source)):
        target[p] = source[p]


@inline
def _stored_heat(system: System, work: Work, t: float, T: Array) -> bool:
    """∫ C dT since the start of the step. Integrating C is what makes the step conservative."""
    start, stored, probe, width = (
        work.rows[START],
        work.rows[STORED],
        work.rows[PROBE],
        work.rows[PROBED],
    )
    capacity = system.fields[CAPACITY]
    for p in range(len(T)):
        stored[p] = 0.0
    for n in range(len(work.ranges) - 1):
        low, high = work.ranges[n], work.ranges[n + 1]
        for p in range(len(T)):
            width[p] = work.free[p] * (min(max(T[p], low), high) - min(max(start[p], low), high))
        if largest(width) == 0:
            continue
        for position, weight in GAUSS:
            for p in range(len(T)):
                probe[p] = min(max(start[p], low), high) + position * width[p] if width[p] else T[p]
            if not update(system, t, probe):
                return False
            for p in range(len(T)):
                stored[p] += weight * width[p] * capacity[p] if width[p] else 0.0
    return True


@leaf
def _residual(system: System, work: Work, t: float, inverse_step: float, T: Array) -> float:
    """known + flow(T) − stored heat/(weight·dt); returns its size, infinite if T is bad."""
    integrated = len(work.ranges) > 0
    if (integrated and not _stored_heat(system, work, t, T)) or not update(system, t, T):
        return np.inf
    start, known, stored = work.rows[START], work.rows[KNOWN], work.rows[STORED]
    flow, residual, capacity = work.rows[FLOW], work.rows[RESIDUAL], system.fields[CAPACITY]
    heat_flow(system, T, flow)
    for p in range(len(T)):
        heat = stored[p] if integrated else capacity[p] * (T[p] - start[p])
        residual[p] = known[p] + flow[p] - heat * inverse_step if work.free[p] else 0.0
    for p in range(len(T) if len(work.melts.ranges) else 0):
        residual[p] -= work.free[p] * latent_heat(work.melts, p, start[p], T[p]) * inverse_step
    join(system.twins, residual)
    squares = 0.0
    for p in range(len(T)):
        squares += residual[p] ** 2
    return math.sqrt(squares)


@leaf
def _jacobian(system: System, work: Work, t: float, inverse_step: float, T: Array) -> None:
    """C/dt + K, less the flow's change through its coefficients, found by coloured differences."""
    bands, flow, probe, probed = work.bands, work.rows[FLOW], work.rows[PROBE], work.rows[PROBED]
    free, colours = work.free, work.colours
    assemble(system, inverse_step, bands)
    for p in range(len(T) if len(work.melts.ranges) else 0):
        bands[0, p] += free[p] * latent_capacity(work.melts, p, T[p]) * inverse_step
    nudge = 1e-7 * largest(T) or 1e-7
    for colour in range(0 if work.linear else 2 * len(system.strides) + 1):
        for p in range(len(T)):
            probe[p] = T[p] + nudge * (colours[p] == colour and free[p])
        if not execute(system.coefficients, t, probe, system.flat):
            continue
        heat_flow(system, T, probed)
        for q in range(len(T)):
            if colours[q] != colour or not free[q]:
                continue
            bands[0, q] -= (probed[q] - flow[q]) / nudge
            for axis in range(len(system.strides)):
                for band in (1 + 2 * axis, 2 + 2 * axis):
                    p = q + system.strides[axis] * (1 if band % 2 else -1)
                    if 0 <= p < len(T) and bands[band, p] != 0:
                        bands[band, p] -= (probed[p] - flow[p]) / nudge


@leaf
def _combine(out: Array, a: float, x: Array, b: float, y: Array) -> None:
    for p in range(len(out)):
        out[p] = a * x[p] + b * y[p]


@leaf
def _move_enthalpies(system: System, work: Work, T: Array) -> float:
    """Give each node the heat that its change in T stands for. Returns the largest move."""
    change, capacity = work.rows[CHANGE], system.fields[CAPACITY]
    for p in range(len(T)):
        if work.free[p]:
            heat = (capacity[p] + latent_capacity(work.melts, p, T[p])) * change[p]
            before, T[p] = T[p], warmed(work.melts, p, capacity[p], T[p], heat)
            change[p] = abs(change[p]) + abs(T[p] - before)
    return largest(change)


@register_jitable(error_model="numpy", _nrt=False)  # type: ignore[untyped-decorator]
def stage(system: System, work: Work, solver: Any, t: float, inverse_step: float, T: Array) -> bool:
    """Solve one implicit stage for T. The factors are kept for as long as they converge fast."""
    change, trial = work.rows[CHANGE], work.rows[TRIAL]
    size = _residual(system, work, t, inverse_step, T)
    melting = len(work.melts.ranges) > 0
    stale, before = melting or work.factored[0] != inverse_step, np.inf
    for _ in range(_MAX_NEWTON):
        if not size < np.inf:
            return False
        if stale:
            _jacobian(system, work, t, inverse_step, T)
            factorise(solver, work.bands)
            work.factored[0] = inverse_step
        _copy(work.rows[RESIDUAL], change)
        backsolve(solver, work.bands, change)
        moved, small = largest(change), tolerance(T)
        # A steady matrix is ill-conditioned, so even a linear problem gains from a second pass.
        exact = work.linear and inverse_step > 0
        # In T, a node would leap over its latent heat or stick before it. In H it cannot.
        moved = _move_enthalpies(system, work, T) if melting else moved
        if exact or moved <= small or (stale and before <= 2 * moved <= 1e4 * small):
            _combine(T, 1.0, T, 0.0 if melting else 1.0, change)
            return bool(moved < np.inf)
        if melting:  # the front moves a node at a time, and the residual rises as it does
            size, before = _residual(system, work, t, inverse_step, T), moved
            continue
        share, improved = 1.0, np.inf
        for _ in range(30 if stale else 1):
            _combine(trial, 1.0, T, share, change)
            improved = _residual(system, work, t, inverse_step, trial)
            if improved < size or (improved < np.inf and moved <= 1e4 * small):
                _copy(trial, T)
                break
            share /= 2
        else:
            if stale:
                return False
            improved, before = _residual(system, work, t, inverse_step, T), 0.0
        stale = share < 1 or moved > 0.05 * before
        size, before = improved, moved
    return False


def march(
    system: System, work: Work, solver: Any, dt: float, T: Array, first: int, last: int
) -> bool:
    """A step on which Newton's method fails is taken again in shorter pieces."""
    start, known, start_flow = work.rows[START], work.rows[KNOWN], work.rows[START_FLOW]
    for n in range(first, last):
        _copy(T, work.rows[SAVED])
        pieces, piece = 1, 0
        while piece < pieces:
            t, end = (n + piece / pieces) * dt, (n + (piece + 1) / pieces) * dt
            times = (just_after(t), t + GAMMA * dt / pieces, just_before(end))
            good = True
            for s in range(2):
                good = (s > 0 and work.linear) or update(system, times[s], T)
                heat_flow(system, T, known)
                if s == 0:  # the trapezoidal stage
                    _copy(T, start)
                    _copy(known, start_flow)
                else:  # the BDF2 stage, as weights on the two earlier flows
                    _combine(known, OUTER / DIAGONAL, known, OUTER / DIAGONAL, start_flow)
                good = good and stage(
                    system, work, solver, times[s + 1], pieces / (DIAGONAL * dt), T
                )
                if not good:
                    break
            if good:
                piece += 1
            elif pieces < _MAX_PIECES and not work.linear:
                _copy(work.rows[SAVED], T)
                pieces, piece = 4 * pieces, 0
            else:
                return False
    return True


march_rod = leaf(march)
