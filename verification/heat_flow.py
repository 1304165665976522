"""The heat that flows into a body and the heat stored in it, from any method's temperatures.

Integrals use Gauss quadrature of the interpolated solution, so they keep the method's order. They
are per unit length of any axis that the case leaves out, and include a rod's cross-section.

A *frame* is the temperature field at one output time. A term of a source or a flux is *sharp* if it
has a curved, slanted or moving edge. Gauss points cannot integrate such a term, so it is split off
and integrated adaptively. A *patch* is a part of a face that has its own boundary condition.

A condition's `inflow` is the heat flux that it lets into the body, as an expression of position, t
and T. A *box*, or `Extent`, is a (from, to) for each axis. `case.rod` holds the cross-section, the
perimeter and the lateral conditions (`sides`) of a 1-D body; for any other body its area is 1.
"""

from collections.abc import Callable
from itertools import pairwise, product

import numpy as np

from heatbench.cases.conditions import Condition, Face, Patch
from heatbench.cases.expressions.expression import ZERO, Expression
from heatbench.cases.expressions.factors import Term
from heatbench.cases.expressions.positions import SAME
from heatbench.cases.expressions.ramps import jumps_in_temperature
from heatbench.cases.expressions.tree import ONE, Array
from heatbench.cases.geometry import Extent
from heatbench.cases.integrals import integral_over
from heatbench.cases.model import Case
from heatbench.cases.narrow_features import terms_of
from heatbench.cases.parts import latent_held
from heatbench.cases.sampling import data_range, extent, gauss_panels
from heatbench.cases.surfaces import patches_of
from heatbench.cases.variation import law_panels, ranges_of
from heatbench.methods.point_set import Grid
from heatbench.methods.solution import Solution
from heatbench.methods.tensor_grid import TensorGrid

_GAUSS_POINTS_IN_T = 4  # on each interval of temperature over which ρc is integrated
_INTO_BODY = 5 * SAME  # of the body's size: enough to be sure of the side of a wall


class GaussPoints:
    """The Gauss points of the body, or of a face or void, with a solution's temperatures there.

    Values at the points are arrays whose first dimension is the frame. For example, the power of
    the source in each frame is:

        body = GaussPoints(case, solution)
        body.integral(body(case.source))
    """

    def __init__(self, case: Case, solution: Solution, face: str | None = None) -> None:
        self.case = case
        self.face = face
        self.rule = solution.quadrature(case, face)
        self.grid = self.rule.grid
        self.T = solution.sample(self.grid)
        self.points = self.grid.at_times(solution.times)

    def __call__(self, value: Expression) -> Array:
        """Return an expression of position, t and T, evaluated at every point in every frame."""
        return value(**self.points, T=self.T)

    def integral(self, values: Array) -> Array:
        """Return, for each frame, the integral over the body or face of values at the points."""
        return self.rule.integral(values)

    def inside(self, extent: Extent) -> Array:
        """Return 1 for each point that lies in the given box, and 0 for the others."""
        return self.grid.inside([extent]).astype(float)

    def conducted(self, solution: Solution) -> Array:
        """Return the heat flux into the body at the face's points, by Fourier's law.

        The gradient is that of the given solution. The conductivity is evaluated at `self.T`.
        """
        assert self.face is not None
        if self.face in self.case.void_names:
            return self._conducted_through_walls(solution)
        flux = np.zeros(self.T.shape)
        for axis, component in enumerate(self.case.normal(self.face)):
            if not component.is_zero:
                k = self.case.conductivities[axis]
                flux += self(component * k) * solution.slope(self.grid, axis)
        return flux

    def _conducted_through_walls(self, solution: Solution) -> Array:
        """Return the same on a void's walls, each of which has its own normal."""
        assert self.face is not None
        case, flux = self.case, np.zeros(self.T.shape)
        walls = case.walls(self.face)
        for axis, outward in sorted({(wall.axis, wall.outward) for wall in walls}):
            is_own = self.grid.inside([w.extent for w in walls if w[:2] == (axis, outward)])
            # Exactly on a wall, k may be that of a material which the void has replaced.
            name, step = case.axes[axis], outward * _INTO_BODY * case.size[axis]
            behind = self.points | {name: self.points[name] - step}
            k = case.conductivities[axis](**behind, T=self.T)
            flux += np.where(is_own, outward * k * solution.slope(self.grid, axis), 0.0)
        return flux

    def by_part(self, face: Face, values_of: Callable[[Condition], Array]) -> Array:
        """Return at each point of a face the value for the boundary condition that applies there.

        That is `values_of(patch)` on each patch, and `values_of(face)` on the rest. A patch that
        is only a point or a line is ignored.
        """
        values = values_of(face)
        for patch in face.patches:
            if patch.has_area:
                values = np.where(self.inside(patch.extent), values_of(patch), values)
        return values

    def along_sides(self, values_of: Callable[[Condition], Array]) -> Array:
        """Return, for each frame, an integral over the lateral surface of a rod.

        Each of the rod's side conditions contributes `values_of(side)` on the length it covers.
        """
        rod = self.case.rod
        values = [values_of(side) * self.inside(extent(self.case, side)) for side in rod.sides]
        # Perimeter over area is the lateral surface per volume, which is what `integral` is over.
        return self.integral(np.sum(values, axis=0)) * rod.perimeter / rod.area


def is_conducted(part: Condition) -> bool:
    """Return whether the flux through a boundary must be found from the temperature gradient.

    That is so for a Dirichlet condition. It is also so for a flux that jumps at some T, as that of
    a thermostat does, since at that temperature it may take any value within the jump.
    """
    return part.temperature is not None or jumps_in_temperature(part.inflow)


def heat_flows(case: Case, solution: Solution) -> dict[str, Array]:
    """Return the power into the body at each output time, by the way in which it enters.

    The keys are the names of the faces and the voids, then "sides" for a rod's lateral surface and
    "source", if the case has those. The power of a temperature held on a point or a line is not
    counted.
    """
    point_count = solution.quadrature(case).weights.size
    # Many frames at all the Gauss points would take too much memory at once.
    batches = [_heat_flows_of_batch(case, batch) for batch in solution.in_batches(point_count)]
    return {name: np.concatenate([flows[name] for flows in batches]) for name in batches[0]}


def _heat_flows_of_batch(case: Case, solution: Solution) -> dict[str, Array]:
    """Return the result of `heat_flows`, computed for all frames of the solution at once."""
    flows = {name: _flow_through_face(case, solution, name) for name in case.boundary}
    if not case.rod.sides and case.source.is_zero:
        return flows
    body = GaussPoints(case, solution)
    if case.rod.sides:
        flows["sides"] = _flow_through_sides(case, solution, body)
    if not case.source.is_zero:
        flows["source"] = body.integral(body(_smooth_terms(case, case.source)))
        flows["source"] += _integral_of_sharp_terms(case, solution, case.source, case.extent)
    return flows


def _flow_through_sides(case: Case, solution: Solution, body: GaussPoints) -> Array:
    """Return the power into a rod through its lateral surface, for each frame."""
    flow = body.along_sides(lambda side: body(_smooth_terms(case, side.inflow)))
    for side in case.rod.sides:
        over_volume = _integral_of_sharp_terms(case, solution, side.inflow, extent(case, side))
        flow += over_volume * case.rod.perimeter / case.rod.area
    return flow


def _flow_through_face(case: Case, solution: Solution, name: str) -> Array:
    """Return the power into the body through the named face and its patches, for each frame."""
    face = case.boundary[name]
    points = GaussPoints(case, solution, name)

    def smooth_flux(condition: Condition) -> Array:
        """Return the part of a condition's flux that the Gauss points can integrate."""
        if is_conducted(condition):
            return points.conducted(solution)
        return points(_smooth_terms(case, condition.inflow))

    def sharp_power(condition: Condition, box: Extent) -> Array | float:
        """Return the integral over a box of the remaining part of a condition's flux."""
        if is_conducted(condition):
            return 0.0
        return _integral_of_sharp_terms(case, solution, condition.inflow, box)

    flow = points.integral(points.by_part(face, smooth_flux))
    flow = flow + sum(sharp_power(face, box) for box in case.surfaces(name))
    for patch in face.patches:
        if patch.has_area:  # On a patch, its own condition replaces that of the face.
            flow += sharp_power(patch, patch.extent) - sharp_power(face, patch.extent)
    return flow


def patch_flows(case: Case, solution: Solution) -> dict[str, Array]:
    """Return the power into the body through each patch that has an area, at each output time."""
    flows = {}
    for face in case.boundary:
        for name, patch in patches_of(case, face).items():
            if patch.has_area:
                batches = solution.in_batches(solution.quadrature(case, face).weights.size)
                flows[name] = np.concatenate(
                    [_flow_through_patch(case, batch, face, patch) for batch in batches]
                )
    return flows


def _flow_through_patch(case: Case, solution: Solution, face: str, patch: Patch) -> Array:
    """Return the power into the body through one patch of the named face, for each frame."""
    points = GaussPoints(case, solution, face)
    is_inside = points.inside(patch.extent)
    if is_conducted(patch):
        return points.integral(np.where(is_inside, points.conducted(solution), 0.0))
    flux = np.where(is_inside, points(_smooth_terms(case, patch.inflow)), 0.0)
    sharp_power = _integral_of_sharp_terms(case, solution, patch.inflow, patch.extent)
    return points.integral(flux) + sharp_power


def _factored_terms(case: Case, value: Expression) -> list[Term]:
    """Return a source or a flux as a sum of terms, each a sharp factor times a smooth one."""
    if case.body_mesh is not None:  # The adaptive rules work only on boxes.
        return [Term(ONE, value.tree)]
    ranges_of_variables = ranges_of(case, value)
    return terms_of(value, ranges_of_variables)


def _smooth_terms(case: Case, value: Expression) -> Expression:
    """Return the part of a source or a flux that is not sharp, which Gauss points can integrate."""
    for sharp_factor, smooth_factor in _factored_terms(case, value):
        if sharp_factor == ONE:  # All terms without a sharp factor are gathered in this one.
            return Expression(smooth_factor)
    return ZERO


def _integral_of_sharp_terms(
    case: Case, solution: Solution, value: Expression, box: Extent
) -> Array | float:
    """Return, for each frame, the integral over a box of the sharp terms of a source or a flux.

    Any voids in the box are left out. The result is the number 0 if there are no such terms.
    """
    terms = [term for term in _factored_terms(case, value) if term.sharp != ONE]
    if not terms:
        return 0.0
    integrals = np.zeros(len(solution.times))
    for n in range(len(solution.times)):
        frame = solution.frames([n])
        for (sharp, smooth), solid in product(terms, case.solid_within(box)):
            integrals[n] += _product_integral(
                case, frame, Expression(sharp), Expression(smooth), solid
            )
    return case.rod.area * integrals


def _product_integral(
    case: Case, frame: Solution, sharp: Expression, smooth: Expression, box: Extent
) -> float:
    """Return the integral over a box of a sharp factor times a smooth one, for a single frame.

    If the smooth factor does not depend on T, adaptive cubature integrates the product. Otherwise
    the sharp factor is replaced by its projection onto polynomials, on each interval (*panel*) of
    the solution's own quadrature. Gauss points then integrate the product, with T sampled there.
    That is accurate because the smooth factor is nearly a polynomial on each panel, and against a
    polynomial the projection has the same integral as the sharp factor itself.
    """
    t = frame.times.item()
    if "T" not in smooth.variables:
        return integral_over(case, (sharp * smooth).substitute(t=t), box).value
    from heatbench.methods.numerics.spectral.projection import projected  # loads the kernels

    panel_edges = [frame.panels(case, axis).edges for axis in range(case.dimension)]
    region, sharp_values = projected(case, sharp.substitute(t=t), panel_edges, box)
    # `region` is a Gauss quadrature of the box, with a rule for each axis.
    gauss_grid = TensorGrid.of(case, [rule.points for rule in region.rules])
    (T,) = frame.sample(gauss_grid)
    coordinates = dict(region)  # of the Gauss points, by the name of each axis
    return float(np.sum(region.weights * sharp_values * smooth(**coordinates, t=t, T=T)))


def stored_heat(case: Case, solution: Solution, first: int, last: int) -> tuple[float, float]:
    """Return the heat that the body stores from frame `first` to frame `last`, net and gross.

    The net heat is the integral of the gain in enthalpy. The gross heat is the integral of its
    absolute value, in which parts that warm and parts that cool do not cancel.
    """
    body = GaussPoints(case, solution.frames([first, last]))
    before, after = body.T
    gain = heat_between(case, body.grid, before, after)
    net, gross = body.integral(np.array([gain, np.abs(gain)]))
    return float(net), float(gross)


def heat_between(case: Case, grid: Grid, before: Array, after: Array) -> Array:
    """Return the gain in enthalpy per volume at each point, as T goes from `before` to `after`.

    It includes any latent heat.
    """
    gain = _sensible_heat(case, grid, before, after)
    if "latent-heat" not in case.needs:
        return gain
    latent_heat = latent_held(case)  # stored per volume, as an expression of position and T
    points = grid.coordinates
    return np.asarray(gain + latent_heat(**points, T=after) - latent_heat(**points, T=before))


def _sensible_heat(case: Case, grid: Grid, before: Array, after: Array) -> Array:
    """Return ∫ ρc dT at each point of the grid, from the temperature `before` to that `after`.

    Gauss quadrature is used on intervals of T where ρc is smooth, so that no peak is passed over.
    """
    if "T" not in case.capacity.variables:
        return np.asarray(case.capacity(**grid.coordinates) * (after - before))
    before, after, *coordinates = np.broadcast_arrays(before, after, *grid.coordinates.values())
    low = np.minimum(before, after)
    high = np.maximum(before, after)
    lowest_in_data, highest_in_data = data_range(case)  # initial, held and ambient temperatures
    span = (min(low.min(), lowest_in_data), max(high.max(), highest_in_data))
    if not 0 < span[1] - span[0] < np.inf:
        # Nothing has changed, or a temperature is not finite. The product keeps NaN at such points.
        return np.asarray(0.0 * (after - before))

    gain = np.zeros(before.shape)
    unit_points, weights = gauss_panels(np.array([0.0, 1.0]), _GAUSS_POINTS_IN_T)
    edges = [-np.inf, *_capacity_panel_edges(case, span), np.inf]
    for start, stop in pairwise(edges):
        # Add the integral over this interval of T, at the points whose change in T overlaps it.
        overlaps = (low < stop) & (high > start) & (low < high)
        lower = np.maximum(low[overlaps], start)
        upper = np.minimum(high[overlaps], stop)
        points = {name: x[overlaps] for name, x in zip(case.axes, coordinates, strict=False)}
        T = lower + np.outer(unit_points, upper - lower)  # a row for each Gauss point
        gain[overlaps] += (upper - lower) * (weights @ case.capacity(**points, T=T))
    return np.asarray(gain * np.sign(after - before))


def _capacity_panel_edges(case: Case, span: tuple[float, float]) -> Array:
    """Return the temperatures inside a span that divide it into intervals where ρc is smooth."""
    inner_edges = []
    for material in case.materials:
        if "T" in material.capacity.variables:
            # The intervals of T on each of which a polynomial fits this material's ρc.
            intervals = law_panels(case, material, material.capacity, span)
            inner_edges.append(intervals.edges[1:-1])
    return np.unique(np.concatenate(inner_edges))


def conductance_across(case: Case, k: float) -> float:
    """Return the flow that one degree drives across a body's shortest side, at conductivity k.

    That is k × cross-section / length, where the cross-section is volume / length.
    """
    return float(k * case.rod.area * case.volume / min(case.lengths) ** 2)
