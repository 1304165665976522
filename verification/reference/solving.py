"""The entry point that solves a case to a tolerance, and returns the solution with its error.

That result is called the *reference*. The *spread* is the highest minus the lowest temperature.
Work is counted in evaluations of the heat flow at a node, not in seconds, so that every machine
gives up at the same point.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from heatbench.cases.bands import may_feed_back
from heatbench.cases.errors import InputError, MethodError, within
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.numerics.spectral.fronts import has_fronts
from heatbench.methods.progress import PROGRESS
from heatbench.methods.resolution import output_times, until
from heatbench.methods.solvers import spectral
from heatbench.verification.reference.adaptive import solve_adaptively
from heatbench.verification.reference.bounded import Reference, Target
from heatbench.verification.reference.frames import is_computed
from heatbench.verification.reference.melting import solve_melting
from heatbench.verification.reference.residuals import objection
from heatbench.verification.reference.shapes.solving import require_ngsolve_handles, solve_shape
from heatbench.verification.reference.singularities import require_resolvable
from heatbench.verification.reference.steady_states import solve_and_list_other_states

BUDGET = 8e8  # the default limit on work, which takes about twenty seconds
_EXACT_ROUND_OFF = 1e-9  # the share of the spread allowed for round-off in an exact solution


def reference(
    case: Case,
    tolerance: float,
    *,
    times: Sequence[float] | None = None,
    relative: bool = False,
    budget: float = BUDGET,
    staged_budget: float = 0.0,
) -> Reference:
    """Solve a case to a tolerance, and return the solution with an estimate of its error.

    The estimate covers the whole body at every output time. If it is above the tolerance, the
    result's `shortfall` says why. Raises MethodError if no solution could be computed at all.

    Args:
        case: The problem to solve.
        tolerance: The largest error wanted, in degrees.
        times: The output times. The default is the case's own.
        relative: Whether `tolerance` is instead a share of the spread.
        budget: The work allowed for a first attempt, which aims directly at the tolerance.
        staged_budget: The work allowed for a second attempt, which is made if the first falls
            short, and tightens the tolerance in stages. With 0, that attempt is made only if the
            first gives no result at all.
    """
    is_number = isinstance(tolerance, Real) and not isinstance(tolerance, bool)
    if not (is_number and 0 < tolerance < math.inf):
        raise InputError(f"tolerance: is {tolerance!r}; give a positive, finite number")
    if case.body_mesh is not None:
        require_ngsolve_handles(case)
    # The features of the case, such as "radiation", that the spectral element method lacks.
    elif unhandled := sorted(case.needs - spectral.solve.handles):
        raise MethodError(f"{case.name}: the reference does not handle {', '.join(unhandled)}")
    if case.steady:
        solved_times = np.zeros(1)  # A steady state is listed as one field at t = 0.
    else:
        solved_times = np.array(output_times(case, times))
        case = until(case, end_time=float(solved_times[-1]))
    target = Target(float(tolerance), relative)
    # `within` puts the name of the case's file in front of the message of any InputError.
    with within(case.origin), np.errstate(all="ignore"):
        require_resolvable(case)
        try:
            result = _solve_by_kind(case, solved_times, target, budget, staged_budget)
        finally:
            PROGRESS.debug("the solve has ended")
    result.solution.error = result.error
    return result


def _solve_by_kind(
    case: Case, times: Array, target: Target, budget: float, staged_budget: float
) -> Reference:
    """Solve a case by the procedure that suits it.

    A body with fronts has its own procedure, and so has a body with a mesh. A steady case whose
    heat input may rise with T can have several steady states, so the others are looked for as well.
    """
    if has_fronts(case):
        # That procedure makes only one attempt, which gets the larger of the two budgets.
        return solve_melting(case, times, target, max(budget, staged_budget))

    procedure = solve_adaptively if case.body_mesh is None else solve_shape

    def solve(case: Case) -> Reference:
        return procedure(case, times, target, budget, staged_budget)

    if case.steady and may_feed_back(case):  # A warmer body may gain more heat.
        return solve_and_list_other_states(case, solve, procedure)
    return solve(case)


def with_exact(found: Reference) -> Reference:
    """Return the reference with the case's exact solution attached, if that passes two tests.

    The exact solution must satisfy the case's equations, and must agree with the computed solution
    to within its error estimate. The first test alone samples too sparsely to notice a short pulse
    that the formula leaves out. If a test fails, the result's `remark` says so.
    """
    case = found.case
    if case.exact is None:
        return found
    using_exact = replace(found, exact=case.exact)
    computed = found.solution
    differences = np.abs(using_exact.sample(computed.grid) - computed.temperature)
    # A transient's field at t = 0 is given and not computed, so it is left out.
    distance = differences[is_computed(case, computed.times)][
        :, computed.is_solid(computed.grid)
    ].max()

    if missed_equation := objection(case):  # a message, or None if all equations are satisfied
        reason = missed_equation
    elif distance <= found.error + _EXACT_ROUND_OFF * found.spread:
        return using_exact
    else:
        reason = f"it is {distance:.2g} away from the computed one"
    return replace(found, remark=f"The case's exact solution is not used: {reason}")
