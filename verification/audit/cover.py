"""Whether a result's points cover the body and the run, so that a pass may rest on them.

They do if they cover the body at each of the case's output times, or else fill space and time
together. Distances are shares of the body's lengths and of the run, and the largest along any axis.
"""

from typing import NamedTuple

import numpy as np

from heatbench.cases.detail import intervals_needed
from heatbench.cases.expressions.tree import Array
from heatbench.cases.meshes.points import low_discrepancy
from heatbench.cases.model import Case
from heatbench.methods.point_set import PointSet
from heatbench.methods.tensor_grid import TensorGrid
from heatbench.verification.audit.values import Values

# The farthest that a place may be from a value, by the number of axes, with time if it counts.
WIDEST_GAPS = {1: 0.05, 2: 0.07, 3: 0.125, 4: 0.2}
_PLACES = 20_000  # from which the distance is measured
_SAME_TIME = 1e-5  # relative; times are often printed to six digits
_ROUND_OFF = 1e-6


class Gap(NamedTuple):
    """The place that is farthest from any value, for the distance that is allowed there."""

    excess: float  # that distance over the one allowed
    allowed: dict[str, float]  # along each axis, and in time if that counts
    t: float | None
    point: dict[str, float]

    @property
    def is_too_wide(self) -> bool:
        return self.excess > 1 + _ROUND_OFF


def widest_gap(values: Values) -> Gap:
    """Return the widest gap, by whichever of the two ways to cover the case does better."""
    case = values.case
    if case.steady:
        return _gap(case, values.points, _places(case), case.axes)
    gaps, places = [], _places(case)
    for time in filter(None, case.times):
        is_then = np.isclose(values.times, time, rtol=_SAME_TIME, atol=0)
        if not is_then.any():
            return _gap_in_run(values)
        gaps.append(_gap(case, values.points[is_then], places, case.axes)._replace(t=time))
    at_output_times = max(gaps, key=lambda gap: gap.excess)
    if not at_output_times.is_too_wide:
        return at_output_times
    return min(at_output_times, _gap_in_run(values), key=lambda gap: gap.excess)


def gap_in_space(case: Case, points: Array) -> Gap:
    """Return the widest gap between some points, whatever their times."""
    return _gap(case, points, _places(case), case.axes)


def _gap_in_run(values: Values) -> Gap:
    """Return the widest gap in space and time together."""
    case = values.case
    assert case.end_time is not None
    points = _places(case)
    # A shuffle keeps the times from following the points' own sequence.
    shares = np.random.default_rng(0).permutation(low_discrepancy(len(points), 1)[:, 0])
    places = np.column_stack([points, shares * case.end_time])
    at_end = np.column_stack([points, np.full(len(points), case.end_time)])[::10]
    found = np.column_stack([values.points, values.times])
    return _gap(case, found, np.concatenate([places, at_end]), (*case.axes, "t"))


def _places(case: Case) -> Array:
    """Return points all through the body, with the corners of a box."""
    inner = PointSet.filling(case, _PLACES).points
    if case.body_mesh is not None:
        return inner
    corners = TensorGrid.evenly(case, [2] * case.dimension)
    return np.concatenate([corners.points[case.is_solid(**corners.coordinates).ravel()], inner])


def _gap(case: Case, found: Array, places: Array, names: tuple[str, ...]) -> Gap:
    """Return the widest gap at the places. An axis with detail in its data allows less."""
    from scipy.spatial import KDTree

    allowed = np.array([min(WIDEST_GAPS[len(names)], 1 / intervals_needed(case, n)) for n in names])
    units = allowed * [*case.lengths, case.end_time or 0.0][: len(names)]
    distances, _ = KDTree(found / units, balanced_tree=False).query(places / units, p=np.inf)
    worst = int(np.argmax(distances))
    place = dict(zip(names, places[worst].tolist(), strict=True))
    time = place.pop("t", None)
    return Gap(
        float(np.max(distances)), dict(zip(names, allowed.tolist(), strict=True)), time, place
    )
