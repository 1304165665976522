"""Reads off the work-precision curves which method is the quickest in each range of tolerance.

A method's curve is a list of (error, seconds) points. The curves are compared at tolerance
"levels" that are evenly spaced on a logarithmic scale. Level 0 is the tolerance that the user
asked for, positive levels are looser, and negative levels are tighter.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np

Curve: TypeAlias = Sequence[tuple[float, float]]  # The points are (error, seconds).

# A time within this factor of the quickest counts as close. It is wider than a tie in the ranking,
# because most points of a curve were timed only once.
_CLOSE_RATIO = 1.25
_LEVELS_PER_DECADE = 4
# These keep the logarithm and the exponential within the range of floating point.
_TINY = 1e-300
_MAX_LOG_SECONDS = 700


class WinningRange(NamedTuple):
    """A range of tolerances, its quickest method, and the methods close to it throughout."""

    loosest: float
    tightest: float
    method: str
    close: list[str]


class _Level(NamedTuple):
    """One tolerance, its winner, and the methods that meet it in close to the shortest time."""

    tolerance: float
    winner: str
    close: set[str]


def seconds_to_meet(curve: Curve, tolerance: float) -> float:
    """Return the time that a method needs for a tolerance, by log–log interpolation of its curve.

    Below the curve's smallest error, it guesses that halving the error doubles the time. Above the
    largest error, the time stays that of the quickest point.
    """
    most_accurate_first = sorted(curve)
    log_errors, log_seconds = np.log(np.maximum(most_accurate_first, _TINY)).T
    # A setting that is more accurate and no slower serves the looser tolerances too.
    log_seconds = np.minimum.accumulate(log_seconds)
    log_tolerance = math.log(tolerance)
    interpolated = np.interp(log_tolerance, log_errors, log_seconds)
    # Below the smallest error, time ∝ 1 / tolerance. Within the curve this term is zero.
    log_extra_factor = max(0.0, log_errors[0] - log_tolerance)
    return math.exp(min(interpolated + log_extra_factor, _MAX_LOG_SECONDS))


def winning_ranges(
    curves: Mapping[str, Curve],
    tolerance: float,
    recommended: str | None,
    limits: tuple[float, float],
    unrefinable: Collection[str] = (),
) -> list[WinningRange]:
    """Return the ranges of tolerance in which each method wins, from loose to tight.

    `curves` are keyed by method. `recommended` is the method that won the ranking at the user's
    `tolerance`, if any did. `limits` are the tightest and the loosest tolerance to cover. The
    `unrefinable` methods can meet no tolerance below their own error, however long they take.
    """
    tightest, loosest = limits
    if not curves or not 0 < tightest < loosest:
        return []
    # Level i has the tolerance `tolerance` · 10^(i / _LEVELS_PER_DECADE).
    first_index = math.ceil(_LEVELS_PER_DECADE * (math.log10(tightest) - math.log10(tolerance)))
    last_index = math.floor(_LEVELS_PER_DECADE * (math.log10(loosest) - math.log10(tolerance)))
    indices = range(first_index, last_index + 1)
    levels = _decide_levels(curves, tolerance, recommended, indices, unrefinable)

    # Go from the loosest level that has a winner down to the first that has none.
    loose_to_tight = []
    index = max(levels, default=0)
    while index in levels:
        loose_to_tight.append(levels[index])
        index -= 1
    return _merge_levels(loose_to_tight)


def _decide_levels(
    curves: Mapping[str, Curve],
    tolerance: float,
    recommended: str | None,
    indices: range,
    unrefinable: Collection[str],
) -> dict[int, _Level]:
    """Return the winner at each level, by index. A level that cannot be decided is left out.

    At level 0 the `recommended` method wins, if there is one. The levels are decided outward from
    there. The winner of the neighbouring level, towards 0, wins again if it is still close to the
    quickest, so that noise in the timings does not make the winner alternate. Otherwise the
    quickest method wins.
    """
    levels: dict[int, _Level] = {}
    for index in sorted(indices, key=abs):
        unrounded = 10 ** (math.log10(tolerance) + index / _LEVELS_PER_DECADE)
        level_tolerance = float(f"{unrounded:.6g}")  # Six digits hide the round-off of the power.
        times = {name: seconds_to_meet(curve, level_tolerance) for name, curve in curves.items()}
        times |= {n: math.inf for n in unrefinable if _smallest_error(curves[n]) > level_tolerance}
        shortest_time = min(times.values())
        # A method counts only at tolerances that it was seen to meet.
        close = {
            name
            for name, curve in curves.items()
            if _smallest_error(curve) <= level_tolerance
            and times[name] <= _CLOSE_RATIO * shortest_time
        }
        index_towards_zero = index - 1 if index > 0 else index + 1
        inner_level = levels.get(index_towards_zero)  # None for level 0, which is decided first
        if index == 0 and recommended:
            winner = recommended
        elif not close:
            continue  # The method that would probably win was not refined this far.
        elif inner_level and inner_level.winner in close:
            winner = inner_level.winner
        else:
            winner = min(close, key=lambda name: times[name])
        levels[index] = _Level(level_tolerance, winner, close)
    return levels


def _smallest_error(curve: Curve) -> float:
    return min(error for error, _ in curve)


def _merge_levels(loose_to_tight: Sequence[_Level]) -> list[WinningRange]:
    """Join consecutive levels with the same winner into ranges, which leave no gaps between."""
    ranges: list[WinningRange] = []
    for winner, group in groupby(loose_to_tight, key=lambda level: level.winner):
        levels = list(group)
        # Each range but the first starts where the one before it ended.
        loosest = ranges[-1].tightest if ranges else levels[0].tolerance
        always_close = set.intersection(*(level.close for level in levels)) - {winner}
        ranges.append(WinningRange(loosest, levels[-1].tolerance, winner, sorted(always_close)))
    return ranges
