"""Sets a method that is trained or compiled beforehand against its rival, at equal error.

The "rival" is the quickest setting of any method that claims orders and needs no setup. A trained
model's error is seldom the tolerance, so the others search again, for the model's own error. Timing
them at a tighter one would flatter the model.

A `Row` is one method's line in the ranking, and a `Search` its search for its cheapest setting.
"""

import math
from collections.abc import Sequence

from heatbench.verification.studies.comparison.comparison_file import (
    MEETS_TOLERANCE,
    BreakEven,
    Outcome,
    Rival,
    Row,
)
from heatbench.verification.studies.comparison.scheduling import Scheduler
from heatbench.verification.studies.comparison.search import Search
from heatbench.verification.studies.comparison.setting import is_exact_in_time
from heatbench.verification.studies.comparison.timing import TIE_RATIO, time_searches

_TIMING_SHARE = 0.15  # of the seconds for one model


def break_evens(rows: Sequence[Row], searches: Sequence[Search], seconds: float) -> list[BreakEven]:
    """Return one for each method with an accuracy or a setup, in about so many seconds in all."""
    worked = {row.method: row for row in rows if row.seconds and row.status != "error"}
    usable = [search for search in searches if search.method.label in worked]
    plain = [each for each in usable if each.method.has_orders and not each.method.setup_seconds]
    subjects = [search for search in usable if search not in plain]
    found = []
    for search in subjects:
        row = worked[search.method.label]
        if not search.method.has_orders:
            found.append(_of_model(row, search, plain, seconds / len(subjects)))
        elif row.status in MEETS_TOLERANCE:  # So the others have already searched for its error.
            found.append(_against(row, _quickest(plain), has_others=bool(plain)))
    return found


def _of_model(row: Row, search: Search, plain: Sequence[Search], seconds: float) -> BreakEven:
    """Let the other methods search for a model's own error, and set it against the quickest."""
    assert row.error is not None
    runner, reference = search.runner, search.reference
    if not reference.can_confirm(row.error):
        return _break_even(row, "reference-too-rough")
    again = [Search(runner, reference, each.method, row.error, False) for each in plain]
    tasks = {each: each.find_cheapest() for each in again}
    Scheduler(runner, tasks, (1 - _TIMING_SHARE) * seconds, again).run()
    time_searches(runner, [each for each in again if each.best], _TIMING_SHARE * seconds)
    earlier = [each for each in plain if each.best and each.best.error <= row.error]
    return _against(row, _quickest([*again, *earlier]), has_others=bool(plain))


def _quickest(searches: Sequence[Search]) -> Rival | None:
    """Return the quickest setting that met its search's goal, if any did."""
    rivals = [
        Rival(
            method=search.method.label,
            cells=list(search.best.setting.cells),
            dt=search.best.setting.dt(search.case),
            any_step=is_exact_in_time(search.method),
            error=search.best.error,
            seconds=search.best.seconds,
        )
        for search in searches
        if search.best and not search.repeat_failure
    ]
    return min(rivals, key=lambda rival: rival.seconds, default=None)


def _against(row: Row, rival: Rival | None, has_others: bool) -> BreakEven:
    """Return whether a method's setup pays. A saving within the scatter of timings is none."""
    assert row.seconds is not None
    if rival is None:
        return _break_even(row, "not-matched" if has_others else "no-other-method")
    if rival.seconds <= max(TIE_RATIO * row.seconds, row.seconds + (row.spread or 0.0)):
        return _break_even(row, "never", rival)
    if row.setup_seconds is None:
        return _break_even(row, "setup-unknown", rival)
    solves = math.ceil(row.setup_seconds / (rival.seconds - row.seconds))
    return _break_even(row, "pays", rival, max(solves, 1))


def _break_even(
    row: Row, outcome: Outcome, rival: Rival | None = None, solves: int | None = None
) -> BreakEven:
    assert row.error is not None and row.seconds is not None
    return BreakEven(
        method=row.method,
        error=row.error,
        seconds=row.seconds,
        setup_seconds=row.setup_seconds,
        outcome=outcome,
        rival=rival,
        solves=solves,
    )
