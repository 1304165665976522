"""Estimate the errors of the heat flows of a solve to a tolerance.

Such a solve gives a `Reference`: the best solution, and some of lower degree (its `comparisons`),
each with a safety factor. The best solution's error is estimated as its distance from those, times
the factors. `shared_error` bounds any further temperature error that all of them share, and
`spread` is the highest minus the lowest temperature. The `singular_boxes` surround any jumps in a
fixed boundary temperature.

There is a flow for each face and patch, one for the source, and one for the "sides", which are the
lateral surface of a rod. A flow is *conducted* if it must be found from the gradient of T, as at a
fixed temperature. Any other flow is a formula, such as h·(ambient − T).

`GaussPoints` are the quadrature points of a face or of the body, with a solution's temperatures `T`
there. Calling them with an expression evaluates it at the points. Their `points` attribute has the
coordinates and the time, by name.
"""

from functools import partial

import numpy as np

from heatbench.cases.conditions import Condition
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.intervals import bounds
from heatbench.cases.expressions.tree import Array
from heatbench.cases.geometry import Extent
from heatbench.cases.integrals import integral_over
from heatbench.cases.model import Case
from heatbench.cases.narrow_features import is_sharp, surveys
from heatbench.cases.sampling import sample
from heatbench.cases.surfaces import patches_of, without_patches
from heatbench.cases.variation import DETECTION_TOLERANCE, ranges_of, variation
from heatbench.verification.heat_flow import GaussPoints, conductance_across, is_conducted
from heatbench.verification.reference.bounded import Reference
from heatbench.verification.reference.shapes.result import ShapeReference
from heatbench.verification.reference.singularities import hidden_share_in_space
from heatbench.verification.surface_flows import discrete_flows

_GRADIENT_SAFETY = 2  # a further factor, since a gradient converges more slowly than T
# A conducted flow's relative error may be this many times `shared_error / spread`.
_SHARED_ERROR_FACTOR = 4
# In a plate or a box with fronts, a conducted flow's relative error is at least this share of T's.
_FRONT_ERROR_SHARE = 0.5
_CUBATURE_ERROR = 1e-5  # the relative error of an integral across a curved or slanted edge
_ROUND_OFF = 1e-11  # the relative error of any other integral
_HUGE = 1e30  # stands for an infinite error in interval arithmetic


def flow_errors(reference: Reference, flows: dict[str, Array]) -> dict[str, Array]:
    """Return the error estimate of each of the reference's heat `flows`, at each output time.

    It starts from the difference between the reference's solutions. Then come the errors that all
    of those share: that of integrating the flow, and for a conducted flow, a part for the shared
    error in T. In a steady case, a conducted flow's error is at least the imbalance of all flows.
    """
    case = reference.case
    errors = _errors_from_comparisons(reference, flows)

    if isinstance(reference, ShapeReference):  # Its mesh follows the edges, but for a known share.
        integration_error = _ROUND_OFF + 2 * reference.missed_share
    else:
        integration_error = _CUBATURE_ERROR if _has_unaligned_edge(case) else _ROUND_OFF
    for name, flow in flows.items():
        errors[name] += integration_error * np.abs(flow)

    conducted = flows.keys() & _conducted_surfaces(case)
    noise = _flow_from_noise(reference) if conducted else 0.0
    for name in conducted:
        # A body with no spread conducts nothing, and the infinite divisor then adds no error.
        divisor = np.inf if reference.spread == 0 else reference.spread
        errors[name] += (
            _SHARED_ERROR_FACTOR * np.abs(flows[name]) * reference.shared_error / divisor
        )
        if case.dimension > 1 and reference.solution.layout.degree == 1:
            # These cells are moved to the fronts, so those at a face need not converge steadily.
            share = _FRONT_ERROR_SHARE * reference.error_elsewhere / divisor
            errors[name] = np.maximum(errors[name], share * np.abs(flows[name]))
        errors[name] = np.maximum(errors[name], noise)
        # Steady flows must sum to zero, and the conducted ones are the least accurate. Beside a
        # jump in a fixed temperature the true flows are infinite, so there the sum means nothing.
        if case.steady and not reference.singular_boxes:
            net_flow = sum(without_patches(case, flows).values(), np.zeros(1))
            errors[name] = np.maximum(errors[name], np.abs(net_flow))
    return errors


def _errors_from_comparisons(reference: Reference, flows: dict[str, Array]) -> dict[str, Array]:
    """Return the error of each flow, at each output time, that the comparison solutions show.

    It is the larger of two estimates: the change in the whole flow between solutions, and the
    integral of the pointwise error, in which errors of opposite sign cannot cancel.
    """
    time_count = len(reference.solution.times)
    errors = {name: np.zeros(time_count) for name in flows}
    for coarser, safety in zip(reference.comparisons, reference.safety_factors, strict=True):
        for name, coarser_flow in discrete_flows(reference.case, coarser).items():
            errors[name] = np.maximum(errors[name], safety * np.abs(coarser_flow - flows[name]))
    for time_index in range(time_count):
        pointwise_errors = _integrated_pointwise_errors(reference.at_one_time(time_index))
        for name, error in pointwise_errors.items():
            errors[name][time_index] = max(errors[name][time_index], error)
    return errors


def _flow_from_noise(reference: Reference) -> float:
    """Return the flow that numerical noise in T may cause, even where no true heat has arrived.

    The noise is round-off, and on a plate or a box also the error that the iterative solvers leave.
    It is taken to act across the body's poorest conductor. The result is 0 for a body with a mesh.
    """
    case = reference.case
    if case.body_mesh is not None:
        return 0.0
    noise = reference.round_off + (reference.least_error if case.dimension > 1 else 0.0)
    k = min(sample(each, case).min() for each in case.conductivities)
    return noise * conductance_across(case, max(k, 0.0))


def _has_unaligned_edge(case: Case) -> bool:
    """Return whether the data have a curved, slanted or moving edge, which no mesh can follow."""
    return any(variation(case, name, DETECTION_TOLERANCE).unaligned for name in case.axes)


def _conducted_surfaces(case: Case) -> set[str]:
    """Return the faces and patches at which any of the flow comes from the gradient."""
    found = set()
    for face_name, face in case.boundary.items():
        for name, condition in ({face_name: face} | patches_of(case, face_name)).items():
            if is_conducted(condition):
                found |= {name, face_name}
    return found


def _integrated_pointwise_errors(reference: Reference) -> dict[str, float]:
    """Return, for each flow, the integral of the local error of its flux or source.

    The reference must have a single output time. A source that depends on nothing but t is
    integrated exactly. If there are no sides either, only the faces get an entry.
    """
    case = reference.case
    errors: dict[str, float] = {}
    for name in case.boundary:
        errors |= _integrated_face_errors(reference, name)
    source_varies_in_body = bool(case.source.variables - {"t"})
    if not (source_varies_in_body or case.rod.sides):
        return errors

    body = GaussPoints(case, reference.solution)
    if not case.source.is_zero:
        errors["source"] = body.integral(_expression_error(reference, body, case.source)).item()
        errors["source"] += _quadrature_error(body, case.source, case.extent)
        errors["source"] += _hidden_power(body, case.source, case.extent)
    if case.rod.sides:
        errors["sides"] = body.along_sides(
            lambda side: _expression_error(reference, body, side.inflow)
        ).item()
    return errors


def _integrated_face_errors(reference: Reference, face_name: str) -> dict[str, float]:
    """Return the integral of the flux's error over a face and each patch, plus the quadrature's."""
    case = reference.case
    face = case.boundary[face_name]
    points = GaussPoints(case, reference.solution, face_name)
    # Each point takes the error under its own condition: that of a patch on the face, or the
    # face's.
    flux_errors = points.by_part(face, partial(_flux_error, reference, points))

    def error_of_rule(flux: Expression, box: Extent) -> float:
        return _quadrature_error(points, flux, box) + _hidden_power(points, flux, box)

    errors = {face_name: points.integral(flux_errors).item()}
    errors[face_name] += sum(error_of_rule(face.flux, box) for box in case.surfaces(face_name))
    for name, patch in patches_of(case, face_name).items():
        of_rule = error_of_rule(patch.flux, patch.extent)
        errors[face_name] += of_rule
        if patch.has_area:
            errors[name] = (
                points.integral(flux_errors * points.inside(patch.extent)).item() + of_rule
            )
    return errors


def _flux_error(reference: Reference, points: GaussPoints, condition: Condition) -> Array:
    """Return the error of the heat flux under a boundary condition, at a face's Gauss points.

    A conducted flux is compared with that of each comparison solution. Any other is a formula,
    whose error follows from that of T.
    """
    if not is_conducted(condition):
        return _expression_error(reference, points, condition.inflow)
    flux = points.conducted(reference.solution)
    error = np.zeros(points.T.shape)
    for coarser, safety in zip(reference.comparisons, reference.safety_factors, strict=True):
        error = np.maximum(error, safety * np.abs(flux - points.conducted(coarser)))
    return _GRADIENT_SAFETY * error


def _expression_error(reference: Reference, points: GaussPoints, value: Expression) -> Array:
    """Return how far the temperature's error may move a flux or source, at each Gauss point.

    Interval arithmetic bounds the value over T ± error. If it does not depend on T, only the
    rounding of the time can move it.
    """
    if "T" not in value.variables:
        return _time_rounding_error(points, value)
    T_error = np.minimum(reference.uncertainty(points.grid), _HUGE)
    intervals = {name: (x, x) for name, x in points.points.items()}  # Position and time are exact.
    intervals["T"] = (points.T - T_error, points.T + T_error)
    low, high, _ = bounds(value.tree, intervals)
    computed = points(value)
    return np.asarray(np.maximum(high - computed, computed - low))


def _time_rounding_error(points: GaussPoints, value: Expression) -> Array:
    """Return how far the round-off in t may move a flux or source, at each Gauss point.

    This matters where the value passes through zero, as sin(πt) does at t = 1. The computed value
    is then all round-off, which no error relative to the flow would cover.
    """
    if "t" not in value.variables:
        return np.zeros(points.T.shape)
    just_earlier = points.points | {"t": points.points["t"] * (1 - 4 * np.finfo(float).eps)}
    change = np.abs(points(value) - value(**just_earlier))
    largest_in_run = np.abs(np.nan_to_num(sample(value, points.case))).max()
    # A larger change than this is a jump in the data at this very time, and not an error.
    largest_round_off = _ROUND_OFF * largest_in_run
    return np.asarray(np.minimum(change, largest_round_off))


def _hidden_power(points: GaussPoints, value: Expression, box: Extent) -> float:
    """Return the power of a flux or source in a box that lies too near a singular point to see."""
    case = points.case
    ranges = {**ranges_of(case, value), **dict(zip(case.axes, box, strict=True))}
    on_face = {name: box[n][0] for n, name in enumerate(case.axes) if box[n][0] == box[n][1]}
    share = hidden_share_in_space(case, value.substitute(**on_face), ranges)
    if share == 0:
        return 0.0
    gross_power: float = points.integral(np.abs(points(value)) * points.inside(box)).item()
    return share * gross_power


def _quadrature_error(points: GaussPoints, value: Expression, box: Extent) -> float:
    """Return the error with which the Gauss points integrate a narrow flux or source over a box.

    It is measured against an adaptive integral that uses no mesh. It is taken as zero in four
    cases:

    - The value depends on T, so it cannot be integrated without the mesh.
    - It is *sharp*: it has a curved, slanted or moving edge. Its flow then comes from the adaptive
      integral already.
    - It has no narrow feature that the points could miss.
    - The body has a mesh, for which the reference has made this check itself.
    """
    case = points.case
    ranges = ranges_of(case, value)  # of each of the value's variables
    if case.body_mesh is not None or "T" in value.variables or is_sharp(value, ranges):
        return 0.0
    has_narrow_feature = any(surveys(value.tree, ranges))
    if not has_narrow_feature:
        return 0.0
    value = value.substitute(t=points.points["t"].item())
    adaptive = [integral_over(case, value, solid) for solid in case.solid_within(box)]
    by_gauss_points: float = points.integral(points(value) * points.inside(box)).item()
    # The Gauss weights include the cross-section, but the adaptive integral does not.
    cross_section = case.rod.area
    power = cross_section * sum(each.value for each in adaptive)
    return abs(by_gauss_points - power) + cross_section * sum(each.error for each in adaptive)
