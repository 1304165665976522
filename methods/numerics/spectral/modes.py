"""Exact integration in time, where the operator is constant and the sum of one rod's an axis."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.kernels import just_after, just_before
from heatbench.methods.kernels.balance import CAPACITY, LOSS
from heatbench.methods.kernels.spectral.balance import hold, sample_flows
from heatbench.methods.kernels.spectral.modes import evolve, scaled_root
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.mesh import Axis, along_axes
from heatbench.methods.numerics.traits import has_constant_operator

_MOST_NODES = 1000  # along an axis; the modes are dense
_FEW_NODES = 200  # of a rod: beyond, steps are quicker unless the data force more of them
_ROUND_OFF = 4e-15  # of an eigenvalue, relative to the largest term of its matrix
_TRIAL_SHARES = np.array([0.382, 0.854])  # of the run; not round, so on no switch
_BATCH = 2**21  # samples of the data that are held at once


class Modes(NamedTuple):
    """K v = rate·M v along one axis. The shapes are columns with vᵀ M v = 1, zero where held."""

    rates: Array
    shapes: Array


def modes_along(
    axis: Axis, links: Array, mass: Array, loss: Array, kept: NDArray[np.bool_], slack: float = 0.0
) -> Modes:
    """Each rate may be off by `slack`."""
    scale = np.sqrt(mass)
    if axis.periodic:  # the last node is the first
        scale[[0, -1]], kept = math.sqrt(mass[0] + mass[-1]), np.r_[kept[:-1], False]
    root = scaled_root(axis.element.derivative, links.ravel(), loss, scale)
    if axis.periodic:
        root[:, 0] += root[:, -1]
    rates, vectors = _squares(root.compress(kept, 1), slack)
    shapes = np.zeros((len(mass), len(rates)))
    shapes[kept] = vectors
    if axis.periodic:
        shapes[-1] = shapes[0]
    return Modes(rates, shapes / scale[:, None])


def _squares(root: Array, slack: float) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of rootᵀ·root.

    On a graded mesh the small ones drown in that product. Singular values take twice as long.
    """
    if slack and _ROUND_OFF * np.abs(root).max() ** 2 < slack:
        return np.linalg.eigh(root.T @ root)
    # The largest columns go first: a node at a centre or in a contact has next to no mass.
    columns = (-np.abs(root).max(axis=0)).argsort(kind="stable")
    _, values, right = np.linalg.svd(root.take(columns, 1), full_matrices=False)
    return values**2, right.T[columns.argsort()]


def is_worth_using_modes(sizes: Sequence[int], stops: int) -> bool:
    """Return whether an expansion in eigenmodes is likely to be cheaper than time stepping.

    `sizes` are the numbers of nodes along the axes. `stops` is the number of times at which the
    data would force a time step to end.
    """
    most = min(max(_FEW_NODES, stops), _MOST_NODES) if len(sizes) == 1 else _MOST_NODES
    return min(sizes) > 2 and max(sizes) <= most


@lru_cache(maxsize=64)
def is_separable(case: Case) -> bool:
    if case.voids or not has_constant_operator(case):
        return False
    faces = case.boundary.values()
    patched = [part for face in faces if face.patches for part in (face, *face.patches)]
    uniform = (*case.conductivities, case.capacity, *(face.h for face in faces))
    return case.dimension == 1 or (
        all(value.constant is not None for value in uniform)
        and not case.contacts
        and not any(part.temperature is not None or part.exchanges for part in patched)
    )


def in_modes(grid: Discretisation, times: Array, stops: Array, samples: int, share: float) -> Array:
    """The frames. From stop to stop the data are taken as polynomials through some samples.

    Of the `share` of the spread by which they may err, the modes take a hundredth.
    """
    modes, body = _modes(grid, slack=share / 100 / times[-1]), grid.body
    rates = np.maximum(reduce(np.add.outer, [m.rates for m in modes]), 1e-100 / times[-1])
    start = grid.initial()
    hold(body, just_after(0.0), start)
    # The unknown is the change since the start, so that nothing is lost to a large offset.
    varies = body.holding.code[0] > 1 or body.coefficients.code[0]
    base = least_driven_time(grid, start, times[-1]) if varies else just_after(0.0)
    lack = _from_steady_state(grid, modes, rates, start, base)
    frames, pushed, done = np.empty((len(times), *grid.shape)), np.zeros(rates.size), 0
    shapes = [m.shapes for m in modes]
    for frame, t in zip(frames, times.tolist(), strict=True):
        amplitudes = lack * np.expm1(-t * rates)
        if varies:
            last = int(np.searchsorted(stops, t))
            _push(grid, modes, rates.ravel(), stops[done : last + 1], samples, start, base, pushed)
            amplitudes, done = amplitudes + pushed.reshape(rates.shape), last
        np.add(start.reshape(grid.shape), along_axes(shapes, amplitudes), out=frame)
        if varies:
            hold(body, just_before(t), frame.reshape(-1))
    grid.raise_if_broken()
    return frames


def least_driven_time(grid: Discretisation, start: Array, end: float) -> float:
    """Return the one of a few times at which the data drive the body least.

    The response is that to the data of this time, plus that to their change. If this time were
    on a tall, short pulse, the two would be huge and cancel, leaving round-off.
    """
    times = np.append(just_after(0.0), end * _TRIAL_SHARES)
    flows = flows_at(grid, times, start.copy(), conducted=bool(grid.body.holding.code[0] > 1))
    return float(times[np.abs(flows).reshape(len(times), -1).max(axis=1).argmin()])


def _from_steady_state(
    grid: Discretisation, modes: list[Modes], rates: Array, start: Array, base: float
) -> Array:
    """The amplitudes of the start, less those of the steady state under the data at time `base`.

    The flows are those of a level body: across a jump in the start they would drown the rest.
    """
    level, onto_modes = np.full(grid.size, start[grid.size // 2]), [m.shapes.T for m in modes]
    flows = flows_at(grid, np.array([base]), level, conducted=True)[0]  # also holds faces
    heat = (grid.body.fields[CAPACITY] * (start - level)).reshape(grid.shape)
    return along_axes(onto_modes, heat) - along_axes(onto_modes, flows) / rates


def _modes(grid: Discretisation, slack: float) -> list[Modes]:
    case, body = grid.case, grid.body
    if case.dimension == 1:
        capacity, loss = body.fields[CAPACITY], body.fields[LOSS]
        return [modes_along(grid.axes[0], body.conductances, capacity, loss, body.free, slack)]
    capacity, found, of_unit_rods = case.capacity.constant or 1.0, [], dict[object, Modes]()
    spans = [(k.constant or 1.0, L) for k, L in zip(case.conductivities, case.lengths, strict=True)]
    fastest = max(k / capacity / length**2 for k, length in spans)
    for n, (axis, (k, length)) in enumerate(zip(grid.axes, spans, strict=True)):
        biots = tuple(_transfer(case, n, upper) * length / k for upper in (False, True))
        rate = k / capacity / length**2
        # Axes that differ only in scale share their modes, as all of a cube's do.
        form = ((axis.edges / length).tobytes(), biots, axis.periodic, axis.is_radial)
        if form not in of_unit_rods:
            of_unit_rods[form] = _unit_modes(axis, length, biots, slack / fastest)
        rates, shapes = of_unit_rods[form]
        found.append(
            Modes(rate * rates, shapes / (length * capacity ** (1 / case.dimension)) ** 0.5)
        )
    return found


def _transfer(case: Case, axis: int, upper: bool) -> float:
    """h times the area of one end; infinite if it is held."""
    face = case.face_at(axis, upper)
    if face is not None and face.temperature is not None:
        return math.inf
    if face is None or not face.exchanges:
        return 0.0
    start, stop = case.extent[axis]
    return float(face.h() * case.area(axis, np.array(stop if upper else start)))


def _unit_modes(axis: Axis, length: float, biots: tuple[float, ...], slack: float) -> Modes:
    loss, free = np.zeros(len(axis.nodes)), np.ones(len(axis.nodes), dtype=bool)
    for end, biot in zip((0, -1), biots, strict=True):
        loss[end], free[end] = (0.0, False) if biot == math.inf else (biot, True)
    return modes_along(axis, axis.stiffness * length, axis.volumes / length, loss, free, slack)


def flows_at(grid: Discretisation, times: Array, T: Array, conducted: bool) -> Array:
    flows = np.empty((len(times), grid.size))
    if not sample_flows(grid.body, times, T, conducted, flows):
        grid.raise_if_broken()
    return flows.reshape(-1, *grid.shape)


def _push(
    grid: Discretisation,
    modes: list[Modes],
    rates: Array,
    edges: Array,
    samples: int,
    start: Array,
    base: float,
    amplitudes: Array,
) -> None:
    """Add the response to the data's change from time `base`, over the panels between the edges."""
    places, to_legendre = sampling(samples)
    held_vary = bool(grid.body.holding.code[0] > 1)
    T, widths = start.copy(), np.diff(edges)
    first = flows_at(grid, np.array([base]), T, held_vary)
    batch = max(1, _BATCH // (samples * grid.size))
    for panel in range(0, len(widths), batch):
        own = widths[panel : panel + batch]
        times = edges[panel : panel + len(own), None] + np.outer(own, places)
        change = flows_at(grid, times.ravel(), T, held_vary)
        change -= first
        # Data on a face alone are projected from that face alone.
        moved = np.nonzero(change.any(axis=0))
        box = [slice(n.min(), n.max() + 1) if len(n) else slice(1) for n in moved]
        change = change[:, *box]
        series = (to_legendre @ change.reshape(len(own), samples, -1)).reshape(change.shape)
        series = along_axes([m.shapes[span].T for m, span in zip(modes, box, strict=True)], series)
        evolve(amplitudes, rates, own, series.reshape(len(own), samples, -1))


@cache
def sampling(count: int) -> tuple[Array, Array]:
    """Gauss points on 0 to 1, and the matrix from values there to a Legendre series."""
    nodes, _ = legendre.leggauss(count)
    return (1 + nodes) / 2, np.linalg.inv(legendre.legvander(nodes, count - 1)).astype(float)
