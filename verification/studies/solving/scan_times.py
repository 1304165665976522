"""Choose the times at which to look at a transient run, so that no temperature peak is missed.

The *data* are the source and the boundary values. They *switch* where they jump or have a kink. The
run is divided into *panels*, on each of which a polynomial of degree 7 follows all the data.
"""

import numpy as np

from heatbench.cases.expressions.positions import apart_from, distinct, with_midpoints
from heatbench.cases.expressions.switches import breaks
from heatbench.cases.expressions.tree import Array
from heatbench.cases.meshes.interfaces import region_thicknesses
from heatbench.cases.model import Case
from heatbench.cases.sampling import diffusivity, extent, sample
from heatbench.cases.variation import (
    DETECTION_TOLERANCE,
    all_data,
    ranges_of,
    variation,
    variation_of,
)

# These are by dimension: a plate or a box costs more to solve, so it gets fewer times.
_EVEN_INTERVALS = {1: 64, 2: 16, 3: 8}
_PARTS_PER_PANEL = {1: 4, 2: 2, 3: 2}
_DELAY_RATIO = {1: 3.0, 2: 4.0, 3: 4.0}  # of each delay after a sudden change to the one before

# At this relative tolerance a panel is under half a period of any wave that matters.
_PANEL_TOLERANCE = 1e-5
_MANY_PANELS = 200  # from this number on, each panel is only halved
_MANY_SWITCHES = 20  # from this number on, only jumps count as sudden changes
_MOST_DELAYS, _MOST_DELAYS_AFTER_START = 16, 30  # after one sudden change
# By dimension, the shortest delay, as a share of the time that heat takes to cross a material.
_SHORTEST_DELAY = {1: 1e-3, 2: 5e-3, 3: 1e-2}
# A face turns later than a slab of the same depth does, so its depth counts this many times over.
_DEPTH_ALLOWANCE = 3
_WIDTHS_OF_A_FEATURE = 3  # a feature of the initial temperature counts as so many panels wide
_MERGING_SCALE = 1e6  # times closer than the round-off of this many run lengths count as one


def scan_times(case: Case, end_time: float) -> Array:
    """Return ascending times after t = 0 that sample every feature of the case's data.

    The result has times on each panel, evenly spaced times, and times soon after each sudden
    change.
    """
    switch_times, panel_edges, _ = variation(case, "t", _PANEL_TOLERANCE)
    parts = _PARTS_PER_PANEL[case.dimension] if len(panel_edges) < _MANY_PANELS else 2
    # `distinct` sorts times, and merges those that differ by the round-off of their own size or of
    # `scale`. With a scale of 0, a very short pulse early in the run keeps all of its times.
    times = distinct(with_midpoints(panel_edges, parts), scale=0.0)
    times = _merged(times, np.linspace(0, end_time, _EVEN_INTERVALS[case.dimension] + 1))
    if len(switch_times) >= _MANY_SWITCHES:
        switch_times = _jump_times(case, end_time)
    # No round-off blurs a delay after t = 0, so those are kept however short they are.
    earliest = _times_soon_after(case, np.zeros(1), times, _MOST_DELAYS_AFTER_START)
    times = _merged(times, _times_soon_after(case, switch_times, times, _MOST_DELAYS))
    times = np.union1d(times, apart_from(np.sort(earliest), times, 0.0))
    return times[1:]  # The first is t = 0.


def _merged(times: Array, extra: Array) -> Array:
    """Return the sorted times together with the extra ones that repeat no other."""
    scale = _MERGING_SCALE * times[-1]
    return np.union1d(times, apart_from(distinct(extra, scale), times, scale))


def _jump_times(case: Case, end_time: float) -> Array:
    """Return the times at which any of the data jump."""
    span = (0.0, end_time)
    return np.concatenate([breaks(value.tree, "t", span, True) for value, _ in all_data(case)])


def _times_soon_after(case: Case, changes: Array, times: Array, most: int) -> Array:
    """Return times that crowd geometrically towards each sudden change, from the next of `times`.

    The body responds at its own pace, however long the run is. So a peak may come and go long
    before that next time.
    """
    following = times.searchsorted(changes * (1 + 1e-12), side="right").clip(max=len(times) - 1)
    shares = _DELAY_RATIO[case.dimension] ** -np.arange(1.0, most + 1)
    delays = np.outer(times[following] - changes, shares)
    return np.asarray((changes[:, None] + delays)[delays >= _shortest_delay(case)])


def _shortest_delay(case: Case) -> float:
    """Return a time within which the temperature can hardly turn round after a sudden change.

    It may turn when heat has crossed a material, or a feature of the initial temperature. It also
    turns at a face whose flux opposes the source: the flux wins at first, until heat has diffused
    to a depth of about flux / source.
    """
    depths = [_thinnest_material(case), _narrowest_initial_feature(case)]
    source = sample(case.source, case)
    for part in case.conditions().values():
        if part.temperature is None:
            inflow = sample(part.inflow, case, part, temperatures=_initial_range(case))
            for sign in (1, -1):
                flux, opposing_source = (sign * inflow).max(), (-sign * source).max()
                if flux > 0 and opposing_source > 0:
                    depths.append(_DEPTH_ALLOWANCE * flux / opposing_source)
    return _SHORTEST_DELAY[case.dimension] * min(depths) ** 2 / diffusivity(case)


def _thinnest_material(case: Case) -> float:
    """Return the least thickness of any material. On a mesh, it is twice volume over surface."""
    if case.body_mesh is None:
        return min(stop - start for each in case.materials for start, stop in extent(case, each))
    return min(region_thicknesses(case.body_mesh))


def _narrowest_initial_feature(case: Case) -> float:
    """Return the width of the initial temperature's narrowest panel; infinite if it has but one."""
    narrowest, ranges = np.inf, ranges_of(case, case.initial)
    for name in case.initial.variables:
        edges = variation_of(case.initial, name, ranges, DETECTION_TOLERANCE).edges
        if len(edges) > 2:
            narrowest = min(narrowest, _WIDTHS_OF_A_FEATURE * np.diff(edges).min())
    return narrowest


def _initial_range(case: Case) -> tuple[float, float]:
    """Return the lowest and the highest sample of the initial temperature."""
    T = sample(case.initial, case)
    return float(T.min()), float(T.max())
