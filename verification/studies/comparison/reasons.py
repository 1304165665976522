"""Writes the sentences that explain a comparison's recommendation, and describe its reference.

The reference is the accurate solution against which errors are measured, and its "uncertainty" is
the estimate of its own error. A "classical" method has orders, and did not compute it. Each method
has a `Search`, which holds its "attempts": the grids and steps that it tried, with their errors.
"""

from collections.abc import Sequence

from heatbench.verification.studies.comparison.caveats import join_with_and
from heatbench.verification.studies.comparison.comparison_file import ReferenceSummary, Row
from heatbench.verification.studies.comparison.ranking import RankedMethod
from heatbench.verification.studies.comparison.sampled_reference import SampledReference
from heatbench.verification.studies.comparison.search import Search


def describe_reference(reference: SampledReference, searches: Sequence[Search]) -> ReferenceSummary:
    """Return the record of how the reference was made, and of which method confirms it.

    An exact solution needs no such method. A numerical reference is confirmed by any classical
    method that meets the tolerance, because the two share no discretisation and so no fault. The
    one that came closest is named. A method that failed when a solve was repeated does not count.
    """
    source = reference.source  # the solution itself, with how it was computed
    agreements = [
        (attempt.error, search.method.label)
        for search in searches
        if search.is_classical and not search.repeat_failure
        for attempt in search.attempts.values()
        if attempt.error <= search.goal
    ]
    origin = f"{source.method} on {source.setting}"
    confirmed_by = None
    if source.exact is not None:
        text = f"the exact solution, checked against the case's equations and {source.method}"
    elif agreements:
        difference, confirmed_by = min(agreements)
        text = f"{origin}; {confirmed_by} confirms it to within {difference:.2g}"
    else:
        text = f"{origin}; no other method has confirmed it"
    if remark := source.remark.rstrip("."):  # It says why an exact solution was rejected.
        text += f". {remark}"
    return ReferenceSummary(
        kind=source.method if source.exact is None else "exact",
        description=text,
        uncertainty=reference.uncertainty,
        points=list(reference.norm.common_grid.shape),
        confirmed_by=confirmed_by,
    )


def reasons_for_recommendation(
    rows: Sequence[Row], tolerance: float, uncertainty: float, passed_checks: Sequence[str]
) -> list[str]:
    """Return the sentences that justify recommending the method in the first of the ranked rows.

    They give its error, how the runner-up compares, and the verification checks that it passed.
    """
    winner = rows[0]
    reasons = [
        f"Its error is {winner.error:.3g}, and the reference is uncertain by {uncertainty:.2g}: "
        f"together they are within {tolerance:.4g}.",
        _describe_runner_up(rows[1:]),
    ]
    if passed_checks:
        reasons.append(f"On this case it passes the checks of {join_with_and(passed_checks)}.")
    return reasons


def _describe_runner_up(others: Sequence[Row]) -> str:
    """Return a sentence on how close the best of the other ranked methods came to the winner.

    It names those that tie with the winner, or else the quickest that met the tolerance, or else
    the most accurate that missed it. `others` are in the order of the ranking.
    """
    if tied := [row.method for row in others if row.status == "tied"]:
        return f"It ties with {join_with_and(tied)}: the timings cannot tell them apart."
    if slower := next((row for row in others if row.status == "slower"), None):
        # Its reason reads like "3.0 times as slow as ...".
        return f"The next method, {slower.method}, is {slower.reason}."
    if closest := next((row for row in others if row.error is not None), None):
        return (
            f"No other method was shown to meet the tolerance; the closest, {closest.method}, "
            f"reached an error of {closest.error:.3g}."
        )
    return "No other method met the tolerance."


def reasons_for_no_recommendation(
    ranked: Sequence[RankedMethod], tolerance: float, reference: SampledReference
) -> list[str]:
    """Return sentences saying that no method met the tolerance, how near one came, and what to do.

    `ranked` has the most accurate method first. If the reference is too uncertain for the
    tolerance, a sentence says so. If no method solved anything, there is no advice.
    """
    reasons = [f"No method was shown to meet the tolerance, {tolerance:.4g}."]
    if not reference.can_confirm(tolerance):
        reasons.append(
            f"The reference is uncertain by {reference.uncertainty:.2g}, so it can confirm no "
            f"tolerance below {reference.tightest_tolerance:.2g}."
        )
    if not ranked:
        return reasons
    search, row = ranked[0]
    attempt = search.reported_attempt
    if attempt is None or row.error is None:
        return reasons

    reasons.append(
        f"The best reached is an error of {row.error:.3g}, by {row.method}; it is largest "
        f"at {attempt.place_of_largest_error}."
    )
    if search.case.probes and not reference.norm.near_probes:
        reasons.append(
            "Loosen the tolerance, measure near the probes only, or give a larger time budget."
        )
    else:
        reasons.append("Loosen the tolerance, or give a larger time budget.")
    return reasons
