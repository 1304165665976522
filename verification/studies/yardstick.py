"""The reference temperatures of a comparison, and the points at which errors are measured."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from heatbench.cases.model import Case
from heatbench.cases.sampling import mesh
from heatbench.cases.tree import Array
from heatbench.methods.solution import Solution

Axes: TypeAlias = Sequence[Array]

_EVEN = {1: 1000, 2: 90, 3: 23}  # evenly spaced common points along an axis
_GRADED = {1: 40, 2: 10, 3: 4}  # more on each side of an edge, where boundary layers form
_OFFSET = (math.sqrt(5) - 1) / 2  # of their spacing; irrational, so that no grid has them as nodes
_VALUES = 500_000  # in one sampling, over all frames


def common_points(case: Case) -> list[Array]:
    """The tensor grid on which every method is measured."""
    frames = max(1, len(case.times))
    count = min(_EVEN[case.dimension], max(12, int((_VALUES / frames) ** (1 / case.dimension))))
    patches = [patch for face in case.boundary.values() for patch in face.patches]
    axes = []
    for axis, length in enumerate(case.size):
        spacing = length / count
        edges = [0, length, *(x for patch in patches for x in patch.extent[axis])]
        edges += case.interfaces if axis == 0 else ()
        gaps = spacing * np.geomspace(1 / 30, 1, _GRADED[case.dimension], endpoint=False)
        points = np.concatenate(
            [
                spacing * (np.arange(count) + _OFFSET),
                np.add.outer(edges, [0, *gaps, *-gaps]).ravel(),
                [probe[axis] for probe in case.probes],
            ]
        )
        axes.append(np.unique(points[(points >= 0) & (points <= length)]))
    return axes


def own_points(case: Case, solution: Solution) -> list[Array]:
    """A solution's nodes, the faces, and as many points between them as are affordable."""
    nodes = [
        np.union1d(x.clip(0, L), [0, L]) for x, L in zip(solution.axes, case.size, strict=True)
    ]
    room = (_VALUES / solution.temperature.size) ** (1 / case.dimension)
    parts = next((parts for parts in (8, 4, 2) if parts <= room), 1)
    indices = (np.arange((len(x) - 1) * parts + 1) / parts for x in nodes)
    return [np.interp(i, np.arange(len(x)), x) for i, x in zip(indices, nodes, strict=True)]


def largest(case: Case, difference: Array) -> float:
    """The maximum norm over the computed frames. One at t = 0 only repeats the case's data."""
    first = int(bool(case.times) and case.times[0] == 0)
    size = float(np.abs(difference[first:]).max())
    return size if math.isfinite(size) else math.inf


@dataclass(frozen=True)
class Reference:
    case: Case
    kind: str  # "exact" or "extrapolated"
    on_grid: Callable[[Axes], Array]  # every frame, as a Solution gives them
    uncertainty: float
    description: str

    @cached_property
    def points(self) -> list[Array]:
        return common_points(self.case)

    @cached_property
    def values(self) -> Array:
        return self.on_grid(self.points)

    @cached_property
    def span(self) -> float:
        return temperature_span(self.case, self.points, self.values)

    def error_near_nodes(self, solution: Solution) -> float:
        """A second look, on and between the solution's own nodes."""
        points = own_points(self.case, solution)
        return largest(self.case, solution.on_grid(points) - self.on_grid(points))


def temperature_span(case: Case, points: Axes, values: Array) -> float:
    """Highest less lowest temperature, at the start and the output times."""
    start = values if case.steady else case.initial(**mesh(points))
    start = start[np.isfinite(start)]
    return float(np.ptp(np.concatenate([values.ravel(), start])))


def round_off(values: Array) -> float:
    return float(16 * np.finfo(float).eps * np.abs(values).max())


def exact_reference(case: Case) -> Reference:
    """From the case's exact solution, which the caller has checked."""
    exact = case.exact
    assert exact is not None

    def on_grid(axes: Axes) -> Array:
        return np.array([exact(**mesh(axes), t=t) for t in case.times or (0.0,)])

    uncertainty = round_off(on_grid(common_points(case)))
    description = "the exact solution, checked against the case's equation and data"
    return Reference(case, "exact", on_grid, uncertainty, description)
