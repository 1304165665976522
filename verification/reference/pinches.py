"""The error at a *pinch*: a point where two good conductors touch only at their corners.

The squares of one colour on a chessboard meet in that way. Near a pinch T varies as r^λ, and λ
goes to zero as the contrast in conductivity grows. Solutions of every degree then miss alike what
happens inside the nearest element, so their difference does not measure the error. The whole
change of T across that element is taken as the error instead. The node that the two conductors
share also passes far more heat than a true point does, so a further solve breaks that link.

A *vertex* is a corner of an element. In d dimensions, 2^d elements surround each vertex. So that
this holds on the boundary too, a layer of *ghost* elements is imagined around the body. A ghost
behind a Dirichlet condition counts as a good conductor, and so does one behind an h that is large
on the scale of the element. Any other is an insulator. An element in a void counts likewise, by the
condition on its walls.

An `Axis` is the mesh along one axis. It has its elements' `edges` and `widths`, the index of each
element's first node in `starts`, and as `breaks` those edges at which the data may jump.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.conditions import Condition, Face
from heatbench.cases.expressions.tree import Array
from heatbench.cases.geometry import Extent
from heatbench.cases.model import Case
from heatbench.cases.sampling import sample
from heatbench.methods.numerics.spectral.materials import Bias
from heatbench.methods.numerics.spectral.mesh import Axis
from heatbench.methods.solution import Solution
from heatbench.methods.tensor_grid import TensorGrid
from heatbench.verification.reference.frames import is_computed

# Up to this ratio of conductivities λ is above 0.39, and twice the difference between two degrees
# still bounds the error. Only a greater contrast counts as a pinch.
_HARMLESS_CONTRAST = 10.0
_HARMLESS_CONTRAST_AT_VOID = 2.0  # the same λ, where one of the elements lies in a void


def errors_at_pinches(case: Case, axes: Sequence[Axis], solution: Solution) -> list[Array]:
    """Return the change of T across each element that ends at a pinch, and 0 for the others.

    There is an array for each axis. Its shape is (2, elements), for a pinch at the lower and at
    the upper end of the element. It holds the largest change over time and over the other axes.
    """
    if _has_uniform_conductivity(case):
        return [np.zeros((2, len(axis.widths))) for axis in axes]
    T = _at_vertices(case, axes, solution)  # Its first dimension is time.
    typical_temperature = float(np.nanmean(T))
    conductivities = _conductivities_around_vertices(case, axes, typical_temperature)
    errors = []
    for n, is_pinch in enumerate(_pinches_by_axis(axes, conductivities)):
        largest_changes = np.abs(np.diff(T, axis=n + 1)).max(axis=0)
        largest_changes[np.isnan(largest_changes)] = 0  # in a void
        # With axis n moved last, each row of these arrays is one line of vertices along that axis.
        changes_by_line = np.moveaxis(largest_changes, n, -1)
        is_pinch_by_line = np.moveaxis(is_pinch, n, -1)
        at_lower_end, at_upper_end = is_pinch_by_line[..., :-1], is_pinch_by_line[..., 1:]
        by_end = changes_by_line * np.array([at_lower_end, at_upper_end])
        element_count = len(axes[n].widths)
        errors.append(by_end.reshape(2, -1, element_count).max(axis=1))  # over the lines
    return errors


def biases_that_open_pinches(case: Case, axes: Sequence[Axis], solution: Solution) -> list[Bias]:
    """Return a list with one change of the materials that stops heat passing through the pinches.

    The list is empty if there is no pinch. The change, a `Bias`, weakens every element at a pinch
    to the poorest conductivity there. A solve with it conducts too little, and an ordinary one too
    much, so the two bracket the true solution.
    """
    if case.dimension == 1 or _has_uniform_conductivity(case):
        return []
    typical_temperature = float(np.nanmean(_at_vertices(case, axes, solution)))
    conductivities = _conductivities_around_vertices(case, axes, typical_temperature)
    is_pinch = np.any(_pinches_by_axis(axes, conductivities), axis=0)
    weakened = []  # pairs of an element's extent and the factor on its conductivity
    for vertex in np.argwhere(is_pinch):
        around = conductivities[..., *vertex]
        poorest = around[around > 0].min()  # A zero is a ghost, and no material.
        # Along each axis, `sides` is 0 for the element below the vertex and 1 for the one above.
        for sides in np.argwhere(around > poorest):
            extent = _extent_of_element(axes, indices=vertex + sides - 1)
            if extent is not None:
                weakened.append((extent, float(poorest / around[*sides])))
    return [Bias(weakened=tuple(weakened))] if weakened else []


def _extent_of_element(axes: Sequence[Axis], indices: NDArray[np.intp]) -> Extent | None:
    """Return an element's two edges along each axis, or None if the indices are those of a ghost.

    A periodic axis has no ghosts: beyond one end lies the element at its other end.
    """
    extent = []
    for axis, index in zip(axes, indices, strict=True):
        element_count = len(axis.widths)
        element = index % element_count if axis.periodic else index
        if not 0 <= element < element_count:
            return None
        extent.append((axis.edges.item(element), axis.edges.item(element + 1)))
    return tuple(extent)


def _has_uniform_conductivity(case: Case) -> bool:
    """Return whether k is the same function of T everywhere, so that there can be no pinch."""
    # `needs` names the features of the case. The last of these is a k that depends on position.
    return case.needs.isdisjoint({"blocks", "layers", "conductivity-x"})


def _at_vertices(case: Case, axes: Sequence[Axis], solution: Solution) -> Array:
    """Return T at the vertices alone, at each output time but a transient's given start."""
    T = solution.temperature[is_computed(case, solution.times)]
    for axis in axes:
        vertex_nodes = np.append(axis.starts, -1)  # each element's first node, and the very last
        T = T.take(vertex_nodes, axis=axis.number + 1)  # The first dimension of T is time.
    return T


def _pinches_by_axis(axes: Sequence[Axis], conductivities: Array) -> list[NDArray[np.bool_]]:
    """Return, for each axis, whether each vertex is a pinch at which k jumps along that axis.

    `conductivities` are those around the vertices. Its first d dimensions choose the element below
    or above a vertex along each axis, and its last d choose the vertex. A change in k counts as a
    jump only on one of the axis's breaks, since anywhere else k varies smoothly.
    """
    dimension = len(axes)
    vertex_shape = conductivities.shape[dimension:]
    case, harmless = axes[0].case, np.full(vertex_shape, _HARMLESS_CONTRAST)
    vertices = TensorGrid.of(case, [axis.edges for axis in axes])
    harmless[vertices.inside([void.extent for void in case.voids])] = _HARMLESS_CONTRAST_AT_VOID
    is_pinch = _is_pinch(conductivities.reshape(-1, *vertex_shape), harmless)
    by_axis = []
    for n, axis in enumerate(axes):
        # The difference in k within each pair of elements that face each other along this axis.
        differences = np.ptp(conductivities, axis=n).reshape(-1, *vertex_shape)
        k_changes = differences.any(axis=0)
        later_axes = [1] * (dimension - n - 1)  # so that the array broadcasts over the vertices
        on_break = np.isin(axis.edges, axis.breaks).reshape(-1, *later_axes)
        by_axis.append(is_pinch & k_changes & on_break)
    return by_axis


def _conductivities_around_vertices(case: Case, axes: Sequence[Axis], T: float) -> Array:
    """Return the conductivity at temperature T of each element around each vertex.

    On a plate the shape is (2, 2, vertices along x, vertices along y). The first indices choose the
    element below (0) or above (1) the vertex along each axis.
    """
    dimension = len(axes)
    k = _conductivities_with_ghosts(case, axes, T)
    # Along an axis, dropping the last element leaves the one below each vertex, and dropping the
    # first leaves the one above.
    below_or_above = (slice(-1), slice(1, None))
    neighbours = [k[sides] for sides in product(below_or_above, repeat=dimension)]
    return np.reshape(neighbours, (2,) * dimension + neighbours[0].shape)


def _conductivities_with_ghosts(case: Case, axes: Sequence[Axis], T: float) -> Array:
    """Return k at the centre of every element, with a layer of ghost elements around the body.

    An anisotropic material has the geometric mean over the directions.
    """
    centres = [_centres_with_ghosts(axis) for axis in axes]
    points = case.mesh(centres)  # the coordinates of their tensor grid, by name
    k_by_direction = [conductivity(**points, T=T) for conductivity in case.conductivities]
    k = np.prod([along_axis ** (1 / len(axes)) for along_axis in k_by_direction], axis=0)
    highest, lowest = k.max(), k.min()

    def as_conductivity(transfer: Array | float, width: Array | float) -> Array:
        """Return the k of a ghost that passes as much heat as an h; 0 if any material beats it."""
        equivalent = np.minimum(np.multiply(transfer, width), highest)
        return np.where((equivalent > lowest) | (equivalent == highest), equivalent, 0.0)

    widths = case.mesh([np.pad(axis.widths, 1, mode="edge") for axis in axes]).values()
    for name, extent in case.voids:
        ghosts = as_conductivity(_transfer(case, case.boundary[name]), reduce(np.minimum, widths))
        k = np.where(TensorGrid.of(case, centres).inside([extent]), ghosts, k)
    for name, face in case.boundary.items():
        if name in case.void_names:
            continue
        normal_axis, _, outward_sign = case.locate(name)
        ghost_layer = -1 if outward_sign > 0 else 0
        transfers = _transfer_by_element(case, face, normal_axis, centres)
        ghosts = as_conductivity(
            transfers.take(ghost_layer, normal_axis), axes[normal_axis].widths[ghost_layer]
        )
        np.moveaxis(k, normal_axis, 0)[ghost_layer] = ghosts  # This writes to `k`, through a view.
    return np.asarray(k)


def _transfer(case: Case, condition: Condition) -> float:
    """Return a condition's largest h, which is infinite if it holds the temperature."""
    if condition.temperature is not None:
        return math.inf
    return float(np.nanmax(sample(condition.h, case, condition)))


def _transfer_by_element(case: Case, face: Face, normal_axis: int, centres: list[Array]) -> Array:
    """Return the h of the part of a face that each element is in line with.

    `centres` gives the elements' centres along each axis. On a patch, the patch's own condition
    replaces that of the face.
    """
    transfers = np.full([len(x) for x in centres], _transfer(case, face))
    for patch in face.patches:
        spans = zip(centres, patch.extent, strict=True)
        on_patch = [(start <= x) & (x <= stop) for x, (start, stop) in spans]
        on_patch[normal_axis][:] = True  # The patch is flat, so no centre lies in its plane.
        transfers[np.ix_(*on_patch)] = _transfer(case, patch)
    return transfers


def _centres_with_ghosts(axis: Axis) -> Array:
    """Return the centres of the elements, with one more entry at each end for a ghost element.

    A ghost repeats its neighbour's centre, or on a periodic axis that of the far end.
    """
    centres = axis.edges[:-1] + axis.widths / 2
    indices = np.arange(-1, len(centres) + 1)
    return centres.take(indices, mode="wrap" if axis.periodic else "clip")


def _is_pinch(k: Array, harmless_contrast: Array) -> NDArray[np.bool_]:
    """Return whether each vertex is a pinch. `k` has the shape (2^d elements, *vertices).

    It is one if, for some two of the elements around it, every path from one to the other through
    shared faces crosses a far worse conductor than both.
    """
    poorer_of_pair = np.minimum(k[:, None], k[None])  # of the shape (2^d, 2^d, *vertices)
    # Each bit of an element's index is its side along one axis. Two elements share a face only if
    # their indices differ in a single bit.
    indices = np.arange(len(k))
    differing_bits = np.bitwise_xor.outer(indices, indices)
    # n & (n − 1) clears the lowest bit of n, so it is positive only if n has two or more bits set.
    share_no_face = (differing_bits & (differing_bits - 1)) > 0

    # A path's bottleneck is the lowest k on it. Starting from the direct links, the Floyd–Warshall
    # algorithm finds the highest bottleneck of any path between each pair.
    bottleneck = poorer_of_pair.copy()
    bottleneck[share_no_face] = 0
    for via in range(len(k)):
        through_via = np.minimum(bottleneck[:, via, None], bottleneck[via])
        bottleneck = np.maximum(bottleneck, through_via)
    return np.asarray((poorer_of_pair > harmless_contrast * bottleneck).any(axis=(0, 1)))
