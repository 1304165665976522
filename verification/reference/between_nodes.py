"""The error of a jump or a narrow band in T that lies between two nodes of a heated volume or face.

The nodes see the data only at their own temperatures. Bounds over the temperatures between two of
them show what they miss, and the body's response to that much heat is the error.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.intervals import bounds
from heatbench.cases.expressions.ramps import jumps_in_temperature
from heatbench.cases.expressions.subdivision import Flags
from heatbench.cases.expressions.switches import switches
from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import just_before
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.mesh import Region
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.methods.numerics.spectral.settling import Newton
from heatbench.methods.numerics.terms import add_at

_FLAT = 1e-3  # of a ramp's width: two nodes that differ by less lie in a stretch that is held
_SPREAD_OVER = 8  # gaps between nodes: a ramp that wide gives its true heat as it passes them
_MOST_FRAMES = {1: 200, 2: 8, 3: 3}


class Fronts(NamedTuple):
    """Where T crosses such a jump or band. The lists have an array of elements for each axis."""

    error: float
    by_element: list[Array]  # how much of the error each element stands for
    path: list[Array]  # the width of each element that a front passes through, or else 0
    widest_gap: float  # in T, between two nodes with a front between them


class _Doubts(NamedTuple):
    """At one time. The first three are, for each axis, of the gap from each node to the next."""

    crossed: Array  # above zero where a front lies in the gap
    now: Array  # the most that the nodes may miss
    in_passing: Array  # what they miss on average, as the front moves on
    pinned: Flags  # nodes on a threshold that T merely crosses, whose ramp says nothing of the body


def fronts_between_nodes(problem: Problem, edges: Sequence[Array]) -> Fronts:
    """Those of the problem's last solve, which was on these edges."""
    assert problem.latest is not None
    (grid, frames), times = problem.latest, problem.solved_times
    by_element, path = ([np.zeros(len(x) - 1) for x in edges] for _ in range(2))
    if not len(grid.body.watched):
        return Fronts(0.0, by_element, path, 0.0)
    (shown,) = np.nonzero(np.isin(times, problem.times) & ((times > 0) | grid.case.steady))
    shown = shown[:: -math.ceil(len(shown) / _MOST_FRAMES[grid.case.dimension])]
    looked_at = np.union1d(shown, np.flatnonzero(~np.isin(times, problem.times)))
    newton, worst, gap = Newton(grid, problem.budget.spend), 0.0, 0.0
    missed = np.zeros(grid.shape)  # over the run so far
    for n, lapse in zip(looked_at, np.diff(times[looked_at], prepend=0), strict=True):
        T, t = frames[n], just_before(times[n])
        doubts = _doubts(grid, T, t)
        missed += lapse * doubts.in_passing.sum(axis=0)
        steps = [np.abs(np.diff(T, axis=axis, append=0.0)) for axis in range(T.ndim)]
        for axis, heat in enumerate(doubts.crossed):
            gap = max(gap, steps[axis][heat > 0].max(initial=0))
            path[axis] += _by_element(grid, edges, axis, heat, np.max)
        if n not in shown:
            continue
        for axis, end, drop in _drops_under_faces(grid, T, t):
            worst, by_element[axis][end] = max(worst, drop), max(by_element[axis][end], drop)
        if not (doubts.now.any() or missed.any()):
            continue
        shift = 0.0 if grid.case.steady else 1 / t
        newton.linearise(T.ravel(), shift, t, grid.case.steady, level=doubts.pinned.ravel())
        rise, from_the_past = (_rise(newton, heat) for heat in (doubts.now.sum(0), shift * missed))
        worst = max(worst, rise + from_the_past)
        for axis, heat in enumerate(doubts.now):
            shares = np.sqrt(_by_element(grid, edges, axis, heat, np.sum) / (doubts.now.sum() or 1))
            if grid.case.steady and heat.any():  # it may lie wherever T is within the error of it
                near = np.abs(T - T.clip(T[heat > 0].min(), T[heat > 0].max())) <= rise
                coarse = near & (steps[axis] >= steps[axis][heat > 0].max() / 2)
                shares = np.maximum(shares, _by_element(grid, edges, axis, coarse, np.max))
            widths = _widths_passed(path[axis], edges[axis])
            passed = from_the_past * (widths > widths.max() / 2)
            by_element[axis] = np.maximum.reduce([by_element[axis], rise * shares, passed])
    return Fronts(worst, by_element, list(map(_widths_passed, path, edges)), gap)


def _drops_under_faces(
    grid: Discretisation, T: Array, t: float
) -> Iterator[tuple[int, int, float]]:
    """Yield the axis and the end of each face that a thermostat holds, and how far T may be off.

    The heat that crosses the face is made, or taken up, in a layer where the source is fully on.
    One that is thinner than the face's nodes has a drop in T of under half the flux × depth / k.
    """
    case = grid.case
    if not jumps_in_temperature(case.source):
        return
    held = np.zeros(grid.shape)
    add_at(held, grid.heated[0].box, _Gain(grid, case.source, *grid.heated, T, t).near_threshold())
    for _, part, region, area in grid.inflows():
        here = {**region, "T": T[region.box], "t": t}
        for axis in (n for n, (start, stop) in enumerate(region.extent) if start == stop):
            nodes = grid.axes[axis].nodes
            end = 0 if region.extent[axis][0] == nodes[0] else -1
            depth = np.diff(nodes)[end] / 2
            drops = np.abs(part.inflow(**here) / case.conductivities[axis](**here)) * depth / 2
            yield axis, end, float(np.max(drops * (held[region.box] * area > 0)))


def _rise(newton: Newton, heat: Array) -> float:
    if not heat.any():
        return 0.0
    return float(np.nan_to_num(np.abs(newton.response(heat.ravel())), nan=np.inf).max())


def _widths_passed(seen: Array, edges: Array) -> Array:
    """Of the elements from the first in which a front was seen to the last; 0 for the others."""
    passed = (seen.cumsum() > 0) & (seen[::-1].cumsum()[::-1] > 0)
    return np.asarray(np.diff(edges) * passed)


def _by_element(
    grid: Discretisation,
    edges: Sequence[Array],
    axis: int,
    values: Array,
    combine: Callable[..., Array],
) -> Array:
    """Combine the values of each cross-section, and take the largest in each element."""
    along = combine(np.moveaxis(values, axis, 0).reshape(grid.shape[axis], -1), axis=1)[:-1]
    nodes, found = grid.axes[axis].nodes, np.zeros(len(edges[axis]) - 1)
    np.maximum.at(found, edges[axis].searchsorted((nodes[1:] + nodes[:-1]) / 2) - 1, along)
    return found


def _doubts(grid: Discretisation, T: Array, t: float) -> _Doubts:
    crossed, now, in_passing = np.zeros((3, len(grid.axes), *grid.shape))
    on_threshold, on_plateau = np.zeros(grid.shape), np.zeros(grid.shape)
    gains = [(grid.case.source, *grid.heated)]
    gains += [(part.inflow, region, area) for _, part, region, area in grid.inflows()]
    for value, region, weights in gains:
        if "T" in value.variables and max(region.shape) > 1:
            gain = _Gain(grid, value, region, weights, T, t)
            add_at(on_threshold, region.box, gain.near_threshold())
            for axis in (n for n, count in enumerate(region.shape) if count > 1):
                found = gain.along(axis)
                for total, part in zip(
                    (crossed[axis], now[axis], in_passing[axis], on_plateau), found, strict=True
                ):
                    add_at(total, region.box, part)
    beside = sum(heat + np.roll(heat, 1, axis) for axis, heat in enumerate(now))
    return _Doubts(crossed, now, in_passing, (on_threshold + beside > 0) & (on_plateau == 0))


class _Gain:
    """One source or inflow, on the nodes of its region."""

    def __init__(
        self,
        grid: Discretisation,
        value: Expression,
        region: Region,
        weights: Array,
        T: Array,
        t: float,
    ) -> None:
        self.grid, self.value, self.weights, self.bands = grid, value, weights, grid.body.band_edges
        self.here = {name: np.broadcast_to(region[name], region.shape) for name in region}
        self.here |= {"T": T[region.box], "t": np.full(region.shape, t)}
        self.jumps = [s for s in switches(value.tree) if s.jumps and "T" in s.quantity.variables]

    def _sides(self, offset: float = 0.0) -> list[Array]:
        """For each jump, the side of it that each node is on, when it is warmer by an offset."""
        at = self.here | {"T": self.here["T"] + offset}
        return [switch.band(Expression(switch.quantity)(**at)) for switch in self.jumps]

    def near_threshold(self) -> Array:
        reach = max(self.grid.treatment.ramp, self.grid.finest_band)
        below, above = (
            [self.bands.searchsorted(self.here["T"] + offset), *self._sides(offset)]
            for offset in (-reach, reach)
        )
        return np.asarray(np.not_equal(below, above).any(axis=0), dtype=float)

    def along(self, axis: int) -> Array:
        """The first three of `_Doubts`, and whether each node is as warm as a neighbour."""
        first, second = ((*[slice(None)] * axis, part) for part in (slice(-1), slice(1, None)))
        T, ramp = self.here["T"], self.grid.treatment.ramp
        crossed, now, in_passing, on_plateau = found = np.zeros((4, *T.shape))
        volumes, gaps = (
            (self.weights[first] + self.weights[second]) / 2,
            np.abs(T[second] - T[first]),
        )
        flat = gaps <= _FLAT * ramp
        on_plateau[first] += flat
        on_plateau[second] += flat

        band = self.bands.searchsorted(T)
        edges_between = np.abs(band[second] - band[first])
        jumped = np.zeros(gaps.shape, dtype=bool)
        for side in self._sides():
            jumped |= side[first] != side[second]
        hiding = (jumped | (edges_between > 1)) & ~flat
        crossed[first] = hiding
        if self.jumps and not self.grid.case.steady:  # rivals with wider ramps show what is left
            hiding &= _SPREAD_OVER * gaps > ramp
        ends = {name: (x[first][hiding], x[second][hiding]) for name, x in self.here.items()}
        box = {name: (np.minimum(a, b), np.maximum(a, b)) for name, (a, b) in ends.items()}
        now[first][hiding] = bounds(self.value.tree, box).width * volumes[hiding] / 2

        # A whole band between two nodes fills only its share of the gap, and may all be missed.
        skipping = hiding & (edges_between > 1)
        lowest, highest = (
            pick(band[first], band[second])[skipping] for pick in (np.minimum, np.maximum)
        )
        filled = (self.bands[highest - 1] - self.bands[lowest]) / gaps[skipping]
        in_passing[first][skipping] = 2 * now[first][skipping] * np.minimum(2 * filled, 1)

        # With one edge between them it is at most a kink, and shows as a bend at the middle.
        kinked = (edges_between == 1) & ~(hiding | flat)
        a, b = ({name: x[end][kinked] for name, x in self.here.items()} for end in (first, second))
        middle = self.value(**{name: (a[name] + b[name]) / 2 for name in a})
        now[first][kinked] = (
            np.abs(middle - (self.value(**a) + self.value(**b)) / 2) * volumes[kinked]
        )
        crossed += now
        return found
