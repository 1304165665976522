"""Temperatures at listed points, in any order, as frames: on a grid, on a mesh, or in a part."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.tree import Array
from heatbench.methods.plugins.output.covering import require_cover, require_in_body
from heatbench.methods.plugins.output.grids import tensor_grid
from heatbench.methods.plugins.output.keys import Frame, Wanted
from heatbench.methods.plugins.output.scales import in_case_lengths
from heatbench.methods.plugins.output.spans import crosses_body, require_inside
from heatbench.methods.plugins.output.voids import rows_in_body, solid_points


def frames_at(
    places: Sequence[Array], values: Array, times: Array | float | None, wanted: Wanted
) -> list[Frame]:
    """Return the frames of values that each have a place, in the file's own coordinates."""
    require_finite(*places, times)
    places, values, times = rows_in_body(
        in_case_lengths(places, wanted), values, times, wanted.case
    )
    if isinstance(times, np.ndarray) and _are_scattered(places, times, wanted):
        return _scattered_frames(places, values, times, wanted)
    if wanted.part and (wanted.part.is_declared or crosses_body(places, times, wanted)):
        return part_frames(places, values, times, wanted)
    if wanted.case.body_mesh is not None or (grid := tensor_grid(places, wanted)) is None:
        return _listed_frames(places, values, times, wanted, "mesh")
    axes, index = grid
    if (is_solid := solid_points(axes, wanted.case)).all():
        return _by_time(Frame(axes, np.empty(is_solid.shape)), index, values, times)
    points = tuple(x[n] for x, n in zip(axes, is_solid.nonzero(), strict=True))
    among_solid = np.flatnonzero(is_solid).searchsorted(index)
    frames = []
    for frame in _by_time(Frame(points, np.empty(len(points[0]))), among_solid, values, times):
        frames.append(frame._replace(axes=axes, temperature=np.full(is_solid.shape, np.nan)))
        frames[-1].temperature[is_solid] = frame.temperature
    return frames


def _are_scattered(places: Sequence[Array], times: Array, wanted: Wanted) -> bool:
    """Return whether the times do not all have the same points, in a result that may be so."""
    if wanted.case.steady or not (wanted.part and wanted.part.may_scatter):
        return False
    return len(np.unique(times)) * len(np.unique(np.column_stack(places), axis=0)) > len(times)


def _scattered_frames(
    places: Sequence[Array], values: Array, times: Array, wanted: Wanted
) -> list[Frame]:
    """Return a frame for each time, with just the points that are listed at it."""
    inside = np.column_stack(require_inside(places, wanted))
    require_in_body(inside, wanted)
    return [
        Frame(tuple(inside[rows].T), values[rows], float(times[rows[0]]), covers="part")
        for rows in _rows_by_time(times)
    ]


def _rows_by_time(times: Array) -> list[NDArray[np.intp]]:
    """Return the indices of the rows that have each time, from the earliest."""
    by_time = np.argsort(times, kind="stable")
    return np.split(by_time, np.flatnonzero(np.diff(times[by_time])) + 1)


def part_frames(
    places: Sequence[Array], values: Array, times: Array | float | None, wanted: Wanted
) -> list[Frame]:
    """Return the frames of values at any places within the body, in the case's coordinates."""
    require_finite(*places, times)
    return _listed_frames(*rows_in_body(places, values, times, wanted.case), wanted, "part")


def _listed_frames(
    places: Sequence[Array],
    values: Array,
    times: Array | float | None,
    wanted: Wanted,
    covers: Literal["mesh", "part"],
) -> list[Frame]:
    """Return the frames of values at points that form no grid, sorted by their coordinates."""
    inside = np.column_stack(require_inside(places, wanted))
    points, index = np.unique(inside, axis=0, return_inverse=True)
    require_in_body(points, wanted)
    if covers == "mesh":
        require_cover(points, wanted)
    blank = Frame(tuple(points.T), np.empty(len(points)), covers=covers)
    return _by_time(blank, index.ravel(), values, times)


def require_finite(*columns: Array | float | None) -> None:
    """Raise InputError if any of these coordinates or times is NaN or infinite."""
    if not all(np.isfinite(column).all() for column in columns if column is not None):
        raise InputError("has a time or a coordinate that is NaN or infinite; correct the program")


def one_layer(frames: list[Frame], name: str) -> list[Frame]:
    """Return one frame for each time, where the layers of an extruded mesh each gave one."""
    kept = []
    for _, group in groupby(frames, lambda frame: frame.time):
        layers = list(group)
        if any(differs(layer.temperature, layers[0].temperature).any() for layer in layers[1:]):
            raise InputError(
                f"its {name} varies along an axis that the case lacks, or is given twice for one "
                "time; check the case and the file"
            )
        kept.append(next((each for each in layers if np.isnan(each.temperature).any()), layers[0]))
    return kept


def _by_time(
    blank: Frame, index: NDArray[np.intp], values: Array, times: Array | float | None
) -> list[Frame]:
    """Return the blank frame filled in for each time. `index` is each value's place in it."""
    if not isinstance(times, np.ndarray):
        return _frames(blank, index, values, times)
    groups = _rows_by_time(times)
    return [f for g in groups for f in _frames(blank, index[g], values[g], float(times[g[0]]))]


def _frames(
    blank: Frame, index: NDArray[np.intp], values: Array, time: float | None
) -> list[Frame]:
    """Return one frame, or several if the same points are listed over again."""
    axes, shape = blank.axes, blank.temperature.shape
    size, when = math.prod(shape), "" if time is None else f" at t = {time:g}"
    if not np.bincount(index, minlength=size).all():
        raise InputError(
            f"has {len(index)} row(s){when} for {' × '.join(map(str, shape))} points; write "
            "every point at each time"
        )
    repeats = len(index) // size
    if len(index) % size or (index.reshape(repeats, size) != index[:size]).any():
        repeats = 1
    frames = []
    for where, part in zip(np.split(index, repeats), np.split(values, repeats), strict=True):
        frame = np.empty(size)
        frame[where] = part
        if len(part) > size:
            frame[where[np.isnan(part)]] = math.nan
            if (odd := differs(frame[where], part)).any():
                first = int(odd.argmax())
                along = np.unravel_index(where[first], shape) * (len(axes) // len(shape))
                point = zip(axes, along, strict=True)
                raise InputError(
                    f"has both {part[first]:.10g} and {frame[where[first]]:.10g} at the point "
                    f"({', '.join(f'{axis[n]:g}' for axis, n in point)}){when}; write each point "
                    "once at each time, with digits enough to tell the points and times apart"
                )
        frames.append(blank._replace(temperature=frame.reshape(shape), time=time))
    return frames


def differs(one: Array, other: Array) -> NDArray[np.bool_]:
    """Return where two arrays differ by more than round-off."""
    noise = 3e-7 if (one.astype(np.float32) == one).all() else 1e-10
    return np.asarray(np.abs(one - other) > noise * np.abs(one[np.isfinite(one)]).max(initial=0))
