"""Assembly of H·T' + K·T = B for three-node elements."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused, inline, leaf
from heatbench.methods.kernels.balance import CAPACITY, CONDUCTANCE, LOAD, LOSS
from heatbench.methods.kernels.machine import Program, execute

GAUSS = ((0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18))


class Elements(NamedTuple):
    """A rod as quadrature points. `fields` holds the coefficients there, times the weights.

    The points are the left end, three to each panel, and the right end. No panel spans elements.
    """

    x: Array  # from the left end
    last: int  # element
    per_length: float  # elements
    fields: Array
    flat: Array
    sampled: Array  # the temperature at the points
    held: NDArray[np.int64]
    holding: Program
    coefficients: Program
    linear: bool  # H and K never change
    kelvin: bool  # a steady iteration must keep the temperatures positive


@leaf
def quadrature(edges: Array, x: Array, weights: Array) -> None:
    """Gauss points on each panel. The two ends join them, to carry their boundary terms."""
    x[0], x[-1], weights[0], weights[-1] = edges[0], edges[-1], 0.0, 0.0
    for panel in range(len(edges) - 1):
        width = edges[panel + 1] - edges[panel]
        for n, (position, weight) in enumerate(GAUSS):
            x[1 + 3 * panel + n] = edges[panel] + position * width
            weights[1 + 3 * panel + n] = weight * width


@inline
def _element(rod: Elements, panel: int) -> int:
    return min(int(rod.x[2 + 3 * panel] * rod.per_length), rod.last)


@inline
def _shapes(s: float) -> tuple[float, float, float]:
    return (1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)


@inline
def _slopes(s: float) -> tuple[float, float, float]:
    """Per element length."""
    return 4 * s - 3, 4 - 8 * s, 4 * s - 1


@leaf
def update(rod: Elements, t: float, T: Array) -> bool:
    """Put the fixed temperatures into T, then evaluate the coefficients. False if one is bad."""
    if not execute(rod.holding, t, T, T):
        return False
    rod.sampled[0], rod.sampled[-1] = T[0], T[-1]
    for panel in range(0 if rod.linear else len(rod.x) // 3):
        e = _element(rod, panel)
        for q in range(1 + 3 * panel, 4 + 3 * panel):
            N = _shapes(rod.x[q] * rod.per_length - e)
            rod.sampled[q] = N[0] * T[2 * e] + N[1] * T[2 * e + 1] + N[2] * T[2 * e + 2]
    return execute(rod.coefficients, t, rod.sampled, rod.flat)


@fused
def assemble(rod: Elements, of_H: float, of_K: float, bands: Array) -> None:
    """The upper bands of of_H·H + of_K·K: bands[d, i] is the entry (i, i + d)."""
    for d in range(3):
        for i in range(bands.shape[1]):
            bands[d, i] = 0.0
    bands[0, 0], bands[0, -1] = of_K * rod.fields[LOSS, 0], of_K * rod.fields[LOSS, -1]
    for panel in range(len(rod.x) // 3):
        e = _element(rod, panel)
        m00 = m01 = m02 = m11 = m12 = m22 = 0.0
        for n in range(3):
            q = np.uint64(1 + 3 * panel + n)
            s = rod.x[q] * rod.per_length - e
            (a, b, c), (da, db, dc) = _shapes(s), _slopes(s)
            mass = of_H * rod.fields[CAPACITY, q] + of_K * rod.fields[LOSS, q]
            stiffness = of_K * rod.per_length**2 * rod.fields[CONDUCTANCE, q]
            m00 += mass * a * a + stiffness * da * da
            m01 += mass * a * b + stiffness * da * db
            m02 += mass * a * c + stiffness * da * dc
            m11 += mass * b * b + stiffness * db * db
            m12 += mass * b * c + stiffness * db * dc
            m22 += mass * c * c + stiffness * dc * dc
        bands[0, 2 * e] += m00
        bands[1, 2 * e] += m01
        bands[2, 2 * e] += m02
        bands[0, 2 * e + 1] += m11
        bands[1, 2 * e + 1] += m12
        bands[0, 2 * e + 2] += m22


@fused
def residual(rod: Elements, inverse_step: float, base: Array, T: Array, out: Array) -> None:
    """B − K·T − H·(T − base)/step, from differences of T, which keeps round-off small."""
    for i in range(len(T)):
        out[i] = 0.0
    for end in (0, -1):
        out[end] = rod.fields[LOAD, end] - rod.fields[LOSS, end] * T[end]
    for panel in range(len(rod.x) // 3):
        e = _element(rod, panel)
        Ta, Tb, Tc = T[2 * e], T[2 * e + 1], T[2 * e + 2]
        rise_a, rise_b, rise_c = Ta - base[2 * e], Tb - base[2 * e + 1], Tc - base[2 * e + 2]
        into_a = into_b = into_c = 0.0
        for n in range(3):
            q = np.uint64(1 + 3 * panel + n)
            s = rod.x[q] * rod.per_length - e
            (a, b, c), (da, db, dc) = _shapes(s), _slopes(s)
            gain = rod.fields[LOAD, q] - rod.fields[LOSS, q] * (a * Ta + b * Tb + c * Tc)
            gain -= rod.fields[CAPACITY, q] * (a * rise_a + b * rise_b + c * rise_c) * inverse_step
            flow = (
                rod.per_length**2 * rod.fields[CONDUCTANCE, q] * (da * (Ta - Tb) + dc * (Tc - Tb))
            )
            into_a += gain * a - flow * da
            into_b += gain * b - flow * db
            into_c += gain * c - flow * dc
        out[2 * e] += into_a
        out[2 * e + 1] += into_b
        out[2 * e + 2] += into_c
