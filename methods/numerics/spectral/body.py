"""A case on a mesh of Gauss–Lobatto elements: its materials, sources and faces, node by node."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case, Condition, Layer, locate
from heatbench.cases.sampling import data_range, extent
from heatbench.cases.validity import Limit, layer_limits
from heatbench.methods.kernels.balance import CAPACITY, LOAD, LOSS
from heatbench.methods.kernels.spectral.balance import LINKS, Body, Tangent
from heatbench.methods.kernels.spectral.laws import Stores, enthalpy, temperature
from heatbench.methods.numerics.lattice import add_inflow, first_guess, outer
from heatbench.methods.numerics.spectral.laws import Tabulation
from heatbench.methods.numerics.spectral.mesh import Axis, Region
from heatbench.methods.numerics.terms import Terms, add_at


class Holder(NamedTuple):
    region: Region
    holds: Array  # 1 at those of the region's points that it holds
    value: Expression
    limit: Limit


class Discretisation:
    """Heat is per unit of a rod's area. `span` is the range of T to tabulate properties over."""

    def __init__(self, case: Case, axes: Sequence[Axis], span: tuple[float, float]) -> None:
        self.case, self.axes = case, axes
        self.shape = tuple(len(axis.nodes) for axis in axes)
        self.size = math.prod(self.shape)
        self.tabulation = Tabulation(case, span)
        self._terms, self._holding = Terms(LOSS + 1, self.shape), Terms(1, self.shape)
        self._whole = Region(axes, extent(case))
        self._conductors: list[list[int]] = []
        self._links: list[Array] = []
        self._slopes = 0

        self.holders = list(self._find_holders())
        count = np.zeros(self.shape)
        for holder in self.holders:
            add_at(count, holder.region.box, holder.holds)
        for region, holds, value, limit in self.holders:  # where they meet, a node takes their mean
            share = holds / np.maximum(count[region.box], 1)
            self._holding.add(0, region.box, share, value, region.points, limit)
        self.free = count == 0
        self._add_inflows()
        stores = self._add_materials()
        fields = self._terms.fixed.reshape(LOSS + 1, -1)
        self.body = Body(
            shape=np.array(self.shape),
            derivative=axes[0].element.derivative,
            conductors=np.array(self._conductors),
            conductances=np.concatenate(self._links),
            laws=self.tabulation.laws(),
            stores=stores,
            fields=fields,
            flat=fields.ravel(),
            free=self.free.ravel(),
            holding=self._holding.program(also_reset=np.flatnonzero(count)),
            coefficients=self._terms.program(),
            bounds=np.array((-np.inf, np.inf) if case.linear else sure_bounds(case)),
            scratch=np.empty((3, self.size)),
        )

    def tangent(self) -> Tangent:
        return Tangent(np.empty(self.size), np.empty(self.size), np.empty(self._slopes))

    def raise_if_broken(self) -> None:
        self._holding.raise_if_broken(self.body.holding)
        self._terms.raise_if_broken(self.body.coefficients)

    def initial(self) -> Array:
        """A node on a jump takes the temperature that holds the heat of its two sides."""
        case, whole, body = self.case, self._whole, self.body
        if case.initial.constant is not None:
            return first_guess(case, np.full(self.size, case.initial.constant))
        Limit("initial").require(values := case.initial(**whole.points))
        if values.size == self.size:
            return first_guess(case, values.ravel())
        weights = whole.weights * (1 if case.steady else case.capacity(**whole.points, T=values))
        T = (whole.summed(weights * values) / whole.summed(weights)).ravel()
        if len(body.stores.weights):
            nodes = np.arange(self.size).reshape(self.shape)[whole.box].ravel()
            shares = whole.weights.ravel() / whole.summed(whole.weights).ravel()[nodes]
            heat = np.zeros(self.size)
            for n in np.flatnonzero(shares < 1):
                heat[nodes[n]] += (
                    shares[n] * enthalpy(body.laws, body.stores, nodes[n], values.flat[n])[0]
                )
            for node in np.unique(nodes[shares < 1]).tolist():
                T[node] = temperature(body.laws, body.stores, node, heat[node], T[node])
        return first_guess(case, T)

    def jumps(self, times: Array) -> Array:
        """At each node, the largest difference between the temperatures that hold it."""
        largest = np.zeros(self.shape)
        varying = any("t" in holder.value.variables for holder in self.holders)
        for t in times if varying else times[:1]:
            low, high = np.full(self.shape, np.inf), np.full(self.shape, -np.inf)
            for region, holds, value, _ in self.holders:
                values = np.where(holds, value(**region.points, t=t), np.nan)
                np.fmin.at(low, region.box, values)
                np.fmax.at(high, region.box, values)
            largest = np.maximum(largest, high - low)
        return largest

    def _parts(self, name: str) -> Iterator[tuple[str, Condition, Region, Array]]:
        """A face's patches, and its own condition: each with the points on which it acts."""
        face, (normal, position, _) = self.case.boundary[name], locate(name, self.case.size)
        box = extent(self.case)
        box[normal] = (position, position)
        region = Region(self.axes, box)
        rest = np.ones(region.shape)
        for n, patch in enumerate(face.patches, 1):
            own = Region(self.axes, patch.extent)
            rest *= ~region.inside(patch.extent)
            yield f"boundary.{name}.patch[{n}]", patch, own, np.ones(own.shape)
        yield f"boundary.{name}", face, region, rest

    def _find_holders(self) -> Iterator[Holder]:
        for name, face in self.case.boundary.items():
            if face.temperature is not None or face.patches:
                for key, part, region, acts in self._parts(name):
                    if part.temperature is not None:
                        yield Holder(region, acts, part.temperature, Limit(f"{key}.temperature"))

    def _add_inflows(self) -> None:
        case, whole, terms = self.case, self._whole, self._terms
        if not case.source.is_zero:
            volumes = whole.weights * self.free[whole.box]
            terms.add(LOAD, whole.box, volumes, case.source, whole.points, Limit("source"))
        for n, side in enumerate(case.rod.sides, 1):
            region = Region(self.axes, extent(case, side))
            area = region.weights * case.rod.perimeter / case.rod.area
            add_inflow(terms, f"rod.side[{n}]", side, region.box, area, region.points)
        for name, face in case.boundary.items():
            if face.patches or (face.temperature is None and face.data()):
                for key, part, region, acts in self._parts(name):
                    if part.temperature is None:
                        area = acts * region.weights * self.free[region.box]
                        add_inflow(terms, key, part, region.box, area, region.points)

    def _add_materials(self) -> Stores:
        case, varying = self.case, "T" in self.case.capacity.variables and not self.case.steady
        stored: list[tuple[int, slice, Array, int]] = []
        for number, layer in enumerate(case.layers):
            region = (
                self._whole if len(case.layers) == 1 else Region(self.axes, extent(case, layer))
            )
            on_conductivity, on_capacity = layer_limits(case, layer)
            along_x, degree = region.rules[0].elements, self.axes[0].degree
            across = self.size // self.shape[0]
            nodes = slice(along_x.start * degree * across, (along_x.stop * degree + 1) * across)
            self._add_conductors(layer, region, nodes, on_conductivity)
            capacity = Expression.of(1) if case.steady else layer.capacity
            terms = self.tabulation.terms(layer, capacity, region.points, on_capacity)
            for rank, (weights, law) in enumerate(terms):
                lumped = region.summed(weights * region.weights).ravel()
                if varying:  # neighbouring layers share nodes, so they take different rows
                    stored.append((2 * rank + number % 2, nodes, lumped, law))
                else:
                    self._terms.fixed[CAPACITY].reshape(-1)[nodes] += lumped
        shape = (max((row for row, *_ in stored), default=-1) + 1, self.size)
        stores = Stores(np.zeros(shape), np.zeros(shape, dtype=np.int64))
        for row, nodes, lumped, law in stored:
            stores.weights[row, nodes], stores.law[row, nodes] = lumped, law
        return stores

    def _add_conductors(self, layer: Layer, region: Region, nodes: slice, limit: Limit) -> None:
        for k, law in self.tabulation.terms(layer, layer.conductivity, region.points, limit):
            row = [nodes.start, nodes.stop, law, self._slopes]
            k = k.reshape((1,) * (len(self.axes) - k.ndim) + k.shape)
            used = self._conductors[-1][-1] + len(self._links[-1]) if self._links else 0
            for n, (axis, rule) in enumerate(zip(self.axes, region.rules, strict=True)):
                factors = [each.weights for each in region.rules]
                factors[n] = axis.stiffness[rule.elements].ravel()
                assert rule.of_elements is not None  # a layer has a thickness
                own = k.take(rule.of_elements, n) if k.shape[n] > 1 else k
                self._links.append(region.summed(own * outer(factors), but=n).ravel())
                row.append(used)
                used += len(self._links[-1])
            assert len(row) == LINKS + len(self.axes)
            self._conductors.append(row)
            self._slopes += nodes.stop - nodes.start


@lru_cache(maxsize=64)
def sure_bounds(case: Case) -> tuple[float, float]:
    """What the maximum principle tells for certain, from data that are plain numbers."""
    parts = case.conditions().values()
    levels = [
        v for part in parts for k, v in part.data().items() if k in ("temperature", "ambient")
    ]
    inputs = [value.constant for value in (case.source, *(part.flux for part in parts))]
    known = [value for value in inputs if value is not None]
    if len(known) < len(inputs) or any(v.constant is None for v in (*levels, case.initial)):
        return -np.inf, np.inf
    low, high = data_range(case)
    return low if min(known) >= 0 else -np.inf, high if max(known) <= 0 else np.inf
