"""What is known before an output is read: the manifest's [output], the case, perhaps the run."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.files.schema import Table
from heatbench.cases.model import Case
from heatbench.methods.solution import Resolution

Label = Literal["temperatures", "time", "position", "skip"]
_Scale = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Coordinate = Annotated[float, Field(allow_inf_nan=False)]
_NUMERIC_KEYS = ("skip", "length_scale", "time_scale")


class Output(Table):
    """The keys of a manifest's [output], which are also the flags of `judge`."""

    file: str = "-"
    columns: Annotated[list[str], Field(min_length=1)] | None = None
    layout: Literal["nodes", "centres", "interior"] | None = None
    order: str | None = None
    field: str | None = None
    data: Literal["points", "cells"] | None = None
    frames: Literal["last"] | None = None
    first_row: Label | None = None
    first_column: Label | None = None
    origin: Annotated[list[_Coordinate], Field(min_length=1, max_length=3)] | None = None
    length_scale: _Scale | None = None
    time_scale: _Scale | None = None
    after: Annotated[str, Field(min_length=1)] | None = None
    skip: Annotated[int, Field(ge=0)] | None = None


def manifest_key(key: str, value: str) -> str:
    """Return a key as the manifest has it. The items of a list come joined by commas."""
    if key == "columns":
        value = "[" + ", ".join(f'"{name}"' for name in value.split(",")) + "]"
    elif key == "origin":
        value = "[" + value.replace(",", ", ") + "]"
    elif key not in _NUMERIC_KEYS:
        value = f'"{value}"'
    return f"`[output] {key} = {value}`"


class Part(NamedTuple):
    """What the user says of a result that may cover only part of the body."""

    at: tuple[tuple[float | None, ...], ...] = ()  # places; None where the file has a coordinate
    is_declared: bool = False  # whether any points within the body will do
    may_scatter: bool = False  # whether each time may have points of its own


class Frame(NamedTuple):
    """The temperatures at one time: on a tensor grid, or at listed points."""

    axes: tuple[Array, ...]  # of listed points, each has a coordinate for every point
    temperature: Array
    time: float | None = None  # if the output says
    time_unit: str = ""  # as the output writes it
    covers: Literal["grid", "mesh", "part"] = "grid"  # a mesh's points are those of the whole body


@dataclass(frozen=True)
class Wanted:
    """What a reader knows besides the numbers, and the wording of its advice."""

    keys: Output
    case: Case
    run: Resolution | None
    as_key: Callable[[str, str], str]
    part: Part | None = None  # None if only the whole body will do
    length_unit: str = ""  # of the coordinates that are being read, as the output writes it
    is_headed: bool = False  # whether the output itself names what is being read

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the case's axes."""
        return self.case.axes

    @property
    def extents(self) -> list[tuple[float, float]]:
        """From and to along each axis."""
        return list(self.case.extent)

    @property
    def end_time(self) -> float:
        """The last time that a result is expected to have; 0 for a steady case."""
        return float(self.run.times[-1]) if self.run else self.case.end_time or 0.0

    @property
    def name_columns(self) -> str:
        """The advice to set `columns`.

        It has no example under a header, which copying the example would blindly overrule.
        """
        names = [*self.axes, "T"]
        others = "t for a time and - for one to ignore"
        if self.is_headed:
            key = self.as_key("columns", "NAME,NAME")
            return f"name every column in {key}, with {', '.join(names)}, {others}"
        return f"name every column, as in {self.as_key('columns', ','.join(names))}, with {others}"

    @property
    def pass_over(self) -> str:
        """The advice to set `after` or `skip`."""
        return f"{self.as_key('after', 'TEXT')} or {self.as_key('skip', 'N')}"

    def either(self, key: str, values: list[str]) -> str:
        """Return the advice to give a key one of these values."""
        return " or ".join(self.as_key(key, value) for value in dict.fromkeys(values))

    def with_keys(self, **keys: object) -> "Wanted":
        """Return the same, as if the user had set these keys too."""
        return replace(self, keys=self.keys.model_copy(update=keys))

    def order(self) -> tuple[str, set[str]]:
        """The letters of `order`, if it is set, and those of them that run backwards."""
        order = re.sub(r"[\s,]", "", self.keys.order or "")
        letters = order.replace("-", "")
        if order and sorted(letters.replace("t", "", 1)) != sorted(self.axes):
            raise InputError(
                f"the order '{order}' does not fit this case; give each of its axes once, "
                f"slowest first, as in {self.as_key('order', ''.join(self.axes))}"
            )
        return letters, set(re.findall("-(.)", order))
