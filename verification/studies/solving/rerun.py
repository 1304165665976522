"""Solving again for times between those of an answer, which no interpolation could vouch for."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.calling import call
from heatbench.methods.interface import Method
from heatbench.methods.resolution import resolution
from heatbench.methods.solution import Resolution, Solution

_REMEDY = "solve with these among the `times`"


@dataclass(frozen=True)
class ToSameError:
    """Gives a solution at any times that is as good as the first, or raises InputError."""

    case: Case
    error: float  # away from singular places

    def __call__(self, times: Array) -> Solution:
        from heatbench.verification.reference.solving import reference  # loads the kernels

        try:
            found = reference(self.case, self.error or math.ulp(0), times=times.tolist())
        except MethodError as error:
            raise InputError(f"t: lies between the output times, where {error}") from None
        if not found.error_elsewhere <= self.error:
            raise InputError(
                f"t: lies between the output times, where the error is {found.error_elsewhere:.2g} "
                f"and not the solution's {self.error:.2g}; {_REMEDY}"
            )
        return found.solution


def _without_method(times: Array) -> Solution:
    raise InputError(f"t: lies between the output times, and a copy cannot solve again; {_REMEDY}")


@dataclass(frozen=True)
class OnSameGrid:
    """Gives the method's own solution at the steps on either side of any times."""

    case: Case
    method: Method
    run: Resolution

    def __call__(self, times: Array) -> Solution:
        return self.at_steps(times, around=2)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the method out of a pickle: it may be a closure, or come from a file."""
        return partial, (_without_method,)

    def at_steps(self, times: Array, around: int = 1) -> Solution:
        """At so many steps before and after each time; or at the time, if it needs no steps."""
        case, method, run = self.case, self.method, self.run
        if method.time_order == math.inf and not method.stable_dt:
            return call(method, case, resolution(case, method, run.cells, None, times.tolist()))
        counts = np.round(times / run.dt, 6)
        between = np.add.outer(np.floor(counts[counts % 1 > 0]), np.arange(1 - around, 1 + around))
        steps = np.union1d(counts[counts % 1 == 0], between.clip(0, run.steps[-1]))
        return call(method, case, Resolution(run.cells, run.dt, steps * run.dt))
