"""Timing the settings that a search found, fairly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.verification.studies.comparison.bench import Bench
from heatbench.verification.studies.comparison.search import Attempt, Search

TIE = 1.1  # times within this factor are called equal, whatever their spread
_ROUNDS = 9
_FEWEST_ROUNDS = 3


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
        to_beat = found[-1].error / 1.5 if found else search.reference.span / 4
        if attempt.error < to_beat or attempt is entry:
            found = [*(a for a in found if a.error > attempt.error or a is entry), attempt]
    return found


def time_entries(bench: Bench, searches: Sequence[Search], seconds: float) -> dict[Search, Timing]:
    """Time each search's entry, and the quick points of its frontier, in interleaved rounds.

    A drift in the machine's speed then touches all alike. Each attempt gets its median.
    """
    runs = [(search, search.entry) for search in searches if search.entry]
    others = [(s, a) for s in searches for a in frontier(s) if a is not s.entry]
    quick = [(s, a) for s, a in others if a.seconds < seconds / len(others) / _FEWEST_ROUNDS]
    samples: dict[int, list[float]] = {id(attempt): [] for _, attempt in runs + quick}
    winning = min((s.best.seconds for s in searches if s.best), default=0.0)
    deadline = bench.clock() + seconds
    for turn in range(_ROUNDS):
        late = bench.clock() > deadline
        if late and turn >= _FEWEST_ROUNDS:
            break
        chosen = runs + quick if turn < _FEWEST_ROUNDS and not late else runs
        for search, attempt in chosen if turn % 2 else reversed(chosen):
            # Repeats of a slow solve that cannot win would tell nothing.
            hopeless = attempt is not search.best or attempt.seconds > 5 * winning
            if search.unreliable or (hopeless and attempt.seconds > seconds / _ROUNDS / 2):
                continue
            try:
                sample = bench.time(search.method, attempt.setting, attempt.seconds)
            except (MethodError, InputError) as error:
                search.unreliable = str(error)
            else:
                samples[id(attempt)].append(sample)
    for _, attempt in runs + quick:
        attempt.seconds = float(np.median(samples[id(attempt)] or [attempt.seconds]))
    return {search: Timing(tuple(samples[id(a)]) or (a.seconds,)) for search, a in runs}
