"""LU factors of a rod of elements. bands[i, degree + j − i] is the entry (i, j).

A node is tied only to those of its own elements, and elimination fills in nothing else. The
factors of a ring have one more column, the `seam` of `close_ring`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused, kernel, leaf
from heatbench.methods.kernels.balance import close_ring, unit_across_seam
from heatbench.methods.kernels.spectral.balance import FIRST, LAST, LINKS, SLOPES

Numbers = NDArray[Any]  # real or complex


@kernel
def ties_of(D: Array, G: Array) -> Array:
    """Dᵀ G D of each element."""
    order = len(D)
    ties = np.zeros((len(G) // order, order, order))
    for link in range(len(G)):
        element, q = divmod(link, order)
        for i in range(order):
            for j in range(order):
                ties[element, i, j] += D[q, i] * G[link] * D[q, j]
    return ties


@fused
def assemble(ties: Array, conductors: NDArray[np.int64], slopes: Array, bands: Array) -> None:
    """Σ ties·slopes."""
    degree = ties.shape[1] - 1
    for i in range(len(bands)):
        for j in range(2 * degree + 1):
            bands[i, j] = 0.0
    for conductor in conductors:
        for element in range((conductor[LAST] - conductor[FIRST] - 1) // degree):
            own = ties[conductor[LINKS] // (degree + 1) + element]
            slope = slopes[conductor[SLOPES] + element * degree :]
            for i in range(degree + 1):
                row = bands[conductor[FIRST] + element * degree + i, degree - i :]
                for j in range(degree + 1):
                    row[j] += own[i, j] * slope[j]


@fused
def factorise(bands: Array, diagonal: Numbers, free: NDArray[np.bool_], factors: Numbers) -> None:
    """Of bands + diagonal, with pivots as reciprocals. A zero reciprocal holds a node still."""
    nodes, degree = len(bands), bands.shape[1] // 2
    for i in range(nodes):
        for j in range(2 * degree + 1):
            factors[i, j] = bands[i, j]
        factors[i, degree] += diagonal[i]
    for i in range(nodes):
        row = factors[i, degree:]
        size = max(abs(row[0].real), abs(row[0].imag))  # scaled, lest its square overflow
        unit = row[0] * (1 / size)
        # The pivot of a held node may well be zero: the rod before it may float.
        row[0] = unit.conjugate() * (1 / (size * (unit.real**2 + unit.imag**2))) if free[i] else 0
        reach = degree - i % degree if i < nodes - 1 else 0
        for below in range(1, reach + 1):
            other = factors[i + below, degree - below :]
            share = other[0] = other[0] * row[0]
            for j in range(1, reach + 1):
                other[j] -= share * row[j]
    if factors.shape[1] > bands.shape[1]:
        unit_across_seam(factors[:, -1])
        _substitute_in_rod(factors, factors[:, -1])


@leaf
def substitute(factors: Numbers, x: Numbers) -> None:
    """Overwrite a right-hand side with the solution."""
    _substitute_in_rod(factors, x)
    if factors.shape[1] % 2 == 0:
        close_ring(factors[:, -1], x)


@fused
def _substitute_in_rod(factors: Numbers, x: Numbers) -> None:
    degree = (factors.shape[1] - 1) // 2
    for start in range(0, len(x) - 1, degree):
        own = x[start:]
        for i in range(1, degree + 1):
            row, value = factors[start + i, degree - i :], own[i]
            for j in range(i):
                value -= row[j] * own[j]
            own[i] = value
    x[-1] *= factors[-1, degree]
    for start in range(len(x) - 1 - degree, -1, -degree):
        for i in range(degree - 1, -1, -1):
            row, own = factors[start + i, degree:], x[start + i :]
            value = own[0]
            for j in range(degree - i, 0, -1):
                value -= row[np.uint64(j)] * own[np.uint64(j)]
            own[0] = value * row[0]
