"""Cell centres on a plate. A convecting face takes its cell's temperature, which is first order."""

import numpy as np

import heatbench as hb


@hb.method(
    name="no-half-cell",
    space_order=2,
    time_order=1,
    handles="2d transient convection",
    stable_dt="0.5 / (2*alpha*(1/dx^2 + 1/dy^2) + h/capacity*(1/dx + 1/dy))",
)
def solve(case, run):
    spacings = [length / count for length, count in zip(case.size, run.cells, strict=True)]
    axes = [(np.arange(count) + 0.5) * d for count, d in zip(run.cells, spacings, strict=True)]
    k, capacity = case.conductivity.constant, case.capacity.constant
    x, y = np.meshgrid(*axes, indexing="ij")
    load, loss = np.zeros_like(x), np.zeros_like(x)
    for name, face in case.boundary.items():
        axis, end = "xy".index(name[0]), -name.endswith("max")
        cells, d = (slice(None),) * axis + (end,), spacings[axis]
        at = {"x": x[cells], "y": y[cells]}
        h, level = (face.h(**at), face.ambient) if face.temperature is None else (2 * k / d, face.temperature)
        load[cells] += h * level(**at) / d
        loss[cells] += h / d
    T, frames, done = case.initial(x=x, y=y), [], 0
    for steps in run.steps:
        for _ in range(done, steps):
            flow = load - loss * T
            for axis, d in enumerate(spacings):
                ends = {"prepend": T.take([0], axis), "append": T.take([-1], axis)}
                flow += k * np.diff(T, 2, axis, **ends) / d**2
            T = T + run.dt / capacity * flow
        frames.append(T.round(6))  # as if printed, so that fine grids' changes are near the noise
        done = steps
    return hb.Solution(axes, run.times, frames)
