"""Sharing a time budget between searches, and ending those that cannot change the ranking."""

import math
from collections.abc import Iterator, Mapping, Sequence

from heatbench.verification.studies.comparison.bench import Bench
from heatbench.verification.studies.comparison.search import Paced, Search

# Times a rival's success at which a search cannot win: by its next solve, and by its outlook.
_BEHIND, _OUTPACED = 3, 30
_OUT_OF_REACH = 10  # times the time that is left
_OVERRUN = 4  # times the expected, after which a solve is broken off
# Shares of the time: what any search may spend, what one may that is about to meet the tolerance,
# and what any solve may take before it is broken off.
_COURTESY, _TO_FINISH, _LEEWAY = 0.008, 0.05, 0.02


def share_time(
    bench: Bench, tasks: Mapping[Search, Paced[None]], seconds: float, field: Sequence[Search]
) -> Iterator[Search]:
    """Run one solve at a time, and yield its search before it runs.

    Half of the time is divided equally. The rest goes first to whichever search promises to have
    used least when it meets the tolerance. `field` holds all that compete.
    """
    deadline, share = bench.clock() + seconds, seconds / max(1, len(tasks))
    spent = dict.fromkeys(tasks, 0.0)
    expected = dict.fromkeys(tasks, 0.0)  # of the next solve

    def turn(one: Search) -> float:
        wanted = spent[one] + expected[one]
        return wanted if wanted <= share / 2 else max(wanted, spent[one] + one.outlook)

    def is_settled(one: Search, upcoming: float, left: float) -> bool:
        if spent[one] + upcoming <= _COURTESY * seconds:
            return False
        rivals = one.rivals(field) if one.attempts else field
        to_beat = min((o.best.seconds for o in rivals if o.best), default=math.inf)
        if one.best:
            return one.outlook > to_beat
        outlook = max(one.outlook, upcoming)
        if one.classical and (upcoming > _BEHIND * to_beat or outlook > _OUTPACED * to_beat):
            return spent[one] + outlook > (share if one.named else _TO_FINISH * seconds)
        lost = any(o.best for o in field) and outlook > _OUT_OF_REACH * left
        return lost and spent[one] + upcoming > share / 2

    while expected:
        search, start = min(expected, key=turn), bench.clock()
        upcoming, left = expected.pop(search), deadline - start
        if upcoming and (upcoming > left or is_settled(search, upcoming, left)):
            continue
        yield search
        search.limit = max(min(_OVERRUN * upcoming, left), _LEEWAY * seconds)
        if (following := next(tasks[search], None)) is not None:
            expected[search] = following
        taken = bench.clock() - start
        spent[search] += taken
        deadline += max(0.0, taken - search.limit)  # the others do not pay for what would not stop
