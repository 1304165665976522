"""The temperatures that an audit judges, each with its own time and point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.point_set import PointSet
from heatbench.methods.solution import Solution
from heatbench.verification.results.evidence import Miss

_ON_FACE = 1e-6  # of the body's size: what single precision leaves in doubt


@dataclass(frozen=True, eq=False)
class Values:
    """A flat list of temperatures in a case's body. In a steady case every time is 0."""

    case: Case
    times: Array
    points: Array  # a row of coordinates for each
    temperature: Array
    field: Solution | None = None  # if there is one, its flattened frames come first in the list

    @classmethod
    def of(cls, case: Case, solutions: Sequence[Solution]) -> "Values":
        """Return all the values of some solutions without voids. The first is the field."""
        return cls(
            case,
            np.concatenate([each.times.repeat(len(each.points)) for each in solutions]),
            np.concatenate([np.tile(each.points, (len(each.times), 1)) for each in solutions]),
            np.concatenate([each.temperature.ravel() for each in solutions]),
            solutions[0],
        )

    @cached_property
    def distinct_times(self) -> Array:
        return np.unique(self.times)

    @cached_property
    def is_initial(self) -> NDArray[np.bool_]:
        """Whether each is at the start of a transient, where the truth is given."""
        return np.asarray((self.times == 0) & (not self.case.steady))

    @cached_property
    def on_faces(self) -> dict[str, NDArray[np.intp]]:
        """The indices of the values on each face, and on each void's walls."""
        case = self.case
        points, index = self.points, np.arange(len(self.points))
        if self.field is not None:  # Its frames share their points, so one frame is enough.
            count, size = len(self.field.points), self.field.temperature.size
            points = np.concatenate([points[:count], points[size:]])
            index = np.concatenate([index[:size] % count, index[size:] - size + count])
        places, near = PointSet(points, case.axes), _ON_FACE * min(case.lengths)
        return {
            name: np.flatnonzero((places.distance_to(case, name) < near)[index])
            for name in case.boundary
        }

    def places(self, chosen: NDArray[np.intp] | slice = slice(None)) -> PointSet:
        """Return the points of some of the values."""
        return PointSet(self.points[chosen], self.case.axes)

    def largest(self, misses: Array, among: NDArray[np.intp] | None = None) -> Miss:
        """Return the largest of the misses, which are one for each value, with its place."""
        index = np.abs(misses).argmax() if among is None else among[np.abs(misses[among]).argmax()]
        return Miss(
            float(misses[index]),
            None if self.case.steady else float(self.times[index]),
            self.places().position((index,)),
        )

    def as_field(self, flat: Array) -> Solution:
        """Return one number for each value as frames on the field's points."""
        assert self.field is not None
        own = self.field.temperature
        return self.field.with_frames(self.field.times, flat[: own.size].reshape(own.shape))
