"""Driving the Radau kernel, with pauses in which to count its work."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import Legendre

from heatbench.cases.errors import MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels.spectral import radau
from heatbench.methods.kernels.spectral.radau import Control, Plan, Tableau, Work
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.linear import LinearSolver

_BETWEEN_PAUSES = 2e6  # evaluations at a node: a fraction of a second, so that Ctrl-C is seen
_MOST_GROWTH = 1.5  # e-folds in a step
_ENTHALPY_COST = 3  # of an evaluation, where it must find T from H


@cache
def tableau(stages: int) -> Tableau:
    """Collocation at the zeros of Pₛ − Pₛ₋₁ on 0 to 1."""
    defining = Legendre.basis(stages, [0, 1]) - Legendre.basis(stages - 1, [0, 1])
    c = np.sort(defining.roots().real)
    c -= defining(c) / defining.deriv()(c)
    c[-1] = 1.0
    # The slopes, at 0 and at c, of the polynomials that are 1 at one stage and 0 at the others.
    points = np.append(0, c)
    gaps = np.subtract.outer(points, points) + np.eye(stages + 1)
    slopes = np.divide.outer(gaps.prod(axis=1), gaps.prod(axis=1)) / gaps
    slopes -= np.diag(slopes.sum(axis=1))
    inverse = np.ascontiguousarray(slopes[1:, 1:])
    shifts, V = np.linalg.eig(inverse)
    kept = np.array(sorted(np.flatnonzero(shifts.imag > 0), key=lambda n: shifts[n].imag))
    pairs = (np.ascontiguousarray(m, complex) for m in (np.linalg.inv(V)[kept], 2 * V[:, kept]))
    growths = np.full(len(kept), _MOST_GROWTH, dtype=complex)
    return Tableau(c, inverse, shifts[kept].astype(complex), *pairs, slopes[0, 1:].copy(), growths)  # type: ignore[call-arg]


def in_steps(
    grid: Discretisation,
    times: Array,
    stops: Array,
    stages: int,
    control: Control,
    spend: Callable[[float], None],
    start: Array | None = None,
) -> tuple[Array, tuple[float, float]]:
    """The frames, and the range of temperatures on the way. `spend` is told of the work done.

    Temperatures that are given as the `start` are advanced in place.
    """
    body, T, rod = grid.body, grid.initial() if start is None else start, grid.is_banded
    work = _workspace(grid, stages)
    state, solver = work.state, None if rod else LinearSolver(grid, work.tangent)
    cost = _ENTHALPY_COST if len(body.stores.weights) else 1
    march = radau.march_rod if rod else radau.march
    frames = np.empty((len(times), grid.size))
    plan = Plan(stops, stops.searchsorted(times), frames)
    status, pause = radau.PAUSED, _BETWEEN_PAUSES / grid.size if rod else 1.0
    while status == radau.PAUSED:
        status = march(solver, body, tableau(stages), control, work, plan, pause, T)
        spend(grid.size * (cost * state[radau.EVALUATIONS] + (solver.evaluations if solver else 0)))
        state[radau.EVALUATIONS] = 0
        if solver:
            solver.evaluations = 0
    if status == radau.STUCK:
        grid.raise_if_broken()
        raise MethodError(
            f"spectral: no step is short enough at t = {state[radau.NOW]:.6g}, where T reaches "
            f"{T.flat[np.abs(T).argmax()]:.4g}; check that the temperature stays finite. If it "
            "does, name a method such as tr-bdf2, and cells"
        )
    return frames.reshape(-1, *grid.shape), (state[radau.LOWEST], state[radau.HIGHEST])


def _workspace(grid: Discretisation, stages: int) -> Work:
    bands, factors = grid.band_arrays(stages // 2)
    by_stage = (stages, grid.size)
    return Work(
        state=np.zeros(radau.EVALUATIONS + 1),
        heat=np.empty(grid.size),
        first_flow=np.empty(grid.size),
        spare=np.empty(grid.size),
        gains=np.zeros(by_stage),
        last_gains=np.zeros(by_stage),
        stages=np.zeros(by_stage),
        flows=np.zeros(by_stage),
        pairs=np.empty((stages // 2, grid.size), dtype=complex),
        tangent=grid.tangent(),
        bands=bands,
        factors=factors,
    )
