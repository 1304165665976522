"""The space-time least-squares problem behind `residual-descent`, and its optimisers."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import ThreadpoolController

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.kernels import just_after
from heatbench.methods.kernels.balance import CAPACITY, assemble
from heatbench.methods.memory import require_memory
from heatbench.methods.numerics.grid import Grid
from heatbench.methods.solution import Resolution, Solution

Values = TypeVar("Values", Array, torch.Tensor)

# Bounds on the distance from the FTCS solution, relative to the spread of temperatures.
_CONVERGED = 1e-5
_LBFGS_GOAL = 1e-8

_POOLS = ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """On arrays this small, torch's and BLAS's threads spin against each other: 50 times slower."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with _POOLS.limit(limits=1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(threads)


def _squared(values: Array) -> float:
    return float(np.vdot(values, values))


def _linear_part(U: Values, earlier: Values, stencil: Values) -> Values:
    """`earlier` holds each node's three neighbours on the level before."""
    return U - (earlier * stencil).sum(1)  # type: ignore[no-any-return]


class SpaceTimeProblem:
    """The unknowns U are the free nodes at every level after the first.

    The residual of level n is U[n+1] − (I + dt·A)·U[n] − dt·b(tₙ).
    """

    def __init__(self, case: Case, run: Resolution, seed: int) -> None:
        steps = int(run.steps[-1])
        require_memory(run.cells, fields=40 * steps)
        self.run = run
        self.grid = grid = Grid(case, run.cells)
        self.start = grid.initial()
        forcing = np.empty((steps, self.start.size))
        for n, row in enumerate(forcing):  # the known first level goes in with the data
            state = self.start.copy() if n == 0 else np.zeros_like(row)
            row[:] = grid.rate(just_after(n * run.dt), state)
        forcing *= run.dt
        forcing[0] += self.start
        self.forcing = forcing[:, grid.free].copy()

        bands = np.zeros((3, self.start.size))
        assemble(grid.system, 0.0, bands)
        diagonal, lower, upper = (-run.dt * bands / grid.system.fields[CAPACITY])[:, grid.free]
        self.stencil = np.array([lower, 1 + diagonal, upper])

        generator = torch.Generator().manual_seed(seed)
        self.U = 0.001 * torch.randn(self.forcing.shape, dtype=torch.float64, generator=generator)
        self.U.requires_grad_()
        self.history: list[float] = []

        # The residuals are linear in U, so one graph serves every iteration. All but the gradient
        # is taken on NumPy's views, at a third of torch's cost for a call.
        nodes = self.U.shape[1]
        earlier = torch.constant_pad_nd(self.U, (1, 1, 1, -1)).unfold(1, nodes, 1)
        self._graph = _linear_part(self.U, earlier, torch.from_numpy(self.stencil))
        self.values, padded = self.U.detach().numpy(), np.zeros(np.add(self.U.shape, (1, 2)))
        self._levels, self._earlier = padded[1:, 1:-1], sliding_window_view(padded[:-1], nodes, 1)

    def response(self, U: Array) -> Array:
        """The part of the residuals that U causes."""
        self._levels[...] = U
        return _linear_part(U, self._earlier, self.stencil)

    def residuals(self) -> Array:
        return self.response(self.values) - self.forcing

    def gradient(self, residuals: Array) -> torch.Tensor:
        """Of the sum of squared residuals, which joins the history."""
        self.history.append(_squared(residuals))
        slopes = torch.from_numpy(2 * residuals)
        return torch.autograd.grad(self._graph, self.U, slopes, retain_graph=True)[0]

    def sgd(self, iterations: int, rate: float) -> None:
        for _ in range(iterations):
            self.values -= rate * self.gradient(self.residuals()).numpy()

    def adam(self, iterations: int, rate: float) -> None:
        optimiser = torch.optim.Adam([self.U], lr=rate)
        # At a constant rate Adam circles the minimum at a distance of about that rate.
        decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, iterations)
        for _ in range(iterations):
            self.U.grad = self.gradient(self.residuals())
            optimiser.step()
            decay.step()

    def lbfgs(self, iterations: int) -> None:
        """With exact line searches. On a quadratic loss, one remembered step is as good as any."""
        self.values *= np.abs(self.forcing).max(initial=0)  # free of the user's units
        residuals, direction, before = self.residuals(), np.zeros_like(self.values), math.inf
        for iteration in range(iterations):
            gradient = self.gradient(residuals).numpy()
            steepness = _squared(gradient)
            if not steepness or (iteration % 16 == 0 and self.within(_LBFGS_GOAL)):
                break
            direction = steepness / before * direction - gradient
            response, before = self.response(direction), steepness
            step = steepness / (2 * _squared(response))
            self.values += step * direction
            residuals += step * response

    def within(self, share: float) -> bool:
        """A stable step amplifies no error, so the levels' largest residuals bound it."""
        residuals, U = self.residuals(), self.values
        error = np.abs(residuals).max(axis=1, initial=0).sum()
        spread = np.ptp(np.append(U, self.start))
        return bool(error <= share * spread + 1e-14 * len(U) * np.abs(U).max(initial=0))

    def solution(self) -> Solution:
        levels = np.tile(self.start, (len(self.U) + 1, 1))
        levels[1:, self.grid.free] = self.values
        return self.grid.solution(
            self.run.times,
            levels[self.run.steps],
            converged=self.within(_CONVERGED),
            history=self.history,
        )
