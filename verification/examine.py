"""The list of checks, and running them on one method and one case."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

from heatbench.cases.errors import InputError, MethodError, suggest
from heatbench.cases.model import Case
from heatbench.cases.sampling import is_at_rest
from heatbench.methods.interface import Method
from heatbench.methods.numerics.reuse import reusing_grids
from heatbench.verification.checks import (
    accuracy,
    energy,
    heat_flow,
    invariance,
    maximum_principle,
    published,
    reference,
    regimes,
    space_order,
    stability,
    time_order,
)
from heatbench.verification.effort import Effort
from heatbench.verification.results.exceptions import error_finding
from heatbench.verification.results.reasons import Reason
from heatbench.verification.results.result import NO_METHOD, Finding, Result
from heatbench.verification.trial import Trial


class Check(NamedTuple):
    """One test of a method on a case, or of a case alone."""

    function: Callable[[Any], Finding | list[Finding]]  # takes a `Trial`: a method with a case
    summary: str
    of_case: bool = False  # if True, the function takes just a `Case`, and tests that
    # A check that only some methods need runs wherever this other one does, on its solutions.
    follows: str | None = None
    needs_orders: bool = True  # if False, it is for the methods that claim an accuracy instead

    def suits(self, has_orders: bool) -> bool:
        """Return whether it can test a method that claims orders, or one that does not."""
        return self.needs_orders == has_orders


CHECKS = {
    "accuracy": Check(
        accuracy.check,
        "The largest error is within the claimed accuracy, between the training points too",
        needs_orders=False,
    ),
    "maximum-principle": Check(
        maximum_principle.check, "No temperature leaves the bounds that the data set"
    ),
    "stability": Check(
        stability.check, "The critical step, found by experiment, against the claimed bound"
    ),
    "space-order": Check(
        space_order.check, "The error falls with the spacing at the claimed order, to zero"
    ),
    "time-order": Check(
        time_order.check, "The error falls with the step at the claimed order, to zero"
    ),
    "published": Check(published.check, "Agreement with the tables of values that cases carry"),
    "energy": Check(energy.check, "Stored heat balances the sources and the boundary flow"),
    "heat-flow": Check(
        heat_flow.check,
        "Any heat flows that it reports converge to the true ones, and balance the stored heat",
        follows="space-order",
    ),
    "invariance": Check(
        invariance.check, "The same answer when mirrored, shifted, or written in any other units"
    ),
    "regimes": Check(
        regimes.check, "Still right at extreme contrasts, Biot and Stefan numbers, and grid sizes"
    ),
    "reference": Check(
        reference.check, "An exact solution satisfies its own problem", of_case=True
    ),
}
_HAS_NO_ORDER = Finding(
    "skipped",
    Reason.NO_ORDER,
    "it claims an accuracy and no order, so it gets no finer grids and no changed cases",
)
_HAS_NO_ACCURACY = Finding("skipped", Reason.NOT_APPLICABLE, "it claims orders, and no accuracy")


def is_among(check: str, listed: Collection[str]) -> bool:
    """Return whether a check is listed, or follows one that is."""
    return check in listed or CHECKS[check].follows in listed


def is_routine(method: Method, case: Case, check: str) -> bool:
    """Return whether a run of the whole catalogue, without --thorough, includes this check.

    A case may list its routine checks; if it has no such list, all are routine. A method that is
    declared costly gets only the few cases marked as core, and the published tables. Raises
    InputError if the case's list names a check that does not exist.
    """
    listed_checks = case.hints.routine or ()
    if unknown := sorted(set(listed_checks).difference(CHECKS)):
        name = unknown[0]
        raise InputError(
            f"{case.origin}: verify.routine: unknown '{name}'. {suggest(name, CHECKS)}"
        )
    is_routine_for_case = case.hints.routine is None or is_among(check, listed_checks)
    if not is_routine_for_case or check == "regimes":  # That one is for generated cases alone.
        return False
    if method.costly:
        return case.hints.core or check == "published"
    return True


def examine(
    method: Method | None, case: Case, checks: Iterable[str], effort: Effort = Effort.STANDARD
) -> Iterator[Result]:
    """Run the named checks in order, sharing solves between them, and yield their results.

    `method` is None for the checks that test the case itself. If a check has several findings,
    its running time is divided equally among them.
    """
    subject = case if method is None else Trial(method, case, effort)
    label = NO_METHOD if method is None else method.label
    for name in checks:
        start = time.perf_counter()
        findings = _run_check(CHECKS[name], subject)
        seconds = (time.perf_counter() - start) / len(findings)
        for finding in findings:
            yield Result(**vars(finding), method=label, case=case.name, check=name, seconds=seconds)


def _run_check(check: Check, subject: Trial | Case) -> list[Finding]:
    """Return a check's findings: "skipped" if the method declines, and "error" if it raises."""
    if isinstance(subject, Trial) and (refusal := subject.method.cannot_solve(subject.case)):
        return [Finding("skipped", Reason.DECLINED, refusal)]
    if isinstance(subject, Trial) and not check.suits(subject.method.has_orders):
        return [_HAS_NO_ORDER if check.needs_orders else _HAS_NO_ACCURACY]
    if isinstance(subject, Trial) and is_at_rest(subject.case):
        message = "nothing happens in this case, so it can test nothing"
        return [Finding("skipped", Reason.NOT_APPLICABLE, message)]
    try:
        with reusing_grids():  # lets the built-in solvers set up each small grid only once
            findings = check.function(subject)
    except (MethodError, InputError) as error:
        return [error_finding(error, subject.last_call if isinstance(subject, Trial) else None)]
    return findings if isinstance(findings, list) else [findings]
