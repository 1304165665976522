"""Small solvers with hard-wired parts, each with a switch for a fault."""

import math

import numpy as np

import heatbench as hb


def alpha(case):
    return float(case.conductivity() / case.capacity())


def bound(case, cells):
    return 0.5 / alpha(case) / sum((n / L) ** 2 for n, L in zip(cells, case.size, strict=True))


def explicit(case, run, factor=1.0, dtype=float, own_step=False, most_steps=math.inf):
    """Forward Euler in any dimension. A face is held, or passes its flux through a ghost node."""
    axes = [np.linspace(0, L, n + 1) for L, n in zip(case.size, run.cells, strict=True)]
    points = dict(zip("xyz", np.meshgrid(*axes, indexing="ij"), strict=False))
    held, values = np.zeros(points["x"].shape, bool), case.initial(**points)
    inflow = case.source(**points) / case.conductivity()
    for name, face in case.boundary.items():
        axis = "xyz".index(name[0])
        at = (slice(None),) * axis + (-name.endswith("max"),)
        if face.temperature is None:
            inflow[at] += 2 * face.flux(**points)[at] / float(case.conductivity()) / axes[axis][1]
        else:
            held[at], values[at] = True, face.temperature(**points)[at]
    T, frames, before = values.astype(dtype), [], 0
    neighbours = [(np.r_[1, : len(x) - 1], np.r_[1 : len(x), len(x) - 2]) for x in axes]
    for t, steps in zip(run.times, np.diff(run.steps, prepend=0), strict=True):
        steps = math.ceil((t - before) / (0.8 * bound(case, run.cells))) if own_step else steps
        r = (factor * alpha(case) * (t - before) / max(steps, 1) * ~held).astype(dtype)
        for _ in range(min(steps, most_steps)):
            rate = inflow.astype(dtype)
            for n, (x, (left, right)) in enumerate(zip(axes, neighbours, strict=True)):
                rate += (T.take(left, n) - 2 * T + T.take(right, n)) / dtype(x[1] ** 2)
            T = T + r * rate
        frames.append(T)
        before = t
    return hb.Solution(axes, run.times, frames)


def wired(takes=lambda case, run: True, after=lambda T, run: T, scheme=None, **claims):
    """`takes` must hold of every call, and `after` may spoil the answer."""

    def solve(case, run):
        assert takes(case, run), "it was given what it cannot take"
        found = explicit(case, run, **scheme or {})
        return hb.Solution(found.axes, run.times, after(found.temperature, run))

    usual = {"space_order": 2, "time_order": 1, "monotone": True, "stable_dt": bound}
    return hb.method(name="wired", **usual | claims)(solve)


def printed(form):
    return lambda T, run: np.vectorize(lambda value: float(form % value))(T)
