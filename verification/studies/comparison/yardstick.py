"""The reference temperatures that a comparison measures errors against."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Field
from heatbench.cases.sampling import mesh
from heatbench.methods.solution import Solution
from heatbench.verification.studies.comparison.gauge import Axes, Gauge

WELL_BELOW = 4  # the least ratio of a tolerance to the reference's uncertainty


@dataclass(frozen=True)
class Reference:
    gauge: Gauge
    kind: str  # "exact" or "extrapolated"
    on_grid: Callable[[Axes], Array]  # every frame, as a Solution gives them
    uncertainty: float
    description: str

    @cached_property
    def values(self) -> Array:
        return self.on_grid(self.gauge.points)

    @cached_property
    def span(self) -> float:
        return self.gauge.span(self.values)

    @property
    def resolution(self) -> float:
        """The tightest tolerance that it can confirm: one that its uncertainty is well below."""
        return WELL_BELOW * self.uncertainty

    def error_near_nodes(self, solution: Solution) -> float:
        """A second look, on and between the solution's own nodes."""
        points = self.gauge.own_points(solution)
        return self.gauge.largest(solution.on_grid(points) - self.on_grid(points), points)


def round_off(values: Array) -> float:
    return float(16 * np.finfo(float).eps * np.abs(values).max())


def exact_reference(gauge: Gauge, exact: Field) -> Reference:
    """From the case's exact solution, which the caller has checked."""

    def on_grid(axes: Axes) -> Array:
        return np.array([exact(**mesh(axes), t=t) for t in gauge.case.times or (0.0,)])

    description = "the exact solution, checked against the case's equation and data"
    return Reference(gauge, "exact", on_grid, round_off(on_grid(gauge.points)), description)
