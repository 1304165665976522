"""Compare the figures of one check between an earlier run (`before`) and a later one (`after`).

The *figures* are the numbers in the check's evidence, such as errors, orders and stable steps. A
figure's *slack* is how far it may move without being reported. A convergence study has several
*levels*, each with a *size*, which is its grid spacing or its time step. The study's *floor* is the
error below which round-off or a solver's tolerance may dominate.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from heatbench.verification.results.evidence import (
    Audit,
    Convergence,
    Coverage,
    Evidence,
    FlowConvergence,
    Published,
    Stability,
)

# How much another processor or library may change a figure, with no change in the method.
ERROR_SLACK = 1e-3  # relative, on top of the round-off floor
DEFAULT_FLOOR = 1e-9  # for a study that states no floor; such a study has relative errors
ORDER_SLACK = 0.05
CRITICAL_STEP_SLACK = 0.02  # relative; the step is found by bisection
CLAIMED_STEP_SLACK = 1e-3  # With k(T), it depends a little on the disturbance that is tried.
AUDIT_FLOOR = 1e-6  # of the spread; most trained models compute in single precision
SETUP_SLACK = 2  # a factor, since the time of training is measured, and on whatever machine

_COMPARED_KINDS = (Convergence, Stability, Published, Coverage, Audit)  # of evidence


class Direction(Enum):
    """Which way a figure has moved."""

    WORSE = auto()
    BETTER = auto()
    UNKNOWN = auto()  # the figures cannot be compared


class Shift(NamedTuple):
    """A change in one figure, and a sentence about it."""

    direction: Direction
    text: str


def compare_figures(before: Evidence, after: Evidence) -> Iterator[Shift]:
    """Yield a shift for each figure that moved by more than its slack, or cannot be compared.

    Evidence that is not of the `_COMPARED_KINDS` in either run yields nothing.
    """
    if isinstance(before, Convergence) and isinstance(after, Convergence):
        yield from _compare_convergence(before, after)
    elif isinstance(before, Stability) and isinstance(after, Stability):
        yield from _compare_stability(before, after)
    elif isinstance(before, Published) and isinstance(after, Published):
        yield from _compare_agreement(before, after)
    elif isinstance(before, Audit) and isinstance(after, Audit):
        yield from _compare_audits(before, after)
    elif isinstance(before, Coverage) and isinstance(after, Coverage):
        if lost := sorted(set(before.features_tested) - set(after.features_tested)):
            yield Shift(Direction.WORSE, f"{', '.join(lost)} is no longer tested")
    elif isinstance(before, _COMPARED_KINDS) or isinstance(after, _COMPARED_KINDS):
        yield _not_compared("the figures", "the two runs have different kinds of evidence")


def _not_compared(what: str, why: str) -> Shift:
    """Return the shift which says that some figures cannot be compared, and why."""
    return Shift(Direction.UNKNOWN, f"{what} cannot be compared, since {why}")


def _compare_convergence(before: Convergence, after: Convergence) -> Iterator[Shift]:
    """Yield the shifts in the claimed order, in the errors, and in the observed order.

    Errors can be compared only if both runs measured the same thing, such as the error against the
    exact solution, and only on the levels that both have. A study ends once its verdict is clear,
    so one run may have more levels than the other.
    """
    yield from _compare_figure("the claimed order", before.claimed, after.claimed, slack=0.0)
    if before.measure is None or before.measure != after.measure:
        why = f"they were the {before.quantity}, and are now the {after.quantity}"
        yield _not_compared("the errors", why)
        return
    old, new = _errors_by_size(before), _errors_by_size(after)
    if old.keys().isdisjoint(new):
        yield _not_compared("the errors", f"the two runs share no value of {before.variable}")
        return
    floor = before.floor or DEFAULT_FLOOR
    yield from _compare_errors(old, new, floor, size_name=before.variable)
    yield from _compare_orders(old, new, floor)
    if isinstance(before, FlowConvergence) and isinstance(after, FlowConvergence):
        yield from _compare_surfaces(before, after, floor)


def _compare_surfaces(
    before: FlowConvergence, after: FlowConvergence, floor: float
) -> Iterator[Shift]:
    """Yield the shifts in the error and the order of each flow, which the largest could hide."""
    for name, errors in before.errors_by_surface.items():
        if name not in after.errors_by_surface:
            yield Shift(Direction.WORSE, f"the flow of {name} is no longer reported")
            continue
        old = _errors_by_size(replace(before, errors=errors))
        new = _errors_by_size(replace(after, errors=after.errors_by_surface[name]))
        shifts = [*_compare_errors(old, new, floor, "h"), *_compare_orders(old, new, floor)]
        yield from (Shift(direction, f"for {name}, {text}") for direction, text in shifts)


def _compare_errors(
    old: dict[float, float], new: dict[float, float], floor: float, size_name: str
) -> Iterator[Shift]:
    """Yield a shift for the finest level whose error grew, and one for the finest where it fell.

    `old` and `new` give the two runs' errors by size. `size_name` is "h" or "dt".
    """

    def exceeds(error: float, other: float) -> bool:
        """Return whether one error is larger than the other by more than the slack."""
        return error > other * (1 + ERROR_SLACK) + floor

    def sentence(size: float, verb: str) -> str:
        """Return in words how the error on one level has changed."""
        values = f"from {old[size]:.4g} to {new[size]:.4g}"
        return f"the error at {size_name} = {size:.3g} {verb} {values}"

    shared_sizes = sorted(old.keys() & new.keys())  # the finest first
    grown = [size for size in shared_sizes if exceeds(new[size], old[size])]
    if grown:
        yield Shift(Direction.WORSE, sentence(grown[0], "grew"))
    fallen = [size for size in shared_sizes if exceeds(old[size], new[size])]
    if fallen:
        yield Shift(Direction.BETTER, sentence(fallen[0], "fell"))


def _compare_orders(
    old: dict[float, float], new: dict[float, float], floor: float
) -> Iterator[Shift]:
    """Yield a shift if the observed order has moved. `old` and `new` give the errors by size.

    The order is taken from the two finest levels whose errors, in both runs, are finite and well
    above the floor. Nothing is yielded if there are no two such levels.
    """
    # Moving two errors of at least e by `floor` moves log₂ of their ratio by under 4·floor/e. Above
    # this limit, round-off alone therefore cannot move the order by more than its slack.
    least_error = 4 * floor / ORDER_SLACK
    usable_sizes = [
        size
        for size in sorted(old.keys() & new.keys())
        if size > 0 and least_error < old[size] < math.inf and least_error < new[size] < math.inf
    ]
    if len(usable_sizes) < 2:
        return
    fine, coarse = usable_sizes[:2]
    old_order = math.log(old[coarse] / old[fine]) / math.log(coarse / fine)
    new_order = math.log(new[coarse] / new[fine]) / math.log(coarse / fine)
    yield from _compare_figure("the order", old_order, new_order, ORDER_SLACK)


def _errors_by_size(study: Convergence) -> dict[float, float]:
    """Return the magnitude of each level's error, by the level's spacing or step.

    An error of None was not finite when it was stored, so it counts as infinite. The keys are
    rounded to nine digits, so that two runs' sizes match in spite of round-off.
    """
    levels = zip(study.sizes, study.errors, strict=False)
    return {
        float(f"{size:.9g}"): math.inf if error is None else abs(error)
        for size, error in levels
        if size is not None
    }


def _compare_audits(before: Audit, after: Audit) -> Iterator[Shift]:
    """Yield the shifts in the claimed accuracy, the largest error, and the time of setting up.

    An error has moved only if it did so by more than the doubt in the two references.
    """
    was, now = (each.tolerance / each.spread for each in (before, after))
    yield from _compare_cost("the claimed accuracy", was, now, ERROR_SLACK * was)
    doubt = sum(each.largest.size - each.at_least for each in (before, after))
    slack = ERROR_SLACK * before.largest.size + AUDIT_FLOOR * before.spread + doubt
    yield from _compare_cost("the largest error", before.largest.size, after.largest.size, slack)
    if before.setup_seconds is not None and after.setup_seconds is not None:
        slack = (SETUP_SLACK - 1) * min(before.setup_seconds, after.setup_seconds)
        yield from _compare_cost("setup_seconds", before.setup_seconds, after.setup_seconds, slack)


def _compare_cost(name: str, was: float, now: float, slack: float) -> Iterator[Shift]:
    """Yield a shift if a figure has moved by more than the slack. A smaller one is better."""
    if abs(now - was) > slack:
        direction, verb = (Direction.WORSE, "grew") if now > was else (Direction.BETTER, "fell")
        yield Shift(direction, f"{name} {verb} from {was:.4g} to {now:.4g}")


def _compare_stability(before: Stability, after: Stability) -> Iterator[Shift]:
    """Yield the shifts in the step at which instability begins, and in the claimed stable step.

    Both depend on the grid, so they are compared only if the two runs used the same one.
    """
    if before.cells != after.cells:
        yield _not_compared("the stable steps", "they were found on different grids")
        return
    yield from _compare_step(
        "the critical step", before.critical, after.critical, CRITICAL_STEP_SLACK
    )
    yield from _compare_step(
        "the claimed stable step", before.bound, after.bound, CLAIMED_STEP_SLACK
    )


def _compare_step(
    name: str, was: float | None, now: float | None, relative_slack: float
) -> Iterator[Shift]:
    """Yield a shift if a limit on the time step has moved. None means that there is no limit."""
    old_limit = was or math.inf
    new_limit = now or math.inf
    slack = relative_slack * min(old_limit, new_limit)
    yield from _compare_figure(name, old_limit, new_limit, slack)


def _compare_agreement(before: Published, after: Published) -> Iterator[Shift]:
    """Yield a shift if the solver reproduces more or fewer of a published table's values.

    The counts cannot be compared if the table itself has changed in length.
    """
    if before.total != after.total:
        why = f"the table had {before.total} values, and now has {after.total}"
        yield _not_compared("the published values", why)
        return
    name = "the number of published values that agree"
    yield from _compare_figure(name, before.agreeing, after.agreeing, slack=0.0)


def _compare_figure(
    name: str, was: float | None, now: float | None, slack: float
) -> Iterator[Shift]:
    """Yield a shift if both runs have the figure, and it has moved by more than the slack.

    A larger figure counts as better.
    """
    if was is not None and now is not None and abs(now - was) > slack:
        values = f"from {_figure_text(was)} to {_figure_text(now)}"
        if now < was:
            yield Shift(Direction.WORSE, f"{name} fell {values}")
        else:
            yield Shift(Direction.BETTER, f"{name} rose {values}")


def _figure_text(value: float) -> str:
    """Return a figure to four digits, or "no limit" if it is infinite."""
    return "no limit" if math.isinf(value) else f"{value:.4g}"
