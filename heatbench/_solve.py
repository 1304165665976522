"""`heatbench.solve`: one case, to a tolerance or by a named method."""

import warnings
from collections.abc import Sequence
from functools import cache
from os import PathLike

from heatbench.cases.errors import InputError
from heatbench.cases.loading import load_case
from heatbench.cases.model import Case
from heatbench.methods.calling import not_converged
from heatbench.methods.interface import Method, Option
from heatbench.methods.registry import Registry
from heatbench.methods.solution import Solution
from heatbench.verification.studies.solving.route import OnGrid, solve_case

_registry = cache(Registry)


def solve(
    case: str | PathLike[str] | Case,
    method: str | Method | None = None,
    cells: int | Sequence[int] | None = None,
    dt: float | None = None,
    *,
    times: Sequence[float] | None = None,
    force: bool = False,
    tolerance: float | None = None,
    **options: Option,
) -> Solution:
    """Solve a case to a tolerance, or with a method.

    Unless a method, cells or a step is named, the error is within `tolerance` anywhere in the body
    at every output time, and `solution.error` is the estimate. The default is a ten-thousandth of
    the spread of temperatures (in a box, a thousandth).

    `cells` is a number or one per axis. `dt` is shortened, if need be, until each output time
    is a whole number of steps. `times` replaces the case's output times. A step above the
    method's stability bound is refused unless `force` is set. Other keywords are the method's
    options, as is `tolerance` beside a method.

    Warns if a tolerance is not met, if the run leaves a property table, if there is another steady
    state, if a grid gains or loses heat, and if a method has not converged.
    """
    case = load_case(case)
    if method is not None:
        method = method if isinstance(method, Method) else _registry().get(method)
        options |= {} if tolerance is None else {"tolerance": tolerance}
        method, tolerance = method.with_options(options) if options else method, None
    elif options:
        raise InputError(f"{min(options)}: is an option of some method; name it, or leave this out")
    found = solve_case(case, method, cells, dt, times, force, tolerance)
    if isinstance(found, OnGrid) and not found.solution.converged:
        warnings.warn(not_converged(found.method, found.solution), RuntimeWarning, stacklevel=2)
    for warning in found.warnings + ([] if isinstance(found, OnGrid) else found.tables_left()):
        warnings.warn(f"{case.name}: {warning}", RuntimeWarning, stacklevel=2)
    return found.solution
