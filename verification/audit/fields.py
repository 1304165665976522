"""A result and the truth as fields on the same points and times.

Gradients and integrals are taken of both alike, and only their difference is reported. The error of
differencing or of quadrature on those points then cancels, and is not charged to the result.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.calling import layout_for
from heatbench.methods.point_set import Grid, PointSet
from heatbench.methods.solution import Solution
from heatbench.methods.tensor_grid import TensorGrid
from heatbench.verification.audit.cover import gap_in_space
from heatbench.verification.audit.truth import Truth
from heatbench.verification.audit.values import Values
from heatbench.verification.body_solution import without_voids

INTERPOLATION_ORDER = 4  # for reading a field between its points
_FITTED_POINTS = {1: 41, 2: 17, 3: 7}  # along each axis
_FITTED_TIMES = 24
_NEIGHBOURS_PER_TERM = 4  # of the quadratic that is fitted around each point


class Fields(NamedTuple):
    result: Solution
    truth: Solution
    is_fitted: bool


def fields_of(values: Values, truth: Truth, is_covered: bool) -> Fields | None:
    """Return the two fields, or None if the values leave too much of the body unseen."""
    if (own := values.field) is not None:
        if not is_covered and gap_in_space(values.case, own.points).is_too_wide:
            return None
        return Fields(own.without_reported_flows(), values.as_field(truth.temperature), False)
    return _fitted(values, truth) if is_covered else None


def _fitted(values: Values, truth: Truth) -> Fields:
    """Return the truth on a regular grid, and the same with a fit to the scattered errors added."""
    case, solved = values.case, truth.reference.solution
    count = _FITTED_POINTS[case.dimension]
    grid: Grid = TensorGrid.evenly(case, [count] * case.dimension)
    if case.body_mesh is not None:
        grid = PointSet.filling(case, count**case.dimension)
    evenly = np.linspace(0, min(values.times.max(), solved.times[-1]), _FITTED_TIMES + 1)[1:]
    solved = solved.frames(np.unique(np.abs(solved.times - evenly[:, None]).argmin(axis=1)))
    true = Solution.on(grid, solved.times, solved.sample(grid))
    true.layout = layout_for(case, true, INTERPOLATION_ORDER)
    true = without_voids(true)

    wanted = Values.of(case, [true])
    errors = _local_fit(_scaled(values), values.temperature - truth.temperature, _scaled(wanted))
    return Fields(wanted.as_field(wanted.temperature + errors), true, True)


def _scaled(values: Values) -> Array:
    """Return each value's coordinates and any time, as shares of the body and of the run."""
    case = values.case
    points = values.points / case.lengths
    return np.column_stack([points, values.times / case.end_time]) if case.end_time else points


def _local_fit(points: Array, known: Array, targets: Array) -> Array:
    """Return at each target the least-squares quadratic through the nearest known numbers."""
    from scipy.spatial import KDTree

    pairs = list(combinations_with_replacement(range(points.shape[1] + 1), 2))
    ranks = range(1, min(_NEIGHBOURS_PER_TERM * len(pairs), len(points)) + 1)
    distances, nearest = map(np.asarray, KDTree(points).query(targets, k=list(ranks)))
    offsets = (points[nearest] - targets[:, None]) / distances[:, -1, None, None]
    factors = np.concatenate([np.ones((*nearest.shape, 1)), offsets], axis=-1)
    terms = np.stack([factors[..., a] * factors[..., b] for a, b in pairs], axis=-1)
    # The first term is the constant, which is the fit's value at the target.
    return np.asarray((np.linalg.pinv(terms, rcond=1e-6)[:, 0] * known[nearest]).sum(axis=1))
