"""Which way a call of `solve` goes: on a fixed grid, or to a tolerance."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from heatbench.cases.errors import InputError
from heatbench.cases.model import Case
from heatbench.cases.validity import require_units
from heatbench.methods.calling import solve_on
from heatbench.methods.interface import Method
from heatbench.methods.resolution import NoCommonStep, resolution
from heatbench.methods.solution import Resolution, Solution
from heatbench.methods.solvers import tr_bdf2
from heatbench.verification.studies.solving.audit import heat_warnings

if TYPE_CHECKING:
    from heatbench.verification.reference.bounded import Reference

USUAL_METHOD = tr_bdf2.solve
DEFAULT_SHARE = {1: 1e-4, 2: 1e-4, 3: 1e-3}  # of the spread of temperatures
_DEFAULT_EFFORT = 0.4  # of the usual budget: nobody has asked for that tolerance


class OnGrid(NamedTuple):
    method: Method
    run: Resolution
    solution: Solution
    warnings: list[str]


class ToTolerance(NamedTuple):
    reference: "Reference"
    tolerance: float
    why: str  # it was chosen; empty if it was asked for

    @property
    def solution(self) -> Solution:
        return self.reference.solution

    @property
    def warnings(self) -> list[str]:
        shortfall = self.reference.shortfall
        return [f"the tolerance, {self.tolerance:.3g}, is not met: {shortfall}"] * bool(shortfall)


def solve_case(
    case: Case,
    method: Method | None = None,
    cells: int | Sequence[int] | None = None,
    dt: float | None = None,
    times: Sequence[float] | None = None,
    force: bool = False,
    tolerance: float | None = None,
) -> OnGrid | ToTolerance:
    """A call that names nothing takes the case's own grid, if it has one that serves."""
    require_units(case)
    named = method is not None or cells is not None or dt is not None
    if tolerance is not None:
        if named:
            raise InputError(
                "tolerance: chooses the method, the cells and the step itself; leave those out. "
                "To set a method's own option, write name[tolerance=...]"
            )
        return to_tolerance(case, times, tolerance)
    if named:
        return on_grid(case, method or USUAL_METHOD, cells, dt, times, force)
    why = "the case suggests no grid"
    if case.cells:
        why = "no fixed step lands on all the output times"
        with suppress(NoCommonStep):
            found = on_grid(case, USUAL_METHOD, None, None, times, force)
            if case.dt or case.depends_on_grid or not found.warnings:
                return found
            why = "the case's own grid, at the usual step, gains or loses heat"
    return to_tolerance(case, times, None, why)


def on_grid(
    case: Case,
    method: Method,
    cells: int | Sequence[int] | None,
    dt: float | None,
    times: Sequence[float] | None,
    force: bool,
) -> OnGrid:
    if reason := method.cannot_solve(case):
        raise InputError(f"{method.label} cannot solve {case.name}: it {reason}; choose another")
    run = resolution(case, method, cells, dt, times, force)
    solution = solve_on(case, method, run, force)
    warnings = heat_warnings(case, method, run, solution) if solution.converged else []
    return OnGrid(method, run, solution, warnings)


def to_tolerance(
    case: Case, times: Sequence[float] | None, tolerance: float | None, why: str = ""
) -> ToTolerance:
    from heatbench.verification.reference.solving import BUDGET, reference  # loads the kernels

    if tolerance is not None:
        return ToTolerance(reference(case, tolerance, times=times), tolerance, why)
    share = DEFAULT_SHARE[case.dimension]
    found = reference(case, share, times=times, relative=True, budget=_DEFAULT_EFFORT * BUDGET)
    return ToTolerance(found, share * found.spread, why)
