"""The steady state, by damped Newton iteration."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels.balance import LOSS
from heatbench.methods.kernels.iteration import UNDERFLOW
from heatbench.methods.kernels.spectral import banded
from heatbench.methods.kernels.spectral.balance import (
    NUDGE_ON_RAMP,
    Complex,
    Tangent,
    heat_flow,
    hold,
    linearise,
)
from heatbench.methods.kernels.spectral.laws import move_along_primitives
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.linear import LinearSolver

SETTLED = 1e-13  # change, relative to the spread
_STALLED = 1e-8  # below this, a change that no longer shrinks is the solver's round-off
_ON_RAMP = 1e-3  # of its width: a node that a ramp pins moves by more, however far from its root
_MAX_NEWTON, _PSEUDO_STEPS = 60, 60
_INVERSION_COST = 3  # of finding T from ∫ k dT, in evaluations of the heat flows


def settle(
    grid: Discretisation, spend: Callable[[float], None], near: Array | None, settled: float
) -> tuple[Array, bool]:
    """The one frame, and whether it converged. It starts from `near`, if that is given.

    It stops at a change that is the share `settled` of the spread.
    Where Newton's method fails, ever longer backward Euler steps improve its first guess.
    """
    guess, newton = grid.initial() if near is None else near, Newton(grid, spend, settled)
    hold(grid.body, 0.0, guess)
    if not newton.flows(guess, guess, 0.0).sum() < np.inf:
        grid.raise_if_broken()
    shift = 0.0
    for _ in range(1 if grid.case.linear else _PSEUDO_STEPS):
        if (T := newton.solve(guess, 0.0)) is not None:
            return T.reshape(1, *grid.shape), True
        # At first, a step in which heat crosses a tenth of the body.
        conductivity = np.abs(newton.tangent.slopes).max() * np.abs(grid.body.conductances).sum()
        shift = shift or conductivity / newton.tangent.capacity.sum() * 100 / max(grid.shape) ** 2
        stepped = newton.solve(guess, shift)
        guess, shift = (guess, 4 * shift) if stepped is None else (stepped, shift / 10)
    grid.raise_if_broken()
    return guess.reshape(1, *grid.shape), False


class _RodSolver:
    """As `LinearSolver`, with one shift, by banded factors."""

    is_rough, evaluations = False, 0.0

    def __init__(self, grid: Discretisation, tangent: Tangent) -> None:
        self.body, self.tangent = grid.body, tangent
        self.bands, (self.factors,) = grid.band_arrays(1)

    def factorise(self, shifts: Complex) -> None:
        body, (capacity, loss, slopes) = self.body, self.tangent
        banded.assemble(body.ties, body.conductors, slopes, self.bands)
        banded.factorise(self.bands, shifts * capacity + loss, body.free, self.factors)
        self.evaluations += 2

    def solve(self, number: int, b: Array, negligible: float) -> Complex:
        banded.substitute(self.factors, x := b.astype(complex) * self.body.free)
        self.evaluations += 2
        return np.asarray(x)


class Newton:
    def __init__(
        self, grid: Discretisation, spend: Callable[[float], None], settled: float = SETTLED
    ) -> None:
        self.grid, self.spend, self.tangent = grid, spend, grid.tangent()
        self.solver = (_RodSolver if grid.is_banded else LinearSolver)(grid, self.tangent)
        self._settled = SETTLED if grid.finest_band else settled

    def flows(self, T: Array, start: Array, shift: float) -> Array:
        """Less the heat stored since the start; NaN if a value is bad."""
        flows = np.empty_like(T)
        if not heat_flow(self.grid.body, 0.0, T, flows):
            return np.full_like(T, np.nan)
        return flows - shift * self.tangent.capacity * (T - start) if shift else flows

    def change(self, T: Array, start: Array, shift: float) -> Array:
        return self.response(self.flows(T, start, shift), self._settled * _scale_of(T) / 3)

    def linearise(
        self,
        T: Array,
        shift: float,
        t: float = 0.0,
        feedback: bool = True,
        level: NDArray[np.bool_] | None = None,
    ) -> None:
        """Take the tangent at T. Without `feedback`, no gain of heat rises with T in it.

        At the `level` nodes the data are taken not to change with T.
        """
        grid = self.grid
        nudge = min(1e-7 * (np.abs(T).max() or 1.0), grid.finest_band * NUDGE_ON_RAMP or np.inf)
        if grid.case.linear:
            nudge = 0.0
        linearise(grid.body, t, T, nudge, self.tangent, np.empty_like(T))
        if level is not None:
            self.tangent.loss[level] = grid.body.fields[LOSS, level]
        if not feedback:
            np.maximum(self.tangent.loss, 0, out=self.tangent.loss)
        self.solver.factorise(np.array([shift], dtype=complex))

    def response(self, heat: Array, negligible: float = 0.0) -> Array:
        """The rise in T that a small gain of heat at each node causes, by the last tangent."""
        rise = self.solver.solve(0, heat, negligible).real
        self.spend(self.grid.size * (self.solver.evaluations + 1))
        self.solver.evaluations = 0
        return rise

    def solve(self, start: Array, shift: float) -> Array | None:
        """Return the root that the iteration reaches from `start`, or None if it reaches none.

        Moves in T suit sources and faces that depend on T. If those fail, and k depends on T, the
        moves are made in ∫ k dT. Conduction is linear in that, however narrow a peak k has.
        """
        T = self._damped(start, shift, np.add)
        if T is None and isinstance(self.solver, LinearSolver) and self.solver.is_rough:
            self.solver.solve_closely()
            T = self._damped(start, shift, np.add)
        if T is None and self.grid.potentials is not None:
            T = self._damped(start, shift, self._moved_in_potential)
        return T

    def _moved_in_potential(self, T: Array, change: Array) -> Array:
        """Return the temperatures at which each node's ∫ k dT has grown by k(T) × change."""
        assert self.grid.potentials is not None
        moved = T.copy()
        move_along_primitives(self.grid.body.laws, self.grid.potentials, change, moved)
        self.spend(_INVERSION_COST * self.grid.size)
        return moved

    def _damped(
        self, start: Array, shift: float, move: Callable[[Array, Array], Array]
    ) -> Array | None:
        """Iterate, halving each move until the change after it, by the same tangent, is smaller.

        `move` applies a change to the temperatures.
        """
        case, T, change = self.grid.case, start.copy(), None
        # A linear problem needs no damping, unless to make up for the solver.
        shares = 0.5 ** np.arange(1 if case.linear and self.solver.is_rough else 24)
        for _ in range(_MAX_NEWTON):
            if change is None or not case.linear:
                self.linearise(T, shift)
                change = self.change(T, start, shift)
            size, scale = np.abs(change).max(), _scale_of(T)
            if not size > self._settled * scale:
                return move(T, change) if size < np.inf else None
            for share in shares:
                following = self.change(moved := move(T, share * change), start, shift)
                if np.abs(following).max() < (1 - share / 4) * size:
                    break
                stalled = max(_STALLED, 10 * self._settled) * scale
                if size <= min(stalled, _ON_RAMP * self.grid.finest_band or np.inf):
                    return T
            else:
                return None
            T, change = moved, following
        return None


def _scale_of(T: Array) -> float:
    """Return the spread, with a floor for a body that is all but uniform."""
    return float(np.ptp(T) + 0.01 * np.abs(T).max() + UNDERFLOW)
