"""Heat stored in the body and flowing into it, from any method's temperatures.

Integrals use Gauss points on the interpolated solution, so they keep the method's order. They
are per unit of any axis that the case leaves out, and include a rod's area.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise

import numpy as np

from heatbench.cases.detail import intervals_needed, source_edges
from heatbench.cases.expressions.expression import ZERO, Expression
from heatbench.cases.expressions.ramps import jumps_in_temperature
from heatbench.cases.expressions.tree import ONE, Array
from heatbench.cases.features import terms_of
from heatbench.cases.geometry import Extent, outer
from heatbench.cases.integrals import integral_over
from heatbench.cases.model import Case, Condition, Face
from heatbench.cases.parts import latent_held
from heatbench.cases.sampling import data_range, extent, gauss_panels
from heatbench.cases.variation import law_panels, ranges_of
from heatbench.methods.solution import Solution

PANELS = {1: 128, 2: 32, 3: 8}  # at most, along each axis, unless the data need more
_MOST_PANELS = {1: 4096, 2: 128, 3: 24}


class GaussPoints:
    """Gauss points on the body, or on one of its faces, with the temperature of every frame."""

    def __init__(self, case: Case, solution: Solution, face: str | None = None) -> None:
        rules = [quadrature(case, solution, axis) for axis in range(case.dimension)]
        if face is not None:
            axis, position, _ = case.locate(face)
            rules[axis] = (np.array([position]), case.area(axis, np.array([position])))
        self.case, self.face, self.axes = case, face, [points for points, _ in rules]
        self.weights = case.rod.area * outer([weights for _, weights in rules])
        self.T = solution.on_grid(self.axes)
        self.points = case.mesh(self.axes) | {
            "t": solution.times.reshape(-1, *[1] * case.dimension)
        }

    def __call__(self, value: Expression) -> Array:
        return value(**self.points, T=self.T)

    def integral(self, values: Array) -> Array:
        return np.asarray((values * self.weights).reshape(len(values), -1).sum(axis=1))

    def inside(self, extent: Extent) -> Array:
        tests = [(a <= x) & (x <= b) for x, (a, b) in zip(self.axes, extent, strict=True)]
        return np.asarray(reduce(np.multiply.outer, tests), dtype=float)

    def conducted(self, solution: Solution) -> Array:
        """The inflow through the face, from a solution's gradient."""
        assert self.face is not None
        axis, _, outward = self.case.locate(self.face)
        gradient = solution.on_grid(self.axes, slope_along=axis)
        return np.asarray(outward * self(self.case.conductivities[axis]) * gradient)

    def by_part(self, face: Face, values_of: Callable[[Condition], Array]) -> Array:
        """The values of a face's own condition, or of the patch that each point lies on."""
        values = values_of(face)
        for patch in face.patches:
            if patch.has_area:
                values = np.where(self.inside(patch.extent), values_of(patch), values)
        return values

    def along_sides(self, values_of: Callable[[Condition], Array]) -> Array:
        """The integral over a rod's sides."""
        rod = self.case.rod
        values = [values_of(side) * self.inside(extent(self.case, side)) for side in rod.sides]
        return self.integral(np.sum(values, axis=0)) * rod.perimeter / rod.area


def is_conducted(part: Condition) -> bool:
    """Whether only the gradient tells its inflow: it is held, or a thermostat may be holding it."""
    return part.temperature is not None or jumps_in_temperature(part.inflow)


def quadrature(case: Case, solution: Solution, axis: int) -> tuple[Array, Array]:
    """Gauss points and weights along an axis: on the method's elements, if it has any."""
    points, weights = gauss_panels(*_panels(case, solution, axis))
    return points, weights * case.area(axis, points)


def _panels(case: Case, solution: Solution, axis: int) -> tuple[Array, int]:
    """Their edges, and the number of Gauss points for each."""
    edges = [*case.edges(axis), *source_edges(case, axis)]
    if degree := solution.layout.degree:
        x, count = solution.axes[axis], max(degree, 2)
        panels = np.append(x[solution.element_starts(axis)], x[-1])
    else:
        most = min(len(solution.axes[axis]), PANELS[case.dimension])
        if not case.hints.cells:
            needed = 4 * intervals_needed(case, case.axes[axis])
            most = max(most, min(needed, _MOST_PANELS[case.dimension]))
        panels, count = np.linspace(*case.extent[axis], most + 1), 3
    return np.union1d(panels, edges), count


def heat_flows(case: Case, solution: Solution) -> dict[str, Array]:
    """The power into the body at each output time: by face, then "sides" and "source" if any.

    Through a fixed face it comes from the solution's gradient. A point heater's is not counted.
    """
    rules = (quadrature(case, solution, axis) for axis in range(case.dimension))
    points = math.prod(len(x) for x, _ in rules)
    parts = [_heat_flows(case, some) for some in solution.in_batches(points)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _heat_flows(case: Case, solution: Solution) -> dict[str, Array]:
    flows = {name: _through_face(case, solution, name) for name in case.boundary}
    if not case.rod.sides and case.source.is_zero:
        return flows
    body = GaussPoints(case, solution)
    if case.rod.sides:
        flows["sides"] = body.along_sides(lambda side: body(_smooth_part(case, side.inflow)))
        for side in case.rod.sides:
            heat = _sharp_heat(case, solution, side.inflow, extent(case, side))
            flows["sides"] += heat * case.rod.perimeter / case.rod.area
    if not case.source.is_zero:
        flows["source"] = body.integral(body(_smooth_part(case, case.source)))
        flows["source"] += _sharp_heat(case, solution, case.source, case.extent)
    return flows


def _through_face(case: Case, solution: Solution, name: str) -> Array:
    face, points = case.boundary[name], GaussPoints(case, solution, name)

    def smooth(part: Condition) -> Array:
        if is_conducted(part):
            return points.conducted(solution)
        return points(_smooth_part(case, part.inflow))

    def sharp(part: Condition, box: Extent) -> Array | float:
        return 0.0 if is_conducted(part) else _sharp_heat(case, solution, part.inflow, box)

    flow = points.integral(points.by_part(face, smooth)) + sharp(face, case.extent_of(name))
    for patch in face.patches:
        if patch.has_area:
            flow += sharp(patch, patch.extent) - sharp(face, patch.extent)
    return flow


def _smooth_part(case: Case, value: Expression) -> Expression:
    """The terms that Gauss points can integrate: those with no curved or moving edge."""
    terms = terms_of(value, ranges_of(case, value))
    return next((Expression(rest) for sharp, rest in terms if sharp == ONE), ZERO)


def _sharp_heat(case: Case, solution: Solution, value: Expression, box: Extent) -> Array | float:
    """The integral of the other terms over a box, at each output time."""
    terms = [term for term in terms_of(value, ranges_of(case, value)) if term.sharp != ONE]
    if not terms:
        return 0.0
    from heatbench.methods.numerics.spectral.projection import projected  # loads the kernels

    heat = np.zeros(len(solution.times))
    panels = [_panels(case, solution, axis)[0] for axis in range(case.dimension)]
    for n, t in enumerate(solution.times.tolist()):
        frame = solution.with_frames(solution.times[n : n + 1], solution.temperature[n : n + 1])
        for sharp, rest in terms:
            if "T" not in rest.variables:
                term = (Expression(sharp) * Expression(rest)).substitute(t=t)
                heat[n] += integral_over(case, term, box).value
                continue
            region, values = projected(case, Expression(sharp).substitute(t=t), panels, box)
            T = frame.on_grid([rule.points for rule in region.rules])[0]
            heat[n] += np.sum(region.weights * values * Expression(rest)(**region, t=t, T=T))
    return case.rod.area * heat


def stored_heat(case: Case, solution: Solution, first: int, last: int) -> tuple[float, float]:
    """The heat stored between two frames: the net gain, and the sum of gains and losses."""
    ends = solution.with_frames(solution.times[[first, last]], solution.temperature[[first, last]])
    body = GaussPoints(case, ends)
    gain = heat_between(case, body.axes, *body.T)
    net, gross = body.integral(np.array([gain, np.abs(gain)]))
    return float(net), float(gross)


def heat_between(case: Case, axes: Sequence[Array], before: Array, after: Array) -> Array:
    """The gain in enthalpy per volume, at each point."""
    gain = _sensible_heat(case, axes, before, after)
    if "latent-heat" not in case.needs:
        return gain
    latent, at = latent_held(case), case.mesh(axes)
    return np.asarray(gain + latent(**at, T=after) - latent(**at, T=before))


def _sensible_heat(case: Case, axes: Sequence[Array], before: Array, after: Array) -> Array:
    """∫ ρc dT, in pieces on which ρc is smooth, so that no peak is passed over."""
    if "T" not in case.capacity.variables:
        return np.asarray(case.capacity(**case.mesh(axes)) * (after - before))
    before, after, *places = np.broadcast_arrays(before, after, *case.mesh(axes).values())
    low, high = np.minimum(before, after), np.maximum(before, after)
    span = (min(low.min(), data_range(case)[0]), max(high.max(), data_range(case)[1]))
    gain = np.zeros(before.shape)
    if not 0 < span[1] - span[0] < np.inf:
        return gain * (after - before)
    laws = (material for material in case.materials if "T" in material.capacity.variables)
    edges = [law_panels(case, each, each.capacity, span).edges[1:-1] for each in laws]
    shares, weights = gauss_panels(np.array([0.0, 1.0]), 4)
    for start, stop in pairwise([-np.inf, *np.unique(np.concatenate(edges)), np.inf]):
        passed = (low < stop) & (high > start) & (low < high)
        first, last = np.maximum(low[passed], start), np.minimum(high[passed], stop)
        at = {name: x[passed] for name, x in zip(case.axes, places, strict=False)}
        T = first + np.outer(shares, last - first)
        gain[passed] += (last - first) * (weights @ case.capacity(**at, T=T))
    return np.asarray(gain * np.sign(after - before))
