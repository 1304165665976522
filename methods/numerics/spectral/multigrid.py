"""Multigrid for the two-point differences on a graded tensor grid.

A cell at an edge may be a million times longer than it is wide. Each coarser level therefore merges
only the narrowest cells, along whichever axis they lie, and never across a break in the data.
Incomplete factors smooth each level. The coarsest is left to LU factors, or if the breaks keep it
large, to algebraic multigrid. That needs no geometry, but is ten times slower per node.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels.spectral import incomplete
from heatbench.methods.kernels.spectral.incomplete import Stencil, Vector
from heatbench.methods.kernels.spectral.levels import (
    Interpolation,
    interpolate,
    restrict,
    subtract_product,
)
from heatbench.methods.numerics.periodic import tied
from heatbench.methods.numerics.spectral.body import Discretisation

Inverse = Callable[[Vector], Vector]
_Kept = NDArray[np.intp]  # the indices of the nodes of an axis that the next level has

_COARSEST = 300  # nodes
_MOST_FACTORED = 3000  # nodes of the coarsest level
_SHARE_KEPT = 0.55  # of a level's nodes, by the next
_WIDENING = 1.4  # from one trial width of the merged cells to the next


class _Line(NamedTuple):
    """The nodes along one axis, and whether each lies on a break."""

    nodes: Array
    on_break: NDArray[np.bool_]


def empty_stencil(free: NDArray[np.bool_]) -> Stencil:
    """Return a stencil with room for the links of these nodes of a plate or a box."""
    *_, second, third = (1, *free.shape)
    strides, links = np.array([second * third, third, 1]), np.empty((2, 3, free.size))
    return Stencil(strides, links[0], links[1], free.ravel())


class Level(NamedTuple):
    """How one level is coarsened. The lists have an entry for each of three axes."""

    shape: tuple[int, ...]
    kept: list[_Kept]
    transfers: list[Interpolation]


def levels_of(grid: Discretisation) -> list[Level]:
    """Return all the levels but the coarsest, of a body that is not periodic."""
    lines = [_Line(np.zeros(1), np.ones(1, dtype=bool))] * (3 - len(grid.axes))
    for axis in grid.axes:
        on_break = np.zeros(len(axis.nodes), dtype=bool)
        on_break[:: axis.degree] = np.isin(axis.edges, axis.breaks)
        lines.append(_Line(axis.nodes, on_break))
    found = []
    while kept := _nodes_to_keep(lines):
        spans = list(zip(lines, kept, strict=True))
        transfers = [_interpolation(line.nodes, own) for line, own in spans]
        found.append(Level(tuple(len(line.nodes) for line in lines), kept, transfers))
        lines = [_Line(line.nodes[own], line.on_break[own]) for line, own in spans]
    return found


def multigrid(
    grid: Discretisation, levels: Sequence[Level], stencil: Stencil, sinks: Vector
) -> Inverse:
    """Return one cycle for the stencil, with the sinks, shift·C + loss, on its diagonal."""
    if not levels:
        return _coarsest_inverse(grid, stencil, sinks)
    shape, kept, transfers = levels[0]
    coarse_sinks = _restricted(transfers, sinks.reshape(shape)).ravel()
    coarse_cycle = multigrid(grid, levels[1:], _coarsened(stencil, levels[0]), coarse_sinks)
    pivots = sinks.copy()
    incomplete.factorise(stencil, 1.0, pivots)  # Drop all fill, or they would not smooth.

    def cycle(b: Vector) -> Vector:
        residual = b * stencil.free
        coarse = coarse_cycle(_restricted(transfers, residual.reshape(shape)).ravel())
        x = _interpolated(transfers, coarse.reshape([len(own) for own in kept])).ravel()
        x *= stencil.free  # The nodes in a void lie between those on its walls.
        subtract_product(stencil, sinks, x, residual)
        incomplete.substitute(stencil, pivots, residual)
        x += residual
        return x

    return cycle


def _nodes_to_keep(lines: Sequence[_Line]) -> list[_Kept] | None:
    """Return the next level's nodes, or None if this level is the coarsest.

    It is the coarsest if it is small, or if too many of its nodes lie on breaks, which must stay.
    """
    count = math.prod(len(line.nodes) for line in lines)
    most = _SHARE_KEPT * count
    if count <= _COARSEST or math.prod(line.on_break.sum() for line in lines) > most:
        return None
    width = min((x[2:] - x[:-2]).min(initial=np.inf) for x, _ in lines)
    while True:
        width *= _WIDENING
        kept = [_after_merging(line, width) for line in lines]
        if math.prod(map(len, kept)) <= most:
            return kept


def _after_merging(line: _Line, width: float) -> _Kept:
    """Return the nodes that remain if cells are merged for as long as they are within a width."""
    x, on_break, kept = line.nodes.tolist(), line.on_break.tolist(), [0]
    for n in range(1, len(x)):
        if on_break[n] or x[n + 1] - x[kept[-1]] > width:
            kept.append(n)
    return np.array(kept)


def _interpolation(nodes: Array, kept: _Kept) -> Interpolation:
    place = np.interp(nodes, nodes[kept], np.arange(len(kept)))
    below = kept.searchsorted(np.arange(len(nodes)), side="right") - 1
    return Interpolation(below, place - below)


def _around(values: Vector, axis: int) -> Vector:
    """Return a view of the values with three axes, of which this one is the middle."""
    return values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)


def _resized(values: Vector, axis: int, count: int) -> tuple[int, ...]:
    return (*values.shape[:axis], count, *values.shape[axis + 1 :])


def _restricted(transfers: Sequence[Interpolation], values: Vector, but: int = -1) -> Vector:
    """Return the sums of the values on to the coarse nodes, along every axis `but` one."""
    for axis, along in enumerate(transfers):
        if axis != but and along.share.any():
            coarse = np.zeros(_resized(values, axis, along.below[-1] + 1), dtype=values.dtype)
            restrict(along, _around(values, axis), _around(coarse, axis))
            values = coarse
    return values


def _interpolated(transfers: Sequence[Interpolation], values: Vector) -> Vector:
    for axis, along in reversed(list(enumerate(transfers))):
        if along.share.any():
            fine = np.empty(_resized(values, axis, len(along.below)), dtype=values.dtype)
            interpolate(along, _around(values, axis), _around(fine, axis))
            values = fine
    return values


def _coarsened(stencil: Stencil, level: Level) -> Stencil:
    """Return the next level's stencil: its links are in parallel across, and in series along."""
    shape, kept, transfers = level
    coarse = empty_stencil(stencil.free.reshape(shape)[np.ix_(*kept)])
    for links, coarse_links in zip(stencil[1:3], coarse[1:3], strict=True):
        for axis, own in enumerate(kept):
            in_parallel = _restricted(transfers, links[axis].reshape(shape), but=axis)
            with np.errstate(divide="ignore"):  # A void's resistance is infinite.
                coarse_links[axis] = (1 / np.add.reduceat(1 / in_parallel, own, axis)).ravel()
    return coarse


def _coarsest_inverse(grid: Discretisation, stencil: Stencil, sinks: Vector) -> Inverse:
    invert = lu_inverse if stencil.free.sum() <= _MOST_FACTORED else _algebraic_cycle
    return on_free_nodes(grid, _as_matrix(stencil, sinks), stencil.free, invert)


def on_free_nodes(
    grid: Discretisation, matrix: Any, is_free: NDArray[np.bool_], invert: Callable[[Any], Inverse]
) -> Inverse:
    """Invert the rows and columns of a matrix's free nodes. The inverse gives 0 at all others.

    The two ends of a periodic axis are first tied together.
    """
    free = np.flatnonzero(is_free)
    solve = invert(tied(grid.case, grid.shape, matrix).tocsr()[free][:, free])

    def inverse(b: Vector) -> Vector:
        x = np.zeros_like(b)
        x[free] = solve(b[free])
        return x

    return inverse


def lu_inverse(matrix: Any) -> Inverse:
    """Return the solution by sparse LU factors. It is NaN if the matrix is singular."""
    from scipy.sparse.linalg import splu

    options: dict[str, Any] = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
    try:
        return splu(matrix.tocsc(), options={"SymmetricMode": True}, **options).solve
    except RuntimeError:  # Newton's method will see the failure.
        return lambda b: np.full_like(b, np.nan)


def _algebraic_cycle(matrix: Any) -> Inverse:
    """Return one cycle of Ruge and Stüben's method, for the real plus the imaginary part."""
    import pyamg

    matrix = matrix.real + abs(matrix.imag)
    matrix.indices, matrix.indptr = (a.astype(np.int32) for a in (matrix.indices, matrix.indptr))
    # Without the second pass, a steeply graded mesh takes ten times the iterations.
    solver = pyamg.ruge_stuben_solver(matrix, CF=("RS", {"second_pass": True}))
    cycle = solver.aspreconditioner()
    return lambda b: cycle @ b.real + 1j * (cycle @ b.imag) if np.iscomplexobj(b) else cycle @ b


def _as_matrix(stencil: Stencil, sinks: Vector) -> Any:
    from scipy import sparse

    diagonal = sinks + stencil.forward.sum(axis=0)
    bands = {0: diagonal}
    for stride, forward, backward in zip(stencil.strides.tolist(), *stencil[1:3], strict=True):
        if stride < len(sinks):
            diagonal[stride:] += backward[:-stride]
            bands |= {-stride: -forward[:-stride], stride: -backward[:-stride]}
    return sparse.diags_array(list(bands.values()), offsets=list(bands), format="csr")
