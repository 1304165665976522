"""What a sequence of error fields, each at a finer spacing or step, shows.

Besides the errors themselves it looks at their *remainder*: what is left once the term of the
claimed order is cancelled between neighbouring levels. If the claim is true, the remainder falls
at least as fast as the claim. A small term of lower order, or a wrong limit, stands out in it
long before it dominates the error.

Each level halves the one before, unless `depths` gives log2 of how much finer each is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from statistics import fmean
from typing import Literal, TypeAlias

import numpy as np

from heatbench.cases.expressions.tree import Array

MARGIN = 0.2  # by which an observed order may fall short of the claim
# Of the temperature spread. Below it, an irregular error is put down to a solver's tolerance.
NEGLIGIBLE = 3e-5
NOISE_IN_REMAINDER = 3  # times a level's noise: a remainder or a change combines two levels
_FAINTEST = 1e-7  # remainder that counts when it falls at a steady, low order
ASYMPTOTIC = 0.1  # error above which a grid is too coarse for its order to count
_UNBOUNDED, _OVERFLOWING = 10, 1e6  # errors that mean a blow-up: if rising; in any case
_STEADY = 0.15  # the change between successive orders that counts as settled
_STANDSTILL = 0.3  # order below which an error is not falling
REAL_ORDER = 0.5  # the least order, or gap between two, that noise does not produce
_HALF = 0.6  # or near enough
_SAME_SHAPE = 0.25  # relative change below which two remainders are the same field

Norm: TypeAlias = Callable[[Array], float]
Outcome: TypeAlias = Literal["holds", "short", "stalls", "grows", "floor", "open"]


@dataclass(frozen=True)
class Verdict:
    """holds: the claimed order is reached.  short: the order has settled below it.
    stalls: the error has stopped falling.  grows: it blows up.
    floor: the errors are too small to show an order.  open: more levels are needed.
    """

    outcome: Outcome
    order: float | None
    remainder: float = 0.0  # relative to the spread
    lower_term: bool = False  # the remainder is large, and falls too slowly
    extrapolated: bool = False  # the order is the one that the observed ones rise towards


def largest(field: Array) -> float:
    return float(np.abs(field).max())


def root_mean_square(field: Array) -> float:
    peak = largest(field)  # scaled, so that a blown-up field does not overflow
    return peak * float(np.sqrt(np.mean((field / peak) ** 2))) if peak else 0.0


def observed_orders(sizes: Sequence[float], depths: Sequence[float] = ()) -> list[float]:
    logs = [math.log2(max(size, 1e-300)) for size in sizes]
    gaps = np.diff(depths or range(len(sizes))).tolist()
    return [(a - b) / gap for (a, b), gap in zip(pairwise(logs), gaps, strict=False)]


class Levels:
    """What the rules look at. `fields` are the errors on common points, `sizes` their norms.

    All are relative to the spread. Levels that have sunk into round-off show no order.
    """

    def __init__(
        self,
        sizes: Sequence[float],
        fields: Sequence[Array],
        claim: float,
        round_off: float,
        norm: Norm,
        depths: Sequence[float] = (),
    ) -> None:
        live = next((n for n, size in enumerate(sizes) if size <= round_off), len(sizes))
        if any(size > NEGLIGIBLE for size in sizes[live:]):
            live = len(sizes)  # an accident of the coarse grids, not round-off
        self.first, self.last, self.sunk = sizes[0], sizes[-1], live < len(sizes)
        self.claim, self.needed, self.small = claim, claim - MARGIN, sizes[-1] < NEGLIGIBLE
        self.orders = observed_orders(sizes[:live], depths)
        shares = 2.0 ** (-claim * np.diff(depths or range(live)))
        pairs = zip(pairwise(fields[:live]), shares.tolist(), strict=False)
        rests = [(fine - share * coarse) / (1 - share) for (coarse, fine), share in pairs]
        between = [fmean(pair) for pair in pairwise(depths[:live])]  # where each remainder stands
        self.rest = norm(rests[-1]) if rests else 0.0
        self.rest_change = norm(rests[-1] - rests[-2]) if len(rests) > 1 else math.inf
        self.rest_change /= min([1, *np.diff(between[-2:])])  # over one halving
        self.rest_orders = observed_orders([norm(rest) for rest in rests], between)
        self.slow_rest = bool(self.rest_orders) and self.rest_orders[-1] < self.needed


def too_few_levels(seen: Levels) -> Verdict | None:
    """An order takes two levels above round-off."""
    return None if seen.orders else Verdict("floor" if seen.sunk else "open", None)


def blows_up(seen: Levels) -> Verdict | None:
    """An error far beyond the spread is no discretisation error."""
    growing = seen.last > _UNBOUNDED and seen.orders[-1] < 0
    return Verdict("grows", None) if growing or seen.last > _OVERFLOWING else None


def wrong_limit(seen: Levels) -> Verdict | None:
    """A remainder that is the same field on two levels is what the error tends to."""
    stays = seen.rest > NEGLIGIBLE and seen.rest_change < _SAME_SHAPE * seen.rest
    return Verdict("stalls", 0.0, seen.rest) if stays else None


def hidden_lower_order(seen: Levels) -> Verdict | None:
    """A remainder that falls at a steady, lower order will dominate on finer grids."""
    faint = seen.rest < NEGLIGIBLE
    steady = seen.rest > _FAINTEST and _settled(seen.rest_orders, seen.needed, faint)
    return Verdict("short", seen.rest_orders[-1], seen.rest) if steady else None


def settled_below_claim(seen: Levels) -> Verdict | None:
    """The order has levelled off, and the remainder gives no hope that it will rise."""
    short = seen.slow_rest and _settled(seen.orders, seen.needed, faint=seen.small)
    return Verdict("short", seen.orders[-1], seen.rest) if short else None


def stopped_falling(seen: Levels) -> Verdict | None:
    """Two refinements in a row gained nothing, whatever the error's shape."""
    flat = len(seen.orders) > 2 and max(seen.orders[-2:]) < _STANDSTILL
    return Verdict("stalls", 0.0, seen.last) if flat and not seen.small else None


def doubtful_remainder(seen: Levels) -> Verdict | None:
    """A slow remainder, large or of a real lower order, forbids a pass until it settles."""
    if seen.sunk or not seen.slow_rest or seen.rest <= _FAINTEST:
        return None
    large = seen.rest > NEGLIGIBLE
    lower = REAL_ORDER < seen.rest_orders[-1] < seen.claim - REAL_ORDER
    return Verdict("open", seen.orders[-1], seen.rest, large) if large or lower else None


def reaches_claim(seen: Levels) -> Verdict | None:
    """The order is reached at a modest error; it holds once it is seen to stay."""
    if seen.sunk or not (seen.orders[-1] >= seen.needed and seen.last < ASYMPTOTIC):
        return None
    stays = _secure(seen.orders, seen.needed)
    return Verdict("holds" if stays else "open", seen.orders[-1], seen.rest)


def rises_to_claim(seen: Levels) -> Verdict | None:
    """The largest error lags if its point creeps towards a face, as a cell's centre does.

    The order's shortfall then halves at each level, while the remainder falls as claimed.
    """
    shortfalls = [seen.claim - order for order in seen.orders[-3:]]
    halves = len(shortfalls) == 3 and all(0 < b < _HALF * a for a, b in pairwise(shortfalls))
    if seen.sunk or seen.slow_rest or not (halves and seen.last < ASYMPTOTIC):
        return None
    return Verdict("holds", 2 * seen.orders[-1] - seen.orders[-2], seen.rest, extrapolated=True)


def sunk_into_noise(seen: Levels) -> Verdict | None:
    """Round-off or a solver's tolerance has the last levels, so the earlier ones decide."""
    orders, needed = seen.orders, seen.needed
    regular = REAL_ORDER < orders[-1] < needed and np.ptp(orders[-2:]) < REAL_ORDER
    if not seen.small or (regular and not seen.sunk):
        return None
    for end in range(len(orders), 0, -1):
        if min(orders[end - 1], fmean(orders[:end][-3:])) >= needed:
            return Verdict("holds", orders[end - 1])
        if _settled(orders[:end], needed, faint=True):
            return Verdict("short", orders[end - 1])
    return Verdict("floor", None) if seen.first < NEGLIGIBLE else Verdict("open", fmean(orders))


# The first rule with a verdict decides. Those that can fail a claim come before any that passes it.
RULES = (
    *(too_few_levels, blows_up, wrong_limit, hidden_lower_order, settled_below_claim),
    *(stopped_falling, doubtful_remainder, reaches_claim, rises_to_claim, sunk_into_noise),
)


def judge(
    sizes: Sequence[float],
    fields: Sequence[Array],
    claim: float,
    round_off: float,
    norm: Norm = largest,
    depths: Sequence[float] = (),
) -> Verdict:
    seen = Levels(sizes, fields, claim, round_off, norm, depths)
    verdict = next(filter(None, (rule(seen) for rule in RULES)), None)
    return verdict or Verdict("open", seen.orders[-1], seen.rest)


def last_word(verdict: Verdict, sizes: Sequence[float], claim: float, resolved: bool) -> Verdict:
    """With no further level to be had, a doubt about a negligible remainder is dropped.

    So is a doubt about the asymptotic range, if the case is known to be `resolved`.
    """
    reached = (verdict.order or 0) >= claim - MARGIN and sizes[-1] < ASYMPTOTIC
    trusted = resolved or _secure(observed_orders(sizes), claim - MARGIN)
    if verdict.outcome == "open" and reached and trusted and not verdict.lower_term:
        return replace(verdict, outcome="holds")
    return verdict


def through_noise(verdict: Verdict, sizes: Sequence[float], claim: float, noise: float) -> Verdict:
    """A doubt that the noise can explain is dropped, if the errors fit the claim to within it.

    Noise cannot fake a steady order, whether high or low, so such a verdict stands. Otherwise the
    claim holds only if the first error is so far above the noise that a lower order would show.
    """
    steady = verdict.outcome == "short" and (verdict.order or 0) > REAL_ORDER
    stands = steady or verdict.outcome in ("holds", "grows")
    if stands or verdict.remainder > NOISE_IN_REMAINDER * noise or len(sizes) < 2:
        return verdict
    seen = observed_orders(sizes)
    if _settled(seen, claim - REAL_ORDER, faint=False) and seen[-1] > 2 * REAL_ORDER:
        return Verdict("short", seen[-1], verdict.remainder)  # the noise is less than was feared

    def is_in_line(errors: Sequence[float], slack: float) -> bool:
        """Whether the last has fallen as claimed from any before it."""
        falls = (2.0 ** (-(claim - MARGIN) * gap) for gap in range(1, len(errors)))
        due = [(size + noise) * fall for size, fall in zip(errors[-2::-1], falls, strict=True)]
        return not due or errors[-1] <= max(due) + slack

    clear = list(takewhile(lambda size: size > NOISE_IN_REMAINDER * noise, sizes))
    if not (is_in_line(sizes, NOISE_IN_REMAINDER * noise) and is_in_line(clear, noise)):
        return verdict
    if sizes[0] <= NOISE_IN_REMAINDER * noise * 2**claim:
        return Verdict("floor", None)
    return Verdict("holds", max(observed_orders(clear), default=None))


def _secure(orders: Sequence[float], needed: float) -> bool:
    """Whether a sufficient order is here to stay. On coarse levels any order can pass by."""
    if len(orders) < 2:
        return False
    change = orders[-1] - orders[-2]
    return abs(change) < 2 * _STEADY and orders[-1] + min(change, 0) >= needed


def _settled(orders: Sequence[float], needed: float, faint: bool) -> bool:
    """Whether the orders have levelled off below what is needed.

    Faint errors may be noise, so they must keep a real order over one more level.
    """
    count = 3 if faint else 2
    last = orders[-count:]
    if len(last) < count or any(abs(b - a) > _STEADY for a, b in pairwise(last)):
        return False
    still_to_rise = 2 * max(last[-1] - last[-2], 0)
    return (REAL_ORDER if faint else _STANDSTILL) < last[-1] < needed - still_to_rise
