"""Carry out a whole run: from the user's request to the content of results.json.

The run chooses its *methods* (solvers, each held as a `Candidate`) and its *cases* (problems). It
also *generates* cases to fit each method's claims; a method's `Design` lists them. It plans a *job*
for each method on each case, and runs the jobs in a `Pool` of worker processes. Each check in a job
gives a *row* of results. Finally the run diagnoses each method's failures, and counts its
*coverage*: whether some case has tested each thing that the method claims.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from heatbench.cases.model import Case
from heatbench.methods.registry import Broken
from heatbench.verification.acceptance import describe_acceptance
from heatbench.verification.coverage import coverage
from heatbench.verification.diagnosis.model import Diagnosis
from heatbench.verification.diagnosis.reproducers import Reproducer
from heatbench.verification.examine import CHECKS
from heatbench.verification.generating.design import Design
from heatbench.verification.generating.offers import GeneratedCase
from heatbench.verification.results.baseline import (
    ChangeKind,
    compare,
    load_baseline,
    restricted_to,
)
from heatbench.verification.results.environment import describe_environment, usable_cores
from heatbench.verification.results.provenance import describe_origin
from heatbench.verification.results.reasons import Reason
from heatbench.verification.results.result import COVERAGE, FAILING, NO_CASE, NO_METHOD, Result
from heatbench.verification.results.rows import Row, from_row, to_row
from heatbench.verification.results.store import FORMAT, Document
from heatbench.verification.running import planning, selection
from heatbench.verification.running.candidates import Candidate
from heatbench.verification.running.commands import Commands
from heatbench.verification.running.follow_up import FollowUp
from heatbench.verification.running.jobs import Job, Outcome, new_row
from heatbench.verification.running.pool import Pool
from heatbench.verification.running.record_sheets import sheets_for_record
from heatbench.verification.running.request import Request
from heatbench.verification.running.resume import JobStore
from heatbench.verification.running.scripts import script_files

_MOST_DEFAULT_WORKERS = 16  # beyond this, starting them costs more than they save


@dataclass(frozen=True)
class Progress:
    """How far a run has come, and the job that has just finished.

    The first report has no job. Its `done` counts the jobs that were reused from an earlier run.
    """

    done: int
    total: int
    job: Job | None = None
    outcome: Outcome | None = None


Listener: TypeAlias = Callable[[Progress], None]


class _Conclusion(NamedTuple):
    """What is added for one method after its jobs have finished."""

    rows: list[Row]  # of the further checks that the diagnosis ran, and of the coverage
    generated: list[GeneratedCase]  # all its generated cases, with any that the diagnosis added
    diagnoses: list[Diagnosis]
    reproducers: list[Reproducer | None]  # for each diagnosis; all None if no files are written


def run(request: Request, notify: Listener = lambda progress: None) -> Document:
    """Do all that is requested, and return the results. `notify` is called after each job."""
    checks = selection.choose_checks(request.checks)
    earlier = load_baseline(request.baseline) if request.baseline else None
    with Pool(_worker_count(request), request.caps) as pool:
        # Plan the jobs. A method that lacks a library or a program gets only skipped rows.
        cases, candidates, broken_plugins = _select(request, pool)
        skipped_rows, jobs = planning.plan_given_cases(request, candidates, cases, checks)
        runnable = [candidate for candidate in candidates if not candidate.missing]
        # A run of one solver is reported as a record. Its files are hashed before they are run.
        subject = candidates[0] if request.out and len(candidates) == 1 else None
        provenance = {subject.label: describe_origin(subject.files)} if subject else {}
        designs = planning.design_for_each(request, pool, runnable, cases)
        jobs += planning.jobs_on_generated_cases(request, designs, checks)

        outcomes = _run_jobs(request, pool, jobs, notify)
        rows = skipped_rows + [row for job in jobs for row in outcomes[job].rows]
        if not (request.cases or request.checks):
            rows = _without_unneeded_checks(rows)

        # Diagnose each method, which may add rows and generated cases.
        conclusions = pool.map(
            lambda method: _conclude(request, pool, method, rows, cases, designs[method]), runnable
        )
        generated: dict[str, GeneratedCase] = {}
        for conclusion in conclusions:
            rows += conclusion.rows
            generated |= {each.case.name: each for each in conclusion.generated}

        if request.out:  # There is an output folder, so a report will be written.
            description_jobs = _jobs_describing_failed_cases(generated, rows)
            outcomes.update(pool.run(description_jobs))
            jobs += description_jobs

    case_names = [*(case.name for case in cases), *generated, NO_CASE]
    _sort(rows, candidates, case_names)
    rows += _rows_for_broken(broken_plugins)
    commands = Commands(request, candidates, cases)
    for row in rows:
        if row["status"] in FAILING and (command := commands.repeating(row)):
            row["evidence"] = row["evidence"] | {"command": command}
    descriptions = {job.case.name: outcomes[job].description for job in jobs if job.is_description}
    sheets = {name: description for name, description in descriptions.items() if description}
    if subject:
        every_case = [*cases, *(each.case for each in generated.values())]
        sheets |= sheets_for_record(subject.without_code, every_case, rows, sheets)
    diagnoses, reproducers = _with_scripts(request, runnable, conclusions)
    document = {
        "format": FORMAT,
        "environment": describe_environment(),
        "methods": {candidate.label: candidate.claims for candidate in candidates},
        "provenance": provenance,
        "acceptance": describe_acceptance(any(c.without_code.has_orders for c in candidates)),
        "cases": sheets,
        "generated": {name: each.text for name, each in generated.items()},  # their case files
        "checks": rows,
        "diagnoses": [diagnosis.to_json() for diagnosis in diagnoses],
        "reproducers": reproducers,  # the text of each file, by its path within the output folder
    }
    if earlier is not None:
        document["baseline"] = _gate(request, earlier, document, commands)
    return document


def _without_unneeded_checks(rows: Sequence[Row]) -> list[Row]:
    """Return the rows without those of a check that follows another, if a method never needs it."""
    needed = {
        (row["method"], row["check"])
        for row in rows
        if row["status"] != "skipped"
        or CHECKS[row["check"]].follows is None
        or row["reason"] == Reason.NOT_APPLICABLE
    }
    return [row for row in rows if (row["method"], row["check"]) in needed]


def _with_scripts(
    request: Request, candidates: Sequence[Candidate], conclusions: Sequence[_Conclusion]
) -> tuple[list[Diagnosis], dict[str, str]]:
    """Return all the diagnoses, each with the path of its script; and the texts of those files."""
    diagnoses = []
    files: dict[str, str] = {}
    for candidate, conclusion in zip(candidates, conclusions, strict=True):
        for diagnosis, reproducer in zip(conclusion.diagnoses, conclusion.reproducers, strict=True):
            own = {}
            if reproducer and request.out:
                own = script_files(
                    diagnosis, reproducer, candidate.defining_files, request.out, taken=files
                )
            diagnoses.append(replace(diagnosis, script=next(iter(own), None)))
            files |= own
    return diagnoses, files


def _gate(request: Request, earlier: Document, later: Document, commands: Commands) -> Document:
    """Compare a run with the baseline. If it named its cases, only what it selected is compared."""
    if request.cases:
        earlier = restricted_to(earlier, later, request.checks, str(request.baseline))
    gate = compare(earlier, later)
    for change in gate["changes"]:
        if change["regression"] and change["kind"] != ChangeKind.VANISHED:
            change["command"] = commands.repeating(change, request.baseline)
    return {"file": str(request.baseline), **gate}


def _jobs_describing_failed_cases(
    generated: Mapping[str, GeneratedCase], rows: Sequence[Row]
) -> list[Job]:
    """Return a job to describe, for the report, each generated case that has a failing row."""
    failed_names = {row["case"] for row in rows if row["status"] in FAILING}
    return [Job.describing(each.case) for name, each in generated.items() if name in failed_names]


def _worker_count(request: Request) -> int:
    """Return the number of local workers: as requested, or by default one a core, up to a limit."""
    if request.scheduler:  # A cluster runs the jobs, but one local worker must load the plugins.
        return 1
    if request.workers is not None:
        return request.workers
    return min(usable_cores(), _MOST_DEFAULT_WORKERS)


def _select(request: Request, pool: Pool) -> tuple[list[Case], list[Candidate], list[Broken]]:
    """Return the cases, the methods, and the plugins that failed to load.

    To save time, the first worker loads the methods while this process reads the cases. If there
    are no workers, this process does both.
    """
    if not pool.workers:
        cases = selection.choose_cases(request.cases)
        candidates, broken = selection.choose_methods(request.methods, request.plugins, worker=None)
        return cases, candidates, broken
    first, *others = pool.workers
    background = ThreadPoolExecutor(1)
    loading = background.submit(selection.choose_methods, request.methods, request.plugins, first)
    # Do not wait for that thread. If reading the cases raises, closing the pool ends its call.
    background.shutdown(wait=False)
    # The whole catalogue will need every worker, so they start now. A few named cases may not.
    if not request.cases:
        for worker in others:
            worker.start()
    cases = selection.choose_cases(request.cases)
    candidates, broken = loading.result()
    return cases, candidates, broken


def _run_jobs(
    request: Request, pool: Pool, jobs: Sequence[Job], notify: Listener
) -> dict[Job, Outcome]:
    """Run the jobs, in the pool or on a Dask cluster, and return the outcome of each.

    If there is an output folder, each outcome is stored there as it arrives. With --resume, a job
    whose stored outcome is still valid is not run again.
    """
    outcomes: dict[Job, Outcome] = {}
    store = None
    if request.out:
        store = JobStore(request.out / ".jobs", request.caps, reuse=request.resume)
        for job in jobs:
            if stored_outcome := store.recall(job):
                outcomes[job] = stored_outcome
    notify(Progress(len(outcomes), len(jobs)))

    waiting = planning.longest_first([job for job in jobs if job not in outcomes])
    with ExitStack() as stack:
        if request.scheduler:
            from heatbench.verification.running.cluster import Cluster  # loads Dask

            cluster = stack.enter_context(Cluster(request.scheduler, request.caps))
            finished = cluster.run(waiting)
        else:
            finished = pool.run(waiting)
        for job, outcome in finished:
            if store:
                store.keep(job, outcome)
            outcomes[job] = outcome
            notify(Progress(len(outcomes), len(jobs), job, outcome))
    return outcomes


def _conclude(
    request: Request,
    pool: Pool,
    candidate: Candidate,
    rows: Sequence[Row],
    cases: Sequence[Case],
    design: Design,
) -> _Conclusion:
    """Diagnose one method's failures, and count its coverage. `rows` are those of all methods.

    The coverage is left out if the user named cases or checks, since gaps are then intended.
    """
    results = [from_row(row) for row in rows if row["method"] == candidate.label]
    # To find a fault, the follow-up may generate plainer cases, and run further checks on them.
    follow_up = FollowUp(pool, candidate, results, cases, generated=design.cases)
    diagnoses = follow_up.run()
    added = list(follow_up.further_results)
    if not (request.cases or request.checks or candidate.without_code.why_only_named_cases):
        method_claims = candidate.without_code
        # `refusals` says, by feature, why the method declined a generated case with that feature.
        finding = coverage(method_claims, results, follow_up.cases, design.refusals)
        added.append(Result(**vars(finding), method=candidate.label, case=NO_CASE, check=COVERAGE))
    reproducers = [
        follow_up.reproducer(each, request.effort) if request.out else None for each in diagnoses
    ]
    return _Conclusion(
        list(map(to_row, added)), list(follow_up.generated.values()), diagnoses, reproducers
    )


def _rows_for_broken(broken: Sequence[Broken]) -> Iterator[Row]:
    """Yield an error row for each plugin that failed to load.

    Rows must be unique, so if two plugins share a name, each row gets its plugin's path as "item".
    """
    for plugin in broken:
        message = f"failed to load: {plugin.error}"
        row = new_row(plugin.name, NO_CASE, "load", "error", Reason.LOAD_FAILED, message)
        shares_name = sum(other.name == plugin.name for other in broken) > 1
        yield row | {"item": plugin.origin if shares_name else ""}


def _sort(rows: list[Row], candidates: Sequence[Candidate], case_names: list[str]) -> None:
    """Sort the rows in place: by method and case in the order given, then by check as they run."""
    methods = [*(candidate.label for candidate in candidates), NO_METHOD]
    checks = [*CHECKS, COVERAGE]
    rows.sort(
        key=lambda row: (
            methods.index(row["method"]),
            case_names.index(row["case"]),
            checks.index(row["check"]),
        )
    )


def exit_code(document: Document) -> int:
    """Return the command's exit code: 1 for a failure, 2 if every check was skipped, and else 0.

    If the run was compared with a baseline (an earlier run), only a regression is a failure.
    """
    rows = document["checks"]
    if "baseline" in document:
        has_failed = document["baseline"]["regressions"] > 0
    else:
        has_failed = any(row["status"] in FAILING for row in rows)
    if has_failed:
        return 1
    # A check of a case itself says nothing about a method, so it counts only if there is no other.
    rows_about_methods = [row for row in rows if row["method"] != NO_METHOD]
    rows_that_count = rows_about_methods or rows
    return 2 if all(row["status"] == "skipped" for row in rows_that_count) else 0
