"""The true temperature at each of a result's values, and the doubt in it.

The reference is solved at the result's own times. If those are too many, as when each point has
its own, it is solved at some of them, the *knots*, and interpolated between. That adds to the
doubt, so the times where it adds most are then solved for as well. No value is ever left out.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.errors import MethodError
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.variation import DETECTION_TOLERANCE, variation
from heatbench.methods.interpolation import stencils
from heatbench.methods.point_set import PointSet
from heatbench.methods.resolution import until
from heatbench.verification.audit.jumps import ranges_at_jumps
from heatbench.verification.audit.values import Values
from heatbench.verification.reference.bounded import Reference, Target
from heatbench.verification.spread import as_divisor, spread

_MOST_TIMES = {1: 400, 2: 100, 3: 50}  # of one solve of the reference, by dimension
_MOST_FURTHER_SOLVES = 3  # at the times where interpolation is in most doubt
_STENCIL = 4  # knots, so that the interpolation is cubic
_BATCH = 2**21  # temperatures of the reference that are sampled at once
_ROUND_OFF = 1e-13  # of the largest |T|


class Accuracy(NamedTuple):
    """What is asked of the reference."""

    share_of_tolerance: float
    share_of_work: float  # of what it gets by default, which takes about twenty seconds


class Truth(NamedTuple):
    """The true temperatures at some values, with one entry for each in every array."""

    temperature: Array
    doubt: Array
    is_singular: NDArray[np.bool_]  # Beside a jump in a held temperature, only a range is known.
    spread: float
    reference: Reference

    @property
    def round_off(self) -> float:
        """The size of a miss that arithmetic alone may make."""
        return _ROUND_OFF * float(np.abs(self.temperature).max())


def truth_at(values: Values, target: Target, accuracy: Accuracy) -> Truth:
    """Return the truth at the values. Raises MethodError if the case has none with a known error.

    Where it is a range, as at a jump in the data, the temperature in it that is nearest to the
    result's own is taken.
    """
    case, count = values.case, len(values.times)
    wanted = replace(target, tolerance=target.tolerance * accuracy.share_of_tolerance)
    reference = _solved(case, _knots(values), wanted, accuracy.share_of_work)
    truth = Truth(
        np.zeros(count), np.zeros(count), np.zeros(count, bool), _spread(case, reference), reference
    )
    initial, later = np.flatnonzero(values.is_initial), np.flatnonzero(~values.is_initial)
    truth.temperature[initial] = case.initial(**values.places(initial).coordinates)
    if reference.exact is not None:
        exact = reference.exact(**values.places(later).coordinates, t=values.times[later])
        truth.temperature[later] = exact
        truth.doubt[later] = truth.round_off
    else:
        between = _fill_in(truth, values, later, reference)
        for _ in range(_MOST_FURTHER_SOLVES):
            if not len(times := _most_doubtful(values, between, wanted.absolute(truth.spread))):
                break
            chosen = np.flatnonzero(np.isin(values.times, times))
            _fill_in(truth, values, chosen, _solved(case, times, wanted, accuracy.share_of_work))
            between[chosen] = 0

    truth.is_singular[later] = values.places(later).inside(reference.singular_boxes)
    reached = reference.solution.in_body
    singular = np.flatnonzero(truth.is_singular)
    ranges = [(singular, reached.min(), reached.max()), ranges_at_jumps(values, truth.spread)]
    for chosen, low, high in ranges:
        truth.temperature[chosen] = values.temperature[chosen].clip(low, high)
        truth.doubt[chosen] = 0
    return truth._replace(spread=max(truth.spread, _range_seen(values, truth)))


def _range_seen(values: Values, truth: Truth) -> float:
    """Return the range that the truth surely spans at the values, between the reference's nodes."""
    counts = (values.times <= (values.case.end_time or 0.0)) & ~truth.is_singular
    temperature, doubt = truth.temperature[counts], truth.doubt[counts]
    return float(
        (temperature - doubt).max(initial=-np.inf) - (temperature + doubt).min(initial=np.inf)
    )


def _solved(case: Case, times: Array, target: Target, share_of_work: float) -> Reference:
    """Return the reference at these times, with the case's formula if it has one that holds.

    A series is not used: it is cut off, and so has an error of its own soon after a rough start.
    """
    from heatbench.verification.reference.solving import BUDGET, reference, with_exact

    found = reference(
        case,
        target.tolerance,
        times=times.tolist(),
        relative=target.relative,
        budget=share_of_work * BUDGET,
    )
    if not np.isfinite(found.error):
        raise MethodError(found.shortfall)
    return with_exact(found) if isinstance(case.exact, Expression) else found


def _spread(case: Case, reference: Reference) -> float:
    """Return the spread within the case's own run, which a longer result must not widen."""
    solution = reference.solution
    in_run = solution.temperature[solution.times <= (case.end_time or 0.0)]
    return as_divisor(spread(case, in_run, solution.grid, reference.scale), solution.in_body)


def _knots(values: Values) -> Array:
    """Return the times at which to solve: the case's own, and the values' or enough of them."""
    case = values.case
    if case.steady:
        return np.zeros(1)
    own, most = values.distinct_times[values.distinct_times > 0], _MOST_TIMES[case.dimension]
    if len(own) > most:
        # The solution changes fastest after the start, and where the data do.
        early = np.geomspace(own[0], own[-1], most // 3)
        of_data = variation(until(case, float(own[-1])), "t", DETECTION_TOLERANCE).edges
        evenly = np.linspace(own[0], own[-1], most - len(early))
        nearest = own.searchsorted(np.concatenate([early, of_data, evenly]))
        own = own[nearest.clip(max=len(own) - 1)]
    return np.union1d(own, [time for time in (*case.times, case.end_time) if time])


def _most_doubtful(values: Values, doubt: Array, negligible: float) -> Array:
    """Return the times with the most doubt, as many as one solve takes, unless it is negligible."""
    (doubtful,) = (doubt > negligible).nonzero()
    worst_first = values.times[doubtful[np.argsort(-doubt[doubtful])]]
    _, firsts = np.unique(worst_first, return_index=True)
    return np.sort(worst_first[np.sort(firsts)[: _MOST_TIMES[values.case.dimension]]])


def _fill_in(truth: Truth, values: Values, chosen: NDArray[np.intp], reference: Reference) -> Array:
    """Enter the reference at some values. Return, for all values, the doubt from interpolating.

    That doubt is the change on leaving out every other knot, whichever half changes more.
    """
    solution = reference.solution
    knots, every = solution.times, np.arange(len(solution.times))
    halves = [np.union1d(every[first::2], every[[0, -1]]) for first in (0, 1)]
    # At a single point the estimate may vanish by chance, so each frame's largest stands for all.
    is_bounded = ~solution.grid.inside(reference.singular_boxes)
    doubt_by_frame = reference.uncertainty(solution.grid)[:, is_bounded].max(axis=1)
    between = np.zeros(len(values.times))
    for batch in _batches(values.times, chosen, knots):
        times, places = values.times[batch], values.places(batch)
        if np.isin(times, knots).all():
            rules = [(knots.searchsorted(times)[:, None], np.ones((len(batch), 1)))]
        else:
            found = ((kept, stencils(knots[kept], times, _STENCIL)) for kept in (every, *halves))
            rules = [(kept[indices], weights) for kept, (indices, weights) in found]
        fine, *coarse = _interpolated(reference, places, rules)
        if coarse:
            between[batch] = np.abs(np.subtract(coarse, fine)).max(axis=0) * ~np.isin(times, knots)
        indices, weights = rules[0]
        truth.temperature[batch] = fine
        truth.doubt[batch] = between[batch] + (doubt_by_frame[indices] * np.abs(weights)).sum(1)
    return between


def _batches(times: Array, chosen: NDArray[np.intp], knots: Array) -> Iterator[NDArray[np.intp]]:
    """Yield the chosen values in groups that lie between the same two knots."""
    intervals = knots.searchsorted(times[chosen])
    order = intervals.argsort(kind="stable")
    for group in np.split(chosen[order], np.flatnonzero(np.diff(intervals[order])) + 1):
        if len(group):
            yield from np.array_split(group, len(group) * 3 * _STENCIL // _BATCH + 1)


def _interpolated(
    reference: Reference, places: PointSet, rules: list[tuple[NDArray[np.intp], Array]]
) -> list[Array]:
    """Return the reference at the places by each rule, which has knots and weights for each."""
    used = np.unique(np.concatenate([indices for indices, _ in rules], axis=1))
    frames = reference.solution.frames(used).sample(places)
    columns = np.arange(len(places.points))[:, None]
    return [(frames[used.searchsorted(knots), columns] * w).sum(axis=1) for knots, w in rules]
