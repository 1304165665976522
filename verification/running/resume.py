"""Keep the outcome of each finished job in a file, so that `--resume` can reuse it.

A *job* is some checks of one method (a solver) on one case (a problem). It is stored with a *key*,
which is a digest (a hash) of all that its outcome depends on: heatbench's code, the libraries'
versions, the method's files and claims, the case, the checks and the level of effort.
"""

import json
from dataclasses import astuple
from functools import cache
from pathlib import Path

from heatbench.cases.model import Case
from heatbench.verification.results.digests import digest, digest_of_files, source_digest
from heatbench.verification.results.environment import versions
from heatbench.verification.results.files import write_together
from heatbench.verification.running.jobs import Job, Outcome
from heatbench.verification.running.worker import ResourceCaps


class JobStore:
    """A folder of finished jobs. Those of an earlier run are used only if `reuse` is true."""

    def __init__(self, folder: Path, caps: ResourceCaps, reuse: bool) -> None:
        """Create the folder if need be. Raises InputError if it cannot be written to."""
        self._folder = folder
        self._caps = list(astuple(caps))  # on time and memory; a list, as JSON gives it back
        self._reuse = reuse
        self._digest_of_files = cache(digest_of_files)
        self._case_digests: dict[str, str] = {}
        self._keys: dict[Job, str] = {}
        self._software = [source_digest(), versions()]
        # Keep the folder out of git. Writing this now also finds an unwritable folder early.
        write_together({folder / ".gitignore": "*\n"}, durable=False)

    def recall(self, job: Job) -> Outcome | None:
        """Return the job's stored outcome if it may be reused and is still valid, or else None.

        Call this before the job runs, even without `reuse`, since it computes the key that `keep`
        stores. If a file is then edited during the run, the results of its old version are not
        stored under the key of the new one.
        """
        self._keys[job] = self._key(job)
        # A trained model's weights are in a file that it opens by itself, so a change goes unseen.
        is_trained = job.candidate is not None and not job.candidate.without_code.has_orders
        if is_trained or not self._reuse:
            return None
        try:
            stored = json.loads(self._path(job).read_bytes())
            outcome = Outcome(**stored["outcome"])
            if stored["key"] != self._keys[job]:
                return None
            # A job that was cut short may get further under other caps on time and memory.
            if outcome.interruption and stored["caps"] != self._caps:
                return None
            return outcome
        except (OSError, ValueError, LookupError, TypeError):  # the file is absent or damaged
            return None

    def keep(self, job: Job, outcome: Outcome) -> None:
        """Store a job's outcome, with the key that an earlier call of `recall` computed for it."""
        stored = {
            "key": self._keys[job],
            "caps": self._caps,
            "outcome": vars(outcome) | {"exception": None},
        }
        write_together({self._path(job): json.dumps(stored)}, durable=False)

    def _path(self, job: Job) -> Path:
        """Return the job's file. Its name ignores the key, so a stale outcome is overwritten."""
        # A case can have two jobs without a method: one checks it, and one describes it.
        name = digest([job.label, job.case.name, job.is_description])[:24]
        return self._folder / f"{name}.json"

    def _key(self, job: Job) -> str:
        """Return the digest of everything that the job's outcome depends on."""
        method = None
        if job.candidate:  # The job has a method.
            method = [job.label, job.candidate.claims, self._digest_of_files(job.candidate.files)]
        case = self._digest_of_case(job.case)
        return digest([self._software, method, case, job.checks, job.effort.name])

    def _digest_of_case(self, case: Case) -> str:
        """Return the digest of a loaded case, computing it only once.

        It covers the data tables that the case refers to, but not the comments in its file.
        """
        if case.name not in self._case_digests:
            self._case_digests[case.name] = digest(case)
        return self._case_digests[case.name]
