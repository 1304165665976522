"""The tuned stencil for uniform coefficients, blocked in time and pipelined over threads.

One sweep of a large grid is limited by memory, so a *pass* makes `depth` sweeps while the data
are in cache. It takes the rows in tiles, and moves a wavefront through each tile's planes; every
sweep trails the one before by a plane and a row, so that its inputs are ready and none that it
overwrites is still needed. Threads take successive passes, each trailing the pass before in the
same way. No value depends on the depth, the tiles or the number of threads. So blocked, the
kernel is bound by the cores and not by memory: deeper passes or larger tiles gain nothing.
"""

import sys
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import LINE, fused, inline, leaf

MARGIN = LINE  # words before a field's first row and after its last
SOURCE = 3  # the field that holds source/ρc, if that varies in space


class Axis(NamedTuple):
    """Positions start to stop are swept. Those just outside copy the position that is their
    image, which is how a face is insulated; without one (−1), they hold a fixed temperature."""

    start: int
    stop: int
    low_image: int
    high_image: int
    stride: int
    coupling: float  # α/spacing²


class Stencil(NamedTuple):
    """dT/dt = A·T + b on planes of rows. Nodes under a flux, convection or a patch are listed."""

    planes: Axis
    rows: Axis
    columns: Axis
    row_length: int
    rows_per_plane: int
    heating: float  # the uniform part of b
    listed_before: NDArray[np.int64]  # for each row, the number of listed nodes before it
    listed: NDArray[np.int64]
    gain: Array
    loss: Array  # infinite where the node is held


class Sweep(NamedTuple):
    """target ← keep·origin + step·(A·origin + forced·b) + recall·target + weight·extra."""

    origin: int
    target: int
    step: float
    forced: float = 1.0
    keep: float = 1.0
    recall: float = 0.0
    extra: int = 0
    weight: float = 0.0


@intrinsic  # type: ignore[untyped-decorator]
def _atomic_add(_: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to a counter and return its old value, ordered against every other memory access."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [args[1]]), args[2], "seq_cst")

    return numba.int64(counters, numba.int64, numba.int64), generate


_yield_core = numba.types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", numba.int32()
)


@fused
def run_passes(
    stencil: Stencil,
    fields: tuple[Array, Array, Array, Array],
    sweeps: Array,
    count: int,
    depth: int,
    tile: int,
    counters: NDArray[np.int64],
) -> None:
    """Make `count` sweeps, going round the table, in company with any other thread that calls.

    Counter 0 hands out the passes; counter p + 1 is the number of fronts that pass p has done.
    Each has a cache line to itself.
    """
    planes, rows = stencil.planes, stencil.rows
    fronts = planes.stop - planes.start + depth - 1
    tiles = (rows.stop - rows.start + depth - 2) // tile + 1
    tiles_behind = (depth - 1) // tile + 1
    while True:
        number = _atomic_add(counters, 0, 1)
        if number * depth >= count:
            return
        levels = min(depth, count - number * depth)
        ready = 0 if number else tiles * fronts
        for m in range(tiles):
            for front in range(fronts):
                needed = min(m + tiles_behind, tiles - 1) * fronts + min(front + depth + 1, fronts)
                while ready < needed:
                    ready = _atomic_add(counters, LINE * number, 0)
                    if ready < needed:
                        _yield_core()
                lead, top = planes.start + front, rows.start + m * tile
                for level in range(max(0, lead - planes.stop + 1), min(levels, front + 1)):
                    first, last = max(top - level, rows.start), min(top + tile - level, rows.stop)
                    if first < last:
                        sweep = sweeps[(number * depth + level) % len(sweeps)]
                        _sweep_rows(stencil, fields, sweep, lead - level, first, last)
                _atomic_add(counters, LINE * (number + 1), 1)


@inline
def _sweep_rows(
    stencil: Stencil,
    fields: tuple[Array, Array, Array, Array],
    sweep: Array,
    plane: int,
    first: int,
    last: int,
) -> None:
    """The rows are swept as one line, padding included; then their ends are put right."""
    u, out, extra = fields[int(sweep[0])], fields[int(sweep[1])], fields[int(sweep[6])]
    step, forced, keep, recall, weight = sweep[2], sweep[3], sweep[4], sweep[5], sweep[7]
    planes, rows, columns = stencil.planes, stencil.rows, stencil.columns
    length, row = stencil.row_length, plane * stencil.rows_per_plane + first
    start, size = MARGIN + row * length, (last - first) * length

    # Shifted views keep every index a plain counter, so that the loops vectorise.
    here, new, added = u[start:], out[start:], extra[start:]
    x0, x1 = u[start - planes.stride :], u[start + planes.stride :]
    y0, y1 = u[start - rows.stride :], u[start + rows.stride :]
    z0, z1 = u[start - 1 :], u[start + 1 :]
    cx, cy, cz = step * planes.coupling, step * rows.coupling, step * columns.coupling
    heating = step * forced * stencil.heating
    if keep == 1 and recall == 0 and weight == 0:
        for p in range(size):
            twice = here[p] + here[p]
            change = heating + cx * (x0[p] + x1[p] - twice) + cy * (y0[p] + y1[p] - twice)
            new[p] = here[p] + (change + cz * (z0[p] + z1[p] - twice))
    else:
        for p in range(size):
            twice = here[p] + here[p]
            change = heating + cx * (x0[p] + x1[p] - twice) + cy * (y0[p] + y1[p] - twice)
            change += cz * (z0[p] + z1[p] - twice)
            new[p] = change + keep * here[p] + recall * new[p] + weight * added[p]
    if forced and len(fields[SOURCE]):
        source = fields[SOURCE][start:]
        for p in range(size):
            new[p] += step * source[p]

    for n in range(stencil.listed_before[row], stencil.listed_before[row + last - first]):
        node, loss = np.uint64(stencil.listed[n]), stencil.loss[n]
        exchanged = step * (forced * stencil.gain[n] - loss * u[node])
        out[node] = out[node] + exchanged if loss < np.inf else u[node]

    for end, image in ((columns.start - 1, columns.low_image), (columns.stop, columns.high_image)):
        ends, values = new[end:], here[end:] if image < 0 else new[image:]
        for n in range(last - first):
            ends[np.uint64(n * length)] = values[np.uint64(n * length)]
    for end, image in ((rows.start - 1, rows.low_image), (rows.stop, rows.high_image)):
        if first <= image < last:
            _copy(out, start + (image - first) * length, (end - image) * length, length)
    for end, image in ((planes.start - 1, planes.low_image), (planes.stop, planes.high_image)):
        if image == plane:
            _copy(out, start, (end - image) * planes.stride, size)


@leaf
def _copy(field: Array, start: int, distance: int, size: int) -> None:
    original, image = field[start:], field[start + distance :]
    for p in range(size):
        image[p] = original[p]
