"""The one list of what a run of one solver did not test."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from heatbench.cases.features.table import CLAIMABLE
from heatbench.reports.run.findings import Row
from heatbench.reports.run.record.wording import FEATURES
from heatbench.reports.run.stored import Claims
from heatbench.reports.text import counted
from heatbench.verification.examine import CHECKS
from heatbench.verification.results.evidence import Coverage
from heatbench.verification.results.result import COVERAGE

_MOST_REASONS = 8  # for skipping; the rarer ones are only counted
_MOST_NAMES = 3  # of cases


def untested(claims: Claims, rows: Sequence[Row], coverage: Coverage | None) -> list[str]:
    """Return a sentence for each gap. `rows` are the solver's own findings."""
    return [*_of_features(claims, coverage), *_of_checks(claims, rows), *_of_skipped(rows)]


def _features_text(names: Sequence[str]) -> str:
    return ", ".join(FEATURES.get(name, name) for name in names)


def _of_features(claims: Claims, coverage: Coverage | None) -> Iterator[str]:
    if unclaimed := [name for name in CLAIMABLE if name not in claims.handles]:
        yield f"What the solver does not claim to handle: {_features_text(unclaimed)}."
    if coverage is None:
        yield (
            "Anything beyond the cases and checks of this record. The run did not count whether "
            "they test every claim."
        )
        return
    if missed := [name for name, count in coverage.cases_by_feature.items() if not count]:
        yield f"Claimed, but never tested for its order in space: {_features_text(missed)}."
    if missed_pairs := coverage.pairs - coverage.pairs_tested:
        yield f"{missed_pairs} of the {coverage.pairs} pairs of claimed features, together."


def _of_checks(claims: Claims, rows: Sequence[Row]) -> Iterator[str]:
    ran = {row.check for row in rows}
    has_orders = claims.accuracy is None
    due = [name for name, check in CHECKS.items() if check.suits(has_orders) and not check.of_case]
    if absent := [name for name in due if name not in ran]:
        named = (f"{name} ({CHECKS[name].summary})" for name in absent)
        yield f"Checks that were not part of this run: {'; '.join(named)}."
    if COVERAGE in ran:  # so the cases were not named, and each got only the checks that suit it
        yield "On each case, any check that is not listed under it."


def _of_skipped(rows: Sequence[Row]) -> Iterator[str]:
    """Yield one sentence for each reason why checks were skipped, the commonest first."""
    by_message: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if row.status == "skipped":
            by_message[row.message].append(row)
    groups = sorted(by_message.values(), key=len, reverse=True)
    for group in groups[:_MOST_REASONS]:
        checks = list(dict.fromkeys(row.check for row in group))
        cases = list(dict.fromkeys(row.case for row in group))
        which = ", ".join(checks) if len(checks) <= _MOST_NAMES else counted(len(checks), "check")
        where = ", ".join(cases) if len(cases) <= _MOST_NAMES else counted(len(cases), "case")
        yield f"Skipped: {which}, on {where} ({group[0].message})."
    if rest := sum(map(len, groups[_MOST_REASONS:])):
        yield f"{counted(rest, 'further check')} skipped for other reasons; see results.csv."
