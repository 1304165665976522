"""Measures each method's time and peak memory on a series of ever larger grids.

All methods get the same grids. Each keeps the number of steps that it has in the ranking, or takes
more if it must to stay stable. No error is measured.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from heatbench.cases.errors import InputError, MethodError
from heatbench.verification.studies.comparison.attempt import Attempt, predict_seconds
from heatbench.verification.studies.comparison.comparison_file import Row, ScalingPoint
from heatbench.verification.studies.comparison.search import Search
from heatbench.verification.studies.comparison.setting import Setting
from heatbench.verification.studies.comparison.time_limit import TimeLimitExceeded

# The cells along each axis, by dimension.
_GRIDS = {1: (8, 32, 128, 512, 2048, 8192), 2: (4, 8, 16, 32, 64, 128, 256), 3: (4, 8, 16, 32, 64)}
_SOLVES_PER_POINT = 4  # about what timing a solve and tracing its memory cost together


def add_scaling(rows: Sequence[Row], searches: Sequence[Search], seconds: float) -> None:
    """Fill in the `scaling` of each method that has worked, in about so many seconds in all."""
    worked = {row.method: row for row in rows if row.seconds and row.status != "error"}
    usable = [search for search in searches if search.method.label in worked]
    # The quickest go first, since the others can use the time that they leave.
    usable.sort(key=lambda search: worked[search.method.label].seconds or 0.0)
    for done, search in enumerate(usable):
        start = search.runner.budget_clock()
        points = worked[search.method.label].scaling = []
        # A grid on which it fails or overruns ends its curve, and says nothing of its ranking.
        with suppress(MethodError, InputError, TimeLimitExceeded):
            for point in _measured(search, deadline=start + seconds / (len(usable) - done)):
                points.append(point)
        seconds -= search.runner.budget_clock() - start


def _measured(search: Search, deadline: float) -> Iterator[ScalingPoint]:
    """Yield a point for each grid, until the next would end after the deadline."""
    runner, method = search.runner, search.method
    known = list(search.attempts.values())
    for setting in _settings(search):
        left = deadline - runner.budget_clock()
        if _SOLVES_PER_POINT * predict_seconds(method, setting, known) > left:
            return
        _, seconds = runner.solve(method, setting, left)
        known.append(Attempt(setting, error=0.0, seconds=seconds))
        yield ScalingPoint(
            cells=list(setting.cells),
            steps=setting.steps if search.takes_steps else None,
            seconds=seconds,
            peak_bytes=runner.peak_memory(method, setting, seconds),
        )


def _settings(search: Search) -> Iterator[Setting]:
    """Yield the method's setting on each of the grids that it takes, without repeats."""
    assert search.reported_attempt is not None
    case, steps, previous = search.case, search.reported_attempt.setting.steps, None
    for count in _GRIDS[case.dimension]:
        setting = search.settings.valid_setting([count] * case.dimension, steps)
        if not setting.is_within_size_limits(case):
            return
        if setting.cells != previous:
            yield setting if search.method.has_orders else setting._replace(steps=steps)
        previous = setting.cells
