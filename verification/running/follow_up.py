"""After the jobs: splitting a mix that has failed, and an inquest for each diagnosis."""

from collections.abc import Sequence
from dataclasses import replace

from heatbench.cases.model import Case
from heatbench.verification.diagnosis.inquest import inquest
from heatbench.verification.diagnosis.ladder import Diagnosis, diagnose
from heatbench.verification.generating.design import Made
from heatbench.verification.generating.splitting import split
from heatbench.verification.results.result import Result
from heatbench.verification.running.pool import Pool
from heatbench.verification.running.selection import Candidate

_MOST_SPLITS, _MOST_INQUESTS = 2, 3  # for one method
_CASES_FOR_A_FIT = 3


def follow_up(
    pool: Pool, candidate: Candidate, results: list[Result], cases: Sequence[Case], made: list[Made]
) -> list[Diagnosis]:
    """Of one method. What the splitting tries is added to `results` and to `made`."""

    def by_name() -> dict[str, Case]:
        return {case.name: case for case in (*cases, *(each.case for each in made))}

    def diagnoses() -> list[Diagnosis]:
        return diagnose(results, by_name(), {each.case.name for each in made if each.is_mix})

    waiting = {each.case.name: each for each in made if each.is_mix}
    for _ in range(_MOST_SPLITS):
        row = next((d.rows[0] for d in diagnoses() if d.rows[0].case in waiting), None)
        if row is None:
            break
        mix = waiting.pop(row.case)
        tried = pool.ask(candidate, split, mix, row.check) or []
        known = {(result.case, result.check) for result in results}
        results += [result for _, result in tried if (result.case, result.check) not in known]
        names = by_name()
        made += [each for each, _ in tried if each.case.name not in names]
        if all(result.status != "fail" for _, result in tried):  # it takes all of the mix
            made[made.index(mix)] = replace(mix, is_mix=False)

    found = diagnoses()
    for n, diagnosis in enumerate(found[:_MOST_INQUESTS]):
        row = diagnosis.rows[0]
        if row.check in ("space-order", "time-order", "energy"):
            failed = [by_name()[each.case] for each in diagnosis.rows[:_CASES_FOR_A_FIT]]
            fresh = n == 0 and pool.is_apart(candidate)
            clue = pool.ask(candidate, inquest, failed, row, diagnosis.located, fresh, fresh=fresh)
            found[n] = diagnosis.with_clue(clue) if clue else diagnosis
            if found[n].term == "previous call":  # then no other finding can be trusted
                return [found[n]]
    return found
