"""One method on one case: the black box that checks probe, and the effort that they may spend."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from heatbench.cases.detail import seeing_grid
from heatbench.cases.errors import MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.calling import call, not_converged
from heatbench.methods.interface import Method
from heatbench.methods.resolution import step_bound
from heatbench.methods.solution import Resolution, Solution
from heatbench.verification.stopwatch import Stopwatch

Shared = TypeVar("Shared")

# Unequal counts, so that a spacing used for the wrong axis shows.
_COARSEST = {1: (8,), 2: (6, 5), 3: (4, 3, 5)}
_STEP_OVERHEAD = 100  # a step costs about as much as this many points
_WORK = 3e7  # point-steps of one solve
_SECONDS = 5.0  # of one check, after which a slow method gets no optional run
_LONGEST_RUN = 10.0  # seconds, even of a run that a verdict needs
_THOROUGH = 20


class TooSlow(Exception):
    """A run that a check needs would outlast anyone's patience."""


class Trial:
    def __init__(self, method: Method, case: Case, thorough: bool = False) -> None:
        self.method, self.case, self.thorough = method, case, thorough
        self.frugal = method.costly and not thorough
        self._watch = Stopwatch()
        self._shared: dict[Callable[[Trial], Any], Any] = {}

    @property
    def levels_to_decide(self) -> int:
        """The grids to see before a verdict, if the budget allows: a fourth is cheap on a rod."""
        return 4 if self.case.dimension == 1 and not self.frugal else 3

    @property
    def last_seconds(self) -> float:
        return self._watch.last

    def begin_check(self) -> None:
        self._watch.total = 0.0

    def shared(self, study: Callable[["Trial"], Shared]) -> Shared:
        """`study(trial)`, computed once for all the checks that want it."""
        if study not in self._shared:
            self._shared[study] = study(self)
        result: Shared = self._shared[study]
        return result

    def solve(
        self,
        cells: tuple[int, ...],
        dt: float,
        times: Sequence[float] | Array,
        case: Case | None = None,
    ) -> Solution:
        """Run the method on the trial's case, or on one derived from it. Raises MethodError."""
        case = case or self.case
        if case.steady:
            dt, times = math.inf, [0.0]
        run = Resolution(cells, dt, np.asarray(times))
        steps = int(run.steps[-1])
        seconds = self._watch.predict(steps)
        if seconds > _LONGEST_RUN * (_THOROUGH if self.thorough else 1):
            raise TooSlow(f"a run of {steps:,} steps would take too long; try --thorough")
        with self._watch.timing(steps):
            solution = call(self.method, case, run)
        if not solution.converged:
            raise MethodError(not_converged(self.method, solution))
        return solution

    def stable_dt(self, cells: tuple[int, ...], case: Case | None = None) -> float:
        """The claimed stability bound; infinite if the method claims any step."""
        return step_bound(self.method, self.method.stable_dt, case or self.case, cells)

    def within_budget(self, cells: tuple[int, ...], steps: float, slack: float = 1.0) -> bool:
        """Whether a solve is small enough. It counts work, so every machine decides alike."""
        work = (math.prod(count + 1 for count in cells) + _STEP_OVERHEAD) * steps
        if self.method.stable_dt is None and len(cells) > 1:
            work *= 20  # presumably a sparse solve a step
        budget = _WORK * (_THOROUGH if self.thorough else 1) / (1000 if self.method.costly else 1)
        return work <= budget * slack

    def has_time(self, seconds: float, patience: float = 1.0) -> bool:
        """Whether an optional run of this length fits. It only ever stops a slow method."""
        return self._watch.total + seconds <= patience * _SECONDS * (
            _THOROUGH if self.thorough else 1
        )

    @cached_property
    def coarsest(self) -> tuple[int, ...]:
        """The first grid of a refinement: it sees the data, and if it can, meets each interface."""
        return self.case.hints.cells or seeing_grid(self.case, _COARSEST[self.case.dimension], 8)
