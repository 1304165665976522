"""A program's output files as a solution."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.errors import InputError, within
from heatbench.cases.expressions.tree import Array
from heatbench.cases.files.text import decode_file
from heatbench.cases.model import Case
from heatbench.methods.plugins.output.arrays import array_frames
from heatbench.methods.plugins.output.keys import Frame, Output, Part, Wanted, manifest_key
from heatbench.methods.plugins.output.meshes import SUFFIXES, mesh_frames
from heatbench.methods.plugins.output.rounding import unrounded
from heatbench.methods.plugins.output.scales import at_case_times
from heatbench.methods.plugins.output.text import text_frames
from heatbench.methods.plugins.output.times import chosen
from heatbench.methods.plugins.output.voids import moved_onto_walls, solid_points
from heatbench.methods.point_set import PointSet
from heatbench.methods.solution import Resolution, Solution
from heatbench.methods.tensor_grid import TensorGrid

__all__ = ["Output", "Part", "Samples", "Scatter", "is_finite", "read_output", "read_result"]

_MAX_BYTES = 2**30


class Samples(NamedTuple):
    """Temperatures in part of a body, such as along a line or at some probes."""

    points: Array  # a row of coordinates for each
    times: Array
    temperature: Array  # a row for each time, and a column for each point


class Scatter(NamedTuple):
    """Temperatures that each have their own time and point."""

    points: Array  # a row of coordinates for each
    times: Array
    temperature: Array

    @classmethod
    def of(cls, times: Array, frames: Sequence[Frame], case: Case) -> "Scatter":
        """Return the values of frames that have different points, without any in voids."""
        points = np.concatenate(
            [
                TensorGrid.of(case, f.axes).points
                if f.covers == "grid"
                else np.column_stack(f.axes)
                for f in frames
            ]
        )
        times = times.repeat([frame.temperature.size for frame in frames])
        temperature = np.concatenate([frame.temperature.ravel() for frame in frames])
        kept = case.tiling.contains(*points.T) if case.voids else slice(None)
        return cls(points[kept], times[kept], temperature[kept])


def read_output(
    files: Sequence[Path],
    output: Output,
    case: Case,
    run: Resolution | None,
    *,
    label: str | None = None,
    as_key: Callable[[str, str], str] = manifest_key,
) -> Solution:
    """Return the whole body's temperatures at `run.times`; with no run, at the files' own times.

    An InputError starts with `label` or the file's name, and words each remedy through
    `as_key(key, value)`. Temperatures that are not finite are returned, for the caller to report.
    """
    result = _read(files, Wanted(output, case, run, as_key), label)
    assert isinstance(result, Solution)
    return result


def read_result(
    files: Sequence[Path], output: Output, case: Case, part: Part, as_key: Callable[[str, str], str]
) -> Solution | Samples | Scatter:
    """Return what `read_output` does with no run, or Samples if only part of the body is there.

    If the `part` may scatter, and the times have different points, the result is a Scatter.
    """
    return _read(files, Wanted(output, case, None, as_key, part), None)


def _read(files: Sequence[Path], wanted: Wanted, label: str | None) -> Solution | Samples | Scatter:
    """Return the frames of all the files that are wanted, as one result."""
    files = sorted(files, key=_natural_sort_key)
    if not files:
        raise InputError(f"{label or wanted.keys.file}: there is no such file; check its name")
    frames = []
    with np.errstate(all="ignore"):
        for path in files:
            several = f"{label} ({path.name})" if len(files) > 1 else label
            with within(several if label and several else str(path)):
                frames += _frames(path, wanted)
        with within(label or " to ".join(dict.fromkeys(map(str, (files[0], files[-1]))))):
            times, frames = chosen(at_case_times(frames, wanted), wanted)
            axes = frames[0].axes
            if not all(
                frame.covers == frames[0].covers and all(map(np.array_equal, frame.axes, axes))
                for frame in frames
            ):
                if wanted.part and wanted.part.may_scatter:
                    return Scatter.of(times, frames, wanted.case)
                raise InputError("has other points at another time; write the same grid at each")
        temperature = np.array([frame.temperature for frame in frames])
        if frames[0].covers == "part":
            return Samples(np.column_stack(axes), times, temperature)
        if frames[0].covers == "mesh":
            return Solution.on(PointSet(np.column_stack(axes), wanted.axes), times, temperature)
        cells = wanted.run.cells if wanted.run else [None] * len(axes)
        exact = [unrounded(*along) for along in zip(axes, wanted.extents, cells, strict=True)]
    if not wanted.case.voids:
        return Solution(exact, times, temperature)
    exact = moved_onto_walls(exact, wanted.case)
    is_solid = solid_points(exact, wanted.case)
    return Solution(exact, times, np.where(is_solid, temperature, np.nan))


def is_finite(
    result: Solution | Samples | Scatter, case: Case, but_for: NDArray[np.bool_] | bool = False
) -> bool:
    """Return whether a result's temperatures are finite, but for some points and those in voids."""
    is_exempt = np.asarray(but_for)
    if isinstance(result, Solution) and result.point_set is None:
        is_exempt = is_exempt | ~solid_points(result.axes, case)
    return bool((np.isfinite(result.temperature) | is_exempt).all())


def _natural_sort_key(path: Path) -> list[str | float]:
    """T_9 before T_10, and T_0.25 before T_0.5."""
    parts = re.split(r"(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)", str(path), flags=re.ASCII)
    return [float(part) if n % 2 else part for n, part in enumerate(parts)]


def _frames(path: Path, wanted: Wanted) -> list[Frame]:
    """Return the frames of one file, read as its first bytes or its suffix suggest."""
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except (OSError, ValueError):
        start = b""  # decode_file will say why
    if start.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return array_frames(path, wanted)
    if start.startswith(b"# vtk DataFile") or (start and path.suffix.lower() in SUFFIXES):
        return mesh_frames(path, wanted)
    return text_frames(decode_file(path, _MAX_BYTES), wanted)
