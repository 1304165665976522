"""The general discretisation: finite volumes, with every coefficient stored node by node."""

from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from heatbench.cases.detail import source_edges
from heatbench.cases.expressions.expression import Expression, symbol
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.sampling import mesh
from heatbench.cases.validity import Limit, layer_limits
from heatbench.methods.kernels import balance, explicit, polynomial, stretches
from heatbench.methods.kernels.balance import CAPACITY, CONDUCTANCE, LOAD, System
from heatbench.methods.memory import require_memory
from heatbench.methods.numerics.frames import Advance, collect_frames
from heatbench.methods.numerics.lattice import Box, Lattice, add_inflow, first_guess, outer
from heatbench.methods.numerics.terms import Terms
from heatbench.methods.numerics.traits import Closure
from heatbench.methods.solution import Resolution, Solution


class Grid(Lattice):
    def __init__(self, case: Case, cells: tuple[int, ...], closure: Closure = "half-cell") -> None:
        require_memory(cells, fields=16)
        super().__init__(case, cells, closure)
        self.copied = np.zeros(self.shape, dtype=bool)
        if closure == "copy":
            self.copied = ~self.held
            self.copied[(slice(1, -1),) * case.dimension] = False
        self.free = ~(self.held | self.copied).ravel()

        self._holding = Terms(1, self.shape)
        for box, weight, value, limit in self.holders:
            self._holding.add(0, box, weight, value, self._points(box), limit)
        self._terms = Terms(CONDUCTANCE + case.dimension, self.shape)
        self._add_material()
        self._add_volume_sources()
        self._add_faces(self._terms)

        fields = self._terms.fixed.reshape(len(self._terms.fixed), -1)
        fields[CAPACITY, ~self.free] = np.inf
        self.system = System(
            fields,
            fields.ravel(),
            np.array(self.held.strides, dtype=np.int64),
            self._holding.program(also_reset=self.held.ravel().nonzero()[0]),
            self._terms.program(),
        )

    def initial(self) -> Array:
        T = self.case.initial(**mesh(self.axes)).ravel()
        Limit("initial").require(T[self.free])
        return first_guess(self.case, T)

    def raise_if_broken(self) -> None:
        self._holding.raise_if_broken(self.system.holding)
        self._terms.raise_if_broken(self.system.coefficients)

    def march(self, run: Resolution, advance: Advance) -> Solution:
        T = self.initial()
        return self.solution(run.times, collect_frames(run, advance, T, T))

    def take_steps(
        self, kernel: Callable[..., None], dt: float, T: Array, first: int, last: int
    ) -> None:
        for stretch in stretches(first, last, T.size):
            kernel(self.system, dt, T, *stretch)
            self.raise_if_broken()

    # ---- the operator; `UniformGrid` has the same methods

    def forward_euler(self, dt: float, T: Array, first: int, last: int) -> None:
        self.take_steps(explicit.forward_euler, dt, T, first, last)

    def runge_kutta(self, dt: float, T: Array, first: int, last: int) -> None:
        self.take_steps(explicit.runge_kutta, dt, T, first, last)

    def rate(self, t: float, T: Array) -> Array:
        """dT/dt, after putting the fixed temperatures into T."""
        out = np.empty_like(T)
        if not balance.rate(self.system, t, T, out):
            self.raise_if_broken()
        return out

    def fastest_rate(self) -> float:
        """The largest (Σ G + loss)/C, at the present coefficients."""
        ties = np.empty(self.free.size)
        balance.total_conductance(self.system, ties)
        return float((ties / self.system.fields[CAPACITY]).max())

    def sum_series(self, shift: float, chebyshev: bool, weights: Array, vectors: Array) -> Array:
        return polynomial.sum_series(self.system, shift, chebyshev, weights, vectors)

    # ---- geometry

    def _overlap(self, edges: Array, start: float, stop: float) -> tuple[slice, Array, Array]:
        """Which intervals reach into [start, stop]; the length and middle of each part inside."""
        if start <= edges[0] and edges[-1] <= stop:
            lengths = edges[1:] - edges[:-1]
            return slice(0, len(lengths)), lengths, edges[1:] - lengths / 2
        clipped = np.clip(edges, start, stop)
        lengths = np.diff(clipped)
        inside = np.flatnonzero(lengths > 1e-9 * min(stop - start, edges[1] - edges[0]))
        span = slice(inside[0], inside[-1] + 1)
        return span, lengths[span], (clipped[1:] - lengths / 2)[span]

    def _stretch(self, start: float, stop: float) -> tuple[Box, list[Array], list[Array]]:
        """The control volumes between two values of x: their box, widths and points."""
        if (start, stop) == (0, self.case.size[0]):
            return self._box(0, slice(0, self.shape[0])), self.widths, list(self.axes)
        span, lengths, middles = self._overlap(self.edges[0], start, stop)
        x = self.axes[0][span]
        slack = 1e-9 * self.spacing[0]
        # A node stands for its whole volume unless an interface leaves it outside the stretch.
        x = np.where((x >= start - slack) & (x <= stop + slack), np.clip(x, start, stop), middles)
        return self._box(0, span), [lengths, *self.widths[1:]], [x, *self.axes[1:]]

    # ---- physics

    def _add_material(self) -> None:
        """Capacities, and conductances across x. Layers that share a volume act in parallel."""
        for layer in self.case.layers:
            on_conductivity, on_capacity = layer_limits(self.case, layer)
            box, widths, points = self._stretch(layer.start, layer.stop)
            capacity = self._sided(layer.capacity, range(self.case.dimension))
            self._terms.add(CAPACITY, box, outer(widths), capacity, mesh(points), on_capacity)
            for axis in range(1, self.case.dimension):
                middles = self.edges[axis][1:-1]
                at = mesh([*points[:axis], middles, *points[axis + 1 :]])
                start = (*box[:axis], slice(0, len(middles)), *box[axis + 1 :])
                self._link(axis, start, widths, layer.conductivity, at, on_conductivity)
        self._add_conductance_along_x()

    def _add_conductance_along_x(self) -> None:
        """Layers that share a cell act in series, which keeps a steady wall exact on any grid."""
        dx = self.spacing[0]
        resistance: dict[int, Expression] = {}
        for layer in self.case.layers:
            k, limit = layer.conductivity, layer_limits(self.case, layer)[0]
            span, lengths, middles = self._overlap(self.axes[0], layer.start, layer.stop)
            whole = lengths > dx * (1 - 1e-8)
            if whole.any():
                cells = span.start + whole.nonzero()[0]
                box = self._box(0, slice(cells[0], cells[-1] + 1))
                self._link(0, box, self.widths, k, mesh([middles[whole], *self.axes[1:]]), limit)
            for n in (~whole).nonzero()[0]:
                mean = (k + k.substitute(T=symbol("T_next"))).substitute(x=middles[n]) / 2
                part = float(lengths[n] / dx) / mean
                resistance[span.start + n] = part + resistance.get(span.start + n, 0.0)
        for cell, total in resistance.items():
            box = self._box(0, slice(cell, cell + 1))
            limit = Limit("layer.conductivity", "positive")
            self._link(0, box, self.widths, 1 / total, self._points(box), limit)

    def _link(
        self,
        axis: int,
        start: Box,
        widths: list[Array],
        k: Expression,
        points: Mapping[str, Array],
        limit: Limit,
    ) -> None:
        """G = k·area/spacing, with k the mean of its values at the two nodes' temperatures."""
        span, k = start[axis], self._sided(k, (n for n in range(self.case.dimension) if n != axis))
        end = (*start[:axis], slice(span.start + 1, span.stop + 1), *start[axis + 1 :])
        weight = outer([*widths[:axis], np.array([1 / self.spacing[axis]]), *widths[axis + 1 :]])
        if self.closure == "copy":
            weight = weight * ~(self.copied[start] | self.copied[end])
        row = CONDUCTANCE + axis
        if "T" in k.variables and "T_next" not in k.variables:
            self._terms.add_mean(row, start, end, weight, k, points, limit)
        else:
            self._terms.add(row, start, weight, k, points, limit, {"T_next": end})

    def _add_volume_sources(self) -> None:
        case = self.case
        if not case.source.is_zero:
            # Each side of a jump is sampled on its own, so that a heater gets its exact width.
            edges = sorted({0.0, *(layer.stop for layer in case.layers), *source_edges(case)})
            source = self._sided(case.source, range(1, case.dimension))
            slack = 1e-9 * case.size[0] * (len(edges) > 2)
            for start, stop in pairwise(edges):
                if stop - start <= 2 * slack:
                    continue
                box, widths, points = self._stretch(start, stop)
                points[0] = np.clip(points[0], start + slack, stop - slack)
                weight = outer(widths) * ~self.held[box]
                self._terms.add(LOAD, box, weight, source, mesh(points), Limit("source"))
        for n, side in enumerate(case.rod.sides, 1):
            box, (lengths,), points = self._stretch(side.start, side.stop)
            area = lengths * case.rod.perimeter / case.rod.area
            add_inflow(self._terms, f"rod.side[{n}]", side, box, area, mesh(points))
