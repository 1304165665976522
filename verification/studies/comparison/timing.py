"""Timing the settings that a search found, fairly."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.verification.studies.comparison.bench import Bench
from heatbench.verification.studies.comparison.search import Attempt, Search

TIE = 1.1  # times within this factor are called equal, whatever their spread
_ROUNDS = 9
_FEWEST_ROUNDS = 3
_CLOSE = 1.3  # times further apart than this need no more samples to be put in order
_CHEAP = 0.03  # of the time allowed: for the samples of a method that is out of the running


class Timing(NamedTuple):
    samples: tuple[float, ...]

    @property
    def seconds(self) -> float:
        return float(np.median(self.samples))

    @property
    def quartiles(self) -> tuple[float, float]:
        low, high = np.quantile(self.samples, [0.25, 0.75])
        return float(low), float(high)

    @property
    def spread(self) -> float:
        low, high = self.quartiles
        return high - low

    def ties_with(self, fastest: "Timing") -> bool:
        return self.seconds <= TIE * fastest.seconds or self.quartiles[0] <= fastest.quartiles[1]


def frontier(search: Search) -> list[Attempt]:
    """The settings that no other beats in both work and error, the cheapest first.

    Of those with nearly the same error, only the cheapest counts; a useless one never does.
    """
    found: list[Attempt] = []
    entry = search.entry
    by_work = sorted(search.attempts.values(), key=lambda a: a.setting.work(search.method))
    for attempt in by_work:
        to_beat = found[-1].error / 1.5 if found else search.yardstick.reference.spread / 4
        if attempt.error < to_beat or attempt is entry:
            found = [*(a for a in found if a.error > attempt.error or a is entry), attempt]
    return found


def time_entries(bench: Bench, searches: Sequence[Search], seconds: float) -> dict[Search, Timing]:
    """Time each search's entry in interleaved rounds, until their order is clear.

    A drift in the machine's speed then touches all alike. Each entry gets its median.
    """
    entries = {search: search.entry for search in searches if search.entry}
    samples: dict[Search, list[float]] = {search: [] for search in entries}
    deadline = bench.clock() + seconds

    def behind(search: Search) -> float:
        """Its time over that of the quickest that it must beat."""
        times = [one.best.seconds for one in search.rivals(searches) if one.best]
        return entries[search].seconds / min(times, default=math.inf) if search.best else math.inf

    for turn in range(_ROUNDS):
        wanted = []
        for search, entry in entries.items():
            lag = behind(search)
            close = 1 / _CLOSE < lag < _CLOSE
            cheap = (turn + 1) * entry.seconds < _CHEAP * seconds
            in_time = bench.clock() + entry.seconds < deadline
            if turn < _FEWEST_ROUNDS:
                wanted += [search] * (close or cheap or (lag < 1 and in_time))
            else:
                wanted += [search] * (close and in_time)
        for search in wanted if turn % 2 else reversed(wanted):
            if search.unreliable:
                continue
            entry = entries[search]
            try:
                samples[search].append(bench.time(search.method, entry.setting, entry.seconds))
            except (MethodError, InputError) as error:
                search.unreliable = str(error)
            else:
                entry.seconds = float(np.median(samples[search]))
    return {one: Timing(tuple(samples[one]) or (entry.seconds,)) for one, entry in entries.items()}
