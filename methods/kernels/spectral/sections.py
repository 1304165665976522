"""As `banded`, for many rods that differ only in their diagonals, and are eliminated side by side.

The rods are the last axis of every array, so that the loops vectorise. The axis before it holds
the real and the imaginary part.
"""

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused, inline, leaf
from heatbench.methods.kernels.spectral.balance import Complex


@inline
def _subtract_product(out: Array, a: Array, b: Array) -> None:
    for n in range(out.shape[1]):
        real = out[0, n] - a[0, n] * b[0, n] + a[1, n] * b[1, n]
        out[0, n], out[1, n] = real, out[1, n] - a[0, n] * b[1, n] - a[1, n] * b[0, n]


@inline
def _multiply(out: Array, a: Array) -> None:
    for n in range(out.shape[1]):
        real = out[0, n] * a[0, n] - out[1, n] * a[1, n]
        out[0, n], out[1, n] = real, out[0, n] * a[1, n] + out[1, n] * a[0, n]


@fused
def factorise(
    bands: Array, losses: Array, inertia: Complex, free: NDArray[np.bool_], factors: Array
) -> None:
    """Of bands + diag(inertia + losses[:, rod]), with pivots as reciprocals: zero if held."""
    nodes, degree, rods = len(bands), bands.shape[1] // 2, losses.shape[1]
    for i in range(nodes):
        for j in range(2 * degree + 1):
            entry, value = factors[i, j], bands[i, j] + inertia[i] * (j == degree)
            for n in range(rods):
                entry[0, n], entry[1, n] = value.real + losses[i, n] * (j == degree), value.imag
    for i in range(nodes):
        row, pivot = factors[i, degree:], factors[i, degree]
        for n in range(rods):
            scale = 1 / max(abs(pivot[0, n]), abs(pivot[1, n]))  # lest its square overflow
            real, imaginary = pivot[0, n] * scale, pivot[1, n] * scale
            scale /= real**2 + imaginary**2
            pivot[0, n], pivot[1, n] = (real * scale, -imaginary * scale) if free[i] else (0, 0)
        reach = degree - i % degree if i < nodes - 1 else 0
        for below in range(1, reach + 1):
            other = factors[i + below, degree - below :]
            _multiply(other[0], pivot)
            for j in range(1, reach + 1):
                _subtract_product(other[j], other[0], row[j])


@fused
def substitute(factors: Array, x: Array) -> None:
    """Overwrite the right-hand sides with the solutions."""
    nodes, degree = len(x), factors.shape[1] // 2
    for i in range(1, nodes):
        for back in range((i - 1) % degree + 1, 0, -1):
            _subtract_product(x[i], factors[i, degree - back], x[i - back])
    for i in range(nodes - 1, -1, -1):
        for ahead in range(degree - i % degree if i < nodes - 1 else 0, 0, -1):
            _subtract_product(x[i], factors[i, degree + ahead], x[i + ahead])
        _multiply(x[i], factors[i, degree])


@leaf
def split(b: Complex, free: NDArray[np.bool_], parts: Array) -> None:
    """Into (x, part, all that lies across), with zero where it is held."""
    across = parts.shape[2]
    for i in range(len(parts)):
        row, kept = b[i * across :], free[i * across :]
        for n in range(across):
            parts[i, 0, n], parts[i, 1, n] = row[n].real * kept[n], row[n].imag * kept[n]


@leaf
def merge(parts: Array, free: NDArray[np.bool_], x: Complex) -> None:
    across = parts.shape[2]
    for i in range(len(parts)):
        row, kept = x[i * across :], free[i * across :]
        for n in range(across):
            row[n] = complex(parts[i, 0, n] * kept[n], parts[i, 1, n] * kept[n])
