"""Gathering levels until an order claim is settled, and putting the verdict into words."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from statistics import fmean
from typing import Literal

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.solution import Solution
from heatbench.methods.solvers import tr_bdf2
from heatbench.verification.convergence.orders import (
    MARGIN,
    NEGLIGIBLE,
    NOISE_IN_REMAINDER,
    REAL_ORDER,
    Verdict,
    judge,
    largest,
    last_word,
    observed_orders,
    through_noise,
)
from heatbench.verification.convergence.refinement import MIN_LEVELS, spread
from heatbench.verification.convergence.regularity import regularity, regularity_in_time
from heatbench.verification.noise import Noise
from heatbench.verification.results.result import FAILING, Finding, Status
from heatbench.verification.trial import Trial

AGAINST = "error against"  # how a quantity starts if it says something of the limit
SOUND = tr_bdf2.solve  # second order on equal cells: it shows what a rough case allows
_FAR_WORSE = 5  # than the sound scheme's error


@lru_cache(maxsize=4)
def _sound_trial(case: Case, thorough: bool) -> Trial:
    return Trial(SOUND, case, thorough)


class OrderStudy:
    def __init__(
        self,
        trial: Trial,
        variable: Literal["space", "time"],
        coarsest: Solution,
        quantity: str,
        norm: Callable[[Array], float],
        yardstick: Callable[[Trial], Finding] | None,
    ) -> None:
        """`yardstick` makes the same study of a sound scheme. Without it, roughness excuses all."""
        self.trial, self.variable, self.quantity, self.norm = trial, variable, quantity, norm
        self.yardstick, method = yardstick, trial.method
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
        self.verdict, self.noise = Verdict("open", None), Noise()

    def add(
        self, spacing: float, field: Array, noise: Noise, least: int, size: float | None = None
    ) -> bool:
        """Take a level's error. True once there are `least` of them and they settle the claim."""
        self.spacings.append(spacing)
        self.fields.append(field / self.scale)
        self.sizes.append((self.norm(field) if size is None else size) / self.scale)
        self.noise = max(self.noise, noise._replace(size=noise.size / self.scale))
        self.verdict = judge(self.sizes, self.fields, self.claim, self.round_off, self.norm)
        if self._is_noisy() and len(self.sizes) >= min(least, MIN_LEVELS):
            self.verdict = through_noise(self.verdict, self.sizes, self.claim, self.noise.size)
            if self.sizes[-1] < NOISE_IN_REMAINDER * self.noise.size:
                return True  # a finer level would show only the noise
        if len(self.sizes) < least:
            return False
        if not self.resolved:  # a verdict other than a pass needs every level to be had
            return self.verdict.outcome in ("holds", "floor") and len(self.sizes) > least
        if self.regularity.rough and len(self.sizes) > least and self.is_excused():
            return True  # nothing short of a stall would count against the method
        if self.regularity.rough and self.verdict.outcome == "short":
            return len(self.sizes) > least  # beside a singular place, orders settle later
        return self._concluded().outcome != "open" and not self._faint_doubt()

    def _is_noisy(self) -> bool:
        return self.noise.size > self.round_off

    def _concluded(self) -> Verdict:
        return last_word(self.verdict, self.sizes, self.claim, self.resolved)

    @cached_property
    def sound(self) -> Finding | None:
        """The same study of a sound scheme, unless that is the method itself."""
        if self.yardstick is None or self.trial.method.function is SOUND.function:
            return None
        try:
            return self.yardstick(_sound_trial(self.trial.case, self.trial.thorough))
        except (MethodError, InputError):
            return None

    @property
    def _sound_holds(self) -> bool:
        return self.sound is not None and self.sound.status == "pass"

    def is_excused(self) -> bool:
        """Whether it converges as fast as the case allows."""
        if self.regularity.order == math.inf or not self._converges():
            return False
        enough = (self.verdict.order or 0.0) >= self.regularity.order - MARGIN
        erratic = self.verdict.outcome == "open" and self.regularity.order < SOUND.space_order
        return enough or (self.regularity.rough and erratic) or not self._sound_holds

    def _ends_as_roughness_would(self) -> bool:
        """A rough start falls fast at first, which vouches for no order that noise then hides."""
        beyond = self.regularity.rough and self.claim > max(
            self.regularity.order, SOUND.space_order
        )
        return beyond and self._is_noisy() and observed_orders(self.sizes)[-1] < self.claim - MARGIN

    def _is_real_stall(self) -> bool:
        """Beside a singular place, an error may fall so slowly that it seems to stay."""
        if not self.regularity.rough or self._sound_holds:
            return True
        errors = self.sound.evidence.get("errors") if self.sound else None
        return bool(errors and self.verdict.remainder * self.scale > _FAR_WORSE * errors[-1])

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
            "floor": max(100 * self.round_off, 1e-9, self.noise.size) * self.scale,
        }
        if status not in FAILING and NOISE_IN_REMAINDER * self.noise.size > NEGLIGIBLE / 10:
            hidden = NOISE_IN_REMAINDER * self.noise.size
            message += f"; {self.noise.cause} could hide an error of {hidden:.1g} of the spread"
        return Finding(status, message, verdict.order, claimed, evidence=evidence)

    def _words(self) -> tuple[Status, str]:
        outcome, order, remainder = self.verdict.outcome, self.verdict.order, self.verdict.remainder
        claimed = f"claimed {self.claim:g}" if math.isfinite(self.claim) else "claimed exact"
        measured = f"{self.variable} order is {order or 0:.2f}, {claimed}"
        last = f"{self.sizes[-1]:.1g} of the temperature spread"
        if outcome == "holds" and self._ends_as_roughness_would():
            return "noted", f"noise hides the {self.variable} order; {self.regularity.reason}"
        if outcome == "holds":
            if self.verdict.extrapolated:
                measured += f" (extrapolated from a rising {observed_orders(self.sizes)[-1]:.2f})"
            elif (order or 0) > self.claim + REAL_ORDER:
                measured += " (a faster term still leads on these levels)"
            fits = f"the {self.quantity} falls into the noise as fast as the {claimed} order"
            return "pass", measured if (order or 0) >= self.claim - MARGIN else fits
        if outcome == "floor" and self.variable == "time":
            return "pass", f"the answer does not depend on the step, to {last}"
        if outcome == "floor":
            return "noted", f"the {self.quantity} is only {last}, which shows no order"
        if outcome == "grows":
            return "fail", f"the solution blows up: the {self.quantity} is {last}"
        if outcome == "stalls":
            stays = f"the {self.quantity} stays at {remainder:.2g} of the temperature spread"
            status: Status = "fail" if self._is_real_stall() else "inconclusive"
            wrong = self.quantity.startswith(AGAINST)
            return (
                status,
                f"{'converges to a wrong answer' if wrong else 'does not converge'}: {stays}",
            )
        if self.is_excused():
            unsettled = ", and has not settled" * (outcome == "open")
            return "noted", f"{measured}{unsettled}; {self.regularity.reason}"
        if outcome == "short":
            if observed_orders(self.sizes)[-1] > (order or 0) + MARGIN:
                measured += ", once the larger term of the claimed order is removed"
            if self.regularity.order < math.inf and self.sound and self.sound.measured:
                measured += f"; a sound scheme reaches {self.sound.measured:.2f} on this case"
            return "fail", measured
        orders = ", ".join(f"{value:.2f}" for value in observed_orders(self.sizes))
        if self.sizes[-1] < NEGLIGIBLE and not self.resolved:
            return "noted", f"the {self.quantity} is only {last}, and shows no order ({orders})"
        return (
            "inconclusive",
            f"the {self.variable} order has not settled ({orders}; {claimed}) within the budget; "
            "try --thorough, or a finer start in the case's [verify] table",
        )
