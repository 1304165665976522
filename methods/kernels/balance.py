"""The heat balance of each node: C dT/dt = Σ G (T_neighbour − T) + load − loss·T."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import leaf
from heatbench.methods.kernels.machine import Program, execute

# Rows of `fields`. Row CONDUCTANCE + axis links node p to node p + strides[axis].
CAPACITY, LOAD, LOSS, CONDUCTANCE = range(4)


class System(NamedTuple):
    """A discretised case, with nodes flattened. A node that is no unknown has infinite capacity."""

    fields: Array
    flat: Array  # the same memory, as the programs address it
    strides: NDArray[np.int64]
    holding: Program  # writes the fixed temperatures
    coefficients: Program  # rewrites the entries of `fields` that vary
    twins: NDArray[np.int64]  # a row for each two nodes that are one, around a periodic axis


@leaf
def join(twins: NDArray[np.int64], values: Array) -> None:
    """Twins share their sum. The rows go axis by axis, so a corner's four share theirs."""
    for n in range(len(twins)):
        p, q = twins[n, 0], twins[n, 1]
        values[p] = values[q] = (values[p] + values[q]) / 2


@leaf
def close_ring(seam: NDArray[Any], x: NDArray[Any]) -> None:
    """A ring is a rod whose ends pass each other just the heat that keeps them equal.

    x is the rod's solution, and `seam` its response to a unit of that heat.
    """
    if seam[0] == seam[-1]:  # both ends are held
        return
    passed = (x[-1] - x[0]) / (seam[0] - seam[-1])
    for p in range(len(x)):
        x[p] += passed * seam[p]
    x[-1] = x[0]


@leaf
def unit_across_seam(x: NDArray[Any]) -> None:
    for p in range(len(x)):
        x[p] = (p == 0) - (p == len(x) - 1)


@leaf
def update(system: System, t: float, T: Array) -> bool:
    """Put the fixed temperatures into T, then evaluate the coefficients. False if one is bad."""
    good = execute(system.holding, t, T, T)
    join(system.twins, T)
    good = good and execute(system.coefficients, t, T, system.flat)
    join(system.twins, system.flat)  # its first row, the capacities
    return good


@leaf
def conduct(system: System, T: Array, out: Array) -> None:
    """out += Σ G (T_neighbour − T). G is zero past the end of a grid line."""
    for axis in range(len(system.strides)):
        s, G = system.strides[axis], system.fields[CONDUCTANCE + axis]
        n = len(T)
        for p in range(s):
            out[p] += G[p] * (T[p + s] - T[p])
            out[n - s + p] += G[n - 2 * s + p] * (T[n - 2 * s + p] - T[n - s + p])
        # Shifted views keep every index a plain counter, so that the loop vectorises.
        here, above, middle, G_above = T[s:], T[2 * s :], out[s:], G[s:]
        for p in range(n - 2 * s):
            middle[p] += G[p] * (T[p] - here[p]) + G_above[p] * (above[p] - here[p])


@leaf
def heat_flow(system: System, T: Array, out: Array) -> None:
    """The net heat flow into each node."""
    load, loss = system.fields[LOAD], system.fields[LOSS]
    for p in range(len(T)):
        out[p] = load[p] - loss[p] * T[p]
    conduct(system, T, out)


@leaf
def rate(system: System, t: float, T: Array, out: Array) -> bool:
    """dT/dt of the method of lines."""
    if not update(system, t, T):
        return False
    heat_flow(system, T, out)
    join(system.twins, out)
    capacity = system.fields[CAPACITY]
    for p in range(len(T)):
        out[p] /= capacity[p]
    return True


@leaf
def total_conductance(system: System, out: Array) -> None:
    """Σ G + loss: how strongly each node is tied to its surroundings."""
    loss = system.fields[LOSS]
    for p in range(len(out)):
        out[p] = loss[p]
    for axis in range(len(system.strides)):
        G, above = system.fields[CONDUCTANCE + axis], out[system.strides[axis] :]
        for p in range(len(out)):
            out[p] += G[p]
        for p in range(len(above)):
            above[p] += G[p]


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
