"""Orders the methods of a comparison, and gives each a status and the reason for its place.

Each method has a `Search`, which looked for its cheapest setting (cells and time steps) that meets
the tolerance, and a `Timing` of that setting. A "classical" method claims orders, and did not
compute the reference solution.

A search's `best` is its cheapest solve that met the error goal, or None. Its `reported_attempt` is
the best, or else the most accurate solve, or None if it solved nothing. Its `repeat_failure` is set
if a solve that had worked failed when it was repeated for timing.
"""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from heatbench.verification.studies.comparison.comparison_file import Row, Status
from heatbench.verification.studies.comparison.row_details import add_details
from heatbench.verification.studies.comparison.search import Search
from heatbench.verification.studies.comparison.search_record import StopReason
from heatbench.verification.studies.comparison.slowness import Figures, format_ratio, why_slower
from heatbench.verification.studies.comparison.timing import Timing

_NEAR_STABILITY_LIMIT = 0.8  # A step above this share of its limit is held back by stability.
_NOTABLY_SLOWER = 2  # A method that misses the tolerance is also called slow above this ratio.


class RankedMethod(NamedTuple):
    """A method's search, and its row in the comparison's document."""

    search: Search
    row: Row


class _Tier(IntEnum):
    """The groups into which the ranking falls, the best first."""

    MEETS_TOLERANCE = 0
    MISSES_TOLERANCE = 1
    NO_USABLE_RESULT = 2


class _SortKey(NamedTuple):
    """What determines a method's place in the ranking. The lowest comes first."""

    tier: _Tier
    time_or_error: float


def rank(
    searches: Sequence[Search], timings: Mapping[Search, Timing], can_confirm: bool
) -> list[RankedMethod]:
    """Return the methods in order, each with its completed row.

    Those that meet the tolerance come first, by time. Those that miss it follow, by error, and
    those that failed come last. `can_confirm` says whether the reference is accurate enough for
    the tolerance. If it is not, no method counts as meeting it.
    """
    keys = {search: _sort_key(search, timings, can_confirm) for search in searches}
    ordered = sorted(searches, key=lambda search: keys[search])
    successful = [search for search in ordered if keys[search].tier is _Tier.MEETS_TOLERANCE]

    ranked: list[RankedMethod] = []
    for search in ordered:
        status, reason = _status_and_reason(search, successful, timings)
        row = Row(method=search.method.label, status=status, reason=reason)
        if search.reported_attempt and not search.repeat_failure:
            # The front runners are those that the user is likely to choose: each method down to the
            # best classical one, and any that ties with the winner. They get the fullest details.
            follows_a_classical = any(earlier.search.is_classical for earlier in ranked)
            is_front_runner = status == "tied" or not follows_a_classical
            add_details(row, search, search.reported_attempt, timings[search], is_front_runner)
        ranked.append(RankedMethod(search, row))
    return ranked


def _status_and_reason(
    search: Search, successful: Sequence[Search], timings: Mapping[Search, Timing]
) -> tuple[Status, str]:
    """Return a method's status, and the reason for its place.

    `successful` are the searches that meet the tolerance, with the winner first.
    """
    if search in successful:
        return _explain_success(search, successful, timings)
    status, reason = _explain_miss_or_error(search)
    if status == "missed" and search.reported_attempt and successful:
        reason += _slowness_remark(search, winner=successful[0], timings=timings)
    return status, reason


def _sort_key(search: Search, timings: Mapping[Search, Timing], can_confirm: bool) -> _SortKey:
    """Return a method's tier, and the time or the error that orders it within the tier."""
    attempt = search.reported_attempt
    if search.repeat_failure or attempt is None:
        return _SortKey(_Tier.NO_USABLE_RESULT, 0.0)
    if can_confirm and search.best:
        return _SortKey(_Tier.MEETS_TOLERANCE, timings[search].median)
    return _SortKey(_Tier.MISSES_TOLERANCE, attempt.error)


def _explain_success(
    search: Search, successful: Sequence[Search], timings: Mapping[Search, Timing]
) -> tuple[Status, str]:
    """Return the status and the reason of a method that meets the tolerance."""
    winner = successful[0]
    if search is winner:
        return "recommended", "the quickest to meet the tolerance"
    if timings[search].ties_with(timings[winner]):
        return "tied", f"as quick as {winner.method.label}, as far as the timings can tell"
    quicker = [_figures(each, timings[each]) for each in successful[: successful.index(search)]]
    return "slower", why_slower(_figures(search, timings[search]), quicker)


def _figures(search: Search, timing: Timing) -> Figures:
    """Return what the ranking shows of a method that meets the tolerance."""
    assert search.best
    setting = search.best.setting
    limit = search.runner.stability_limit(search.method, setting.cells)
    return Figures(
        label=search.method.label,
        seconds=timing.median,
        cells=math.prod(setting.cells),
        steps=setting.steps if search.takes_steps else 1,
        is_held_by_stability=(setting.dt(search.case) or 0) > _NEAR_STABILITY_LIMIT * limit,
    )


def _explain_miss_or_error(search: Search) -> tuple[Status, str]:
    """Return the status and the reason of a method that was not shown to meet the tolerance.

    The status is "error" if the method's own failures stopped it. It is "missed" if the method ran
    out of time, stopped improving or grew too large, or if the reference is not accurate enough.
    """
    if search.repeat_failure:
        return "error", f"it failed when a solve was repeated: {search.repeat_failure}"
    if search.reported_attempt is None:
        if search.timeout_message:
            return "missed", search.timeout_message
        return "error", search.last_failure or "it gave no finite error"
    if search.best:  # It met its goal, but an uncertain reference made that goal too loose.
        return "missed", "the reference is too uncertain to confirm a smaller error"
    if search.stop_reason is StopReason.METHOD_FAILED and search.last_failure:
        return "error", search.last_failure

    if search.stop_reason is StopReason.ERROR_STALLED:
        reason = "its error stopped falling"
    elif search.stop_reason is StopReason.NOTHING_TO_REFINE:
        reason = "its error is its own, and no finer grid or step reduces it"
    elif search.stop_reason is StopReason.SETTING_TOO_LARGE:
        reason = "a finer setting would be too large"
    elif search.timeout_message:
        reason = search.timeout_message
    else:  # The search did not give up, but was abandoned to save time.
        reason = "a finer setting would take too much of the time budget"
    if search.last_failure:
        reason += f"; at another setting, {search.last_failure}"
    return "missed", reason


def _slowness_remark(search: Search, winner: Search, timings: Mapping[Search, Timing]) -> str:
    """Return a clause saying that a method is already far slower than the winner, or else ""."""
    ratio = timings[search].median / timings[winner].median
    if ratio > _NOTABLY_SLOWER:
        return f"; it is already {format_ratio(ratio)} as slow as {winner.method.label}"
    return ""
