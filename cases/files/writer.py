"""From a Case to the text of a case file."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import AXES
from heatbench.cases.model import Case, Hints, Rod


def to_toml(case: Case, manufactured: Expression | None = None) -> str:
    """The problem and its hints. With `manufactured`, the case is the one before derivation."""
    tables = (
        "\n".join([heading, *(f"{k} = {_value(v)}" for k, v in keys.items() if v is not None)])
        for heading, keys in _tables(case, manufactured)
    )
    return "\n\n".join(tables).strip() + "\n"


def _tables(case: Case, manufactured: Expression | None) -> Iterator[tuple[str, Mapping[str, Any]]]:
    data = {"initial": case.initial, "source": None if case.source.is_zero else case.source}
    head = {"title": case.title, "size": case.size, "end_time": case.end_time}
    yield "", head | (data if manufactured is None else {"manufactured": manufactured})
    for layer in case.layers:
        keys: dict[str, Any] = {"conductivity": layer.conductivity}
        keys |= {} if case.steady else {"density": layer.capacity, "specific_heat": 1}
        yield (
            ("[[layer]]", {"until": layer.stop} | keys) if case.layers[1:] else ("[material]", keys)
        )
    for name, face in case.boundary.items():
        yield f"[boundary.{name}]", face.data()
        for patch in face.patches:
            extent = {n: ends for n, ends in zip(AXES, patch.extent, strict=False) if n != name[0]}
            yield f"[[boundary.{name}.patch]]", extent | patch.data()
    if case.rod != Rod():
        yield "[rod]", {"area": case.rod.area, "perimeter": case.rod.perimeter or None}
    for side in case.rod.sides:
        yield "[[rod.side]]", {"from": side.start, "to": side.stop} | side.data()
    yield "[verify]", {k: v for k, v in vars(case.hints).items() if v != getattr(Hints(), k)}


def _value(value: Any) -> str:
    if isinstance(value, Expression):
        value = value.text if value.constant is None else value.constant
    return json.dumps(value, ensure_ascii=False)  # for these types, JSON is TOML
