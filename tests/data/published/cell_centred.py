"""A user's solver that shares no code with the built-in ones, with switches for faults."""

import numpy as np
from scipy.linalg.lapack import dgtsv

import heatbench as hb


@hb.method(
    name="cell-centred",
    space_order=2,
    time_order=1,
    handles={"1d", "transient", "source", "conductivity-T", "varying-boundary"},
    claims_with=lambda options: {"space_order": 2 if options.get("gap", 0.5) == 0.5 else 1},
)
def solve(case, run, *, gap=0.5, factor=1.0, frozen=False):
    """Backward Euler. The faces are `gap` cells from the outer centres: 0.5 is second order."""
    (cells,), (length,) = run.cells, case.size
    dx = length / cells
    x = (np.arange(cells) + 0.5) * dx
    T, inertia = case.initial(x=x), case.capacity(x=x) / run.dt
    t = run.dt * np.arange(1, run.steps[-1] + 1)
    left, right = (case.boundary[face].temperature(t=t) for face in ("x_min", "x_max"))
    distances = np.r_[gap, np.ones(cells - 1), gap]
    frames, padded = [], np.full(cells + 2, T[0])
    for n in range(len(t)):
        if not frozen:
            padded[0], padded[1:-1], padded[-1] = left[n], T, right[n]
        G = factor * case.conductivity(T=(padded[1:] + padded[:-1]) / 2) / (distances * dx**2)
        load = inertia * T + case.source(x=x, t=t[n])
        load[0] += G[0] * left[n]
        load[-1] += G[-1] * right[n]
        T = dgtsv(-G[1:-1], inertia + G[1:] + G[:-1], -G[1:-1], load)[3]
        if n + 1 in run.steps:
            frames.append(T)
    return hb.Solution((x,), run.times, frames)
