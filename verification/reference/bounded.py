"""The `Reference`, a solution with an error estimate, and the `Target` accuracy asked of it.

The *spread* is the highest minus the lowest temperature. A *frame* is the field at one output time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from heatbench.cases.definition import Field
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.sampling import data_range
from heatbench.methods.point_set import Grid
from heatbench.methods.solution import Solution
from heatbench.verification.spread import spread

Box = tuple[tuple[float, float], ...]  # the lower and the upper limit along each axis
_RELATIVE_ROUND_OFF = 3e-13  # the round-off error of a solve, as a share of the largest |T|


@dataclass(frozen=True)
class Target:
    """A requested error tolerance: in degrees, or if `relative`, as a share of the spread.

    >>> Target(0.01, relative=True).absolute(spread=200.0)
    2.0
    """

    tolerance: float
    relative: bool = False

    def absolute(self, spread: float) -> float:
        """Return the tolerance in degrees, for a solution that has this spread."""
        return self.tolerance * spread if self.relative else self.tolerance


@dataclass(frozen=True)
class Reference:
    """A solution of a case, with all that is needed to estimate its error at any point.

    The estimate is the largest of `least_error` and each `factor * |solution - comparison|`,
    plus `shared_error`, plus round-off.

    Attributes:
        case: The case that was solved.
        solution: The most accurate solution that was computed.
        comparisons: The comparison solutions. They solve the same case less accurately, for example
            with a lower degree or on a coarser mesh.
        safety_factors: For each comparison solution, the safety factor on its difference from
            `solution`.
        method: The name of the method that computed the solution.
        setting: The mesh in words, such as "4 × 6 elements of degree 5".
        singular_boxes: Small boxes around the places where a Dirichlet temperature jumps. Refining
            does not lower the error there, so `error_elsewhere` leaves them out.
        edge_zones: For each axis, the limits of the elements beside a plane in which singular edges
            lie. Where two such zones cross, the safety factors are `safety_at_edges` times larger.
        shared_error: An estimate, in degrees, of the error that `solution` and the comparison
            solutions may have in common, and that their differences therefore do not show.
        least_error: A lower limit on the estimate, however closely the solutions agree.
        shortfall: A message that says why the requested tolerance is not met everywhere. It is
            empty if the tolerance is met.
        exact: The case's exact solution, if it satisfies the equations and agrees with `solution`.
            `sample` then uses it.
        remark: A message that says why the case's exact solution was rejected, if it was.
        reached: A range that T stays in during the whole run. It is infinite if none is known.
        scale: A low estimate of the spread over the whole run, made from the case's data. Unlike
            `solution`, it reflects a pulse that comes and goes between two output times.
        other_states: A description of any other stable steady states that the case has.
        why_unbounded: A clause that says why `shared_error` is infinite, if the cause is known.
    """

    case: Case
    solution: Solution
    comparisons: tuple[Solution, ...]
    safety_factors: tuple[float, ...]
    method: str
    setting: str
    singular_boxes: Sequence[Box] = ()
    edge_zones: Sequence[Sequence[tuple[float, float]]] = ()
    safety_at_edges: float = 1.0
    shared_error: float = 0.0
    least_error: float = 0.0
    shortfall: str = ""
    exact: Field | None = field(default=None, repr=False)
    remark: str = ""
    reached: tuple[float, float] = (-np.inf, np.inf)
    scale: float = 0.0
    other_states: str = ""
    why_unbounded: str = ""

    def sample(self, grid: Grid) -> Array:
        """Return the temperatures on a grid, with a frame for each output time.

        They come from the exact solution if one is confirmed, and otherwise from `solution`. In a
        void they are NaN.
        """
        if self.exact is None:
            return self.solution.sample(grid)
        frames = [self.exact(**grid.coordinates, t=t) for t in self.solution.times]
        return np.where(self.solution.is_solid(grid), frames, np.nan)

    def uncertainty(self, grid: Grid) -> Array:
        """Return the error estimate of `solution` on a grid, by output time; 0 in a void."""
        values = self.solution.sample(grid)
        estimate = np.full(values.shape, self.least_error)
        weights = self._weights_at_edges(grid)
        for comparison, safety_factor in zip(self.comparisons, self.safety_factors, strict=True):
            difference = weights * np.abs(values - comparison.sample(grid))
            np.maximum(estimate, safety_factor * difference, out=estimate)
        estimate += self.shared_error + self.round_off
        if self.case.voids:
            estimate[:, ~self.solution.is_solid(grid)] = 0
        if not self.case.steady and self.solution.times[0] == 0:
            estimate[0] = 0  # The initial temperature is given, so it has no error.
        return estimate

    def _weights_at_edges(self, grid: Grid) -> Array | float:
        """Return `safety_at_edges` at the points in an element along an edge, and 1 elsewhere."""
        if not self.edge_zones:
            return 1.0
        zones_at_point = sum(
            np.any([(low <= x) & (x <= high) for low, high in zones], axis=0).astype(np.int8)
            for x, zones in zip(grid.coordinates.values(), self.edge_zones, strict=True)
        )
        return np.where(zones_at_point >= 2, self.safety_at_edges, 1.0)

    def at_one_time(self, index: int) -> Self:
        """Return the reference with all of its solutions cut down to one output time."""
        only = slice(index, index + 1)
        coarser = tuple(solution.frames(only) for solution in self.comparisons)
        return replace(self, solution=self.solution.frames(only), comparisons=coarser)

    @cached_property
    def round_off(self) -> float:
        """The error, in degrees, that floating-point arithmetic alone may cause."""
        return _RELATIVE_ROUND_OFF * temperature_magnitude(self.case, self.solution, self.scale)

    @cached_property
    def spread(self) -> float:
        """The highest minus the lowest temperature, at the output times and at t = 0.

        A pulse may have died away by then, leaving a uniform body. So that nothing divides by zero,
        the result is at least a small share of `scale`, the size of T that the data suggest.
        """
        return spread(self.case, self.solution.temperature, self.solution.grid, self.scale)

    @cached_property
    def _node_errors(self) -> Array:
        """The error estimate at each node of the solution, at the output time when it is worst."""
        return np.asarray(self.uncertainty(self.solution.grid).max(axis=0))

    @cached_property
    def _node_errors_elsewhere(self) -> Array:
        """The error estimate at each node, with zero at the nodes inside the singular boxes."""
        return np.where(self.solution.grid.inside(self.singular_boxes), 0, self._node_errors)

    @property
    def error(self) -> float:
        """The largest error estimate anywhere in the body, at any output time.

        It is infinite if the case has no solution that refining the grid converges to.
        """
        if self.case.depends_on_grid:
            return np.inf
        return float(self._node_errors.max())

    @property
    def error_elsewhere(self) -> float:
        """The largest error estimate outside the singular boxes, at any output time.

        Like `error`, it is infinite if refining the grid converges to no solution.
        """
        if self.case.depends_on_grid:
            return np.inf
        return float(self._node_errors_elsewhere.max())

    @property
    def worst_place(self) -> str:
        """The position at which `error_elsewhere` occurs, as text such as "x = 0.1, y = 0"."""
        errors = self._node_errors_elsewhere
        index = np.unravel_index(errors.argmax(), errors.shape)
        position = self.solution.grid.position(index)
        return self.case.place(list(position.values()))


def temperature_magnitude(case: Case, solution: Solution, scale: float = 0.0) -> float:
    """Return the largest |T| that a solve handles, to which its round-off error is proportional.

    The solution alone may understate it, for two reasons:

    - A transient may have decayed to zero by the output times. So the result is at least `scale`,
      an estimate of the range of temperatures that the whole run passes through.
    - A steady state may be near zero although its first guess or its ambient temperatures are not.
      So in a steady case those count too.
    """
    largest_in_solution = np.abs(solution.in_body).max()
    largest_in_data = 0.0
    if case.steady:
        lowest, highest = data_range(case)  # of the initial, Dirichlet and ambient temperatures
        largest_in_data = max(abs(lowest), abs(highest))
    return float(max(largest_in_solution, largest_in_data, scale))
