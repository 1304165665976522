"""Where a body is melting, from any method's temperatures."""

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.geometry import outer
from heatbench.cases.model import Case
from heatbench.cases.parts import latent_held, melting_range
from heatbench.methods.solution import Solution


def front_positions(case: Case, solution: Solution) -> list[list[float]]:
    """On a rod, for each frame: where it is half melted, in rising order."""
    (nodes,), found = solution.axes, [list[float]() for _ in solution.times]
    for layer in (layer for layer in case.layers if layer.melting):
        inside = (layer.start <= nodes) & (nodes <= layer.stop)
        x, (low, high) = nodes[inside], melting_range(case, layer)
        for positions, T in zip(found, solution.temperature[:, inside], strict=True):
            melted = (T - low) / (high - low)
            crossed = np.flatnonzero(np.diff(melted > 0.5))
            positions += [_crossing(x, melted, n) for n in crossed.tolist()]
    return found


def _crossing(x: Array, melted: Array, n: int) -> float:
    """Between two points. One that is melting on its own holds the front within its volume."""
    for node in (n, n + 1):
        around = melted[max(node - 1, 0) : node + 2]
        if 1e-6 < melted[node] < 1 - 1e-6 and len(around) == 3 and np.ptp(around) > 100:
            share = melted[node] if around[0] > around[2] else 1 - melted[node]
            return float((x[node - 1] + x[node] + share * (x[node + 1] - x[node - 1])) / 2)
    return float(x[n] + (0.5 - melted[n]) / (melted[n + 1] - melted[n]) * (x[n + 1] - x[n]))


def latent_doubt(case: Case, solution: Solution) -> Array:
    """For each frame, the latent heat that its temperatures cannot tell: that of a front's cells.

    A source may also hold a whole stretch at the melting point, however much of it has melted.
    """
    if "latent-heat" not in case.needs:
        return np.zeros(len(solution.times))
    at, latent, T = case.mesh(solution.axes), latent_held(case), solution.temperature
    held, doubt = latent(**at, T=T), np.zeros(T.shape)
    for axis in range(1, T.ndim):
        ends = [held.take([end], axis) for end in (0, -1)]
        doubt += np.abs(np.diff(held, 2, axis, *ends)) / 2
    if not case.source.is_zero:
        doubt += case.latent(**at, T=T + 1e-12 * np.abs(T).max())
        doubt -= case.latent(**at, T=T - 1e-12 * np.abs(T).max())
    volumes = outer([case.volumes_around(axis, x) for axis, x in enumerate(solution.axes)])
    return np.asarray(case.rod.area * (doubt * volumes).reshape(len(T), -1).sum(axis=1))
