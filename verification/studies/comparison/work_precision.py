"""Runs a comparison: finds the cheapest method, grid and step that solve a case to a tolerance.

It loads the methods, computes a reference solution, lets each method search for its cheapest
setting (cells and time steps) that is close enough to the reference, and ranks the methods by time.
The reference's "uncertainty" is the estimate of its own error. "How compare ranks" in
docs/tolerance.md describes the procedure for users.

The "document" is the content of comparison.json, with a row for each method. An "entrant" is a
method that can solve the case. It is "deferred" if it is declared costly and the user did not name
it. The "runner" runs the methods' code in a worker process, and keeps the time budget's clock.
"""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from importlib import import_module
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

from heatbench.cases.errors import InputError
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.verification.reference.bounded import Target
from heatbench.verification.results.environment import describe_environment
from heatbench.verification.studies.comparison.break_even import break_evens
from heatbench.verification.studies.comparison.comparison_file import (
    CaseSummary,
    Comparison,
    Row,
    Tolerance,
)
from heatbench.verification.studies.comparison.conclusion import DIAGRAM_TIGHTENING, conclude
from heatbench.verification.studies.comparison.entrants import Entrant, choose_entrants
from heatbench.verification.studies.comparison.error_norm import ErrorNorm
from heatbench.verification.studies.comparison.method_runner import MethodRunner
from heatbench.verification.studies.comparison.sampled_reference import (
    NoReference,
    SampledReference,
    find_reference,
)
from heatbench.verification.studies.comparison.scaling import add_scaling
from heatbench.verification.studies.comparison.scheduling import Scheduler
from heatbench.verification.studies.comparison.search import Search, quickest_success

Announce: TypeAlias = Callable[[str], None]  # It shows the user a line of progress.

# These are shares of the time budget. `conclusion.py` has those for timing and for checks.
_SEARCH_SHARE = 0.8  # This covers the reference and the searches together.
_MAX_REFERENCE_SHARE = 0.2  # However long the reference takes, the searches lose no more than this.
_DIAGRAM_SHARE = 0.01  # This is for refining beyond the tolerance.
_RIVALS_SHARE = 0.25  # This comes on top, for matching the errors of any trained models.
_SCALING_SHARE = 0.15  # So does this, for a report.

_UNBEATABLE_SECONDS = 0.25  # No method that is declared costly will beat so quick a solve.
# Only this share of the tolerance is used, since the largest error lies between the sample points.
_USABLE_TOLERANCE = 0.98

_TOO_COSTLY = (
    "is declared costly, and another method meets the tolerance in a moment; name it to measure it"
)


class Request(NamedTuple):
    """What the user asks of a comparison."""

    case: Case
    tolerance: float
    relative: bool  # Whether the tolerance is a share of the range of temperatures.
    budget: float  # The seconds to spend, apart from imports and compiling.
    near_probes: bool = False  # Whether errors count only near the case's probes.
    methods: Sequence[str | Method] = ()  # The default is all built-in, installed and plugin ones.
    plugins: Sequence[str | PathLike[str]] = ()
    with_scaling: bool = False  # Whether to measure time and memory against the grid's size too.


def compare(request: Request, announce: Announce) -> dict[str, Any]:
    """Run a comparison, and return the content of comparison.json.

    Raises InputError if the request is invalid, or if every method declines the case.
    """
    _validate(request)
    document = _empty_document(request)
    with MethodRunner(request.case) as runner:
        announce("Loading the methods")
        # Unless methods are named, the built-in ones will run. The worker then imports their
        # compiled code in the background, while this process does its own slow start-up.
        background_import = nullcontext() if request.methods else runner.importing_kernels()
        with background_import:
            document.environment = describe_environment()
            import_module("heatbench.verification.reference.solving")
        entrants, rows_left_out = choose_entrants(runner, request.methods, request.plugins)
        _compare_entrants(document, request, runner, entrants, announce)
    document.methods += rows_left_out
    return document.model_dump()


def _validate(request: Request) -> None:
    """Raise InputError for a bad tolerance or budget, or if probes are needed and missing."""
    for name, value in (("tolerance", request.tolerance), ("budget", request.budget)):
        if not 0 < value < math.inf:
            raise InputError(f"{name}: is {value:g}; give a positive, finite number")
    if request.near_probes and not request.case.probes:
        raise InputError(f"{request.case.origin}: probes: there are none to measure near; add some")


def _empty_document(request: Request) -> Comparison:
    """Return a document that records the request, and has no results yet."""
    case = request.case
    return Comparison(
        environment={},
        case=CaseSummary(name=case.name, title=case.title, times=list(case.times)),
        tolerance=Tolerance(
            given=request.tolerance,
            relative=request.relative,
            near_probes=request.near_probes,
            absolute=None if request.relative else request.tolerance,
        ),
        budget=request.budget,
        reference=None,
        recommendation=None,
        reasons=[],
        methods=[],
        winners=[],
    )


def _compare_entrants(
    document: Comparison,
    request: Request,
    runner: MethodRunner,
    entrants: Sequence[Entrant],
    announce: Announce,
) -> None:
    """Find the reference, run the searches, and write the results into `document`.

    The searches that meet the tolerance then refine further, to extend the work-precision diagram.
    A deferred method that never ran is marked as skipped. So is every method if there is no
    reference.
    """
    announce("Finding the reference")
    try:
        reference, reference_seconds = _find_reference_while_loading(request, runner, entrants)
    except NoReference as reason:
        document.reasons = [f"There is nothing to measure errors against: {reason}."]
        document.methods = _skipped_rows(entrants, "there is no reference")
        return
    tolerance = _absolute_tolerance(request, reference)
    document.tolerance.absolute = tolerance

    goal = _error_goal(tolerance, reference)
    charged_for_reference = min(reference_seconds, _MAX_REFERENCE_SHARE * request.budget)
    search_seconds = _SEARCH_SHARE * request.budget - charged_for_reference
    searches = _run_searches(runner, reference, goal, entrants, search_seconds, announce)

    announce("Refining beyond the tolerance")
    tighter_goal = max(goal / DIAGRAM_TIGHTENING, reference.tightest_tolerance)
    tasks = {search: search.refine_further(tighter_goal) for search in searches if search.best}
    Scheduler(runner, tasks, _DIAGRAM_SHARE * request.budget, searches).run()

    # This times and ranks the methods that were searched, and writes their rows.
    conclude(document, runner, reference, tolerance, searches, announce)
    announce("Matching the errors of trained models")
    document.break_even = break_evens(document.methods, searches, _RIVALS_SHARE * request.budget)
    if request.with_scaling:
        announce("Measuring time and memory on other grids")
        add_scaling(document.methods, searches, _SCALING_SHARE * request.budget)
    searched_methods = {search.method for search in searches}
    never_run = [entrant for entrant in entrants if entrant.method not in searched_methods]
    document.methods += _skipped_rows(never_run, _TOO_COSTLY)


def _find_reference_while_loading(
    request: Request, runner: MethodRunner, entrants: Sequence[Entrant]
) -> tuple[SampledReference, float]:
    """Return the reference and the seconds that it took. Raises NoReference if there is none.

    Meanwhile the worker process imports and compiles the methods that are to run first.
    """
    norm = ErrorNorm(request.case, request.near_probes)
    target = Target(request.tolerance, request.relative)
    with runner.loading([entrant.method for entrant in entrants if not entrant.is_deferred]):
        start = time.perf_counter()
        reference = find_reference(norm, target, request.budget)
        seconds = time.perf_counter() - start
    return reference, seconds


def _absolute_tolerance(request: Request, reference: SampledReference) -> float:
    """Return the tolerance as a temperature difference.

    A relative tolerance is multiplied by the spread: the highest minus the lowest temperature.
    Raises InputError if that gives no positive, finite number.
    """
    spread = reference.source.spread
    tolerance = Target(request.tolerance, request.relative).absolute(spread)
    if not 0 < tolerance < math.inf:
        raise InputError(
            f"relative: the temperatures of {request.case.name} span {spread:g}; "
            "give an absolute tolerance"
        )
    return tolerance


def _error_goal(tolerance: float, reference: SampledReference) -> float:
    """Return the largest error against the reference that the searches may accept.

    It leaves room in the tolerance for the reference's uncertainty. If the reference is too
    uncertain for the tolerance, the goal is the tightest tolerance that it can confirm.
    """
    if reference.can_confirm(tolerance):
        return _USABLE_TOLERANCE * tolerance - reference.uncertainty
    return reference.tightest_tolerance


def _run_searches(
    runner: MethodRunner,
    reference: SampledReference,
    goal: float,
    entrants: Sequence[Entrant],
    seconds: float,
    announce: Announce,
) -> list[Search]:
    """Search for each method's cheapest setting within about `seconds`, and return the searches.

    Costly methods that the user did not name form a second group. It does not run at all if a
    method of the first group meets the goal very quickly.
    """
    deadline = runner.budget_clock() + seconds
    first_group = [entrant for entrant in entrants if not entrant.is_deferred]
    deferred_group = [entrant for entrant in entrants if entrant.is_deferred]
    searches: list[Search] = []
    for group in (first_group, deferred_group):
        new_searches = [
            Search(runner, reference, entrant.method, goal, entrant.named_by_user)
            for entrant in group
        ]
        searches += new_searches
        # A group's fair share of the time is in proportion to its number of methods. It gets half
        # of that even if the deadline has passed.
        guaranteed_seconds = seconds * len(group) / max(1, len(entrants)) / 2
        group_seconds = max(deadline - runner.budget_clock(), guaranteed_seconds)
        tasks = {search: search.find_cheapest() for search in new_searches}
        scheduler = Scheduler(runner, tasks, group_seconds, searches)
        scheduler.run(before_turn=lambda search: announce(f"Searching: {search.method.label}"))
        if quickest_success(searches) < _UNBEATABLE_SECONDS:
            break
    return searches


def _skipped_rows(entrants: Sequence[Entrant], reason: str) -> list[Row]:
    """Return a row for each of these methods, saying that it was skipped and why."""
    return [
        Row(method=entrant.method.label, status="skipped", reason=reason) for entrant in entrants
    ]
