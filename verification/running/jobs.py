"""A job is one method on one case. Here it becomes rows, whatever happens to its process."""

import json
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from heatbench.cases.errors import describe
from heatbench.cases.model import Case
from heatbench.verification.examine import examine
from heatbench.verification.results.result import NO_METHOD, Result, Status
from heatbench.verification.results.store import Row, plain
from heatbench.verification.running.selection import Candidate
from heatbench.verification.running.worker import Lost, Worker, scratch_folder

_JOURNAL = "rows"


@dataclass(frozen=True, eq=False)
class Job:
    """With no method it checks the case itself; with no checks it describes it for the report."""

    candidate: Candidate | None
    case: Case
    checks: tuple[str, ...]
    thorough: bool = False

    @property
    def label(self) -> str:
        return NO_METHOD if self.candidate is None else self.candidate.label

    @property
    def costly(self) -> bool:
        return self.candidate is not None and self.candidate.outline.costly

    def row(self, check: str, status: Status, message: str) -> Row:
        return new_row(self.label, self.case.name, check, status, message)


@dataclass(frozen=True)
class Outcome:
    rows: list[Row] = field(default_factory=list)
    description: dict[str, Any] | None = None
    mishap: str | None = None  # why the job was cut short, to be said at once


def new_row(method: str, case: str, check: str, status: Status, message: str) -> Row:
    return as_row(Result(status, message, method=method, case=case, check=check))


def run_here(job: Job) -> Outcome:
    """In this process, unprotected."""
    return Outcome(list(_rows(job, Exception))) if job.checks else _describe(job.case)


def run_in(worker: Worker, job: Job) -> Outcome:
    """If the worker is lost, the checks that it had finished are kept."""
    try:
        outcome = worker.call(_perform, cloudpickle.dumps(job))
    except Lost as loss:
        finished = worker.read(_JOURNAL).split("\n")[:-1]
        slow = "; if it is only slow, give a longer one or declare it `costly`"
        reason = str(loss) + slow * ("--timeout" in str(loss))
        outcome = cut_short(job, reason, [json.loads(line) for line in finished])
    errors = [row for row in outcome.rows if row["status"] == "error"]
    if errors and (output := worker.last_output()):
        for row in errors:
            row["message"] += f"; last output: {' | '.join(output.splitlines()[-3:])[-300:]}"
            row["evidence"] = row["evidence"] or {"kind": "output", "text": output}
    return outcome


def cut_short(job: Job, reason: str, rows: list[Row]) -> Outcome:
    """The rows so far, and an error for each check that has none."""
    if not job.checks:
        return Outcome(mishap=f"describing it for the report {reason}")
    mishap = f"{job.label if job.candidate else 'checking the case'} {reason}"
    # A job that passed the memory cap may have finished; its last check answers for it.
    done = {row["check"] for row in rows} - {job.checks[-1]}
    first, *rest = (check for check in job.checks if check not in done)
    errors = [job.row(first, "error", mishap)]
    errors += [job.row(check, "error", f"not run: during {first}, {mishap}") for check in rest]
    return Outcome([row for row in rows if row["check"] in done] + errors, mishap=mishap)


def _perform(pickled: bytes) -> Outcome:
    """Inside a worker."""
    job: Job = cloudpickle.loads(pickled)
    if not job.checks:
        return _describe(job.case)
    rows = []
    with (scratch_folder() / _JOURNAL).open("a", buffering=1) as journal:
        for row in _rows(job, BaseException):  # here, even a KeyboardInterrupt is the method's
            journal.write(json.dumps(row) + "\n")
            rows.append(row)
    return Outcome(rows)


def _rows(job: Job, caught: type[BaseException]) -> Iterator[Row]:
    """An exception costs the check that raised it; the others go on."""
    waiting = list(job.checks)
    while waiting:
        try:
            method = job.candidate.load() if job.candidate else None
            for result in examine(method, job.case, tuple(waiting), job.thorough):
                yield as_row(result)
                waiting = [check for check in waiting if check != result.check]
            return
        except GeneratorExit:
            raise
        except caught as error:
            frames = traceback.extract_tb(error.__traceback__)
            cause = describe(error, frames[-1].filename)
            yield job.row(waiting.pop(0), "error", f"the check was stopped by {cause}")


def _describe(case: Case) -> Outcome:
    try:
        from heatbench.verification.results.exhibits import describe_case

        return Outcome(description=plain(describe_case(case)))
    except Exception as error:
        return Outcome(mishap=f"describing it for the report raised {describe(error)}")


def as_row(result: Result) -> Row:
    leading = dict.fromkeys(("method", "case", "check", "item"))
    row: Row = plain(leading | vars(result) | {"seconds": round(result.seconds, 4)})
    return row
