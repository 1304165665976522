"""Solve a case by one of two routes: with a method on a fixed grid, or to a tolerance.

A solve to a tolerance uses the reference solver, which refines itself until its error estimate is
small enough. Its result is a `Reference`: a solution with that estimate. `error_elsewhere` is the
estimate away from singularities, such as a corner where two fixed temperatures meet. The "spread"
is the highest minus the lowest temperature.

A `Resolution`, named `run` here, is the cells, the step and the output times of a fixed grid.

The reference solver is imported inside the functions that use it, because that import loads its
compiled kernels, which is slow.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heatbench.cases.bands import may_feed_back
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.validity import lowest_temperature, require_units
from heatbench.methods.calling import solve_on
from heatbench.methods.interface import Method
from heatbench.methods.peers import ngsolve
from heatbench.methods.resolution import resolution
from heatbench.methods.solution import Between, Resolution, Solution
from heatbench.methods.solvers import tr_bdf2
from heatbench.verification.studies.solving.audit import heat_warnings
from heatbench.verification.studies.solving.extremes import ExtremeSearch
from heatbench.verification.studies.solving.frame_peaks import Solved
from heatbench.verification.studies.solving.rerun import OnSameGrid, ToSameError
from heatbench.verification.studies.solving.stable_state import (
    ensure_stable_state,
    other_state_warnings,
)
from heatbench.verification.studies.solving.table_ranges import table_range_warnings, tables_cover

if TYPE_CHECKING:
    from heatbench.verification.reference.bounded import Reference

_DEFAULT_RELATIVE_TOLERANCE = {1: 1e-4, 2: 1e-4, 3: 1e-3}  # of the spread, by dimension

# An "effort" is a fraction of the reference solver's usual work budget.
_DIRECT_EFFORT = 0.25  # for the first attempt, which aims straight at the tolerance
_DEFAULT_STAGED_EFFORT = 0.4  # for a second attempt in stages
# Both are raised for a user who names a tolerance, and so has said what is worth waiting for.
_NAMED_DIRECT_EFFORT, _NAMED_STAGED_EFFORT = 0.75, 3.0
_QUICK_EFFORT = 0.05  # for estimating the error of a solve on a fixed grid


class GridSolve(NamedTuple):
    """The result of solving a case with one method, on a fixed grid and with a fixed step."""

    method: Method
    run: Resolution
    solution: Solution
    warnings: list[str]


class ToleranceSolve(NamedTuple):
    """The result of solving a case to a tolerance, which may or may not have been met."""

    reference: "Reference"
    tolerance: float  # in degrees
    is_default: bool  # whether heatbench chose the tolerance, and not the user
    effort: float = _DIRECT_EFFORT  # for each further solve in the search for the extremes

    @property
    def solution(self) -> Solution:
        """The temperatures at the output times."""
        return self.reference.solution

    @property
    def warnings(self) -> list[str]:
        """The warnings that the tolerance is not met, and that the answer may not be physical."""
        warnings = []
        if shortfall := self.reference.shortfall:  # the reason, or "" if the tolerance is met
            warnings.append(f"the tolerance, {self.tolerance:.3g}, is not met: {shortfall}")
        return warnings + other_state_warnings(self.reference) + self._absolute_zero_warnings()

    def _absolute_zero_warnings(self) -> list[str]:
        """Return a warning if the case has units, and the solution is surely below their zero."""
        reference, solution = self.reference, self.solution
        zero = lowest_temperature(reference.case)
        is_singular = solution.grid.inside(reference.singular_boxes)  # T overshoots there.
        lowest = np.nanmin(np.where(is_singular, np.inf, solution.temperature))
        if not lowest + reference.error_elsewhere < zero:
            return []
        return [
            f"the temperature falls to {lowest:.4g}, below absolute zero, {zero:g}; no real body "
            "can give up the heat that the case draws from it, so check its fluxes and source"
        ]

    def table_warnings(self) -> list[str]:
        """Return a warning for each property table whose range of temperatures the run leaves."""
        case = self.reference.case
        low, high = self.reference.reached  # T stays in this range during the whole run.
        margin = self.reference.error_elsewhere  # To leave a table by less than this is no proof.
        if tables_cover(case, low + margin, high - margin):
            return []  # This spares the search for the extremes, which takes further solves.
        return list(table_range_warnings(case, self.extreme_search()))

    def extreme_search(self) -> ExtremeSearch:
        """Return a search for the run's extremes that solves as accurately as this solve did."""
        from heatbench.verification.reference.solving import BUDGET, reference

        original = self.reference
        tolerance = self._tolerance_for_search()

        def solve_at(times: Array) -> Solved:
            """Return the solution at other times, with its error estimate."""
            again = reference(
                original.case,
                tolerance,
                times=times.tolist(),
                relative=self.is_default,
                budget=self.effort * BUDGET,
            )
            return Solved(again.solution, again.error_elsewhere, again.singular_boxes)

        solved = Solved(original.solution, original.error_elsewhere, original.singular_boxes)
        return ExtremeSearch(original.case, solved, solve_at)

    def _tolerance_for_search(self) -> float:
        """Return the tolerance of further solves: this solve's, or its error if that is larger.

        A user's tolerance stays in degrees. A default one is returned as a fraction of the spread,
        since the whole run may have a far wider spread than its output times show. That fraction is
        never below the tightest of the defaults.
        """
        smallest_positive = math.ulp(0)  # A tolerance of 0 would be refused.
        in_degrees = max(self.tolerance, self.reference.error_elsewhere, smallest_positive)
        if not self.is_default:
            return in_degrees
        spread = self.reference.spread
        divisor = math.inf if spread == 0 else spread  # With no spread, the default applies.
        return max(in_degrees / divisor, min(_DEFAULT_RELATIVE_TOLERANCE.values()))


def solve_case(
    case: Case,
    method: Method | None = None,
    cells: int | Sequence[int] | None = None,
    dt: float | None = None,
    times: Sequence[float] | None = None,
    force: bool = False,
    tolerance: float | None = None,
) -> GridSolve | ToleranceSolve:
    """Solve on a fixed grid if a method, cells or a step is given, and otherwise to a tolerance.

    Raise InputError if a `tolerance` is given together with any of those three.

    A case `depends_on_grid` if it fixes the temperature on a point or a line, and so does not
    converge under refinement. By default it is solved on the cells that its file gives, if any.
    """
    require_units(case)  # It refuses a case that needs units, as for radiation, but states none.
    asks_for_grid = method is not None or cells is not None or dt is not None
    if tolerance is not None:
        if asks_for_grid:
            raise InputError(
                "tolerance: chooses the method, the cells and the step itself; leave those out. "
                "To set a method's own option, write name[tolerance=...]"
            )
        return solve_to_tolerance(case, times, tolerance)
    if asks_for_grid or (case.depends_on_grid and case.cells):
        return solve_on_grid(case, method or default_method(case), cells, dt, times, force)
    return solve_to_tolerance(case, times, None)


def default_method(case: Case) -> Method:
    """Return the method for a solve that is given cells or a step, and no method."""
    return tr_bdf2.solve if case.body_mesh is None else ngsolve.solve


def solve_on_grid(
    case: Case,
    method: Method,
    cells: int | Sequence[int] | None,
    dt: float | None,
    times: Sequence[float] | None,
    force: bool,
) -> GridSolve:
    """Solve a case with a method, and collect warnings about its steady state and heat balance.

    An argument of None takes its default from the case. `force` allows a step above the method's
    stability bound, and accepts whichever steady state the method finds.
    """
    if reason := method.cannot_solve(case):
        remedy = "" if reason == method.missing else "; choose another"  # That names its own.
        raise InputError(f"{method.label} cannot solve {case.name}: it {reason}{remedy}")
    run = resolution(case, method, cells, dt, times, force)
    solution = solve_on(case, method, run, force)

    warnings: list[str] = []
    # A warmer body that gains more heat may have several steady states. The right one is told by
    # the reference solver, which cannot solve a case that has no limit under refinement.
    may_have_several_states = case.steady and may_feed_back(case)
    if may_have_several_states and not force and not case.depends_on_grid:
        solution, warnings = ensure_stable_state(case, method, run, solution)
    if solution.converged:
        warnings += heat_warnings(case, method, run, solution)
    if not case.steady:
        # This lets `solution.at` give temperatures between the output times, by solving again.
        solution.between = Between(case.initial, OnSameGrid(case, method, run))
    return GridSolve(method, run, solution, warnings)


def solve_to_tolerance(
    case: Case, times: Sequence[float] | None, tolerance: float | None
) -> ToleranceSolve:
    """Solve a case to a tolerance in degrees; or with None, to the default fraction of its spread.

    A tolerance that is out of reach gives the best solution found. Raise MethodError only if there
    is no solution with a finite error estimate.
    """
    from heatbench.verification.reference.solving import BUDGET, reference

    is_default = tolerance is None
    relative_tolerance = _DEFAULT_RELATIVE_TOLERANCE[case.dimension]
    effort = _DIRECT_EFFORT if is_default else _NAMED_DIRECT_EFFORT
    staged_effort = _DEFAULT_STAGED_EFFORT if is_default else _NAMED_STAGED_EFFORT
    solved = reference(
        case,
        relative_tolerance if tolerance is None else tolerance,
        times=times,
        relative=is_default,
        budget=effort * BUDGET,
        staged_budget=staged_effort * BUDGET,
    )
    if solved.error == math.inf:
        raise MethodError(f"{case.name} cannot be solved to a tolerance: {solved.shortfall}")
    if not case.steady:
        # This lets `solution.at` give temperatures between the output times, by solving again.
        solve_again = ToSameError(solved.case, solved.error_elsewhere)
        solved.solution.between = Between(case.initial, solve_again)
    if tolerance is None:
        tolerance = relative_tolerance * solved.spread
    return ToleranceSolve(solved, tolerance, is_default)


def solve_quickly(case: Case, times: Sequence[float]) -> ToleranceSolve:
    """Return the best solution that a second or two of work gives, to measure a grid's error by.

    Raise MethodError if there is none.
    """
    from heatbench.verification.reference.solving import BUDGET, reference

    relative_tolerance = _DEFAULT_RELATIVE_TOLERANCE[case.dimension]
    if case.dimension == 1:
        relative_tolerance /= 100  # In 1-D, this much more accuracy is still cheap.
    solved = reference(
        case, relative_tolerance, times=times, relative=True, budget=_QUICK_EFFORT * BUDGET
    )
    tolerance = relative_tolerance * solved.spread
    return ToleranceSolve(solved, tolerance, is_default=True, effort=_QUICK_EFFORT)


def extreme_search_on_grid(
    case: Case, method: Method, run: Resolution, solution: Solution
) -> ExtremeSearch:
    """Return a search for the extremes of a fixed grid's own solution, over all of its steps.

    It sees only the output times if the method is costly, or needs a separate run for each time.
    The errors that it reports leave out the grid's discretisation error.
    """
    original = Solved(solution, error=0.0)
    gives_only_final_time = "final-time" in method.restrictions.only
    if method.costly or gives_only_final_time:
        return ExtremeSearch(case, original, solve=None, on_grid=True)
    rerun = OnSameGrid(case, method, run)

    def solve_at(times: Array) -> Solved:
        """Return the grid's solution at the steps nearest to the times, and an error of 0."""
        return Solved(rerun.at_nearest_steps(times), error=0.0)

    return ExtremeSearch(case, original, solve_at, on_grid=True)
