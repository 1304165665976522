"""Backward Euler on a rod with coefficients from the old temperatures, and Picard iteration.

Thomas elimination waits on its divisions, so it runs from both ends at once, and they overlap.
"""

from typing import TypeAlias

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused, inline, just_before, kernel
from heatbench.methods.kernels.balance import CAPACITY, CONDUCTANCE, LOAD, LOSS, System, update
from heatbench.methods.kernels.iteration import MAX_PICARD, relax, settled

# What elimination passes inwards: the link's conductance, a heat flow, and the last pivot as a
# numerator and a denominator.
Passed: TypeAlias = tuple[float, float, float, float]
STEADY = 1e-300  # as 1/dt: nothing beside any conductance, yet a held node's C/dt stays infinite
_RUN = 4  # nodes after which the pivot's fraction is divided out, lest it overflow


@fused
def add_increment(fields: Array, inverse_step: float, T: Array, work: Array, out: Array) -> None:
    """out += ΔT, where (C/dt + K) ΔT = heat flow; `out` may be T. `work` has two rows.

    In the textbook Thomas sweep, each node waits for the division at the node before. Here the
    pivot travels as a fraction, so that the divisions overlap, and the sweep runs from both ends
    to the middle at once, assembling each row as it is reached.
    """
    last = len(T) - 1
    middle, pairs = (last + 1) // 2, last // 2
    left = right = (0.0, 0.0, 1.0, 0.0)
    start, stop = 0, 1  # only an end can be held, and its infinite pivot must not be passed on
    while start < pairs:
        for i in range(start, min(stop, pairs)):
            left = _eliminate(fields, inverse_step, T, work, i, i + 1, i, left)
            j = last - i
            right = _eliminate(fields, inverse_step, T, work, j, j - 1, j - 1, right)
        left, right = _divided(left), _divided(right)
        start, stop = stop, stop + _RUN
    if last % 2:
        left = _divided(_eliminate(fields, inverse_step, T, work, pairs, middle, pairs, left))

    diagonal, flow = _own_terms(fields, inverse_step, T, middle)
    for G, inflow, _, reciprocal in (left, right):
        diagonal, flow = diagonal + G - G * G * reciprocal, flow + inflow
    share, rest = work[0], work[1]  # ΔT = rest + share·(ΔT of the next node inwards)
    below = above = flow / diagonal
    out[middle] += below
    for n in range(1, pairs + 1):
        p, q = np.uint64(middle - n), np.uint64(middle + n)
        below, above = rest[p] + share[p] * below, rest[q] + share[q] * above
        out[p] += below
        out[q] += above
    if last % 2:
        out[0] += rest[0] + share[0] * below


@inline
def _own_terms(fields: Array, inverse_step: float, T: Array, node: int) -> tuple[float, float]:
    """A node's diagonal and heat flow without conduction. An infinite diagonal holds it still."""
    p = np.uint64(node)
    loss = fields[LOSS, p]
    return fields[CAPACITY, p] * inverse_step + loss, fields[LOAD, p] - loss * T[p]


@inline
def _eliminate(
    fields: Array,
    inverse_step: float,
    T: Array,
    work: Array,
    node: int,
    inner: int,
    link: int,
    passed: Passed,
) -> Passed:
    p, G = np.uint64(node), fields[CONDUCTANCE, np.uint64(link)]
    outer, inflow, numerator, denominator = passed
    diagonal, flow = _own_terms(fields, inverse_step, T, node)
    pivot = (diagonal + G + outer) * numerator - outer * outer * denominator
    reciprocal = numerator / pivot
    conducted = G * (T[np.uint64(inner)] - T[p])
    share, flow = G * reciprocal, flow + conducted + inflow
    work[0, p], work[1, p] = share, flow * reciprocal
    return G, share * flow - conducted, pivot, numerator


@inline
def _divided(passed: Passed) -> Passed:
    return passed[0], passed[1], 1.0, passed[3] / passed[2]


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
            add_increment(system.fields, STEADY, T, work, change)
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
