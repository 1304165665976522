"""Run a method on each case of a suite, in a worker process that has the caps of `run`."""

from collections.abc import Callable, Sequence
from contextlib import closing

import cloudpickle

from heatbench.cases.errors import InputError, MethodError, describe
from heatbench.verification.effort import Effort
from heatbench.verification.running.candidates import Candidate
from heatbench.verification.running.request import Request
from heatbench.verification.running.selection import choose_methods, describe_death
from heatbench.verification.running.worker import Worker, WorkerDied
from heatbench.verification.studies.suites.definition import Suite
from heatbench.verification.studies.suites.settling import settle
from heatbench.verification.studies.suites.targets import (
    Outcome,
    SuiteResult,
    Target,
    Verdict,
    targets_by_case,
)

_DEFAULT_METHOD = "spectral"


def run_suite(
    suite: Suite,
    request: Request,
    notify: Callable[[dict[Target, Outcome]], None] = lambda of_case: None,
) -> SuiteResult:
    """Return the result of the request's one method. `notify` gets each case's as it finishes."""
    outcomes: dict[Target, Outcome] = {}
    with closing(Worker(request.caps)) as worker:
        methods = request.methods or (() if request.plugins else (_DEFAULT_METHOD,))
        candidates, broken = choose_methods(methods, request.plugins, worker)
        candidate = None if broken else _only(candidates)
        for targets in targets_by_case(suite):
            if candidate is None:
                of_case = _errors(targets, f"{broken[0].origin} failed to load: {broken[0].error}")
            else:
                of_case = _run_case(worker, candidate, targets, request.effort)
            finished = dict(zip(targets, of_case, strict=True))
            notify(finished)
            outcomes |= finished
    solver = broken[0].name if candidate is None else candidate.label
    return SuiteResult(suite, solver, outcomes, was_run=True)


def _only(candidates: Sequence[Candidate]) -> Candidate:
    """Return the one candidate. Raises InputError if there are more, or if it is not installed."""
    if len(candidates) != 1:
        names = ", ".join(candidate.label for candidate in candidates) or "none"
        raise InputError(f"method: a suite takes one, and the plugins have {names}; name one")
    (candidate,) = candidates
    if candidate.missing:
        raise InputError(f"{candidate.label} {candidate.missing}")
    if not candidate.without_code.has_orders:
        raise InputError(
            f"{candidate.label} claims an accuracy, and a suite refines a solver's grid; fill in "
            "the table of --export with its values, and judge that with --values"
        )
    return candidate


def _run_case(
    worker: Worker, candidate: Candidate, targets: list[Target], effort: Effort
) -> list[Outcome]:
    """Return the outcomes of one case, which are errors if the method raises, crashes or hangs."""
    if candidate.local is not None:  # It cannot be sent to a worker.
        return _settle_or_errors(candidate, targets, effort, caught=Exception)
    try:
        return worker.call(_inside_worker, cloudpickle.dumps((candidate, targets, effort)))
    except WorkerDied as death:
        return _errors(targets, f"{candidate.label} {describe_death(worker, death)}")


def _inside_worker(pickled: bytes) -> list[Outcome]:
    # Ctrl-C cannot reach a worker, so even a KeyboardInterrupt comes from the method.
    candidate, targets, effort = cloudpickle.loads(pickled)
    return _settle_or_errors(candidate, targets, effort, caught=BaseException)


def _settle_or_errors(
    candidate: Candidate, targets: list[Target], effort: Effort, caught: type[BaseException]
) -> list[Outcome]:
    try:
        return settle(candidate.load(), targets, effort)
    except caught as error:
        return _errors(targets, str(error) if isinstance(error, MethodError) else describe(error))


def _errors(targets: list[Target], message: str) -> list[Outcome]:
    return [Outcome(Verdict.ERROR, note=message)] * len(targets)
