"""Deciding which elements of the reference's mesh to split, and when to shorten its time steps.

The usual guide is each element's *tail*: the size of the last terms of its Legendre series. If all
tails are small and the error estimate is still too large, other causes are looked for.

The mesh is a tensor product, so splitting an element of one axis splits a whole row of the mesh.
An error *indicator* is a list with an array for each axis. That array has the shape (2, elements),
and gives a value at the lower and at the upper end of each element.

The `settings` hold the mesh (`edges`), the `degree`, the `tolerance` in degrees and a `strictness`.
Tails and the errors of time steps are each held below a share of tolerance / strictness. So raising
the strictness shortens the time steps, and also makes later rounds split more elements.

A *thermostat* is a heat input that jumps at some temperature, and its *front* is where T crosses
that temperature. A `Reference` is a solution with an error estimate. Its `error_elsewhere` is the
largest estimate away from the corners where a Dirichlet temperature jumps.
"""

import math

import numpy as np

from heatbench.cases.bands import has_thermostat
from heatbench.cases.expressions.tree import Array
from heatbench.cases.variation import DETECTION_TOLERANCE, variation
from heatbench.methods.numerics.spectral import grading
from heatbench.methods.solution import Solution
from heatbench.verification.reference.between_nodes import FrontErrors
from heatbench.verification.reference.bounded import Reference, temperature_magnitude
from heatbench.verification.reference.comparisons import bracketing_error
from heatbench.verification.reference.material_edges import rows_cut_by_material_edges
from heatbench.verification.reference.memory_limits import fits_in_memory, node_count
from heatbench.verification.reference.mesh_solver import FineSolve, MeshSolver
from heatbench.verification.reference.meshing import split_elements
from heatbench.verification.reference.singular_edges import has_singular_edges, regraded

_TAIL_ROUND_OFF = 2e-14  # an indicator below this share of the largest |T| is round-off
_STEP_ROUND_OFF = 1e-14  # no time step can be held to less than this share of the largest |T|
_NEAR_MISS = 1.25  # a factor by which the tails of a box with singular edges may be too large
_TAIL_SHARE_AT_EDGES = 0.7  # in a box with singular edges, before the safety factor
_MOST_ERROR_OF_TAILS = 6  # an estimate over this many times the largest tail has another cause
_MARGIN_IN_PROPORTION = 1.15  # by which tails are lowered beyond what the estimate asks
_TINY = 1e-300  # keeps a divisor above zero
# An element is not split while the largest indicator is more than this many times its own.
_INDICATOR_RANGE_OF_ROD = 1e4
_INDICATOR_RANGE = 100  # the same in two and three dimensions
_PATH_INDICATOR_RANGE = 100  # the same for the tails during a run in which errors grow
_THRESHOLD_GROWTH = 1.3  # the factor that raises the threshold until the new mesh fits in memory
_LEAST_USEFUL_GROWTH = 1.15  # at the memory limit, a smaller factor in nodes is not worth a solve
_MOST_DATA_TIMES = 16  # of the times at which the data change, when the whole run is examined


def _combined_error(indicators: list[Array]) -> float:
    """Return the error if every axis had the largest indicator, and they added in quadrature."""
    return math.sqrt(len(indicators)) * float(max(along_axis.max() for along_axis in indicators))


class MeshRefiner:
    """Refines the mesh and the time steps, by changing the `settings` of a solver in place."""

    def __init__(self, solver: MeshSolver) -> None:
        self.solver = solver
        self.problem = solver.problem
        self.case = solver.case
        self.settings = solver.settings
        self.at_memory_limit = False  # whether the memory limit held back the last refinement

    def split_large_tails(self, fine: FineSolve) -> bool:
        """Split the elements whose tail is too large, and return whether the mesh has changed.

        An element's error at the front of a thermostat takes the place of its tail, if larger.
        """
        settings = self.settings
        tails = settings.tails(self.problem, settings.edges).indicators(fine.solution)
        indicators = list(map(np.maximum, tails, fine.fronts.by_element))
        has_edges = has_singular_edges(self.case)
        tail_share = settings.margins.tail_share  # the share of the tolerance that a tail may take
        if has_edges:
            tail_share = _TAIL_SHARE_AT_EDGES / settings.margins.safety_factor
        threshold = tail_share * settings.tolerance / settings.strictness
        if has_edges and _combined_error(indicators) < _NEAR_MISS * threshold:
            return False  # An estimate costs less than a new mesh, and may well be met.
        return self._split_above(indicators, threshold, fine.solution)

    def refine_for_other_errors(self, reference: Reference, fronts: FrontErrors) -> bool:
        """Act on an error that the tails do not explain. Return False if nothing can be done.

        The first of these causes that applies is treated:

        1. A curved or slanted jump in k or ρc cuts through elements. The widest of those are split.
        2. The front of a thermostat moves. The widest elements on its path are split.
        3. The tails have understated the error a little. This is tried only in a box, because the
           extra solve that step 4 needs is expensive there.
        4. Otherwise the error is taken to have been made before the output times.
        """
        settings, solution = self.settings, reference.solution
        error_of_cut_elements = bracketing_error(reference)
        if error_of_cut_elements > settings.tolerance:
            is_cut = rows_cut_by_material_edges(self.case, settings.edges)
            widths = [cut * np.diff(x) for cut, x in zip(is_cut, settings.edges, strict=True)]
            return self._split_widest(widths, solution)

        has_front = fronts.widest_gap != 0  # That is the largest step in T across any front.
        if has_thermostat(self.case) and has_front and not self.case.steady:
            # Smaller elements along the front's path let the solver smooth the jump less.
            settings.strictness *= 2
            return self._split_widest(fronts.path_widths, solution)
        if self.case.dimension == 3 and self._refine_in_proportion(reference):
            return True
        return self._refine_for_earlier_errors(reference)

    def _refine_in_proportion(self, reference: Reference) -> bool:
        """Lower the largest tails by as much as the tolerance was missed, and a little more.

        Returns False, and changes nothing, if they are too small to be the cause.
        """
        settings, solution = self.settings, reference.solution
        tails = settings.tails(self.problem, settings.edges).indicators(solution)
        largest = _combined_error(tails)
        if reference.error_elsewhere > _MOST_ERROR_OF_TAILS * largest:
            return False
        missed_by = reference.error_elsewhere / settings.tolerance
        return self._split_above(tails, largest / missed_by / _MARGIN_IN_PROPORTION, solution)

    def refine_along_path(self, path: Solution) -> bool:
        """Split the elements that were worst resolved during a run, and shorten the time steps.

        This is for an unstable run, which amplifies the errors made between its output times.
        `path` is its solution at many times all through the run. Returns whether the mesh has
        changed.
        """
        settings = self.settings
        settings.strictness *= 2
        tails = settings.tails(self.problem, settings.edges).indicators(path)
        worst = max(along_axis.max() for along_axis in tails)
        return self._split_above(tails, worst / _PATH_INDICATOR_RANGE, path)

    def _split_widest(self, widths: list[Array], solution: Solution) -> bool:
        """Split the widest candidate elements, and return whether the mesh has changed.

        For each axis, `widths` has the width of each candidate element, and 0 for the others. Those
        over about half as wide as the widest are split.
        """
        # The width serves as the error indicator, with the same value at both ends of an element.
        at_both_ends = [np.tile(along_axis, (2, 1)) for along_axis in widths]
        widest = max(along_axis.max() for along_axis in widths)
        return self._split_above(at_both_ends, widest / 2, solution)

    def _refine_for_earlier_errors(self, reference: Reference) -> bool:
        """Shorten the time steps, and split the elements that misplace most heat during the run.

        Heat that is misplaced early spreads out, and leaves an error but no tail at the output
        times. So a transient is solved again at times all through the run, to find those tails.

        Returns False if the steps are already as accurate as round-off allows. Otherwise it returns
        True even if no element is split, since the steps have changed.
        """
        settings, solution = self.settings, reference.solution
        missed_by = reference.error_elsewhere / settings.tolerance
        # Tighten by twice the factor that the tolerance was missed by, but by 3 to 10 times.
        settings.strictness *= min(max(2 * missed_by, 3), 10)
        round_off = _STEP_ROUND_OFF * temperature_magnitude(self.case, solution)
        if settings.tolerance / settings.strictness < round_off:
            return False
        if not self.case.steady:
            solution = self.solver.solve_at_times(self._times_throughout_run())

        # A tail times the element's share of the axis measures the heat that it misplaces.
        tails = settings.tails(self.problem, settings.edges).indicators(solution)
        misplaced_heat = [
            tail * np.diff(x) / np.ptp(x) for tail, x in zip(tails, settings.edges, strict=True)
        ]
        worst = max(heat.max() for heat in misplaced_heat)
        # The more the tolerance was missed by, the more elements besides the worst are split.
        threshold = worst / min(4 * missed_by, 30)
        self._split_above(misplaced_heat, threshold, solution)
        return True

    def _times_throughout_run(self) -> Array:
        """Return a few dozen times that cover the run, its very start, and changes in the data."""
        end = self.problem.times[-1]
        early = np.geomspace(end / 1e4, end, 9)
        evenly_spaced = np.linspace(0, end, 17)
        # These times divide the run into intervals on each of which the source and the boundary
        # values are smooth. They crowd wherever those change quickly.
        data_times = variation(self.case, "t", DETECTION_TOLERANCE).edges
        stride = len(data_times) // _MOST_DATA_TIMES + 1
        where_data_change = data_times[::stride]
        times = np.unique(np.concatenate([early, evenly_spaced, where_data_change]).clip(max=end))
        return times[times > 0]

    def _split_above(self, indicators: list[Array], threshold: float, solution: Solution) -> bool:
        """Split the elements whose indicator exceeds a threshold. Return whether the mesh changed.

        If the new mesh would not fit in memory, only the worst elements are split, and
        `at_memory_limit` is set. If that would add too few nodes to be worth a solve, the mesh is
        left as it is. `solution` serves only to tell the level of round-off.
        """
        settings = self.settings
        threshold = self._threshold_per_axis(indicators, threshold, solution)
        old_nodes = node_count(settings.edges, settings.degree)
        self.at_memory_limit = False
        while True:
            edges = self._split_mesh(indicators, threshold)
            new_nodes = node_count(edges, settings.degree)
            if new_nodes == old_nodes or fits_in_memory(self.problem, edges, settings.degree):
                break
            self.at_memory_limit = True
            threshold *= _THRESHOLD_GROWTH
        if self.at_memory_limit and new_nodes < _LEAST_USEFUL_GROWTH * old_nodes:
            return False
        settings.edges = edges
        return new_nodes > old_nodes

    def _threshold_per_axis(
        self, indicators: list[Array], threshold: float, solution: Solution
    ) -> float:
        """Return the threshold to apply along each axis, given one for the error as a whole.

        The axes' errors are taken to add in quadrature, so each may have threshold / √dimension.
        Two floors then prevent useless splitting. One is round-off. The other is a fixed share of
        the largest indicator: a singularity pollutes the elements around it, and those would
        otherwise all be split too.
        """
        dimension = self.case.dimension
        round_off = _TAIL_ROUND_OFF * temperature_magnitude(self.case, solution)
        largest = max(along_axis.max() for along_axis in indicators)
        indicator_range = _INDICATOR_RANGE_OF_ROD if dimension == 1 else _INDICATOR_RANGE
        per_axis = threshold / math.sqrt(dimension)
        return float(max(per_axis, round_off, _TINY, largest / indicator_range))

    def _split_mesh(self, indicators: list[Array], threshold: float) -> list[Array]:
        """Return the edges that result from splitting every element that is above the threshold."""
        edges, degree = self.settings.edges, self.settings.degree
        new_edges = []
        for axis, indicator in enumerate(indicators):
            if has_singular_edges(self.case):
                new_edges.append(regraded(self.case, axis, edges[axis], indicator / threshold))
                continue
            # The ends of the axis and the jumps in the data. An element whose error lies at one of
            # them is split unevenly, towards it.
            breaks = grading.breaks(self.case, axis)
            new_edges.append(split_elements(edges[axis], breaks, indicator / threshold, degree))
        return new_edges
