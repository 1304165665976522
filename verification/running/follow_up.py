"""Diagnose a method (a solver) after its checks have run, making further solves to find its faults.

A `Diagnosis` names a suspected fault. Its `rows` are the failed results that it explains, with the
one on the plainest case first. Two kinds of further work sharpen the diagnoses:

- *Splitting.* A *mix* is a case that heatbench generated with many features at once, so its failure
  does not say which feature is at fault. The failed check is repeated with features taken out.
- *Investigating.* Experiments on the failing cases look for the size and the place of the fault.
  What they show is an `Insight`.

Both go through `Pool.ask`, which calls a function with the method in a worker process, and returns
None if that call fails.
"""

from collections.abc import Sequence
from dataclasses import replace

from heatbench.cases.model import Case
from heatbench.verification.diagnosis.diagnose import diagnose
from heatbench.verification.diagnosis.experiments import call_that_raises, investigate, is_answered
from heatbench.verification.diagnosis.model import Diagnosis, Insight
from heatbench.verification.diagnosis.reproducers import Reproducer, reproduce
from heatbench.verification.effort import Effort
from heatbench.verification.generating.offers import GeneratedCase
from heatbench.verification.generating.splitting import is_same_failure, split
from heatbench.verification.results.result import Result
from heatbench.verification.running.candidates import Candidate
from heatbench.verification.running.pool import Pool

_MOST_SPLITS = 2  # for one method
_MOST_INVESTIGATIONS = 3  # for one method
_MOST_CASES_PER_INVESTIGATION = 3  # what is found on the first case is confirmed on the others


class FollowUp:
    """The diagnosis of one method.

    Splitting makes new cases and results. After `run`, the cases are in `cases` and `generated`,
    and the results in `further_results`.
    """

    def __init__(
        self,
        pool: Pool,
        candidate: Candidate,
        results: Sequence[Result],
        cases: Sequence[Case],
        generated: Sequence[GeneratedCase],
    ) -> None:
        """Take the method, its results, the run's given cases, and the cases generated for it."""
        self._pool = pool
        self._candidate = candidate
        self._results = results
        self.generated = {each.case.name: each for each in generated}
        self.cases = {case.name: case for case in (*cases, *(each.case for each in generated))}
        self.further_results: list[Result] = []

    def run(self) -> list[Diagnosis]:
        """Split the failed mixes, and return the diagnoses, the first few of them investigated.

        If one fault accounts for every failure, such as a clipped answer or state that is kept
        between calls, only that diagnosis is returned.
        """
        self._split_failed_mixes()
        diagnoses = self._diagnoses()
        for index, diagnosis in enumerate(diagnoses[:_MOST_INVESTIGATIONS]):
            insight = self._investigate(diagnosis, is_first=(index == 0))
            if insight is None:
                continue
            diagnoses[index] = diagnosis.with_insight(insight)
            if insight.symptom:
                return [diagnoses[index]]
        return diagnoses

    def reproducer(self, diagnosis: Diagnosis, effort: Effort) -> Reproducer | None:
        """Return one call of the method that shows a diagnosis's plainest failure, if one does."""
        row = diagnosis.rows[0]
        return self._pool.ask(self._candidate, reproduce, self.cases[row.case], row, effort)

    def _split_failed_mixes(self) -> None:
        """Split each mix that is the plainest failing case of some diagnosis, up to a limit.

        A split adds results, so the diagnoses are made afresh before the next mix is chosen.
        """
        unsplit = self._mix_names()
        for _ in range(_MOST_SPLITS):
            plainest_failures = (diagnosis.rows[0] for diagnosis in self._diagnoses())
            failure = next((row for row in plainest_failures if row.case in unsplit), None)
            if failure is None:
                return
            unsplit.remove(failure.case)
            self._split(self.generated[failure.case], failure)

    def _mix_names(self) -> set[str]:
        """Return the names of the generated cases that count as mixes."""
        return {name for name, each in self.generated.items() if each.is_mix}

    def _diagnoses(self) -> list[Diagnosis]:
        """Return the diagnoses that follow from all the results so far. This solves nothing."""
        return diagnose([*self._results, *self.further_results], self.cases, self._mix_names())

    def _split(self, mix: GeneratedCase, failure: Result) -> None:
        """Run a failed check on ever plainer versions of a mix, and record what that gives."""
        # `split` returns each plainer case that it tried, paired with the result of the check.
        tried = self._pool.ask(self._candidate, split, mix, failure) or []
        known = {(row.case, row.check) for row in (*self._results, *self.further_results)}
        for generated, result in tried:
            if (result.case, result.check) not in known:
                self.further_results.append(result)
            if result.case not in self.cases:
                self.cases[result.case] = generated.case
                self.generated[result.case] = generated
        if not any(is_same_failure(result, failure) for _, result in tried):
            # No plainer case fails so, so the fault needs all these features. From now on the
            # diagnosis may reason from the mix as from any plain case.
            self.generated[mix.case.name] = replace(mix, is_mix=False)

    def _investigate_error(self, row: Result) -> Insight | None:
        """Return that the method keeps state, if a call that raised works as the first call."""
        if not self._pool.runs_in_worker(self._candidate):
            return None
        call = self._pool.ask(self._candidate, call_that_raises, self.cases[row.case], row.check)
        if call is None or not self._pool.ask(self._candidate, is_answered, call, fresh=True):
            return None
        return Insight.of_kept_state("the call that ends in an error succeeds in a fresh process")

    def _investigate(self, diagnosis: Diagnosis, is_first: bool) -> Insight | None:
        """Return what experiments on a diagnosis's failing cases show, or None if nothing.

        For the method's first diagnosis they run in a newly started worker, if the method can run
        in one. Another answer there reveals a method that keeps state from call to call.
        """
        plainest_failure = diagnosis.rows[0]
        if plainest_failure.status == "error":
            return self._investigate_error(plainest_failure)
        if not self._candidate.without_code.has_orders:  # The experiments change the case.
            return None
        failures = diagnosis.rows[:_MOST_CASES_PER_INVESTIGATION]
        failed_cases = [self.cases[failure.case] for failure in failures]
        in_fresh_worker = is_first and self._pool.runs_in_worker(self._candidate)
        return self._pool.ask(
            self._candidate,
            investigate,
            failed_cases,
            plainest_failure,
            diagnosis.is_located,  # If the fault's place is known, only its size is looked for.
            in_fresh_worker,  # This tells `investigate` to repeat the failed check first.
            fresh=in_fresh_worker,  # This tells the pool to restart the worker.
        )
