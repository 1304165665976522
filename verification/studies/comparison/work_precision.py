"""The cheapest method, grid and step that solve a case to a tolerance."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from importlib import import_module
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.methods.registry import Broken
from heatbench.verification.reference.bounded import Target
from heatbench.verification.results.environment import describe_environment
from heatbench.verification.studies.comparison import comparison_file as stored
from heatbench.verification.studies.comparison.bench import Bench
from heatbench.verification.studies.comparison.caveats import check_caveats
from heatbench.verification.studies.comparison.gauge import Gauge
from heatbench.verification.studies.comparison.ranking import rank
from heatbench.verification.studies.comparison.reasons import (
    describe_reference,
    reasons_against,
    reasons_for,
)
from heatbench.verification.studies.comparison.search import Search
from heatbench.verification.studies.comparison.sharing import share_time
from heatbench.verification.studies.comparison.timing import time_entries
from heatbench.verification.studies.comparison.winners import winners
from heatbench.verification.studies.comparison.yardstick import (
    NoReference,
    Yardstick,
    find_yardstick,
)

Announce: TypeAlias = Callable[[str], None]

# Shares of the budget. However long the reference took, the search loses only `_REFERENCE`.
_REFERENCE, _SEARCH, _BEYOND, _TIMING, _CHECKS = 0.2, 0.8, 0.01, 0.1, 0.1
_OTHERS_CHECKS = 0.01  # those of the methods that lost end this long after the first began
_MOMENT = 0.25  # seconds; no costly method will beat such a solve
_FURTHER = 100  # the diagram reaches for tolerances this many times tighter
_HEADROOM = 0.98  # of the tolerance, since the largest error lies between the sample points
_ALSO_MEET = ("tied", "slower")
_UNCONFIRMED = (
    "Its error is measured against a finer solution of its own, which no other method has "
    "confirmed to the tolerance."
)
_TOO_COSTLY = (
    "is declared costly, and another method meets the tolerance in a moment; name it to measure it"
)


class Request(NamedTuple):
    case: Case
    tolerance: float
    relative: bool
    budget: float
    near_probes: bool = False
    methods: Sequence[str | Method] = ()  # by default the built-in, installed and plugin methods
    plugins: Sequence[str | PathLike[str]] = ()


def compare(request: Request, announce: Announce) -> dict[str, Any]:
    """The content of comparison.json."""
    case = request.case
    for name in ("tolerance", "budget"):
        if not 0 < (value := getattr(request, name)) < math.inf:
            raise InputError(f"{name}: is {value:g}; give a positive, finite number")
    if request.near_probes and not case.probes:
        raise InputError(f"{case.origin}: probes: there are none to measure near; add some")
    found = stored.Comparison(
        environment={},
        case=stored.Subject(name=case.name, title=case.title, times=list(case.times)),
        tolerance=stored.Tolerance(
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
    with Bench(case) as bench:
        announce("Loading the methods")
        with nullcontext() if request.methods else bench.warming():
            found.environment = describe_environment()
            import_module("heatbench.verification.reference.solving")
        methods, broken = _admit(bench, request)
        excuses = {method: _excuse(bench, method) for method in methods}
        entrants = [method for method in methods if excuses[method] is None]
        left_out = [row for row in excuses.values() if row]
        if not entrants and all(row.status == "skipped" for row in left_out):
            reasons = "; ".join(f"{row.method} {row.reason}" for row in left_out)
            raise InputError(f"no chosen method can solve {case.name}: {reasons}. Choose another")
        target = Target(request.tolerance, request.relative)
        try:
            announce("Finding the reference")
            with bench.loading([one for one in entrants if not _waits(request, bench, one)]):
                start = time.perf_counter()
                yardstick = find_yardstick(Gauge(case, request.near_probes), target, request.budget)
                spent = min(time.perf_counter() - start, _REFERENCE * request.budget)
        except NoReference as reason:
            found.reasons = [f"There is nothing to measure errors against: {reason}."]
            found.methods = [
                stored.Row(method=method.label, status="skipped", reason="there is no reference")
                for method in entrants
            ]
        else:
            tolerance = target.absolute(spread := yardstick.reference.spread)
            if not 0 < tolerance < math.inf:
                raise InputError(
                    f"relative: the temperatures of {case.name} span {spread:g}; "
                    "give an absolute tolerance"
                )
            found.tolerance.absolute = tolerance
            seconds = _SEARCH * request.budget - spent
            searches = _search(request, bench, yardstick, tolerance, entrants, seconds, announce)
            announce("Timing")
            _conclude(found, bench, yardstick, tolerance, searches, announce)
            found.methods += [
                stored.Row(method=method.label, status="skipped", reason=_TOO_COSTLY)
                for method in entrants
                if not any(search.method is method for search in searches)
            ]
    found.methods += left_out + [
        stored.Row(method=plugin.name, status="error", reason=f"failed to load: {plugin.error}")
        for plugin in broken
    ]
    return found.model_dump()


def _admit(bench: Bench, request: Request) -> tuple[list[Method], list[Broken]]:
    methods, broken = bench.admit(request.methods, request.plugins)
    if request.plugins and not request.methods:
        others, also_broken = bench.admit(())
        methods, broken = others + methods, list(dict.fromkeys(also_broken + broken))
    return methods, broken


def _excuse(bench: Bench, method: Method) -> stored.Row | None:
    try:
        reason = bench.reason_to_decline(method)
    except (MethodError, InputError) as error:
        return stored.Row(method=method.label, status="error", reason=str(error))
    return stored.Row(method=method.label, status="skipped", reason=reason) if reason else None


def _is_named(request: Request, bench: Bench, method: Method) -> bool:
    return bool(request.methods or bench.candidate(method).plugins)


def _waits(request: Request, bench: Bench, method: Method) -> bool:
    """Merely to load a costly method can take longer than all the others' searches."""
    return method.costly and not _is_named(request, bench, method)


def _search(
    request: Request,
    bench: Bench,
    yardstick: Yardstick,
    tolerance: float,
    entrants: Sequence[Method],
    seconds: float,
    announce: Announce,
) -> list[Search]:
    resolution, deadline = yardstick.resolution, bench.clock() + seconds
    goal = _HEADROOM * tolerance - yardstick.uncertainty if tolerance >= resolution else resolution
    searches: list[Search] = []
    for waiting in (False, True):
        if any(one.best and one.best.seconds < _MOMENT for one in searches):
            break
        group = [
            Search(bench, yardstick, method, goal, _is_named(request, bench, method))
            for method in entrants
            if _waits(request, bench, method) == waiting
        ]
        searches += group
        left = max(deadline - bench.clock(), seconds * len(group) / max(1, len(entrants)) / 2)
        for search in share_time(bench, {one: one.find() for one in group}, left, searches):
            announce(f"Searching: {search.method.label}")
    announce("Refining beyond the tolerance")
    further = max(goal / _FURTHER, resolution)
    beyond = {one: one.go_beyond(further) for one in searches if one.best}
    for _ in share_time(bench, beyond, _BEYOND * request.budget, searches):
        pass
    return searches


def _conclude(
    found: stored.Comparison,
    bench: Bench,
    yardstick: Yardstick,
    tolerance: float,
    searches: Sequence[Search],
    announce: Announce,
) -> None:
    """Time and rank, and enter the outcome in `found`."""
    uncertainty, decisive = yardstick.uncertainty, tolerance >= yardstick.resolution
    ranked = rank(searches, time_entries(bench, searches, _TIMING * found.budget), decisive)
    found.reference = describe_reference(yardstick, searches)
    found.methods = rows = [row for _, row in ranked]
    if rows and rows[0].status == "recommended":
        found.recommendation = rows[0].method
        if not ranked[0][0].classical:
            others = (row for one, row in ranked if one.classical and row.status in _ALSO_MEET)
            found.classical = next((row.method for row in others), None)
            if not (found.reference.confirmed_by or yardstick.reference.exact):
                rows[0].caveats.insert(0, _UNCONFIRMED)
        announce("Checking the claims")
        passed = _check_claims(bench, ranked, found.budget)
        found.reasons = reasons_for(rows, tolerance, uncertainty, passed)
    else:
        found.reasons = reasons_against(ranked, tolerance, yardstick)
    curves = {
        row.method: [(point.error + uncertainty, point.seconds) for point in row.frontier]
        for row in rows
        if row.frontier
    }
    loosest = max(yardstick.reference.spread / 10, tolerance)
    limits = max(yardstick.resolution, tolerance / _FURTHER), loosest
    ranges = winners(curves, tolerance, found.recommendation, limits)
    found.winners = [stored.Winner(**one._asdict()) for one in ranges if one.tightest < one.loosest]


def _check_claims(
    bench: Bench, ranked: Sequence[tuple[Search, stored.Row]], budget: float
) -> list[str]:
    """Add caveats: the winner's, then others' while time lasts. Returns what the winner passed.

    The reference's own method is left out, since its claims are what the cross-check tests.
    """
    deadline, passed = bench.clock() + _OTHERS_CHECKS * budget, list[str]()
    for search, row in ranked:
        wins = row.status == "recommended"
        left = _CHECKS * budget if wins else deadline - bench.clock()
        if search.classical and (wins or row.status in _ALSO_MEET) and left > 0:
            names, caveats = check_caveats(bench, search, left)
            passed, row.caveats = names if wins else passed, caveats + row.caveats
    return passed
