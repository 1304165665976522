"""The loop that refines a mesh, a degree and time steps until the error estimate meets a target.

Each *round* solves the case, and estimates three errors: that in space, that in time, and the
*shared* one of the data that the mesh misses. The next refines for each that is too large. A round
aims only so far below what the last one reached, so that there is a good result at any time.
"""

import math
from dataclasses import replace

import numpy as np

from heatbench.cases.errors import MethodError
from heatbench.cases.sampling import data_range
from heatbench.cases.validity import require_positive_properties
from heatbench.methods.numerics.spectral.work import Budget, OutOfWork
from heatbench.methods.peers.ngsolve.equation import NotConverged
from heatbench.methods.point_set import PointSet
from heatbench.verification.reference.giving_up import Stop, describe_shortfall
from heatbench.verification.reference.reporting import report_progress
from heatbench.verification.reference.settings import attainable_tolerance
from heatbench.verification.reference.shapes.laws import Laws, examine_laws, require_no_jumps
from heatbench.verification.reference.shapes.planning import Plan, first_discretisation, next_plan
from heatbench.verification.reference.shapes.problem import ShapeProblem
from heatbench.verification.reference.shapes.result import ShapeReference
from heatbench.verification.reference.shapes.rounds import Round, estimated
from heatbench.verification.reference.shapes.solves import (
    Solves,
    rough_range,
    steady_solves,
    transient_solves,
)
from heatbench.verification.reference.shapes.stepping import StepControl
from heatbench.verification.reference.shapes.work import work_of_estimate

_MOST_ROUNDS = 40
_STAGE_RATIO = {2: 100, 3: 4}  # by dimension: how much lower than the last a round may aim
_FIRST_GOAL = {2: 3e-4, 3: 3e-3}  # by dimension: the least for a transient, of the range of T
_OVERRUN = 1.5  # A round that costs more than was expected may go on to this many budgets.
_ITERATION_SHARE = 1e-3  # of the goal: the error that a steady iteration may leave
_STEP_FLOOR = 0.1  # of a step's tolerance: the least estimate in a nonlinear transient
_ROUGH_STEPS = StepControl(tolerance=0.0, share=3e-2, sudden_share=3e-2)
# The most by which T is taken to overshoot, as a share of its range: in any round, and in the best.
_OVERSHOOT, _FINAL_OVERSHOOT = 0.4, 0.05


class Refinement:
    """One attempt to solve a case that has a mesh, within a limit on the work."""

    def __init__(self, problem: ShapeProblem, most_work: float) -> None:
        self._problem, self._case = problem, problem.case
        self._most_work, self._budget = most_work, Budget(_OVERRUN * most_work)
        self._scale = float(np.ptp(data_range(self._case)))  # of T over the run, as far as known
        self._laws = Laws()
        self._best: ShapeReference | None = None
        self._reached = self._reached_by_best = data_range(self._case)

    def run(self) -> ShapeReference:
        """Return the best result. If it misses the target, its `shortfall` says why."""
        try:
            reason = self._refine()
        except (OutOfWork, NotConverged) as error:
            reason = str(error)
            if self._best is None:
                raise self._no_solution(error) from None
        best, target = self._best, self._problem.target
        assert best is not None
        self._require_valid_properties(best, self._reached_by_best, _FINAL_OVERSHOOT)
        tolerance = self._tolerance_for(best) if target.relative else target.tolerance
        return replace(best, shortfall=describe_shortfall(best, tolerance, reason))

    def _no_solution(self, error: Exception) -> MethodError:
        case = self._case
        require_no_jumps(case, self._problem.data)
        if isinstance(error, OutOfWork):
            remedy = "Mesh it more coarsely, since the reference refines where it must"
            remedy += "" if case.steady else "; or ask for fewer times"
        else:
            remedy = "Check that its properties stay positive, and that it does not run away"
        return MethodError(
            f"{case.name} cannot be solved to a tolerance: on its first mesh, {error}. {remedy}"
        )

    def _tolerance_for(self, found: ShapeReference) -> float:
        """Return the target in degrees, raised if round-off would not allow it."""
        target = self._problem.target
        return attainable_tolerance(target, self._case, found.solution, found.spread, found.scale)

    def _refine(self) -> str:
        """Solve in rounds, keep the best, and return the reason why they end."""
        plan, best_error = self._first_plan(), math.inf
        for _ in range(_MOST_ROUNDS):
            spent_before = self._budget.spent
            report_progress(plan.discretisation.graded.mesh.description, self._best, self._budget)
            last = self._round(plan)
            self._require_valid_properties(last.reference, self._reached, _OVERSHOOT)
            error, tolerance = last.reference.error_elsewhere, self._tolerance_for(last.reference)
            if error <= max(best_error, tolerance):
                self._best, self._reached_by_best, best_error = last.reference, self._reached, error
            elif self._best is None:
                raise NotConverged("the temperature is not a number")
            if error <= tolerance:
                return Stop.CONVERGED.value
            goal = max(tolerance, error / _STAGE_RATIO[self._case.dimension])
            spent = self._budget.spent
            most_growth = (self._most_work - spent) / (spent - spent_before)
            planned = next_plan(self._problem, plan, last, goal, most_growth)
            if isinstance(planned, str):
                return planned
            plan = planned
        return Stop.STALLED.value

    def _first_plan(self) -> Plan:
        problem = self._problem
        first = first_discretisation(problem, self._most_work)
        if problem.timeline is None:
            return Plan(first, problem.target.absolute(self._scale))
        low, high = rough_range(
            self._case, first.mesh, self._budget, problem.timeline, _ROUGH_STEPS
        )
        self._scale = max(self._scale, high - low)
        least = _FIRST_GOAL[self._case.dimension] * self._scale
        goal = max(problem.target.absolute(self._scale), least)
        return Plan(first, goal, step_tolerance=goal / 2)

    def _round(self, plan: Plan) -> Round:
        """Solve as planned, and estimate the error."""
        case, problem = self._case, self._problem
        solves = self._solves(plan)
        T = solves.fine.values[:, ~solves.fine.nodes.inside(problem.singular.boxes)]
        self._reached = min(T.min(), solves.reached[0]), max(T.max(), solves.reached[1])
        self._scale = float(np.ptp([*self._reached, *data_range(case)]))
        largest_change = self._laws.largest_change
        self._laws = examine_laws(case, problem.data, self._reached)
        if not case.steady and self._laws.largest_change < largest_change / 2:
            return self._round(plan)  # The steps may have passed over a peak in T.

        left = (
            2 * _ITERATION_SHARE * plan.goal if case.steady else _STEP_FLOOR * plan.step_tolerance
        )
        least_error = 0.0 if case.linear else left
        found = estimated(problem, solves, self._scale, self._laws.missed_share, least_error)
        self._budget.spent += work_of_estimate(solves.fine.nodes, bool(found.shared_errors.any()))
        return found

    def _solves(self, plan: Plan) -> Solves:
        case, degrees = self._case, plan.discretisation.degrees
        mesh, _ = self._problem.cut(plan.discretisation.graded.mesh)
        if (timeline := self._problem.timeline) is None:
            near = None
            if self._best is not None and not case.linear:
                near = self._best.solution.sample(PointSet(mesh.points, case.axes))[0]
            accuracy = _ITERATION_SHARE * plan.goal
            return steady_solves(case, mesh, degrees, self._budget, near, accuracy)
        sudden_share = min(max(plan.step_tolerance / (self._scale or 1.0), 1e-9), 1e-2)
        control = StepControl(plan.step_tolerance, 0.0, sudden_share, self._laws.largest_change)
        return transient_solves(case, mesh, degrees, self._budget, timeline, control)

    def _require_valid_properties(
        self, found: ShapeReference, reached: tuple[float, float], overshoot: float
    ) -> None:
        """Raise InputError if k or ρc is not positive somewhere in the range that T has reached.

        What may be the solution's own error is left out, up to a share `overshoot` of that range.
        """
        if not self._case.linear:
            low, high = reached
            # Between the output times the error may be far larger than at them.
            error = found.error_elsewhere * (1 if self._case.steady else 10)
            margin = min(error, overshoot * (high - low))
            require_positive_properties(self._case, (low + margin, high - margin))
