"""Sums of weighted Legendre polynomials, from which a function's share of each node follows."""

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import kernel


@kernel
def add_moments(
    places: Array, weights: Array, rows: NDArray[np.intp], order: int, out: Array
) -> None:
    """out[row] += weight · Π Pⱼ(place), for every j below `order` along each variable.

    `places` has a row for each variable, from −1 to 1. The last variable runs fastest in `out`.
    """
    legendre, products = np.ones(max(order, 2)), np.empty(out.shape[1])
    for point in range(len(weights)):
        if weights[point] == 0:
            continue
        products[0], count = weights[point], 1
        for axis in range(len(places) - 1, -1, -1):
            x = legendre[1] = places[axis, point]
            for j in range(2, order):
                legendre[j] = ((2 * j - 1) * x * legendre[j - 1] - (j - 1) * legendre[j - 2]) / j
            for j in range(1, order):
                block, factor = products[j * count : (j + 1) * count], legendre[j]
                for n in range(count):
                    block[n] = factor * products[n]
            count *= order
        row = out[rows[point]]
        for n in range(count):
            row[n] += products[n]
