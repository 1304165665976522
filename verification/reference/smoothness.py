"""Choosing the reference's polynomial degree and safety margins by how smooth a solution can be.

The error of the *fine* solution, which is the answer, is estimated from its difference from less
accurate *comparison* solutions. That is less reliable if the true solution has kinks. So each case
is classed from its data as SMOOTH, SHARP or ROUGH, from the best to the worst. Each class is
represented by its own `Margins`.

A feature of the data is *sharp* if element edges cannot follow it: it is curved, slanted or moving.
"""

import math
from typing import NamedTuple

import numpy as np

from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import ONE
from heatbench.cases.material import Material
from heatbench.cases.model import Case
from heatbench.cases.narrow_features import terms_of
from heatbench.cases.variation import DETECTION_TOLERANCE, law_panels, ranges_of, variation
from heatbench.methods.numerics.spectral.problem import Problem, holds_sharp_temperature
from heatbench.verification.reference import singular_edges
from heatbench.verification.reference.material_edges import bracketing_biases

# A property that changes within less than this share of the range of T is as bad as a kink.
_NARROW_RANGE = 3e-4
ROUGH_DEGREE = 5  # the degree for a solution that is not smooth, where a higher one gains little
_SHARP_ROD_DEGREE = 7  # the degree for a one-dimensional case of the class SHARP
# For a smooth solution the degree grows with the digits of accuracy wanted, between these limits.
_FEWEST_DIGITS = 2
_MOST_DIGITS = 8
_DEGREES_PER_DIGIT = 0.75


class Margins(NamedTuple):
    """The safety margins with which the reference solves one class of cases.

    Attributes:
        safety_factor: The factor on the difference between the fine and a comparison solution.
        tail_share: The share of the tolerance allowed to an element's last Legendre terms.
        fine_step_share: The share of the tolerance allowed to one time step of the fine solution.
        comparison_step_share: The same for one time step of a comparison solution.
        comparison_count: The number of comparison solutions of lower degree. Two rough solutions
            may agree by chance, but three hardly will.
    """

    safety_factor: float
    tail_share: float
    fine_step_share: float
    comparison_step_share: float
    comparison_count: int


# A time step's own error estimate has a lower order than the step. On a smooth solution it
# therefore overstates the error, and the steps can be given large shares.
SMOOTH = Margins(
    safety_factor=2.0,
    tail_share=0.3,
    fine_step_share=0.6,
    comparison_step_share=3.0,
    comparison_count=1,
)
# A sharp feature in a source or a boundary flux is integrated exactly, but leaves T less smooth.
SHARP = Margins(
    safety_factor=2.0,
    tail_share=0.5,
    fine_step_share=0.05,
    comparison_step_share=0.5,
    comparison_count=2,
)
# T has a kink inside elements or time steps. Neither the Legendre terms nor the steps' own error
# estimates show its error reliably.
ROUGH = Margins(
    safety_factor=3.0,
    tail_share=0.1,
    fine_step_share=0.015,
    comparison_step_share=0.3,
    comparison_count=2,
)


def degree_for(case: Case, relative_tolerance: float, margins: Margins) -> int:
    """Return the polynomial degree of the elements for the fine solution.

    For a smooth solution it rises as the tolerance tightens: on a rod from 6 at 1e-2 of the
    temperature range to 10 at 1e-8. For the other classes it is fixed, as it is in a box with
    singular edges.
    """
    if singular_edges.has_singular_edges(case):
        return singular_edges.DEGREE
    if margins is SHARP and case.dimension == 1:
        return _SHARP_ROD_DEGREE
    if margins is not SMOOTH:
        return ROUGH_DEGREE
    if relative_tolerance == 0:  # Only a body that stays at T = 0 gives this, and it needs little.
        digits: float = _FEWEST_DIGITS
    else:
        digits = min(max(-math.log10(relative_tolerance), _FEWEST_DIGITS), _MOST_DIGITS)
    lowest_degree = 6 if case.dimension == 1 else 5
    return lowest_degree + int((digits - _FEWEST_DIGITS) * _DEGREES_PER_DIGIT)


def margins_for(problem: Problem) -> Margins:
    """Class a problem by its data, and return SMOOTH, SHARP or ROUGH.

    It is ROUGH if T may have a kink inside an element or a time step. Failing that, it is SHARP if
    any of the data has a sharp feature.
    """
    case = problem.case
    if (
        _has_heat_input_with_kink(case)
        or _has_property_with_kink(problem)
        or bracketing_biases(case)  # This list is empty unless k or ρc has a sharp feature.
        or holds_sharp_temperature(case)  # A Dirichlet temperature has a sharp feature.
        or _has_sharp_factor_of_temperature(case)
    ):
        return ROUGH
    variables = case.axes if case.steady else (*case.axes, "t")
    # The data are `unaligned` along a variable if they have a sharp feature that depends on it.
    if any(variation(case, name, DETECTION_TOLERANCE).unaligned for name in variables):
        return SHARP
    return SMOOTH


def _has_sharp_factor_of_temperature(case: Case) -> bool:
    """Return whether a source or a boundary flux has a sharp feature times a function of T.

    An example is a convection coefficient that jumps at the rim of a disc. The error in T at the
    rim then changes the heat that enters there, and so feeds itself.
    """
    boundary_inputs = [(part.inflow, part) for part in case.conditions().values()]
    for value, part in [(case.source, None), *boundary_inputs]:
        # The value is split into a sum of products. A term's sharp factor is ONE if it has none.
        for sharp_factor, other_factor in terms_of(value, ranges_of(case, value, part)):
            if sharp_factor != ONE and "T" in other_factor.variables:
                return True
    return False


def _has_heat_input_with_kink(case: Case) -> bool:
    """Return whether the source or a boundary value depends on T, and has a jump or a kink."""
    values = [case.source]
    for condition in case.conditions().values():
        values.extend(condition.data().values())  # its temperature, or its flux, h, and so on
    return any("T" in value.variables and not value.is_smooth for value in values)


def _has_property_with_kink(problem: Problem) -> bool:
    """Return whether any material's k, or in a transient its ρc, changes abruptly with T."""
    case = problem.case
    properties = [(material, k) for material in case.materials for k in material.conductivities]
    if not case.steady:
        properties += [(material, material.capacity) for material in case.materials]
    return any(_changes_abruptly(problem, material, value) for material, value in properties)


def _changes_abruptly(problem: Problem, material: Material, value: Expression) -> bool:
    """Return whether a property depends on T, and has a jump, a kink or a very steep part.

    The range of T is divided into panels on which polynomials follow the property. It counts as
    steep if a quarter of those panels are very narrow.
    """
    if "T" not in value.variables:
        return False
    expected_range = problem.span  # the lowest and the highest T that the solver prepares for
    panel_widths = np.diff(law_panels(problem.case, material, value, expected_range).edges)
    is_steep = bool(np.quantile(panel_widths, 0.25) < _NARROW_RANGE * panel_widths.sum())
    return is_steep or not value.is_smooth
