"""What errors on a few given grids tend to, when nobody has said at which order.

A step that shrinks with the spacing mixes two orders, and three grids cannot tell that from one
fractional order and a wrong limit. So each usual form of error is tried, and they must agree.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from heatbench.cases.expressions.tree import Array
from heatbench.verification.convergence.orders import MARGIN, Norm, root_mean_square

_ORDERS = (0.3, 12.0)  # between which the changes' own order is looked for
_RIVAL = 2  # times the least drift: a form that fits the grids about as well


class Limit(NamedTuple):
    field: Array
    doubt: float  # how far the other forms, or the next coarser grids, put it from there
    noise: float  # as the extrapolation has magnified it


def limit_of(fields: Sequence[Array], depths: Sequence[float], noise: float, norm: Norm) -> Limit:
    """The one nearest to zero, of the forms that fit. It takes three grids or more."""
    own = _order_of_changes(fields[-3:], depths[-3:], noise)
    whole = max(math.floor(own + MARGIN), 1)
    found = []
    for orders in dict.fromkeys([(own,), (whole,), (1, 2), (2, 4), (whole, whole + 1)]):
        finest = _extrapolated(fields, depths, orders, noise)
        # A fourth grid tests a form. With three, only a single whole order has one to spare.
        spare = len(orders) + 1 + (orders == (own,) != (whole,))
        start = len(fields) - max(spare + 1, min(len(fields), 4))
        if start >= 0:
            coarser = slice(start, start + len(orders) + 1)
            drift = finest.field - _extrapolated(fields[coarser], depths[coarser], orders, 0).field
            finest = finest._replace(doubt=norm(drift))
        found.append((start >= 0, finest))
    least = min(limit.doubt + limit.noise for tested, limit in found if tested)
    fitting = [limit for _, limit in found if limit.doubt <= _RIVAL * least]
    best = min(fitting, key=lambda limit: norm(limit.field))
    gaps = (norm(other.field - best.field) - other.noise for other in fitting)
    return best._replace(doubt=max(best.doubt / 2, *gaps))


def _extrapolated(
    fields: Sequence[Array], depths: Sequence[float], orders: Sequence[float], noise: float
) -> Limit:
    """L in error = L + Σ c·hᵖ, from as many of the finest grids as there are unknowns."""
    count = len(orders) + 1
    h = 2.0 ** (depths[-1] - np.array(depths[-count:]))
    weights = np.linalg.inv(np.power.outer(h, [0, *orders]))[0]
    return Limit(np.tensordot(weights, fields[-count:], 1), 0.0, noise * np.abs(weights).sum())


def _order_of_changes(fields: Sequence[Array], depths: Sequence[float], noise: float) -> float:
    """A wrong limit does not touch it. 2 if the changes show none."""
    coarse, fine = map(root_mean_square, np.diff(fields, axis=0))
    first, second = np.diff(depths)

    def excess(p: float) -> float:
        return float(fine * (2 ** (p * first) - 1) - coarse * (1 - 2 ** (-p * second)))

    shows = fine > noise and excess(_ORDERS[0]) * excess(_ORDERS[1]) < 0
    return float(brentq(excess, *_ORDERS)) if shows else 2.0
