"""Backward Euler with coefficients from the old temperatures, and Picard iteration on it."""

import numpy as np

from heatbench.cases.tree import Array
from heatbench.methods.kernels import just_before, kernel, leaf
from heatbench.methods.kernels.balance import (
    CAPACITY,
    CONDUCTANCE,
    System,
    heat_flow,
    total_conductance,
    update,
)
from heatbench.methods.kernels.iteration import MAX_PICARD, relax, settled
from heatbench.methods.kernels.tridiagonal import eliminate, substitute


@leaf
def assemble(system: System, inverse_step: float, bands: Array) -> None:
    """The bands of C/dt + K: the diagonal, then a lower and an upper one for each axis.

    Nodes that are no unknowns get a row of the identity, and no column.
    """
    capacity, diagonal = system.fields[CAPACITY], bands[0]
    total_conductance(system, diagonal)
    for p in range(len(diagonal)):
        diagonal[p] = diagonal[p] + capacity[p] * inverse_step if capacity[p] < np.inf else 1.0
    for axis in range(len(system.strides)):
        s, G = system.strides[axis], system.fields[CONDUCTANCE + axis]
        lower, upper, neighbour = bands[1 + 2 * axis][s:], bands[2 + 2 * axis], capacity[s:]
        for p in range(len(lower)):
            lower[p] = upper[p] = -G[p] if capacity[p] + neighbour[p] < np.inf else 0.0


@leaf
def _increment(system: System, T: Array, factors: Array, out: Array) -> None:
    """Solve (C/dt + K) ΔT = heat flow."""
    heat_flow(system, T, out)
    capacity = system.fields[CAPACITY]
    for p in range(len(T)):
        out[p] = out[p] if capacity[p] < np.inf else 0.0
    substitute(factors, out)


@kernel
def backward_euler(
    system: System, dt: float, constant_matrix: bool, T: Array, first: int, last: int
) -> None:
    bands, change = np.zeros((3, len(T))), np.empty_like(T)
    for n in range(first, last):
        if not update(system, just_before((n + 1) * dt), T):
            return
        if n == first or not constant_matrix:
            assemble(system, 1 / dt, bands)
            eliminate(bands)
        _increment(system, T, bands, change)
        for p in range(len(T)):
            T[p] += change[p]


@kernel
def picard(system: System, T: Array) -> bool:
    """Iterate to the steady state. False if it does not settle."""
    bands, change, before = np.zeros((3, len(T))), np.empty_like(T), np.zeros_like(T)
    relaxation = 1.0
    for iteration in range(MAX_PICARD):
        if update(system, 0.0, T):
            assemble(system, 0.0, bands)
            eliminate(bands)
            _increment(system, T, bands, change)
            if settled(T, change, before):
                return True
            relaxation = relax(T, change, before, relaxation)
        elif iteration == 0:
            return False
        else:  # the last move overshot into bad properties: take half of it back
            relaxation /= 2
            for p in range(len(T)):
                T[p] -= relaxation * before[p]
    return False
