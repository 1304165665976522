"""Putting a case's sources and inflows on the nodes, whatever their shape."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.ramps import with_ramps
from heatbench.cases.expressions.tree import ONE, Array, Node
from heatbench.cases.features import Ranges, terms_of
from heatbench.cases.validity import Limit
from heatbench.cases.variation import ranges_of
from heatbench.methods.numerics.spectral.mesh import Region
from heatbench.methods.numerics.spectral.projection import Projector
from heatbench.methods.numerics.terms import Series, Terms


class Delivery(NamedTuple):
    """What the nodes of a region were given for one factor of a datum."""

    tree: Node
    region: Region
    values: Array | Series | None  # None stands for the factor's own values at the nodes


class Loads:
    """Adds data to `terms`: projected where an edge cuts the elements, and with ramps for jumps in T."""

    def __init__(
        self, terms: Terms, projector: Projector, span: tuple[float, float], ramp: float
    ) -> None:
        self.terms, self.projector, self.span, self.ramp = terms, projector, span, ramp
        self.deliveries: list[Delivery] = []
        self.feels_temperature = np.zeros(terms.fixed.shape[1:], dtype=bool)
        self.bounded = False  # whether what is added next must keep its own range, as h must

    def add(
        self,
        row: int,
        box: Any,
        weight: Array,
        value: Expression,
        points: Mapping[str, Array],
        limit: Limit,
    ) -> None:
        """As `Terms.add`, where `points` is a region."""
        assert isinstance(points, Region)
        if value.constant is not None:
            self.terms.add(row, box, weight, value, points, limit)
            return
        if "T" in value.variables:
            self.feels_temperature[box] = True
        terms = terms_of(value := points.on_face(value), ranges_on(points, value))
        for sharp, rest in terms:
            own_limit = (
                limit if terms == [(ONE, rest)] else Limit(limit.key)
            )  # a term may be negative
            values = self._project(sharp, points, own_limit, self.bounded or "T" in rest.variables)
            self.deliveries.append(Delivery(rest, points, None))
            smooth = Expression(rest)
            if self.ramp:
                smooth = with_ramps(smooth, self.span, self.ramp, points.case.initial.constant)
            if isinstance(values, Series):
                self.terms.add(row, box, weight, smooth, points, own_limit, series=values)
            else:
                self.terms.add(row, box, weight * values, smooth, points, own_limit)

    def start(self, value: Expression, region: Region, bounded: bool) -> Array:
        """An initial temperature at the region's points."""
        total, limit = np.zeros(region.shape), Limit("initial")
        for sharp, rest in terms_of(value, ranges_on(region, value)):
            self.deliveries.append(Delivery(rest, region, None))
            total += Expression(rest)(**region) * self._project(sharp, region, limit, bounded)
        limit.require(total)
        return total

    def _project(self, sharp: Node, region: Region, limit: Limit, bounded: bool) -> Any:
        if sharp == ONE:
            return 1.0
        project = self.projector.moving if "t" in sharp.variables else self.projector.at_rest
        self.deliveries.append(Delivery(sharp, region, project(sharp, region, limit, bounded)))
        return self.deliveries[-1].values

    @property
    def time_edges(self) -> Array:
        """Of the panels of time on which moving data are polynomials."""
        moving = (each.values for each in self.deliveries if isinstance(each.values, Series))
        return np.unique(np.concatenate([np.empty(0), *(series.edges for series in moving)]))


def ranges_on(region: Region, value: Expression) -> Ranges:
    return {**ranges_of(region.case, value), **dict(zip(region, region.extent, strict=True))}
