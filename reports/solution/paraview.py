"""A solution as VTK files, through meshio."""

import math
import tempfile
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.plugins.output.meshes import load_meshio
from heatbench.verification.studies.solving.answer import Answer

SUFFIXES = (".vtu", ".vtk", ".pvd")
_CELLS = {1: "line", 2: "quad", 3: "hexahedron"}
_CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]  # VTK's order


def paraview_files(path: Path, answer: Answer, fields: dict[str, Array]) -> dict[Path, bytes]:
    """A .pvd lists a .vtu for each time. The others hold an array for each, as in T@t=0.5."""
    axes, times = answer.solution.axes, answer.solution.times.tolist()
    if path.suffix.lower() != ".pvd":
        plain = times == [answer.case.end_time or 0]
        arrays = {
            name if plain else f"{name}@t={time!r}": frame
            for name, frames in fields.items()
            for time, frame in zip(times, frames, strict=True)
        }
        return {path: _mesh(path.suffix.lower(), axes, arrays)}
    files, listed = {}, ""
    for n, time in enumerate(times):
        part = path.with_name(f"{path.stem}_{n}.vtu")
        files[part] = _mesh(".vtu", axes, {name: frames[n] for name, frames in fields.items()})
        listed += f'<DataSet timestep="{time!r}" file={quoteattr(part.name)}/>\n'
    series = f'<VTKFile type="Collection" version="0.1">\n<Collection>\n{listed}</Collection>\n'
    return files | {path: f'<?xml version="1.0"?>\n{series}</VTKFile>\n'.encode(errors="replace")}


def _mesh(suffix: str, axes: tuple[Array, ...], arrays: dict[str, Array]) -> bytes:
    meshio, shape = load_meshio(), tuple(map(len, axes))
    points = np.zeros((math.prod(shape), 3))
    for n, grid in enumerate(np.meshgrid(*axes, indexing="ij")):
        points[:, n] = grid.ravel()
    index = np.arange(len(points)).reshape(shape)
    corners = [
        index[tuple(slice(at, n - 1 + at) for at, n in zip(corner, shape, strict=False))].ravel()
        for corner in _CORNERS[: 2 ** len(axes)]
    ]
    cells = (_CELLS[len(axes)], np.column_stack(corners))
    if min(shape) < 2:  # the centres of a single row of cells
        cells = ("vertex", index.reshape(-1, 1))
    mesh = meshio.Mesh(points, [cells], {name: array.ravel() for name, array in arrays.items()})
    with tempfile.TemporaryDirectory(prefix="heatbench-") as scratch:  # meshio takes only a path
        draft = Path(scratch, f"mesh{suffix}")
        mesh.write(draft)
        return draft.read_bytes()
