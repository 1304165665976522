"""What is known before an output is read: the manifest's [output], the case, perhaps the run."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.files.schema import Table
from heatbench.cases.model import Case
from heatbench.methods.solution import Resolution


class Output(Table):
    file: str = "-"
    columns: Annotated[list[str], Field(min_length=1)] | None = None
    layout: Literal["nodes", "centres", "interior"] | None = None
    order: str | None = None
    field: str | None = None
    frames: Literal["last"] | None = None
    after: Annotated[str, Field(min_length=1)] | None = None
    skip: Annotated[int, Field(ge=0)] | None = None


def manifest_key(key: str, value: str) -> str:
    """A key as the manifest has it. The names in a value of `columns` are joined by commas."""
    if key == "columns":
        return "`[output] columns = [" + ", ".join(f'"{n}"' for n in value.split(",")) + "]`"
    return f"`[output] {key} = {value}`" if key == "skip" else f'`[output] {key} = "{value}"`'


class Frame(NamedTuple):
    axes: tuple[Array, ...]
    temperature: Array
    time: float | None = None  # if the output says


@dataclass(frozen=True)
class Wanted:
    keys: Output
    case: Case
    run: Resolution | None
    as_key: Callable[[str, str], str]

    @property
    def axes(self) -> tuple[str, ...]:
        return self.case.axes

    @property
    def extents(self) -> list[tuple[float, float]]:
        """From and to along each axis."""
        return list(self.case.extent)

    @property
    def name_columns(self) -> str:
        example = self.as_key("columns", ",".join([*self.axes, "T"]))
        return f"name every column, as in {example}, with t for a time and - for one to ignore"

    @property
    def pass_over(self) -> str:
        return f"{self.as_key('after', 'TEXT')} or {self.as_key('skip', 'N')}"

    def either(self, key: str, values: list[str]) -> str:
        return " or ".join(self.as_key(key, value) for value in dict.fromkeys(values))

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
