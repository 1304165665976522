"""Where an expression switches, and where it may hide a narrow feature.

Sampling can miss a pulse, however fine it is. But a pulse is made by a steep function of something
plain, as exp(−((t − a)/w)²) is of t − a, and the zeros of what is plain are easy to find.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import COMPARISONS, Array, Node, apply, walk

Lines: TypeAlias = Mapping[str, Array]  # values of the other variables, an entry a line
Level: TypeAlias = tuple[Node, Callable[[Array], Array]]  # a quantity, and the band that it is in

SAME = 2e-14  # relative; positions that differ by less are one
MOST = 200_000  # switches or panels along one variable
_SAMPLES = 1024
_SECTIONS = np.linspace(0, 1, 17)
_STEEP = 30  # of an argument; a gentler exp or tanh shows in the even samples
_SATURATING = {"exp", "tanh", "erf", "erfc", "atan", "cosh", "sinh"}
_CLUSTER = np.outer([-1, 1], 4.0 ** -np.arange(5, 22)).ravel()  # around a centre, as shares


class Sweep(NamedTuple):
    """A switch or a narrow feature whose place depends on another variable."""

    places: Array  # on the lines
    switches: bool


class Landmarks(NamedTuple):
    breaks: Array  # jumps and kinks
    centres: Array  # of what may be narrow features
    sweeps: list[Sweep]
    witnesses: Array  # points of which some lie on every feature


def landmarks(value: Expression, name: str, span: tuple[float, float], lines: Lines) -> Landmarks:
    """Along one variable. Inner switches are found first, so that outer ones see their pieces."""
    search = _Search(name, span, lines)
    nodes = walk(value.tree)
    for node in nodes:
        if node.op in ("sin", "cos"):
            search.follow_waves(node.args[0])
    for node in nodes:
        if (level := _switch(node)) and search.involves(level[0]):
            for part in walk(level[0]):  # sin(ωt) > 0.999 holds only near a crest
                search.include(search.crossings(crest)[0] if (crest := _crest(part)) else ())
            search.add(level, switches=True)
        elif (inner := search.sharpened(node)) is not None:
            for level in _centres(inner):
                search.add(level, switches=False)
            search.cluster(np.concatenate([span, search.breaks]))
    return Landmarks(search.breaks, search.centres, search.sweeps, search.points)


def distinct(positions: Array, scale: Array | float) -> Array:
    """Sorted, without those that repeat the one before."""
    ordered = np.sort(positions)
    return ordered[np.diff(ordered, prepend=-np.inf) > SAME * np.maximum(abs(ordered), scale)]


def apart_from(positions: Array, others: Array, scale: float) -> Array:
    """Those positions that are none of the sorted others."""
    reach = SAME * np.maximum(np.abs(positions), scale)
    near = np.searchsorted(others, positions + reach, "right")
    return np.compress(near == np.searchsorted(others, positions - reach), positions)


def _sign(values: Array) -> Array:
    return (values > 0).astype(float)


def _switch(node: Node) -> Level | None:
    if node.op in (*COMPARISONS, "min", "max"):
        return apply("-", *node.args), _sign
    if node.op in ("abs", "sign"):
        return node.args[0], _sign
    if node.op in ("floor", "ceil", "mod"):
        return apply("/", *node.args) if node.op == "mod" else node.args[0], np.floor
    if node.op == "table":
        rows = np.array(node.value[0])
        return node.args[0], lambda values: np.searchsorted(rows, values, "right").astype(float)
    return None


def _crest(node: Node) -> Level | None:
    is_wave = node.op in ("sin", "cos")
    return (node.args[0], lambda phase: np.floor(2 * phase / np.pi)) if is_wave else None


def _centres(inner: Node) -> Iterator[Level]:
    for part in walk(inner):
        if crest := _crest(part):
            yield crest
        elif part.op in ("+", "-", "variable", "log") or part is inner:
            yield part, _sign


class _Search:
    def __init__(self, name: str, span: tuple[float, float], lines: Lines) -> None:
        self.name, self.span, self.lines = name, span, lines
        self.points = np.linspace(*span, _SAMPLES + 1)
        self.breaks, self.centres = np.empty(0), np.empty(0)
        self.sweeps: list[Sweep] = []

    def involves(self, node: Node) -> bool:
        return self.name in node.variables

    def sample(self, node: Node) -> Array:
        """A row for each line, or one row if the node needs none."""
        value = Expression(node)
        others = {name: self.lines[name][:, None] for name in value.variables - {self.name}}
        return np.nan_to_num(value(**others, **{self.name: self.points[None]}))

    def include(self, points: Array | tuple[()]) -> None:
        if len(points):
            self.points = np.union1d(self.points, np.clip(points, *self.span))

    def cluster(self, centres: Array) -> None:
        self.include(np.add.outer(centres, [0, *(_CLUSTER * np.ptp(self.span))]).ravel())

    def follow_waves(self, phase: Node) -> None:
        if self.involves(phase):
            radians = min(np.abs(np.diff(self.sample(phase))).sum(axis=1).max(), MOST)
            if 2 * radians > len(self.points):
                self.include(np.linspace(*self.span, int(2 * radians)))

    def sharpened(self, node: Node) -> Node | None:
        """The argument of a function that can turn it into something narrow."""
        if node.op in _SATURATING and self.involves(inner := node.args[0]):
            return inner if np.abs(self.sample(inner)).max() > _STEEP else None
        if node.op not in ("/", "^") or not self.involves(inner := node.args[node.op == "/"]):
            return None
        power = -1 if node.op == "/" else node.args[1].value
        if not isinstance(power, int | float) or 0 < power <= 8:
            return None
        sizes = np.abs(self.sample(inner))
        return inner if abs(power) > 8 or _STEEP * sizes.min() < sizes.max() else None

    def add(self, level: Level, switches: bool) -> None:
        if not self.involves(level[0]):
            return
        places, on_lines = self.crossings(level)
        if on_lines:
            places = distinct(apart_from(places, self.breaks, 0.0), 0.0)
            self.sweeps += [Sweep(places, switches)] * (len(places) > 0)
        elif switches:
            self.breaks = distinct(np.concatenate([self.breaks, places]), 0.0)
        else:
            self.centres = np.union1d(self.centres, places)
        if switches:
            self.include(np.outer(places, [1 - 4 * SAME, 1 + 4 * SAME]).ravel())
        else:
            self.cluster(places)

    def crossings(self, level: Level) -> tuple[Array, bool]:
        """Where the quantity changes its band, to the last digit; and whether lines were needed."""
        value, band = Expression(level[0]), level[1]
        others = sorted(value.variables - {self.name})
        line, first = np.diff(band(self.sample(level[0]))).nonzero()
        low, high = self.points[first], self.points[first + 1]
        smallest = 1e-30 * np.ptp(self.span)
        while np.any(high - low > 1e-15 * np.abs(high) + smallest):
            if len(low) > MOST:
                raise InputError(
                    f"the data switch more than {MOST:,} times along {self.name}; "
                    "solve a part of the problem, or smooth them"
                )
            cuts = low[:, None] + np.outer(high - low, _SECTIONS)
            cuts[:, -1] = high
            at = {name: self.lines[name][line, None] for name in others} | {self.name: cuts}
            bracket, first = np.diff(band(np.nan_to_num(value(**at)))).nonzero()
            line, low, high = line[bracket], cuts[bracket, first], cuts[bracket, first + 1]
        inside = (high > self.span[0] + smallest) & (high < self.span[1])
        return high[inside], bool(others)
