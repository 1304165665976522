"""The solves of one method's search: making each, measuring its error, and keeping the best.

A setting is a number of cells along each axis and a number of time steps. Errors are measured
against the "reference", an accurate solution, on a "common grid" of points that is the same for
every method.

Several searches share one time budget, so they are written as generators. Before each solve, a
search yields the seconds that it expects the solve to take. The scheduler (`scheduling.py`) then
sets `time_limit` and resumes the search, or abandons it.
"""

import math
from collections.abc import Generator
from enum import Enum, auto
from typing import TypeAlias, TypeVar

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.methods.interface import Method
from heatbench.methods.solution import Solution
from heatbench.verification.studies.comparison.attempt import Attempt, predict_seconds
from heatbench.verification.studies.comparison.method_runner import MethodRunner, WorkerLost
from heatbench.verification.studies.comparison.sampled_reference import SampledReference
from heatbench.verification.studies.comparison.setting import (
    Setting,
    takes_time_steps,
)
from heatbench.verification.studies.comparison.setting_space import SettingSpace
from heatbench.verification.studies.comparison.time_limit import TimeLimitExceeded

Returned = TypeVar("Returned")
# A generator that yields the expected seconds before each solve, and finally returns a result.
Resumable: TypeAlias = Generator[float, None, Returned]


class StopReason(Enum):
    """Why a search gave up refining."""

    METHOD_FAILED = auto()  # The search's `last_failure` has the message.
    ERROR_STALLED = auto()
    SETTING_TOO_LARGE = auto()
    NOTHING_TO_REFINE = auto()  # The method claims no order.


class SearchRecord:
    """All that one method's search has tried. A strategy decides what to try next.

    Attributes:
        goal: The largest error against the reference that a setting may have.
        takes_steps: Whether the number of time steps affects the method's error on this case.
        time_limit: The seconds that the next solve may take. The scheduler sets it.
        predicted_final_seconds: An optimistic guess at the solve time of the final setting.
        attempts: The outcome of every setting tried.
        best: The cheapest attempt that meets the goal, if any does.
        stop_reason: Why the search gave up, if it did.
        last_failure: The message of the latest solve that failed.
        timeout_message: Set if the latest solve was interrupted for taking too long.
        temperatures: On the common grid, of those solves that the strategy asked to keep.
    """

    def __init__(
        self, runner: MethodRunner, reference: SampledReference, method: Method, goal: float
    ) -> None:
        self.runner = runner
        self.reference = reference
        self.method = method
        self.case = runner.case
        self.goal = goal
        self.takes_steps = takes_time_steps(self.case, method)
        self.settings = SettingSpace(runner, method)

        self.time_limit = 0.0
        self.predicted_final_seconds = 0.0
        self.attempts: dict[Setting, Attempt] = {}
        self.best: Attempt | None = None
        self.stop_reason: StopReason | None = None
        self.last_failure: str | None = None
        self.timeout_message: str | None = None
        self.temperatures: dict[Setting, Array] = {}

    def try_setting(self, setting: Setting, keep_temperatures: bool = False) -> Resumable[Attempt]:
        """Solve at a setting, record the attempt with its error and time, and return it.

        `keep_temperatures` also stores the solution on the common grid, for error estimates.
        A setting is not solved a second time, unless its temperatures are wanted and not stored.
        """
        earlier = self.attempts.get(setting)
        lacks_temperatures = keep_temperatures and setting not in self.temperatures
        if earlier and (earlier.failed or not lacks_temperatures):
            return earlier

        solution, seconds = yield from self._solve(setting)
        if solution is None:
            self.attempts[setting] = Attempt(setting, error=math.inf, seconds=seconds)
            return self.attempts[setting]
        # If the method puts nodes on the interfaces by itself, any count of cells will do from now.
        self.settings.relax_alignment_if_mesh_conforms(setting, solution)
        temperatures = solution.sample(self.reference.norm.common_grid)
        if keep_temperatures:
            self.temperatures[setting] = temperatures
        if earlier:  # It was solved again only for its temperatures.
            return earlier
        return self._record_attempt(setting, solution, temperatures, seconds)

    def _solve(self, setting: Setting) -> Resumable[tuple[Solution | None, float]]:
        """Wait for a turn and solve. Return the solution, or None on failure, and the seconds.

        After an overrun it asks for another turn, of twice the time. If the method hangs or crashes
        its process, WorkerLost is raised, which ends the search.
        """
        expected_seconds = predict_seconds(self.method, setting, self.attempts.values())
        while True:
            yield expected_seconds
            start = self.runner.budget_clock()
            try:
                solution, seconds = self.runner.solve(self.method, setting, self.time_limit)
            except TimeLimitExceeded:
                expected_seconds = 2 * max(expected_seconds, self.time_limit)
                size = setting.describe(self.case, self.method)
                self.timeout_message = (
                    f"a solve on {size} was broken off after {self.time_limit:.2g} s"
                )
            except WorkerLost:  # It is a MethodError, so the next clause would swallow it.
                raise
            except (MethodError, InputError) as error:
                self.last_failure = str(error)
                return None, self.runner.budget_clock() - start
            else:
                self.timeout_message = None
                return solution, seconds

    def _record_attempt(
        self, setting: Setting, solution: Solution, temperatures: Array, seconds: float
    ) -> Attempt:
        """Measure a solution's error, store and return the attempt, and update `best`.

        `temperatures` is the solution on the common grid.
        """
        norm = self.reference.norm
        errors = temperatures - self.reference.temperatures
        attempt = Attempt(
            setting,
            error=norm.largest(errors),
            seconds=seconds,
            lowest_temperature=float(solution.in_body.min()),
            highest_temperature=float(solution.in_body.max()),
            place_of_largest_error=norm.place_of_largest(errors),
        )
        if attempt.error <= self.goal and self.is_cheaper_than_best(setting):
            # It would become the best, so look for errors that the common grid may have missed.
            attempt.error = max(attempt.error, self.reference.error_at_nodes(solution))
            if attempt.error <= self.goal:
                self.best = attempt
        self.attempts[setting] = attempt
        return attempt

    def is_cheaper_than_best(self, setting: Setting) -> bool:
        """Return whether a setting takes less work than the best one, or there is no best yet."""
        if self.best is None:
            return True
        return setting.work(self.method) < self.best.setting.work(self.method)
