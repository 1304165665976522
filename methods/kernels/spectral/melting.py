"""Given steps of dH/dt = flow(t, T(H)), for a body that melts.

Each node that a front passes is a kink in time, and changes the tangent utterly. Adaptive steps
would halt at every one. These are L-stable SDIRK steps of second order, by full Newton iteration.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import inner, just_before, leaf
from heatbench.methods.kernels.element_steps import GAMMA
from heatbench.methods.kernels.spectral import banded
from heatbench.methods.kernels.spectral.balance import (
    Body,
    Tangent,
    gain,
    heat_flow,
    hold,
    linearise,
    passes_over_band,
)
from heatbench.methods.kernels.spectral.laws import temperature

HEAT, BASE, SAVED_HEAT, SAVED, FLOW, SPARE = range(6)  # rows of `Work.rows`
_MAX_NEWTON, _MAX_PIECES = 40, 4**8
_ROUND_OFF = 2e-14  # of a temperature, or of an enthalpy over its capacity


class Work(NamedTuple):
    rows: Array
    change: Array
    tangent: Tangent
    bands: Array  # this and the factors only on a rod
    factors: Array
    settled: float  # a change in T at which the iteration stops
    allowed: float  # in T: what a step may misplace as it enters or leaves a band
    nudge: float  # in T, by which the data's slopes are found


@inner
def _solve_rod(body: Body, work: Work, shift: float) -> None:
    capacity, loss, slopes = work.tangent
    banded.assemble(body.ties, body.conductors, slopes, work.bands)
    for p in range(len(capacity)):
        work.change[p] = shift * capacity[p] + loss[p]
    banded.factorise(work.bands, work.change, body.free, work.factors)
    for p in range(len(capacity)):
        work.change[p] = work.rows[FLOW, p]
    banded.substitute(work.factors, work.change)


@register_jitable  # type: ignore[untyped-decorator]
def _solve(solver: Any, body: Body, work: Work, shift: float) -> None:
    """`solver` is None on a rod."""
    if solver is None:
        _solve_rod(body, work, shift)
    else:
        solver.factorise(np.array([shift], dtype=complex))
        work.change[:] = solver.solve(0, work.rows[FLOW], work.settled / 30)


@leaf
def _residual(body: Body, work: Work, t: float, shift: float, T: Array) -> bool:
    rows = work.rows
    if not heat_flow(body, t, T, rows[FLOW]):
        return False
    for p in range(len(T)):
        rows[FLOW, p] -= shift * (rows[HEAT, p] - rows[BASE, p])
    linearise(body, t, T, work.nudge, work.tangent, rows[SPARE])
    return True


@leaf
def _correct(body: Body, work: Work, T: Array) -> float:
    """Apply the solved change, and return by how much the largest change in T exceeds round-off.

    It is applied to H, so that no node leaps over its latent heat. A molten node's T is the small
    difference between H and that latent heat, and so has the round-off of H.
    """
    heat, largest, magnitude = work.rows[HEAT], 0.0, 0.0
    for p in range(len(T)):
        if body.free[p]:
            change, before = work.change[p], T[p]
            heat[p] += work.tangent.capacity[p] * change
            T[p] = temperature(body.laws, body.stores, p, heat[p], before + change)
            moved = abs(change) + abs(T[p] - before)
            largest = moved if moved > largest or moved != moved else largest
            magnitude = max(magnitude, abs(T[p]), abs(heat[p]) / work.tangent.capacity[p])
    return largest - _ROUND_OFF * magnitude


@leaf
def _blend(out: Array, start: Array, share: float, end: Array) -> None:
    for p in range(len(out)):
        out[p] = start[p] + share * (end[p] - start[p])


@register_jitable(error_model="numpy", _nrt=False)  # type: ignore[untyped-decorator]
def _step(solver: Any, body: Body, work: Work, start: float, end: float, T: Array) -> int:
    """The iterations that it took, negative if they did not converge."""
    rows, shift, count = work.rows, 1 / (GAMMA * (end - start)), 0
    for t, reach in ((start + GAMMA * (end - start), 1.0), (just_before(end), 1 / GAMMA - 1)):
        _blend(rows[BASE], rows[BASE if reach > 1 else HEAT], reach, rows[HEAT])
        moved, most = np.inf, count + _MAX_NEWTON
        while not moved <= work.settled:
            count += 1
            if count > most or moved != moved or not _residual(body, work, t, shift, T):
                return -count
            _solve(solver, body, work, shift)
            moved = _correct(body, work, T)
    return count


@leaf
def _misses_a_band(body: Body, work: Work, t: float, dt: float, T: Array) -> bool:
    """Whether the step has passed a band in T, or is too long for the change that it meets."""
    before, earlier, later = work.rows[SAVED], work.rows[FLOW], work.rows[SPARE]
    if not len(body.watched):
        return False
    if gain(body, just_before(t), before, earlier) and gain(body, just_before(t), T, later):
        for p in body.watched:
            if abs(later[p] - earlier[p]) * dt > work.allowed * work.tangent.capacity[p]:
                return True
    return passes_over_band(body, before, T)


def march(solver: Any, body: Body, work: Work, stops: Array, T: Array) -> int:
    """From stop to stop, in shorter pieces where need be. Returns as `_step` does."""
    rows, count = work.rows, 0
    for n in range(len(stops) - 1):
        start, width = stops[n], stops[n + 1] - stops[n]
        dt = width
        while start < stops[n + 1]:
            _blend(rows[SAVED_HEAT], rows[HEAT], 0.0, rows[HEAT])
            _blend(rows[SAVED], T, 0.0, T)
            end = start + dt if start + 1.5 * dt < stops[n + 1] else stops[n + 1]
            taken: int = _step(solver, body, work, start, end, T)
            count += abs(taken)
            can_shorten = dt / 4 >= width / _MAX_PIECES
            if taken > 0 and not (can_shorten and _misses_a_band(body, work, end, end - start, T)):
                start, dt = end, 1.5 * dt
            elif not can_shorten:
                return -count
            else:
                _blend(rows[HEAT], rows[SAVED_HEAT], 0.0, rows[SAVED_HEAT])
                _blend(T, rows[SAVED], 0.0, rows[SAVED])
                dt /= 4
    hold(body, just_before(stops[-1]), T)
    return count


march_rod = leaf(march)
