"""Quadratic finite elements on a rod."""

from os import PathLike

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.loading import load_case
from heatbench.cases.model import Case
from heatbench.cases.tree import Array
from heatbench.methods.claims import ANY_ROD
from heatbench.methods.interface import method
from heatbench.methods.solution import Resolution, Solution


@method(name="fem-quadratic", space_order=3, time_order=2, handles=ANY_ROD)
def solve(case: Case, run: Resolution) -> Solution:
    """Three-node elements with L-stable SDIRK steps: two banded solves a step, any dt.

    `cells` counts elements. The consistent mass matrix undershoots at very short steps.
    """
    from heatbench.methods.kernels import stretches
    from heatbench.methods.kernels.element_steps import march, stage
    from heatbench.methods.kernels.machine import execute
    from heatbench.methods.numerics.element_rod import ElementRod

    rod = ElementRod(case, run.cells[0])
    T = rod.initial
    if case.steady:
        converged = stage(rod.elements, 0.0, 0.0, T, False, np.empty((5, len(T))), T)
        rod.raise_if_broken()
        return Solution((rod.nodes,), run.times, T[None], converged=converged)

    frames, done = np.empty((len(run.times), len(T))), 0
    for frame, t, steps in zip(frames, run.times.tolist(), run.steps.tolist(), strict=True):
        spans = stretches(done, steps, len(T))
        if not all(march(rod.elements, run.dt, T, *span) for span in spans):
            rod.raise_if_broken()
            raise MethodError(
                f"fem-quadratic: the iteration did not converge before t = {t:g}; "
                "take a shorter step, or use tr-bdf2"
            )
        frame[:], done = T, steps
        execute(rod.elements.holding, t, frame, frame)
    return Solution((rod.nodes,), run.times, frames)


def fem_matrices(case: str | PathLike[str] | Case, cells: int) -> tuple[Array, Array, Array]:
    """Dense H and K, and B, of H·T' + K·T = B for `cells` quadratic elements.

    They are taken at t = 0 and the initial temperature, before fixed temperatures are imposed.
    """
    from heatbench.methods.kernels.elements import assemble, residual, update
    from heatbench.methods.numerics.element_rod import ElementRod

    case = load_case(case)
    if case.dimension != 1 or cells < 1:
        raise InputError(f"{case.origin}: the element matrices need a 1-D case and 1 or more cells")
    rod = ElementRod(case, cells)
    update(rod.elements, 0.0, rod.initial)
    rod.raise_if_broken()

    def dense(of_H: float, of_K: float) -> Array:
        bands = np.empty((3, len(rod.nodes)))
        assemble(rod.elements, of_H, of_K, bands)
        upper = np.diag(bands[1, :-1], 1) + np.diag(bands[2, :-2], 2)
        return np.asarray(np.diag(bands[0]) + upper + upper.T)

    zero, B = np.zeros_like(rod.nodes), np.empty_like(rod.nodes)
    residual(rod.elements, 0.0, zero, zero, B)
    return dense(1.0, 0.0), dense(0.0, 1.0), B
