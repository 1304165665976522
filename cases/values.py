"""Turning a case file's values into expressions and numbers, with errors that name the key."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from heatbench.cases.errors import InputError
from heatbench.cases.expression import Expression
from heatbench.cases.parser import table
from heatbench.cases.tree import VARIABLES, variable


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put a file's name or a key in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class Values:
    """Reads the values of one file, knowing its constants and its folder."""

    def __init__(self, constants: Mapping[str, float | str], folder: Path) -> None:
        self.folder = folder
        self.constants: dict[str, float] = {}
        for name, raw in constants.items():
            if name in (*VARIABLES, "pi") or not name.isidentifier():
                raise InputError(f"constants.{name}: this name is taken or invalid; rename it")
            self.constants[name] = self.number(f"constants.{name}", raw)

    def expression(self, key: str, raw: float | str, allowed: Iterable[str]) -> Expression:
        names = list(allowed)
        with within(key):
            value = Expression.of(raw, self.constants)
            if stray := sorted(value.variables.difference(names)):
                remedy = f"use only {', '.join(names)}" if names else "give a constant"
                raise InputError(f"cannot depend on '{stray[0]}' in this case; {remedy}")
        return value

    def number(self, key: str, raw: float | str) -> float:
        return float(self.expression(key, raw, ())())

    def positive(self, key: str, raw: float | str) -> float:
        value = self.number(key, raw)
        if value <= 0:
            raise InputError(f"{key}: must be positive, but is {value:g}; correct it")
        return value

    def material_property(self, key: str, raw: Any, allowed: Iterable[str]) -> Expression:
        """A number, an expression, or rows of [T, value]."""
        if not isinstance(raw, list | dict):
            return self.expression(key, raw, allowed)
        with within(key):
            if not all(_is_pair(row) for row in raw):
                raise InputError("write a table as [[T1, value1], [T2, value2], ...]")
            columns = [[float(row[n]) for row in raw] for n in (0, 1)]
            return Expression(table(variable("T"), *columns))


def _is_pair(row: object) -> bool:
    return isinstance(row, list) and [type(item) in (int, float) for item in row] == [True, True]
