"""Stopping and damping of nonlinear iterations, free of the user's units."""

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import leaf

MAX_PICARD = 400
UNDERFLOW = 1e-140  # nothing in any units, as on a pulse's far tail; its square still exists


@leaf
def largest(values: Array) -> float:
    """The maximum norm; NaN if any value is."""
    result = 0.0
    for p in range(len(values)):
        size = abs(values[p])
        result = size if size > result or size != size else result
    return result


@leaf
def tolerance(T: Array) -> float:
    """A change too small to matter: relative to the spread, but above round-off."""
    low, high = T[0], T[0]
    for p in range(len(T)):
        low, high = min(low, T[p]), max(high, T[p])
    return float(1e-11 * (high - low) + 1e-14 * max(abs(low), abs(high)) + UNDERFLOW)


@leaf
def settled(T: Array, change: Array, before: Array) -> bool:
    """Whether the change is negligible, or is small and has stalled at the solver's round-off."""
    size, small = largest(change), tolerance(T)
    return size <= small or 0 < largest(before) <= size <= 1e4 * small


@leaf
def relax(T: Array, change: Array, before: Array, relaxation: float, kelvin: bool) -> float:
    """Move T by Aitken's share of a fixed-point change, and remember the change in `before`.

    Undamped, the iteration diverges where radiation carries most of the heat. There, in
    `kelvin`, it also overshoots wildly from afar, so no temperature may more than double or halve.
    """
    along, squared = 0.0, 0.0
    for p in range(len(T)):
        along += before[p] * (change[p] - before[p])
        squared += (change[p] - before[p]) ** 2
    if along < 0:
        relaxation = min(-relaxation * along / squared, 2.0)
    for p in range(len(T) if kelvin else 0):
        room = T[p] + 1 if change[p] > 0 else T[p] / 2 + 1
        if 0 < room < relaxation * abs(change[p]):
            relaxation = room / abs(change[p])
    for p in range(len(T)):
        T[p] += relaxation * change[p]
        before[p] = change[p]
    return relaxation
