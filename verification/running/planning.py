"""Decide which jobs a run has, and in which order to start them.

A *job* is some checks of one method (a solver, held as a `Candidate`) on one case (a problem). The
*given* cases are those that the user named, which are `request.cases`, or else the built-in
catalogue. If the user named none, heatbench also *generates* cases to fit each method's claims, and
a method's `Design` lists them. A *row* is the stored outcome of one check.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from heatbench.cases.model import Case
from heatbench.verification.effort import Effort
from heatbench.verification.examine import CHECKS, is_among, is_routine
from heatbench.verification.generating.design import Design, design
from heatbench.verification.results.reasons import Reason
from heatbench.verification.results.rows import Row
from heatbench.verification.running.candidates import Candidate
from heatbench.verification.running.jobs import Job, new_row
from heatbench.verification.running.pool import Pool
from heatbench.verification.running.request import Request

_NOT_ROUTINE = "left out of a routine run; add --thorough, or name the case with --case"


class Plan(NamedTuple):
    """The jobs to run, and the checks that are skipped."""

    skipped: list[Row]  # a row for each check that will not run
    jobs: list[Job]


def plan_given_cases(
    request: Request, candidates: Sequence[Candidate], cases: Sequence[Case], checks: Sequence[str]
) -> Plan:
    """Return the jobs on the given cases, and the rows of the checks that are skipped.

    A case gets a job for each method that has something to run on it. It may also get two jobs
    without a method: one for the checks of the case itself, and one to describe it for the report.
    """
    checks_of_case = tuple(check for check in checks if CHECKS[check].of_case)
    checks_of_method = [check for check in checks if check not in checks_of_case]
    plan = Plan(skipped=[], jobs=[])
    for candidate in candidates:
        own = Plan(skipped=[], jobs=[])
        # Few methods claim an accuracy, so the others get no rows for its check unless it is named.
        own_checks = [
            check
            for check in checks_of_method
            if request.checks or CHECKS[check].needs_orders or not candidate.without_code.has_orders
        ]
        for case in cases:
            _plan_method_on_case(own, request, candidate, case, own_checks)
        plan.jobs.extend(own.jobs)
        # Of the catalogue, a method's rows are those of the cases that it runs on. If there are
        # none, a few skipped rows must say why.
        if request.cases:
            plan.skipped.extend(own.skipped)
        elif not own.jobs and (candidate.missing or candidate.without_code.why_only_named_cases):
            plan.skipped.extend(own.skipped[: len(own_checks)])

    is_about_cases = bool(request.cases) or not checks_of_method
    used = {job.case.name for job in plan.jobs}
    relevant = [case for case in cases if is_about_cases or case.name in used]
    # The catalogue's own exact solutions are heatbench's concern, and no plugin's.
    is_of_built_ins = all(candidate.is_unnamed_built_in for candidate in candidates)
    if checks_of_case and (is_about_cases or is_of_built_ins or request.checks):
        checked = cases if is_of_built_ins else relevant
        plan.jobs.extend(Job(None, case, checks_of_case, request.effort) for case in checked)
    if request.out:  # There is an output folder, so a report will be written.
        plan.jobs.extend(map(Job.describing, relevant))
    return plan


def _plan_method_on_case(
    plan: Plan, request: Request, candidate: Candidate, case: Case, checks: Sequence[str]
) -> None:
    """Add to the plan a job for the checks that will run, and a skipped row for each of the rest.

    All are skipped if the method cannot solve the case, or needs something that is not installed.
    Otherwise a default run has only the *routine* checks, which keep it short. With --thorough, or
    on a case that the user named, every check runs.
    """
    method = candidate.without_code  # Its claims are enough for planning.

    def skip(check: str, reason: Reason, message: str) -> None:
        """Add a skipped row to the plan."""
        plan.skipped.append(new_row(method.label, case.name, check, "skipped", reason, message))

    refusal = method.cannot_solve(case) or candidate.missing  # Either is a message, or None.
    if method.why_only_named_cases and not request.cases:
        refusal = f"{method.why_only_named_cases}; name the cases that it suits with --case"
    wants_everything = request.effort is Effort.THOROUGH or bool(request.cases)
    to_run = []
    for check in checks:
        if refusal:
            skip(check, Reason.DECLINED, refusal)
        elif wants_everything or is_routine(method, case, check):
            to_run.append(check)
        else:
            skip(check, Reason.NOT_ROUTINE, _NOT_ROUTINE)
    if to_run:
        plan.jobs.append(Job(candidate, case, tuple(to_run), _effort_for(request, candidate)))


def _effort_for(request: Request, candidate: Candidate) -> Effort:
    """Return the effort that was asked for, or less for a built-in method that nobody named."""
    is_quick = candidate.is_unnamed_built_in and request.effort is Effort.STANDARD
    return Effort.QUICK if is_quick else request.effort


def design_for_each(
    request: Request, pool: Pool, candidates: Sequence[Candidate], cases: Sequence[Case]
) -> dict[Candidate, Design]:
    """Return the generated cases for each method. There are none if the user named cases.

    Designing runs the method's own code, to ask which cases it declines, so it is done in a worker
    process. If that fails, the method gets no generated cases.
    """
    no_cases = Design(cases=[], refusals={})
    if request.cases:
        return dict.fromkeys(candidates, no_cases)
    # A "rung" is a catalogue case that isolates one feature. If a default run checks the order in
    # space on it, no generated case needs to repeat that.
    already_covered = [
        case for case in cases if case.hints.rung and case.hints.includes("space-order")
    ]

    def design_for(candidate: Candidate) -> Design:
        """Return one method's design."""
        if candidate.without_code.why_only_named_cases:
            return no_cases
        effort = _effort_for(request, candidate)
        # This calls `design(method, already_covered, effort)`, and gives None if that fails.
        return pool.ask(candidate, design, already_covered, effort) or no_cases

    return dict(zip(candidates, pool.map(design_for, candidates), strict=True))


def jobs_on_generated_cases(
    request: Request, designs: Mapping[Candidate, Design], checks: Sequence[str]
) -> Iterator[Job]:
    """Yield a job for each generated case, with those of the chosen checks that it is meant for."""
    for candidate, designed in designs.items():
        for generated in designed.cases:
            if due := tuple(check for check in checks if is_among(check, generated.checks)):
                yield Job(candidate, generated.case, due, _effort_for(request, candidate))


def longest_first(jobs: Sequence[Job]) -> list[Job]:
    """Return the jobs with the probably slowest first, so that no long one is left to the end."""

    def signs_of_slowness(job: Job) -> tuple[int, ...]:
        """Return a sort key of the things that make a job slow, the most important first."""
        case = job.case
        # Describing a case that has no exact solution takes a solve, which may have to compile.
        may_compile = job.is_description and case.exact is None
        has_run_of_many_steps = case.hints.long_run is not None
        has_method = job.candidate is not None
        return (
            may_compile,
            "regimes" in job.checks,
            has_run_of_many_steps,
            has_method,
            case.dimension,
            not case.steady,
            len(job.checks),
        )

    return sorted(jobs, key=signs_of_slowness, reverse=True)
