"""When each probe first reaches a temperature, which is seldom at an output time.

The run is solved again at the times of a *scan*, which sample all of its data, and then ever more
closely wherever a probe may have reached the temperature. A probe's *excess* is how far it is past
that temperature, in the direction in which it must go from its start.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.cases.variation import DETECTION_TOLERANCE, variation
from heatbench.methods.point_set import PointSet
from heatbench.verification.studies.solving.extremes import ExtremeSearch
from heatbench.verification.studies.solving.frame_peaks import Solved
from heatbench.verification.studies.solving.scan_times import scan_times

_ROUNDS = 4  # of solving more closely
_SUBDIVISIONS = 8  # of an interval of time, in each round
_CLOSING_RATIO = 4.0  # of the times that close in on a sudden change
_MOST_INTERVALS = 6  # that are subdivided for one probe in one round


class Reached(Enum):
    YES = auto()
    NEVER = auto()  # by the last output time
    UNDECIDED = auto()  # It comes within its error of the temperature, and is not surely past it.


class Crossing(NamedTuple):
    """The first time, and its error. If it is undecided, that is the earliest that it could be."""

    reached: Reached
    time: float = math.nan
    error: float = math.nan


class _History(NamedTuple):
    """One probe's excess at ascending times from 0, with the error of each."""

    times: Array
    excess: Array
    errors: Array
    sudden_times: Array  # t = 0, and those at which the data switch

    @property
    def is_sudden(self) -> NDArray[np.bool_]:
        """Whether each interval starts with a sudden change, after which T is like no parabola."""
        starts = self.times[:-1]
        nearest = self.sudden_times.searchsorted(starts * (1 + 1e-11), side="right") - 1
        return np.asarray(np.isclose(starts, self.sudden_times[nearest], rtol=1e-11, atol=0))

    @property
    def bulges(self) -> Array:
        """For each interval, how far the excess may lie from the straight line between its ends.

        A parabola would lie a quarter as far, if its curvature were that seen at either end.
        After a sudden change, the whole change may come at any moment.
        """
        widths, changes = np.diff(self.times), np.abs(np.diff(self.excess))
        if len(widths) < 2:
            return changes
        slopes = np.diff(self.excess) / widths
        curvatures = np.abs(np.diff(slopes)) / (widths[:-1] + widths[1:])
        at_ends = np.pad(curvatures, 1, mode="edge")
        smooth = np.maximum(at_ends[:-1], at_ends[1:]) * widths**2
        return np.asarray(np.maximum(smooth, changes * self.is_sudden))

    @property
    def interval_errors(self) -> Array:
        return np.asarray(np.maximum(self.errors[:-1], self.errors[1:]))

    @property
    def first_surely_past(self) -> int | None:
        """The index of the first time at which the probe is past the temperature, for certain."""
        return next(iter(np.flatnonzero(self.excess >= self.errors).tolist()), None)

    @property
    def open_intervals(self) -> NDArray[np.intp]:
        """The indices of the intervals in which the first crossing may lie."""
        highest = np.maximum(self.excess[:-1], self.excess[1:]) + self.bulges + self.interval_errors
        return np.flatnonzero(highest[: self.first_surely_past] >= 0)

    def time_of(self, interval: int, level: float) -> float:
        """Return when the straight line across an interval reaches a level; at most its ends."""
        before, after = self.excess[interval : interval + 2]
        share = 0.0 if before >= level else 1.0
        if before < level < after:
            share = (level - before) / (after - before)
        return float(self.times[interval] + share * np.diff(self.times)[interval])

    def crossing(self) -> Crossing:
        if (past := self.first_surely_past) == 0:
            return Crossing(Reached.YES, 0.0, 0.0)
        if not len(candidates := self.open_intervals):
            return Crossing(Reached.NEVER)
        margins, first = self.bulges + self.interval_errors, int(candidates[0])
        earliest = self.time_of(first, -margins[first])
        if past is None:
            return Crossing(Reached.UNDECIDED, earliest)
        latest = self.time_of(past - 1, margins[past - 1])
        time = self.time_of(int((self.excess >= 0).argmax()) - 1, level=0.0)
        return Crossing(Reached.YES, time, max(time - earliest, latest - time))


class _Samples:
    """The probes' temperatures, with their errors, at all the times that have been solved for."""

    def __init__(self, search: ExtremeSearch, probes: Array, temperature: float) -> None:
        self._probes = PointSet(probes, search.case.axes)
        self._temperature = temperature
        self._sudden_times = np.append(0, variation(search.case, "t", DETECTION_TOLERANCE).breaks)
        start = search.case.initial(**self._probes.coordinates)
        self._directions = np.where(start <= temperature, 1, -1)
        self._by_time = {0.0: (start, np.zeros(len(probes)))}

    def add(self, solved: Solved) -> None:
        """Keep a solution's frames after t = 0. Of two at one time, keep the more accurate."""
        errors = np.where(self._probes.inside(solved.singular_boxes), math.inf, solved.error)
        frames = solved.solution.sample(self._probes)
        for time, T in zip(solved.solution.times.tolist(), frames, strict=True):
            key = float(f"{time:.12g}")  # Times that differ by round-off would make wild slopes.
            if key not in self._by_time or (key > 0 and solved.error < self._by_time[key][1].min()):
                self._by_time[key] = (T, errors)

    def histories(self) -> list[_History]:
        times = sorted(self._by_time)
        T, errors = np.transpose([self._by_time[time] for time in times], (1, 2, 0))
        excess = self._directions[:, None] * (T - self._temperature)
        return [
            _History(np.array(times), own, own_errors, self._sudden_times)
            for own, own_errors in zip(excess, errors, strict=True)
        ]


def first_crossings(search: ExtremeSearch, probes: Array, temperature: float) -> list[Crossing]:
    """Return when each probe first reaches a temperature, from above or from below.

    `search` knows how to solve the run again. If it cannot, the output times alone would miss a
    brief peak, so every probe is undecided.
    """
    samples = _Samples(search, probes, temperature)
    samples.add(search.original)
    times = scan_times(search.case, float(search.original.solution.times[-1]))
    if (scan := search.solved_at(times)) is None:
        return [Crossing(Reached.UNDECIDED, time=0.0)] * len(probes)
    samples.add(scan)
    for _ in range(_ROUNDS):
        times = np.unique(np.concatenate([_closer_times(each) for each in samples.histories()]))
        if not len(times) or (solved := search.solved_at(times)) is None:
            break
        samples.add(solved)
    return [history.crossing() for history in samples.histories()]


def _closer_times(history: _History) -> Array:
    """Return times within the first open intervals that are too long for the probe's accuracy."""
    candidates = history.open_intervals
    too_long = candidates[history.bulges[candidates] > history.interval_errors[candidates]]
    chosen = too_long[:_MOST_INTERVALS]
    steps = np.arange(1, _SUBDIVISIONS)[:, None]
    shares = np.where(history.is_sudden[chosen], _CLOSING_RATIO**-steps, steps / _SUBDIVISIONS)
    return np.asarray(history.times[chosen] + shares * np.diff(history.times)[chosen]).ravel()


def with_error_against(on_grid: Crossing, accurate: Crossing | None) -> Crossing:
    """Return a fixed grid's crossing, with its distance from an accurate one plus that one's error.

    The error is unknown if there is no accurate one, or if that finds no time.
    """
    if accurate is None or accurate.reached is not Reached.YES:
        return on_grid._replace(error=math.nan)
    return on_grid._replace(error=abs(on_grid.time - accurate.time) + accurate.error)
