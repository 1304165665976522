"""A column of a CSV file, as a function of time or of one coordinate."""

import re
from collections.abc import Mapping
from pathlib import Path

from heatbench.cases.errors import InputError, within
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.parser import table
from heatbench.cases.expressions.tree import POSITIONS, variable
from heatbench.cases.files.csv_table import Column, bare_name, read_columns

MAX_ROWS, MAX_BYTES = 150_000, 2**25
_ARGUMENTS = {"t": "t", "time": "t", "radius": "r"} | {name: name for name in POSITIONS}
_PLAIN_UNITS = {"", "s", "sec", "seconds", "m", "metres", "meters"}
_TOO_WIDE = 5  # times the range that is needed: a table in mm "covers" any body in metres


def read_series(
    path: Path, heading: str | None, scale: float | None, needed: Mapping[str, tuple[float, float]]
) -> Expression:
    """`needed` has each variable that it may run against, with the range that it must cover."""
    expected = {*_ARGUMENTS, *([bare_name(heading)] if heading else ())}
    named = heading is not None and bare_name(heading) not in _ARGUMENTS
    columns = read_columns(path, expected, only=named, limit=MAX_BYTES)
    with within(str(path)):
        if named and not _headed(columns, heading or ""):
            columns = read_columns(path, expected, limit=MAX_BYTES)  # to list them all
        values = _value_column(columns, heading)
        name, column = _argument([each for each in columns if each is not values], list(needed))
        if len(column.values) > MAX_ROWS:
            raise InputError(f"has more than the limit of {MAX_ROWS:,} rows; thin it out")
        step = -1 if column.values[0] > column.values[-1] else 1
        places = [place * (scale or 1) for place in column.values[::step]]
        series = Expression(table(variable(name), places, list(values.values[::step])))
        _require_cover(name, places, needed[name], "" if scale else column.heading)
    return series


def _variable(column: Column) -> str | None:
    """T is a temperature, and so is t with a temperature's unit."""
    hot = column.heading.lstrip().startswith("T") or _unit(column.heading) in (
        "c",
        "k",
        "f",
        "degc",
    )
    return None if column.name == "t" and hot else _ARGUMENTS.get(column.name)


def _unit(heading: str) -> str:
    return "".join(re.findall(r"[a-zµ]+", "".join(re.split(r"[(\[,/]| in ", heading.lower())[1:])))


def _headed(columns: list[Column], heading: str) -> list[Column]:
    """Those that match most closely."""
    exact = [column for column in columns if column.heading == heading.strip()]
    alike = [column for column in columns if column.name == bare_name(heading) != ""]
    return exact or [column for column in alike if not _variable(column)] or alike


def _value_column(columns: list[Column], heading: str | None) -> Column:
    found = [column for column in columns if not _variable(column)]
    if heading is not None:
        found = _headed(columns, heading)
    elif not any(column.heading for column in columns):
        found = columns[1:]
    if len(found) != 1:
        headings = ", ".join(repr(column.heading) for column in columns if column.heading)
        problem = f"no single column is headed {heading!r}" if heading else "it is unclear"
        remedy = f"set `column` to one of {headings}" if headings else "give the file a header"
        raise InputError(problem + " which column holds the values" * (not heading) + f"; {remedy}")
    return found[0]


def _argument(columns: list[Column], allowed: list[str]) -> tuple[str, Column]:
    if not allowed:
        raise InputError("this value cannot vary in this case; give a number")
    if len(columns) == len(allowed) == 1 and not columns[0].heading:
        return allowed[0], columns[0]
    found = [(name, column) for column in columns if (name := _variable(column)) in allowed]
    if len(found) != 1:
        problem = "more than one column" if found else "no column"
        raise InputError(
            f"{problem} says what the values run against; head exactly one {' or '.join(allowed)}"
        )
    return str(found[0][0]), found[0][1]


def _require_cover(name: str, places: list[float], span: tuple[float, float], heading: str) -> None:
    (low, high), (first, last) = span, (places[0], places[-1])
    convert = f"`scale` beside `file` multiplies {name}, to bring it to the case's unit"
    if first > low + 1e-9 * (high - low) or last < high - 1e-9 * (high - low):
        raise InputError(
            f"covers {name} from {first:.10g} to {last:.10g}, but is needed from {low:.10g} to "
            f"{high:.10g}; extend it, or shorten the case. {convert}"
        )
    if _unit(heading) not in _PLAIN_UNITS and last - first > _TOO_WIDE * (high - low):
        raise InputError(
            f"the column {heading!r} runs to {last:g}, and the case only to {high:g}, perhaps in "
            f"another unit; {convert}, and scale = 1 says that they agree"
        )
