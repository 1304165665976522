"""The CSV that a program writes: a row for every point at every output time, in any order."""

import math
import re
import warnings
from pathlib import Path

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import AXES, Array
from heatbench.cases.files.text import read_text
from heatbench.cases.model import Case
from heatbench.methods.solution import Resolution, Solution

_MAX_BYTES = 2**30
_LAST_DECIMAL = 5.1e-7  # what %f may lose
# Fortran writes 1.0D+00, and drops the letter from a three-digit exponent: 1.0-100.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}\b))")


def read_result(path: Path, case: Case, run: Resolution) -> Solution:
    columns = _read_columns(path, ["t", *AXES[: case.dimension], "T"], timeless=case.steady)
    *places, temperature = columns
    if not all(np.isfinite(column).all() for column in places):
        raise MethodError("its CSV has a time or a coordinate that is NaN or infinite")
    grids, indices = zip(*(np.unique(c, return_inverse=True) for c in places), strict=True)
    shape = tuple(map(len, grids))
    if shape[0] != len(run.times):
        raise MethodError(
            f"its CSV has {shape[0]} different time(s) where {len(run.times)} were asked for; "
            "write every point at each of `times`, with digits enough to tell them apart"
        )
    complete = math.prod(shape) == len(temperature)
    if not (complete and np.bincount(np.ravel_multi_index(indices, shape)).max() == 1):
        raise MethodError(
            f"its CSV has {len(temperature)} rows for {shape[0]} time(s) and "
            f"{' × '.join(map(str, shape[1:]))} points; write each point once at each time"
        )
    frames = np.empty(shape)
    frames[indices] = temperature
    axes = [
        _unrounded(points, np.rint(points / half) * half)
        for points, half in zip(grids[1:], np.divide(case.size, run.cells) / 2, strict=True)
    ]
    return Solution(axes, _unrounded(grids[0], run.times), frames)


def _read_columns(path: Path, names: list[str], timeless: bool) -> list[Array]:
    try:
        text = read_text(path, limit=_MAX_BYTES)
    except InputError as error:
        raise MethodError(str(error).replace(f"{path}:", "its CSV")) from None
    lines = text.replace('"', "").split("\n")
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip(", \t")[:1] not in "#"]
    if len(numbered) < 2:
        raise MethodError(f"its CSV has no rows; write the header {','.join(names)} and then rows")
    (_, first), *rows = numbered
    header = [name.strip() for name in first.rstrip(", \t").split(",")]
    wanted = names[1:] if timeless and "t" not in header else names
    if any(header.count(name) != 1 for name in wanted):
        raise MethodError(
            f"its CSV starts with {first[:60]!r}; start it with the header {','.join(names)}, "
            "and separate the columns with commas"
        )
    table = _numbers(rows, len(header), [header.index(name) for name in wanted])
    return [table[:, wanted.index(n)] if n in wanted else np.zeros(len(table)) for n in names]


def _numbers(rows: list[tuple[int, str]], width: int, columns: list[int]) -> Array:
    try:
        with warnings.catch_warnings(action="ignore"):
            table = np.loadtxt([line for _, line in rows], delimiter=",", comments=None, ndmin=2)
        if table.shape[1] == width:
            return table[:, columns]
    except ValueError:
        pass
    return np.array([_row(number, line, width, columns) for number, line in rows])


def _row(number: int, line: str, width: int, columns: list[int]) -> list[float]:
    """The slow way, which knows Fortran's spellings and names the line at fault."""
    cells = _FORTRAN_EXPONENT.sub("e", line.rstrip(", \t")).split(",")
    try:
        if len(cells) == width:
            return [math.nan if "nan" in cells[n].lower() else float(cells[n]) for n in columns]
    except ValueError:
        pass
    raise MethodError(
        f"line {number} of its CSV is {line[:80]!r}; write {width} numbers separated by commas"
    )


def _unrounded(printed: Array, exact: Array) -> Array:
    """The values that a program meant, if it printed all of them to six digits or decimals."""
    slack = min(_LAST_DECIMAL, np.diff(exact, prepend=0)[-1] / 20)
    return exact if np.allclose(printed, exact, rtol=1e-5, atol=slack) else printed
