"""Places where two good conductors touch only at a corner, as on a chessboard.

There T varies as r^λ, and λ goes to zero as the contrast grows. Solutions of any degree then miss
alike what lies inside the first element, so their distance is no measure of the error.
A held patch counts as a good conductor outside the body.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.numerics.spectral.mesh import Axis
from heatbench.methods.solution import Solution

_CONTRAST = 10.0  # up to which λ is above 0.39, and twice that distance still bounds the error


def drops_at_pinches(case: Case, axes: Sequence[Axis], solution: Solution) -> list[Array]:
    """For each axis, as (end, element): the change of T across an element that ends at a pinch."""
    drops = [np.zeros((2, len(axis.widths))) for axis in axes]
    if case.needs.isdisjoint({"blocks", "layers", "conductivity-x"}):
        return drops
    T = solution.temperature[(solution.times > 0) | case.steady]
    for n, axis in enumerate(axes, 1):
        T = T.take(np.append(axis.starts, -1), n)  # at the vertices
    around = _conductivities_around(case, axes, float(T.mean()))
    pinched = _is_pinched(around.reshape(-1, *T.shape[1:]))
    for n, axis in enumerate(axes):
        changes = np.ptp(around, axis=n).reshape(-1, *pinched.shape).any(axis=0)
        counted = np.moveaxis(pinched & changes, n, -1) & np.isin(axis.edges, axis.breaks)
        across = np.moveaxis(np.abs(np.diff(T, axis=n + 1)).max(axis=0), n, -1)
        ends = across * np.array([counted[..., :-1], counted[..., 1:]])
        drops[n] = ends.reshape(2, -1, len(axis.widths)).max(axis=1)
    return drops


def _conductivities_around(case: Case, axes: Sequence[Axis], T: float) -> Array:
    """Of the elements at each vertex: an axis of two sides for each of the body's, then those."""
    centres = [
        (axis.edges[:-1] + axis.widths / 2).take(
            np.arange(-1, len(axis.widths) + 1), mode="wrap" if axis.periodic else "clip"
        )
        for axis in axes
    ]
    at = case.mesh(centres)
    k = np.prod([k(**at, T=T) ** (1 / len(axes)) for k in case.conductivities], axis=0)
    best = k.max()
    for name, face in case.boundary.items():  # outside, only what is held conducts
        n, _, outward = case.locate(name)
        held = np.full(k.shape, face.temperature is not None)
        for patch in face.patches:
            within = [(a <= x) & (x <= b) for x, (a, b) in zip(centres, patch.extent, strict=True)]
            within[n][:] = True
            held[np.ix_(*within)] = patch.temperature is not None
        end = -1 if outward > 0 else 0
        np.moveaxis(k, n, 0)[end] = best * held.take(end, n)
    corners = product((slice(-1), slice(1, None)), repeat=len(axes))
    return np.reshape(
        [k[corner] for corner in corners], (*[2] * len(axes), *np.subtract(k.shape, 1))
    )


def _is_pinched(k: Array) -> NDArray[np.bool_]:
    """Whether every path through faces between two of the elements crosses a far worse one."""
    weaker = np.minimum(k[:, None], k[None])
    apart = np.bitwise_xor.outer(*[np.arange(len(k))] * 2)  # a bit for each axis
    best = weaker.copy()
    best[apart & (apart - 1) > 0] = 0  # these share no face
    for via in range(len(k)):
        best = np.maximum(best, np.minimum(best[:, via, None], best[via]))
    return np.asarray((weaker > _CONTRAST * best).any(axis=(0, 1)))
