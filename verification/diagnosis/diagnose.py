"""From which cases a method passes and which it fails, saying where its fault is.

One fault often fails several checks, so the failures are first sorted into families, and those
that are only consequences are dropped. Each family is then explained by features of the cases.

A *row* is the result of one check on one case. The *plainest* case is that with the fewest
features, and a *mix* is a generated case with very many. A passing case *clears* its features of
suspicion. A diagnosis has a *term* (a short name for the suspect), a symptom and some advice.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

from heatbench.cases.features.table import EXPLAINED, features_of
from heatbench.cases.magnitudes import MAGNITUDES, span
from heatbench.cases.model import Case
from heatbench.verification.diagnosis.audits import diagnose_audits
from heatbench.verification.diagnosis.blame import FeatureTable
from heatbench.verification.diagnosis.families import (
    HEAT_FLOW,
    INVARIANCE,
    MONOTONICITY,
    STEP_LIMIT,
    TIME_STEP,
    WRONG_ANSWER,
    Family,
    broken_symmetries,
)
from heatbench.verification.diagnosis.model import Advice, Diagnosis
from heatbench.verification.results.reasons import Reason, Symmetry
from heatbench.verification.results.result import Result

_MOST_CASES_NAMED = 4
_PLACED_BY_THE_CHECK = (
    *(Reason.WRONG_AT_CENTRE, Reason.WRONG_LOCALLY),
    *(Reason.MISSING_AREA, Reason.FIRST_ORDER_GRADIENT, Reason.FLOW_LAGS),
)
# Only some cases get a very long run, or an extra grid with an unusual ("odd") number of cells. So
# the features of the cases that fail those tests say little about the fault.
_TESTED_ON_FEW_CASES = (Reason.DRIFTS, Reason.WRONG_ON_ODD_GRID)


def diagnose(
    results: Sequence[Result], cases: Mapping[str, Case], mixes: Collection[str]
) -> list[Diagnosis]:
    """Return the diagnoses of one method, causes first. `mixes` names the cases of many features.

    It reasons from the cases that were built to differ in one feature at a time, the *rungs* of a
    ladder. If the method ran on none of those, it uses the cases that it did run on.
    """
    on_cases = [row for row in results if row.case in cases]
    rows = [row for row in on_cases if row.status in ("pass", "fail")]
    if rows_on_rungs := [row for row in rows if cases[row.case].hints.rung]:
        rows = rows_on_rungs
    failures = [row for row in rows if row.status == "fail"]
    # If calls affect one another, no other failure can be trusted.
    if stateful := [row for row in failures if Symmetry.PREVIOUS_CALL in broken_symmetries(row)]:
        return [Diagnosis.of_kept_state(stateful)]
    diagnoses: list[Diagnosis] = []
    if failures:
        table = FeatureTable(rows, cases, mixes)
        for family, failed in _root_failures(_not_beyond_a_threshold(failures, cases)).items():
            diagnoses += _explain(family, _without_culprits(failed, diagnoses, table), table)
    # A fault that shows in a mild case is likely to be what spoils an extreme one too.
    diagnoses = diagnoses or list(_of_regimes(_of_check(failures, "regimes")))
    diagnoses += diagnose_audits([row for row in on_cases if row.status == "fail"])
    if _of_check(failures, "stability"):  # That explains an overflow in any other check.
        return diagnoses
    return diagnoses + list(_of_errors(on_cases, cases))


def _without_culprits(
    failed: Sequence[Result], diagnoses: Sequence[Diagnosis], table: FeatureTable
) -> list[Result]:
    """Return the failures whose cases lack the features that are blamed for a wrong limit.

    A wrong limit on the plainest case, with no feature to blame, leaves none.
    """
    culprits = [
        each.culprit
        for each in diagnoses
        if each.rows[0].reason is Reason.WRONG_LIMIT
        and (each.culprit or not table.features(each.rows[0]))
    ]
    return [row for row in failed if not any(map(table.features(row).issuperset, culprits))]


def _not_beyond_a_threshold(failures: Sequence[Result], cases: Mapping[str, Case]) -> list[Result]:
    """Return the failures without those that a threshold, found on a sound case, explains.

    If a solver is right on some case until h exceeds 1,000, its failures on cases whose h is beyond
    that are the same fault.
    """
    on_sound_cases = [row for row in _of_check(failures, "invariance") if _is_own_fault(row)]
    thresholds = [row.evidence.threshold for row in on_sound_cases if row.evidence.threshold]

    def is_beyond(case: Case) -> bool:
        spans = ((each, span(case, each.key)) for each in thresholds if each.key in MAGNITUDES)
        return any(found and threshold.reaches(*found) for threshold, found in spans)

    return [row for row in failures if row in on_sound_cases or not is_beyond(cases[row.case])]


def _is_own_fault(row: Result) -> bool:
    """Return whether a row has a threshold, on a case that the method otherwise gets right."""
    threshold = row.evidence.threshold
    return threshold is not None and threshold.is_otherwise_right


def _of_regimes(failures: Sequence[Result]) -> Iterator[Diagnosis]:
    """Yield one diagnosis for each magnitude, such as the contrast, whose sweep has failed."""
    by_magnitude: dict[str | None, list[Result]] = {}
    for row in failures:
        assert row.evidence.threshold is not None
        key = row.evidence.threshold.key
        by_magnitude.setdefault("cells" if key == "total_cells" else key, []).append(row)
    if "contrast" in by_magnitude:  # The thinner the layer of its sweep, the higher its contrast.
        by_magnitude.pop("layer_share", None)
    for key, rows in by_magnitude.items():
        first = rows[0]
        assert first.evidence.threshold is not None
        causes = "a cap, a floor or a branch on it, or an iteration that stops too soon"
        if key == "cells":
            causes = "a fixed size, a seam between blocks, an overflow, or a cap on iterations"
        advice = f"look for {causes}; if the limit is meant, declare it in `ranges`"
        symptom = f"it is wrong {first.evidence.threshold.words}"
        yield Diagnosis(first.item, symptom, advice, rows, is_located=True)


def _of_errors(rows: Sequence[Result], cases: Mapping[str, Case]) -> Iterator[Diagnosis]:
    """Yield one diagnosis for the checks in which the method raised, if there are any.

    It names the features that all their cases have, and that no case has on which the check ran.
    """
    errors = [row for row in rows if row.reason is Reason.RAISED]
    if not errors:
        return
    errors.sort(key=lambda row: len(features_of(cases[row.case])))
    first = errors[0]
    alike = [row for row in errors if row.evidence.origin == first.evidence.origin]
    ran = [
        row for row in rows if row.check == first.check and row.status in ("pass", "fail", "noted")
    ]
    shared = frozenset(EXPLAINED).intersection(*(features_of(cases[row.case]) for row in alike))
    suspects = shared.difference(*(features_of(cases[row.case]) for row in ran))
    symptom = f"it ends in an error in {first.check}"
    if threshold := first.evidence.threshold:
        symptom += f", {threshold.words}"
    if ran and suspects:
        symptom += (
            f", only where {next(e.where for name, e in EXPLAINED.items() if name in suspects)}"
        )
    advice = "see the error's message; if it is a limit of the solver, declare it in `ranges`"
    yield Diagnosis("error", symptom, advice, errors)


def _root_failures(failures: Sequence[Result]) -> dict[Family, list[Result]]:
    """Return the failures of each family, without those that follow from another family's."""
    unstable = _of_check(failures, "stability")
    wrong_answers = _wrong_answers(failures, is_unstable=bool(unstable))
    # A time-order failure that is WRONG_IN_SPACE only repeats that the grids' limit is wrong.
    in_time = _without_reason(_of_check(failures, "time-order"), Reason.WRONG_IN_SPACE)
    if unstable:  # That explains a blow-up.
        in_time = _without_reason(in_time, Reason.BLOWS_UP)
    # Where the solution is wrong, and not merely slow to converge, other symptoms tell nothing.
    spoilt = _without_reason(wrong_answers, Reason.ORDER_TOO_LOW)
    return {
        WRONG_ANSWER: wrong_answers,
        TIME_STEP: _on_other_cases(in_time, spoilt),
        STEP_LIMIT: _on_other_cases(unstable, spoilt),
        MONOTONICITY: _on_other_cases(_of_check(failures, "maximum-principle"), spoilt + unstable),
        INVARIANCE: _broken_symmetries(failures, wrong_answers + in_time),
        HEAT_FLOW: _on_other_cases(
            _of_check(failures, "heat-flow"), wrong_answers + in_time + unstable
        ),
    }


def _broken_symmetries(failures: Sequence[Result], wrong_answers: Sequence[Result]) -> list[Result]:
    """Return the failures of invariance that no other fault explains.

    A fault that gives wrong answers is likely to break a symmetry as well. But a threshold on a
    case that is otherwise right is a fault of its own.
    """
    broken = _of_check(failures, "invariance")
    if not wrong_answers:
        return broken
    return list(filter(_is_own_fault, _on_other_cases(broken, wrong_answers)))


def _wrong_answers(failures: Sequence[Result], is_unstable: bool) -> list[Result]:
    """Return one failure for each case whose solution is wrong, or converges too slowly in space.

    If the method is unstable on some case, that explains its blow-ups and the wrong limits that
    time-order saw. It explains a heat imbalance too, unless some space-order failure remains.
    """
    in_space = _of_check(failures, "space-order")
    unbalanced = _of_check(failures, "energy")
    if is_unstable:
        in_space = _without_reason(in_space, Reason.BLOWS_UP)
        in_space = _without_reason(in_space, Reason.WRONG_ON_ODD_GRID)  # a blow-up on one grid
        if not in_space:
            return []
        return _first_for_each_case(in_space + unbalanced)
    in_time = _of_check(failures, "time-order")
    wrong_limits = [row for row in in_time if row.reason is Reason.WRONG_IN_SPACE]
    return _first_for_each_case(in_space + wrong_limits + unbalanced)


def _of_check(rows: Sequence[Result], check: str) -> list[Result]:
    return [row for row in rows if row.check == check]


def _without_reason(rows: Sequence[Result], reason: Reason) -> list[Result]:
    return [row for row in rows if row.reason is not reason]


def _first_for_each_case(rows: Sequence[Result]) -> list[Result]:
    """Return each case's first row. The cases are in the order of their last rows."""
    first_rows: dict[str, Result] = {}
    for row in rows:
        # Taking a case out and putting it back moves it to the end.
        first_row = first_rows.pop(row.case, row)
        first_rows[row.case] = first_row
    return list(first_rows.values())


def _on_other_cases(rows: Sequence[Result], excluded: Sequence[Result]) -> list[Result]:
    """Return the rows whose case is not that of any excluded row."""
    names = {row.case for row in excluded}
    return [row for row in rows if row.case not in names]


def _explain(family: Family, failed: Sequence[Result], table: FeatureTable) -> Iterator[Diagnosis]:
    """Yield diagnoses until every failure of a family is explained, from the plainest case on.

    Each diagnosis explains the plainest remaining failure, and any others with the same cause.
    """
    remaining = table.plainest_first(failed)
    cleared = table.cleared_by(family.check, failed)  # the features of each passing case
    while remaining:
        if remaining[0].reason in _PLACED_BY_THE_CHECK:
            diagnosis = _at_one_place(family, remaining, table)
        elif culprit := _culprit(remaining, cleared, table):
            diagnosis = _by_features(family, culprit, remaining, table, len(failed))
        else:
            diagnosis = _without_feature(family, remaining, table)
        yield diagnosis
        remaining = [row for row in remaining if row not in diagnosis.rows]


def _at_one_place(family: Family, remaining: Sequence[Result], table: FeatureTable) -> Diagnosis:
    """Return the diagnosis for the failures that the check itself has traced to one place."""
    rows = [row for row in remaining if row.reason is remaining[0].reason]
    term, advice = family.advice(rows, table)
    return Diagnosis(term, family.symptom(rows), advice, rows, is_located=True)


def _culprit(
    remaining: Sequence[Result], cleared: Sequence[frozenset[str]], table: FeatureTable
) -> tuple[str, ...] | None:
    """Return the features to blame for the first remaining failure; or else None."""
    first = remaining[0]
    if not cleared:  # With no passing case to compare with, every feature is as suspect as any.
        return None
    if not table.features(first) or first.case in table.mixes:  # none to blame, or too many
        return None
    if first.reason in _TESTED_ON_FEW_CASES and not table.plainer_case_passed_odd_grid(first):
        return None  # A plainer case might have failed that test too, if it had been given it.
    return table.culprit(remaining, cleared)


def _without_feature(family: Family, rows: Sequence[Result], table: FeatureTable) -> Diagnosis:
    """Return one diagnosis for all these failures, which no feature explains."""
    advice, first = family.advice(rows, table), rows[0]
    if not table.features(first):
        where = "even on the plainest problem"
        if table.baseline:  # The method's own plainest case has features, so plainer ones exist.
            where += " that it ran"
    else:
        where = f"on {_case_names(rows)}"
        # This family's general advice blames the core of the scheme. That is unfounded if the
        # plainest case did not fail, unless it was never given the test in question.
        if family is WRONG_ANSWER and first.reason not in _TESTED_ON_FEW_CASES:
            advice = Advice("unknown", "no one feature explains it")
    return Diagnosis(advice.term, f"{family.symptom(rows)}, {where}", advice.text, rows)


def _by_features(
    family: Family,
    culprit: tuple[str, ...],
    remaining: Sequence[Result],
    table: FeatureTable,
    failures_in_family: int,
) -> Diagnosis:
    """Return the diagnosis for those of the remaining failures whose cases have the culprit.

    For a wrong answer, the feature's own term is the suspect. In any other family the suspect is
    the family's, such as the step limit, and the feature only says where it shows.
    """
    rows = [row for row in remaining if table.features(row).issuperset(culprit)]
    features = [EXPLAINED[name] for name in culprit]  # the phrases that describe each feature
    term = " + ".join(feature.term for feature in features)
    if family is WRONG_ANSWER:
        advice = "look at " + " together with ".join(feature.look_at for feature in features)
        if clue := rows[0].evidence.clue:  # something telling that the check saw in the solutions
            advice += f"; {clue}"
    else:
        general = family.advice(rows, table)
        term = f"{general.term}: {term}"
        advice = family.advice_of_feature(features[0]) or general.text
    explains_all = len(rows) == failures_in_family
    where = "only where" if explains_all else "where"
    condition = " and ".join(feature.where for feature in features)
    symptom = f"{family.symptom(rows)}, {where} {condition}"
    return Diagnosis(term, symptom, advice, rows, is_located=True, culprit=culprit)


def _case_names(rows: Sequence[Result]) -> str:
    """Return the names of the first few rows' cases, as in "a, b, c, d and 3 more"."""
    names = ", ".join(row.case for row in rows[:_MOST_CASES_NAMED])
    others = len(rows) - _MOST_CASES_NAMED
    return f"{names} and {others} more" if others > 0 else names
