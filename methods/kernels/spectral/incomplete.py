"""Solving (shift·C + tangent)·x = b by BiCGStab, with incomplete factors as its preconditioner.

The factors are those of a `Stencil`: two-point differences on the elements' nodes, which are within
π²/4 of the elements themselves. They are modified incomplete LU factors with no fill (Gustafsson,
1978), and so differ from the stencil only in their pivots. Finding them costs less than one product
with the matrix, which suits a tangent that changes at every step.

Every function here takes real or complex vectors alike.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused, kernel, leaf
from heatbench.methods.kernels.balance import join
from heatbench.methods.kernels.spectral.balance import (
    FIRST,
    LAST,
    LINKS,
    SLOPES,
    Body,
    Tangent,
    respond,
)

Vector = NDArray[Any]

# The share of the fill that is dropped outright. The rest is taken off the pivots, which makes the
# factors conserve heat. With none dropped, the last pivot of a good conductor would be nearly zero.
_DROPPED = 0.005


class Stencil(NamedTuple):
    """The heat that each node passes to its neighbours, for each degree by which it warms.

    There is a column for each of three axes. A plate leaves its last one empty.
    """

    strides: NDArray[np.int64]  # from a node to its neighbour along each axis
    forward: Array  # to the next node, if both are free
    backward: Array  # from that next node to this one
    to_held: Array  # to all its neighbours that are held; one value a node


@leaf
def fill_stencil(body: Body, tangent: Tangent, shares: Array, stencil: Stencil) -> None:
    """Set the stencil to that of the tangent.

    The conductance of the gap after an element's node q is a sum over its two ends:
    shares[0, q]·G[q] + shares[1, q]·G[q + 1].
    """
    for p in range(len(body.free)):
        stencil.to_held[p] = 0.0
        for axis in range(3):
            stencil.forward[p, axis] = stencil.backward[p, axis] = 0.0
    degree = shares.shape[1]
    for conductor in body.conductors:
        first, slopes = conductor[FIRST], tangent.slopes[conductor[SLOPES] :]
        span = size = conductor[LAST] - first  # of one run along the axis, with all that is across
        for axis in range(len(body.shape)):
            G, stride = body.conductances[conductor[LINKS + axis] :], stencil.strides[axis]
            link = 0
            for run in range(0, size, span):
                for start in range(run, run + span - stride, degree * stride):
                    for q in range(degree):
                        for across in range(stride):
                            g = shares[0, q] * G[link] + shares[1, q] * G[link + stride]
                            node = start + q * stride + across
                            out, back = g * slopes[node], g * slopes[node + stride]
                            _connect(body.free, stencil, first + node, axis, out, back)
                            link += 1
                    link += stride
            span = stride


@leaf
def _connect(
    free: NDArray[np.bool_], stencil: Stencil, p: int, axis: int, out: float, back: float
) -> None:
    following = p + stencil.strides[axis]
    if free[p] and free[following]:
        stencil.forward[p, axis] += out
        stencil.backward[p, axis] += back
    else:
        stencil.to_held[p] += out
        stencil.to_held[following] += back


@fused
def factorise(body: Body, tangent: Tangent, stencil: Stencil, shift: Any, pivots: Vector) -> None:
    """Find the reciprocals of the pivots, with zero for a node that is not free.

    A pivot is built up as what the node loses beyond what it passes forward. Nothing is subtracted,
    so no contrast in k can cost digits.
    """
    for p in range(len(pivots)):
        pivots[p] = shift * tangent.capacity[p] + tangent.loss[p] + stencil.to_held[p]
    for p in range(len(pivots)):
        lost = pivots[p]
        passed = stencil.forward[p, 0] + stencil.forward[p, 1] + stencil.forward[p, 2]
        pivots[p] = 0
        if body.free[p] and lost + passed != 0:
            pivots[p] = 1 / (lost + passed)
        for axis in range(3):
            back, following = stencil.backward[p, axis], p + stencil.strides[axis]
            if back != 0:
                kept = lost + _DROPPED * (passed - stencil.forward[p, axis])
                pivots[following] = pivots[following] + back * kept * pivots[p]


@fused
def _substitute(body: Body, stencil: Stencil, pivots: Vector, x: Vector) -> None:
    """Overwrite a right-hand side with the solution by the factors.

    An index beyond either end wraps round, to a place where the stencil is zero.
    """
    (first, second, third), size = stencil.strides, len(x)
    forward, backward = stencil.forward, stencil.backward
    for p in range(size):
        i, j, k = p - first, p - second, p - third
        gained = x[p] + forward[i, 0] * x[i] + forward[j, 1] * x[j] + forward[k, 2] * x[k]
        x[p] = gained * pivots[p]
    for p in range(size - 1, -1, -1):
        i, j, k = p + first - size, p + second - size, p + third - size
        x[p] += (backward[p, 0] * x[i] + backward[p, 1] * x[j] + backward[p, 2] * x[k]) * pivots[p]
    join(body.twins, x)


def _inner_product(a: Vector, b: Vector) -> Any:
    total = 0 * a[0]
    for p in range(len(a)):
        total += a[p].conjugate() * b[p]
    return total


_inner = kernel(_inner_product, _nrt=False, fastmath={"contract", "reassoc"})


@fused
def add_multiple(x: Vector, factor: Any, change: Vector) -> None:
    """x += factor·change, with no temporary array."""
    for p in range(len(x)):
        x[p] += factor * change[p]


@fused
def bicgstab(
    body: Body,
    tangent: Tangent,
    stencil: Stencil,
    pivots: Vector,
    shift: Any,
    units: tuple[Any, ...],
    vectors: Vector,
    reductions: tuple[float, float],
    negligible: float,
    most: int,
) -> int:
    """Overwrite vectors[0], which is b, with x. Return the products taken; negative if it failed.

    There are six `vectors`. The residual is preconditioned, and so is a temperature. It is reduced
    to `negligible`, but by a factor between the two `reductions`. `units` is as for `respond`.
    """
    x, residual, shadow, search = vectors[0], vectors[1], vectors[2], vectors[3]
    image, other_image = vectors[4], vectors[5]
    _substitute(body, stencil, pivots, x)
    size = 0.0
    for p in range(len(x)):
        size = max(size, abs(x[p].real) + abs(x[p].imag))
    if not 0 < size < np.inf:
        return 1 if size == 0 else -1
    for p in range(len(x)):
        residual[p] = shadow[p] = search[p] = x[p] * (1 / size)
        x[p] = 0
    overlap = _inner(shadow, residual)
    goal = min(max(negligible / size, reductions[0]), reductions[1]) ** 2 * overlap.real
    for products in range(1, most, 2):
        respond(body, tangent, shift, units, search, image)
        _substitute(body, stencil, pivots, image)
        divisor = _inner(shadow, image)
        if divisor == 0:
            return -products
        step = overlap / divisor
        add_multiple(x, step * size, search)
        add_multiple(residual, -step, image)
        if _inner(residual, residual).real <= goal:
            return products + 1

        respond(body, tangent, shift, units, residual, other_image)
        _substitute(body, stencil, pivots, other_image)
        smoothing = _inner(other_image, residual) * (1 / _inner(other_image, other_image).real)
        add_multiple(x, smoothing * size, residual)
        add_multiple(residual, -smoothing, other_image)
        if _inner(residual, residual).real <= goal:
            return products + 2
        if not abs(overlap * smoothing) > 0:
            return -products
        previous, overlap = overlap, _inner(shadow, residual)
        weight = overlap * step / (previous * smoothing)
        for p in range(len(x)):
            search[p] = residual[p] + weight * (search[p] - smoothing * image[p])
    return -most
