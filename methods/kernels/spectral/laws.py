"""Tabulated primitives of properties that depend on T: ∫ k dT, and the enthalpy ∫ ρc dT."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused, leaf

PLAIN = -1  # the law of a property that ignores T: its primitive is T itself
START, CENTRE, SCALE, POWERS = range(4)  # columns of a piece; its polynomial is highest power first
DEGREE = 10


class Laws(NamedTuple):
    """Law n has the pieces first[n] to first[n + 1], polynomials in (T − centre)·scale."""

    pieces: Array
    first: NDArray[np.int64]


class Stores(NamedTuple):
    """A node's enthalpy is Σ weight·primitive(T) over the rows. With no row it is C·T."""

    weights: Array
    law: NDArray[np.int64]


@fused
def primitive(laws: Laws, law: int, T: float) -> tuple[float, float]:
    """Its value, and its slope: the property itself."""
    if law == PLAIN:
        return T, 1.0
    low, high = laws.first[law], laws.first[law + 1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if laws.pieces[np.uint64(middle), START] <= T else (low, middle)
    piece = laws.pieces[np.uint64(low)]
    s, value, slope = (T - piece[CENTRE]) * piece[SCALE], piece[POWERS], 0.0
    for n in range(POWERS + 1, POWERS + DEGREE + 1):
        value, slope = value * s + piece[n], slope * s + value
    return value, slope * piece[SCALE]


@leaf
def enthalpy(laws: Laws, stores: Stores, node: int, T: float) -> tuple[float, float]:
    """A node's stored heat, and its capacity."""
    heat = capacity = 0.0
    for row in range(len(stores.weights)):
        weight = stores.weights[row, node]
        if weight != 0:
            value, slope = primitive(laws, stores.law[row, node], T)
            heat, capacity = heat + weight * value, capacity + weight * slope
    return heat, capacity


@leaf
def temperature(laws: Laws, stores: Stores, node: int, heat: float, T: float) -> float:
    """The inverse of `enthalpy`, from a guess: Newton's method, kept within a bracket."""
    low, high, before = -np.inf, np.inf, np.inf
    for _ in range(200):
        held, capacity = enthalpy(laws, stores, node, T)
        step = (heat - held) / capacity
        if not abs(step) > 4e-16 * (abs(T) + abs(heat) / capacity):
            return T + step
        low, high = (T, high) if step > 0 else (low, T)
        slow = 2 * abs(step) > before and high - low < np.inf
        moved = T + step if low < T + step < high and not slow else (low + high) / 2
        if not low < moved < high:
            break
        T, before = moved, abs(moved - T)
    return T


@leaf
def approach(laws: Laws, stores: Stores, heat: Array, gains: Array, T: Array) -> None:
    """Take two of Newton's steps towards the temperatures of heat + gains, in place.

    With no test between them, the processor overlaps the work of successive nodes. That is four
    times as quick as `temperature`, which then has little left to do.
    """
    for _ in range(2):
        for node in range(len(T)):
            held, capacity = enthalpy(laws, stores, node, T[node])
            T[node] += (heat[node] + gains[node] - held) / capacity


@leaf
def enthalpies(laws: Laws, stores: Stores, T: Array, out: Array) -> None:
    for node in range(len(T)):
        out[node] = enthalpy(laws, stores, node, T[node])[0]


@leaf
def temperatures(laws: Laws, stores: Stores, heat: Array, T: Array) -> None:
    """Replace each node's guess in T by the temperature at which it holds its heat.

    A guess that is right to round-off stays, so a node exactly at its melting point stays there.
    """
    for node in range(len(T)):
        if abs(enthalpy(laws, stores, node, T[node])[0] - heat[node]) > 2e-15 * abs(heat[node]):
            T[node] = temperature(laws, stores, node, heat[node], T[node])


@leaf
def move_along_primitives(laws: Laws, stores: Stores, change: Array, T: Array) -> None:
    """Move each node's T until its primitive has grown by `change` times its present slope."""
    for node in range(len(T)):
        if change[node] != 0:
            value, slope = enthalpy(laws, stores, node, T[node])
            target = value + slope * change[node]
            T[node] = temperature(laws, stores, node, target, T[node] + change[node])
