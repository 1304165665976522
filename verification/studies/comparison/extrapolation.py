"""A reference for a case with no exact solution, by refinement and Richardson extrapolation."""

import math
from collections.abc import Callable, Sequence

from heatbench.methods.interface import Method
from heatbench.verification.studies.comparison.bench import Bench
from heatbench.verification.studies.comparison.gauge import Gauge
from heatbench.verification.studies.comparison.ladder import Ladder, first_level
from heatbench.verification.studies.comparison.yardstick import WELL_BELOW, Reference

_AIM = 1 / 20  # the uncertainty to reach, as a share of the tolerance
_SPARE = 1 / 20  # of the time allowed: what a level may take once the aim is reached


class NoReference(Exception):
    """The case gives nothing to measure errors against. The message says why."""


def extrapolated_reference(
    bench: Bench,
    gauge: Gauge,
    solvers: Sequence[Method],
    tolerance: Callable[[float], float],
    seconds: float,
) -> Reference:
    """Refine with whichever solver promises to be quickest, and check it against another.

    `tolerance` takes the span of the temperatures. Raises NoReference.
    """
    start, first = bench.clock(), first_level(bench.case)
    ladders = [Ladder(bench, gauge, method, first) for method in solvers if _suits(bench, method)]
    while True:
        best, uncertainty, remark = _best(ladders)
        aim = _AIM * tolerance(max(ladder.span for ladder in ladders))
        # Nothing can be recommended until the reference is usable, so that may take longer.
        usable = WELL_BELOW * uncertainty <= aim / _AIM
        left = start + (1 if usable else 2) * seconds - bench.clock()
        able = [one for one in ladders if not one.failure and one.next_seconds < left]
        if best and uncertainty <= aim:
            # Spare time goes to a second opinion, then to the diagram's tighter tolerances.
            able = [one for one in able if one.next_seconds < _SPARE * seconds]
            if sum(one.mature for one in ladders) > 1:
                able = [one for one in able if one is best and uncertainty > aim / 30]
            else:
                able = [one for one in able if one is not best]
        able = [one for one in able if not (one.mature and one.uncertainty <= one.floor)]
        if able:
            min(able, key=lambda ladder: ladder.seconds_to(aim)).climb()
        elif best and not best.tested:
            best.test_on_unrelated_runs()
        else:
            break
    if best is None:
        raise NoReference(_why_none(ladders))
    return best.reference(uncertainty, remark)


def _suits(bench: Bench, method: Method) -> bool:
    accurate = method.space_order >= 2 and (bench.case.steady or (method.time_order or 0) >= 2)
    return accurate and not method.costly and bench.reason_to_decline(method) is None


def _best(ladders: Sequence[Ladder]) -> tuple[Ladder | None, float, str]:
    """The surest ladder, and its uncertainty once the others have had their say."""
    settled = [one for one in ladders if one.mature and one.uncertainty < math.inf]
    if not settled:
        return None, math.inf, ""
    best, *others = sorted(settled, key=lambda ladder: ladder.uncertainty)
    if not others:
        return best, best.uncertainty, "no second solver has confirmed it"
    values = best.reference(0, "").values
    gaps = {one: best.gauge.largest(values - one.reference(0, "").values) for one in others}
    against = [one for one in others if gaps[one] > best.uncertainty + one.uncertainty]
    other = max(against, key=gaps.__getitem__, default=others[0])
    gap = gaps[other]
    remark = (
        f"{other.method.label}, uncertain by {other.uncertainty:.2g}, is within {gap:.2g} of it"
    )
    # If the two contradict each other, either may be the wrong one.
    return best, gap + other.uncertainty if against else best.uncertainty, remark


def _why_none(ladders: Sequence[Ladder]) -> str:
    furthest = max(ladders, key=lambda ladder: len(ladder.settings))
    if furthest.mature and furthest.scatter < math.inf:
        sizes = ", ".join(f"{size:.3g}" for size in furthest.differences[-3:])
        return (
            f"the solution shows no grid limit: the differences between ever finer runs of "
            f"{furthest.method.label} ({sizes}) do not shrink steadily, up to "
            f"{furthest.settings[-1].describe(furthest.case)}. They are largest at "
            f"{furthest.worst_place}. If the temperature jumps there, as where two faces held at "
            "different values meet, measure near the probes only; if not, give a larger budget"
        )
    if furthest.failure:
        return f"no reference could be computed: {furthest.failure}"
    return "the time budget is too short to compute a reference; give a larger one"
