"""A solution together with coarser ones, whose distances from it bound its error."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case, Field
from heatbench.cases.sampling import data_range
from heatbench.methods.solution import Solution

Box = tuple[tuple[float, float], ...]
_UNIFORM = 1e-4
_ROUND_OFF = 3e-13  # of the temperatures


@dataclass(frozen=True)
class Target:
    tolerance: float
    relative: bool = False  # to the spread of temperatures

    def absolute(self, spread: float) -> float:
        return self.tolerance * spread if self.relative else self.tolerance


@dataclass(frozen=True)
class Reference:
    case: Case
    solution: Solution
    rivals: tuple[Solution, ...]
    safeties: tuple[float, ...]  # on the difference from each
    method: str
    setting: str  # its grid, in words
    singular: Sequence[Box] = ()  # around places where no refinement helps
    hidden: float = 0.0  # the most that errors which they all share may add
    least_error: float = 0.0  # however closely they agree
    shortfall: str = ""  # why the tolerance is not met everywhere
    exact: Field | None = field(default=None, repr=False)  # if it has been confirmed
    remark: str = ""
    reached: tuple[float, float] = (-np.inf, np.inf)  # a range that T stays in, if it is known
    scale: float = 0.0  # a low estimate of the spread over the whole run
    other_states: str = ""  # the stable steady states that it has besides, in words

    def on_grid(self, axes: Sequence[Array]) -> Array:
        """The best values to be had, a frame for each output time."""
        if self.exact is None:
            return self.solution.on_grid(axes)
        return np.array([self.exact(**self.case.mesh(axes), t=t) for t in self.solution.times])

    def uncertainty(self, axes: Sequence[Array]) -> Array:
        """Of `solution` there. The initial frame only repeats the data."""
        values = self.solution.on_grid(axes)
        gaps = np.full(values.shape, self.least_error)
        for rival, safety in zip(self.rivals, self.safeties, strict=True):
            np.maximum(gaps, safety * np.abs(values - rival.on_grid(axes)), out=gaps)
        gaps += self.hidden + self.round_off
        if not (self.case.steady or self.solution.times[0] > 0):
            gaps[0] = 0
        return gaps

    @cached_property
    def round_off(self) -> float:
        return _ROUND_OFF * magnitude(self.case, self.solution, self.scale)

    @cached_property
    def spread(self) -> float:
        return spread(self.case, self.solution, self.scale)

    @cached_property
    def _at_nodes(self) -> Array:
        return np.asarray(self.uncertainty(self.solution.axes).max(axis=0))

    @cached_property
    def _elsewhere(self) -> Array:
        return np.where(within(self.singular, self.solution.axes), 0, self._at_nodes)

    @property
    def error(self) -> float:
        """Anywhere in the body, at any output time."""
        return np.inf if self.case.depends_on_grid else float(self._at_nodes.max())

    @property
    def error_elsewhere(self) -> float:
        """Outside the singular places."""
        return self.error if self.case.depends_on_grid else float(self._elsewhere.max())

    @property
    def worst_place(self) -> str:
        axes = self.solution.axes
        index = np.unravel_index(self._elsewhere.argmax(), self._at_nodes.shape)
        return self.case.place([x[i] for x, i in zip(axes, index, strict=True)])


def spread(case: Case, solution: Solution, scale: float = 0.0) -> float:
    """Highest less lowest temperature in the body, at the start and the output times.

    A steady state may be uniform, and a pulse may have died away. A small part of the way from the
    start, or of the run's `scale`, then stands in.
    """
    T, start = solution.temperature, case.initial(**case.mesh(solution.axes))
    whole = float(max(np.nanmax(T), np.nanmax(start)) - min(np.nanmin(T), np.nanmin(start)))
    own = float(np.nanmax(T) - np.nanmin(T)) if case.steady else whole
    return max(own, _UNIFORM * max(whole, scale))


def magnitude(case: Case, solution: Solution, scale: float = 0.0) -> float:
    """The size of the temperatures, against which round-off counts. They may end at zero."""
    start = case.steady * max(map(abs, data_range(case)))
    return float(max(np.abs(solution.temperature).max(), start, scale))


def within(boxes: Sequence[Box], axes: Sequence[Array]) -> NDArray[np.bool_]:
    inside = np.zeros([len(x) for x in axes], dtype=bool)
    for box in boxes:
        inside[np.ix_(*((a <= x) & (x <= b) for x, (a, b) in zip(axes, box, strict=True)))] = True
    return inside
