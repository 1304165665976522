"""Meshing a box in which T is singular along edges: those of blocks, voids and patches.

Near such an edge T varies as r^α, and α is least, about ½, at the vertices. The mesh is a tensor
product, so every element that is added along one axis adds a whole plane of them. Such a box
therefore gets a low degree, and only as many layers of elements as the tolerance needs: thin layers
where T varies much, and ever thicker ones, in the logarithm of r, towards the edge.

An element's *excess* is its error indicator divided by the value allowed. A *stretch* runs from one
break in the data to the next.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.detail import has_inner_corner
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.numerics.spectral import grading
from heatbench.methods.numerics.spectral.mesh import Axis
from heatbench.methods.numerics.spectral.modes import is_separable

DEGREE = 4
# In an element at a vertex, the error falls only as degree^(−2α). With α = 0.3, as at the corner of
# a held patch, it is 5.4 times the difference from the next lower degree. So the usual safety
# factor of 2 is multiplied by this there.
SAFETY_AT_EDGES = 3.0

_EXPONENT = 0.5  # α
_AIM = 0.75  # the excess that new elements are meant to have
# A layer that spans n e-folds of r has (n / this)² of the indicator of an element that reaches from
# its far side right to the edge.
_E_FOLDS_OF_NO_GAIN = 5.5
_MOST_E_FOLDS = 3.2  # of one layer; in a thicker one, a higher degree would gain too little
_MOST_EXCESS = 30.0  # that one round acts on; a coarser mesh says too little of what is needed
_SPLITTING_ORDER = 3  # cutting any other element into n parts divides its indicator by n to this
_ONE_SIDED = 1.25  # an element's error lies at one end if it is this many times larger there
_NARROWEST_ELEMENT = 1e-9  # as a share of the axis


@lru_cache(maxsize=64)
def has_singular_edges(case: Case) -> bool:
    """Return whether a case is a box whose accuracy the edges of its parts limit.

    A transient that is solved in the modes of its axes can afford a far finer mesh, so is left out.
    """
    if case.dimension < 3 or (is_separable(case) and not case.steady):
        return False
    has_re_entrant_edge = bool(case.voids) and any(map(case.tiling.corner_edges, range(3)))
    return has_inner_corner(case) or has_re_entrant_edge or "patch" in case.needs


def singular_planes(case: Case, axis: int) -> Array:
    """Return the positions along an axis at which an edge may be singular.

    They are all its breaks, but for faces that are wholly insulated, which act as mirrors.
    """
    planes = grading.breaks(case, axis)
    faces = [case.face_at(axis, upper) for upper in (False, True)]
    is_mirror = [face is not None and not (face.data() or face.patches) for face in faces]
    return planes[int(is_mirror[0]) : len(planes) - is_mirror[1]]


def touching(axis: Axis) -> NDArray[np.bool_]:
    """Return whether the lower and the upper end of each element lie on a singular plane."""
    on_plane = np.isin(axis.edges, singular_planes(axis.case, axis.number))
    return np.array([on_plane[:-1], on_plane[1:]])


def edge_zones(axes: list[Axis]) -> tuple[tuple[tuple[float, float], ...], ...]:
    """Return, for each axis, the limits of each element that touches a singular plane."""
    zones = []
    for axis in axes:
        elements = np.flatnonzero(touching(axis).any(axis=0))
        zones.append(tuple((axis.edges.item(n), axis.edges.item(n + 1)) for n in elements))
    return tuple(zones)


def regraded(case: Case, axis: int, edges: Array, excess: Array) -> Array:
    """Return an axis's edges, spaced anew in each stretch that has an excess above 1.

    `excess` has the shape (2, elements), for the lower and the upper end of each element. No part
    of the axis becomes coarser. Splitting elements instead would at least double their number.
    """
    planes, new_edges = singular_planes(case, axis), [edges[-1:]]
    excess = excess / max(excess.max() / _MOST_EXCESS, 1)
    narrowest = _NARROWEST_ELEMENT * edges[-1]
    for first, last in pairwise(edges.searchsorted(grading.breaks(case, axis))):
        own_edges, own_excess = edges[first : last + 1], excess[:, first:last]
        if not ((own_excess > 1) & (np.diff(own_edges) > narrowest)).any():
            new_edges.append(own_edges[:-1])
            continue
        stretch = _elements_due(own_edges, own_excess, np.isin(own_edges[[0, -1]], planes))
        new_edges.append(stretch.edges(math.ceil(stretch.due[-1] - 1e-6)))
    return np.unique(np.concatenate(new_edges))


def _elements_due(edges: Array, excess: Array, is_singular: NDArray[np.bool_]) -> grading.Stretch:
    """Return how many elements are due up to each of many positions in a stretch.

    `is_singular` tells whether the stretch starts, and whether it ends, on a singular plane.
    """
    start, stop = edges[[0, -1]]
    positions, due = [edges[:1]], [np.zeros(1)]
    for (low, high), (at_low, at_high) in zip(pairwise(edges), excess.T, strict=True):
        largest = max(at_low, at_high, _AIM)
        from_start = is_singular[0] and at_low * _ONE_SIDED > at_high
        from_stop = is_singular[1] and at_high * _ONE_SIDED > at_low
        if from_start and from_stop and not (low == start and high == stop):
            from_start = low - start < stop - high
            from_stop = not from_start
        if from_start and from_stop:  # The stretch is one element, with an edge at either end.
            x, counts = _layers(start, low, (low + high) / 2, largest)
            other_x, other_counts = _layers(stop, high, (low + high) / 2, largest)
            x = np.append(x, other_x[-2::-1])
            counts = np.append(counts, counts[-1] + other_counts[-1] - other_counts[-2::-1])
        elif from_start:
            x, counts = _layers(start, low, high, largest)
        elif from_stop:
            x, counts = _layers(stop, high, low, largest)
            x, counts = x[::-1], counts[-1] - counts[::-1]
        else:
            x, counts = np.array([low, high]), np.array([0, _parts(largest)])
        positions.append(x[1:])
        due.append(due[-1][-1] + counts[1:])
    return grading.Stretch(np.concatenate(positions), np.concatenate(due))


def _parts(excess: float) -> float:
    """Return into how many parts, not a whole number, to cut an element in which T is smooth."""
    return float((excess / _AIM) ** (1 / _SPLITTING_ORDER))


def _layers(plane: float, near: float, far: float, excess: float) -> tuple[Array, Array]:
    """Return positions across an element, away from a singular plane, and the elements due so far.

    `near` and `far` are the element's ends. If it touches the plane, its innermost part is made so
    thin that r^α meets the aim, and layers fill the rest.
    """
    shares = np.linspace(0, 1, 33)
    if near != plane:
        distances = (near - plane) * ((far - plane) / (near - plane)) ** shares
        return plane + distances, _parts(excess) * shares
    depth = math.log(excess / _AIM) / _EXPONENT
    e_folds = depth * (1 - shares)  # from the far end
    amplitudes = excess / SAFETY_AT_EDGES / _AIM * np.exp(-_EXPONENT * e_folds)
    layers_per_e_fold = np.maximum(np.sqrt(amplitudes) / _E_FOLDS_OF_NO_GAIN, 1 / _MOST_E_FOLDS)
    counts = 1 + np.append(0, layers_per_e_fold[1:].cumsum()) * depth * shares[1]
    return np.append(plane, plane + (far - plane) * np.exp(-e_folds)), np.append(0, counts)
