"""Material properties: from a value, a table against T, a CSV file, or a material's name."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from heatbench.cases.errors import InputError, suggest, within
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.parser import table
from heatbench.cases.expressions.tree import POSITIONS, variable
from heatbench.cases.files import schema
from heatbench.cases.files.csv_table import Column, bare_name, read_columns
from heatbench.cases.files.text import MATERIALS, beside, read_toml
from heatbench.cases.files.values import Values

MAX_ROWS = 2000

_TEMPERATURE = {"t", "temp", "temperature"}
_HEADINGS = {
    "conductivity": {"conductivity", "thermal_conductivity", "k", "lambda", "λ"},
    "density": {"density", "rho", "ρ"},
    "specific_heat": {"specific_heat", "specific_heat_capacity", "c", "cp", "c_p"},
}


class _Entry(NamedTuple):
    properties: schema.PropertiesTable
    file: Path
    name: str


class Materials:
    """The materials of one case file. Each path is relative to the file that gives it."""

    def __init__(self, values: Values, case_file: Path, own_table: str | None) -> None:
        self.values, self.folder = values, case_file.parent
        self._own: dict[str, _Entry] = {}
        if own_table is not None:
            with within("materials"):
                self._own = _entries(beside(self.folder, own_table))

    def read(
        self, key: str, material: schema.MaterialTable, name: str, allowed: Sequence[str]
    ) -> Expression | None:
        """One property: the key beside the material's name, or else the named material's."""
        entry = None if material.name is None else self._named(key, material.name)
        if (raw := getattr(material, name)) is not None:
            return _property(self.values, self.folder, f"{key}.{name}", name, raw, allowed)
        if entry is None or (raw := getattr(entry.properties, name)) is None:
            return None
        with within(f"{key}.name: {entry.file}"):
            own = f"{entry.name}.{name}"
            return _property(Values({}), entry.file.parent, own, name, raw, ["T"])

    def conductivities(
        self, key: str, material: schema.MaterialTable, axes: Sequence[str]
    ) -> list[Expression]:
        """One, or one for each axis; none if the material gives none."""
        raw, allowed = material.conductivity, (*axes, "T")
        if not isinstance(raw, dict) or raw.keys().isdisjoint(POSITIONS):
            return list(filter(None, [self.read(key, material, "conductivity", allowed)]))
        if raw.keys() != set(axes):
            raise InputError(
                f"{key}.conductivity: give one for each of {', '.join(axes)}, and no other key"
            )
        found = []
        for axis in axes:
            with within(f"{key}.conductivity.{axis}"):
                own = schema.validate(schema.PropertiesTable, {"conductivity": raw[axis]})
            along = f"{key}.conductivity.{axis}", "conductivity", own.conductivity
            found.append(_property(self.values, self.folder, *along, allowed))
        return found if len(set(found)) > 1 else found[:1]

    def _named(self, key: str, name: str) -> _Entry:
        known = _entries(MATERIALS) | self._own
        if (entry := known.get(name.strip().casefold())) is None:
            raise InputError(f"{key}.name: unknown material '{name}'. {suggest(name, known)}")
        return entry


def _entries(path: Path) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    for name, keys in read_toml(path).items():
        with within(f"{path}: {name}"):
            if name.casefold() in entries:
                raise InputError("another material differs only in letter case; rename one")
            entry = _Entry(schema.validate(schema.LibraryTable, keys), path, name)
        entries[name.casefold()] = entry
    return entries


def _property(
    values: Values, folder: Path, key: str, name: str, raw: Any, allowed: Sequence[str]
) -> Expression:
    if isinstance(raw, str):
        if raw.lower().endswith((".csv", ".txt")):
            raise InputError(f'{key}: to read a file, write {{ file = "{raw}" }}')
        value = values.expression(key, raw, allowed)
        if value.constant is not None:
            values.positive(key, value.constant)
        return value
    with within(key):
        if isinstance(raw, list):
            return _against_temperature(_inline_rows(raw))
        source = schema.validate(schema.FileTable, raw)
        return _from_file(beside(folder, source.file), name, source.column)


def _inline_rows(raw: list[Any]) -> list[tuple[float, float]]:
    for n, row in enumerate(raw, 1):
        pair = isinstance(row, list) and [type(item) in (int, float) for item in row] == [True] * 2
        if not pair:
            raise InputError(
                f"row {n} is not two numbers; write [[T1, value1], [T2, value2], ...] "
                "with decimal points"
            )
        if not all(abs(item) < 1e308 for item in row):
            raise InputError(f"row {n} holds NaN or infinity; give finite numbers")
    return [(float(T), float(value)) for T, value in raw]


def _against_temperature(rows: list[tuple[float, float]]) -> Expression:
    if len(rows) > MAX_ROWS:
        raise InputError(f"the table has more than the limit of {MAX_ROWS:,} rows; thin it out")
    for T, value in rows:
        if value <= 0:
            raise InputError(f"must be positive, but is {value:g} at T = {T:g}; correct it")
    if rows == sorted(rows, reverse=True):
        rows = rows[::-1]
    return Expression(table(variable("T"), [T for T, _ in rows], [value for _, value in rows]))


def _from_file(path: Path, name: str, heading: str | None) -> Expression:
    expected = _TEMPERATURE | ({bare_name(heading)} if heading else _HEADINGS[name])
    columns = read_columns(path, expected)
    with within(str(path)):
        if len(columns) < 2:
            raise InputError("needs a column of temperatures and a column of values; add one")
        named = [column for column in columns if column.name in _TEMPERATURE]
        if len(named) > 1:
            raise InputError("two columns are headed as the temperature; keep one")
        if not named and (len(columns) > 2 or columns[0].name in expected):
            raise InputError("it is unclear which column holds the temperature; head it `T`")
        T = (named or columns)[0]
        value = _value_column([column for column in columns if column is not T], name, heading)
        return _against_temperature(list(zip(T.values, value.values, strict=True)))


def _value_column(columns: list[Column], name: str, heading: str | None) -> Column:
    if heading is not None:
        found = [c for c in columns if c.heading.casefold() == heading.strip().casefold()]
        found = found or [c for c in columns if c.name == bare_name(heading) != ""]
    else:
        found = [column for column in columns if column.name in _HEADINGS[name]]
        another_property = any(columns[0].name in names for names in _HEADINGS.values())
        if not found and len(columns) == 1 and not another_property:
            found = columns
    if len(found) != 1:
        headings = ", ".join(repr(column.heading) for column in columns)
        raise InputError(
            f"no single column is headed {heading or name!r}; set `column` beside `file` to "
            f"one of {headings}"
        )
    return found[0]
