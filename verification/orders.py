"""What a sequence of error fields, each at half the previous spacing or step, shows.

Besides the errors themselves it looks at their *remainder*: what is left once the term of the
claimed order is cancelled between neighbouring levels. If the claim is true, the remainder falls
at least as fast as the claim. A small term of lower order, or a wrong limit, stands out in it
long before it dominates the error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean
from typing import Literal, TypeAlias

import numpy as np

from heatbench.cases.tree import Array

MARGIN = 0.2  # by which an observed order may fall short of the claim
# Of the temperature spread. Below it, an irregular error is put down to a solver's tolerance.
NEGLIGIBLE = 3e-5
_FAINTEST = 1e-7  # remainder that counts when it falls at a steady, low order
_STEADY = 0.15  # the change between successive orders that counts as settled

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

    @property
    def is_false(self) -> bool:
        return self.outcome in ("short", "stalls", "grows")


def largest(field: Array) -> float:
    return float(np.abs(field).max())


def root_mean_square(field: Array) -> float:
    peak = largest(field)  # scaled, so that a blown-up field does not overflow
    return peak * float(np.sqrt(np.mean((field / peak) ** 2))) if peak else 0.0


def observed_orders(sizes: Sequence[float]) -> list[float]:
    return [math.log2(max(a, 1e-300)) - math.log2(max(b, 1e-300)) for a, b in pairwise(sizes)]


def judge(
    sizes: Sequence[float],
    fields: Sequence[Array],
    claim: float,
    round_off: float,
    norm: Callable[[Array], float] = largest,
) -> Verdict:
    """`fields` are the errors on common points, `sizes` their norms; all relative to the spread."""
    live = next((n for n, size in enumerate(sizes) if size <= round_off), len(sizes))
    if any(size > NEGLIGIBLE for size in sizes[live:]):
        live = len(sizes)  # an accident of the coarse grids, not round-off
    orders = observed_orders(sizes[:live])
    if not orders:
        return Verdict("floor" if live < len(sizes) else "open", None)
    order, small, needed = orders[-1], sizes[-1] < NEGLIGIBLE, claim - MARGIN
    if sizes[-1] > 10 and (order < 0 or sizes[-1] > 1e6):
        return Verdict("grows", None)

    cancelled = 2.0**-claim
    rests = [
        (fine - cancelled * coarse) / (1 - cancelled) for coarse, fine in pairwise(fields[:live])
    ]
    rest_sizes = [norm(rest) for rest in rests]
    rest, rest_orders = rest_sizes[-1], observed_orders(rest_sizes)
    slow_rest = bool(rest_orders) and rest_orders[-1] < needed

    if rest > NEGLIGIBLE and len(rests) > 1 and norm(rests[-1] - rests[-2]) < rest / 4:
        return Verdict("stalls", 0.0, rest)
    if rest > _FAINTEST and _settled(rest_orders, needed, rest < NEGLIGIBLE):
        return Verdict("short", rest_orders[-1], rest)
    if slow_rest and _settled(orders, needed, small):
        return Verdict("short", order, rest)
    if not small and len(orders) > 2 and max(orders[-2:]) < 0.3:
        return Verdict("stalls", 0.0, sizes[-1])

    faint_term = slow_rest and rest > _FAINTEST and 0.5 < rest_orders[-1] < claim - 0.5
    if live == len(sizes) and ((slow_rest and rest > NEGLIGIBLE) or faint_term):
        return Verdict("open", order, rest, lower_term=rest > NEGLIGIBLE)
    if order >= needed and sizes[-1] < 0.1 and live == len(sizes):
        return Verdict("holds" if _secure(orders, needed) else "open", order, rest)
    regular = 0.5 < order < needed and (len(orders) < 2 or abs(order - orders[-2]) < 0.5)
    if small and (live < len(sizes) or not regular):
        return _before_the_floor(orders, needed, sizes[0])
    return Verdict("open", order, rest)


def last_word(verdict: Verdict, sizes: Sequence[float], claim: float, resolved: bool) -> Verdict:
    """With no further level to be had, a doubt about a negligible remainder is dropped.

    So is a doubt about the asymptotic range, if the case is known to be `resolved`.
    """
    reached = (verdict.order or 0) >= claim - MARGIN and sizes[-1] < 0.1
    trusted = resolved or _secure(observed_orders(sizes), claim - MARGIN)
    if verdict.outcome == "open" and reached and trusted and not verdict.lower_term:
        return replace(verdict, outcome="holds")
    return verdict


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
    return (0.5 if faint else 0.3) < last[-1] < needed - still_to_rise


def _before_the_floor(orders: Sequence[float], needed: float, first: float) -> Verdict:
    """The errors have sunk into round-off or a tolerance: what did they do on the way?"""
    for end in range(len(orders), 0, -1):
        if min(orders[end - 1], fmean(orders[:end][-3:])) >= needed:
            return Verdict("holds", orders[end - 1])
        if _settled(orders[:end], needed, faint=True):
            return Verdict("short", orders[end - 1])
    return Verdict("floor", None) if first < NEGLIGIBLE else Verdict("open", fmean(orders))
