"""Heat stored in the body and flowing into it, from any method's temperatures.

Integrals use Gauss points on the interpolated solution, so they keep the method's order. They
are per unit depth in 2-D, and include the rod's area in 1-D.
"""

from functools import reduce
from itertools import pairwise

import numpy as np

from heatbench.cases.detail import intervals_needed, source_edges
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import AXES, Array
from heatbench.cases.model import Case, Condition, locate
from heatbench.cases.sampling import gauss_panels, mesh
from heatbench.methods.numerics.look_ahead import capacity_breaks
from heatbench.methods.solution import Solution

PANELS = {1: 128, 2: 32, 3: 8}  # at most, along each axis, unless the data need more
_MOST_PANELS = {1: 4096, 2: 128, 3: 24}


class _Region:
    """Gauss points on the body, or on one of its faces, with the temperature of every frame."""

    def __init__(self, case: Case, solution: Solution, face: str | None = None) -> None:
        rules = [_rule(case, solution, axis) for axis in range(case.dimension)]
        if face is not None:
            axis, position, _ = locate(face, case.size)
            rules[axis] = (np.array([position]), np.ones(1))
        self.axes = [points for points, _ in rules]
        self.weights = case.rod.area * reduce(np.multiply.outer, [w for _, w in rules])
        self.T = solution.on_grid(self.axes)
        self.points = mesh(self.axes) | {"t": solution.times.reshape(-1, *[1] * case.dimension)}

    def __call__(self, value: Expression) -> Array:
        return value(**self.points, T=self.T)

    def integral(self, values: Array) -> Array:
        return np.asarray((values * self.weights).reshape(len(values), -1).sum(axis=1))

    def inside(self, extent: tuple[tuple[float, float], ...]) -> Array:
        tests = [(a <= x) & (x <= b) for x, (a, b) in zip(self.axes, extent, strict=True)]
        return np.asarray(reduce(np.multiply.outer, tests), dtype=float)


def _rule(case: Case, solution: Solution, axis: int) -> tuple[Array, Array]:
    panels = min(len(solution.axes[axis]), PANELS[case.dimension])
    if not case.hints.cells:
        needed = 4 * intervals_needed(case, AXES[axis])
        panels = max(panels, min(needed, _MOST_PANELS[case.dimension]))
    edges = [*case.edges(axis), *source_edges(case, axis)]
    return gauss_panels(np.union1d(np.linspace(0, case.size[axis], panels + 1), edges), 3)


def heat_flows(case: Case, solution: Solution) -> dict[str, Array]:
    """The power into the body at each output time: by face, then "sides" and "source" if any.

    Through a fixed face it comes from the solution's gradient. A point heater's is not counted.
    """
    flows = {name: _through_face(case, solution, name) for name in case.boundary}
    if not case.rod.sides and case.source.is_zero:
        return flows
    body = _Region(case, solution)
    if case.rod.sides:
        gains = [body(s.inflow) * body.inside(((s.start, s.stop),)) for s in case.rod.sides]
        flows["sides"] = body.integral(np.sum(gains, axis=0)) * case.rod.perimeter / case.rod.area
    if not case.source.is_zero:
        flows["source"] = body.integral(body(case.source))
    return flows


def _through_face(case: Case, solution: Solution, name: str) -> Array:
    face, region = case.boundary[name], _Region(case, solution, name)

    def inflow(condition: Condition) -> Array:
        if condition.temperature is None:
            return region(condition.inflow)
        gradient = solution.on_grid(region.axes, slope_along=AXES.index(name[0]))
        return locate(name, case.size)[2] * region(case.conductivity) * gradient

    values = inflow(face)
    for patch in face.patches:
        if patch.has_area:
            values = np.where(region.inside(patch.extent), inflow(patch), values)
    return region.integral(values)


def stored_heat(case: Case, solution: Solution, first: int, last: int) -> tuple[float, float]:
    """∫∫ ρc dT dV between two frames: the net gain, and the sum of gains and losses."""
    body = _Region(case, solution)
    before, after = body.T[first], body.T[last]
    limits = [-np.inf, *capacity_breaks(case), np.inf]
    gain = np.zeros_like(before)
    for low, high in pairwise(limits):
        start, stop = np.clip(before, low, high), np.clip(after, low, high)
        for share, weight in zip(*gauss_panels(np.array([0.0, 1.0]), 4), strict=True):
            T = np.where(start == stop, before, start + share * (stop - start))
            gain += weight * (stop - start) * case.capacity(**mesh(body.axes), T=T)
    net, gross = body.integral(np.array([gain, np.abs(gain)]))
    return float(net), float(gross)
