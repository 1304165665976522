"""A user's table of grid spacing, or cell count, against values."""

from dataclasses import dataclass
from pathlib import Path

from heatbench.cases.errors import InputError
from heatbench.cases.files.csv_table import Column, read_columns

_SPACINGS = {"h", "dx", "δx", "delta_x", "dt", "δt", "step", "time_step", "spacing", "grid_spacing"}
_SIZES = {"size", "grid_size", "mesh_size", "cell_size", "element_size"}
_COUNTS = {
    *("n", "cells", "elements", "count", "cell_count", "element_count", "ncells", "n_cells"),
    *("num_cells", "number_of_cells", "number_of_elements"),
}
_GRID_NAMES = _SPACINGS | _SIZES | _COUNTS


@dataclass(frozen=True)
class GridTable:
    """Rows run from the finest grid to the coarsest."""

    grids: Column  # as the user gave them
    spacings: tuple[float, ...]
    quantities: tuple[Column, ...]


def read_grid_table(path: Path, dimension: int | None = None) -> GridTable:
    """With a dimension the grids are cell counts, h ∝ N^(−1/dimension); without, spacings."""
    columns = read_columns(path, _GRID_NAMES)
    if len(columns) < 2:
        raise InputError(f"{path}: needs a column of grids and a column of values; add one")
    grids = _grid_column(path, columns, dimension)
    if min(grids.values) <= 0:
        raise InputError(f"{path}: a grid is given as {min(grids.values):g}; it must be positive")
    spacings = [n ** (-1 / dimension) if dimension else n for n in grids.values]
    if len(spacings) < 3 or len(set(spacings)) < len(spacings):
        raise InputError(f"{path}: an order needs three or more different grids, one a row")
    order = sorted(range(len(spacings)), key=spacings.__getitem__)

    def finest_first(column: Column) -> Column:
        heading = column.heading or f"column {columns.index(column) + 1}"
        return Column(heading, tuple(column.values[n] for n in order))

    # Only the first column of the other kind restates the grid: a second `h` may be a result.
    other_kind = _SPACINGS | _SIZES if dimension else _COUNTS
    others = [column for column in columns if column is not grids]
    if len(others) > 1 and others[0].name in other_kind:
        del others[0]
    return GridTable(finest_first(grids), tuple(sorted(spacings)), tuple(map(finest_first, others)))


def _grid_column(path: Path, columns: list[Column], dimension: int | None) -> Column:
    named = [column for column in columns if column.name in _GRID_NAMES] or columns[:1]
    grids = named[0]
    if len(columns) > 2 and len(named) > 1 and (named[1].name in _COUNTS) == bool(dimension):
        grids = grids if (grids.name in _COUNTS) == bool(dimension) else named[1]
    whole = all(value.is_integer() for value in grids.values)
    label = repr(grids.heading) if grids.heading else "the first column"
    if dimension:
        if grids.name in _SPACINGS or not whole:
            raise InputError(
                f"{path}: --dimension goes with cell counts, but {label} does not hold whole "
                "counts; leave it out for spacings"
            )
        return grids
    if grids.name in _COUNTS:
        raise InputError(
            f"{path}: {label} counts cells; add --dimension 1, 2 or 3 (1 if it counts along "
            "one axis)"
        )
    # "Mesh size" often means the number of cells.
    spacing = grids.name in _SPACINGS or (grids.name in _SIZES and max(grids.values) < 500)
    if whole and not spacing:
        raise InputError(
            f"{path}: {label} may hold spacings or cell counts; head it `h` for spacings, "
            "or add --dimension for counts"
        )
    return grids
