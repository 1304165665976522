"""Backward Euler on a rod with coefficients from the old temperatures, and Picard iteration."""

import numpy as np

from heatbench.cases.tree import Array
from heatbench.methods.kernels import fused, inline, just_before, kernel
from heatbench.methods.kernels.balance import CAPACITY, CONDUCTANCE, LOAD, LOSS, System, update
from heatbench.methods.kernels.iteration import MAX_PICARD, relax, settled


@fused
def add_increment(fields: Array, inverse_step: float, T: Array, work: Array, out: Array) -> None:
    """out += ΔT, where (C/dt + K) ΔT = heat flow; `out` may be T. `work` has two rows.

    Thomas elimination waits for one division a node. Run from both ends towards the middle, two
    are under way at once, and assembling each row as it is reached fills the time between them.
    """
    last = len(T) - 1
    share, rest = work[0], work[1]  # ΔT = rest + share·(ΔT of the next node inwards)
    middle = (last + 1) // 2
    left = right = (0.0, 0.0, 0.0)
    for i in range(last - middle):
        left = _eliminate(fields, inverse_step, T, work, i, i + 1, i, left)
        j = last - i
        right = _eliminate(fields, inverse_step, T, work, j, j - 1, j - 1, right)
    if last % 2:
        left = _eliminate(fields, inverse_step, T, work, middle - 1, middle, middle - 1, left)

    diagonal, flow = _own_terms(fields, inverse_step, T, middle)
    diagonal += left[0] - left[0] * left[0] * left[1] + right[0] - right[0] * right[0] * right[1]
    below = above = (flow + left[2] + right[2]) / diagonal
    out[middle] += below
    for n in range(1, last - middle + 1):
        i, j = np.uint64(middle - n), np.uint64(middle + n)
        below, above = rest[i] + share[i] * below, rest[j] + share[j] * above
        out[i] += below
        out[j] += above
    if last % 2:
        out[0] += rest[0] + share[0] * below


@inline
def _own_terms(fields: Array, inverse_step: float, T: Array, i: int) -> tuple[float, float]:
    """A node's diagonal and heat flow without conduction. An infinite diagonal holds it still."""
    p = np.uint64(i)
    capacity, loss = fields[CAPACITY, p], fields[LOSS, p]
    diagonal = capacity * inverse_step + loss if capacity < np.inf else np.inf
    return diagonal, fields[LOAD, p] - loss * T[p]


@inline
def _eliminate(
    fields: Array,
    inverse_step: float,
    T: Array,
    work: Array,
    node: int,
    inner: int,
    link: int,
    passed: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Each node passes inwards its conductance, the reciprocal of its pivot, and a heat flow."""
    i, G = np.uint64(node), fields[CONDUCTANCE, np.uint64(link)]
    outer, reciprocal, inflow = passed
    diagonal, flow = _own_terms(fields, inverse_step, T, node)
    conducted = G * (T[np.uint64(inner)] - T[i])
    reciprocal = 1 / (diagonal + G + outer - outer * outer * reciprocal)
    rest = (flow + conducted + inflow) * reciprocal
    work[0, i], work[1, i] = G * reciprocal, rest
    return G, reciprocal, G * rest - conducted


@kernel
def backward_euler(system: System, dt: float, T: Array, first: int, last: int) -> None:
    work = np.empty((2, len(T)))
    for n in range(first, last):
        if not update(system, just_before((n + 1) * dt), T):
            return
        add_increment(system.fields, 1 / dt, T, work, T)


@kernel
def picard(system: System, kelvin: bool, T: Array) -> bool:
    """Iterate to the steady state. False if it does not settle."""
    work, before = np.empty((2, len(T))), np.zeros(len(T))
    relaxation = 1.0
    for iteration in range(MAX_PICARD):
        if update(system, 0.0, T):
            change = np.zeros(len(T))
            add_increment(system.fields, 0.0, T, work, change)
            if settled(T, change, before):
                return True
            relaxation = relax(T, change, before, relaxation, kelvin)
        elif iteration == 0:
            return False
        else:  # the last move overshot into bad properties: take half of it back
            relaxation /= 2
            for p in range(len(T)):
                T[p] -= relaxation * before[p]
    return False
