"""How a case's data vary in space or in time: where they switch, and panels that follow them.

It is found from the expressions themselves, and so holds whatever grid or step is taken.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple, TypeAlias

import numpy as np

from heatbench.cases.expressions.expression import ZERO, Expression
from heatbench.cases.expressions.landmarks import Lines, apart_from, distinct, landmarks
from heatbench.cases.expressions.panels import Rows, fit_panels
from heatbench.cases.expressions.tree import Array, Node, walk
from heatbench.cases.material import Material
from heatbench.cases.model import Case, Condition
from heatbench.cases.sampling import data_range, extent

Ranges: TypeAlias = Mapping[str, tuple[float, float]]

SEEING = 1e-3  # the tolerance at which panels see all that the data do
LAW_ACCURACY = 1e-11  # relative, of a property's value
_SCATTERED, _AIMED = 7, 24  # lines: spread over the other variables, and through their features
_SWEPT = (8, 512)  # the fewest and the most panels over which a feature moves


class Variation(NamedTuple):
    breaks: Array  # jumps and kinks inside the range
    edges: Array  # of panels, from one end to the other, with the breaks among them
    unaligned: bool  # a switch is curved or moves, so that no edge can follow it


class Panels(NamedTuple):
    """Those of a range of T on which a property is positive, and its first bad value each way."""

    edges: Array
    beyond: tuple[float | None, float | None]


@lru_cache(maxsize=256)
def variation(case: Case, name: str, tolerance: float) -> Variation:
    """Of all the data. On a panel, a polynomial of degree 7 follows each to the tolerance."""
    ends = np.array(ranges_of(case, ZERO)[name])
    found = [
        _variation_of(value, name, _needed(ranges_of(case, value, part), value), tolerance)
        for value, part in _data(case)
        if name in value.variables
    ]
    scale = ends[1] * (name != "t")  # times keep their own digits
    breaks = distinct(np.concatenate([ends[:0], *(each.breaks for each in found)]), scale)
    fixed = np.union1d(ends, breaks := apart_from(breaks, ends, scale))
    others = distinct(np.concatenate([ends, *(each.edges for each in found)]), scale)
    edges = np.union1d(fixed, apart_from(others, fixed, scale))
    return Variation(breaks, edges, any(each.unaligned for each in found))


def _needed(ranges: Ranges, value: Expression) -> tuple[tuple[str, tuple[float, float]], ...]:
    return tuple(item for item in ranges.items() if item[0] in value.variables)


@lru_cache(maxsize=1024)
def _variation_of(
    value: Expression, name: str, spans: Iterable[tuple[str, tuple[float, float]]], tolerance: float
) -> Variation:
    """The tolerance is relative to the value's mean distance from its usual level."""
    ranges = dict(spans)
    span, lines = ranges[name], lines_through(value, name, ranges)
    marks = landmarks(value, name, span, lines)
    unaligned = any(sweep.switches for sweep in marks.sweeps)
    # A factor in this variable alone is fitted apart, since the other factors may be zero.
    parts = dict.fromkeys([*_alone(value.tree, name), *[value.tree] * (not unaligned)])
    edges = np.union1d(span, marks.breaks)
    for part in parts:
        function = along(Expression(part), name, lines)
        scale = _mean_deviation(seen := function(marks.witnesses), marks.witnesses)

        def allowed(values: Array, widths: Array, scale: float = scale) -> Array:
            # A sliver at a singular point holds too little to matter.
            sliver = tolerance * np.ptp(span) / widths
            own = np.ptp(values, axis=-1) / 9
            return np.asarray(tolerance * np.maximum(scale * np.maximum(1, sliver), own))

        edges = fit_panels(function, edges, marks.witnesses, seen, allowed)
    for places, switches in marks.sweeps:
        width = np.median(np.diff(edges)[np.searchsorted(edges, places) - 1])
        width = np.ptp(span) / _SWEPT[0] if switches else width
        # The lines saw it at a few places. It passes all between them; and in time, it goes on.
        for first, last in [(places[0], places[-1])] + [span] * (name == "t"):
            if (count := math.ceil((last - first) / width)) > 2:
                edges = _no_wider(edges, first, last, min(count, _SWEPT[1]), marks.breaks)
    return Variation(marks.breaks, edges, unaligned)


@lru_cache(maxsize=256)
def law_panels(case: Case, part: Material, value: Expression, span: tuple[float, float]) -> Panels:
    """Those of a property along T."""
    lines = lines_through(value, "T", {**ranges_of(case, value, part), "T": span})
    marks, function = landmarks(value, "T", span, lines), along(value, "T", lines)
    corner = {name: ends[0] for name, ends in zip(case.axes, extent(case, part), strict=True)}
    start = float(np.clip(case.initial(**corner), *span))
    points = np.union1d(marks.witnesses, [start, *data_range(case)])
    least = (seen := function(points)).min(axis=0)
    bad, here = np.flatnonzero(least <= 0), np.searchsorted(points, start)
    first, last = bad[bad < here].max(initial=-1), bad[bad > here].min(initial=len(points))
    points, seen = points[first + 1 : last], seen[:, first + 1 : last]
    edges = np.union1d(points[[0, -1]], np.clip(marks.breaks, points[0], points[-1]))
    edges = fit_panels(
        function, edges, points, seen, lambda values, _: LAW_ACCURACY * values.min(axis=-1)
    )
    low, high = (float(least[n]) if 0 <= n < len(least) else None for n in (first, last))
    return Panels(edges, (low, high))


def _no_wider(edges: Array, first: float, last: float, count: int, breaks: Array) -> Array:
    """Equal panels between two places, but for the breaks, and for any that are far narrower."""
    narrow = np.diff(edges) < (last - first) / count / 4
    kept = (edges < first) | (edges > last) | np.append(narrow, True) | np.append(True, narrow)
    return distinct(np.concatenate([edges[kept], np.linspace(first, last, count + 1), breaks]), 0.0)


def ranges_of(case: Case, value: Expression, part: Condition | Material | None = None) -> Ranges:
    ranges = dict(zip(case.axes, extent(case, part), strict=False)) | {
        "t": (0.0, case.end_time or 0.0)
    }
    return ranges | ({"T": data_range(case)} if "T" in value.variables else {})


def lines_through(value: Expression, name: str, ranges: Ranges) -> Lines:
    """Values of the other variables, such that some line meets each of their own features."""
    others = sorted(value.variables - {name})
    shares = np.outer(np.sqrt([2, 3, 5, 7][: len(others)]), np.arange(_SCATTERED)) % 1
    shares[:, -1] = 1
    scattered = {n: np.interp(share, (0, 1), ranges[n]) for n, share in zip(others, shares)}  # noqa: B905
    aims = []
    for other in others:
        low, high = ranges[other]
        places = np.array([(low + high) / 2])
        if high > low:
            fixed = {name: np.array(ranges[name])[:1]} | {n: v[:1] for n, v in scattered.items()}
            marks = landmarks(value, other, (low, high), fixed)
            pieces = np.union1d([low, high], marks.breaks)
            places = np.concatenate([marks.centres, (pieces[1:] + pieces[:-1]) / 2, [low, high]])
        aims.append(places[:: math.ceil(len(places) / _AIMED)])
    stride = math.ceil(math.prod(map(len, aims)) / (4 * _AIMED))
    aimed = np.array(list(islice(product(*aims), 0, None, stride))).T
    return {n: np.append(scattered[n], more) for n, more in zip(others, aimed, strict=True)}


def along(value: Expression, name: str, lines: Lines) -> Rows:
    """The value as a function of one variable, a row a line; zero where it is not defined."""
    others = {other: lines[other][:, None] for other in value.variables - {name}}

    def rows(points: Array) -> Array:
        values = value(**others, **{name: points[None]})
        values[~np.isfinite(values)] = 0
        return values

    return rows


def _data(case: Case) -> Iterator[tuple[Expression, Condition | Material | None]]:
    yield case.source, None
    yield from ((k, material) for material in case.materials for k in material.conductivities)
    if not case.steady:
        yield case.initial, None
        yield from ((material.capacity, material) for material in case.materials)
    for part in case.conditions().values():
        box = dict(zip(case.axes, extent(case, part), strict=False))
        flat = {name: start for name, (start, stop) in box.items() if start == stop}
        yield from ((value.substitute(**flat), part) for value in part.data().values())


def _alone(tree: Node, name: str) -> list[Node]:
    """The largest parts that depend on this variable and no other."""
    mixed = (node for node in walk(tree) if name in node.variables and len(node.variables) > 1)
    parts = (tree, *(argument for node in mixed for argument in node.args))
    return [part for part in parts if part.variables == {name}]


def _mean_deviation(rows: Array, points: Array) -> float:
    even = rows[:, np.searchsorted(points, np.linspace(points[0], points[-1], 33))]
    deviations = np.abs(rows - np.median(even, axis=1, keepdims=True))
    return float(np.max(np.trapezoid(deviations, points)) / np.ptp(points))
