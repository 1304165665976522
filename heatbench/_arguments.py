"""Arguments of the public functions that take one thing or several."""

from collections.abc import Iterable
from typing import Any

from heatbench.cases.errors import InputError
from heatbench.methods.interface import Method


def several(name: str, given: object, kinds: tuple[type, ...]) -> list[Any]:
    if given is None:
        return []
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise InputError(f"{name}: is empty; give at least one, or None for the default")
    for item in items:
        if not isinstance(item, kinds):
            wanted = " or ".join(kind.__name__ for kind in kinds)
            hint = (
                "; decorate it with heatbench.method" if Method in kinds and callable(item) else ""
            )
            raise InputError(f"{name}: {item!r} is not a {wanted}{hint}")
    return items
