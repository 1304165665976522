"""The loop that refines a spectral element solution until its error estimate meets a tolerance.

Each round has up to three parts:

1. Compute the *fine* solution on the present mesh (`mesh_solver.py`).
2. If the last Legendre terms of some elements, their *tails*, are too large, split those elements
   and start the next round (`mesh_refiner.py`). Tails are cheap, but do not bound the error.
3. Otherwise estimate the error from *comparison* solutions of lower degree (`comparisons.py`). If
   it is too large, refine for what the tails did not show.

The *spread* is the highest minus the lowest temperature. A *budget* limits the work, which is
counted in evaluations of the heat flow at a node. A `Target` is a tolerance, either in degrees or
relative to the spread.

The result is a `Reference`: a solution with its error estimate. Its `error_elsewhere` is the
largest estimate away from *singular corners*, where a Dirichlet temperature jumps and no mesh can
bound the error. A case `depends_on_grid` if its solution has no limit as the mesh is refined, as
when a temperature is held at a single point. Refining such a case is pointless.
"""

import math
from contextlib import suppress
from dataclasses import replace

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.methods.numerics.spectral.work import Budget, OutOfWork
from heatbench.methods.solution import Solution
from heatbench.verification.reference.bounded import Reference, Target
from heatbench.verification.reference.comparisons import estimate_error
from heatbench.verification.reference.finishing import describe_mesh
from heatbench.verification.reference.giving_up import Stop, describe_shortfall, no_solution_error
from heatbench.verification.reference.growth import GrowthTester, GrowthTests
from heatbench.verification.reference.memory_limits import fits_in_memory
from heatbench.verification.reference.mesh_refiner import MeshRefiner
from heatbench.verification.reference.mesh_solver import FineSolve, LostInRoundOff, MeshSolver
from heatbench.verification.reference.reporting import report_progress
from heatbench.verification.reference.settings import attainable_tolerance, first_settings
from heatbench.verification.reference.smoothness import degree_for
from heatbench.verification.spread import spread

_FIRST_STAGE = Target(3e-2, relative=True)  # the loose tolerance that a staged attempt starts with
_STAGE_RATIO = 2.5  # each stage asks for an error this many times smaller than the last reached
_MOST_ROUNDS = 50  # of refinement for one tolerance


def solve_adaptively(
    case: Case, times: Array, target: Target, budget: float, staged_budget: float
) -> Reference:
    """Solve a case to the target tolerance, and return the best result of up to two attempts.

    The first attempt aims directly at the target, within `budget`. If it falls short, the second
    starts from a loose tolerance and tightens it in stages, within `staged_budget`. The stages do
    not depend on the target, so a target that is out of reach gets all that a looser one would.

    If `staged_budget` is 0, the second attempt is made only if the first gave no result at all, and
    is allowed `budget`. Raises MethodError if neither attempt gives a result.
    """
    direct = None  # It stays None if the first attempt gives no result.
    with suppress(OutOfWork):
        problem = Problem(case, times, Budget(budget))
        direct = _Refinement(problem, first_target=target).run(final_target=target)
        if case.depends_on_grid or _meets(direct, target) or not staged_budget:
            return direct

    try:
        staged = _solve_in_stages(case, times, target, budget, staged_budget)
    except OutOfWork as error:
        if direct is None:
            raise no_solution_error(case, str(error)) from None
        return direct
    if direct is not None and direct.error_elsewhere < staged.error_elsewhere:
        return direct
    return staged


def _solve_in_stages(
    case: Case, times: Array, target: Target, budget: float, staged_budget: float
) -> Reference:
    """Refine from a loose tolerance down to the target. Raises OutOfWork if there is no result.

    With a `staged_budget`, the first mesh is graded towards the corners where materials meet. If
    that mesh is too costly to give any result, a second try starts afresh without the grading.
    Without a `staged_budget`, only the ungraded mesh is tried, within `budget`.
    """

    def attempt(work: float, grade_to_corners: bool) -> Reference:
        problem = Problem(case, times, Budget(work))
        return _Refinement(problem, _FIRST_STAGE, grade_to_corners).run(target)

    if not staged_budget:
        return attempt(budget, grade_to_corners=False)
    with suppress(OutOfWork):
        return attempt(staged_budget, grade_to_corners=True)
    return attempt(staged_budget, grade_to_corners=False)


class _Refinement:
    """One attempt at adaptive refinement, within the budget of its problem.

    It starts with a mesh that suits `first_target`, and remembers the best result so far.
    """

    def __init__(
        self, problem: Problem, first_target: Target, grade_to_corners: bool = True
    ) -> None:
        self.problem = problem
        self.case = problem.case
        # The mesh, degree and tolerance. The solver and the refiner share this one mutable object.
        self.settings = first_settings(problem, first_target, grade_to_corners)
        self.solver = MeshSolver(problem, self.settings)
        self.refiner = MeshRefiner(self.solver)
        self.growth = GrowthTester(problem)  # tests for errors that an unstable run amplifies
        self.best: Reference | None = None
        self.latest: FineSolve | None = None  # the last fine solution
        self.unestimated: FineSolve | None = None  # the last fine solution, until it is estimated

    def run(self, final_target: Target) -> Reference:
        """Refine as far towards the final target as possible, and return the best result.

        If that misses the target, its `shortfall` says why. Raises OutOfWork if the work or the
        memory runs out before there is any result.
        """
        try:
            stop = self._converge_in_stages(final_target)
            reason = stop.value  # the cause in words, for the user
        except OutOfWork as error:
            reason = str(error)
            self._estimate_last_solution()
            if self.best is None:
                raise
        except LostInRoundOff:  # The thinnest elements may be the cause, and not the case.
            if self.best is None:
                raise
            reason = Stop.ROUND_OFF.value
        assert self.best is not None
        # In a body that stays uniform the spread is 0, so a relative target would ask for no error
        # at all. It is therefore raised to round-off. A target in degrees is judged as given.
        if final_target.relative:
            tolerance = _attainable_for(self.best, final_target)
        else:
            tolerance = final_target.tolerance
        return replace(self.best, shortfall=describe_shortfall(self.best, tolerance, reason))

    def _converge_in_stages(self, final_target: Target) -> Stop:
        """Meet ever tighter tolerances until the final target is met, or a stage fails.

        Returns the reason why the last stage stopped.
        """
        while True:
            stop = self._converge()
            assert self.best is not None and self.latest is not None
            if stop is not Stop.CONVERGED or _meets(self.best, final_target):
                return stop
            reached = min(self.settings.tolerance, self.best.error_elsewhere)
            self.settings.tighten(self.problem, reached / _STAGE_RATIO)
            self.refiner.split_large_tails(self.latest)  # This spares a solve on the same mesh.

    def _converge(self) -> Stop:
        """Refine until the error estimate meets the present tolerance, and return why it stopped.

        It has stalled if nothing is left to refine, or if the rounds run out. The last round
        refines nothing, so that the last solution always gets an estimate.
        """
        rounds = 1 if self.case.depends_on_grid else _MOST_ROUNDS
        for round_number in range(1, rounds + 1):
            may_refine = round_number < rounds
            mesh = describe_mesh(self.settings.edges, self.settings.degree)
            report_progress(mesh, self.best, self.problem.budget)
            fine = self.solver.solve_fine()
            self.latest = self.unestimated = fine
            solution_spread = self._update_tolerance(fine.solution)

            # An estimate takes further solves, so first mend what this solution shows by itself.
            if may_refine and self._raise_degree(solution_spread):
                continue
            if may_refine and self.refiner.split_large_tails(fine):
                continue

            estimated = self._estimate(fine)
            if estimated.reference.error_elsewhere <= self.settings.tolerance:
                return Stop.CONVERGED
            if self.refiner.at_memory_limit:
                return Stop.MEMORY_LIMIT
            if may_refine and not self._refine_for_estimate(fine, estimated):
                return Stop.STALLED
        return Stop.STALLED

    def _refine_for_estimate(self, fine: FineSolve, estimated: GrowthTests) -> bool:
        """Refine for an error estimate that is too large, though all the tails are small.

        Returns False if nothing could be refined.
        """
        if estimated.failed_path is not None:
            # Errors grew between the output times. `failed_path` is the solution at many times all
            # through the run, and shows which elements were too coarse on the way.
            return self.refiner.refine_along_path(estimated.failed_path)
        return self.refiner.refine_for_other_errors(estimated.reference, fine.fronts)

    def _update_tolerance(self, solution: Solution) -> float:
        """Recompute the tolerance in degrees from a solution's spread, and return that spread."""
        # The data's own estimate of the spread covers the times between the outputs too. It sets a
        # floor for a solution in which a pulse has died away.
        run_spread = self.problem.scale
        solution_spread = spread(self.case, solution.temperature, solution.grid, run_spread)
        self.settings.tolerance = attainable_tolerance(
            self.settings.target, self.case, solution, solution_spread, run_spread
        )
        return solution_spread

    def _raise_degree(self, solution_spread: float) -> bool:
        """Raise the degree if it is two or more too low, and return whether it was raised.

        That happens when the spread turns out far wider than the data suggested, so that a
        tolerance in degrees asks for more digits than was thought. The degree stays as it is if the
        higher one would not fit in memory.
        """
        settings = self.settings
        divisor = 1.0 if solution_spread == 0 else solution_spread
        relative_tolerance = settings.tolerance / divisor
        degree = degree_for(self.case, relative_tolerance, settings.margins)
        if degree > settings.degree + 1 and fits_in_memory(self.problem, settings.edges, degree):
            settings.degree = degree
            return True
        return False

    def _estimate(self, fine: FineSolve) -> GrowthTests:
        """Return a fine solution with its error estimate, and record it if it is the best so far.

        The estimate comes from the comparison solutions, and then from the tests for errors that an
        unstable run amplifies. It is the `reference` of the result. One that meets the present
        tolerance counts as the best, even if an earlier estimate was smaller.
        """
        solver = self.solver
        reference = estimate_error(solver, fine)
        # The tests repeat the fine and a comparison solve, from other starts or at more times.
        tested = self.growth.test(
            reference,
            fine=solver.repeat_fine,
            along_path=(solver.repeat_fine, solver.repeat_comparison),
        )
        self.unestimated = None
        error = tested.reference.error_elsewhere
        if self.best is None or error <= max(self.best.error_elsewhere, self.settings.tolerance):
            self.best = tested.reference
        return tested

    def _estimate_last_solution(self) -> None:
        """Estimate the error of a fine solution that was left without one when the work ran out.

        The result goes to `self.best`, if it is better. The budget is lifted for this, but is
        exceeded by at most a few times what that solution cost itself.
        """
        if self.unestimated is None:
            return
        self.problem.budget.limit = math.inf
        self.settings.degree = self.unestimated.degree  # It may have been raised since.
        with suppress(OutOfWork, LostInRoundOff):  # The limit on memory still holds.
            self._estimate(self.unestimated)


def _attainable_for(reference: Reference, target: Target) -> float:
    """Return the target in degrees, raised if round-off in this reference would not allow it."""
    return attainable_tolerance(
        target, reference.case, reference.solution, reference.spread, reference.scale
    )


def _meets(reference: Reference, target: Target) -> bool:
    """Return whether the error away from singular corners meets the target, or is at round-off."""
    return reference.error_elsewhere <= _attainable_for(reference, target)
