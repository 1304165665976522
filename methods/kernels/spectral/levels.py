"""The loops of multigrid on a tensor grid: residuals, and moving values between two levels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused
from heatbench.methods.kernels.spectral.incomplete import Stencil, Vector


class Interpolation(NamedTuple):
    """From coarse to fine nodes along one axis. Both fields have a value for each fine node."""

    below: NDArray[np.intp]  # the coarse node at or before it
    share: Array  # that it takes of the next coarse node's value


@fused
def subtract_product(stencil: Stencil, sinks: Vector, x: Vector, b: Vector) -> None:
    """b −= A·x, where A is the stencil with the sinks on its diagonal."""
    length = stencil.strides[1]
    for start in range(0, len(x), length):
        own, out, sink = x[start:], b[start:], sinks[start:]
        for n in range(length):
            out[n] -= sink[n] * own[n]
        for axis in range(3):
            after = start + stencil.strides[axis]
            other, other_out = x[after:], b[after:]
            forward, backward = stencil.forward[axis, start:], stencil.backward[axis, start:]
            for n in range(min(length, len(other))):
                out[n] -= forward[n] * own[n] - backward[n] * other[n]
            for n in range(min(length, len(other))):
                other_out[n] += forward[n] * own[n] - backward[n] * other[n]


@fused
def restrict(along: Interpolation, fine: Vector, coarse: Vector) -> None:
    """Add each fine node's heat to the coarse nodes around it, along the middle of three axes."""
    last = coarse.shape[1] - 1
    for outer in range(len(fine)):
        for i in range(fine.shape[1]):
            share, below = along.share[i], np.uint64(along.below[i])
            above = np.uint64(min(along.below[i] + 1, last))
            for inner in range(fine.shape[2]):
                coarse[outer, below, inner] += (1 - share) * fine[outer, i, inner]
                coarse[outer, above, inner] += share * fine[outer, i, inner]


@fused
def interpolate(along: Interpolation, coarse: Vector, fine: Vector) -> None:
    """Set the fine values from the coarse ones, along the middle of three axes."""
    last = coarse.shape[1] - 1
    for outer in range(len(fine)):
        for i in range(fine.shape[1]):
            share, below = along.share[i], np.uint64(along.below[i])
            above = np.uint64(min(along.below[i] + 1, last))
            for inner in range(fine.shape[2]):
                lower = coarse[outer, below, inner]
                fine[outer, i, inner] = lower + share * (coarse[outer, above, inner] - lower)
