"""`reference`: which solution to trust, for a case and a tolerance."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real

import numpy as np

from heatbench.cases.errors import InputError, MethodError, within
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.validity import require_reachable
from heatbench.methods.numerics.spectral.problem import OutOfWork
from heatbench.methods.resolution import output_times, until
from heatbench.verification.reference import adaptive, fronts
from heatbench.verification.reference.bounded import Reference, Target
from heatbench.verification.reference.residuals import objection

BUDGET = 6e8  # evaluations of a node's heat flow: about twenty seconds, but alike on any machine
_BEFORE_A_FRONT = 0.02  # of the budget: enough where the whole body melts at once


def reference(
    case: Case,
    tolerance: float,
    *,
    times: Sequence[float] | None = None,
    relative: bool = False,
    budget: float = BUDGET,
) -> Reference:
    """The solution, with an estimate of its error anywhere in the body at any output time.

    If that is above the tolerance, `shortfall` says why. Raises MethodError if there is no
    solution at all. A `relative` tolerance is a share of the spread of temperatures.
    """
    if isinstance(tolerance, bool) or not (isinstance(tolerance, Real) and 0 < tolerance < math.inf):
        raise InputError(f"tolerance: is {tolerance!r}; give a positive, finite number")
    wanted = np.zeros(1) if case.steady else np.array(output_times(case, times))
    case = case if case.steady else until(case, float(wanted[-1]))
    with within(case.origin), np.errstate(all="ignore"):
        found = _computed(case, wanted, Target(float(tolerance), relative), budget)
        if case.steady and "data-T" in case.needs:
            T = found.solution.temperature
            require_reachable(case, (T.min(), T.max()))
    found.solution.error = found.error
    return found


def _computed(case: Case, times: Array, target: Target, budget: float) -> Reference:
    found = []
    front = fronts.has_front(case)
    with suppress(OutOfWork):
        found.append(adaptive.refined(case, times, target, budget * (_BEFORE_A_FRONT if front else 1)))
    if front and (not found or found[0].shortfall):
        found += filter(None, [fronts.halved(case, times, target, budget)])
    if not found:
        raise MethodError(
            f"{case.name} takes more work or memory than a solve to a tolerance is allowed, even "
            "on its first mesh; shorten end_time, ask for fewer times, or name a method and cells"
        )
    return min(found, key=lambda each: each.error_elsewhere)


def with_exact(found: Reference) -> Reference:
    """With the case's exact solution, if it satisfies its equations and lies within the estimate.

    Its residuals alone are sampled too sparsely to show a short pulse that it leaves out.
    """
    case, axes = found.case, found.solution.axes
    if case.exact is None:
        return found
    trusting = replace(found, exact=case.exact)
    frames = (found.solution.times > 0) | case.steady
    gap = np.abs(trusting.on_grid(axes) - found.solution.temperature)[frames].max()
    doubt = objection(case)
    if not (doubt or gap <= found.error + 1e-9 * found.spread):
        doubt = f"it is {gap:.2g} away from the computed one"
    return replace(found, remark=f"The case's exact solution is not used: {doubt}") if doubt else trusting
