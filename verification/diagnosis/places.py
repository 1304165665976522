"""Where an error sits, so soon after the start that it has had no time to spread."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.limits import kinds_of

_NEAR = 0.2  # of the length
_ELSEWHERE = 0.2  # of the largest error: the most that may lie outside a place


class Place(NamedTuple):
    term: str
    words: str
    near: NDArray[np.bool_]


def place_of(case: Case, axes: Sequence[Array], error: Array) -> Place | None:
    """The smallest that holds nearly all of it. None if it lies throughout the body."""
    sizes = np.abs(error).max(axis=0)
    holding = (p for p in _places(case, axes) if (sizes * ~p.near).max() < _ELSEWHERE * sizes.max())
    return next(holding, None)


def _places(case: Case, axes: Sequence[Array]) -> Iterator[Place]:
    points, shape = case.mesh(axes), tuple(map(len, axes))

    def beside(name: str, position: float, length: float) -> NDArray[np.bool_]:
        return np.broadcast_to(np.abs(points[name] - position) <= _NEAR * length, shape)

    near, kinds = {}, {}
    for name, face in case.boundary.items():
        axis, position, _ = case.locate(name)
        near[name] = beside(name[0], position, case.lengths[axis])
        kind = max(kinds_of(face))
        kinds[name] = {"temperature": "fixed", "zero": "fixed", "insulated": "flux"}.get(kind, kind)
    for first, second in combinations(near, 2):
        if first[0] != second[0]:
            words = f"the corner of {first} and {second}"
            yield Place("corner", words, near[first] & near[second])
    for x in case.interfaces:
        name = case.axes[0]
        yield Place("layers", f"the interface at {name} = {x:g}", beside(name, x, case.lengths[0]))
    if case.has_centre:
        yield Place("centre", "the centre, r = 0", beside("r", 0.0, case.size[0]))
    for name in case.periodic:
        length = case.size[case.axes.index(name)]
        ends = beside(name, 0.0, length) | beside(name, length, length)
        yield Place("periodic", f"the seam where {name} wraps around", ends)
    groups = [[name] for name in near]
    groups += [[name for name in near if kinds[name] == kind] for kind in sorted({*kinds.values()})]
    for names in groups:
        kind = kinds[names[0]]
        words = f"the {kind} face{'s' * (len(names) > 1)} {' and '.join(names)}"
        term = "fixed faces" if kind == "fixed" else kind
        yield Place(term, words, np.any([near[name] for name in names], axis=0))
    yield Place("boundary closure", "the faces", np.any([np.zeros(shape), *near.values()], axis=0))
