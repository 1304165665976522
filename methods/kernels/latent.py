"""Latent heat on the shared grid: a node's enthalpy is piecewise linear in its temperature."""

from typing import NamedTuple

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import leaf


class Melts(NamedTuple):
    """A row for each range of melting."""

    ranges: Array  # (from, to)
    heats: Array  # the latent heat of each node


@leaf
def latent_heat(melts: Melts, node: int, before: float, after: float) -> float:
    """What a node takes up between two temperatures."""
    heat = 0.0
    for n in range(len(melts.ranges)):
        low, high = melts.ranges[n, 0], melts.ranges[n, 1]
        passed = min(max(after, low), high) - min(max(before, low), high)
        heat += melts.heats[n, node] * passed / (high - low)
    return heat


@leaf
def latent_capacity(melts: Melts, node: int, T: float) -> float:
    capacity = 0.0
    for n in range(len(melts.ranges)):
        low, high = melts.ranges[n, 0], melts.ranges[n, 1]
        capacity += melts.heats[n, node] / (high - low) if low < T < high else 0.0
    return capacity


@leaf
def warmed(melts: Melts, node: int, capacity: float, T: float, heat: float) -> float:
    """A node's temperature after it has gained some heat, from one corner of H(T) to the next."""
    sign = 1.0 if heat > 0 else -1.0
    while True:
        corner, slope = sign * np.inf, capacity
        for n in range(len(melts.ranges)):
            low, high = melts.ranges[n, 0], melts.ranges[n, 1]
            near, far = (low, high) if heat > 0 else (high, low)
            inside = sign * near <= sign * T < sign * far
            slope += inside * melts.heats[n, node] / (high - low)
            ahead = far if inside else near
            corner = ahead if sign * T < sign * ahead < sign * corner else corner
        room = slope * (corner - T)
        if not abs(heat) > abs(room):
            return T + heat / slope
        T, heat = corner, heat - room
