"""Assembly and time stepping for three-node elements: H·T' + K·T = B, with banded solves."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.tree import Array
from heatbench.methods.kernels import just_before, kernel, leaf
from heatbench.methods.kernels.balance import CAPACITY, CONDUCTANCE, LOAD, LOSS
from heatbench.methods.kernels.iteration import MAX_PICARD, relax, settled
from heatbench.methods.kernels.machine import Program, execute

GAMMA = 1 - math.sqrt(0.5)  # of the two-stage, L-stable SDIRK scheme
_MAX_PIECES = 4096


class Elements(NamedTuple):
    """A rod as quadrature points. `fields` holds the coefficients there, times the weights."""

    first_node: NDArray[np.int64]  # of each point's element
    position: Array  # within the element, from 0 to 1
    length: float  # of an element
    fields: Array
    flat: Array
    sampled: Array  # the temperature at the points
    held: NDArray[np.int64]
    holding: Program
    coefficients: Program
    linear: bool  # H and K never change
    kelvin: bool  # temperatures are absolute


@leaf
def _shapes(s: float) -> tuple[float, float, float]:
    return (1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)


@leaf
def _slopes(s: float, length: float) -> tuple[float, float, float]:
    return (4 * s - 3) / length, (4 - 8 * s) / length, (4 * s - 1) / length


@leaf
def update(rod: Elements, t: float, T: Array) -> bool:
    """Put the fixed temperatures into T, then evaluate the coefficients. False if one is bad."""
    if not execute(rod.holding, t, T, T):
        return False
    for q in range(0 if rod.linear else len(rod.position)):
        i, N = rod.first_node[q], _shapes(rod.position[q])
        rod.sampled[q] = N[0] * T[i] + N[1] * T[i + 1] + N[2] * T[i + 2]
    return execute(rod.coefficients, t, rod.sampled, rod.flat)


@leaf
def assemble(rod: Elements, of_H: float, of_K: float, bands: Array) -> None:
    """The upper bands of of_H·H + of_K·K: bands[d, i] is the entry (i, i + d)."""
    for d in range(3):
        for i in range(bands.shape[1]):
            bands[d, i] = 0.0
    for q in range(len(rod.position)):
        i, N, dN = rod.first_node[q], _shapes(rod.position[q]), _slopes(rod.position[q], rod.length)
        mass = of_H * rod.fields[CAPACITY, q] + of_K * rod.fields[LOSS, q]
        stiffness = of_K * rod.fields[CONDUCTANCE, q]
        for a in range(3):
            for b in range(a, 3):
                bands[b - a, i + a] += mass * N[a] * N[b] + stiffness * dN[a] * dN[b]


@leaf
def residual(rod: Elements, inverse_step: float, base: Array, T: Array, out: Array) -> None:
    """B − K·T − H·(T − base)/step, from differences of T, which keeps round-off small."""
    for i in range(len(T)):
        out[i] = 0.0
    for q in range(len(rod.position)):
        i, N, dN = rod.first_node[q], _shapes(rod.position[q]), _slopes(rod.position[q], rod.length)
        value = N[0] * T[i] + N[1] * T[i + 1] + N[2] * T[i + 2]
        rise = value - (N[0] * base[i] + N[1] * base[i + 1] + N[2] * base[i + 2])
        gain = rod.fields[LOAD, q] - rod.fields[LOSS, q] * value
        gain -= rod.fields[CAPACITY, q] * rise * inverse_step
        gradient = dN[0] * (T[i] - T[i + 1]) + dN[2] * (T[i + 2] - T[i + 1])
        for a in range(3):
            out[i + a] += gain * N[a] - rod.fields[CONDUCTANCE, q] * gradient * dN[a]


@leaf
def _factorise(bands: Array, held: NDArray[np.int64]) -> None:
    """L·D·Lᵀ in place, D as reciprocals. An infinite pivot keeps a held node from moving."""
    for i in held:
        bands[0, i] = np.inf
    n = bands.shape[1]
    for i in range(n):
        pivot, near, far = 1 / bands[0, i], bands[1, i], bands[2, i]
        bands[0, i], bands[1, i], bands[2, i] = pivot, near * pivot, far * pivot
        if i + 1 < n:
            bands[0, i + 1] -= near * near * pivot
            bands[1, i + 1] -= near * far * pivot
        if i + 2 < n:
            bands[0, i + 2] -= far * far * pivot


@leaf
def _substitute(factors: Array, x: Array) -> None:
    n = len(x)
    x[1] -= factors[1, 0] * x[0]
    for i in range(2, n):
        x[i] -= factors[1, i - 1] * x[i - 1] + factors[2, i - 2] * x[i - 2]
    x[n - 1] *= factors[0, n - 1]
    x[n - 2] = x[n - 2] * factors[0, n - 2] - factors[1, n - 2] * x[n - 1]
    for i in range(n - 3, -1, -1):
        x[i] = x[i] * factors[0, i] - factors[1, i] * x[i + 1] - factors[2, i] * x[i + 2]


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
