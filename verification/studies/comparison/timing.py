"""Times the setting that each method's search found, fairly enough to rank the methods.

The searches timed each solve only once. Here the final settings are timed again in interleaved
rounds, so that a drift in the machine's speed affects all methods alike. Methods whose times are
close get the most samples.

A setting is a grid and a time step, and an `Attempt` is the outcome of one solve at a setting. A
search's `best` is its cheapest attempt that meets the tolerance, if any does. Its "reported"
attempt is the best, or else the most accurate. A "leader" is quicker than all its competitors,
which are the methods that it must beat to be named in the report.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.verification.studies.comparison.attempt import Attempt
from heatbench.verification.studies.comparison.method_runner import MethodRunner
from heatbench.verification.studies.comparison.search import Search, quickest_success

TIE_RATIO = 1.1  # Times within this factor count as equal, however little they scatter.
_CLOSE_RATIO = 1.3  # Times that are further apart need no more samples to be put in order.
_MAX_ROUNDS = 9
_BASIC_ROUNDS = 3  # After these rounds, only methods with close times are sampled.
_CHEAP_SHARE = 0.03  # A method that cannot win may use this share of the time for its samples.


class Timing(NamedTuple):
    """Repeated measurements of the time of one solve, in seconds."""

    samples: tuple[float, ...]

    @property
    def median(self) -> float:
        return float(np.median(self.samples))

    @property
    def quartiles(self) -> tuple[float, float]:
        """The lower and the upper quartile."""
        lower, upper = np.quantile(self.samples, [0.25, 0.75])
        return float(lower), float(upper)

    @property
    def interquartile_range(self) -> float:
        lower, upper = self.quartiles
        return upper - lower

    def ties_with(self, fastest: "Timing") -> bool:
        """Return whether the median is close to the fastest's, or their quartile ranges overlap."""
        lower_quartile, _ = self.quartiles
        _, upper_quartile_of_fastest = fastest.quartiles
        is_close = self.median <= TIE_RATIO * fastest.median
        return is_close or lower_quartile <= upper_quartile_of_fastest


def time_searches(
    runner: MethodRunner, searches: Sequence[Search], budget_seconds: float
) -> dict[Search, Timing]:
    """Time each search's reported attempt in interleaved rounds, and return the samples.

    Each attempt's `seconds` becomes the median of its samples. An attempt that is not timed again
    keeps its one measurement from the search. A search that solved nothing is left out.
    """
    attempts = {search: search.reported_attempt for search in searches if search.reported_attempt}
    samples: dict[Search, list[float]] = {search: [] for search in attempts}
    deadline = runner.budget_clock() + budget_seconds

    for round_index in range(_MAX_ROUNDS):
        chosen = []
        for search, attempt in attempts.items():
            seconds_if_timed_every_round = (round_index + 1) * attempt.seconds
            if _needs_sample(
                round_index,
                slowdown=_slowdown(search, searches),
                is_cheap=seconds_if_timed_every_round < _CHEAP_SHARE * budget_seconds,
                has_time=runner.budget_clock() + attempt.seconds < deadline,
            ):
                chosen.append(search)
        if round_index % 2 == 0:  # Alternate the order, so that no method always goes first.
            chosen.reverse()
        for search in chosen:
            if not search.repeat_failure:  # A method that failed in an earlier round is dropped.
                _add_sample(search, attempts[search], samples[search])

    return {
        search: Timing(tuple(samples[search] or [attempt.seconds]))
        for search, attempt in attempts.items()
    }


def _slowdown(search: Search, searches: Sequence[Search]) -> float:
    """Return a method's solve time divided by that of its quickest competitor.

    It is below 1 for a leader, and infinite for a method that misses the tolerance.
    """
    if search.best is None:
        return math.inf
    return search.best.seconds / quickest_success(search.competitors(searches))


def _needs_sample(round_index: int, slowdown: float, is_cheap: bool, has_time: bool) -> bool:
    """Return whether to time a method in this round.

    The first rounds time every method that is close to its quickest competitor or cheap to time,
    and the leader if there is time. Later rounds time only close methods, while there is time.
    """
    is_close = 1 / _CLOSE_RATIO < slowdown < _CLOSE_RATIO
    if round_index < _BASIC_ROUNDS:
        is_leader = slowdown < 1
        return is_close or is_cheap or (is_leader and has_time)
    return is_close and has_time


def _add_sample(search: Search, attempt: Attempt, samples: list[float]) -> None:
    """Time an attempt once more, append to `samples`, and set its `seconds` to their median.

    If the solve fails this time, that is recorded as the search's `repeat_failure`.
    """
    try:
        samples.append(search.runner.sample_time(search.method, attempt.setting, attempt.seconds))
    except (MethodError, InputError) as error:
        search.repeat_failure = str(error)
    else:
        attempt.seconds = float(np.median(samples))
