"""Building the reference's first mesh from a case's data, and splitting the elements of a mesh.

A mesh is the tensor product of a sorted array of element *edges* along each axis. A *break* is a
position at which the data may jump or have a kink, or an end of the axis. Every break is an edge.
The data's *panels* are intervals on each of which a polynomial follows them to a given tolerance.
A `Variation` holds the `breaks` and the panels' `edges` along one axis. To *grade* a mesh towards a
place is to make its elements geometrically narrower on the way there.
"""

import math
from collections.abc import Iterator

import numpy as np

from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.narrow_features import terms_of
from heatbench.cases.variation import (
    DETECTION_TOLERANCE,
    Variation,
    all_data,
    ranges_of,
    variation,
    variation_of,
)
from heatbench.methods.numerics.spectral import grading
from heatbench.verification.reference.frames import thin_out

# In the first mesh of a rod, an element of the nominal degree spans so many e-folds of the distance
# from a boundary layer. An e-fold is a growth by the factor e.
_E_FOLDS_PER_ELEMENT = 1.5
_NOMINAL_DEGREE = 8
# By dimension, a factor on those e-folds. Elements cost more in more dimensions, so widen faster.
_WIDENING_RATE = {1: 1.0, 2: 1.3, 3: 1.6}
# A further factor. Most breaks of a body with voids have a corner, towards which both sides crowd.
_WIDENING_AT_VOIDS = 1.5
_PANEL_TOLERANCE = 10 * DETECTION_TOLERANCE  # how closely the first mesh normally follows the data
# By dimension, the most output times at which the first mesh resolves a moving feature.
_MOST_SNAPSHOTS = {1: 32, 2: 4, 3: 2}
# By dimension, how near an edge may be added to another, as a share of the local spacing.
_LEAST_GAP = {1: 0.25, 2: 0.25, 3: 0.55}
_WIDTH_BESIDE_INITIAL_JUMP = 1e-8  # of an element, as a share of the axis
_NARROWEST_ELEMENT = 2e-11  # as a share of the axis

# An element's *excess* is its error indicator divided by the value allowed.
_GRADING_RATIO = 0.2  # an element whose error lies at a break is split at this share of its width
_ONE_SIDED = 3  # the error lies at one end if it is this many times larger there than at the other
_EXCESS_FOR_MIDPOINT = 10  # above this excess, an element that is graded is also halved
_EXCESS_FOR_TWO_LAYERS = 30  # above this excess, it is graded twice
_MOST_EQUAL_PARTS = 4  # into which one element is split at a time
_EXTRA_PARTS = 1.2  # a margin on the number of equal parts that theory asks for


def first_mesh(
    case: Case, times: Array, degree: int, relative_tolerance: float, grade_to_corners: bool
) -> list[Array]:
    """Return the element edges along each axis for a first solve, chosen from the data alone.

    The mesh has an edge on every break, follows the data's panels and moving features, and is
    graded towards the boundary layers that are expected at the output `times`. `relative_tolerance`
    is a share of the range of temperatures. With `grade_to_corners`, the mesh is also graded
    towards the corners where materials meet.
    """
    # The output at t = 0 shows the initial temperature itself, before diffusion has smoothed it.
    # The mesh must then follow the data to a hundredth of the tolerance, rounded down to a power of
    # ten.
    has_initial_frame = times[0] == 0 and not case.steady
    if has_initial_frame:
        panel_tolerance = 10.0 ** math.floor(math.log10(relative_tolerance) - 2)
    else:
        panel_tolerance = _PANEL_TOLERANCE

    mesh = []
    for axis, name in enumerate(case.axes):
        graded = _graded_edges(case, axis, times, degree, grade_to_corners)
        breaks = grading.breaks(case, axis)
        # Edges are merged in order of importance: one that is too near an earlier one is dropped.
        panel_edges = variation(case, name, panel_tolerance).edges
        edges = _merge_edges(breaks, panel_edges)
        for feature in _moving_feature_snapshots(case, name, times[times > 0]):
            edges = _merge_edges(edges, feature.breaks, least_gap=0)  # A jump needs its own edge.
            edges = _merge_edges(edges, feature.edges, _LEAST_GAP[case.dimension])
        edges = _merge_edges(edges, graded, _LEAST_GAP[case.dimension])
        if has_initial_frame and not case.initial.is_smooth:
            # A very thin element on each side of a jump confines its Gibbs oscillations.
            width = _WIDTH_BESIDE_INITIAL_JUMP * case.size[axis]
            inner_breaks = breaks[1:-1]
            edges = np.union1d(edges, np.add.outer(inner_breaks, [-width, width]))
        mesh.append(edges)
    return mesh


def _graded_edges(
    case: Case, axis: int, times: Array, degree: int, grade_to_corners: bool
) -> Array:
    """Return edges along one axis that crowd geometrically towards the expected boundary layers.

    Elements of a higher degree widen faster. The upper end of the axis is not included.
    """
    # A rod is cheap enough to be graded towards every place where a layer could form.
    towards_every_break = case.dimension == 1
    # A stretch runs from one break to the next. Its `due` is a stretched coordinate, in which the
    # elements are equally wide. That grows by 1 with each e-fold of the distance from a layer.
    stretches = grading.stretches(
        case, axis, tuple(times.tolist()), towards_every_break, grade_to_corners
    )
    widening = _WIDENING_RATE[case.dimension] * degree / _NOMINAL_DEGREE
    if case.voids:
        widening *= _WIDENING_AT_VOIDS
    edges = []
    for stretch in stretches:
        stretched_length = stretch.due[-1]
        element_count = max(1, round(stretched_length / widening / _E_FOLDS_PER_ELEMENT))
        edges.append(stretch.edges(element_count))
    return np.concatenate(edges)


def _moving_feature_snapshots(case: Case, name: str, times: Array) -> Iterator[Variation]:
    """Yield the breaks and panels along the named axis of each moving feature, at a few times.

    A moving feature is, for example, the edge of a heated spot that travels along that axis.
    """
    # The data are `unaligned` if they have an edge that is curved, slanted or moving.
    if case.steady or not variation(case, name, DETECTION_TOLERANCE).unaligned:
        return
    for value, part in all_data(case):  # each expression, with the face or material that it is for
        ranges = ranges_of(case, value, part)  # of each of its variables
        # The value is a sum of terms, each a factor that holds such edges times a factor without.
        for feature, _ in terms_of(value, ranges):
            moves_along_axis = name in feature.variables and "t" in feature.variables
            if not moves_along_axis:
                continue
            for t in thin_out(times, most=_MOST_SNAPSHOTS[case.dimension]):
                snapshot = Expression(feature).substitute(t=t)
                if name in snapshot.variables:  # At some times the feature may vanish.
                    yield variation_of(snapshot, name, ranges, _PANEL_TOLERANCE)


def _merge_edges(edges: Array, candidates: Array, least_gap: float = 0.25) -> Array:
    """Return the edges together with those of the sorted candidates that make no sliver.

    A candidate is dropped if its distance from the nearest existing edge is less than `least_gap`
    times the local spacing: that of the candidates or of the edges, whichever is finer. Whatever
    the `least_gap`, it is dropped if it would make an element narrower than the narrowest allowed.
    """
    next_index = np.searchsorted(edges, candidates)
    next_edge = edges[next_index]
    # For a candidate on the very first edge this wraps round to the last, hence the absolute values
    # below. That candidate's distance is 0 in any case.
    previous_edge = edges[next_index - 1]
    distance = np.minimum(next_edge - candidates, np.abs(candidates - previous_edge))

    # The first candidate has no neighbour before it. The end of the axis follows the last one.
    gaps = np.diff(np.append(candidates, edges[-1]), prepend=-np.inf)
    gap_before, gap_after = gaps[:-1], gaps[1:]
    candidate_spacing = np.minimum(gap_after, gap_before)
    spacing = np.minimum(candidate_spacing, np.abs(next_edge - previous_edge))

    least_distance = np.maximum(least_gap * spacing, _NARROWEST_ELEMENT * edges[-1])
    return np.union1d(edges, candidates[distance > least_distance])


def split_elements(edges: Array, breaks: Array, excess: Array, degree: int) -> Array:
    """Return the edges of one axis after splitting each element whose excess is above 1.

    `excess` is the error indicator divided by the value allowed. It has the shape (2, elements),
    for the lower and the upper end of each element. An error that lies at a break suggests a
    singularity or a thin layer, so that element is graded towards the break. Any other element is
    split into equal parts.
    """
    is_break = np.isin(edges, breaks)
    # Grading a narrower element twice would give parts below the narrowest allowed.
    narrowest_to_split = _NARROWEST_ELEMENT / _GRADING_RATIO**2 * edges[-1]
    all_edges = [edges]
    for element in np.flatnonzero(excess.max(axis=0) > 1):
        start = edges[element]
        width = edges[element + 1] - start
        if width < narrowest_to_split:
            continue
        at_lower, at_upper = excess[:, element]
        if is_break[element] and at_lower > _ONE_SIDED * at_upper:
            fractions = _graded_fractions(at_lower)
        elif is_break[element + 1] and at_upper > _ONE_SIDED * at_lower:
            fractions = 1 - _graded_fractions(at_upper)
        else:
            fractions = _equal_fractions(max(at_lower, at_upper), degree)
        all_edges.append(start + width * fractions)
    return np.unique(np.concatenate(all_edges))


def _graded_fractions(excess: float) -> Array:
    """Return where to split an element towards a break, as shares of its width from that break.

    The larger the excess, the more splits there are: at 0.2, then also at 0.5, then also at 0.04.
    """
    layers = 2 if excess > _EXCESS_FOR_TWO_LAYERS else 1
    fractions = np.asarray(_GRADING_RATIO ** np.arange(1, layers + 1))
    if excess > _EXCESS_FOR_MIDPOINT:
        return np.append(fractions, 0.5)
    return fractions


def _equal_fractions(excess: float, degree: int) -> Array:
    """Return where to split an element into equal parts, as shares of its width.

    There are enough parts to remove the excess, if the error falls as width^(degree − 1).
    """
    parts = min(math.ceil(_EXTRA_PARTS * excess ** (1 / (degree - 1))), _MOST_EQUAL_PARTS)
    return np.arange(1, parts) / parts
