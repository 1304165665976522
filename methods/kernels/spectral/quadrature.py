"""From the quadrature of each element to that of a row of them."""

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import kernel


@kernel
def gathered(
    places: Array, shares: Array, edges: Array, breaks: Array, nudge: float
) -> tuple[Array, Array, NDArray[np.intp]]:
    """The points, their weights, and the point of each node of each element.

    Neighbours share a point, except on a break: there each has its own, nudged to its side.
    """
    points, weights = np.empty(places.size), np.zeros(places.size)
    index, point, passed = np.empty(places.shape, dtype=np.intp), -1, 0
    for element in range(len(places) + 1):
        while breaks[passed] < edges[element]:
            passed += 1
        sharp = breaks[passed] == edges[element]
        if sharp and element:
            points[point] -= nudge
        if element == len(places):
            break
        point += sharp or not element
        for node in range(places.shape[1]):
            point += node > 0
            index[element, node] = point
            points[point] = places[element, node] + nudge * (sharp and node == 0)
            weights[point] += shares[element, node]
    return points[: point + 1], weights[: point + 1], index
