"""Choosing the cases, grids and tolerance that suit a solver as it is today.

`heatbench init asv` writes the choice down, so that it then holds for every commit.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.verification.convergence.refinement import whole_steps
from heatbench.verification.derived.rough import diffusion_time
from heatbench.verification.effort import Effort
from heatbench.verification.generating.bodies import OTHER_BODIES, SLABS
from heatbench.verification.generating.design import design
from heatbench.verification.generating.offers import GeneratedCase, Offers, generate
from heatbench.verification.studies.comparison.setting import round_up_steps
from heatbench.verification.studies.tracking.checkout import Source
from heatbench.verification.studies.tracking.measurements import Measurements
from heatbench.verification.studies.tracking.plan import Cells, Plan
from heatbench.verification.trial import Trial

_REFINEMENTS = {1: 4, 2: 4, 3: 1}  # of the checks' coarsest grid, by dimension
# The step leaves room for commits with a tighter bound. An implicit solver gets one that an
# explicit commit could take too, unless that means too many.
_SHARE_OF_STABLE_STEP = 0.5
_EXPLICIT_FOURIER = 0.25
_MOST_IMPLICIT_STEPS = 64

_TOLERANCES = {1: 1e-4, 2: 1e-3, 3: 1e-2}  # as shares of the spread, by dimension
_LOOSEST_TOLERANCE = 0.1
# A default tolerance is reached so quickly, which leaves the budget to slower commits. Both these
# seconds and the large grid's come on top of the *overhead*: the time that the small grid takes.
_TOLERANCE_SECONDS = 0.2
_TRIAL_SOLVES = 25  # The search for it gets the time of so many solves.

# The large grid is the first to take so long, or the last within this many cells.
_LARGE_GRID_SECONDS = 0.1
_MOST_CELLS = 2**20


def default_cases(method: Method) -> list[GeneratedCase]:
    """Return the plainest case that it takes in each dimension, and one that mixes its features."""
    offers, plain = Offers(method), dict[int, GeneratedCase]()
    for body in (*SLABS, *OTHER_BODIES):
        recipe = None if body.dimension in plain else offers.plainest_on(body)
        if recipe and (generated := generate(method, recipe, recipe, ())):
            plain[body.dimension] = generated
    if not plain:
        raise InputError(f"{method.label} takes no generated case; name one of its own with --case")
    cases = list(plain.values())
    covered = frozenset[str]().union(*(each.case.needs for each in cases))
    # With an exact solution a mix is smooth, and so shows the orders.
    mixes = (each for each in design(method, [], Effort.QUICK).cases if each.is_mix)
    mix = next((each for each in mixes if each.case.exact and each.case.needs - covered), None)
    return [*cases, mix] if mix else cases


def propose(
    method: Method, source: Source, case: Case, tolerance: float | None, near_probes: bool
) -> Plan:
    """Return a plan that the method passes today. Raises MethodError if it cannot be measured."""
    trial = Trial(method, case)
    cells = _cells(trial)
    plan = Plan(
        case=case,
        tolerance=tolerance or math.inf,  # The default is chosen below.
        cells=cells,
        steps=_steps(trial, cells),
        timed_cells=(cells,),
        near_probes=near_probes,
    )
    measurements = Measurements(plan, method, source)
    measurements.space_error_ratio()  # It builds and compiles, and has the longest fixed solves.
    overhead = _seconds(measurements, cells)
    if tolerance is None:
        plan = replace(plan, tolerance=_tolerance(plan, method, source, overhead))
    else:
        try:
            measurements.run_to_tolerance()
        except MethodError as error:
            raise InputError(f"{case.name}: {error}; give a larger --tolerance") from None
    large = _large_grid(measurements, overhead)
    return replace(plan, timed_cells=tuple(dict.fromkeys([cells, large])))


def reference_warning(plan: Plan, method: Method, source: Source) -> str | None:
    """Return a sentence if the reference's own error hides the method's on the finer grid."""
    reference = plan.reference
    floor, error = reference.tightest_tolerance, Measurements(plan, method, source).error()
    if reference.source.exact is not None or error / 2**method.space_order > floor:
        return None
    near_probes = "--near-probes, or " if plan.case.probes and not plan.near_probes else ""
    return (
        f"the reference of {plan.case.name} cannot show errors under {floor:.2g}, so the error and "
        f"the order in space say little there; try {near_probes}another --case"
    )


def _seconds(measurements: Measurements, cells: Cells) -> float:
    """Return the time of a solve on a timed grid, with a program's input and output."""
    run, start = measurements.timed_run(cells), time.perf_counter()
    measurements.solve(run)
    return time.perf_counter() - start


def _cells(trial: Trial) -> Cells:
    """Return a grid that is fine enough to show the order, and that the method takes doubled."""
    for factor in range(_REFINEMENTS[trial.case.dimension], 0, -1):
        cells = tuple(factor * count for count in trial.coarsest)
        if trial.takes_grid(cells) and trial.takes_grid(tuple(2 * count for count in cells)):
            return cells
    raise InputError(
        f"{trial.method.label}: ranges: allow no two grids on {trial.case.name}, of which one is "
        "twice as fine; widen them, or name another --case"
    )


def _steps(trial: Trial, cells: Cells) -> int:
    case = trial.case
    if case.end_time is None:
        return 1
    explicit = case.end_time / (_EXPLICIT_FOURIER * diffusion_time(case, cells))
    stable = case.end_time / (_SHARE_OF_STABLE_STEP * trial.stable_dt(cells))
    wanted = whole_steps(case, max(stable, min(explicit, _MOST_IMPLICIT_STEPS)))
    if not (steps := round_up_steps(case, wanted, math.inf)):
        raise InputError(f"{case.origin}: times: no fixed step lands on them all; round them")
    return steps


def _tolerance(plan: Plan, method: Method, source: Source, overhead: float) -> float:
    """Return the usual tolerance, or a power of ten times that if it takes too long."""
    reference = plan.reference
    spread = reference.source.spread
    usual = max(_TOLERANCES[plan.case.dimension] * spread, 2 * reference.tightest_tolerance)
    tolerance = float(f"{usual:.0e}")
    budget = min(_TRIAL_SOLVES * (overhead + _TOLERANCE_SECONDS), plan.budget)
    while True:
        is_last = 10 * tolerance > _LOOSEST_TOLERANCE * spread
        trial_plan = replace(plan, tolerance=tolerance, budget=budget)
        try:
            seconds = Measurements(trial_plan, method, source).cheapest.seconds
        except MethodError as error:
            if is_last:
                raise MethodError(
                    f"{plan.case.name}: {error}. Check it with `heatbench run`, or give --tolerance"
                ) from None
        else:
            if is_last or seconds <= overhead + _TOLERANCE_SECONDS:
                return tolerance
        tolerance = float(f"{10 * tolerance:.0e}")


def _large_grid(measurements: Measurements, overhead: float) -> Cells:
    """Return a grid on which the solver's own work outweighs any overhead."""
    large = measurements.plan.cells
    with suppress(InputError, MethodError):  # It may have limits that it does not declare.
        for cells in _growing_grids(measurements.method, measurements.plan):
            seconds, large = _seconds(measurements, cells), cells
            if seconds > max(overhead + _LARGE_GRID_SECONDS, 2 * overhead):
                break
    return large


def _growing_grids(method: Method, plan: Plan) -> Iterator[Cells]:
    """Yield multiples of the plan's grid, each with about twice the cells of the last."""
    factor = 2
    while math.prod(cells := tuple(factor * count for count in plan.cells)) <= _MOST_CELLS:
        yield method.restrictions.grid(plan.case, cells)
        factor = math.ceil(factor * 2 ** (1 / plan.case.dimension))
