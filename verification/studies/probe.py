"""`heatbench probe`: finding a solver's claims, by proposing them to the checks until they hold.

A claim is what a method says of itself: `space_order`, `time_order`, `stable_dt` (a formula for its
longest stable step), `monotone` (it obeys the maximum principle), or `monotone_dt` (it does so up
to this step). A check tests one claim on one case. Its result has a status, and may have a
`measured` figure and the figure `expected` from the claim.

The stable step is found first, since the other checks must keep to it. The orders follow, and last
the maximum principle. A step limit is given as a Fourier number, α·dt·Σ 1/dx².
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from heatbench.cases.errors import InputError
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.methods.step_formula import read_bound
from heatbench.verification.convergence.thresholds import THRESHOLDS
from heatbench.verification.examine import examine
from heatbench.verification.generating.design import design
from heatbench.verification.results.evidence import Stability
from heatbench.verification.results.reasons import Trend
from heatbench.verification.results.result import Result

_HIGHEST_ORDER = 8
_MOST_STEP_ATTEMPTS = 6  # on one case, each with a shorter step than the last
_MONOTONE_FOURIER_NUMBERS = (2, 1, 0.5, 0.25, 0.1)  # the limits that are tried, in turn


class Unmeasurable(Exception):
    """No claim of some kind holds, or the solver does not run."""


@dataclass
class Probe:
    """What has been found out about one method. Both dicts are keyed by the name of a claim."""

    method: Method
    claims: dict[str, float | bool | str] = field(default_factory=dict)
    evidence: dict[str, Result] = field(default_factory=dict)  # the finding that decided each
    remarks: list[str] = field(default_factory=list)

    def measure(self) -> None:
        """Fill in the claims. If Unmeasurable is raised, those that were found by then remain."""
        if not self.method.has_orders:
            raise InputError(
                f"{self.method.label} claims an accuracy, and has no orders to measure; "
                "`heatbench run --case CASE` gives its error"
            )
        # Forget what the method declares. Start from first order, any step, and not monotone.
        self.method = replace(
            self.method,
            space_order=1,
            time_order=1,
            monotone=False,
            stable_dt=None,
            monotone_dt=None,
        )
        cases = self._cases_to_try()
        transient = [case for case in cases if not case.steady]
        picks_its_own_step = self.method.restrictions.own_step
        if transient and not picks_its_own_step:
            self._measure_stable_step(transient)
            self._measure_order("time", transient)
        self._measure_order("space", cases)
        self._measure_monotonicity(transient or cases)  # Steady cases serve only as a last resort.

    def _cases_to_try(self) -> list[Case]:
        """Return cases made to suit the method. Raises InputError if it accepts none.

        They are the plainest case on each kind of body, such as a rod or a plate, and the "mixes",
        which combine many of the features that the method handles.
        """
        cases = []
        for generated in design(self.method, catalogue=[]).cases:
            is_plainest_on_its_body = generated.recipe == generated.plainest
            if is_plainest_on_its_body or generated.is_mix:
                cases.append(generated.case)
        if not cases:
            raise InputError(f"{self.method.label} takes no case; loosen `declines` or `faces`")
        return cases

    def _check(self, check: str, case: Case, **proposed: Any) -> Result:
        """Run one check, as if the method made the claims found so far and the proposed ones.

        Raises Unmeasurable if the check ends in an error, as when the solver crashes.
        """
        claims: dict[str, Any] = self.claims | proposed
        for key in {"stable_dt", "monotone_dt"}.intersection(claims):
            claims[key] = read_bound(key, claims[key])  # turns the formula into a function
        (result,) = examine(replace(self.method, **claims), case, [check])
        if result.status == "error":
            raise Unmeasurable(f"on {case.name}: {result.message}")
        return result

    def _step_formula(self, fourier: float) -> str:
        """Return the formula for the step with this Fourier number, as `stable_dt` takes it.

        It is written for the highest dimension that the method handles. If the method handles
        convection or radiation, it also allows for a face's heat transfer coefficient h, which adds
        h/(capacity·dx) to the rate at which a boundary cell exchanges heat.
        """
        handles = self.method.handles  # names of features, such as "2d" and "convection"
        dimension = max(n for n in (1, 2, 3) if f"{n}d" in handles)
        has_h = not handles.isdisjoint({"convection", "radiation"})
        if dimension == 1:
            if has_h:
                return f"{fourier:g} / (alpha/dx^2 + h/(capacity*dx))"
            return f"{fourier:g} * dx^2 / alpha"
        spacings = ["dx", "dy", "dz"][:dimension]
        rate = f"alpha*({' + '.join(f'1/{d}^2' for d in spacings)})"
        if has_h:
            rate += f" + h/capacity*({' + '.join(f'1/{d}' for d in spacings)})"
        return f"{fourier:g} / ({rate})"

    def _measure_stable_step(self, cases: list[Case]) -> None:
        """Find a step limit that is stable on all the cases, and claim it as `stable_dt`.

        At first no limit is claimed, and a method that is stable at any step never gets one. Each
        failed or inconclusive check lowers the limit, which then carries over to the later cases.
        Raises Unmeasurable if some case is still not stable after `_MOST_STEP_ATTEMPTS` checks.
        """
        fourier = math.inf
        for case in cases:
            for _ in range(_MOST_STEP_ATTEMPTS):
                result = self._check("stability", case)
                if result.status not in ("fail", "inconclusive"):
                    break
                fourier = _lower_fourier_number(fourier, result)
                self.claims["stable_dt"] = self._step_formula(fourier)
                self.evidence.pop("stable_dt", None)  # that was for the earlier limit
            else:  # None of the attempts was stable.
                del self.claims["stable_dt"]
                raise Unmeasurable(f"no step is stable on {case.name}: {result.message}")
            self.evidence.setdefault("stable_dt", result)

    def _measure_order(self, variable: str, cases: list[Case]) -> None:
        """Find and claim the order in "space" or in "time" that holds on all the cases.

        The first case to pass gives the highest order. Each later case may lower it, which adds a
        remark. Raises Unmeasurable if a case fails even at first order, or if no case passes.
        """
        key = f"{variable}_order"
        order_so_far: int | None = None
        for case in cases:
            if order_so_far is None:
                order, result = self._highest_order_passing(variable, case)
            else:
                order, result = self._first_order_not_failing(variable, case, order_so_far)
            if result.status == "fail":
                raise Unmeasurable(f"on {case.name}: {result.message}")
            if result.status != "pass" or order == order_so_far:
                continue  # This case shows nothing, or nothing new.
            if order_so_far is not None:
                self.remarks.append(
                    f"Its {variable} order is {order_so_far} on {self.evidence[key].case}, and "
                    f"only {order} with all features. Claim {order_so_far}, and `run` finds which."
                )
            order_so_far = order
            self.evidence[key] = result
        if order_so_far is None:
            raise Unmeasurable(f"no {variable} order shows on {case.name}: {result.message}")
        self._claim_order(variable, order_so_far)

    def _claim_order(self, variable: str, order: int) -> None:
        """Record an order that has passed, allowing for a pass in which no error was visible.

        If halving the step changed nothing, the time order is claimed as infinite. But a method
        with a stability limit does depend on its step. Its error must be hidden by rounding, so
        it keeps first order and gets a remark.
        """
        key = f"{variable}_order"
        self.claims[key] = order
        deciding_result = self.evidence[key]
        passed_without_showing_an_order = order == 1 and deciding_result.measured is None
        if passed_without_showing_an_order and "stable_dt" in self.claims:
            self.remarks.append("Its time error is too small to show an order; print more digits.")
        elif variable == "time" and deciding_result.convergence.trend is Trend.AT_NOISE_FLOOR:
            self.claims[key] = math.inf

    def _check_order(self, variable: str, case: Case, order: int) -> Result:
        """Run the check of the order in "space" or in "time", as if the method claimed `order`."""
        return self._check(f"{variable}-order", case, **{f"{variable}_order": order})

    def _highest_order_passing(self, variable: str, case: Case) -> tuple[int, Result]:
        """Return the highest order that passes on a case, with its result, trying 1, 2, 3, ...

        The next order is tried only if the observed order is nearly halfway to it, or higher. If no
        higher order passes, order 1 is returned, whether or not it passed.
        """
        order, result = 1, self._check_order(variable, case, 1)
        while order < _HIGHEST_ORDER:
            observed_order = result.measured or 0
            if observed_order < order + 0.5 - THRESHOLDS.order_margin:
                break
            higher = self._check_order(variable, case, order + 1)
            if higher.status != "pass":
                break
            order, result = order + 1, higher
        return order, result

    def _first_order_not_failing(self, variable: str, case: Case, start: int) -> tuple[int, Result]:
        """Return the highest order up to `start` that does not fail on a case, with its result.

        If they all fail, order 1 is returned with its failure.
        """
        order, result = start, self._check_order(variable, case, start)
        while result.status == "fail" and order > 1:
            order -= 1
            result = self._check_order(variable, case, order)
        return order, result

    def _measure_monotonicity(self, cases: list[Case]) -> None:
        """Find and claim the longest steps at which the method obeys the maximum principle.

        If it does so at every stable step, `monotone` is True. Otherwise `monotone_dt` is the first
        of some ever shorter limits that holds. If none holds, `monotone` is False. The cases are
        either all transient or all steady.
        """
        proposals: list[tuple[str, bool | str]] = [("monotone", True)]
        step_can_be_limited = not self.method.restrictions.own_step and not cases[0].steady
        if step_can_be_limited:
            proposals += [("monotone_dt", self._step_formula(f)) for f in _MONOTONE_FOURIER_NUMBERS]
        for key, value in proposals:
            # The check fails only a method that claims `monotone`, so every proposal includes that.
            if passed := self._pass_without_failure(cases, {"monotone": True, key: value}):
                self.claims[key] = value
                self.evidence[key] = passed
                return
        self.claims["monotone"] = False

    def _pass_without_failure(self, cases: list[Case], proposed: dict[str, Any]) -> Result | None:
        """Check the maximum principle on each case, and return the first result that is a pass.

        Returns None if any case fails, or if none passes. A failure is stored as the evidence
        against `monotone`, unless that of an earlier proposal is stored already.
        """
        first_pass = None
        for case in cases:
            result = self._check("maximum-principle", case, **proposed)
            if result.status == "fail":
                self.evidence.setdefault("monotone", result)
                return None
            if result.status == "pass" and first_pass is None:
                first_pass = result
        return first_pass


def _lower_fourier_number(tried: float, failure: Result) -> float:
    """Return the Fourier number to try next, after the stability check did not pass at `tried`.

    It is just under the critical step, at which the check saw growth begin. If the check found no
    such step, the first limit is 1, and each later limit is half the one before.
    """
    claimed_step, critical_step = failure.expected, failure.measured
    if claimed_step is None:  # no limit was claimed yet
        if isinstance(failure.evidence, Stability) and failure.evidence.fourier:
            return _rounded_down(failure.evidence.fourier)  # that of the critical step
        return _rounded_down(1.0)
    share = critical_step / claimed_step if critical_step else 0.5
    return _rounded_down(tried * min(share, 0.99))  # The limit must fall, if only by 1%.


def _rounded_down(value: float) -> float:
    """Return a value rounded down to two significant digits, after raising it by 0.1%.

    The bisection that finds a critical step has that much error, so 0.4999 should become 0.5.
    """
    second_digit_unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    rounded = math.floor(1.001 * value / second_digit_unit) * second_digit_unit
    return float(f"{rounded:.2g}")  # Printing removes the round-off of the product.
