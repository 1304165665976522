"""The space-time least-squares problem behind `residual-descent`, and its optimisers."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from threadpoolctl import ThreadpoolController

from heatbench.cases.model import Case
from heatbench.methods.kernels import just_after
from heatbench.methods.kernels.balance import CAPACITY, assemble
from heatbench.methods.memory import require_memory
from heatbench.methods.numerics.grid import Grid
from heatbench.methods.solution import Resolution, Solution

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


def _squared(values: torch.Tensor) -> float:
    return float(np.vdot(values.numpy(), values.numpy()))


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
        self.forcing = torch.from_numpy(forcing[:, grid.free].copy())

        bands = np.zeros((3, self.start.size))
        assemble(grid.system, 0.0, bands)
        diagonal, lower, upper = (-run.dt * bands / grid.system.fields[CAPACITY])[:, grid.free]
        self.stencil = torch.from_numpy(np.array([lower, 1 + diagonal, upper]))

        generator = torch.Generator().manual_seed(seed)
        self.U = 0.001 * torch.randn(self.forcing.shape, dtype=torch.float64, generator=generator)
        self.U.requires_grad_()
        self.history: list[float] = []

    def residuals(self) -> torch.Tensor:
        return self._linear_part(self.U) - self.forcing

    def _linear_part(self, U: torch.Tensor) -> torch.Tensor:
        # Each node's three neighbours on the level before, as a view of the padded levels.
        earlier = torch.constant_pad_nd(U, (1, 1, 1, -1)).unfold(1, U.shape[1], 1)
        return U - (earlier * self.stencil).sum(dim=1)

    def gradient(self) -> torch.Tensor:
        """Of the sum of squared residuals, which joins the history."""
        loss = self.residuals().square().sum()
        self.history.append(loss.item())
        return torch.autograd.grad(loss, self.U)[0]

    def sgd(self, iterations: int, rate: float) -> None:
        values = self.U.detach()
        for _ in range(iterations):
            values.sub_(self.gradient(), alpha=rate)

    def adam(self, iterations: int, rate: float) -> None:
        optimiser = torch.optim.Adam([self.U], lr=rate)
        # At a constant rate Adam circles the minimum at a distance of about that rate.
        decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, iterations)
        for _ in range(iterations):
            self.U.grad = self.gradient()
            optimiser.step()
            decay.step()

    def lbfgs(self, iterations: int) -> None:
        """With exact line searches. On a quadratic loss, one remembered step is as good as any."""
        values = self.U.detach()
        values *= float(np.abs(self.forcing.numpy()).max(initial=0))  # free of the user's units
        graph = self.residuals()
        residuals, direction, before = graph.detach().clone(), torch.zeros_like(values), math.inf
        for iteration in range(iterations):
            self.history.append(_squared(residuals))
            (gradient,) = torch.autograd.grad(graph, self.U, residuals, retain_graph=True)
            steepness = _squared(gradient)
            if not steepness or (iteration % 16 == 0 and self.within(_LBFGS_GOAL)):
                break
            direction.mul_(steepness / before).sub_(gradient)
            response, before = self._linear_part(direction), steepness
            step = steepness / _squared(response)
            values.numpy()[...] += step * direction.numpy()  # unseen by the graph, which is linear
            residuals.add_(response, alpha=step)

    def within(self, share: float) -> bool:
        """A stable step amplifies no error, so the levels' largest residuals bound it."""
        with torch.no_grad():
            residuals, U = self.residuals().numpy(), self.U.numpy(force=True)
        error = np.abs(residuals).max(axis=1, initial=0).sum()
        spread = np.ptp(np.append(U, self.start))
        return bool(error <= share * spread + 1e-14 * len(U) * np.abs(U).max(initial=0))

    def solution(self) -> Solution:
        levels = np.tile(self.start, (len(self.U) + 1, 1))
        levels[1:, self.grid.free] = self.U.numpy(force=True)
        return self.grid.solution(
            self.run.times,
            levels[self.run.steps],
            converged=self.within(_CONVERGED),
            history=self.history,
        )
