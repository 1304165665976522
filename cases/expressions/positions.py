"""Lists of positions along one variable, in which those that differ only by round-off are one."""

import numpy as np

from heatbench.cases.expressions.tree import Array

SAME = 2e-14  # relative; positions that differ by less are one
MOST = 200_000  # switches or panels along one variable


def distinct(positions: Array, scale: Array | float) -> Array:
    """Sorted, without those that repeat the one before."""
    ordered = np.sort(positions)
    return ordered[np.diff(ordered, prepend=-np.inf) > SAME * np.maximum(abs(ordered), scale)]


def apart_from(positions: Array, others: Array, scale: float) -> Array:
    """Those positions that are none of the sorted others."""
    reach = SAME * np.maximum(np.abs(positions), scale)
    near = np.searchsorted(others, positions + reach, "right")
    return np.compress(near == np.searchsorted(others, positions - reach), positions)


def with_midpoints(edges: Array, parts: int = 2) -> Array:
    """The edges, with each interval between them cut into equal parts."""
    inner = edges[:-1, None] + np.outer(np.diff(edges), np.arange(parts) / parts)
    return np.append(inner.ravel(), edges[-1:])
