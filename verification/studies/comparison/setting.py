"""A setting is what a comparison varies: the cells along each axis, and the number of time steps.

All steps are equally long, and must land on every output time of the case. This module also finds
the numbers of steps that do so.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from heatbench.cases.detail import parts_to_meet, switching_times
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.methods.resolution import MAX_STEPS

COARSEST_CELLS = 4  # A search starts with this many cells along each axis.
_STEP_OVERHEAD_NODES = 20  # The fixed cost of a time step is about that of this many nodes.
# A solution may hold this many temperatures. It has to be sent between processes, and sampled.
_MAX_VALUES = 2 * 10**7


class Setting(NamedTuple):
    """The cells along each axis, and the number of equal time steps to the end time.

    `steps` is 1 for a steady case. It is 0 if no practical step lands on all the output times,
    which only a method that is exact in time can accept. It is also 0 for a method with no order,
    whose step is left at the default.
    """

    cells: tuple[int, ...]
    steps: int

    @property
    def counts(self) -> tuple[int, ...]:
        """The cells along each axis, followed by the number of steps."""
        return (*self.cells, self.steps)

    def dt(self, case: Case) -> float | None:
        """Return the time step, or None if the case is steady or there are no fixed steps."""
        if case.end_time and self.steps:
            return case.end_time / self.steps
        return None

    def work(self, method: Method) -> float:
        """Return an estimate of a solve's cost: the nodes times the passes over the grid.

        It orders one method's settings by cost, free of the noise in measured times.
        """
        # A pass is normally one time step. A method that is exact in time ignores `steps`, and is
        # taken to make as many passes as there are cells along its finest axis.
        passes = max(self.cells) if is_exact_in_time(method) else max(self.steps, 1)
        return (self._node_count + _STEP_OVERHEAD_NODES) * passes

    def is_within_size_limits(self, case: Case) -> bool:
        """Return whether the solution is small enough to handle, and the steps are few enough."""
        stored_fields = max(1, len(case.times))  # A steady case has no output times, but one field.
        values = self._node_count * stored_fields
        return values <= _MAX_VALUES and self.steps < MAX_STEPS

    def describe(self, case: Case, method: Method) -> str:
        """Return the setting in words, such as "8 × 16 cells and 100 steps"."""
        grid = f"{' × '.join(map(str, self.cells))} cells"
        if not takes_time_steps(case, method):
            return grid
        noun = "steps" if self.steps > 1 else "step"
        return f"{grid} and {self.steps:,} {noun}"

    @property
    def _node_count(self) -> int:
        return math.prod(count + 1 for count in self.cells)


def is_exact_in_time(method: Method) -> bool:
    """Return whether the method claims that its answer does not depend on the time step."""
    return method.time_order == math.inf


def takes_time_steps(case: Case, method: Method) -> bool:
    """Return whether the number of time steps affects the method's error on this case."""
    return method.has_orders and not case.steady and not is_exact_in_time(method)


@lru_cache(maxsize=8)
def fewest_steps(case: Case) -> int:
    """Return the fewest equal steps that land on every output time, or 0 if that is impractical.

    Any other valid number of steps is a multiple of it. For the output times 60, 300 and 1500
    it is 25, and for a steady case it is 1.
    """
    if case.end_time is None:
        return 1
    # These are the fewest equal parts of the run that have a boundary at every output time.
    steps = parts_to_meet(case.times, case.end_time)
    # A time that is a tiny enough share of the run is rounded to 0 there, so no step lands on it.
    first_time = min(time for time in case.times if time > 0)
    steps_to_first_time = round(steps * first_time / case.end_time)
    if steps >= MAX_STEPS or steps_to_first_time == 0:
        return 0
    return steps


def steps_to_align(case: Case) -> int:
    """Return the fewest equal steps that land on the output times and on the data's jumps.

    The data are the case's sources and boundary values, and their kinks count as jumps. The result
    is 1 for a steady case, and 0 if no practical step lands on the output times.
    """
    if case.end_time is None:
        return 1
    steps_to_land_on_jumps = parts_to_meet(switching_times(case), case.end_time)
    return math.lcm(fewest_steps(case), steps_to_land_on_jumps)


def round_up_steps(case: Case, wanted: float, stability_limit: float) -> int:
    """Return the fewest steps, no fewer than wanted, that land on the output times and are stable.

    `stability_limit` is the longest stable time step. The result is 1 for a steady case, and 0
    if no practical step lands on the output times.
    """
    if case.end_time is None:
        return 1
    multiple = fewest_steps(case)  # Only its multiples land on the output times.
    if multiple == 0:
        return 0
    needed = max(wanted, case.end_time / stability_limit)
    return multiple * max(1, math.ceil(needed / multiple))
