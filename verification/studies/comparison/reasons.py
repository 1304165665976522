"""Why a comparison recommends a method, or none."""

from collections.abc import Sequence

from heatbench.verification.studies.comparison.caveats import listed
from heatbench.verification.studies.comparison.comparison_file import Row
from heatbench.verification.studies.comparison.search import Search
from heatbench.verification.studies.comparison.yardstick import Reference


def reasons_for(
    rows: Sequence[Row], tolerance: float, uncertainty: float, passed: Sequence[str]
) -> list[str]:
    first = rows[0]
    reasons = [
        f"Its error is {first.error:.3g}, and the reference is uncertain by {uncertainty:.2g}: "
        f"together they are within {tolerance:.4g}."
    ]
    if tied := [row.method for row in rows if row.status == "tied"]:
        reasons.append(f"It ties with {listed(tied)}: the timings cannot tell them apart.")
    elif second := next((row for row in rows if row.status == "slower"), None):
        reasons.append(f"The next method, {second.method}, is {second.reason}.")
    else:
        reasons.append("No other method met the tolerance.")
    if passed:
        reasons.append(f"On this case it passes the checks of {listed(passed)}.")
    return reasons


def reasons_against(
    ranked: Sequence[tuple[Search, Row]], tolerance: float, reference: Reference
) -> list[str]:
    reasons = [f"No method was shown to meet the tolerance, {tolerance:.4g}."]
    if tolerance < reference.resolution:
        reasons.append(
            f"The reference is uncertain by {reference.uncertainty:.2g}, so it can confirm no "
            f"tolerance below {reference.resolution:.2g}."
        )
    for search, row in ranked[:1]:
        if search.entry and row.error is not None:
            narrower = bool(search.case.probes) and not reference.gauge.near_probes
            reasons += [
                f"The best reached is an error of {row.error:.3g}, by {row.method}; it is largest "
                f"at {search.entry.worst_place}.",
                f"Loosen the tolerance, {'measure near the probes only, ' * narrower}or give a "
                "larger time budget.",
            ]
    return reasons
