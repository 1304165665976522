"""Error indicators that show which elements of a spectral element solution need refining.

The main one is an element's *tail*: the size of the last two terms of its Legendre series along an
axis. It is evaluated at the two ends of the element, which shows where in it the error lies.

An indicator is returned as a list with an array for each axis. That array has the shape
(2, elements), for the lower and the upper end of each element. It holds the largest value over
the output times and over the other axes.

A *break* is a position at which the data may jump or have a kink, or an end of the axis. A *frame*
is the temperature field at one output time. A *rod* is any one-dimensional body.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.numerics.spectral import grading
from heatbench.methods.numerics.spectral.mesh import Axis
from heatbench.methods.numerics.spectral.solid import series_in_body
from heatbench.methods.solution import Solution
from heatbench.verification.reference.bounded import Box
from heatbench.verification.reference.frames import is_computed
from heatbench.verification.reference.pinches import errors_at_pinches
from heatbench.verification.reference.singular_edges import (
    SAFETY_AT_EDGES,
    has_singular_edges,
    touching,
)

_LARGEST_FLUX_WEIGHT = 1e3  # the most by which a tail is magnified at a Dirichlet end of a rod
_SECOND_LAST_SHARE = 0.2  # what the last term is expected to be at least, of the one before
_TINY = 1e-300  # keeps a divisor above zero


@dataclass(frozen=True)
class Tails:
    """Computes the error indicators of solutions on the mesh that `axes` describe.

    The `singular_boxes` surround jumps in a Dirichlet temperature, where refining does not help.
    An element that lies wholly in one of them has a tail of zero.
    """

    case: Case
    axes: Sequence[Axis]
    singular_boxes: Sequence[Box]

    def indicators(self, solution: Solution) -> list[Array]:
        """Return the indicator to refine by: each tail, or the unresolved error if that is more.

        On a rod, the tails at Dirichlet ends are magnified, so that the heat flows there are
        accurate too. A transient's frame at t = 0 is given and not computed, so it is left out.
        """
        frames = solution.temperature[is_computed(self.case, solution.times)]
        by_frame = (self._tails_by_frame(axis, solution, frames) for axis in self.axes)
        tails = [along_axis.max(axis=1) for along_axis in by_frame]  # the largest over the frames
        if self.case.dimension == 1:
            self._magnify_at_dirichlet_ends(tails[0], frames)
        if has_singular_edges(self.case):
            for axis, along_axis in zip(self.axes, tails, strict=True):
                along_axis[:, touching(axis).any(axis=0)] *= SAFETY_AT_EDGES
        return list(map(np.maximum, tails, self.unresolved_errors(solution)))

    def unresolved_errors(self, solution: Solution) -> list[Array]:
        """Return an indicator of the errors from details too small for any degree on this mesh.

        There are two kinds: *pinches*, where good conductors touch only at a corner, and the very
        thin boundary layers of a transient. Every degree misses them alike, so the difference
        between two degrees does not show their error. The indicator of a rod is zero, since it has
        no corners, and its first mesh already resolves every layer.
        """
        if self.case.dimension == 1:
            return [np.zeros((2, len(self.axes[0].widths)))]
        at_pinches = errors_at_pinches(self.case, self.axes, solution)
        if self.case.steady:
            return at_pinches
        return list(map(np.maximum, at_pinches, self._thin_layer_errors(solution)))

    def _tails_by_frame(self, axis: Axis, solution: Solution, frames: Array) -> Array:
        """Return the tails of `frames` along one axis, with the shape (2, frames, elements).

        `frames` holds values on the nodes of `solution`, with time as its first dimension. A tail
        is found on each line of nodes that runs along the axis, and the largest of those is taken.
        """
        # The shape is (frames, *nodes along the other axes, elements, 2).
        coefficients = series_in_body(axis, solution, frames, last=2)
        second_last, last = coefficients[..., 0], coefficients[..., 1]
        if axis.degree == 1:  # The second last term is then the mean, which is no error.
            second_last = np.zeros_like(last)
        # Successive Legendre polynomials have opposite signs at −1, and are both 1 at +1.
        tails = np.abs([last - second_last, last + second_last])
        if has_singular_edges(self.case):
            # The comparison is then only one degree lower, and so lacks only the last term. The one
            # before stands in for it where it vanishes by symmetry.
            size = np.maximum(np.abs(last), _SECOND_LAST_SHARE * np.abs(second_last))
            tails *= size / np.maximum(tails.max(axis=0), _TINY)
        if self.singular_boxes:
            # A tail counts only if some node of its element lies outside the boxes. The two ends
            # alone would not tell, since an element may reach from one box to another.
            is_outside = np.moveaxis(~solution.grid.inside(self.singular_boxes), axis.number, -1)
            nodes_by_element = np.add.outer(axis.starts, np.arange(axis.degree + 1))
            tails *= is_outside[..., nodes_by_element].any(axis=-1)
        by_line_of_nodes = tails.reshape(2, len(frames), -1, len(axis.widths))
        return np.asarray(by_line_of_nodes.max(axis=2))

    def _thin_layer_errors(self, solution: Solution) -> list[Array]:
        """Return an indicator of the height of boundary layers that are too thin for the nodes.

        Such a layer forms at a break, and is as thick as heat has diffused. The node on the break
        spreads the layer's heat over its own width, and so shows only a part of its height. The
        tail of the change in T since the start is therefore scaled up, by the ratio of the node
        spacing to the layer's thickness. The indicator is zero where that ratio is below 1.
        """
        is_later = solution.times > 0
        times = solution.times[is_later]
        changes = solution.temperature[is_later] - self.case.initial(**solution.grid.coordinates)
        errors = []
        for axis in self.axes:
            tails = self._tails_by_frame(axis, solution, changes)
            is_break = np.isin(axis.edges, axis.breaks)
            heights = np.zeros((2, len(axis.widths)))
            ends_at_break = [is_break[:-1], is_break[1:]]  # each element's lower and upper end
            for end, element in np.argwhere(ends_at_break).tolist():
                ratios = self._spacing_over_diffusion_depth(axis, element, times)
                scale_factors = np.where(ratios > 1, ratios, 0.0)
                heights[end, element] = (tails[end, :, element] * scale_factors).max()
            errors.append(heights)
        return errors

    def _spacing_over_diffusion_depth(self, axis: Axis, element: int, times: Array) -> Array:
        """Return an element's mean node spacing over the depth √(αt), for each of the times."""
        width = axis.widths[element]
        middle = axis.edges[element] + width / 2
        depths = [grading.depth_at(self.case, axis.number, middle, t) for t in times]
        nodes_per_element = axis.degree + 1
        return np.asarray(width / (nodes_per_element * np.array(depths)))

    def _magnify_at_dirichlet_ends(self, tails: Array, frames: Array) -> None:
        """Scale up, in place, the tail of a rod's end element if that end's temperature is given.

        The heat flow through such an end comes from the slope of T, which a tail disturbs more than
        it disturbs T itself. The error of the slope is taken as tail × degree / 2. Divided by the
        slope, that is the relative error of the flow. Multiplied then by the range of T, it can be
        compared with the tolerance in degrees, as any other tail is.
        """
        axis = self.axes[0]
        nodes_per_element = axis.degree + 1
        temperature_range = np.ptp(frames)
        # An `end` of 0 indexes the first element and its first node, and one of −1 the last.
        values_by_end = {0: frames[:, :nodes_per_element], -1: frames[:, -nodes_per_element:]}
        for end, values in values_by_end.items():
            face = self.case.face_at(axis=0, upper=(end == -1))  # None at r = 0, or if periodic
            if face is None or face.temperature is None:
                continue
            # Both slopes are per unit of the element's own coordinate, which runs from −1 to 1.
            # The second is that of a straight line over the rod, a floor for an end with no flow.
            slope_at_end = np.abs(values @ axis.element.derivative[end]).max()
            typical_slope = temperature_range * axis.widths[end] / self.case.lengths[0] / 2
            slope = max(slope_at_end, typical_slope, _TINY)
            weight = axis.degree * temperature_range / slope / 2
            tails[:, end] *= np.clip(weight, 1, _LARGEST_FLUX_WEIGHT)
