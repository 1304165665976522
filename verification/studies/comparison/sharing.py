"""Sharing a time budget between searches."""

import math
from collections.abc import Iterator, Mapping

from heatbench.verification.studies.comparison.bench import Bench
from heatbench.verification.studies.comparison.search import Paced, Search

_OUTPACED = 30  # times the quickest success: such a solve cannot lead to a win


def share_time(
    bench: Bench, tasks: Mapping[Search, Paced[None]], seconds: float, longest: float = math.inf
) -> Iterator[Search]:
    """Run one solve at a time, of whichever search has had least. Yields it before it runs.

    A search stops when its next solve would pass the deadline or take more than `longest`, and
    once it is outpaced and has had an equal share.
    """
    deadline, share = bench.clock() + seconds, seconds / max(1, len(tasks))
    spent = dict.fromkeys(tasks, 0.0)
    expected = dict.fromkeys(tasks, 0.0)  # of the next solve
    while expected:
        winning = min((one.best.seconds for one in tasks if one.best), default=math.inf)
        outpaced = {one for one in expected if expected[one] > _OUTPACED * winning}
        # Trimming a setting that cannot win comes last.
        order = {o: (o in outpaced and bool(o.best), spent[o] + expected[o]) for o in expected}
        search = min(order, key=order.__getitem__)
        allowed = min(deadline - bench.clock(), longest)
        if search in outpaced:
            allowed = min(allowed, share - spent[search])
        if expected.pop(search) > allowed and search.attempts:
            continue
        yield search
        start = bench.clock()
        if (following := next(tasks[search], None)) is not None:
            expected[search] = following
        spent[search] += bench.clock() - start
