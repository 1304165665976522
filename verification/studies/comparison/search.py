"""One method's search for its cheapest setting that meets an error goal.

A setting is a number of cells along each axis and a number of time steps. How a method is refined
is a `Strategy`: by its grid and step if it claims orders, and not at all if it claims an accuracy.
`search_record.py` makes the solves that the strategy asks for.
"""

import math
from collections.abc import Sequence
from typing import Protocol

from heatbench.cases.errors import InputError, MethodError
from heatbench.methods.interface import Method
from heatbench.verification.studies.comparison.attempt import Attempt
from heatbench.verification.studies.comparison.grid_refinement import GridRefinement
from heatbench.verification.studies.comparison.method_runner import MethodRunner
from heatbench.verification.studies.comparison.no_refinement import NoRefinement
from heatbench.verification.studies.comparison.sampled_reference import SampledReference
from heatbench.verification.studies.comparison.search_record import (
    Resumable,
    SearchRecord,
    StopReason,
)
from heatbench.verification.studies.comparison.setting import (
    Setting,
)

# The extra solve at half the step may take this multiple of its expected time, plus the margin.
_HALF_STEP_TIME_FACTOR = 4
_HALF_STEP_MARGIN_SECONDS = 1


class Strategy(Protocol):
    """How a method is refined. Both generators yield the expected seconds before each solve."""

    def find_cheapest(self) -> Resumable[None]:
        """Try settings until the record has the cheapest that meets its goal, if any does."""

    def refine_further(self, start: Setting, tighter_goal: float) -> Resumable[None]:
        """Try more accurate settings, if the method has any."""


class Search(SearchRecord):
    """The search for one method's cheapest setting, and the record of all that it has tried.

    Attributes:
        named_by_user: Whether the user asked for this method, and so wants its figures even if
            it loses.
        computed_reference: Whether the reference is a finer solution by this very method.
        is_classical: True for every other method that claims orders.
        repeat_failure: Set if a solve that had worked failed when it was repeated for timing.
    """

    def __init__(
        self,
        runner: MethodRunner,
        reference: SampledReference,
        method: Method,
        goal: float,
        named_by_user: bool,
    ) -> None:
        super().__init__(runner, reference, method, goal)
        self.named_by_user = named_by_user
        self.computed_reference = method.name == reference.source.method
        self.is_classical = method.has_orders and not self.computed_reference
        self.repeat_failure: str | None = None
        self._strategy: Strategy = (GridRefinement if method.has_orders else NoRefinement)(self)

    def competitors(self, searches: Sequence["Search"]) -> list["Search"]:
        """Return the other searches that this one must beat to be named in the report.

        The report names the winner and the best classical method. So a classical method need
        only beat the other classical ones, while any other must beat all.
        """
        others = [search for search in searches if search is not self]
        if self.is_classical:
            return [search for search in others if search.is_classical]
        return others

    @property
    def reported_attempt(self) -> Attempt | None:
        """The attempt that the ranking shows: the best, or else the most accurate, or None."""
        if self.best:
            return self.best
        solved = (attempt for attempt in self.attempts.values() if not attempt.failed)
        return min(solved, key=lambda attempt: attempt.error, default=None)

    def find_cheapest(self) -> Resumable[None]:
        """Search for the cheapest setting that meets the goal. This sets `best`."""
        try:
            yield from self._strategy.find_cheapest()
        except (MethodError, InputError) as error:
            self.last_failure = str(error)
            self.stop_reason = StopReason.METHOD_FAILED

    def refine_further(self, tighter_goal: float) -> Resumable[None]:
        """Refine the best setting towards a tighter goal, to extend the work-precision diagram.

        It does nothing if the search never met its own goal, or has given up.
        """
        self.predicted_final_seconds = 0.0  # The guess was for the search's own goal.
        try:
            if self.best and self.stop_reason is None:
                yield from self._strategy.refine_further(self.best.setting, tighter_goal)
        except (MethodError, InputError) as error:
            self.last_failure = str(error)

    def error_at_half_the_step(self, setting: Setting) -> float:
        """Return the error with twice as many steps, or infinity if that solve fails or overruns.

        This solves at once, outside the scheduler, and does not try again after an overrun.
        """
        finer = setting._replace(steps=2 * setting.steps)
        solving = self.try_setting(finer)
        # The first `next` only asks for the expected time, and gets None if the setting was tried
        # before. The second does the solve, and records it in `attempts`.
        expected_seconds = next(solving, None)
        if expected_seconds is not None:
            self.time_limit = _HALF_STEP_TIME_FACTOR * expected_seconds + _HALF_STEP_MARGIN_SECONDS
            next(solving, None)
        return self.attempts[finer].error if finer in self.attempts else math.inf


def quickest_success(searches: Sequence[Search]) -> float:
    """Return the shortest solve time among the searches that meet their goal, or infinity."""
    return min((search.best.seconds for search in searches if search.best), default=math.inf)
