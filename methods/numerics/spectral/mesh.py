"""Gauss–Lobatto elements along one axis, and quadrature on their nodes."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from heatbench.cases.expressions.landmarks import SAME
from heatbench.cases.expressions.tree import Array
from heatbench.cases.geometry import Extent, outer
from heatbench.cases.model import Case

_NUDGE = 5 * SAME  # of the length: enough to be sure of the side of a break
# Of the area at the first element's far end. A node at r = 0 would have no volume at all.
_AT_CENTRE = 1e-9


class Element(NamedTuple):
    """On −1 to 1."""

    nodes: Array
    weights: Array
    derivative: Array  # from values at the nodes to slopes there
    to_legendre: Array  # and to the coefficients of their Legendre series


@cache
def element(degree: int) -> Element:
    P = legendre.Legendre.basis(degree)
    inner = P.deriv().roots().real
    inner -= P.deriv()(inner) / P.deriv(2)(inner)
    x = np.concatenate([[-1.0], (inner - inner[::-1]) / 2, [1.0]])
    D = np.divide.outer(P(x), P(x)) / (np.subtract.outer(x, x) + np.eye(degree + 1))
    D -= np.diag(D.sum(axis=1))
    weights = 2 / (degree * (degree + 1) * P(x) ** 2)
    return Element(x, weights, D, np.linalg.inv(legendre.legvander(x, degree)))


class Rule(NamedTuple):
    """Quadrature along a stretch. A node on a break counts twice, once from either side."""

    nodes: slice | NDArray[np.intp]
    points: Array
    weights: Array
    of_elements: NDArray[np.intp] | None = None  # the point of each node of each element

    def summed(self, values: Array, axis: int) -> Array:
        """From points to nodes."""
        if isinstance(self.nodes, slice):
            return values
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.nodes, prepend=-1)), axis)


class Axis:
    """`breaks` are those of the edges at which data may jump, with the two ends."""

    def __init__(self, case: Case, number: int, edges: Array, breaks: Array, degree: int) -> None:
        self.case, self.number = case, number
        self.edges, self.breaks, self.degree = edges, breaks, degree
        self.element, self.widths = element(degree), edges[1:] - edges[:-1]
        self.periodic = case.axes[number] in case.periodic
        halves = self.widths[:, None] / 2
        self._points = edges[:-1, None] + halves * (1 + self.element.nodes)
        weights = self.element.weights
        if radial := case.is_round and number == 0:
            areas = case.area(0, self._points)
            areas[0, 0] = max(areas[0, 0], _AT_CENTRE * areas[0, -1])
            weights = weights * areas
        self._weights = halves * weights
        self.nodes = np.concatenate([self._points[:, :-1].ravel(), edges[-1:]])
        self.stiffness = weights / halves  # G of a unit conductivity, by element
        if radial and degree == 1:  # two points miss a sphere's volume, and so its heat
            middles = edges[:-1, None] + halves
            cuts = np.append(np.hstack([edges[:-1, None], middles]), edges[-1])
            self._weights = case.volumes(0, cuts).reshape(-1, 2)
            self.stiffness = self.element.weights * case.area(0, middles) / halves

    @property
    def _contacts(self) -> list[float]:
        return [] if self.number else [contact.after for contact in self.case.contacts]

    def opened(self) -> "Axis":
        """With an element across each contact, whose inner nodes no solution shows."""
        if not (cuts := self._contacts):
            return self
        edges, breaks = np.union1d(self.edges, cuts), np.union1d(self.breaks, cuts)
        return Axis(self.case, self.number, edges, breaks, self.degree)

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        """The first of each element's nodes, among those that a solution shows."""
        passed = np.searchsorted(self._contacts, self.edges[1:])
        return self.degree * np.arange(len(self.widths)) + passed

    @cached_property
    def whole(self) -> Rule:
        return self._between(0, len(self.widths))

    @cached_property
    def volumes(self) -> Array:
        return self.whole.summed(self.whole.weights, 0)

    def rule(self, start: float, stop: float) -> Rule:
        """Between two breaks, or at one."""
        if (start, stop) == (self.edges[0], self.edges[-1]):
            return self.whole
        slack = SAME * self.edges[-1]
        first, last = self.edges.searchsorted((start - slack, stop - slack)).tolist()
        if first == last:
            node = first * self.degree
            place = np.array([start])
            return Rule(slice(node, node + 1), place, self.case.area(self.number, place))
        return self._between(first, last)

    def _between(self, first: int, last: int) -> Rule:
        degree, edges, nudge = self.degree, self.edges[first : last + 1], _NUDGE * self.edges[-1]
        sharp = self.breaks[self.breaks.searchsorted(edges)] == edges
        index = np.arange(-1, degree * (last - first) - 1, degree) + sharp[:-1].cumsum()
        index = index[:, None] + np.arange(degree + 1)
        points = np.empty(index[-1, -1] + 1)
        points[index] = self._points[first:last]
        points[index[:, 0]] += nudge * sharp[:-1]
        points[index[:, -1]] -= nudge * sharp[1:]
        weights = np.bincount(index.ravel(), self._weights[first:last].ravel()).astype(float)
        nodes: slice | NDArray[np.intp] = slice(degree * first, degree * last + 1)
        if len(points) > degree * (last - first) + 1:
            nodes = np.empty(len(points), dtype=np.intp)
            nodes[index] = degree * np.arange(first, last)[:, None] + np.arange(degree + 1)
        return Rule(nodes, points, weights, index.ravel())


class Region:
    """A box of the body, or of one of its faces, as quadrature points."""

    def __init__(self, axes: Sequence[Axis], extent: Extent) -> None:
        self.rules = [axis.rule(*ends) for axis, ends in zip(axes, extent, strict=True)]
        self.shape = [len(rule.points) for rule in self.rules]
        self.points = axes[0].case.mesh([rule.points for rule in self.rules])
        self.box: Any = tuple(rule.nodes for rule in self.rules)
        if not all(isinstance(part, slice) for part in self.box):
            spans = zip(axes, self.box, strict=True)
            self.box = np.ix_(*(np.arange(len(axis.nodes))[part] for axis, part in spans))

    @cached_property
    def weights(self) -> Array:
        return outer([rule.weights for rule in self.rules])

    def summed(self, values: Array, but: int | None = None) -> Array:
        for axis, rule in enumerate(self.rules):
            values = values if axis == but else rule.summed(values, axis)
        return values

    def cut(self, extent: Extent) -> tuple[slice, ...]:
        """The points in a box whose faces are breaks. None lies on one."""
        spans = zip(self.rules, extent, strict=True)
        return tuple(slice(*rule.points.searchsorted(ends)) for rule, ends in spans)

    def inside(self, extent: Extent) -> NDArray[np.bool_]:
        spans = zip(self.rules, extent, strict=True)
        tests = [(a <= rule.points) & (rule.points <= b) for rule, (a, b) in spans]
        return outer([test.astype(float) for test in tests]) > 0


def legendre_series(axis: Axis, values: Array, last: int) -> Array:
    """The last coefficients of values along their last axis, as (..., element, coefficient)."""
    windows = values[..., axis.starts[:, None] + np.arange(axis.degree + 1)]
    return np.asarray(windows @ axis.element.to_legendre[-last:].T)
