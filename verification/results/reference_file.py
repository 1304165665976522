"""A reference as an .npz file of plain data: its arrays, and a JSON record of everything else."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, get_type_hints

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.solution import Layout, Solution
from heatbench.verification.reference.bounded import Reference

_FIELD_TYPES = get_type_hints(Reference)
# The reader supplies the case, and with it the exact solution.
_STORED_FIELDS: dict[str, TypeAdapter[Any]] = {
    field.name: TypeAdapter(
        _FIELD_TYPES[field.name], config=ConfigDict(arbitrary_types_allowed=True)
    )
    for field in fields(Reference)
    if field.name not in ("case", "exact")
}
_LAYOUT = TypeAdapter(Layout)


def encode(outcome: Reference | str, key: str) -> bytes:
    """Return the file for a reference, or for the reason why there is none."""
    arrays: dict[str, Any] = {}

    def store(array: Array) -> str:
        name = f"array{len(arrays)}"
        arrays[name] = array
        return name

    def solution_record(solution: Solution) -> dict[str, Any]:
        return {
            "axes": [store(axis) for axis in solution.axes],
            "times": store(solution.times),
            "temperature": store(solution.temperature),
            "error": solution.error,
            "layout": asdict(solution.layout),
        }

    record: dict[str, Any] = {"key": key}
    if isinstance(outcome, str):
        record["failure"] = outcome
    else:
        record["has_exact"] = outcome.exact is not None
        record["fields"] = {name: getattr(outcome, name) for name in _STORED_FIELDS}
    text = json.dumps(record, default=solution_record)
    file = io.BytesIO()
    np.savez(file, record=np.array(text), **arrays)
    return file.getvalue()


def decode(content: bytes, key: str, case: Case) -> Reference | str:
    """Return what `encode` was given with this key. Raises an exception for any other content."""
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        if any(entry.compress_type != zipfile.ZIP_STORED for entry in arrays.zip.infolist()):
            raise ValueError("the file is compressed, and may expand to any size")
        record = json.loads(arrays["record"].item())
        if record["key"] != key:
            raise ValueError("the file is for another case, or from other code")
        if "failure" in record:
            return str(record["failure"])
        values = {
            name: adapter.validate_python(_with_solutions(record["fields"][name], arrays))
            for name, adapter in _STORED_FIELDS.items()
        }
    return Reference(case=case, exact=case.exact if record["has_exact"] else None, **values)


def _with_solutions(value: Any, arrays: Mapping[str, Array]) -> Any:
    """Turn a JSON value's lists into tuples, and its objects into solutions."""
    if isinstance(value, list):
        return tuple(_with_solutions(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    axes = [arrays[name] for name in value["axes"]]
    solution = Solution(axes, arrays[value["times"]], arrays[value["temperature"]])
    if solution.temperature.shape != (len(solution.times), *map(len, axes)):
        raise ValueError("the temperatures do not fit the times and axes")
    solution.error = None if value["error"] is None else float(value["error"])
    solution.layout = _LAYOUT.validate_python(value["layout"])
    return solution
