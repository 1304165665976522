"""TR-BDF2: a trapezoidal stage, then a BDF2 stage."""

from typing import TYPE_CHECKING

import numpy as np

from heatbench.cases.errors import MethodError
from heatbench.cases.kinks import kinks_in_temperature
from heatbench.cases.model import Case
from heatbench.cases.tree import Array
from heatbench.methods.claims import EVERYTHING, has_constant_operator
from heatbench.methods.interface import method
from heatbench.methods.solution import Resolution, Solution

if TYPE_CHECKING:
    from heatbench.methods.grid import Grid
    from heatbench.methods.kernels.newton import Work


@method(name="tr-bdf2", space_order=2, time_order=2, handles=EVERYTHING)
def solve(case: Case, run: Resolution) -> Solution:
    """Second order, L-stable and conservative: two Newton solves a step, any dt."""
    from heatbench.methods.grid import Grid
    from heatbench.methods.kernels import newton

    grid = Grid(case, run.cells)
    system, work = grid.system, _workspace(grid)
    compiled = case.dimension == 1 and not case.steady
    solver = None
    if not compiled:
        from heatbench.methods.sparse import SparseSolver

        solver = SparseSolver(system.strides, symmetric=work.linear)

    if case.steady:
        T = grid.initial()
        converged = newton.stage(system, work, solver, 0.0, 0.0, T)
        grid.raise_if_broken()
        return grid.solution(run.times, T[None], converged=converged)

    def advance(T: Array, first: int, last: int) -> None:
        span = (run.dt, T, first, last)
        if not (
            newton.march_rod(system, work, *span)
            if compiled
            else newton.march(system, work, solver, *span)
        ):
            grid.raise_if_broken()
            raise MethodError(
                f"tr-bdf2: Newton's method did not converge before t = {last * run.dt:g}; "
                "take a shorter step, and check that the temperature stays finite"
            )

    return grid.march(run, advance)


def _workspace(grid: "Grid") -> "Work":
    from heatbench.methods.kernels.newton import PROBED, Work

    case, size = grid.case, grid.free.size
    stencil = 2 * case.dimension + 1
    positions = np.indices(grid.shape).reshape(case.dimension, -1)
    ranges = []
    if "T" in case.capacity.variables and not case.steady:
        ranges = [-np.inf, *sorted(kinks_in_temperature(case.capacity.tree)), np.inf]
    return Work(
        rows=np.zeros((PROBED + 1, size)),
        bands=np.zeros((stencil, size)),
        free=grid.free,
        colours=np.arange(1, case.dimension + 1) @ positions % stencil,
        ranges=np.array(ranges, dtype=float),
        linear=has_constant_operator(case),
        factored=np.array([np.nan]),
    )
