"""Gauss–Lobatto elements along one axis, and quadrature on their nodes."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.positions import SAME
from heatbench.cases.expressions.tree import Array
from heatbench.cases.geometry import Extent, outer
from heatbench.cases.model import Case
from heatbench.methods.kernels.spectral.mesh import gathered, in_elements

_NUDGE = 5 * SAME  # of the length: enough to be sure of the side of a break
# Of the area at the first element's far end. A node at r = 0 would have no volume at all.
_AT_CENTRE = 1e-9
_ONE = np.ones(1)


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
    elements: slice = slice(0)  # those of the axis that it covers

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
        self.element, self.periodic = element(degree), case.axes[number] in case.periodic
        unit = self.element
        self._points, self.element_weights, self.stiffness, self.nodes = in_elements(
            edges, unit.nodes, unit.weights
        )  # the stiffness is G of a unit conductivity, by element
        self.is_radial = case.is_round and number == 0
        if self.is_radial:
            self._make_round()
        self._sharp = breaks[breaks.searchsorted(edges)] == edges
        self.whole = self._between(0, len(edges) - 1)

    def _make_round(self) -> None:
        case, edges, halves = self.case, self.edges, self.widths[:, None] / 2
        if self.degree == 1:  # two points miss a sphere's volume, and so its heat
            middles = edges[:-1, None] + halves
            cuts = np.append(np.hstack([edges[:-1, None], middles]), edges[-1])
            self.element_weights = case.volumes(0, cuts).reshape(-1, 2)
            self.stiffness *= case.area(0, middles)
        else:
            areas = case.area(0, self._points)
            areas[0, 0] = max(areas[0, 0], _AT_CENTRE * areas[0, -1])
            self.element_weights *= areas
            self.stiffness *= areas

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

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
    def volumes(self) -> Array:
        return self.whole.summed(self.whole.weights, 0)

    def rule(self, start: float, stop: float) -> Rule:
        """Between two breaks, or at one."""
        if (start, stop) == self.case.extent[self.number]:
            return self.whole
        slack = SAME * self.case.size[self.number]
        first, last = bisect_left(self.edges, start - slack), bisect_left(self.edges, stop - slack)
        if first == last:
            node, place = first * self.degree, np.array([start])
            area = self.case.area(0, place) if self.is_radial else _ONE
            return Rule(slice(node, node + 1), place, area)
        return self._between(first, last)

    def _between(self, first: int, last: int) -> Rule:
        degree, nudge = self.degree, _NUDGE * self.case.size[self.number]
        points, weights, index = gathered(
            self._points[first:last], self.element_weights[first:last], self._sharp[first:], nudge
        )
        nodes: slice | NDArray[np.intp] = slice(degree * first, degree * last + 1)
        if len(points) > degree * (last - first) + 1:
            nodes = np.empty(len(points), dtype=np.intp)
            nodes[index] = np.add.outer(degree * np.arange(first, last), range(degree + 1)).ravel()
        return Rule(nodes, points, weights, index, slice(first, last))


class Region(Mapping[str, Array]):
    """A box of the body, or of one of its faces: its quadrature points, by the axes' names."""

    def __init__(self, axes: Sequence[Axis], extent: Extent) -> None:
        self.case, self.axes, self.extent = axes[0].case, axes, extent
        self.rules = [axis.rule(*ends) for axis, ends in zip(axes, extent, strict=True)]
        self.box: Any = tuple([rule.nodes for rule in self.rules])
        if np.ndarray in map(type, self.box):
            spans = zip(axes, self.box, strict=True)
            self.box = np.ix_(*(np.arange(len(axis.nodes))[part] for axis, part in spans))

    def __getitem__(self, name: str) -> Array:
        n = self.case.axes.index(name)
        return self.rules[n].points.reshape(-1, *[1] * (len(self.rules) - n - 1))

    def __iter__(self) -> Iterator[str]:
        return iter(self.case.axes)

    def __len__(self) -> int:
        return len(self.rules)

    @property
    def shape(self) -> list[int]:
        return [len(rule.points) for rule in self.rules]

    @cached_property
    def weights(self) -> Array:
        return outer([rule.weights for rule in self.rules])

    def on_face(self, value: Expression) -> Expression:
        """The value with the coordinate filled in along which the region has no thickness."""
        return value.substitute(
            **{n: a for n, (a, b) in zip(self, self.extent, strict=True) if a == b}
        )

    def summed(self, values: Array, but: int | None = None) -> Array:
        for axis, rule in enumerate(self.rules):
            values = values if axis == but else rule.summed(values, axis)
        return values

    def cut(self, extent: Extent) -> tuple[slice, ...]:
        """The points in a box whose faces are breaks. None lies on one."""
        if extent == self.case.extent:
            return (slice(None),) * len(extent)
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


def along_axes(matrices: Sequence[Array], values: Array) -> Array:
    """One matrix applied along each of the last axes; first those that shrink the array most."""
    growth = [len(matrix) / matrix.shape[1] for matrix in matrices]
    shape, first = list(values.shape), values.ndim - len(matrices)
    for n in sorted(range(len(matrices)), key=growth.__getitem__):
        if (axis := first + n) == len(shape) - 1:
            values = values.reshape(-1, shape[axis]) @ matrices[n].T
        else:
            values = matrices[n] @ values.reshape(math.prod(shape[:axis]), shape[axis], -1)
        shape[axis] = len(matrices[n])
    return values.reshape(shape)
