"""Banded solves and time steps for three-node elements."""

import math

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused, just_before, kernel, leaf
from heatbench.methods.kernels.elements import Elements, assemble, residual, update
from heatbench.methods.kernels.iteration import MAX_PICARD, relax, settled

GAMMA = 1 - math.sqrt(0.5)  # of the two-stage, L-stable SDIRK scheme
_MAX_PIECES = 4096


@fused
def _factorise(bands: Array, held: NDArray[np.int64]) -> None:
    """In place, with each element's middle node eliminated first, and pivots as reciprocals.

    That leaves one division an element in the serial chain. An infinite pivot holds a node still.
    """
    diagonal, near, far = bands[0], bands[1], bands[2]
    for i in held:
        diagonal[i] = np.inf
    taken = 0.0  # from the next end node's diagonal
    for e in range(len(diagonal) // 2):
        i, j = 2 * e, 2 * e + 1
        middle = 1 / diagonal[j]
        left, right = near[i] * middle, near[j] * middle
        link = far[i] - left * near[j]
        pivot = 1 / (diagonal[i] - left * near[i] - taken)
        taken = right * near[j] + link * link * pivot
        diagonal[i], diagonal[j], near[i], near[j], far[i] = (
            pivot,
            middle,
            left,
            right,
            link * pivot,
        )
    diagonal[-1] = 1 / (diagonal[-1] - taken)


@fused
def _substitute(factors: Array, x: Array) -> None:
    pivot, near, far = factors[0], factors[1], factors[2]
    value = x[0]
    for e in range(len(x) // 2):
        i, j = 2 * e, 2 * e + 1
        value -= near[i] * x[j]
        x[i] = value * pivot[i]
        value = x[j + 1] - near[j] * x[j] - far[i] * value
    value = x[-1] = value * pivot[-1]
    for e in range(len(x) // 2 - 1, -1, -1):
        i, j = 2 * e, 2 * e + 1
        after = value
        value = x[i] = x[i] - far[i] * after
        x[j] = x[j] * pivot[j] - near[i] * value - near[j] * after


@leaf
def stage(
    rod: Elements, t: float, inverse_step: float, base: Array, factored: bool, work: Array, T: Array
) -> bool:
    """Solve H·(T − base)/step + K·T = B by damped Picard iteration. `work` has five rows."""
    bands, change, before = work[:3], work[3], work[4]
    for i in range(len(T)):
        before[i] = 0.0
    relaxation = 1.0
    for iteration in range(MAX_PICARD if inverse_step == 0 else 40):
        if not update(rod, t, T):
            if iteration == 0:
                return False
            relaxation /= 2  # the last move overshot into bad properties: take half of it back
            for i in range(len(T)):
                T[i] -= relaxation * before[i]
            continue
        if not (rod.linear and (factored or iteration)):
            assemble(rod, inverse_step, 1.0, bands)
            _factorise(bands, rod.held)
        residual(rod, inverse_step, base, T, change)
        _substitute(bands, change)
        # A steady matrix is ill-conditioned, so even a linear problem gains from a second pass.
        done = (inverse_step > 0 or iteration > 0) if rod.linear else settled(T, change, before)
        if done or rod.linear:
            for i in range(len(T)):
                T[i] += change[i]
        else:
            relaxation = relax(T, change, before, relaxation, rod.kelvin)
        if done:
            return True
    return False


@kernel
def march(rod: Elements, dt: float, T: Array, first: int, last: int) -> bool:
    """SDIRK steps. A step whose iteration fails is taken again in shorter pieces."""
    work, base, saved = np.zeros((5, len(T))), np.empty_like(T), np.empty_like(T)
    for n in range(first, last):
        pieces, piece = 1, 0
        while piece < pieces:
            for i in range(len(T)):
                saved[i] = saved[i] if piece or pieces > 1 else T[i]
                base[i] = T[i] = T[i] if piece else saved[i]
            start, end = (n + piece / pieces) * dt, (n + (piece + 1) / pieces) * dt
            step = GAMMA * dt / pieces
            good = stage(rod, start + step, 1 / step, base, n > first, work, T)
            for i in range(len(T)):
                base[i] += (1 - GAMMA) / GAMMA * (T[i] - base[i])
            if good and stage(rod, just_before(end), 1 / step, base, pieces == 1, work, T):
                piece += 1
            elif pieces < _MAX_PIECES and not rod.linear:
                pieces, piece = 4 * pieces, 0
            else:
                return False
    return True
