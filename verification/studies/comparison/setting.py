"""A grid and a number of steps: what a comparison varies."""

import math
from decimal import ROUND_CEILING, Context
from functools import lru_cache
from typing import NamedTuple

from heatbench.cases.detail import parts_to_meet, switching_times
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.methods.resolution import MAX_STEPS, dividing_step

FIRST_CELLS = 4
_STEP_OVERHEAD = 20  # a step costs about as much as this many points
_MAX_VALUES = 2 * 10**7  # of one solution, which has to be sent between processes and sampled


class Setting(NamedTuple):
    cells: tuple[int, ...]
    steps: int  # to the end time; 1 in a steady case, and 0 if none lands on the output times

    def dt(self, case: Case) -> float | None:
        return case.end_time / self.steps if case.end_time and self.steps else None

    def work(self, method: Method) -> float:
        """What orders one method's settings by cost, free of the clock's noise."""
        # A method that is exact in time takes sweeps of its own, the more the finer the grid.
        sweeps = max(self.cells) if method.time_order == math.inf else self.steps
        return (self._points + _STEP_OVERHEAD) * sweeps

    def fits(self, case: Case) -> bool:
        return self._points * max(1, len(case.times)) <= _MAX_VALUES and self.steps < MAX_STEPS

    def describe(self, case: Case, method: Method) -> str:
        grid = f"{' × '.join(map(str, self.cells))} cells"
        if case.steady or method.time_order == math.inf:
            return grid
        return f"{grid} and {self.steps:,} step{'s' * (self.steps > 1)}"

    @property
    def _points(self) -> int:
        return math.prod(count + 1 for count in self.cells)


@lru_cache(maxsize=8)
def fewest_steps(case: Case) -> int:
    """Every number of steps must be a multiple of this, to land on each output time; 0 if none."""
    if case.end_time is None:
        return 1
    steps = parts_to_meet(case.times, case.end_time)
    first = min(time for time in case.times if time > 0)
    return steps if steps < MAX_STEPS and round(steps * first / case.end_time) else 0


def steps_to_align(case: Case) -> int:
    """As `fewest_steps`, but landing also on the times at which the data jump or kink."""
    if case.end_time is None:
        return 1
    return math.lcm(fewest_steps(case), parts_to_meet(switching_times(case), case.end_time))


def whole_steps(case: Case, wanted: float, bound: float) -> int:
    """The fewest steps, no fewer than wanted, that land on the output times and are stable."""
    unit = fewest_steps(case)
    if case.end_time is None or not unit:
        return unit
    return unit * max(1, math.ceil(max(wanted, case.end_time / bound) / unit))


def typed_step(case: Case, dt: float, bound: float) -> str:
    """A short form of dt that `solve` accepts, and shortens to dt itself."""
    for digits in range(6, 16):
        rounded = float(Context(digits, ROUND_CEILING).create_decimal(f"{dt:.15g}"))
        if rounded <= bound and dividing_step(case.times, rounded) == dt:
            return f"{rounded:.{digits}g}"
    return repr(dt)
