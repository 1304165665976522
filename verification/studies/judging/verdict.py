"""Whether a sequence of errors tends to zero, at what order, and if not, what would explain it."""

import math
from itertools import takewhile

from heatbench.verification.convergence import orders
from heatbench.verification.convergence.orders import MARGIN, NEGLIGIBLE, NOISE_IN_REMAINDER
from heatbench.verification.convergence.regularity import regularity
from heatbench.verification.diagnosis.fit import fits, only_reading
from heatbench.verification.noise import noise_of
from heatbench.verification.results.result import Finding
from heatbench.verification.studies.judging.errors import Errors
from heatbench.verification.studies.judging.limit import Limit, limit_of

_ABOVE_NOISE = 5  # the least factor at which an error shows an order
_CLEAR = 0.25  # of the finest error: the farthest limit that still counts as zero
_CERTAIN = 2  # times its doubt: the nearest limit that counts as wrong


class Judgement:
    """`claim` is the order that is expected, if any."""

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
        if self._verdict(1).outcome == "grows":
            return Finding("fail", f"they blow up: the error is {self.sizes[-1]:.2g} of the spread")
        limit = limit_of(self.fields, self.depths, self.noise, self.norm)
        distance, unseen = self.norm(limit.field), max(limit.noise, NEGLIGIBLE)
        if distance > max(_CERTAIN * limit.doubt, unseen):
            return self._wrong(limit)
        # Levels that have sunk into the noise show no order.
        clear = len(list(takewhile(lambda size: size > _ABOVE_NOISE * self.noise, self.sizes)))
        order = self.orders[clear - 2] if clear > 1 else None
        falls = self.sizes[-1] <= unseen or (order or 0) > orders.REAL_ORDER
        near = distance <= max(_CLEAR * self.sizes[-1], unseen)
        if falls and near and self.sizes[-1] < orders.ASYMPTOTIC:
            return self._right(order, distance + limit.doubt + limit.noise)
        shown = ", ".join(f"{order:.2f}" for order in self.orders)
        return Finding("inconclusive", f"the limit is in doubt (orders {shown}); {self._go_on}")

    def _verdict(self, order: float) -> orders.Verdict:
        floor = _ABOVE_NOISE * self.noise
        return orders.judge(self.sizes, self.fields, order, floor, self.norm, self.depths)

    @property
    def _go_on(self) -> str:
        step = "" if self.errors.case.steady else ", and shorten the step with the spacing"
        return f"add a finer grid{step}"

    def _right(self, order: float | None, hidden: float) -> Finding:
        hidden = min(hidden, self.sizes[-1] + self.noise)
        limit = f"they converge to the right answer, to within {hidden:.1g} of the spread"
        if order is None:
            message = f"{limit}, but their errors are too small to show an order"
            return Finding("inconclusive" if self.claim else "pass", message)
        verdict = self._verdict(self.claim) if self.claim else None
        settled = verdict is not None and verdict.outcome == "short"
        if verdict and settled:
            order = min(order, verdict.order or order)  # a larger term may hide the lower one
        if self.claim is None or order >= self.claim - MARGIN:
            return Finding("pass", f"{limit}, at order {order:.2f}", order, self.claim)
        message = f"{limit}, but at order {order:.2f} where {self.claim:g} is expected"
        if order >= self.regularity.order - MARGIN:
            return Finding("inconclusive", f"{message}; {self.regularity.reason}", order)
        if settled:
            return Finding("fail", message, order, self.claim)
        return Finding("inconclusive", f"{message}; {self._go_on}", order, self.claim)

    def _wrong(self, limit: Limit) -> Finding:
        distance = self.norm(limit.field)
        message = f"they converge to a wrong answer, off by {distance:.2g} of the spread"
        message += f" and by up to {orders.largest(limit.field) * self.scale:.2g} degrees"
        times, error = self.errors.truth.times, limit.field * self.scale
        readings = fits(self.errors.case, times, self.points, error)
        if fit := only_reading(readings):
            message += f": {fit.words}, which explains {1 - fit.left_over:.1%} of the error"
        elif readings:
            message += f": {'; or '.join(fit.words for fit in readings)}"
        elif distance < NOISE_IN_REMAINDER * self.single:
            message += ", which single precision could cause; print more digits, or use double"
            return Finding("inconclusive", message)
        if not self.errors.case.steady:
            message += ". (A step that is the same on every grid also leaves an error.)"
        return Finding("fail", message, 0.0, self.claim)
