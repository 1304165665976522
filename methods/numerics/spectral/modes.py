"""Exact integration in time, where the operator is constant and the sum of one rod's an axis."""

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.kernels import just_after, just_before
from heatbench.methods.kernels.balance import CAPACITY, LOSS
from heatbench.methods.kernels.spectral.balance import hold, sample_flows
from heatbench.methods.kernels.spectral.modes import evolve
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.mesh import Axis
from heatbench.methods.numerics.traits import has_constant_operator

_MOST_NODES = 1000  # along an axis; the modes are dense
_FEW_NODES = 200  # of a rod: beyond, steps are quicker unless the data force more of them
_BATCH = 2**21  # samples of the data that are held at once


class Modes(NamedTuple):
    """K v = rate·M v along one axis. The shapes are columns with vᵀ M v = 1, zero where held."""

    rates: Array
    shapes: Array


def modes_along(
    axis: Axis, links: Array, mass: Array, loss: Array, kept: NDArray[np.bool_]
) -> Modes:
    """From the singular values of a root of K: on a graded mesh, K's own small ones would drown."""
    order, nodes = axis.degree + 1, len(mass)
    blocks = np.sqrt(links).reshape(-1, order, 1) * axis.element.derivative
    (losing,) = loss.nonzero()
    root = np.zeros((links.size + len(losing), nodes))
    for n, block in enumerate(blocks):
        root[n * order : (n + 1) * order, n * axis.degree : n * axis.degree + order] = block
    for row, node in enumerate(losing, links.size):
        root[row, node] = math.sqrt(loss[node])
    if axis.periodic:  # the last node is the first
        mass, kept = np.r_[mass[0] + mass[-1], mass[1:]], np.r_[kept[:-1], False]
        root[:, 0] += root[:, -1]
    # The largest columns go first: a node at a centre or in a contact has next to no mass.
    root /= (scale := np.sqrt(mass))
    columns = (-np.abs(root).max(axis=0)).argsort(kind="stable")
    columns = columns[kept[columns]]
    _, values, right = np.linalg.svd(root.take(columns, 1), full_matrices=False)
    shapes = np.zeros((nodes, len(values)))
    shapes[columns] = right.T
    shapes /= scale[:, None]
    if axis.periodic:
        shapes[-1] = shapes[0]
    return Modes(values**2, shapes)


def along_axes(matrices: Sequence[Array], values: Array) -> Array:
    """One matrix applied along each of the last axes; first those that shrink the array most."""
    for n in sorted(range(len(matrices)), key=lambda n: len(matrices[n]) / matrices[n].shape[1]):
        shape, axis = list(values.shape), values.ndim - len(matrices) + n
        if axis == values.ndim - 1:
            result = values.reshape(-1, shape[axis]) @ matrices[n].T
        else:
            result = matrices[n] @ values.reshape(math.prod(shape[:axis]), shape[axis], -1)
        shape[axis] = len(matrices[n])
        values = result.reshape(shape)
    return values


def modes_pay(sizes: Sequence[int], stops: int) -> bool:
    """On so many nodes along each axis, where no step may cross a stop."""
    most = min(max(_FEW_NODES, stops), _MOST_NODES) if len(sizes) == 1 else _MOST_NODES
    return min(sizes) > 2 and max(sizes) <= most


def is_separable(case: Case) -> bool:
    if not has_constant_operator(case):
        return False
    faces = case.boundary.values()
    patched = [part for face in faces if face.patches for part in (face, *face.patches)]
    uniform = (*case.conductivities, case.capacity, *(face.h for face in faces))
    return case.dimension == 1 or (
        all(value.constant is not None for value in uniform)
        and not case.contacts
        and not any(part.temperature is not None or part.exchanges for part in patched)
    )


def in_modes(grid: Discretisation, times: Array, stops: Array, samples: int) -> Array:
    """The frames. From stop to stop the data are taken as polynomials through some samples."""
    modes, body = _modes(grid), grid.body
    rates = np.maximum(reduce(np.add.outer, [m.rates for m in modes]), 1e-100 / times[-1])
    start = grid.initial()
    hold(body, just_after(0.0), start)
    first = _flows(grid, np.array([just_after(0.0)]), start.copy(), conducted=True)[0]
    # The unknown is the change since the start, so that nothing is lost to a large offset.
    steady_push = along_axes([m.shapes.T for m in modes], first)
    varies = body.holding.code[0] > 1 or body.coefficients.code[0]
    frames, pushed, done = np.empty((len(times), *grid.shape)), np.zeros(rates.size), 0
    shapes = [m.shapes for m in modes]
    for frame, t in zip(frames, times.tolist(), strict=True):
        amplitudes = steady_push * (np.expm1(-t * rates) / -rates)
        if varies:
            last = int(np.searchsorted(stops, t))
            _push(grid, modes, rates.ravel(), stops[done : last + 1], samples, start, pushed)
            amplitudes, done = amplitudes + pushed.reshape(rates.shape), last
        np.add(start.reshape(grid.shape), along_axes(shapes, amplitudes), out=frame)
        if varies:
            hold(body, just_before(t), frame.reshape(-1))
    grid.raise_if_broken()
    return frames


def _modes(grid: Discretisation) -> list[Modes]:
    case, body = grid.case, grid.body
    if case.dimension == 1:
        capacity, loss = body.fields[CAPACITY], body.fields[LOSS]
        return [modes_along(grid.axes[0], body.conductances, capacity, loss, body.free)]
    capacity, found = float(case.capacity()), []
    for n, axis in enumerate(grid.axes):
        loss, free = np.zeros(len(axis.nodes)), np.ones(len(axis.nodes), dtype=bool)
        for end in (0, -1):
            if face := case.face_at(n, upper=end < 0):
                free[end] = face.temperature is None
                loss[end] = face.h() * case.area(n, axis.nodes[end]) if face.exchanges else 0
        k = float(case.conductivities[n]())
        rates, shapes = modes_along(axis, k * axis.stiffness, axis.volumes, loss, free)
        found.append(Modes(rates / capacity, shapes / capacity ** (0.5 / case.dimension)))
    return found


def _flows(grid: Discretisation, times: Array, T: Array, conducted: bool) -> Array:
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
    amplitudes: Array,
) -> None:
    """Add the response to the data's change since the start, over the panels between the edges."""
    places, to_legendre = _sampling(samples)
    held_vary = bool(grid.body.holding.code[0] > 1)
    T, widths = start.copy(), np.diff(edges)
    first = _flows(grid, np.array([just_after(0.0)]), T, held_vary)
    batch = max(1, _BATCH // (samples * grid.size))
    for panel in range(0, len(widths), batch):
        own = widths[panel : panel + batch]
        times = edges[panel : panel + len(own), None] + np.outer(own, places)
        change = _flows(grid, times.ravel(), T, held_vary)
        change -= first
        # Data on a face alone are projected from that face alone.
        moved = np.nonzero(change.any(axis=0))
        box = [slice(n.min(), n.max() + 1) if len(n) else slice(1) for n in moved]
        change = change[:, *box]
        series = (to_legendre @ change.reshape(len(own), samples, -1)).reshape(change.shape)
        series = along_axes([m.shapes[span].T for m, span in zip(modes, box, strict=True)], series)
        evolve(amplitudes, rates, own, series.reshape(len(own), samples, -1))


@cache
def _sampling(count: int) -> tuple[Array, Array]:
    """Gauss points on 0 to 1, and the matrix from values there to a Legendre series."""
    nodes, _ = legendre.leggauss(count)
    return (1 + nodes) / 2, np.linalg.inv(legendre.legvander(nodes, count - 1)).astype(float)
