"""Gathering levels until an order claim is settled, and putting the verdict into words."""

import math
from collections.abc import Callable
from statistics import fmean
from typing import Literal

from heatbench.cases.expressions.tree import Array
from heatbench.methods.solution import Solution
from heatbench.verification.convergence.orders import (
    MARGIN,
    NEGLIGIBLE,
    Verdict,
    judge,
    largest,
    last_word,
    observed_orders,
)
from heatbench.verification.convergence.refinement import spread
from heatbench.verification.convergence.regularity import regularity, regularity_in_time
from heatbench.verification.results.result import Finding, Status
from heatbench.verification.trial import Trial


class OrderStudy:
    def __init__(
        self,
        trial: Trial,
        variable: Literal["space", "time"],
        coarsest: Solution,
        quantity: str,
        norm: Callable[[Array], float],
    ) -> None:
        self.trial, self.variable, self.quantity, self.norm = trial, variable, quantity, norm
        method = trial.method
        self.claim = method.space_order if variable == "space" else method.time_order or math.inf
        case = trial.case
        self.regularity = (
            regularity(case, trial.coarsest) if variable == "space" else regularity_in_time(case)
        )
        self.resolved = case.hints.cells is not None  # only its author can say so
        self.scale = spread(trial.case, coarsest)
        self.round_off = min(3e-13 * (1 + largest(coarsest.temperature) / self.scale), 1e-6)
        self.spacings: list[float] = []
        self.sizes: list[float] = []
        self.fields: list[Array] = []
        self.verdict = Verdict("open", None)

    def add(self, spacing: float, field: Array, least: int, size: float | None = None) -> bool:
        """Take a level's error. True once there are `least` of them and they settle the claim."""
        self.spacings.append(spacing)
        self.fields.append(field / self.scale)
        self.sizes.append((self.norm(field) if size is None else size) / self.scale)
        self.verdict = judge(self.sizes, self.fields, self.claim, self.round_off, self.norm)
        if len(self.sizes) < least:
            return False
        if not self.resolved:  # a verdict other than a pass needs every level to be had
            return self.verdict.outcome in ("holds", "floor") and len(self.sizes) > least
        if self.regularity.order == 0 and len(self.sizes) > least and self._converges():
            return True  # nothing short of a stall would count against the method
        return self._concluded().outcome != "open" and not self._faint_doubt()

    def _concluded(self) -> Verdict:
        return last_word(self.verdict, self.sizes, self.claim, self.resolved)

    def _faint_doubt(self) -> bool:
        """On a rod, another level is cheap enough to follow up any doubt."""
        return self.verdict.outcome == "open" and self.trial.levels_to_decide > 3

    def _converges(self) -> bool:
        orders = observed_orders(self.sizes)
        falling = bool(orders) and max(orders[-1], fmean(orders)) > 0.1
        return self.verdict.outcome in ("short", "open") and falling

    def finding(self) -> Finding:
        self.verdict = verdict = self._concluded()
        status, message = self._words()
        claimed = self.claim if math.isfinite(self.claim) else None
        evidence = {
            "kind": "convergence",
            "variable": "h" if self.variable == "space" else "dt",
            "sizes": self.spacings,
            "errors": [size * self.scale for size in self.sizes],
            "orders": observed_orders(self.sizes),
            "claimed": claimed,
            "quantity": self.quantity,
            "outcome": verdict.outcome,
            "spread": self.scale,
            "floor": max(100 * self.round_off, 1e-9) * self.scale,
        }
        return Finding(status, message, verdict.order, claimed, evidence=evidence)

    def _words(self) -> tuple[Status, str]:
        outcome, order, remainder = self.verdict.outcome, self.verdict.order, self.verdict.remainder
        claimed = f"claimed {self.claim:g}" if math.isfinite(self.claim) else "claimed exact"
        measured = f"{self.variable} order is {order or 0:.2f}, {claimed}"
        last = f"{self.sizes[-1]:.1g} of the temperature spread"
        if outcome == "holds":
            return "pass", measured
        if outcome == "floor" and self.variable == "time":
            return "pass", f"the answer does not depend on the step, to {last}"
        if outcome == "floor":
            return "noted", f"the {self.quantity} is only {last}, which shows no order"
        if outcome == "grows":
            return "fail", f"the solution blows up: the {self.quantity} is {last}"
        if outcome == "stalls":
            stays = f"the {self.quantity} stays at {remainder:.2g} of the temperature spread"
            if self.trial.case.exact is not None and self.variable == "space":
                return "fail", f"converges to a wrong answer: {stays}"
            rough = self.regularity.order == 0
            return "inconclusive" if rough else "fail", f"does not converge: {stays}"
        if self._converges() and self.regularity.excuses(order, MARGIN):
            unsettled = ", and has not settled" * (outcome == "open")
            return "noted", f"{measured}{unsettled}; {self.regularity.reason}"
        if outcome == "short":
            hidden = observed_orders(self.sizes)[-1] > (order or 0) + MARGIN
            return (
                "fail",
                measured + hidden * ", once the larger term of the claimed order is removed",
            )
        orders = ", ".join(f"{value:.2f}" for value in observed_orders(self.sizes))
        if self.sizes[-1] < NEGLIGIBLE and not self.resolved:
            return "noted", f"the {self.quantity} is only {last}, and shows no order ({orders})"
        return (
            "inconclusive",
            f"the {self.variable} order has not settled ({orders}; {claimed}) within the budget; "
            "try --thorough, or a finer start in the case's [verify] table",
        )
