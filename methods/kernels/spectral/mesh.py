"""From elements to the quadrature of a row of them."""

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import kernel

Indices = NDArray[np.intp]


@kernel
def in_elements(edges: Array, places: Array, shares: Array) -> tuple[Array, Array, Array, Array]:
    """A rule on −1 to 1 in each element: its points, weights, and weights over (dx/dξ)².

    The last array is the nodes, of which neighbours share one.
    """
    count, order = len(edges) - 1, len(places)
    points, weights = np.empty((count, order)), np.empty((count, order))
    stiffness = np.empty((count, order))
    nodes = np.empty(count * (order - 1) + 1)
    for e in range(count):
        half = (edges[e + 1] - edges[e]) / 2
        for j in range(order):
            nodes[e * (order - 1) + j] = points[e, j] = edges[e] + half * (1 + places[j])
            weights[e, j], stiffness[e, j] = shares[j] * half, shares[j] / half
    nodes[-1] = edges[-1]
    return points, weights, stiffness, nodes


@kernel
def gathered(
    places: Array, shares: Array, sharp: NDArray[np.bool_], nudge: float
) -> tuple[Array, Array, Indices]:
    """The points, their weights, and the point of each node of each element.

    Neighbours share a point, except at a `sharp` edge: there each has its own, nudged to its side.
    """
    points, weights = np.empty(places.size), np.zeros(places.size)
    index, count, order = np.empty(places.size, dtype=np.intp), 0, places.shape[1]
    for e in range(len(places)):
        for j in range(order):
            count += j > 0 or e == 0 or sharp[e]
            index[e * order + j] = point = count - 1
            inward = (j == 0 and sharp[e]) - (j == order - 1 and sharp[e + 1])
            points[point] = places[e, j] + inward * nudge
            weights[point] += shares[e, j]
    return points[:count], weights[:count], index
