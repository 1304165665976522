"""The heat balance of Gauss–Lobatto nodes: dH/dt = load − loss·T − Σ Dᵀ G D Φ(T).

Φ = ∫ k dT is Kirchhoff's potential. It is smoother than T where k has a kink or a jump, and it
keeps the heat that enters right while a boundary layer is still thinner than the first element.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused, inline, inner, leaf
from heatbench.methods.kernels.balance import CAPACITY, LOAD, LOSS, join
from heatbench.methods.kernels.machine import Program, execute
from heatbench.methods.kernels.spectral.laws import Laws, Stores, enthalpy, primitive

# A conductor is the nodes between two values of x, with one law.
# Columns: its first and last node, its law, and where
# its values start in `Tangent.slopes` and, for each axis, in `Body.conductances`.
FIRST, LAST, LAW, SLOPES, LINKS = range(5)

NUDGE_ON_RAMP = 1e-3  # of a ramp's width: the longest step in T by which its slope is found

Complex = NDArray[np.complex128]
REAL, COMPLEX = (1.0,), (1 + 0j, 1j)  # the units of the parts of a number


class Body(NamedTuple):
    """A discretised case, with nodes flattened."""

    shape: NDArray[np.int64]
    derivative: Array  # D, on an element from −1 to 1
    conductors: NDArray[np.int64]
    conductances: Array  # G: along its own axis, every element has its own two ends
    ties: Array  # Dᵀ G D of each element; only on a rod
    laws: Laws
    stores: Stores
    fields: Array
    flat: Array  # the same memory, as the programs address it
    free: NDArray[np.bool_]
    holding: Program
    coefficients: Program
    bounds: Array  # of the true temperature; data are not evaluated on wiggles beyond them
    scratch: Array  # three rows
    twins: NDArray[np.int64]  # they have equal capacities, and share their heat flows
    band_edges: Array  # temperatures; between two samples, no watched node may pass two of them
    watched: NDArray[np.intp]  # the free nodes whose data depend on T, if there are bands or ramps


class Tangent(NamedTuple):
    """The balance linearised: C dδ/dt = −loss·δ − Σ Dᵀ G D (slopes·δ)."""

    capacity: Array
    loss: Array
    slopes: Array


@leaf
def hold(body: Body, t: float, T: Array) -> bool:
    good = execute(body.holding, t, T, T)
    join(body.twins, T)
    return good


@leaf
def gain(body: Body, t: float, T: Array, out: Array) -> bool:
    """The heat that sources and faces give each node. False if a value is bad."""
    bounded, load, loss = body.scratch[0], body.fields[LOAD], body.fields[LOSS]
    if body.coefficients.code[0]:
        for p in range(len(T)):
            bounded[p] = min(max(T[p], body.bounds[0]), body.bounds[1])
        if not execute(body.coefficients, t, bounded, body.flat):
            return False
    for p in range(len(T)):
        out[p] = load[p] - loss[p] * T[p]
    return True


@inner
def _spread(body: Body, conductor: NDArray[np.int64], potential: Array, out: Array) -> None:
    """out −= Dᵀ G D potential along each axis. Differences keep a uniform field exactly at rest."""
    D, flow = body.derivative, body.scratch[2]
    order, size = len(D), conductor[LAST] - conductor[FIRST]
    after = size
    for axis in range(len(body.shape)):
        span = after  # of one run along the axis, with all that lies across it
        after = len(body.free) // body.shape[0] if axis == 0 else after // body.shape[axis]
        G, link = body.conductances[conductor[LINKS + axis] :], 0
        for run in range(0, size, span):
            for start in range(run, run + span - after, (order - 1) * after):
                u, change = potential[start:], out[start:]
                for q in range(order):
                    if after == 1:
                        slope = 0.0
                        for j in range(1, order):
                            slope += D[q, j] * (u[j] - u[0])
                        slope *= G[link]
                        for j in range(order):
                            change[j] -= D[q, j] * slope
                    else:
                        _spread_across(D[q], G[link:], u, after, flow, change)
                    link += after


@inner
def _spread_across(D: Array, G: Array, u: Array, after: int, flow: Array, out: Array) -> None:
    """One quadrature point of many elements that lie side by side, so that the loops vectorise."""
    for a in range(after):
        flow[a] = 0.0
    for j in range(1, len(D)):
        weight, there = D[j], u[j * after :]
        for a in range(after):
            flow[a] += weight * (there[a] - u[a])
    for a in range(after):
        flow[a] *= G[a]
    for j in range(len(D)):
        weight, there = D[j], out[j * after :]
        for a in range(after):
            there[a] -= weight * flow[a]


@leaf
def conduct(body: Body, T: Array, out: Array) -> None:
    """out += the heat that each node gains by conduction."""
    potential = body.scratch[1]
    for conductor in body.conductors:
        own, law = T[conductor[FIRST] : conductor[LAST]], conductor[LAW]
        for p in range(len(own)):
            potential[p] = primitive(body.laws, law, own[p])[0]
        _spread(body, conductor, potential, out[conductor[FIRST] :])


@leaf
def heat_flow(body: Body, t: float, T: Array, out: Array) -> bool:
    """The net flow into each node, after putting the fixed temperatures into T."""
    if not (hold(body, t, T) and gain(body, t, T, out)):
        return False
    conduct(body, T, out)
    join(body.twins, out)
    return True


@leaf
def edges_below(edges: Array, T: float) -> int:
    """The number of the sorted edges that are at most T."""
    first, above = -1, len(edges)
    while above - first > 1:
        middle = (first + above) // 2
        first, above = (middle, above) if edges[middle] <= T else (first, middle)
    return above


@leaf
def passes_over_band(body: Body, before: Array, after: Array) -> bool:
    """Whether some node has passed a whole band of T, whose heat would then go unseen."""
    edges = body.band_edges
    for p in body.watched:
        coldest, warmest = min(before[p], after[p]), max(before[p], after[p])
        above = edges_below(edges, coldest)
        if above + 1 < len(edges) and edges[above + 1] < warmest:
            return True
    return False


@leaf
def linearise(body: Body, t: float, T: Array, nudge: float, tangent: Tangent, spare: Array) -> None:
    """`nudge` is the step in T by which the data's slopes are found; 0 if they have none."""
    loss = tangent.loss
    for p in range(len(T)):
        spare[p] = T[p] + nudge
    if nudge and gain(body, t, spare, spare) and gain(body, t, T, loss):
        for p in range(len(T)):
            loss[p] = (loss[p] - spare[p]) / nudge
    else:
        gain(body, t, T, spare)
        for p in range(len(T)):
            loss[p] = body.fields[LOSS, p]
    for p in range(len(T)):
        varying = enthalpy(body.laws, body.stores, p, T[p])[1]
        tangent.capacity[p] = body.fields[CAPACITY, p] + varying
    for conductor in body.conductors:
        own, slopes = T[conductor[FIRST] : conductor[LAST]], tangent.slopes[conductor[SLOPES] :]
        for p in range(len(own)):
            slopes[p] = primitive(body.laws, conductor[LAW], own[p])[1]


@fused
def respond(
    body: Body,
    tangent: Tangent,
    shift: Any,
    units: tuple[Any, ...],
    change: NDArray[Any],
    out: NDArray[Any],
) -> None:
    """out = (shift·C + tangent)·change. `units` is REAL or COMPLEX, as the other arguments are."""
    gained, potential = body.scratch[0], body.scratch[1]
    for p in range(len(out)):
        out[p] = shift * (tangent.capacity[p] * change[p])
    for unit in units:  # conduction is real, so it takes each part alone
        for p in range(len(out)):
            gained[p] = -tangent.loss[p] * _part(change[p], unit)
        for conductor in body.conductors:
            own = change[conductor[FIRST] : conductor[LAST]]
            slopes = tangent.slopes[conductor[SLOPES] :]
            for p in range(len(own)):
                potential[p] = slopes[p] * _part(own[p], unit)
            _spread(body, conductor, potential, gained[conductor[FIRST] :])
        join(body.twins, gained)
        for p in range(len(out)):
            out[p] -= unit * gained[p]


@inline
def _part(z: complex, unit: complex) -> float:
    return z.real * unit.real + z.imag * unit.imag


@leaf
def sample_flows(body: Body, times: Array, T: Array, conducted: bool, out: Array) -> bool:
    """A row a time: the gains, and conduction too if asked."""
    for n in range(len(times)):
        if not (hold(body, times[n], T) and gain(body, times[n], T, out[n])):
            return False
        if conducted:
            conduct(body, T, out[n])
    return True
