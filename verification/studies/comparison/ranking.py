"""From searches and timings to a row a method, with the reason for its place."""

import math
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.loading import catalogue, load_case
from heatbench.cases.model import Case
from heatbench.cases.validity import missing_units
from heatbench.verification.studies.comparison.caveats import setting_caveats
from heatbench.verification.studies.comparison.comparison_file import Point, Row, Standing
from heatbench.verification.studies.comparison.search import Attempt, Search
from heatbench.verification.studies.comparison.setting import typed_step
from heatbench.verification.studies.comparison.timing import Timing, frontier

# A solve that is out of the running is repeated only if it is this quick: for its memory, and to
# see whether its errors cancel.
_QUICK_SECONDS, _VERY_QUICK_SECONDS = 0.05, 0.01


def rank(
    searches: Sequence[Search], timings: Mapping[Search, Timing], decisive: bool
) -> list[tuple[Search, Row]]:
    """The quickest first, then those that miss by their error. `decisive`: errors can be told."""

    def place(search: Search) -> tuple[int, float]:
        if search.unreliable or not search.entry:
            return 2, 0.0
        return (0, timings[search].seconds) if decisive and search.best else (1, search.entry.error)

    ordered = sorted(searches, key=place)
    rows: list[tuple[Search, Row]] = []
    for search in ordered:
        if place(search)[0] == 0:
            status, reason = _against(search, ordered[0], timings)
        else:
            status, reason = _shortfall(search)
            if status == "missed" and search.entry and place(ordered[0])[0] == 0:
                ratio = timings[search].seconds / timings[ordered[0]].seconds
                lag = f"; it is already {_times(ratio)} as slow as {ordered[0].method.label}"
                reason += lag if ratio > 2 else ""
        row = Row(method=search.method.label, status=status, reason=reason)
        if search.entry and not search.unreliable:
            leads = status == "tied" or not any(one.classical for one, _ in rows)
            _fill(row, search, search.entry, timings[search], leads and status != "missed")
        rows.append((search, row))
    return rows


def _against(
    search: Search, first: Search, timings: Mapping[Search, Timing]
) -> tuple[Standing, str]:
    assert search.best and first.best
    if search is first:
        return "recommended", "the quickest to meet the tolerance"
    timing, fastest, rival = timings[search], timings[first], first.method.label
    if timing.ties_with(fastest):
        return "tied", f"as quick as {rival}, as far as the timings can tell"
    own, best, case = search.best.setting, first.best.setting, search.case
    causes = []
    if math.prod(own.cells) > 1.5 * math.prod(best.cells):
        causes.append(f"needs {_times(math.prod(own.cells) / math.prod(best.cells))} the cells")
    steps = _steps_taken(search)
    if steps > 1.5 * _steps_taken(first):
        limited = (own.dt(case) or 0) > 0.8 * search.bench.bound(search.method, own.cells)
        causes.append(
            f"takes {own.steps:,} steps {'to stay stable' if limited else 'to be accurate'}"
        )
    if not causes:
        causes.append(f"spends more on each {'solve' if steps == 1 else 'step'}")
    times = _times(timing.seconds / fastest.seconds)
    return "slower", f"{times} as slow as {rival}: it {' and '.join(causes)}"


def _steps_taken(search: Search) -> int:
    return search.best.setting.steps if search.best and search.takes_steps else 1


def _times(ratio: float) -> str:
    return f"{ratio:.1f} times" if ratio < 10 else f"{ratio:,.0f} times"


def _shortfall(search: Search) -> tuple[Standing, str]:
    if search.unreliable:
        return "error", f"it failed when a solve was repeated: {search.unreliable}"
    if search.broken_off and not search.entry:
        return "missed", search.broken_off
    if not search.entry:
        return "error", search.failure or "it gave no finite error"
    if search.best:
        return "missed", "the reference is too uncertain to confirm a smaller error"
    if search.ended and search.ended == search.failure:
        return "error", search.failure
    failure = f"; at another setting, {search.failure}" if search.failure else ""
    unfinished = search.broken_off or "a finer setting would take too much of the time budget"
    return "missed", (search.ended or unfinished) + failure


def _fill(row: Row, search: Search, entry: Attempt, timing: Timing, leads: bool) -> None:
    """`leads`: it is the winner, ties with it, or is the best of the classical methods."""
    case, bench, setting = search.case, search.bench, entry.setting
    row.cells, row.dt = list(setting.cells), setting.dt(case)
    row.steps = setting.steps if row.dt else None
    row.any_step = search.method.time_order == math.inf
    row.error, row.seconds, row.repeats = entry.error, timing.seconds, len(timing.samples)
    row.spread = timing.spread if row.repeats > 1 else None
    coarsest = min(attempt.seconds for attempt in search.attempts.values())
    row.compile_seconds = max(0.0, bench.start_up(search.method) - coarsest)
    row.frontier = [
        Point(cells=list(a.setting.cells), dt=a.setting.dt(case), error=a.error, seconds=a.seconds)
        for a in frontier(search)
    ]
    if row.status in ("recommended", "tied") or entry.seconds < _QUICK_SECONDS:
        with suppress(MethodError, InputError):
            row.peak_bytes = bench.peak_memory(search.method, setting, entry.seconds)
    if row.status in ("recommended", "tied", "slower"):
        row.command = _command(search, entry)
        closely = leads or entry.seconds < _VERY_QUICK_SECONDS
        try:
            row.caveats = list(setting_caveats(search, entry, closely))
        except (MethodError, InputError) as error:
            row.caveats = [f"It failed at another setting: {error}."]
        if reason := missing_units(case):
            row.caveats.append(f"Kelvin and SI were assumed, which `solve` refuses: {reason}.")


def _command(search: Search, entry: Attempt) -> str | None:
    """None if the case or the method exists only in the caller's script."""
    case, bench, cells = search.case, search.bench, entry.setting.cells
    name, candidate = _case_argument(case), bench.candidate(search.method)
    if name is None or candidate.pickled or candidate.local:
        return None
    grid = ",".join(map(str, cells))
    words = ["heatbench", "solve", name, "--method", search.method.label, "--cells", grid]
    if dt := entry.setting.dt(case):
        words += ["--dt", typed_step(case, dt, bench.bound(search.method, cells))]
    for path in candidate.plugins:
        words += ["--plugin", str(path)]
    return shlex.join(words)


def _case_argument(case: Case) -> str | None:
    if case.path is None:
        return None
    name = case.name if catalogue().get(case.name) == case.path else str(case.path.absolute())
    try:
        return name if load_case(name) == case else None
    except InputError:
        return None
