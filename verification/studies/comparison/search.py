"""One method's search for its cheapest setting that meets a tolerance.

It first refines each axis and the step by as much as each contributes to the error, and then
coarsens by ever smaller moves for as long as the tolerance holds.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from heatbench.cases.detail import cells_to_align, intervals_needed
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import AXES, Array
from heatbench.methods.interface import Method
from heatbench.verification.studies.comparison.bench import Bench, Lost
from heatbench.verification.studies.comparison.setting import Setting, steps_to_align, whole_steps
from heatbench.verification.studies.comparison.yardstick import Reference

Returned = TypeVar("Returned")
# Before each solve it yields the seconds that it expects, so that the caller can share out time.
Paced: TypeAlias = Generator[float, None, Returned]

FIRST_CELLS = 4
_GAIN = 4  # the factor by which one round of refinement aims to cut the error
_MOVES = (1.4, 1.15, 1.05)
_MAX_FAILURES = 6  # in a row
_MAX_STALLS = 7  # rounds in a row that bring no gain; coarse grids may not see a feature yet
_HIGHEST_ORDER = 8  # stands in for "exact"


@dataclass
class Attempt:
    setting: Setting
    error: float  # infinite if the solve failed
    seconds: float
    extremes: tuple[float, float] = (math.nan, math.nan)
    worst_place: str = ""


class Search:
    def __init__(self, bench: Bench, reference: Reference, method: Method, goal: float) -> None:
        self.bench, self.reference, self.method, self.goal = bench, reference, method, goal
        self.case = case = bench.case
        self.attempts: dict[Setting, Attempt] = {}
        self.best: Attempt | None = None  # the cheapest that meets the goal
        self.failure: str | None = None  # the latest
        self.ended: str | None = None  # why it gave up
        self.unreliable: str | None = None  # how it failed at a setting that had worked
        self._fields: dict[Setting, Array] = {}
        # One knob an axis, and the last for the steps.
        self._units = [cells_to_align(case, axis) for axis in range(case.dimension)]
        self._units.append(steps_to_align(case))
        in_time = [] if case.steady else [min(method.time_order or 1, _HIGHEST_ORDER)]
        self._orders = np.array([method.space_order] * case.dimension + in_time, dtype=float)

    @property
    def entry(self) -> Attempt | None:
        """What stands for the method in the ranking: its best, or else its most accurate."""
        solved = (attempt for attempt in self.attempts.values() if attempt.error < math.inf)
        return self.best or min(solved, key=lambda attempt: attempt.error, default=None)

    def find(self) -> Paced[None]:
        try:
            start = self._setting([FIRST_CELLS] * self.case.dimension + [FIRST_CELLS])
            yield from self._refine(start, self.goal)
            if self.best:
                yield from self._coarsen()
        except (MethodError, InputError) as error:
            self.failure = self.ended = str(error)

    def go_beyond(self, goal: float) -> Paced[None]:
        """Refine further, for the tighter tolerances of the work-precision diagram."""
        try:
            if self.best and not self.ended:
                yield from self._refine(self.best.setting, goal)
        except (MethodError, InputError) as error:
            self.failure = str(error)

    def error_at_half_the_step(self, setting: Setting) -> float:
        finer = setting._replace(steps=2 * setting.steps)
        list(self._attempt(finer))
        return self.attempts[finer].error

    def _refine(self, setting: Setting, goal: float) -> Paced[None]:
        failures, stalls, lowest = 0, 0, math.inf
        while setting.fits(self.case):
            self._fields = {setting: self._fields[setting]} if setting in self._fields else {}
            error = (yield from self._attempt(setting, keep=True)).error
            if error <= goal or (self.best and goal == self.goal):
                return
            stalls, lowest = (0, error) if error < 0.8 * lowest else (stalls + 1, lowest)
            failures = failures + 1 if error == math.inf else 0
            if failures == _MAX_FAILURES:
                self.ended = self.failure
                return
            if stalls > _MAX_STALLS:
                self.ended = "its error stopped falling"
                return
            if error > 10 * self.reference.span > 0:  # it failed or blew up: mostly, a long step
                in_space = 2 if self.case.steady or stalls % 3 == 2 else 1
                factors = np.array([in_space] * self.case.dimension + [4], dtype=float)
            else:
                factors = yield from self._factors(setting, error, goal)
            setting = self._scaled(setting, factors)
        self.ended = "a finer setting would be too large"

    def _factors(self, setting: Setting, error: float, goal: float) -> Paced[Array]:
        """How much to refine each knob, if the error is Σ cᵢ·nᵢ^(−pᵢ) and the cost Π nᵢ."""
        parts = np.zeros(len(self._orders))
        for knob in range(len(parts)):
            parts[knob] = yield from self._part(setting, knob)
        if not error / 4 < parts.sum() < math.inf:  # it may not even see the data yet
            names = (*AXES[: self.case.dimension], "t")[: len(parts)]
            counts = zip(names, (*setting.cells, setting.steps), strict=False)
            blind = np.array([intervals_needed(self.case, name) > count for name, count in counts])
            return np.where(blind, 4.0, 1.0) if blind.any() else np.full(len(parts), 2.0)
        shares = 1 / self._orders * (parts > parts.max() / 1000)
        allowed = max(0.9 * goal, error / _GAIN) * shares / shares.sum()
        excess = np.divide(
            parts * error / parts.sum(), allowed, out=np.ones(len(parts)), where=shares > 0
        )
        return np.asarray(np.clip(excess ** (1 / self._orders), 1, 4))

    def _part(self, setting: Setting, knob: int) -> Paced[float]:
        """The error due to one knob, from a solve with that knob halved, or else doubled."""
        count = (*setting.cells, setting.steps)[knob]
        for factor in (0.5, 2):
            other = self._scaled(setting, self._only(knob, factor))
            ratio = count / (*other.cells, other.steps)[knob]
            if not 0.7 < ratio < 1.4 and (yield from self._attempt(other, True)).error < math.inf:
                change = self.reference.gauge.largest(self._fields[other] - self._fields[setting])
                return float(change / abs(ratio ** self._orders[knob] - 1))
        return math.inf

    def _coarsen(self) -> Paced[None]:
        self._fields = {}
        for size in _MOVES:
            start = None
            while self.best and self.best is not start:
                start = self.best
                for setting in self._neighbours(start.setting, size):
                    if self._is_cheaper(setting) and setting.fits(self.case):
                        yield from self._attempt(setting)
                    if self.best is not start:
                        break

    def _neighbours(self, setting: Setting, size: float) -> Iterator[Setting]:
        """Coarser in one way, or much coarser in one and a little finer in another."""
        dimension = self.case.dimension
        grids = [np.full(dimension, 1 / size)]
        grids += [self._only(axis, 1 / size)[:dimension] for axis in range(dimension)]
        at_bound = self._setting([*setting.cells, 1]) == setting
        for grid in grids:
            # On a coarser grid a step at its stability bound can follow the bound.
            for steps in (0, 1) if at_bound else (1,):
                yield self._scaled(setting, np.append(grid, steps))
        if not self.case.steady:
            for space, time in ((1, 1 / size), (size**0.5, size**-2), (1 / size, size**0.5)):
                yield self._scaled(setting, np.array([space] * dimension + [time]))

    def _attempt(self, setting: Setting, keep: bool = False) -> Paced[Attempt]:
        """Solve and measure, once; or again if its field is wanted and was not kept."""
        known = self.attempts.get(setting)
        if known and (not keep or setting in self._fields or known.error == math.inf):
            return known
        expected = self._expected_seconds(setting)
        yield expected
        start = self.bench.clock()
        try:
            solution, seconds = self.bench.solve(self.method, setting, expected)
        except Lost:
            raise
        except (MethodError, InputError) as error:
            self.failure = str(error)
            self.attempts[setting] = Attempt(setting, math.inf, self.bench.clock() - start)
            return self.attempts[setting]
        gauge = self.reference.gauge
        field = solution.on_grid(gauge.points)
        if keep:
            self._fields[setting] = field
        if known:
            return known
        extremes = float(solution.temperature.min()), float(solution.temperature.max())
        errors = field - self.reference.values
        attempt = Attempt(
            setting, gauge.largest(errors), seconds, extremes, gauge.worst_place(errors)
        )
        if attempt.error <= self.goal and self._is_cheaper(setting):
            attempt.error = max(attempt.error, self.reference.error_near_nodes(solution))
            self.best = attempt if attempt.error <= self.goal else self.best
        self.attempts[setting] = attempt
        return attempt

    def _expected_seconds(self, setting: Setting) -> float:
        """From the latest solve. Iterations and fill-in make time grow faster than work."""
        if not self.attempts:
            return 0.0
        latest = next(reversed(self.attempts.values()))
        ratio = setting.work(self.method) / latest.setting.work(self.method)
        return float(latest.seconds * max(ratio, ratio**1.3))

    def _is_cheaper(self, setting: Setting) -> bool:
        return not self.best or setting.work(self.method) < self.best.setting.work(self.method)

    def _only(self, knob: int, factor: float) -> Array:
        return np.where(np.arange(self.case.dimension + 1) == knob, factor, 1.0)

    def _scaled(self, setting: Setting, factors: Array) -> Setting:
        """Every knob with a factor other than 1 moves, by one notch at least."""
        factors = np.append(factors, 1)[: self.case.dimension + 1]
        counts = []
        for count, factor, unit in zip(
            (*setting.cells, setting.steps), factors, self._units, strict=True
        ):
            wanted = count * factor
            # Interfaces go on nodes and jumps on steps, unless that would take far more.
            notch = unit if 2 * wanted >= unit else 1
            rounding = math.ceil if factor > 1 or wanted < notch else math.floor
            counts.append(count if factor == 1 else notch * rounding(wanted / notch))
        return self._setting(counts)

    def _setting(self, counts: Sequence[int]) -> Setting:
        cells = tuple(max(2, count) for count in counts[:-1])
        if not Setting(cells, 1).fits(self.case):
            return Setting(cells, 1)
        bound = self.bench.bound(self.method, cells)
        return Setting(cells, whole_steps(self.case, counts[-1], bound))
