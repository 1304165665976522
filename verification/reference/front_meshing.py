"""Moving the cells of a plate or a box to where its fronts lie at the output times.

A front there is a curve or a surface, which a tensor grid cannot follow cell by cell. But the
curvature of an earlier solution shows which part of each axis it crosses, and which axes it crosses
most. The error of a linear cell is the curvature times its width squared, so the cells' density
should be the curvature's square root.

A `Stretch` runs from one break in the data to the next. It lists positions, and the number of cells
that is `due` up to each.
"""

from collections.abc import Sequence

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.numerics.spectral.grading import Stretch
from heatbench.methods.solution import Solution
from heatbench.verification.reference.bounded import Box

# The share of an axis's cells that is moved. The rest still resolve the fronts' earlier paths.
_MOVED_SHARE = 0.55
_MOST_FAVOUR = 1.6  # the factor by which an axis may get more cells, or fewer
_NEIGHBOURS = 1  # on either side of a node, which share its curvature


def towards_fronts(
    stretches: list[list[Stretch]], earlier: Solution, singular_boxes: Sequence[Box]
) -> list[list[Stretch]]:
    """Return each axis's stretches with cells moved to where an earlier solution is most curved.

    The number of cells in the whole body stays about the same.
    """
    counts = ~earlier.grid.inside(singular_boxes)
    frames = np.where(counts, earlier.temperature[earlier.times > 0], np.nan)
    wanted = [
        [_cells_wanted(frames, axis, earlier.axes[axis], stretch) for stretch in along_axis]
        for axis, along_axis in enumerate(stretches)
    ]
    wanted_totals, given_totals = (
        np.array([sum(stretch.due[-1] for stretch in along_axis) for along_axis in each])
        for each in (wanted, stretches)
    )
    needs = np.maximum(wanted_totals, 1e-6 * wanted_totals.max()) / given_totals
    if not needs.all():  # The body is uniform.
        return stretches
    favours = (needs / np.exp(np.log(needs).mean())).clip(1 / _MOST_FAVOUR, _MOST_FAVOUR)
    favours /= max(np.exp(np.log(favours).mean()), 1)
    return [
        [
            _blended(given, want, favour * (1 - _MOVED_SHARE), favour * _MOVED_SHARE / need)
            for given, want in zip(stretches[axis], wanted[axis], strict=True)
        ]
        for axis, (favour, need) in enumerate(zip(favours, needs, strict=True))
    ]


def _cells_wanted(frames: Array, axis: int, nodes: Array, stretch: Stretch) -> Stretch:
    """Return the integral of the root of the largest curvature, along one stretch of an axis."""
    from scipy.ndimage import maximum_filter1d

    start, stop = stretch.positions[[0, -1]]
    own = np.flatnonzero((start <= nodes) & (nodes <= stop))
    if len(own) < 3:
        return Stretch(np.array([start, stop]), np.zeros(2))
    x, T = nodes[own], np.moveaxis(frames.take(own, axis + 1), axis + 1, -1)
    curvatures = np.abs(np.diff(np.diff(T) / np.diff(x))) / (x[2:] - x[:-2])
    at_nodes = np.nan_to_num(curvatures).reshape(-1, len(x) - 2).max(axis=0)  # NaN is left out.
    at_nodes = maximum_filter1d(np.pad(at_nodes, 1, mode="edge"), 2 * _NEIGHBOURS + 1)
    densities = np.sqrt((at_nodes[1:] + at_nodes[:-1]) / 2)
    return Stretch(x, np.append(0, np.cumsum(densities * np.diff(x))))


def _blended(first: Stretch, second: Stretch, first_weight: float, second_weight: float) -> Stretch:
    x = np.union1d(first.positions, second.positions)
    return Stretch(x, first_weight * np.interp(x, *first) + second_weight * np.interp(x, *second))
