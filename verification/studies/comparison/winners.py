"""Which method is quickest in each range of tolerance."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby, takewhile
from typing import NamedTuple, TypeAlias

import numpy as np

Curve: TypeAlias = Sequence[tuple[float, float]]  # (error, seconds)

# The points between which times are interpolated are timed less well than the ranking's.
_CLOSE = 1.25
_PER_DECADE = 4


class Range(NamedTuple):
    loosest: float
    tightest: float
    method: str
    close: list[str]  # within `_CLOSE` of it throughout


def seconds_at(curve: Curve, tolerance: float) -> float:
    """The time to meet a tolerance, on straight lines in log–log.

    Beyond the curve's end it is a guess: that halving the error doubles the time.
    """
    errors, seconds = np.log(np.maximum(sorted(curve), 1e-300)).T
    beyond = max(0.0, errors[0] - math.log(tolerance))
    # A setting that is more accurate and no slower serves the looser tolerance too.
    within = np.interp(math.log(tolerance), errors, np.minimum.accumulate(seconds))
    return math.exp(min(within + beyond, 700))


def winners(
    curves: Mapping[str, Curve], tolerance: float, chosen: str | None, limits: tuple[float, float]
) -> list[Range]:
    """The ranges within (tightest, loosest), from loose to tight.

    Outward from the tolerance, where `chosen` won, a leader stays until it is clearly beaten.
    """
    if not (curves and 0 < limits[0] < limits[1]):
        return []
    low, high = (_PER_DECADE * (math.log10(limit) - math.log10(tolerance)) for limit in limits)
    rungs = range(math.ceil(low), math.floor(high) + 1)
    leaders: dict[int, tuple[float, str, set[str]]] = {}
    for rung in sorted(rungs, key=abs):
        level = float(f"{10 ** (math.log10(tolerance) + rung / _PER_DECADE):.6g}")
        times = {method: seconds_at(curve, level) for method, curve in curves.items()}
        quickest = min(times, key=times.__getitem__)
        measured = {method for method, curve in curves.items() if min(curve)[0] <= level}
        close = {method for method in measured if times[method] <= _CLOSE * times[quickest]}
        if not (close or (chosen and rung == 0)):  # the likely winner was not run that far
            continue
        quickest = min(close, key=times.__getitem__, default=quickest)
        inner = leaders.get(rung - (1 if rung > 0 else -1))
        leader = inner[1] if inner and inner[1] in close else quickest
        leaders[rung] = level, chosen if chosen and rung == 0 else leader, close

    ranges: list[Range] = []
    unbroken = takewhile(leaders.__contains__, range(max(leaders, default=0), rungs.start - 1, -1))
    loose_first = (leaders[rung] for rung in unbroken)
    for method, group in groupby(loose_first, key=lambda found: found[1]):
        levels, _, closes = zip(*group, strict=True)
        loosest = ranges[-1].tightest if ranges else levels[0]
        ranges.append(
            Range(loosest, levels[-1], method, sorted(set.intersection(*closes) - {method}))
        )
    return ranges
