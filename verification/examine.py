"""The list of checks, and running them on one method and one case."""

import time
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import NamedTuple

from heatbench.cases.errors import InputError, MethodError, suggest
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.methods.numerics.reuse import reusing_grids
from heatbench.verification.results.result import NO_METHOD, Finding, Result
from heatbench.verification.trial import Trial


class Check(NamedTuple):
    """`verification/checks/<name>.py` has `check(trial)`, or `check(case)` if `of_case`."""

    summary: str
    of_case: bool = False


CHECKS = {
    "maximum-principle": Check("No temperature leaves the bounds that the data set"),
    "stability": Check("The critical step, found by experiment, against the claimed bound"),
    "space-order": Check("The error falls with the spacing at the claimed order, to zero"),
    "time-order": Check("The error falls with the step at the claimed order, to zero"),
    "published": Check("Agreement with published tables, and their errata"),
    "energy": Check("Stored heat balances the sources and the boundary flow"),
    "invariance": Check("The same answer after a mirror, an offset, other units or another call"),
    "reference": Check("An exact solution satisfies its own problem", of_case=True),
}


def is_routine(method: Method, case: Case, check: str) -> bool:
    """Whether a run of the whole catalogue includes this, short of --thorough."""
    for name in set(case.hints.routine or ()).difference(CHECKS):
        raise InputError(
            f"{case.origin}: verify.routine: unknown '{name}'. {suggest(name, CHECKS)}"
        )
    if not case.hints.includes(check):
        return False
    return not method.costly or case.hints.core or check == "published"


def examine(
    method: Method | None, case: Case, checks: Iterable[str], thorough: bool = False
) -> Iterator[Result]:
    """Run checks in order, sharing solves between them. `method` is None for checks `of_case`."""
    subject = case if method is None else Trial(method, case, thorough)
    for name in checks:
        start = time.perf_counter()
        findings = _findings(name, subject)
        seconds = (time.perf_counter() - start) / len(findings)
        label = NO_METHOD if method is None else method.label
        for finding in findings:
            yield Result(**vars(finding), method=label, case=case.name, check=name, seconds=seconds)


def _findings(name: str, subject: Trial | Case) -> list[Finding]:
    module = import_module(f"heatbench.verification.checks.{name.replace('-', '_')}")
    check: Callable[[Trial | Case], Finding | list[Finding]] = module.check
    if isinstance(subject, Trial) and (reason := subject.method.cannot_solve(subject.case)):
        return [Finding("skipped", reason)]
    try:
        with reusing_grids():
            found = check(subject)
    except (MethodError, InputError) as error:
        return [Finding("error", str(error))]
    return found if isinstance(found, list) else [found]
