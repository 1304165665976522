"""A rod's modes, and exact steps of da/dt = −λa + b(t) with b a Legendre series on each panel."""

import math

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import kernel, leaf

_UPWARD = 15.0  # from this x on, the upward recurrence loses under three digits


@kernel
def scaled_root(D: Array, links: Array, loss: Array, scale: Array) -> Array:
    """R/scale, where RᵀR = Σ Dᵀ G D + loss: a row for each link, then one for each loss."""
    order, losing = len(D), np.flatnonzero(loss)
    root = np.zeros((len(links) + len(losing), len(loss)))
    for row in range(len(links)):
        element, point = divmod(row, order)
        for j in range(order):
            node = element * (order - 1) + j
            root[row, node] = math.sqrt(links[row]) * D[point, j] / scale[node]
    for row, place in enumerate(losing, len(links)):
        root[row, place] = math.sqrt(loss[place]) / scale[place]
    return root


@leaf
def _moments(z: float, out: Array) -> None:
    """∫₀¹ exp(−z(1 − s)) Pⱼ(2s − 1) ds, which is exp(−x) iⱼ(x): a Bessel function of x = z/2."""
    x = z / 2
    out[0] = -math.expm1(-z) / z
    if x >= _UPWARD:
        out[1] = (1 + math.exp(-z)) / z - out[0] / x
        for j in range(1, len(out) - 1):
            out[j + 1] = out[j - 1] - (2 * j + 1) / x * out[j]
        return
    ratio = 0.0  # iⱼ/iⱼ₋₁, as a continued fraction
    for j in range(len(out) + 6 + int(x), 0, -1):
        ratio = x / (2 * j + 1 + x * ratio)
        if j < len(out):
            out[j] = ratio
    for j in range(1, len(out)):
        out[j] *= out[j - 1]


@kernel
def evolve(amplitudes: Array, rates: Array, widths: Array, series: Array) -> None:
    """Over successive panels. series[panel, j, mode] is the coefficient of Pⱼ."""
    moments = np.empty(series.shape[1])
    for mode in range(len(rates)):
        known, decay = -1.0, 0.0
        for panel in range(len(widths)):
            width = widths[panel]
            if abs(width - known) > 1e-13 * width:
                _moments(rates[mode] * width, moments)
                known, decay = width, math.exp(-rates[mode] * width)
            forced = 0.0
            for j in range(len(moments)):
                forced += moments[j] * series[panel, j, mode]
            amplitudes[mode] = decay * amplitudes[mode] + width * forced
