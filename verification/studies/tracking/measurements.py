"""Measuring one method on a plan. Lower is better in every figure, since asv takes it so.

Whatever cannot be measured raises MethodError or InputError, and never gives a number.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

from heatbench.cases.errors import MethodError
from heatbench.methods.calling import call, not_converged
from heatbench.methods.interface import Method
from heatbench.methods.plugins.program.usage import measuring
from heatbench.methods.resolution import resolution, step_bound
from heatbench.methods.solution import Resolution, Solution
from heatbench.verification.convergence.limits import richardson
from heatbench.verification.generating.offers import refusal
from heatbench.verification.studies.comparison.attempt import Attempt
from heatbench.verification.studies.comparison.meters import peak_bytes_of
from heatbench.verification.studies.comparison.method_runner import MethodRunner
from heatbench.verification.studies.comparison.search import Search
from heatbench.verification.studies.comparison.time_limit import TimeLimitExceeded, time_limit
from heatbench.verification.studies.tracking.checkout import Source
from heatbench.verification.studies.tracking.plan import Cells, Plan, grid_label

# asv compares by ratio, so each figure has a floor under which noise would look like a change.
_ROUND_OFF = 1e-10  # as a share of the spread
_LEAST_RATIO = 2.0**-8  # that of order 8
_LEAST_BYTES = 2**20


class Measurements:
    """The figures of one method. Raises MethodError if it does not take the plan's case."""

    def __init__(self, plan: Plan, method: Method, source: Source) -> None:
        self.plan, self.method, self._source = plan, method, source
        if reason := refusal(method, plan.case):
            raise MethodError(f"{plan.case.name}: {method.label} {reason}")
        self._program_seconds = 0.0

    def solve(self, run: Resolution) -> Solution:
        """Solve within the budget, and only with the commit's own files."""
        with self._guarded(self.plan.budget):
            solution = call(self.method, self.plan.case, run)
        if not solution.converged:
            raise MethodError(not_converged(self.method, solution))
        return solution

    def solve_for_timing(self, run: Resolution) -> None:
        """Repeat a solve that has passed `solve`, without the cost of its guards."""
        if not self._source.is_program:
            call(self.method, self.plan.case, run)
            return
        with measuring(self.plan.budget) as usages:
            call(self.method, self.plan.case, run)
        self._program_seconds += sum(usage.seconds for usage in usages)

    def clock(self) -> float:
        """Return seconds to time solves by. For a program they pass only while it runs.

        That leaves out its build, and the work of writing its input and reading its output.
        """
        return self._program_seconds if self._source.is_program else time.perf_counter()

    def timed_run(self, cells: Cells) -> Resolution:
        """Return the fixed number of steps on one of the timed grids."""
        dt = self.plan.timed_dt(cells)
        return self._run(cells, dt, [dt * self.plan.timed_steps])

    def peak_bytes(self, cells: Cells) -> int:
        """Return a program's peak resident size, or else the most that a solve adds to Python's."""
        run = self.timed_run(cells)
        if self._source.is_program:
            with measuring(self.plan.budget) as usages:
                self.solve(run)
            return max(usage.peak_bytes for usage in usages)
        self.solve(self.timed_run(self.plan.cells))  # It imports and compiles.
        with self._source.watched():
            peak = peak_bytes_of(lambda: self.solve_for_timing(run))
        return max(peak, _LEAST_BYTES)

    @cached_property
    def cheapest(self) -> Attempt:
        """The cheapest grid and step that meet the tolerance, by the search of `compare`."""
        plan = self.plan
        self.solve(self.timed_run(plan.cells))  # A crash is best told by its own message.
        runner = MethodRunner(plan.case)
        runner.add_local_method(self.method)
        goal = plan.tolerance - plan.reference.uncertainty
        search = Search(runner, plan.reference, self.method, goal, named_by_user=True)
        solves, deadline = search.find_cheapest(), runner.budget_clock() + plan.budget
        expected: float | None = 0.0  # the seconds of the next solve; None once the search is over
        while expected is not None and expected < (left := deadline - runner.budget_clock()):
            if not search.best and search.predicted_final_seconds > left:
                break
            search.time_limit, expected = left, None
            with self._source.watched(), suppress(TimeLimitExceeded), time_limit(left):
                expected = next(solves, None)
        if search.best is None:
            raise MethodError(self._why_missed(search))
        return search.best

    def run_to_tolerance(self) -> Resolution:
        setting = self.cheapest.setting
        return resolution(self.plan.case, self.method, setting.cells, setting.dt(self.plan.case))

    def work_to_tolerance(self) -> int:
        """Return the cells times the steps that the tolerance takes, which no noise disturbs."""
        setting = self.cheapest.setting
        return math.prod(setting.cells) * (1 if self.method.ignores_dt else setting.steps)

    def error(self) -> float:
        """Return the largest error with the plan's cells and steps, in degrees."""
        return max(self._error_of(self._solution(self.plan.cells, self.plan.steps)), self._floor)

    def space_error_ratio(self) -> float:
        """Return the share of the error that halving the spacing leaves, which is 2^-order."""
        cells, steps = self.plan.cells, self.plan.steps
        coarse = self._without_time_error(cells, steps)
        fine = self._without_time_error(tuple(2 * count for count in cells), 4 * steps)
        return _ratio(self._error_of(coarse), self._error_of(fine), self._floor)

    def time_error_ratio(self) -> float:
        """Return the same for halving the step, from the changes on one grid."""
        plan = self.plan
        first, *others = (self._solution(plan.cells, n * plan.steps) for n in (1, 2, 4))
        second, third = (each.sample(first.grid) for each in others)
        changes = (first.temperature - second, second - third)
        coarse, fine = (plan.reference.norm.largest(change, first.grid) for change in changes)
        return _ratio(coarse, fine, _ROUND_OFF * plan.reference.source.spread)

    @property
    def _floor(self) -> float:
        """The least error that can be told from none."""
        reference = self.plan.reference
        return max(reference.tightest_tolerance, _ROUND_OFF * reference.source.spread)

    def _error_of(self, solution: Solution) -> float:
        reference = self.plan.reference
        errors = solution.sample(reference.norm.common_grid) - reference.temperatures
        return max(reference.norm.largest(errors), reference.error_at_nodes(solution))

    def _solution(self, cells: Cells, steps: int) -> Solution:
        return self.solve(self._run(cells, (self.plan.case.end_time or math.inf) / steps))

    def _without_time_error(self, cells: Cells, steps: int) -> Solution:
        """Return a solution that is extrapolated to dt = 0, if it depends on the step."""
        solution, order = self._solution(cells, steps), self.method.time_order
        if self.plan.case.steady or self.method.ignores_dt or not order:
            return solution
        halved = self._solution(cells, 2 * steps).sample(solution.grid)
        return solution.with_frames(solution.times, richardson(solution.temperature, halved, order))

    def _run(self, cells: Cells, dt: float, times: list[float] | None = None) -> Resolution:
        """Return a resolution of the plan. It is never shortened to suit the commit's claims."""
        case, method = self.plan.case, self.method
        if case.steady:
            return resolution(case, method, cells)
        if dt > (bound := step_bound(method, method.stable_dt, case, cells)) * (1 + 1e-9):
            raise MethodError(
                f"steps: {method.label} is stable only up to dt = {bound:.3g} on "
                f"{grid_label(cells)} cells, and the benchmark takes {dt:.3g}; raise `steps`"
            )
        return resolution(case, method, cells, dt, times, force=True)

    @contextmanager
    def _guarded(self, seconds: float) -> Iterator[None]:
        try:
            with self._source.watched(), time_limit(seconds):
                yield
        except TimeLimitExceeded:
            raise MethodError(
                f"{self.method.label} took over {seconds:g} s for one solve; "
                "if it is meant to, raise `budget`"
            ) from None

    def _why_missed(self, search: Search) -> str:
        plan = self.plan
        message = f"{self.method.label} does not reach the tolerance {plan.tolerance:g}"
        if search.stop_reason is None:
            message += f" within the budget of {plan.budget:g} s"
        if attempt := search.reported_attempt:
            setting = attempt.setting.describe(plan.case, self.method)
            message += f"; its least error was {attempt.error:.2g}, with {setting}"
        return f"{message}; {search.last_failure}" if search.last_failure else message


def _ratio(coarse: float, fine: float, floor: float) -> float:
    """Return the finer error over the coarser one; the best ratio if the finer is under a floor."""
    return _LEAST_RATIO if fine <= floor else max(fine / max(coarse, floor), _LEAST_RATIO)
