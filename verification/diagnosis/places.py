"""Where an error is made: told before it has had time to spread, or once it has settled."""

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
_MADE_INSIDE = 0.05  # of a steady error: the most that may have its source inside the body
_STANDS_OUT = 1.5  # times its mean on any other face


class Place(NamedTuple):
    term: str
    words: str


def place_of(case: Case, axes: Sequence[Array], error: Array) -> Place | None:
    """The smallest that holds nearly all of it. None if it lies throughout the body."""
    sizes = np.abs(error).max(axis=0)
    limit = _ELSEWHERE * sizes.max()
    return next((p for p, near in _places(case, axes) if (sizes * ~near).max() < limit), None)


def face_behind(case: Case, axes: Sequence[Array], error: Array) -> Place | None:
    """A steady error that is made at a face obeys the equation inside, and is largest there."""
    if not case.linear or len(case.materials) > 1 or case.rod.sides or not case.boundary:
        return None
    points, residual = case.mesh(axes), np.zeros_like(error)
    for n, (x, k) in enumerate(zip(axes, case.conductivities, strict=True)):
        weight = points[case.axes[0]] ** case.radial_power * k(**points)
        flow = weight * np.gradient(error, x, axis=n)
        residual += np.gradient(flow, x, axis=n) / np.where(weight > 0, weight, np.inf)
    inside = np.abs(residual[(slice(2, -2),) * case.dimension])
    # A residual r leaves an error of about r·L²/8.
    if inside.mean() * min(case.lengths) ** 2 / 8 > _MADE_INSIDE * np.abs(error).max():
        return None
    on = {name: case.locate(name) for name in case.boundary}
    means = {name: np.abs(error.take(-(out > 0), n)).mean() for name, (n, _, out) in on.items()}
    name = max(means, key=means.__getitem__)
    if any(_STANDS_OUT * mean > means[name] for other, mean in means.items() if other != name):
        return None
    return _faces(case, [name])


def _faces(case: Case, names: Sequence[str]) -> Place:
    kind = _kind(case, names[0])
    words = f"the {kind} face{'s' * (len(names) > 1)} {' and '.join(names)}"
    return Place("fixed faces" if kind == "fixed" else kind, words)


def _kind(case: Case, name: str) -> str:
    kind = max(kinds_of(case.boundary[name]))
    return {"temperature": "fixed", "zero": "fixed", "insulated": "flux"}.get(kind, kind)


def _places(case: Case, axes: Sequence[Array]) -> Iterator[tuple[Place, NDArray[np.bool_]]]:
    """Each with the points that are near it."""
    points, shape = case.mesh(axes), tuple(map(len, axes))

    def beside(name: str, position: float, length: float) -> NDArray[np.bool_]:
        return np.broadcast_to(np.abs(points[name] - position) <= _NEAR * length, shape)

    near, kinds = {}, {name: _kind(case, name) for name in case.boundary}
    for name in case.boundary:
        axis, position, _ = case.locate(name)
        near[name] = beside(name[0], position, case.lengths[axis])
    for first, second in combinations(near, 2):
        if first[0] != second[0]:
            words = f"the corner of {first} and {second}"
            yield Place("corner", words), near[first] & near[second]
    for x in case.interfaces:
        name = case.axes[0]
        yield Place("layers", f"the interface at {name} = {x:g}"), beside(name, x, case.lengths[0])
    if case.has_centre:
        yield Place("centre", "the centre, r = 0"), beside("r", 0.0, case.size[0])
    for name in case.periodic:
        length = case.size[case.axes.index(name)]
        ends = beside(name, 0.0, length) | beside(name, length, length)
        yield Place("periodic", f"the seam where {name} wraps around"), ends
    groups = [[name] for name in near]
    groups += [[name for name in near if kinds[name] == kind] for kind in sorted({*kinds.values()})]
    for names in groups:
        yield _faces(case, names), np.any([near[name] for name in names], axis=0)
    yield Place("boundary closure", "the faces"), np.any([np.zeros(shape), *near.values()], axis=0)
