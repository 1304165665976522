"""The last stage of a comparison: it times and ranks the methods, and makes the recommendation.

Each method has a finished `Search` for its cheapest setting that meets the tolerance. Errors are
measured against a reference solution, whose "uncertainty" is the estimate of its own error.
A "classical" method has orders, and did not compute the reference. The "document" is the content
of comparison.json. It has a row for each method, with caveats: warnings to read before using it.
"""

from collections.abc import Callable, Sequence

from heatbench.verification.studies.comparison.caveats import check_claims
from heatbench.verification.studies.comparison.comparison_file import (
    MEETS_TOLERANCE,
    Comparison,
    Winner,
    recommended_method,
)
from heatbench.verification.studies.comparison.method_runner import MethodRunner
from heatbench.verification.studies.comparison.ranking import RankedMethod, rank
from heatbench.verification.studies.comparison.reasons import (
    describe_reference,
    reasons_for_no_recommendation,
    reasons_for_recommendation,
)
from heatbench.verification.studies.comparison.sampled_reference import SampledReference
from heatbench.verification.studies.comparison.search import Search
from heatbench.verification.studies.comparison.timing import time_searches
from heatbench.verification.studies.comparison.winners import winning_ranges

# The work-precision diagram reaches for tolerances this many times tighter than the user's.
DIAGRAM_TIGHTENING = 100
# Winners are named for tolerances up to the range of temperatures divided by this.
_LOOSEST_TOLERANCE_DIVISOR = 10

# These are shares of the comparison's time budget.
_TIMING_SHARE = 0.1
_WINNER_CHECKS_SHARE = 0.1
_OTHER_CHECKS_SHARE = 0.01  # The other methods' checks end this long after all checks began.

_UNCONFIRMED_CAVEAT = (
    "Its error is measured against a finer solution of its own, which no other method has "
    "confirmed to the tolerance."
)


def conclude(
    document: Comparison,
    runner: MethodRunner,
    reference: SampledReference,
    tolerance: float,
    searches: Sequence[Search],
    announce: Callable[[str], None],
) -> None:
    """Time and rank the methods, and write the ranking and the recommendation into `document`.

    If some method meets the tolerance, the verification checks are also run, to add caveats. In any
    case the document gets the quickest method for each range of looser and tighter tolerances.
    `tolerance` is absolute. `announce` is called with a line of progress.
    """
    announce("Timing")
    timings = time_searches(runner, searches, _TIMING_SHARE * document.budget)
    ranked = rank(searches, timings, reference.can_confirm(tolerance))
    document.reference = describe_reference(reference, searches)
    document.methods = [row for _, row in ranked]
    document.recommendation = recommended_method(document.methods)

    if document.recommendation is None:
        document.reasons = reasons_for_no_recommendation(ranked, tolerance, reference)
    else:
        winner = ranked[0]
        if not winner.search.is_classical:
            document.classical = _quickest_classical_method(ranked)
        if winner.search.computed_reference:  # It was measured against a solution of its own.
            is_independently_confirmed = document.reference.confirmed_by or reference.source.exact
            if not is_independently_confirmed:
                winner.row.caveats.insert(0, _UNCONFIRMED_CAVEAT)
        announce("Checking the claims")
        passed_checks = _add_check_caveats(runner, ranked, document.budget)
        document.reasons = reasons_for_recommendation(
            document.methods, tolerance, reference.uncertainty, passed_checks
        )
    document.winners = _winners_by_tolerance(document, reference, tolerance)


def _quickest_classical_method(ranked: Sequence[RankedMethod]) -> str | None:
    """Return the name of the quickest classical method that meets the tolerance, if any does."""
    for search, row in ranked:
        if search.is_classical and row.status in MEETS_TOLERANCE:
            return row.method
    return None


def _add_check_caveats(
    runner: MethodRunner, ranked: Sequence[RankedMethod], budget_seconds: float
) -> list[str]:
    """Run the verification checks, and add caveats to the rows.

    Returns the names of the checks that the winner passed. The winner is checked first, and then
    the others that meet the tolerance while time lasts. The reference's own method is not checked,
    even if it won, since agreement with the other methods already tests it.
    """
    deadline_for_others = runner.budget_clock() + _OTHER_CHECKS_SHARE * budget_seconds
    passed_by_winner: list[str] = []
    for search, row in ranked:
        if search.computed_reference or row.status not in MEETS_TOLERANCE:
            continue
        is_winner = row.status == "recommended"
        if is_winner:
            seconds = _WINNER_CHECKS_SHARE * budget_seconds
        else:
            seconds = deadline_for_others - runner.budget_clock()
        if seconds <= 0:
            continue
        summary = check_claims(search, seconds)
        row.caveats = summary.caveats + row.caveats
        if is_winner:
            passed_by_winner = summary.passed
    return passed_by_winner


def _winners_by_tolerance(
    document: Comparison, reference: SampledReference, tolerance: float
) -> list[Winner]:
    """Return the quickest method for each range of tolerance, from the rows' measured curves.

    A row's `frontier` is its curve of error against time. The reference's uncertainty is added to
    every error. The ranges go no tighter than the reference can confirm, or than the diagram
    reaches. Ranges of zero width are left out.
    """
    curves = {
        row.method: [(point.error + reference.uncertainty, point.seconds) for point in row.frontier]
        for row in document.methods
        if row.frontier
    }
    tightest = max(reference.tightest_tolerance, tolerance / DIAGRAM_TIGHTENING)
    loosest = max(reference.source.spread / _LOOSEST_TOLERANCE_DIVISOR, tolerance)
    models = [row.method for row in document.methods if row.frontier and row.accuracy]
    ranges = winning_ranges(curves, tolerance, document.recommendation, (tightest, loosest), models)
    return [Winner(**span._asdict()) for span in ranges if span.tightest < span.loosest]
