"""The reference for a body with latent heat: ever finer solutions, until successive ones agree.

A melting front is a moving kink in T, so a high polynomial degree does not help, and the elements
are linear. The node beside a front stays at the melting point while its cell melts. That error is
of first order, but fades once the front has passed. The cells therefore need to be small only
where a front lies at an output time, which the previous solution shows.

On a plate or a box, a *steep capacity* is solved in the same way. That is a ρc which all but jumps
at some T, as that of moist concrete does at 100 °C, and so makes a front too.

One number, the *fineness*, sets both the cells and the time steps of a solve. The number of cells
along an axis grows in proportion to it, and the error falls as its square.

A `Problem` is a case with its output times and a budget of work. The *spread* is the highest minus
the lowest temperature. A `Target` is a tolerance, either in degrees or relative to the spread.

The result is a `Reference`: a solution with its error estimate. Of its fields:

- `singular_boxes` surround the *singular corners*, where a Dirichlet temperature jumps.
- `error_elsewhere` is the largest estimate outside those boxes.
- `least_error` is a floor on the estimate. The solver replaces a single melting temperature by a
  very narrow range, and here the floor is the width of that range.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.parts import latent_held, melting_range
from heatbench.methods.numerics.spectral import grading
from heatbench.methods.numerics.spectral.materials import UNBIASED, Bias
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.methods.numerics.spectral.work import SPENT, Budget, OutOfWork
from heatbench.methods.solution import Solution
from heatbench.methods.tensor_grid import TensorGrid
from heatbench.verification.fronts import front_positions
from heatbench.verification.reference import corners
from heatbench.verification.reference.between_nodes import front_errors
from heatbench.verification.reference.bounded import Box, Reference, Target
from heatbench.verification.reference.finishing import describe_mesh, finish_solution
from heatbench.verification.reference.front_meshing import towards_fronts
from heatbench.verification.reference.giving_up import Stop, describe_shortfall, no_solution_error
from heatbench.verification.reference.growth import GrowthTester
from heatbench.verification.reference.material_edges import bracketing_biases
from heatbench.verification.reference.pinches import biases_that_open_pinches
from heatbench.verification.reference.reporting import report_progress
from heatbench.verification.reference.settings import NEGLIGIBLE_JUMP
from heatbench.verification.reference.shared_errors import shared_error
from heatbench.verification.reference.tails import Tails
from heatbench.verification.spread import spread

_DEGREE = 1
_FIRST_FINENESS = {1: 4.0, 2: 2.0, 3: 1.0}  # by dimension
_REFINEMENT_RATIO = 1.5  # of each solve's fineness to that of the one before
_SOLUTIONS_COMPARED = 3  # the latest solution and the two before it
_SAFETY_FACTOR = 1.5  # on the difference between two solutions
_TIME_WORK_EXPONENT = 1.3  # the work per node grows about as this power of the fineness
# The narrowest cell at a front is this share of L / fineness². L is the distance over which the
# slope at the front would cover the whole range of T.
_FRONT_CELL_SHARE = 0.5
# The cells, per unit of fineness, within which the distance from a front grows by a factor of e.
_CELLS_PER_E_FOLD = 0.5
_LEAST_CORE_RADIUS = 1e-7  # as a share of the rod's length
_ROUND_OFF_MARGIN = 100  # an error within this factor of round-off is not refined further
_TINY = 1e-300  # keeps a divisor above zero


class _Focus(NamedTuple):
    """A place towards which cells are graded: a rod's melting front, or a singular corner."""

    position: float
    core_radius: float  # the cells are about equally narrow within this distance, and widen beyond


def solve_melting(case: Case, times: Array, target: Target, budget: float) -> Reference:
    """Solve a case with latent heat ever more finely, until the error estimate meets the target.

    If the `budget` of work runs out, the best result so far is returned, and its `shortfall` says
    so. Raises MethodError if that happens before there are enough solutions for an estimate.
    """
    problem = Problem(case, times, Budget(budget))
    fineness = _FIRST_FINENESS[case.dimension]
    work_growth = _REFINEMENT_RATIO ** (case.dimension + _TIME_WORK_EXPONENT)
    expected_spread = problem.scale  # estimated from the data, since nothing is solved yet
    negligible_jump = NEGLIGIBLE_JUMP * target.absolute(expected_spread)
    singular_boxes = corners.singular_boxes(problem, negligible_jump)
    growth = GrowthTester(problem)  # tests for errors that an unstable run amplifies
    solutions: list[Solution] = []  # the last few, from the coarsest to the finest
    best = None  # the result with the smallest error so far
    try:
        while True:
            spent_before = problem.budget.spent
            previous = solutions[-1] if solutions else None
            edges = _mesh(problem, fineness, previous, singular_boxes)
            report_progress(describe_mesh(edges, _DEGREE), best, problem.budget)
            solutions.append(_solve(problem, edges, fineness))
            solutions = solutions[-_SOLUTIONS_COMPARED:]
            if len(solutions) == _SOLUTIONS_COMPARED:
                reference = _estimate_error(
                    problem, solutions, edges, fineness, singular_boxes, growth
                )
                if stop := _reason_to_stop(reference, target):
                    return _with_shortfall(reference, target, stop.value)
                if best is None or reference.error_elsewhere <= best.error_elsewhere:
                    best = reference
                # Give up now, if the next round is not expected to fit in the budget.
                next_work = (problem.budget.spent - spent_before) * work_growth
                if problem.budget.spent + next_work > budget:
                    raise OutOfWork(SPENT)
            fineness *= _REFINEMENT_RATIO
    except OutOfWork as error:
        if best is None:
            raise no_solution_error(case, str(error), _SOLUTIONS_COMPARED) from None
        return _with_shortfall(best, target, str(error))


def _reason_to_stop(reference: Reference, target: Target) -> Stop | None:
    """Return why no finer solve is needed or would help, or None if one should be made."""
    error = reference.error_elsewhere
    if reference.case.depends_on_grid:  # It has no limit, as when T is held at a single point.
        return Stop.STALLED
    if error <= max(target.absolute(reference.spread), _ROUND_OFF_MARGIN * reference.round_off):
        return Stop.CONVERGED
    if error <= 2 * reference.least_error:  # Half or more of it is a floor that refining leaves.
        return Stop.MELTING_RANGE
    return None


def _with_shortfall(reference: Reference, target: Target, reason: str) -> Reference:
    """Return the reference with a `shortfall` that says why it misses the target, if it does.

    A relative target can ask for the impossible if the spread is tiny, so it is raised in two
    cases. A body that stays uniform is allowed round-off. A body that stays at its melting point,
    whose whole spread lies within the solver's narrow melting range, is allowed twice that range.
    """
    tolerance = target.absolute(reference.spread)
    if target.relative:
        tolerance = max(tolerance, _ROUND_OFF_MARGIN * reference.round_off)
        if reference.spread <= reference.least_error:
            tolerance = max(tolerance, 2 * reference.least_error)
    return replace(reference, shortfall=describe_shortfall(reference, tolerance, reason))


def _solve(
    problem: Problem,
    edges: list[Array],
    fineness: float,
    bias: Bias = UNBIASED,
    crowded: bool = True,
) -> Solution:
    """Return the solution on linear elements with these edges, and time steps of this fineness.

    `bias` is a deliberate change of the materials, such as giving the least k to each element that
    a jump in k cuts. `crowded` says whether the steps shorten towards each output time.
    """
    problem.bias = bias
    solution = problem.melt(problem.axes(edges, _DEGREE), fineness, crowded)
    finish_solution(problem.case, solution, _DEGREE)
    return solution


def _mesh(
    problem: Problem, fineness: float, previous: Solution | None, singular_boxes: Sequence[Box]
) -> list[Array]:
    """Return the cell edges along each axis for a solve of this fineness.

    The cells are narrow wherever the data have detail or will form a boundary layer. They are also
    graded towards the fronts of the `previous` solution, and towards the singular corners, so that
    the error at each stays within its box.
    """
    case = problem.case
    fronts = []
    if previous is not None and case.dimension == 1:
        fronts = _fronts_on_rod(case, previous, fineness)
    graded = []
    for axis in range(case.dimension):
        corner_places = corners.corner_positions(case, singular_boxes, axis)
        foci = fronts + [_Focus(x, core_radius=corners.reach_of_boxes(case)) for x in corner_places]
        # The axis is cut into stretches at the jumps in the data. Without `wary`, each is graded
        # only towards the boundary layers that are sure to form.
        stretches = grading.stretches(case, axis, tuple(problem.times.tolist()), wary=False)
        graded.append([_graded_towards_foci(each, foci, case.lengths[axis]) for each in stretches])
    if previous is not None and case.dimension > 1:
        graded = towards_fronts(graded, previous, singular_boxes)
    mesh = []
    for stretches, upper_end in zip(graded, case.size, strict=True):
        # `due` counts cells per unit of fineness. A stretch's edges leave out its own upper end.
        edges = [stretch.edges(math.ceil(fineness * stretch.due[-1])) for stretch in stretches]
        mesh.append(np.concatenate([*edges, [upper_end]]))
    return mesh


def _graded_towards_foci(
    stretch: grading.Stretch, foci: Sequence[_Focus], axis_length: float
) -> grading.Stretch:
    """Return a stretch of an axis with its density of cells raised near each focus.

    A stretch lists positions and the cumulative number of cells that is due up to each, per unit of
    fineness. The new density is the stretch's own plus one cell per `axis_length`. Near a focus it
    is raised further, to be inversely proportional to the distance from the focus.
    """
    x, cells_due = stretch
    # Tabulate the density at extra points that crowd geometrically towards each focus.
    offsets = np.sinh(np.linspace(-16, 16, 129))  # in core radii
    near_foci = [focus.position + focus.core_radius * offsets for focus in foci]
    points = np.unique(np.concatenate([x, *near_foci]).clip(x[0], x[-1]))
    widths = np.diff(points)
    middles = (points[1:] + points[:-1]) / 2

    # The number of cells, which need not be whole, between each two successive points.
    cells = np.diff(np.interp(points, x, cells_due)) + widths / axis_length
    for focus in foci:
        distances = np.abs(middles - focus.position) + focus.core_radius
        cells = np.maximum(cells, _CELLS_PER_E_FOLD * widths / distances)
    return grading.Stretch(points, np.append(0, cells.cumsum()))


def _fronts_on_rod(case: Case, solution: Solution, fineness: float) -> list[_Focus]:
    """Return the fronts of a rod's solution at every output time after the start.

    `fineness` is that of the next solve. The higher it is, and the steeper T is at a front, the
    smaller is that front's core radius.
    """
    (x,) = solution.axes
    temperature_range = np.ptp(solution.temperature)
    fronts = []
    frames = zip(solution.times, solution.temperature, front_positions(case, solution), strict=True)
    for t, T, positions in frames:
        if t == 0:
            continue
        slopes = np.abs(np.diff(T) / np.diff(x))
        for position in positions:
            next_node = int(np.searchsorted(x, position))
            # The front's own cell may be flat, so the two cells on either side of it count too.
            nearby_slopes = slopes[max(next_node - 3, 0) : next_node + 2]
            slope = max(nearby_slopes.max(), _TINY)
            length_scale = min(temperature_range / slope, case.lengths[0])
            # A cell in the core is radius / (_CELLS_PER_E_FOLD × fineness) wide. So this radius
            # makes it _FRONT_CELL_SHARE × length_scale / fineness² wide.
            radius = _FRONT_CELL_SHARE * _CELLS_PER_E_FOLD * length_scale / fineness
            fronts.append(_Focus(position, max(radius, _LEAST_CORE_RADIUS * x[-1])))
    return fronts


def _estimate_error(
    problem: Problem,
    solutions: list[Solution],
    edges: list[Array],
    fineness: float,
    singular_boxes: Sequence[Box],
    growth: GrowthTester,
) -> Reference:
    """Return the last of three successive solutions, with an error estimate from the other two.

    Errors at a front are erratic, so two solutions alone might agree by chance. `edges` and
    `fineness` are those of the last solution, which must also be the problem's latest solve.

    The estimate also covers the errors that all three share, those of materials that the mesh
    cannot follow, and those that an unstable run amplifies.
    """
    case = problem.case
    oldest, previous, fine = solutions
    # These two describe the problem's latest solve, so they are taken before any further one.
    range_of_run = problem.reached
    common_error = _common_error(problem, fine, edges, singular_boxes)

    comparisons = [previous, oldest]
    # At second order, `oldest` is 1 + ratio² times as far from `fine` as `previous` is. Its safety
    # factor is smaller by as much, so that both give the same estimate.
    safety_factors = [_SAFETY_FACTOR, _SAFETY_FACTOR / (1 + _REFINEMENT_RATIO**2)]
    # Solves with changed materials bracket two more errors: where good conductors touch only at a
    # corner (a pinch), and where a jump in k or ρc cuts through elements. Most cases have neither.
    axes = problem.axes(edges, _DEGREE)
    for bias in biases_that_open_pinches(case, axes, fine) + bracketing_biases(case):
        comparisons.append(_solve(problem, edges, fineness, bias))
        safety_factors.append(_SAFETY_FACTOR)
    reference = Reference(
        case,
        fine,
        comparisons=tuple(comparisons),
        safety_factors=tuple(safety_factors),
        method="spectral",
        setting=describe_mesh(fine.axes, _DEGREE),
        singular_boxes=tuple(singular_boxes),
        shared_error=common_error,
        least_error=_melting_range_widening(case),
        reached=range_of_run,
    )
    previous_edges = _mesh(problem, fineness / _REFINEMENT_RATIO, oldest, singular_boxes)
    return _with_amplified_errors(reference, growth, fineness, edges, previous_edges)


def _common_error(
    problem: Problem, fine: Solution, edges: list[Array], singular_boxes: Sequence[Box]
) -> float:
    """Return the error, in degrees, that `fine` may have in common with the coarser solutions.

    `fine` must be the problem's latest solve, and `edges` its mesh.
    """
    case = problem.case
    # The error from putting the data on the mesh. Heat that the mesh misses is a share of all the
    # heat, so the scale that turns it into degrees includes the latent heat.
    heat_scale = spread(case, fine.temperature, fine.grid) + _latent_rise(case, fine)
    thermostat_errors = front_errors(problem, edges)  # where a heat input switches between nodes
    from_data = shared_error(problem, thermostat_errors, heat_scale)

    # The error from corners and boundary layers that are too small for the cells, by axis and cell.
    tails = Tails(case, problem.axes(edges, _DEGREE), singular_boxes)
    from_small_details = max(float(errors.max()) for errors in tails.unresolved_errors(fine))
    return from_data + from_small_details + _pinned_node_error(case, fine, singular_boxes)


def _with_amplified_errors(
    reference: Reference,
    growth: GrowthTester,
    fineness: float,
    edges: list[Array],
    previous_edges: list[Array],
) -> Reference:
    """Return the reference with its estimate raised, if a heat input can amplify its errors.

    The tester repeats the last solve from slightly shifted starts. It also repeats the last two
    solves with many output times along the path of the run. `fineness` and `edges` are those of the
    last solve, and `previous_edges` is the mesh of the one before.
    """
    solve_fine = partial(_solve, edges=edges, fineness=fineness)
    solve_previous = partial(_solve, edges=previous_edges, fineness=fineness / _REFINEMENT_RATIO)
    # Steps that crowd towards every time along the path would cost far more than the run itself.
    along_path = (partial(solve_fine, crowded=False), partial(solve_previous, crowded=False))
    return growth.test(reference, solve_fine, along_path).reference


def _latent_rise(case: Case, solution: Solution) -> float:
    """Return the largest change since the start in a node's latent heat over ρc, in degrees."""
    points, T = solution.grid.coordinates, solution.temperature
    latent_heat = latent_held(case)  # per volume, as a function of position and T
    changes = latent_heat(**points, T=T) - latent_heat(**points, T=case.initial(**points))
    rises = np.abs(changes / case.capacity(**points, T=T))
    return float(rises[:, solution.is_solid(solution.grid)].max())


def _melting_range_widening(case: Case) -> float:
    """Return the most, in degrees, by which the solver widens any material's melting range.

    It replaces a single melting temperature by a very narrow range, which no refining undoes.
    """
    widenings = []
    for material in case.materials:
        if material.melting:
            low, high = melting_range(case, material)  # as the solver uses it
            given_width = material.melting.liquidus - material.melting.solidus
            widenings.append(high - low - given_width)
    return max(widenings, default=0.0)


def _pinned_node_error(case: Case, solution: Solution, singular_boxes: Sequence[Box]) -> float:
    """Return the largest error of a node that stays at the melting point while its cell melts.

    The true front may be half a cell away, so the error is up to half the step in T between the two
    nodes around the front. It is less if the melting range is wide compared with that step, since T
    is then not pinned. So the step is multiplied by step / (step + 4 × range), which falls from 1
    as the range widens. Cells with both nodes in the `singular_boxes` are left out.
    """
    is_singular = solution.grid.inside(singular_boxes)
    T = solution.temperature[solution.times > 0]
    ranges = {melting_range(case, material) for material in case.materials if material.melting}
    worst = 0.0
    for low, high in ranges:
        phase = np.digitize(T, (low, high))  # 0 is solid, 1 is melting and 2 is liquid.
        for axis in range(case.dimension):
            has_front = np.diff(phase, axis=axis + 1) != 0  # The first dimension of T is time.
            lower_node_is_singular = np.delete(is_singular, -1, axis)
            upper_node_is_singular = np.delete(is_singular, 0, axis)
            has_front &= ~(lower_node_is_singular & upper_node_is_singular)
            if case.voids:
                middles = [
                    (x[1:] + x[:-1]) / 2 if n == axis else x for n, x in enumerate(solution.axes)
                ]
                has_front &= solution.is_solid(TensorGrid.of(case, middles))
            if axis == 0:  # T jumps across a contact resistance, with no front in between.
                at_contact = np.isin(solution.axes[0][:-1], solution.layout.contacts)
                has_front[:, at_contact] = False
            steps = np.abs(np.diff(T, axis=axis + 1))[has_front]
            reduced_steps = steps * steps / (steps + 4 * (high - low))
            worst = max(worst, float(reduced_steps.max(initial=0)) / 2)
    return worst
