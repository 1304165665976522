"""The strategy for a method with orders: refine its grid and its step, and then coarsen them.

A setting is a number of cells along each axis and a number of time steps. These numbers are its
"counts", and a "direction" is an index into them: first the space axes, and last the time steps.

The search has two phases. It first refines each direction according to its share of the error,
until the goal is met. It then coarsens by ever smaller ratios for as long as the goal is still
met. The search is local, so a cheaper setting may exist.

The "spread" is the reference's range of temperatures. The case's "data" are its sources,
properties, and initial and boundary values. `intervals_needed` gives the fewest equal intervals of
x, y, z or t that resolve the data.
"""

import math
from dataclasses import dataclass

import numpy as np

from heatbench.cases.detail import intervals_needed
from heatbench.cases.expressions.tree import Array
from heatbench.cases.variation import DETECTION_TOLERANCE, variation
from heatbench.verification.studies.comparison.attempt import Attempt
from heatbench.verification.studies.comparison.search_record import (
    Resumable,
    SearchRecord,
    StopReason,
)
from heatbench.verification.studies.comparison.setting import (
    COARSEST_CELLS,
    Setting,
)

# The refinement phase.
_COARSEST_STEPS = 4
_ERROR_REDUCTION = 4  # One round aims to divide the error by at most this.
_AIM_BELOW_GOAL = 0.9  # The last round aims at this share of the goal, so as not to just miss it.
_MAX_REFINEMENT = 4.0  # One round multiplies a count by at most this, as a rule.
_NEGLIGIBLE_RATIO = 1000  # A direction with so many times less error than another is left alone.
_MAX_UNEXPLAINED_RATIO = 4  # The error may be this many times the sum of its estimated parts.
_DISTINCT_RATIOS = (0.7, 1.4)  # Counts whose ratio is between these are too alike to extrapolate.
_BLOW_UP_SPREADS = 10  # An error of this many times the range of temperatures is a blow-up.
_PROGRESS_RATIO = 0.8  # A round stalls unless its error is below this share of the lowest so far.
_MAX_STALLS = 7  # Several in a row are allowed, since coarse grids may not see a feature yet.
_MAX_FAILURES = 6  # The search gives up after this many failed rounds in a row.

# The coarsening phase tries each of these ratios in turn, until it brings no more gain.
_COARSENING_RATIOS = (1.4, 1.15, 1.05)
_TINY_ERROR = 1e-300  # This stands in for an error of zero in a division.


@dataclass
class _Progress:
    """Counts the latest refinement rounds in a row that failed, or did not reduce the error."""

    failures: int = 0
    stalls: int = 0
    lowest_error: float = math.inf

    def record(self, error: float) -> None:
        """Update the counts with the error of a round, which is infinite if its solve failed."""
        if error < _PROGRESS_RATIO * self.lowest_error:
            self.stalls = 0
            self.lowest_error = error
        else:
            self.stalls += 1
        if error == math.inf:
            self.failures += 1
        else:
            self.failures = 0


class GridRefinement:
    """Chooses the settings to try from the method's claimed orders and the errors seen so far."""

    def __init__(self, record: SearchRecord) -> None:
        self._record = record
        self.case = record.case
        # The claimed order of accuracy of each direction that affects the error.
        orders: list[float] = [record.method.space_order] * self.case.dimension
        if record.takes_steps:
            orders.append(record.method.time_order or 1)  # First order, if none is claimed.
        self._orders = np.array(orders, dtype=float)

    def find_cheapest(self) -> Resumable[None]:
        """Refine from a coarse setting until the goal is met, then coarsen."""
        yield from self._refine(self._coarsest_setting(), self._record.goal)
        if self._record.best:
            yield from self._coarsen()

    def refine_further(self, start: Setting, tighter_goal: float) -> Resumable[None]:
        """Refine a setting until it meets a tighter goal."""
        yield from self._refine(start, tighter_goal)

    def _coarsest_setting(self) -> Setting:
        """Return the setting to start from: a coarse grid, and enough steps to see the data."""
        steps = 1
        if self._record.takes_steps:
            # Steps that jump over the data's variation tell nothing about how the error falls.
            steps = max(_COARSEST_STEPS, intervals_needed(self.case, "t"))
        return self._record.settings.valid_setting([COARSEST_CELLS] * self.case.dimension, steps)

    def _refine(self, setting: Setting, goal: float) -> Resumable[None]:
        """Refine a setting in rounds until its error meets `goal`, or until the search gives up.

        `goal` is the search's own goal, or a tighter one. Each round solves at the setting, and
        then multiplies each count by a factor. The search gives up, and sets `stop_reason`, if the
        solves keep failing, the error stops falling, or the setting grows too large.
        """
        is_own_goal = goal == self._record.goal
        progress = _Progress()
        # The work is taken to grow as (1 / error) ** work_exponent. Each round sets the exponent
        # for the next round's prediction. The first round predicts no growth.
        work_exponent = 0.0
        while setting.is_within_size_limits(self.case):
            self._discard_temperatures_except(setting)
            attempt = yield from self._record.try_setting(setting, keep_temperatures=True)
            error = attempt.error
            # A solve that the last round made for its error estimates may have met the goal too.
            if error <= goal or (is_own_goal and self._record.best):
                return

            progress.record(error)
            if progress.failures == _MAX_FAILURES:
                if self._record.last_failure:  # None if the solves ran, but with infinite errors
                    self._record.stop_reason = StopReason.METHOD_FAILED
                return
            if progress.stalls > _MAX_STALLS:
                self._record.stop_reason = StopReason.ERROR_STALLED
                return

            spread = self._record.reference.source.spread
            if spread > 0 and error > _BLOW_UP_SPREADS * spread:
                factors = self._factors_after_blow_up(progress.stalls)
            else:
                if not self._record.best:
                    self._record.predicted_final_seconds = (
                        attempt.seconds * (error / goal) ** work_exponent
                    )
                factors = yield from self._refinement_factors(setting, error, goal)
                # A count of order p grows as (1 / error) ** (1 / p), and the work is their product.
                is_refined = factors > 1
                work_exponent = (1 / self._orders[is_refined]).sum()
            setting = self._record.settings.scaled(setting, factors)
        self._record.stop_reason = StopReason.SETTING_TOO_LARGE

    def _discard_temperatures_except(self, setting: Setting) -> None:
        """Free the stored temperatures of all settings but this one."""
        self._record.temperatures = {
            stored: values
            for stored, values in self._record.temperatures.items()
            if stored == setting
        }

    def _factors_after_blow_up(self, stalls: int) -> Array:
        """Return the factor by which to refine each direction after a solve failed or blew up.

        The usual cause is too long a time step, so the step is quartered. The grid is doubled in
        every third round without progress, or always if the method takes no steps.
        """
        dimension = self.case.dimension
        if not self._record.takes_steps:
            return np.full(dimension, 2.0)
        doubles_the_grid = stalls % 3 == 2  # after 2, 5, 8, ... rounds without progress
        in_space = 2.0 if doubles_the_grid else 1.0
        return np.array([in_space] * dimension + [_MAX_REFINEMENT])

    def _refinement_factors(self, setting: Setting, error: float, goal: float) -> Resumable[Array]:
        """Return the factor by which to multiply each count in the next round of refinement.

        Auxiliary solves estimate how much of the error is due to each direction, and the factors
        follow from these parts. If the parts do not account for the error, the setting is too
        coarse for the claimed orders to hold, and cruder factors are used.
        """
        error_parts = np.zeros(len(self._orders))
        for direction in range(len(error_parts)):
            error_parts[direction] = yield from self._estimate_error_part(setting, direction)
        parts_account_for_error = error / _MAX_UNEXPLAINED_RATIO < error_parts.sum() < math.inf
        if parts_account_for_error:
            return _balanced_factors(error_parts, self._orders, error, goal)
        return self._factors_to_resolve_data(setting)

    def _estimate_error_part(self, setting: Setting, direction: int) -> Resumable[float]:
        """Return the Richardson estimate of the error that is due to one direction.

        It compares the solution with one whose count in that direction is halved, or else
        doubled. The result is infinite if neither can be solved.
        """
        lowest_ratio, highest_ratio = _DISTINCT_RATIOS
        for factor in (0.5, 2):
            other = self._record.settings.scaled_along(setting, direction, factor)
            ratio = setting.counts[direction] / other.counts[direction]
            if lowest_ratio < ratio < highest_ratio:
                continue  # Rounding or the stability limit has undone most of the change.
            attempt = yield from self._record.try_setting(other, keep_temperatures=True)
            if not attempt.failed:
                difference = self._record.temperatures[other] - self._record.temperatures[setting]
                change = self._record.reference.norm.largest(difference)
                if self._record.settings.refines_all_axes_alike and direction < self.case.dimension:
                    change /= self.case.dimension  # It is that of all the axes together.
                # If this setting's part is E, that of the other is E·ratio^order.
                return float(change / abs(ratio ** self._orders[direction] - 1))
        return math.inf

    def _factors_to_resolve_data(self, setting: Setting) -> Array:
        """Return refinement factors for a setting that is too coarse for error estimates to work.

        Directions with too few intervals to see the case's data are quadrupled. If there are none,
        all directions are doubled. If a time step is longer than the briefest feature of the data,
        the factor for the steps is then multiplied by four.
        """
        variables = [*self.case.axes, "t"] if self._record.takes_steps else list(self.case.axes)
        # If the method takes no steps, `zip` drops the last count, which is that of the steps.
        misses_data = [
            intervals_needed(self.case, variable) > count
            for variable, count in zip(variables, setting.counts, strict=False)
        ]
        if any(misses_data):
            factors = np.where(misses_data, _MAX_REFINEMENT, 1.0)
        else:
            factors = np.full(len(variables), 2.0)
        dt = setting.dt(self.case)
        if self._record.takes_steps and dt:
            # These times cut the run into pieces, on each of which the data are smooth.
            piece_ends = variation(self.case, "t", DETECTION_TOLERANCE).edges
            briefest_feature = np.diff(piece_ends).min()
            if dt > briefest_feature:  # A short pulse may lie wholly within one step.
                factors[-1] *= _MAX_REFINEMENT
        return factors

    def _coarsen(self) -> Resumable[None]:
        """Move `best` to cheaper neighbours that still meet the goal, by ever smaller ratios."""
        self._record.temperatures = {}  # Only refinement needs them.
        for ratio in _COARSENING_RATIOS:
            improved = True
            while improved:
                improved = yield from self._move_to_cheaper_neighbour(ratio)

    def _move_to_cheaper_neighbour(self, ratio: float) -> Resumable[bool]:
        """Try the best setting's coarser neighbours in turn, and return whether one replaced it."""
        start = self._record.best
        assert start is not None
        self._record.predicted_final_seconds = self._predict_seconds_after_coarsening(start, ratio)
        for setting in self._record.settings.coarser_neighbours(start.setting, ratio):
            if self._record.is_cheaper_than_best(setting) and setting.is_within_size_limits(
                self.case
            ):
                yield from self._record.try_setting(setting)  # It may become `best`.
            if self._record.best is not start:
                return True
        return False

    def _predict_seconds_after_coarsening(self, start: Attempt, ratio: float) -> float:
        """Return an optimistic guess at the solve time once an attempt has been coarsened.

        It assumes that the spacing can grow until the error reaches the goal, though by at least
        `ratio` and by at most the largest coarsening ratio. The time falls in proportion to the
        number of cells times the number of steps.
        """
        error_slack = self._record.goal / max(start.error, _TINY_ERROR)
        allowed_ratio = error_slack ** (1 / self._record.method.space_order)
        likely_ratio = min(max(ratio, allowed_ratio), max(_COARSENING_RATIOS))
        # A step at its stability limit grows with the square of the spacing, and others linearly.
        step_exponent = 2 if self._record.runner.is_conditionally_stable(self._record.method) else 1
        return float(start.seconds / likely_ratio ** (self.case.dimension + step_exponent))


def _balanced_factors(error_parts: Array, orders: Array, error: float, goal: float) -> Array:
    """Return the factor for each count that reduces the error at the least cost.

    The model is that the error is Σ cᵢ·nᵢ^(−pᵢ) and the cost is Π nᵢ, for counts nᵢ and orders pᵢ.
    The cost is then least when direction i has a share of the error that is proportional to 1/pᵢ.
    `error_parts` estimates the present terms of the sum. A direction with a negligible part is left
    as it is. No direction is coarsened, or refined by more than `_MAX_REFINEMENT`.
    """
    is_significant = error_parts > error_parts.max() / _NEGLIGIBLE_RATIO
    weights = np.where(is_significant, 1 / orders, 0.0)
    target_error = max(_AIM_BELOW_GOAL * goal, error / _ERROR_REDUCTION)
    target_parts = target_error * weights / weights.sum()
    present_parts = error_parts * error / error_parts.sum()  # These add up to the measured error.
    # Each part must shrink by this factor, which is 1 for a negligible direction.
    reductions = np.divide(
        present_parts, target_parts, out=np.ones(len(error_parts)), where=weights > 0
    )
    return np.asarray(np.clip(reductions ** (1 / orders), 1, _MAX_REFINEMENT))
