"""A small picture of an error, for the evidence of a failure."""

from typing import Any

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.solution import Solution

_COLUMNS, _ROWS = 32, 12


def worst_place(error: Solution) -> dict[str, float]:
    """Its time and coordinates, and the error there."""
    values = np.nan_to_num(error.temperature)
    index = _worst(values)
    spans = zip(("t", *error.names), (error.times, *error.axes), index, strict=False)
    return {name: float(x[n]) for name, x, n in spans} | {"error": float(values[index])}


def _worst(values: Array) -> tuple[np.intp, ...]:
    return np.unravel_index(np.abs(values).argmax(), values.shape)


def error_map(error: Solution, quantity: str = "error") -> dict[str, Any]:
    """On a rod, over its axis and t. Otherwise over two axes, through the worst place and time."""
    values, names = np.nan_to_num(error.temperature), ("t", *error.names)
    frame, *index = _worst(values)
    if len(error.axes) == 1:
        down, rows, table = "t", error.times, values
    else:
        planes = values[frame].reshape(*values.shape[1:3], -1)
        down, rows, table = names[2], error.axes[1], planes[..., (*index, 0)[2]].T
    table = _thinned(_thinned(table, _ROWS).T, _COLUMNS).T
    return {
        "quantity": quantity,
        "across": [names[1], float(error.axes[0][0]), float(error.axes[0][-1])],
        "down": [down, float(rows[0]), float(rows[-1])],
        "values": [[float(f"{value:.2g}") for value in row] for row in table],
        "worst": worst_place(error),
    }


def _thinned(table: Array, most: int) -> Array:
    """Each group of rows keeps its largest values, so that a spike stays in sight."""
    groups = np.array_split(table, min(most, len(table)))
    return np.array([np.take_along_axis(g, np.abs(g).argmax(axis=0)[None], 0)[0] for g in groups])
