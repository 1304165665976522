"""The discretisation that the grid methods share: finite volumes around equally spaced nodes.

Boundary nodes own half cells, which makes flux and convection faces second order. The "copy"
closure drops those half cells, and is first order.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.errors import InputError
from heatbench.cases.expression import Expression, symbol
from heatbench.cases.model import Case, Condition, Patch, locate
from heatbench.cases.sampling import mesh
from heatbench.cases.tree import AXES, Array
from heatbench.cases.validity import Limit, layer_limits
from heatbench.methods.claims import Closure
from heatbench.methods.kernels.balance import CAPACITY, CONDUCTANCE, LOAD, LOSS, System, update
from heatbench.methods.kernels.machine import execute
from heatbench.methods.running import require_memory
from heatbench.methods.solution import Resolution, Solution
from heatbench.methods.terms import Box, Terms


class Grid:
    def __init__(self, case: Case, cells: tuple[int, ...], closure: Closure = "half-cell") -> None:
        require_memory(cells, fields=16)
        if closure == "copy" and min(cells) < 2:
            raise InputError("cells: the copy closure needs an inner node; give 2 or more")
        self.case, self.closure = case, closure
        self.shape = tuple(count + 1 for count in cells)
        self.spacing = [length / count for length, count in zip(case.size, cells, strict=True)]
        self.axes = [np.linspace(0, L, n) for L, n in zip(case.size, self.shape, strict=True)]
        self.edges = [np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]]) for x in self.axes]
        self.widths = [np.diff(edges) for edges in self.edges]
        self.everywhere: Box = (slice(None),) * case.dimension

        self._holding = Terms(1, self.shape)
        self._terms = Terms(CONDUCTANCE + case.dimension, self.shape)
        self.held = self._hold_fixed_temperatures()
        self.copied = np.zeros(self.shape, dtype=bool)
        if closure == "copy":
            self.copied = ~self.held
            self.copied[(slice(1, -1),) * case.dimension] = False
        self._add_material()
        self._add_volume_sources()
        self._add_faces()

        self.free = ~(self.held | self.copied).ravel()
        fields = self._terms.fixed.reshape(len(self._terms.fixed), -1)
        fields[CAPACITY, ~self.free] = np.inf
        self.system = System(
            fields,
            fields.ravel(),
            np.array(self.held.strides, dtype=np.int64),
            self._holding.program(also_reset=np.flatnonzero(self.held)),
            self._terms.program(),
        )

    def initial(self) -> Array:
        T = self.case.initial(**mesh(self.axes)).ravel()
        Limit("initial").require(T[self.free])
        return T

    def update(self, t: float, T: Array) -> None:
        update(self.system, t, T)
        self.raise_if_broken()

    def raise_if_broken(self) -> None:
        self._holding.raise_if_broken(self.system.holding)
        self._terms.raise_if_broken(self.system.coefficients)

    def march(self, run: Resolution, advance: Callable[[Array, int, int], object]) -> Solution:
        """Collect the frames; `advance(T, first, last)` takes T between two step numbers."""
        T = self.initial()
        frames = np.empty((len(run.times), T.size))
        done = 0
        for frame, steps in zip(frames, run.steps.tolist(), strict=True):
            if steps > done:
                advance(T, done, steps)
                self.raise_if_broken()
            frame[:], done = T, steps
        return self.solution(run.times, frames)

    def solution(self, times: Array, frames: Array, **details: Any) -> Solution:
        """Complete the frames' boundary nodes."""
        for t, frame in zip(times.tolist(), frames, strict=True):
            execute(self.system.holding, t, frame, frame)
            if self.closure == "copy":
                self._copy_outward(t, frame.reshape(self.shape))
        return Solution(self.axes, times, frames.reshape(-1, *self.shape), **details)

    # ---- geometry

    def _box(self, axis: int, span: slice) -> Box:
        return (*self.everywhere[:axis], span, *self.everywhere[axis + 1 :])

    def _face_boxes(self, face: str) -> tuple[Box, Box]:
        """The face's nodes, and their inner neighbours."""
        axis, _, outward = locate(face, self.case.size)
        outer, inner = (slice(-1, None), slice(-2, -1)) if outward > 0 else (slice(1), slice(1, 2))
        return self._box(axis, outer), self._box(axis, inner)

    def _points(self, box: Box) -> dict[str, Array]:
        return mesh([x[span] for x, span in zip(self.axes, box, strict=True)])

    def _overlap(self, edges: Array, start: float, stop: float) -> tuple[slice, Array, Array]:
        """Which intervals reach into [start, stop]; the length and middle of each part inside."""
        clipped = np.clip(edges, start, stop)
        lengths = np.diff(clipped)
        inside = np.flatnonzero(lengths > 1e-9 * min(stop - start, edges[1] - edges[0]))
        span = slice(inside[0], inside[-1] + 1)
        return span, lengths[span], (clipped[1:] - lengths / 2)[span]

    def _stretch(self, start: float, stop: float) -> tuple[Box, list[Array], list[Array]]:
        """The control volumes between two values of x: their box, widths and points."""
        span, lengths, middles = self._overlap(self.edges[0], start, stop)
        x = self.axes[0][span]
        slack = 1e-9 * self.spacing[0]
        # A node stands for its whole volume unless an interface leaves it outside the stretch.
        x = np.where((x >= start - slack) & (x <= stop + slack), np.clip(x, start, stop), middles)
        return self._box(0, span), [lengths, *self.widths[1:]], [x, *self.axes[1:]]

    def _share(self, patch: Patch, normal: int) -> Array:
        """The share of each node's piece of the face that the patch covers."""
        shares = [
            np.diff(np.clip(edges, *ends)) / widths
            for edges, widths, ends in zip(self.edges, self.widths, patch.extent, strict=True)
        ]
        shares[normal] = np.ones(1)
        return _outer(shares)

    def _nodes_on(self, key: str, patch: Patch) -> Box:
        spans = []
        for name, x, dx, ends in zip(AXES, self.axes, self.spacing, patch.extent, strict=False):
            inside = np.flatnonzero((x >= ends[0] - 1e-6 * dx) & (x <= ends[1] + 1e-6 * dx))
            if not len(inside):
                raise InputError(f"{key}: no node lies on it; change the cells along {name}")
            spans.append(slice(inside[0], inside[-1] + 1))
        return tuple(spans)

    def _parts(self, name: str) -> Iterator[tuple[str, Condition, Array]]:
        """A face's own condition and its patches, each with its share of every node."""
        face, (normal, _, _) = self.case.boundary[name], locate(name, self.case.size)
        rest = np.ones([1 if axis == normal else n for axis, n in enumerate(self.shape)])
        for n, patch in enumerate(face.patches, 1):
            share = self._share(patch, normal)
            rest = rest - share
            yield f"boundary.{name}.patch[{n}]", patch, share
        yield f"boundary.{name}", face, np.where(rest > 1e-9, rest, 0)

    # ---- physics

    def _hold_fixed_temperatures(self) -> NDArray[np.bool_]:
        """Where fixed faces meet, the node takes their mean, so that no face is favoured."""
        holders: list[tuple[str, Expression, Box, Array]] = []
        for name in self.case.boundary:
            outer, _ = self._face_boxes(name)
            on_patch = np.zeros(self.shape, dtype=bool)
            for key, part, share in self._parts(name):
                if part.temperature is not None and isinstance(part, Patch):
                    box = self._nodes_on(key, part)
                    on_patch[box] = True
                    holders.append((key, part.temperature, box, np.ones(1)))
                elif part.temperature is not None:
                    mine = 1.0 * ((share > 0) & ~on_patch[outer])
                    holders.append((key, part.temperature, outer, mine))
        count = np.zeros(self.shape)
        for _, _, box, mine in holders:
            count[box] += mine
        for key, value, box, mine in holders:
            weight = mine / np.maximum(count[box], 1)
            self._holding.add(0, box, weight, value, self._points(box), Limit(f"{key}.temperature"))
        return count > 0

    def _add_material(self) -> None:
        """Capacities, and conductances across x. Layers that share a volume act in parallel."""
        for layer in self.case.layers:
            on_conductivity, on_capacity = layer_limits(self.case, layer)
            box, widths, points = self._stretch(layer.start, layer.stop)
            self._terms.add(
                CAPACITY, box, _outer(widths), layer.capacity, mesh(points), on_capacity
            )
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
                cells = span.start + np.flatnonzero(whole)
                box = self._box(0, slice(cells[0], cells[-1] + 1))
                self._link(0, box, self.widths, k, mesh([middles[whole], *self.axes[1:]]), limit)
            for n in np.flatnonzero(~whole):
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
        span = start[axis]
        end = (*start[:axis], slice(span.start + 1, span.stop + 1), *start[axis + 1 :])
        weight = _outer([*widths[:axis], np.array([1 / self.spacing[axis]]), *widths[axis + 1 :]])
        if self.closure == "copy":
            weight = weight * ~(self.copied[start] | self.copied[end])
        row = CONDUCTANCE + axis
        if "T" in k.variables and "T_next" not in k.variables:
            self._terms.add(row, start, weight / 2, k, points, limit)
            self._terms.add(row, start, weight / 2, k, points, limit, {"T": end})
        else:
            self._terms.add(row, start, weight, k, points, limit, {"T_next": end})

    def _add_volume_sources(self) -> None:
        case = self.case
        if not case.source.is_zero:
            # A source may jump where the material does, so each side is sampled on its own.
            for layer in case.layers:
                box, widths, points = self._stretch(layer.start, layer.stop)
                if len(case.layers) > 1:
                    slack = 1e-9 * self.spacing[0]
                    points[0] = np.clip(points[0], layer.start + slack, layer.stop - slack)
                weight = _outer(widths) * ~self.held[box]
                self._terms.add(LOAD, box, weight, case.source, mesh(points), Limit("source"))
        for n, side in enumerate(case.rod.sides, 1):
            box, (lengths,), points = self._stretch(side.start, side.stop)
            area = lengths * case.rod.perimeter / case.rod.area
            add_inflow(self._terms, f"rod.side[{n}]", side, box, area, mesh(points))

    def _open_parts(self) -> Iterator[tuple[str, str, Condition, Array]]:
        for name in self.case.boundary:
            outer, _ = self._face_boxes(name)
            for key, part, share in self._parts(name):
                if part.temperature is None and part.data():
                    yield name, key, part, share * ~self.held[outer]

    def _add_faces(self) -> None:
        for name, key, part, share in self._open_parts():
            outer, inner = self._face_boxes(name)
            axis, _, _ = locate(name, self.case.size)
            area = share * _outer([*self.widths[:axis], np.ones(1), *self.widths[axis + 1 :]])
            if self.closure == "copy":  # the flow reaches the inner node through one cell
                passed = 1 / (1 + part.transfer * self._cell_resistance(name))
                add_inflow(self._terms, key, part, inner, area, self._points(outer), passed)
            else:
                add_inflow(self._terms, key, part, outer, area, self._points(outer))

    def _cell_resistance(self, face: str) -> Expression:
        return self.spacing[locate(face, self.case.size)[0]] / self.case.conductivity

    def _copy_outward(self, t: float, T: Array) -> None:
        """Each boundary node takes its inner neighbour's value, plus the drop across the cell."""
        parts = list(self._open_parts())
        for name in self.case.boundary:
            outer, inner = self._face_boxes(name)
            value, resistance = T[inner].copy(), self._cell_resistance(name)
            for part, share in ((p, share) for face, _, p, share in parts if face == name):
                drop = part.inflow * resistance / (1 + part.transfer * resistance)
                value += share * drop(**self._points(outer), t=t, T=T[inner])
            T[outer] = np.where(self.held[outer], T[outer], value)


def add_inflow(
    terms: Terms,
    key: str,
    condition: Condition,
    box: Box,
    area: Array,
    points: Mapping[str, Array],
    passed: Expression | float = 1.0,
) -> None:
    """flux + H (ambient − T), split into its load and its loss."""
    transfer = condition.transfer * passed
    name = "h" if condition.emissivity.is_zero else "emissivity (with T in kelvin)"
    terms.add(LOSS, box, area, transfer, points, Limit(f"{key}.{name}", "non-negative"))
    terms.add(LOAD, box, area, transfer * condition.ambient, points, Limit(f"{key}.ambient"))
    terms.add(LOAD, box, area, condition.flux * passed, points, Limit(f"{key}.flux"))


def _outer(factors: list[Array]) -> Array:
    return reduce(np.multiply.outer, factors)
