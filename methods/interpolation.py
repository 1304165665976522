"""Local Lagrange interpolation along one axis."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array


def stencils(
    nodes: Array, points: Array, width: int, breaks: tuple[float, ...] = (), slope: bool = False
) -> tuple[NDArray[np.intp], Array]:
    """Node indices and weights, a row a point, for the value or the slope there.

    A stencil stays on one side of every break, since the solution has a kink there.
    """
    width = min(width, len(nodes))
    indices = np.zeros((len(points), width), dtype=np.intp)
    weights = np.zeros((len(points), width))
    slack = 1e-9 * (nodes[-1] - nodes[0])
    for low, high in pairwise([-np.inf, *breaks, np.inf]):
        here = (points > low) & (points <= high)
        usable = np.flatnonzero((nodes >= low - slack) & (nodes <= high + slack))
        count = min(width, len(usable))
        if count < 2:  # a layer thinner than the grid: a straight line across it
            usable, count = np.arange(len(nodes)), min(2, width)
        first = np.searchsorted(nodes[usable], points[here]) - count // 2
        chosen = usable[np.clip(first, 0, len(usable) - count)[:, None] + np.arange(count)]
        indices[here, :count] = chosen
        weights[here, :count] = _lagrange(nodes[chosen], points[here], slope)
    return indices, weights


def element_stencils(
    nodes: Array, points: Array, degree: int, slope: bool = False
) -> tuple[NDArray[np.intp], Array]:
    """The same, from the element that each point lies in."""
    element = np.searchsorted(nodes[degree:-1:degree], points)
    indices = degree * element[:, None] + np.arange(degree + 1)
    return indices, _lagrange(nodes[indices], points, slope)


def _lagrange(nodes: Array, points: Array, slope: bool) -> Array:
    """Basis polynomials ℓⱼ = Π (x − xₘ)/(xⱼ − xₘ), or their derivatives by the product rule."""
    value, derivative = np.ones(nodes.shape), np.zeros(nodes.shape)
    for m in range(nodes.shape[1]):
        gap = nodes - nodes[:, [m]]
        gap[:, m] = np.inf
        factor = (points - nodes[:, m])[:, None] / gap
        factor[:, m] = 1
        derivative = derivative * factor + value / gap
        value = value * factor
    return derivative if slope else value
