"""Gauss rules on panels."""

from functools import cache

import numpy as np

_legendre = cache(np.polynomial.legendre.leggauss)


def gauss(low, high, order):
    """Nodes and weights from each `low` to its `high`, along a new last axis."""
    nodes, weights = _legendre(order)
    low, half = np.asarray(low)[..., None], np.asarray(high - low)[..., None] / 2
    return low + half * (nodes + 1), half * weights


def delays(time, knots, order, panels=1):
    """Nodes and weights for an integral over the delay before `time`.

    The rule is in the root of the delay and graded towards zero, where a heat kernel is
    singular. It has at least `panels` even panels, and is cut at the instants `knots`.
    """
    shares = np.concatenate([0.5 ** np.arange(25), np.linspace(0, 1, panels + 1)])
    cuts = [np.sqrt(time - knot) for knot in knots if 0 < knot < time]
    edges = np.unique(np.concatenate([np.sqrt(time) * shares, cuts]))
    roots, weights = gauss(edges[:-1], edges[1:], order)
    return (roots**2).ravel(), (2 * roots * weights).ravel()
