"""The cheapest method, grid and step that solve a case to a tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.methods.registry import BUILT_IN, Broken
from heatbench.verification.examine import examine
from heatbench.verification.results.environment import describe_environment
from heatbench.verification.studies.comparison import comparison_file as stored
from heatbench.verification.studies.comparison import extrapolation
from heatbench.verification.studies.comparison.bench import Bench
from heatbench.verification.studies.comparison.caveats import check_caveats
from heatbench.verification.studies.comparison.gauge import Gauge
from heatbench.verification.studies.comparison.ranking import QUICK_SECONDS, rank
from heatbench.verification.studies.comparison.reasons import reasons_against, reasons_for
from heatbench.verification.studies.comparison.search import Search
from heatbench.verification.studies.comparison.sharing import share_time
from heatbench.verification.studies.comparison.timing import time_entries
from heatbench.verification.studies.comparison.winners import winners
from heatbench.verification.studies.comparison.yardstick import Reference, exact_reference

Announce: TypeAlias = Callable[[str], None]

# Shares of the budget. The search gets what the reference leaves, less the last three.
_REFERENCE, _BEYOND, _TIMING, _CHECKS = 0.4, 0.08, 0.1, 0.1
_FURTHER = 100  # the diagram reaches for tolerances this many times tighter
_HEADROOM = 0.98  # of the tolerance, since the largest error lies between the sample points


class Request(NamedTuple):
    case: Case
    tolerance: float
    relative: bool
    budget: float
    near_probes: bool = False
    methods: Sequence[str | Method] = ()  # by default the built-in, installed and plugin methods
    plugins: Sequence[str | PathLike[str]] = ()

    def absolute(self, span: float) -> float:
        return self.tolerance * span if self.relative else self.tolerance


def compare(request: Request, announce: Announce) -> dict[str, Any]:
    """The content of comparison.json."""
    case = request.case
    for name in ("tolerance", "budget"):
        if not 0 < (value := getattr(request, name)) < math.inf:
            raise InputError(f"{name}: is {value:g}; give a positive, finite number")
    if request.near_probes and not case.probes:
        raise InputError(f"{case.origin}: probes: there are none to measure near; add some")
    found = stored.Comparison(
        environment=describe_environment(),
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
        methods, broken = _admit(bench, request)
        excuses = {method: _excuse(bench, method) for method in methods}
        entrants = [method for method in methods if excuses[method] is None]
        left_out = [row for row in excuses.values() if row]
        if not entrants and all(row.status == "skipped" for row in left_out):
            reasons = "; ".join(f"{row.method} {row.reason}" for row in left_out)
            raise InputError(f"no chosen method can solve {case.name}: {reasons}. Choose another")
        try:
            start = bench.clock()
            announce("Finding the reference")
            reference = _reference(request, bench)
        except extrapolation.NoReference as reason:
            found.reasons = [f"There is nothing to measure errors against: {reason}."]
            found.methods = [
                stored.Row(method=method.label, status="skipped", reason="there is no reference")
                for method in entrants
            ]
        else:
            _contest(found, request, bench, reference, entrants, bench.clock() - start, announce)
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


def _reference(request: Request, bench: Bench) -> Reference:
    case, gauge, doubt = request.case, Gauge(request.case, request.near_probes), ""
    if case.depends_on_grid:
        raise extrapolation.NoReference(
            "the case has no grid limit, since a temperature held on a point or a line passes ever "
            "less heat as the grid is refined. Give the heater an area"
        )
    if case.exact is not None:
        doubts = [r.message for r in examine(None, case, ["reference"]) if r.status != "pass"]
        if not doubts and (exact := exact_reference(gauge, case.exact)).uncertainty < math.inf:
            return exact
        doubt = f". The case's exact solution is not used: {(doubts or ['it is not finite'])[0]}"
    names = [import_module(f"heatbench.methods.solvers.{module}").solve.name for module in BUILT_IN]
    solvers, seconds = bench.admit(names)[0], _REFERENCE * request.budget
    reference = extrapolation.extrapolated_reference(
        bench, gauge, solvers, request.absolute, seconds
    )
    return replace(reference, description=reference.description + doubt.rstrip("."))


def _contest(
    found: stored.Comparison,
    request: Request,
    bench: Bench,
    reference: Reference,
    entrants: Sequence[Method],
    spent: float,
    announce: Announce,
) -> None:
    """Search, time and rank, and enter the outcome in `found`."""
    budget, uncertainty = request.budget, reference.uncertainty
    tolerance = request.absolute(reference.span)
    if not 0 < tolerance < math.inf:
        raise InputError(
            f"relative: the temperatures of {request.case.name} span {reference.span:g}; "
            "give an absolute tolerance"
        )
    decisive = tolerance >= reference.resolution
    goal = _HEADROOM * tolerance - uncertainty if decisive else reference.resolution

    searches = [Search(bench, reference, method, goal) for method in entrants]
    seconds = (1 - _BEYOND - _TIMING - _CHECKS) * budget - min(spent, _REFERENCE * budget)
    for search in share_time(bench, {one: one.find() for one in searches}, seconds):
        announce(f"Searching: {search.method.label}")
    announce("Refining beyond the tolerance")
    beyond = {
        one: one.go_beyond(max(goal / _FURTHER, reference.resolution))
        for one in searches
        if one.best
    }
    for _ in share_time(bench, beyond, _BEYOND * budget, longest=_BEYOND * budget / 6):
        pass
    announce("Timing")
    ranked = rank(searches, time_entries(bench, searches, _TIMING * budget), decisive)

    found.tolerance.absolute = tolerance
    found.reference = stored.Yardstick(
        kind=reference.kind,
        description=reference.description,
        uncertainty=uncertainty,
        points=[len(axis) for axis in reference.gauge.points],
    )
    found.methods = rows = [row for _, row in ranked]
    if rows and rows[0].status == "recommended":
        announce("Checking the claims")
        passed = _check_claims(bench, ranked, _CHECKS * budget)
        found.recommendation = rows[0].method
        found.reasons = reasons_for(rows, tolerance, uncertainty, passed)
    else:
        found.reasons = reasons_against(ranked, tolerance, reference)
    curves = {
        row.method: [(point.error + uncertainty, point.seconds) for point in row.frontier]
        for row in rows
        if row.frontier
    }
    limits = max(reference.resolution, tolerance / _FURTHER), max(reference.span / 10, tolerance)
    ranges = winners(curves, tolerance, found.recommendation, limits)
    found.winners = [stored.Winner(**one._asdict()) for one in ranges if one.tightest < one.loosest]


def _check_claims(
    bench: Bench, ranked: Sequence[tuple[Search, stored.Row]], seconds: float
) -> list[str]:
    """Add caveats: the winner's, then others' while time lasts. Returns what the winner passed."""
    deadline, passed = bench.clock() + seconds, []
    for search, row in ranked:
        left = deadline - bench.clock()
        quick = row.status in ("tied", "slower") and (row.seconds or 0) < QUICK_SECONDS
        if row.status == "recommended" or (quick and left > 0):
            names, caveats = check_caveats(bench, search, left)
            passed.append(names)
            row.caveats = caveats + row.caveats
    return passed[0]
