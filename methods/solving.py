"""`heatbench.solve`: one case, by a named method."""

import warnings
from collections.abc import Sequence
from functools import cache
from os import PathLike

from heatbench.cases.errors import InputError, within
from heatbench.cases.loading import load_case
from heatbench.cases.model import Case
from heatbench.cases.validity import require_positive_properties, require_reachable
from heatbench.methods.calling import call, not_converged
from heatbench.methods.interface import Method, Option
from heatbench.methods.registry import Registry
from heatbench.methods.resolution import resolution
from heatbench.methods.solution import Solution

_registry = cache(Registry)


def solve(
    case: str | PathLike[str] | Case,
    method: str | Method,
    cells: int | Sequence[int] | None = None,
    dt: float | None = None,
    *,
    times: Sequence[float] | None = None,
    force: bool = False,
    **options: Option,
) -> Solution:
    """Solve a case with a method.

    `cells` is a number or one per axis. `dt` is shortened, if need be, until each output time
    is a whole number of steps. `times` replaces the case's output times. A step above the
    method's stability bound is refused unless `force` is set. Other keywords are the method's
    options. Warns if an iterative method has not converged.
    """
    case = load_case(case)
    method = method if isinstance(method, Method) else _registry().get(method)
    method = method.with_options(options) if options else method
    if reason := method.cannot_solve(case):
        raise InputError(f"{method.label} cannot solve {case.name}: it {reason}; choose another")
    run = resolution(case, method, cells, dt, times, force)
    with within(case.origin):
        solution = call(method, case, run)
        if not (case.linear or force):
            reached = (solution.temperature.min(), solution.temperature.max())
            require_positive_properties(case, reached)
            if case.steady and "data-T" in case.needs and solution.converged:
                require_reachable(case, reached)
    if not solution.converged:
        warnings.warn(not_converged(method, solution), RuntimeWarning, stacklevel=2)
    return solution
