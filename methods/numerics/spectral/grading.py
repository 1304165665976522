"""Where the elements go, from the data alone: on every break, and towards thin layers of change.

A disturbance at a face has reached a depth δ = √(ατ) after a time τ. Elements of a width
proportional to δ plus their distance from that face follow it then, and at every later time.
"""

import math
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from heatbench.cases.bands import may_feed_back
from heatbench.cases.conditions import Face, Side
from heatbench.cases.detail import corner_edges, material_edges
from heatbench.cases.expressions.derivative import derivative
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.positions import apart_from, distinct
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.sampling import data_range, extent, sample
from heatbench.cases.variation import DETECTION_TOLERANCE, ranges_of, variation, variation_of

_FIRST_WIDTH = 2.0  # in depths
_AT_CORNERS = 0.01  # the first width where materials meet at one, in thinnest parts
# The diffusion depth to resolve at a jump in the initial temperature that may set off growth, as a
# share of the narrowest feature of that temperature.
_OF_A_SEED = 0.05
_THIN_FIN = 0.02  # of a stretch: a layer that a sink keeps thinner is graded towards
_THINNEST = 1e-9  # depth, as a share of the length
_SHARES = np.concatenate([[0], np.geomspace(1e-10, 1 / 16, 96), np.linspace(1 / 16, 1, 31)[1:]])


class Stretch(NamedTuple):
    """From one break to the next: positions, and how many elements are due up to each."""

    positions: Array
    due: Array

    def edges(self, count: int) -> Array:
        """Without the last."""
        if count == 1:
            return self.positions[:1]
        return np.interp(np.arange(count) * self.due.item(-1) / count, self.due, self.positions)


@lru_cache(maxsize=256)
def breaks(case: Case, axis: int) -> Array:
    """The ends of an axis, and all between at which the problem changes abruptly."""
    start, stop = case.extent[axis]
    stated = distinct(np.array([start, *case.edges(axis), stop]), stop)
    stated[-1] = stop
    return np.union1d(
        stated,
        apart_from(variation(case, case.axes[axis], DETECTION_TOLERANCE).breaks, stated, stop),
    )


@lru_cache(maxsize=256)
def stretches(
    case: Case, axis: int, times: tuple[float, ...], wary: bool, to_corners: bool = True
) -> list[Stretch]:
    """`wary` grades towards every place that a layer may form at, and leaves the data's panels.

    Otherwise the grading goes only where one is sure to form, and follows those panels.
    """
    cuts, panels = breaks(case, axis), variation(case, case.axes[axis], DETECTION_TOLERANCE).edges
    forming_times = [
        min(_layer_forming_time(case, axis, x, times, wary), _seeding_time(case, axis, x))
        for x in cuts
    ]
    found, corners = [], _corners(case, axis) if to_corners else set()
    if to_corners and not wary:
        corners = corners | _faces_that_blocks_reach(case, axis)
    for ends, taus in zip(pairwise(cuts), pairwise(forming_times), strict=True):
        (start, stop), width = ends, ends[1] - ends[0]
        inner = apart_from(panels[(panels > start) & (panels < stop)], cuts, case.size[axis])
        near = _SHARES * width / 2
        x = np.unique(np.concatenate([start + near, stop - near, inner]))
        due = (x - start) / width
        if len(inner) > 1 and not wary:
            due = np.interp(x, [start, *inner, stop], np.arange(len(inner) + 2))
        for end, tau in zip(ends, taus, strict=True):
            first = _AT_CORNERS * _thinnest_part(case) if end in corners else math.inf
            if tau < math.inf:
                first = min(first, _FIRST_WIDTH * depth_at(case, axis, (start + stop) / 2, tau))
            if (depth := _depth_of_sinks(case, axis)) < _THIN_FIN * width:
                first = min(first, _FIRST_WIDTH * depth)
            if first < math.inf:
                due = due + np.abs(np.log((first + abs(x - end)) / (first + abs(start - end))))
        found.append(Stretch(x, due))
    return found


@lru_cache(maxsize=256)
def _depth_of_sinks(case: Case, axis: int) -> float:
    """√(k/s), where a source or a rod's side takes s more heat for each degree, as in a fin."""
    gains: list[tuple[float, Expression, Side | None]] = [(1.0, case.source, None)]
    gains += [(case.rod.perimeter / case.rod.area, side.inflow, side) for side in case.rod.sides]
    slopes = [
        -factor * sample(Expression(derivative(gain.tree, "T")), case, part)
        for factor, gain, part in gains
    ]
    strongest = max((each[np.isfinite(each)].max(initial=0) for each in slopes), default=0)
    if not strongest:
        return math.inf
    k = min(sample(m.conductivity_along(axis), case, m).min() for m in case.materials)
    return max(math.sqrt(max(k, 0) / strongest), _THINNEST * case.size[axis])


def _corners(case: Case, axis: int) -> set[float]:
    """The positions of the corners between materials, and of the re-entrant ones."""
    return corner_edges(case, axis) | (case.tiling.corner_edges(axis) if case.voids else set())


def _faces_that_blocks_reach(case: Case, axis: int) -> set[float]:
    """The ends of an axis where a bar of another material comes out at a face that exchanges heat.

    Around its end, the surface's temperature changes within about k/h.
    """
    found = set()
    for upper, end in enumerate(case.extent[axis]):
        face = case.face_at(axis, bool(upper))
        for block in case.blocks:
            across = [ends != case.extent[n] for n, ends in enumerate(block.extent) if n != axis]
            if face and face.exchanges and block.extent[axis][upper] == end and sum(across) > 1:
                found.add(end)
    return found


def _void_edges(case: Case, axis: int) -> set[float]:
    return {x for void in case.voids for x in void.extent[axis]}


def _thinnest_part(case: Case) -> float:
    edges = (sorted(material_edges(case, n) | _void_edges(case, n)) for n in range(case.dimension))
    return min(stop - start for along in edges for start, stop in pairwise(along))


def edges_for(case: Case, axis: int, times: tuple[float, ...], cells: int) -> Array:
    """`cells` elements, or one a stretch if that is more. Twice the cells halve each element."""
    parts, doubling = stretches(case, axis, times, wary=False), 1
    while cells % 2 == 0 and cells >= 2 * len(parts):
        cells, doubling = cells // 2, 2 * doubling
    # Even a thin stretch has its own shape to follow, so length counts for only a part.
    share = len(parts) / case.lengths[axis]
    due = list(accumulate(d.item(-1) + (x.item(-1) - x.item(0)) * share for x, d in parts))
    spare = [round(max(0, cells - len(parts)) * each / due[-1]) for each in (0, *due)]
    counts = [doubling * (1 + after - before) for before, after in pairwise(spare)]
    inner = (part.edges(count) for part, count in zip(parts, counts, strict=True))
    return np.concatenate([*inner, [case.size[axis]]])


def depth_at(case: Case, axis: int, position: float, duration: float) -> float:
    depth = math.sqrt(_least_diffusivity(case, position, axis) * duration)
    return max(depth, _THINNEST * case.size[axis])


def _layer_forming_time(
    case: Case, axis: int, position: float, times: tuple[float, ...], wary: bool
) -> float:
    """The shortest time over which a layer forms here; infinite if none does."""
    if case.steady or _is_undisturbed_insulated_face(case, axis, position):
        return math.inf
    later = np.array([t for t in times if t > 0])
    duration = later[0] if wary or position in _sudden_starts(case, axis) else math.inf
    switches, panels, _ = variation(case, "t", DETECTION_TOLERANCE)
    if len(before := apart_from(switches[switches < later[-1]], later, 0.0)):
        duration = min(duration, (later[np.searchsorted(later, before)] - before).min())
    if len(panels) > 2:
        widths = np.diff(panels)
        # A linear problem forgets how thin a layer once was; a nonlinear one does not.
        relevant = widths[np.searchsorted(panels, later) - 1] if case.linear else widths
        duration = min(duration, max(relevant.min(), 1e-4 * np.median(widths)) / 8)
    return float(duration)


def _seeding_time(case: Case, axis: int, position: float) -> float:
    """The time over which a jump in the start must be followed, if it may set off growth; else ∞.

    Whether a hot spot spreads or dies out is decided while heat crosses it, however long the run.
    """
    name = case.axes[axis]
    if name not in case.initial.variables or not may_feed_back(case):
        return math.inf
    jumps, panels, _ = variation_of(
        case.initial, name, ranges_of(case, case.initial), DETECTION_TOLERANCE
    )
    if not np.isclose(jumps, position, rtol=1e-12, atol=0).any():
        return math.inf
    return float(
        (_OF_A_SEED * np.diff(panels).min()) ** 2 / _least_diffusivity(case, position, axis)
    )


def _is_undisturbed_insulated_face(case: Case, axis: int, position: float) -> bool:
    """An insulated face beside which nothing changes along its normal."""
    if _is_inside(case, axis, position):
        return False
    face = _face(case, axis, position)
    return not (face.data() or face.patches or case.axes[axis] in case.initial.variables)


def _is_inside(case: Case, axis: int, position: float) -> bool:
    return position not in case.extent[axis] or case.axes[axis] in case.periodic


def _face(case: Case, axis: int, position: float) -> Face:
    """A centre is like an insulated one."""
    return case.face_at(axis, position == case.size[axis]) or Face()


@lru_cache(maxsize=256)
def _sudden_starts(case: Case, axis: int) -> set[float]:
    """The breaks at which the initial temperature, or its heat flux, jumps or misfits the face."""
    low, high = data_range(case)
    allowed = 1e-3 * (high - low) + 1e-8 * max(abs(low), abs(high))
    cuts = breaks(case, axis).tolist()
    inner = np.array([x for x in cuts if _is_inside(case, axis, x)])
    ends = {x for x in cuts if not _is_inside(case, axis, x)}
    if len(inner) and case.initial.is_smooth and "patch" not in case.needs:
        inner = inner[_misfits_inside(case, axis, inner) > allowed]
    faces = {x for x in ends if _misfit_at_face(case, axis, x) > allowed}
    return {*inner.tolist(), *faces, *_disturbed_walls(case, axis)}


def _disturbed_walls(case: Case, axis: int) -> set[float]:
    """The positions of the walls across an axis, but for insulated ones beside a level start."""
    is_level = case.axes[axis] not in case.initial.variables
    names = (name for name in case.void_names if case.boundary[name].data() or not is_level)
    return {w.extent[axis][0] for name in names for w in case.walls(name) if w.axis == axis}


def _misfits_inside(case: Case, axis: int, positions: Array) -> Array:
    """As temperatures. All at once, since k may have a branch for each."""
    (T, flux, k), (other, opposite, _) = (_beside(case, axis, positions, side) for side in (1, -1))
    resistances = {} if axis else {c.before: c.resistance for c in case.contacts}
    R = np.array([resistances.get(x, 0.0) for x in positions.tolist()])[:, None]
    misfit = np.abs(T - other + R * flux) + np.abs(flux + opposite) / k * case.lengths[axis]
    return np.asarray(misfit.max(axis=1))


def _misfit_at_face(case: Case, axis: int, position: float) -> float:
    face, positions = _face(case, axis, position), np.array([position])
    if face.patches:
        return math.inf
    T, flux, k = _beside(case, axis, positions, -1 if position == case.size[axis] else 1)
    at = _lines(case, axis, positions) | {"t": np.zeros(1), "T": T}
    if face.temperature is not None:
        return float(np.abs(face.temperature(**at) - T).max())
    return float((np.abs(face.inflow(**at) - flux) / k).max() * case.lengths[axis])


def _lines(case: Case, axis: int, positions: Array) -> dict[str, Array]:
    """A row of points across the body at each position."""
    lines = [np.linspace(start, stop, 7)[1:-1] for start, stop in extent(case)]
    lines[axis] = np.zeros(1)
    across = (x.ravel() for x in np.meshgrid(*lines))
    return dict(zip(case.axes, across, strict=True)) | {case.axes[axis]: positions[:, None]}


def _beside(case: Case, axis: int, positions: Array, side: int) -> tuple[Array, Array, Array]:
    """The initial T, the flux towards that side, and k."""
    length = case.lengths[axis]
    step = 1e-6 * length
    # Beyond the end of a periodic axis lies its other end.
    end = case.extent[axis][1 if side > 0 else 0]
    at = np.where(positions == end, positions - side * length, positions)
    places = [_lines(case, axis, at + side * n * step) for n in (1e-6, 1, 2)]
    T, second, third = (case.initial(**place) for place in places)
    k = case.conductivities[axis](**places[0], T=T)
    return T, k * (3 * T - 4 * second + third) / (2 * step), k


@lru_cache(maxsize=256)
def _least_diffusivity(case: Case, position: float, axis: int) -> float:
    """At the initial temperature; a front's own is no guide to the width of anything."""
    spans = ((m, extent(case, m)[axis]) for m in case.materials)
    near = [material for material, (low, high) in spans if low <= position <= high]
    start = sample(case.initial, case)
    span = (start.min(), start.max())
    values = np.concatenate(
        [sample(m.conductivity_along(axis) / m.capacity, case, m, span) for m in near]
    )
    return float(np.quantile(values[np.isfinite(values)], 0.1))
