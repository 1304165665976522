"""Turning a case file's values into expressions and numbers, with errors that name the key."""

import keyword
import unicodedata
from collections.abc import Iterable, Mapping

from heatbench.cases.errors import InputError, within
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import VARIABLES

# Products of a few lengths and properties must stay within floating point.
SMALLEST, LARGEST = 1e-50, 1e50


def constant_name(written: str) -> str:
    """Return the name as the parser reads it, in which µ becomes μ."""
    return unicodedata.normalize("NFKC", written)


class Values:
    """Reads the values of one file, knowing its constants."""

    def __init__(self, constants: Mapping[str, float | str], round_body: bool = False) -> None:
        self.variables = [name for name in VARIABLES if round_body or name != "r"]
        self.constants: dict[str, float] = {}
        for written, raw in constants.items():
            name = constant_name(written)
            taken = name in (*self.variables, "pi", "π", *self.constants) or keyword.iskeyword(name)
            if taken or not name.isidentifier():
                raise InputError(f"constants.{written}: this name is taken or invalid; rename it")
            self.constants[name] = self.number(f"constants.{written}", raw)

    def expression(self, key: str, raw: float | str, allowed: Iterable[str]) -> Expression:
        names = list(allowed)
        with within(key):
            value = Expression.of(raw, self.constants, self.variables)
            if stray := sorted(value.variables.difference(names)):
                remedy = f"use only {', '.join(names)}" if names else "give a constant"
                if stray[0] in "tT":
                    remedy += " (t is time, T is temperature)"
                raise InputError(f"cannot depend on '{stray[0]}' in this case; {remedy}")
        return value

    def number(self, key: str, raw: float | str) -> float:
        return float(self.expression(key, raw, ())())

    def non_negative(self, key: str, raw: float | str) -> float:
        if (value := self.number(key, raw)) < 0:
            raise InputError(f"{key}: cannot be negative, but is {value:g}; correct it")
        return value and self.positive(key, value)

    def positive(self, key: str, raw: float | str) -> float:
        value = self.number(key, raw)
        if value <= 0:
            raise InputError(f"{key}: must be positive, but is {value:g}; correct it")
        if not SMALLEST <= value <= LARGEST:
            raise InputError(
                f"{key}: {value:g} is beyond the limits, {SMALLEST:g} to {LARGEST:g}; "
                "choose other units"
            )
        return value
