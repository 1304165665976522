"""A user's table of grid spacing, or cell count, against values."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from heatbench.cases.errors import InputError, within
from heatbench.cases.files.csv_table import Column, read_columns
from heatbench.cases.files.series import PLACES

_NUMBER_OF = r"((n|no|num|number)_?(of_)?|total_|grid_)?"
_KINDS = {
    "spacing": r"h|d[xyzrt]|δ_?[xt]|delta_x|step|time_step|(grid_|mesh_)?spacing",
    "size": r"((grid|mesh|cell|element)_)?size",
    "cells": rf"n|n_?[xyz]|count|dofs?|{_NUMBER_OF}(cell|elem(ent)?)s?(_count)?",
    "nodes": rf"{_NUMBER_OF}(node|point)s?(_count)?",
    "label": r"(refinement_|mesh_|grid_)?(level|refinement|run|case|no|nr|index|row|id|i)",
}
_LEAST_RATIO = 1.1  # between two grids
_MOST_SPACING = 500  # a larger "mesh size" is a number of cells


@dataclass(frozen=True)
class GridTable:
    """Rows run from the finest grid to the coarsest."""

    grids: Column  # as the user gave them
    kind: str  # what they are, in words
    spacings: tuple[float, ...]
    quantities: tuple[Column, ...]
    unused: tuple[str, ...]


def read_grid_table(path: Path, dimension: int | None = None, grid: str | None = None) -> GridTable:
    """With a dimension the grids are counts, h ∝ N^(−1/dimension); without, spacings."""
    columns = read_columns(path, ("h", "dx", "dt", "n", "cells", "elements", "nodes", "size"))
    with within(str(path)):
        if len(columns) < 2:
            raise InputError("needs a column of grids and a column of values; add one")
        headed = [Column(c.heading or f"column {n}", c.values) for n, c in enumerate(columns, 1)]
        if len(columns[0].values) < 3:
            raise InputError("an order needs three or more different grids, one a row")
        numbered = [column for column in headed if _only_numbers_rows(column)]
        rest = [column for column in headed if column not in numbered]
        grids = _named(headed, grid) if grid else _grid_column(rest, numbered, dimension)
        spacings = _spacings(grids, dimension, told=grid is not None)
        others = [c for c in rest if c is not grids and _kind(c) not in ("cells", "nodes")]
        # Only the first spacing restates a count: a second `h` may be a result.
        if dimension and len(others) > 1 and _kind(others[0]) in ("spacing", "size"):
            del others[0]
        if not others:
            raise InputError(f"has no column of values beside {grids.heading!r}; add one")
    order = sorted(range(len(spacings)), key=spacings.__getitem__)
    first, *values = (
        Column(c.heading, tuple(c.values[n] for n in order)) for c in (grids, *others)
    )
    counted = "nodes" if _kind(grids) == "nodes" else "cells"
    return GridTable(
        first,
        f"{counted} in {dimension}-D" if dimension else "spacings",
        tuple(sorted(spacings)),
        tuple(values),
        tuple(column.heading for column in headed if column not in (grids, *others)),
    )


def _kind(column: Column) -> str:
    name = re.sub(r"_(m|mm|cm|s)$", "", column.name)
    return next((kind for kind, forms in _KINDS.items() if re.fullmatch(forms, name)), "")


def _only_numbers_rows(column: Column) -> bool:
    """As row numbers and levels of refinement do. `N` may mean either."""
    ordered = sorted(column.values)
    counts_up = ordered[0].is_integer() and all(b - a == 1 for a, b in pairwise(ordered))
    unnamed = column.name == "n" or not (_kind(column) or column.quantities)
    return _kind(column) == "label" or (counts_up and unnamed and ordered[0] < 10)


def _named(columns: list[Column], heading: str) -> Column:
    found = [column for column in columns if column.is_headed(heading)]
    if len(found) != 1:
        headings = ", ".join(repr(column.heading) for column in columns)
        raise InputError(f"--grid: no single column is headed {heading!r}; give one of {headings}")
    return found[0]


def _grid_column(columns: list[Column], numbered: list[Column], dimension: int | None) -> Column:
    """By its heading; failing that the first, if its numbers could be grids."""
    preferred = ["spacing", "size", "cells", "nodes"]
    preferred = ["cells", "nodes", "size", "spacing"] if dimension else preferred
    for kind in preferred:
        for column in columns:
            if _kind(column) == kind and column.quantities != {"h"}:  # not a film coefficient
                return column
    for column in columns[:1] * (len(columns) > 1):
        ordered = sorted(column.values)
        apart = all(b >= _LEAST_RATIO * a > 0 for a, b in pairwise(ordered))
        if apart and column.quantities <= PLACES:
            return column
    passed = "".join(f" ({column.heading!r} only labels the rows)" for column in numbered[:1])
    raise InputError(
        f"no column gives the grids{passed}; head one `h` for spacings or `cells` for counts, "
        "or name it with --grid"
    )


def _spacings(grids: Column, dimension: int | None, told: bool) -> list[float]:
    values, kind, label = grids.values, _kind(grids), repr(grids.heading)
    whole = all(value.is_integer() for value in values)
    if min(values) <= 0:
        raise InputError(f"a grid is given as {min(values):g}; it must be positive")
    if len(set(values)) < len(values):
        raise InputError("an order needs three or more different grids, one a row")
    if not dimension:
        if kind in ("cells", "nodes"):
            raise InputError(
                f"{label} counts {kind}; add --dimension 1, 2 or 3 (1 if it counts along one axis)"
            )
        if whole and not (told or kind == "spacing" or (kind and max(values) < _MOST_SPACING)):
            raise InputError(
                f"{label} may hold spacings or cell counts; head it `h` for spacings, "
                "or add --dimension for counts"
            )
        return list(values)
    if kind == "spacing" or not whole:
        raise InputError(
            f"--dimension goes with cell counts, but {label} does not hold whole counts; "
            "leave it out for spacings"
        )
    if dimension > 1 and re.fullmatch("n_?[xyz]", grids.name):
        raise InputError(f"{label} counts along one axis; give --dimension 1")
    along = [count ** (1 / dimension) for count in values]
    # The nodes of a square or a cube of equal cells are one more along each axis than those.
    regular = kind == "nodes" and all(abs(n - round(n)) < 1e-6 and n > 1.5 for n in along)
    return [1 / (n - regular) for n in along]
