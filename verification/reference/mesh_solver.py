"""The single spectral element solves that adaptive refinement is made of.

The *fine* solution is the candidate answer. A *comparison* solution has a lower degree and longer
time steps, and its difference from the fine one estimates the error.

A *thermostat* is a source or a boundary condition that jumps at some temperature. The solver
replaces the jump by a linear *ramp* in T. A ramp that is too narrow pins a node at the switching
temperature, and with it the *front* where T crosses that temperature. So the ramp is kept several
nodes wide, as judged from the previous solution, and narrows as the mesh is refined there.

A `Problem` is a case with its output times and a budget of work. It is mutable. These attributes
are set before a solve:

- `least_ramp` is the least width in T that the ramps may have.
- `bias` is a deliberate change of the materials, or UNBIASED.
- `projector.halvings` refines the time intervals over which moving data are integrated.

After a solve, its `ramp`, `reached`, `sensitivity` and `projector.has_limited` describe that solve.

The `Settings` hold the present mesh, degree and tolerance. Their `strictness` is a factor of 1 or
more, which the refinement raises to make the solves more accurate than the tolerance alone asks.
The *spread* is the highest minus the lowest temperature.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from heatbench.cases.errors import MethodError
from heatbench.cases.expressions.positions import with_midpoints
from heatbench.cases.expressions.tree import Array
from heatbench.methods.numerics.spectral.materials import UNBIASED, Bias
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.methods.numerics.spectral.stable_states import NoSteadyState
from heatbench.methods.numerics.spectral.work import SPENT, TOO_LARGE, OutOfWork
from heatbench.methods.solution import Solution
from heatbench.verification.reference.between_nodes import FrontErrors, front_errors
from heatbench.verification.reference.finishing import finish_solution
from heatbench.verification.reference.memory_limits import fits_in_memory
from heatbench.verification.reference.settings import ROUND_OFF_OF_SPREAD, Settings
from heatbench.verification.reference.shared_errors import shared_error
from heatbench.verification.reference.singular_edges import has_singular_edges
from heatbench.verification.reference.smoothness import ROUGH, SMOOTH
from heatbench.verification.spread import spread

# The width of the next ramp, in multiples of the largest difference in T between two nodes at a
# front. The steady one is narrower, because a steady mesh is next cut about four times finer there.
_STEADY_RAMP_IN_GAPS = 3.0
_TRANSIENT_RAMP_IN_GAPS = 12.0
# Moving data, such as a travelling heat spot, are integrated over intervals of time. Those are
# halved once more each time the strictness grows by this factor.
_STRICTNESS_PER_HALVING = 5
_TIGHTEST_FOR_LOW_ORDER = 5e-4  # a tolerance, as a share of the spread
_SETTLED_AT_EDGES = 1e-7  # of the spread; no mesh of a box with singular edges comes near it
# The errors that Newton's method leaves in several time steps may add up to this share of the
# error that one step is allowed.
_NEWTON_ERROR_SHARE = 0.25
# A step in which T passes a kink in the data loses its order, and may err by all that it is
# allowed. The errors of such steps may add up to this many times that allowance.
_ERROR_OF_KINKED_STEPS = 5.0
# A coarse mesh may show thermal runaway where a finer one has a steady state. This is the number of
# finer meshes to try, by dimension.
_RUNAWAY_RETRIES = {1: 2, 2: 1, 3: 0}
# A solve is assumed to take at least this share of the previous solve's work per element.
_LEAST_WORK_SHARE = 0.8


class LostInRoundOff(MethodError):
    """The equations of a linear steady state on one mesh are too ill-conditioned to solve."""


@dataclass(frozen=True)
class FineSolve:
    """A fine solution, with what is known of its error before any comparison solution is made.

    Attributes:
        edges: For each axis, the positions of the elements' edges.
        degree: The polynomial degree of the elements.
        solution: The temperatures.
        shared_error: The error that solutions of every degree may have in common.
        step_error: The error that nonlinear time steps may have left, even if solutions agree.
        fronts: The error at the fronts of thermostats, and the elements that cause it.
        sensitivity: The largest rise in a steady state that uniform heating causes, if its
            stability was tested. It grows without limit near thermal runaway.
        temperature_range: The lowest and the highest T during the solve.
        used_limiter: Whether projected data overshot, and were limited to their true range.
    """

    edges: list[Array]
    degree: int
    solution: Solution
    shared_error: float
    step_error: float
    fronts: FrontErrors
    sensitivity: float
    temperature_range: tuple[float, float]
    used_limiter: bool


class MeshSolver:
    """Solves one problem again and again, by the `settings` that the refinement keeps changing.

    Every solve raises OutOfWork if it would exceed the problem's budget of work.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.case = problem.case
        self.settings = settings
        if has_singular_edges(self.case):
            problem.settled_share = _SETTLED_AT_EDGES
        self._last_edges = settings.edges  # the mesh of the last fine solution
        self._last_ramp = 0.0  # the width of the ramp in the last fine solution
        self._next_ramp = 0.0  # the least width of the ramp in the next fine solution
        self._work_per_element = 0.0  # in the last fine solution

    def solve_fine(self) -> FineSolve:
        """Compute the fine solution on the present mesh, and the errors that it shows by itself.

        It also remembers its mesh and ramp for the solves that are compared with it, and chooses
        the ramp of the next fine solution.
        """
        problem, settings = self.problem, self.settings
        problem.projector.halvings = int(math.log(settings.strictness, _STRICTNESS_PER_HALVING))
        problem.projector.has_limited = False  # The solve sets it if it uses the limiter.
        solution = self._solve_if_affordable()
        self._last_ramp = problem.ramp
        self._last_edges = settings.edges

        solution_spread = spread(self.case, solution.temperature, solution.grid)
        fronts = front_errors(problem, settings.edges)
        ramp_in_gaps = _STEADY_RAMP_IN_GAPS if self.case.steady else _TRANSIENT_RAMP_IN_GAPS
        # `widest_gap` is the largest difference in T between the two nodes around any front.
        self._next_ramp = ramp_in_gaps * fronts.widest_gap
        return FineSolve(
            edges=settings.edges,
            degree=settings.degree,
            solution=solution,
            shared_error=shared_error(problem, fronts, solution_spread),
            step_error=self._step_error(solution_spread),
            fronts=fronts,
            sensitivity=problem.sensitivity,
            temperature_range=problem.reached,
            used_limiter=problem.projector.has_limited,
        )

    def solve_comparison(self, edges: Sequence[Array], degree: int, bias: Bias) -> Solution:
        """Return a comparison solution on the given mesh, for the last fine solution.

        Its time steps are looser and of a lower order, and its ramps are twice as wide, so that it
        does not share those errors with the fine solution. `bias` says whether elements that a
        jump in k or ρc cuts take the property's least or greatest value.
        """
        self.problem.least_ramp = 2 * self._last_ramp
        self.problem.bias = bias
        return self._solve(self.problem, edges, degree, is_fine=False)

    def solve_at_times(self, times: Array) -> Solution:
        """Return a solution with the present fine settings, but at other output times."""
        return self._solve_on_present_mesh(Problem(self.case, times, self.problem.budget))

    def repeat_fine(self, problem: Problem) -> Solution:
        """Solve a variant of the problem with the mesh, ramp and steps of the last fine solution.

        The variant may have other output times, or another initial temperature.
        """
        problem.least_ramp = self._last_ramp
        problem.projector.halvings = self.problem.projector.halvings
        return self._solve(problem, self._last_edges, self.settings.degree, is_fine=True)

    def repeat_comparison(self, problem: Problem) -> Solution:
        """Solve a variant of the problem as a comparison solution for `repeat_fine`.

        It has the same mesh, a degree that is lower by two, looser steps and ramps twice as wide.
        """
        problem.least_ramp = 2 * self._last_ramp
        return self._solve(problem, self._last_edges, self.settings.degree - 2, is_fine=False)

    def _solve_if_affordable(self) -> Solution:
        """Return the fine solution, and record the work per element that it took.

        Raises OutOfWork at once if the previous solve suggests that the budget would not suffice.
        """
        budget = self.problem.budget
        elements = math.prod(len(x) - 1 for x in self.settings.edges)
        spent_before = budget.spent
        if spent_before + _LEAST_WORK_SHARE * elements * self._work_per_element > budget.limit:
            raise OutOfWork(SPENT)
        solution = self._solve_retrying_runaway()
        self._work_per_element = (budget.spent - spent_before) / elements
        return solution

    def _solve_retrying_runaway(self) -> Solution:
        """Return the fine solution. If it has no steady state, halve every element and retry.

        The halved mesh stays in the settings. NoSteadyState is raised if the retries or the memory
        run out.
        """
        settings = self.settings
        retries_left = _RUNAWAY_RETRIES[self.case.dimension]
        while True:
            try:
                return self._solve_on_present_mesh(self.problem)
            except NoSteadyState:
                halved = [with_midpoints(x) for x in settings.edges]
                if retries_left == 0 or not fits_in_memory(self.problem, halved, settings.degree):
                    raise
                settings.edges = halved
                retries_left -= 1

    def _solve_on_present_mesh(self, problem: Problem) -> Solution:
        """Solve a problem with the mesh, degree, time steps and ramp of a fine solution."""
        edges, degree = self.settings.edges, self.settings.degree
        if not fits_in_memory(problem, edges, degree):
            raise OutOfWork(TOO_LARGE)
        problem.least_ramp = self._next_ramp
        problem.bias = UNBIASED
        return self._solve(problem, edges, degree, is_fine=True)

    def _solve(
        self, problem: Problem, edges: Sequence[Array], degree: int, is_fine: bool
    ) -> Solution:
        """Run the spectral solver once, with the time steps of a fine or a comparison solution.

        Each step may err by a share of the tolerance. Raises MethodError if the iteration for a
        steady state does not converge.
        """
        target = self.settings.target
        step_share = self._step_share(is_fine)
        axes = problem.axes(edges, degree)
        # `finer` chooses time steps of a higher order.
        solve = partial(problem.solve, axes, finer=is_fine, low_order=self._takes_low_order_steps)
        if target.relative:
            # The solver follows the spread as it goes. No step can be more accurate than round-off.
            step_tolerance = step_share * max(target.tolerance, ROUND_OFF_OF_SPREAD)
            solution = solve(relative=step_tolerance)
        else:
            step_tolerance = step_share * self.settings.tolerance
            solution = solve(absolute=step_tolerance)
        if not solution.converged and self.case.linear:  # No start would serve any better.
            raise LostInRoundOff(
                "spectral cannot find the steady state: its equations are so ill-conditioned that "
                "round-off hides it. Look for an h or a conductivity that is tiny beside the rest"
            )
        if not solution.converged:
            raise MethodError(
                "spectral finds no steady state; give a closer `initial`, or add `end_time` to "
                "see where the temperature goes"
            )
        finish_solution(self.case, solution, degree)
        return solution

    @property
    def _takes_low_order_steps(self) -> bool:
        """Whether a high order in time would not pay: on a plate or box that is not smooth."""
        settings = self.settings
        is_loose = settings.tolerance >= _TIGHTEST_FOR_LOW_ORDER * self.problem.scale
        return self.case.dimension > 1 and settings.margins is not SMOOTH and is_loose

    def _step_share(self, is_fine: bool) -> float:
        """Return the share of the tolerance that the error of one time step may take."""
        margins = self.settings.margins
        share = margins.fine_step_share if is_fine else margins.comparison_step_share
        return share / self.settings.strictness

    def _step_error(self, solution_spread: float) -> float:
        """Return the error, in degrees, that the fine time steps may share with a comparison's.

        In a smooth case that is what Newton's method leaves. In a ROUGH one, where T has kinks, the
        steps' own errors are erratic, and two solutions may agree by chance.

        A linear transient needs no iteration, so has only the error of its Ritz modes, if it took
        any. For a steady case it is the change at which the iteration stopped.
        """
        if self.case.steady:
            return self.problem.settled_share * solution_spread
        if self.case.linear:
            return self.problem.ritz_error
        tolerance = self.settings.target.absolute(solution_spread)
        step_tolerance = self._step_share(is_fine=True) * tolerance
        if self.settings.margins is ROUGH:
            return _ERROR_OF_KINKED_STEPS * step_tolerance
        return _NEWTON_ERROR_SHARE * step_tolerance
