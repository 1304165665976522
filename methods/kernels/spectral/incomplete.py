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
from heatbench.methods.kernels import fused, inline, kernel, leaf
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


class Stencil(NamedTuple):
    """The heat that each node passes to its neighbours, for each degree by which it warms.

    The nodes are those of a box. A plate is a box with one node along its first axis.
    """

    strides: NDArray[np.int64]  # from a node to its neighbour along each axis; the last is 1
    forward: Array  # to the next node, with a row for each axis
    backward: Array  # from that next node to this one
    free: NDArray[np.bool_]


@leaf
def fill_stencil(body: Body, tangent: Tangent, shares: Array, stencil: Stencil) -> None:
    """Set the stencil to that of the tangent.

    The conductance of the gap after an element's node q is a sum over its two ends:
    shares[0, q]·G[q] + shares[1, q]·G[q + 1].
    """
    for axis in range(3):
        for p in range(len(body.free)):
            stencil.forward[axis, p] = stencil.backward[axis, p] = 0.0
    degree = shares.shape[1]
    for conductor in body.conductors:
        first, slopes = conductor[FIRST], tangent.slopes[conductor[SLOPES] :]
        span = size = conductor[LAST] - first  # of one run along the axis, with all that is across
        for axis in range(len(body.shape)):
            G, link = body.conductances[conductor[LINKS + axis] :], 0
            row = axis + 3 - len(body.shape)
            forward, backward = stencil.forward[row, first:], stencil.backward[row, first:]
            stride = stencil.strides[row]
            for run in range(0, size, span):
                for start in range(run, run + span - stride, degree * stride):
                    for q in range(degree):
                        for across in range(stride):
                            g = shares[0, q] * G[link] + shares[1, q] * G[link + stride]
                            node = start + q * stride + across
                            forward[node] += g * slopes[node]
                            backward[node] += g * slopes[node + stride]
                            link += 1
                    link += stride
            span = stride


@fused
def factorise(stencil: Stencil, dropped: float, pivots: Vector) -> None:
    """Replace each node's sink, shift·C + loss, by the reciprocal of its pivot; 0 if it is held.

    `dropped` is the share of the fill that is ignored. The rest is taken off the pivots, so that
    with none dropped the factors conserve heat. A pivot is built up as what the node loses beyond
    what it passes forward. Nothing is subtracted, so no contrast in k can cost digits.
    """
    forward, backward = stencil.forward, stencil.backward
    for p in range(len(pivots)):
        lost, passed = pivots[p], forward[0, p] + forward[1, p] + forward[2, p]
        is_free = stencil.free[p] and lost + passed != 0
        pivots[p] = 0
        if is_free:
            pivots[p] = 1 / (lost + passed)
        for axis in range(3):
            back, following = backward[axis, p], p + stencil.strides[axis]
            if back != 0:
                kept = (lost + dropped * (passed - forward[axis, p])) * pivots[p]
                pivots[following] = pivots[following] + back * (kept + (not is_free))


@fused
def substitute(stencil: Stencil, pivots: Vector, x: Vector) -> None:
    """Overwrite a right-hand side with the solution by the factors, one line of nodes at a time."""
    forward, backward, length = stencil.forward, stencil.backward, stencil.strides[1]
    for start in range(0, len(x), length):
        line, own = x[start : start + length], pivots[start:]
        for axis in range(2):
            before = start - stencil.strides[axis]
            if before >= 0:
                _add_products(line, forward[axis, before:], x[before:])
        links, gained = forward[2, start:], 0 * line[0]
        for n in range(length):
            total = line[n] + gained
            line[n], gained = total * own[n], total * (own[n] * links[n])
    for start in range(len(x) - length, -1, -length):
        line, own = x[start : start + length], pivots[start:]
        for axis in range(2):
            after = start + stencil.strides[axis]
            if after < len(x):
                links, other = backward[axis, start:], x[after:]
                for n in range(length):
                    line[n] += own[n] * links[n] * other[n]
        links, following = backward[2, start:], 0 * line[0]
        for n in range(length - 1, -1, -1):
            following = line[n] + (own[n] * links[n]) * following
            line[n] = following


@inline
def _add_products(out: Vector, a: Array, b: Vector) -> None:
    for n in range(len(out)):
        out[n] += a[n] * b[n]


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
    substitute(stencil, pivots, x)
    join(body.twins, x)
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
        substitute(stencil, pivots, image)
        join(body.twins, image)
        divisor = _inner(shadow, image)
        if divisor == 0:
            return -products
        step = overlap / divisor
        add_multiple(x, step * size, search)
        add_multiple(residual, -step, image)
        if _inner(residual, residual).real <= goal:
            return products + 1

        respond(body, tangent, shift, units, residual, other_image)
        substitute(stencil, pivots, other_image)
        join(body.twins, other_image)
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
