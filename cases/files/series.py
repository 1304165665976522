"""A column of a CSV file, as a function of time or of one coordinate."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from heatbench.cases.errors import InputError, within
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.parser import table
from heatbench.cases.expressions.tree import POSITIONS, variable
from heatbench.cases.files.csv_table import Column, read_columns, value_column
from heatbench.cases.files.headings import POSITION, bare_name
from heatbench.cases.files.units import require_scale
from heatbench.cases.units import UnitSystem

Spans: TypeAlias = Mapping[str, tuple[float, float]]  # each variable's range, to be covered

MAX_ROWS, MAX_BYTES = 150_000, 2**25
PLACES = frozenset({*POSITIONS, POSITION})
_ARGUMENTS = PLACES | {"time"}
_PLAIN_UNITS = {"", "s", "sec", "seconds", "m", "metres", "meters"}


def read_series(
    path: Path,
    quantity: str,
    heading: str | None,
    scale: float | None,
    needed: Spans,
    units: UnitSystem | None = None,
) -> Expression:
    expected = {*_ARGUMENTS, bare_name(heading) if heading else quantity}
    columns = read_columns(path, expected, only=heading is not None, limit=MAX_BYTES)
    if heading is not None and not any(column.is_headed(heading) for column in columns):
        columns = read_columns(path, expected, limit=MAX_BYTES)  # to list them all
    with within(str(path)):
        return series_in(columns, quantity, heading, scale, needed, units)


def series_in(
    columns: list[Column],
    quantity: str,
    heading: str | None,
    scale: float | None,
    needed: Spans,
    units: UnitSystem | None = None,
) -> Expression:
    name, column = _argument(columns, list(needed))
    values = value_column([each for each in columns if each is not column], quantity, heading)
    if quantity == "temperature":
        require_scale(values, units)
    if len(column.values) > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows; thin it out")
    step = -1 if column.values[0] > column.values[-1] else 1
    places = [place * (scale or 1) for place in column.values[::step]]
    series = Expression(table(variable(name), places, list(values.values[::step])))
    _require_cover(name, places, needed[name], None if scale else column)
    return series


def _argument(columns: list[Column], allowed: list[str]) -> tuple[str, Column]:
    if not allowed:
        raise InputError("this value cannot vary in this case; give a number")
    if len(columns) == 2 and len(allowed) == 1 and not columns[0].heading:
        return allowed[0], columns[0]
    meanings = {name: {"time" if name == "t" else name} for name in allowed}
    if len(axes := [name for name in allowed if name != "t"]) == 1:
        meanings[axes[0]].add(POSITION)
    found = [(name, c) for c in columns for name in allowed if meanings[name] & c.quantities]
    # A bare t is the temperature beside a column that can only be the time or a position.
    found = [pair for pair in found if "temperature" not in pair[1].quantities] or found
    if len(found) != 1:
        problem = "more than one column" if found else "no column"
        raise InputError(
            f"{problem} says what the values run against; head exactly one {' or '.join(allowed)}"
        )
    return found[0]


def _require_cover(
    name: str, places: list[float], span: tuple[float, float], unscaled: Column | None
) -> None:
    (low, high), (first, last) = span, (places[0], places[-1])
    convert = f"`scale` beside `file` multiplies {name}, to bring it to the case's unit"
    if first > low + 1e-9 * (high - low) or last < high - 1e-9 * (high - low):
        raise InputError(
            f"covers {name} from {first:.10g} to {last:.10g}, but is needed from {low:.10g} to "
            f"{high:.10g}; extend it, or shorten the case. {convert}"
        )
    if unscaled and unscaled.unit not in _PLAIN_UNITS:
        raise InputError(
            f"the column {unscaled.heading!r} is perhaps in another unit than the case; {convert}, "
            "and scale = 1 says that they agree"
        )
