"""A solution as a CSV, NPZ or ParaView file."""

import io
from pathlib import Path

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.reports.solution import paraview
from heatbench.verification.results.store import write_atomically, write_together
from heatbench.verification.studies.solving.answer import Answer

_ROWS_AT_ONCE = 2**16


def write_solution(path: Path, answer: Answer) -> None:
    suffix = path.suffix.lower()
    if suffix in paraview.SUFFIXES:
        write_together(paraview.paraview_files(path, answer, _fields(answer)))
    else:
        write_atomically(path, _npz(answer) if suffix == ".npz" else _csv(answer))


def _coordinates(answer: Answer) -> dict[str, Array]:
    """A contact's position stands twice."""
    first, *others = answer.solution.axes
    for before, after, _ in answer.case.contacts:
        first = np.where(first == after, before, first)
    return {
        "t": answer.solution.times,
        **dict(zip(answer.case.axes, (first, *others), strict=True)),
    }


def _fields(answer: Answer) -> dict[str, Array]:
    fields = {"T": answer.solution.temperature}
    if answer.case.elastic:
        fields |= answer.thermoelastic(answer.solution.axes[0]).profiles
    return fields


def _csv(answer: Answer) -> bytes:
    """A row a time and point. `repr` is the shortest text that reads back to the same float."""
    coordinates, fields = _coordinates(answer), _fields(answer)
    grids = np.meshgrid(*coordinates.values(), indexing="ij", copy=False)
    file = io.BytesIO()
    file.write(f"{','.join([*coordinates, *fields])}\n".encode())
    for start in range(0, grids[0].size, _ROWS_AT_ONCE):
        columns = [a.flat[start : start + _ROWS_AT_ONCE] for a in (*grids, *fields.values())]
        rows = np.column_stack(columns).tolist()
        file.write("".join(f"{','.join(map(repr, row))}\n" for row in rows).encode())
    return file.getvalue()


def _npz(answer: Answer) -> bytes:
    arrays = _coordinates(answer) | _fields(answer)
    arrays |= {f"heat_flow_{name}": flow for name, flow in answer.flows.items()}
    if answer.fronts is not None:
        arrays["front"] = answer.fronts
    if answer.case.elastic:
        arrays |= answer.thermoelastic(answer.probes[:, 0]).totals
    file = io.BytesIO()
    np.savez(file, **arrays)  # type: ignore[arg-type]  # the stub takes each for allow_pickle
    return file.getvalue()
