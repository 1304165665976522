"""Whether a sequence of errors tends to zero, at what order, and if not, what would explain it."""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from heatbench.verification.convergence import orders
from heatbench.verification.convergence.orders import MARGIN, NEGLIGIBLE, NOISE_IN_REMAINDER
from heatbench.verification.convergence.regularity import regularity
from heatbench.verification.diagnosis.fit import fits, only_reading
from heatbench.verification.noise import noise_of
from heatbench.verification.results.result import Finding
from heatbench.verification.studies.judging.errors import Errors

_ORDER_RANGE = (0.3, 12.0)
_CLEAR = 0.25  # of the finest error: the largest remainder that leaves the limit in no doubt


class Judgement:
    """`claim` is the order that is expected. Without one, the changes between grids give it."""

    def __init__(self, errors: Errors, claim: float | None) -> None:
        self.errors, self.claim, self.depths = errors, claim, errors.depths
        case, grids, self.points = errors.case, errors.grids, errors.grids[0].error.axes
        # Beside a singular place the largest error never falls, whatever the method.
        self.regularity = regularity(errors.reference.case, (math.factorial(16),) * case.dimension)
        self.norm = orders.root_mean_square if self.regularity.rough else orders.largest
        level = orders.largest(errors.reference.solution.temperature)
        self.scale = max(errors.reference.spread, 1e-6 * level) or 1.0
        self.fields = [grid.error.on_grid(self.points) / self.scale for grid in grids]
        self.sizes = [self.norm(grid.error.temperature) / self.scale for grid in grids]
        self.orders = orders.observed_orders(self.sizes, self.depths)
        printing = [noise_of(grid.solution, steps=0) for grid in grids]
        self.single = max(printing).size / self.scale  # if it was computed in single precision
        rounding = max(noise.last_digit for noise in printing) / 2
        self.noise = max(rounding, errors.truth.noise(self.points).size, 3e-13 * level) / self.scale

    def finding(self) -> Finding:
        count = len(self.sizes)
        if count == 1:
            return Finding("inconclusive", "one grid shows no order; give three or more")
        if count == 2:
            message = f"the order is {self.orders[0]:.2f}, but two grids do not show the limit"
            return Finding("inconclusive", f"{message}; give a third", self.orders[0])
        if max(self.sizes[-2:]) <= NOISE_IN_REMAINDER * self.noise and self._clear_levels < 2:
            return self._right(None)
        verdict = self._verdict(self._own_order)
        if verdict.outcome == "grows":
            return Finding("fail", f"they blow up: the error is {self.sizes[-1]:.2g} of the spread")
        if verdict.outcome == "stalls" and verdict.remainder > self._noise_in_remainder:
            return self._wrong(verdict.remainder)
        doubt = max(_CLEAR * self.sizes[-1], self._noise_in_remainder, NEGLIGIBLE)
        order = self.orders[max(self._clear_levels - 2, 0)]
        settles = verdict.outcome in ("holds", "short") or verdict.remainder <= doubt
        if settles and self.sizes[-1] < orders.ASYMPTOTIC and order > orders.REAL_ORDER:
            return self._right(order)
        shown = ", ".join(f"{order:.2f}" for order in self.orders)
        message = f"the order has not settled ({shown}), so the limit is in doubt"
        return Finding("inconclusive", f"{message}; add a finer grid{self._and_the_step}")

    def _verdict(self, order: float) -> orders.Verdict:
        floor = NOISE_IN_REMAINDER * self.noise
        return orders.judge(self.sizes, self.fields, order, floor, self.norm, self.depths)

    @property
    def _clear_levels(self) -> int:
        """How many, from the coarsest, stand well above the noise."""
        low = (n for n, size in enumerate(self.sizes) if size <= 10 * self.noise)
        return next(low, len(self.sizes))

    @cached_property
    def _own_order(self) -> float:
        """From the changes between the three finest grids, which a wrong limit does not touch."""
        coarse, fine = map(orders.root_mean_square, np.diff(self.fields[-3:], axis=0))
        first, second = np.diff(self.depths[-3:])

        def excess(p: float) -> float:
            return float(fine * (2 ** (p * first) - 1) - coarse * (1 - 2 ** (-p * second)))

        if fine <= self.noise or excess(_ORDER_RANGE[0]) * excess(_ORDER_RANGE[1]) >= 0:
            return self.claim or 2
        order = float(brentq(excess, *_ORDER_RANGE))
        return round(order) if abs(order - round(order)) <= MARGIN else order

    @property
    def _noise_in_remainder(self) -> float:
        share = 2 ** (-self._own_order * (self.depths[-1] - self.depths[-2]))
        return float(max(NOISE_IN_REMAINDER, (1 + share) / (1 - share)) * self.noise)

    @property
    def _and_the_step(self) -> str:
        return "" if self.errors.case.steady else ", and shorten the step with the spacing"

    def _right(self, order: float | None) -> Finding:
        rest = self.norm(orders.remainders(self.fields, self._own_order, self.depths)[-1])
        hidden = max(rest, self._noise_in_remainder)
        limit = f"they converge to the right answer, to within {hidden:.1g} of the spread"
        if order is None:
            message = f"{limit}, but their errors are too small to show an order"
            return Finding("inconclusive" if self.claim else "pass", message)
        if self.claim is None or order >= self.claim - MARGIN:
            return Finding("pass", f"{limit}, at order {order:.2f}", order, self.claim)
        message = f"{limit}, but at order {order:.2f} where {self.claim:g} is expected"
        if order >= self.regularity.order - MARGIN:
            return Finding("inconclusive", f"{message}; {self.regularity.reason}", order)
        settled = self._verdict(self.claim).outcome == "short"
        remedy = "" if settled else f"; add a finer grid{self._and_the_step}"
        return Finding("fail" if settled else "inconclusive", message + remedy, order, self.claim)

    def _wrong(self, remainder: float) -> Finding:
        message = f"they converge to a wrong answer, off by {remainder:.2g} of the spread"
        limit = orders.remainders(self.fields, self._own_order, self.depths)[-1] * self.scale
        readings = fits(self.errors.case, self.errors.truth.times, self.points, limit)
        if fit := only_reading(readings):
            message += f": {fit.words}, which explains {1 - fit.left_over:.1%} of the error"
        elif readings:
            message += f": {'; or '.join(fit.words for fit in readings)}"
        elif remainder < NOISE_IN_REMAINDER * self.single:
            message += ", which single precision could cause; print more digits, or use double"
            return Finding("inconclusive", message)
        if not self.errors.case.steady:
            message += ". (A step that is the same on every grid also leaves an error.)"
        return Finding("fail", message, 0.0, self.claim)
