"""Estimating the error of a fine solution from its differences from less accurate solutions.

The *fine* solution is the candidate answer of an adaptive refinement. The *comparison* solutions
solve the same case with a lower polynomial degree and other time steps. A *shared* error is one
that all of them may have in common, so it is added to the estimate separately.

Some comparison solutions have a `Bias`, a deliberate change of the materials that errs on a known
side. There are two kinds:

- Where a curved or slanted jump in k or ρc cuts through elements, two *bracketing* solutions give
  those elements the least and the greatest value of the property.
- At a *pinch*, where two good conductors touch only at a corner, the shared node passes too much
  heat. One solution *opens* the pinches, by giving the elements there the poorest conductivity.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from heatbench.cases.bands import has_thermostat
from heatbench.cases.expressions.positions import with_midpoints
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.numerics.spectral.materials import UNBIASED, Bias
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.methods.numerics.spectral.stable_states import NoSteadyState
from heatbench.verification.reference.bounded import Reference
from heatbench.verification.reference.corners import error_beside_boxes
from heatbench.verification.reference.finishing import describe_mesh
from heatbench.verification.reference.material_edges import bracketing_biases
from heatbench.verification.reference.mesh_solver import FineSolve, MeshSolver
from heatbench.verification.reference.pinches import biases_that_open_pinches
from heatbench.verification.reference.singular_edges import (
    SAFETY_AT_EDGES,
    edge_zones,
    has_singular_edges,
)
from heatbench.verification.reference.smoothness import ROUGH, ROUGH_DEGREE, SMOOTH, Margins

_BRACKET_SAFETY_FACTOR = 1.5  # on the difference from a solution with the least or greatest k or ρc
# Two meshes whose sensitivities to heating differ by more than this factor are near runaway.
_MOST_SENSITIVITY_RATIO = 1.25


class _Comparison(NamedTuple):
    """How to compute one comparison solution, and the factor on its difference from the fine."""

    edges: list[Array]
    degree: int
    safety_factor: float
    bias: Bias = UNBIASED


def estimate_error(solver: MeshSolver, fine: FineSolve) -> Reference:
    """Compute the comparison solutions, and return the fine solution with its error estimate.

    The estimate is infinite if it is in doubt whether a steady state exists at all: a comparison
    solve finds none, or shows that thermal runaway is near. The solver's settings must have the
    degree of the fine solution.
    """
    problem, case, settings = solver.problem, solver.case, solver.settings
    # Pinches and very thin boundary layers are missed alike at every degree, so their error is
    # shared. It comes as an array for each axis, with values for each element.
    unresolved = settings.tails(problem, fine.edges).unresolved_errors(fine.solution)
    shared_error = fine.shared_error + max(float(errors.max()) for errors in unresolved)

    solutions = []
    safety_factors = []
    for planned in _plan_comparisons(problem, fine, settings.margins):
        try:
            solutions.append(solver.solve_comparison(planned.edges, planned.degree, planned.bias))
            safety_factors.append(planned.safety_factor)
        except NoSteadyState:
            shared_error = math.inf
        comparison_sensitivity = problem.sensitivity  # The problem keeps that of its latest solve.
        if _is_near_runaway(case, fine.sensitivity, comparison_sensitivity):
            shared_error = math.inf

    beside_boxes = error_beside_boxes(case, fine.solution, settings.singular_boxes)
    has_edges = has_singular_edges(case)
    reference = Reference(
        case,
        fine.solution,
        comparisons=tuple(solutions),
        safety_factors=tuple(safety_factors),
        method="spectral",
        setting=describe_mesh(fine.edges, fine.degree),
        singular_boxes=tuple(settings.singular_boxes),
        edge_zones=edge_zones(problem.axes(fine.edges, fine.degree)) if has_edges else (),
        safety_at_edges=SAFETY_AT_EDGES,
        shared_error=shared_error,
        # The step error is what nonlinear time steps may have left.
        least_error=max(fine.step_error, beside_boxes),
        scale=problem.scale,  # the data's own estimate of the range of T
    )
    if case.linear:
        # It may be solved without time steps, so the range of T on the way is not known.
        return reference
    return replace(reference, reached=fine.temperature_range)


def bracketing_error(reference: Reference) -> float:
    """Return the error estimate that results if only the bracketing solutions are compared.

    Those give the least or the greatest k or ρc to each element that a jump in that property cuts.
    The result is 0 if the case has no such jump. Otherwise it includes the shared errors, and
    leaves out the corners where a Dirichlet temperature jumps.
    """
    count = len(bracketing_biases(reference.case))
    if count == 0:
        return 0.0
    # `_plan_comparisons` puts the bracketing solutions last.
    bracketed = replace(
        reference,
        comparisons=reference.comparisons[-count:],
        safety_factors=reference.safety_factors[-count:],
    )
    return bracketed.error_elsewhere


def _plan_comparisons(problem: Problem, fine: FineSolve, margins: Margins) -> list[_Comparison]:
    """Return the comparison solutions to compute.

    They are, in this order: one or two of lower degree, one that opens the pinches if there are
    any, and the bracketing solutions if there are any. `margins` holds the safety factor and the
    number of lower degrees that suit the smoothness of the case.
    """
    safety_factor = margins.safety_factor
    lower_degrees = [fine.degree - 2, fine.degree - 1][: margins.comparison_count]
    if has_singular_edges(problem.case):
        # The error is largest at the edges, where it falls steadily with the degree.
        lower_degrees = [fine.degree - 1]
    elif margins is not SMOOTH:
        # Beside a kink the error falls only as 1/degree. The higher the degree, the smaller is the
        # part of the error that the difference between two degrees shows. The margins' factor suits
        # ROUGH_DEGREE, the usual degree for such a solution, so it is scaled from there.
        safety_factor *= fine.degree / ROUGH_DEGREE
    plan = [_Comparison(fine.edges, degree, safety_factor) for degree in lower_degrees]

    if fine.used_limiter:
        # The solver has flattened data that overshot within some elements. That error depends on
        # the elements and not on their degree, so one comparison is moved to another mesh: elements
        # half as wide, of about half the degree, which have about as many nodes.
        halved = [with_midpoints(x) for x in fine.edges]
        plan[-1] = _Comparison(halved, fine.degree // 2 + 1, ROUGH.safety_factor)

    case, axes = problem.case, problem.axes(fine.edges, fine.degree)
    biases = biases_that_open_pinches(case, axes, fine.solution) + bracketing_biases(case)
    for bias in biases:
        plan.append(_Comparison(fine.edges, fine.degree - 1, _BRACKET_SAFETY_FACTOR, bias))
    return plan


def _is_near_runaway(case: Case, fine_sensitivity: float, comparison_sensitivity: float) -> bool:
    """Return whether a steady state is so near thermal runaway that a finer mesh might have none.

    A sensitivity is the rise in T that uniform heating causes. It grows without limit at runaway,
    so near there two discretisations disagree about it. Both are 0 unless the case is steady, with
    a heat input that may rise with T.

    The answer is False if a heat input jumps at some temperature, as that of a thermostat does. The
    sensitivities then depend on how far each solve smooths the jump, and differ for that reason.
    """
    larger = max(fine_sensitivity, comparison_sensitivity)
    smaller = min(fine_sensitivity, comparison_sensitivity)
    return larger > _MOST_SENSITIVITY_RATIO * smaller and not has_thermostat(case)
