import numpy as np
from scipy.linalg import solve_banded

import heatbench as hb


@hb.method(
    name="my-implicit",
    space_order=2,
    time_order=1,
    monotone=True,
    handles={"1d", "transient", "source", "varying-boundary"},
)
def solve(case, run):
    x, dx = np.linspace(0, case.size[0], run.cells[0] + 1, retstep=True)
    r = run.dt * case.conductivity() / case.capacity() / dx**2
    bands = np.outer([-r, 1 + 2 * r, -r], np.ones_like(x))
    bands[1, [0, -1]], bands[0, 1], bands[2, -2] = 1, 0, 0
    T, frames = case.initial(x=x), []
    for step in range(1, run.steps[-1] + 1):
        t = step * run.dt
        T = T + run.dt * case.source(x=x, t=t) / case.capacity()
        T[[0, -1]] = [face.temperature(t=t) for face in case.boundary.values()]
        T = solve_banded((1, 1), bands, T)
        if step in run.steps:
            frames.append(T)
    return hb.Solution(axes=(x,), times=run.times, temperature=frames)
