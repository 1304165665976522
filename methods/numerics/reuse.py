"""Setting a small grid up once for all the solves of a check.

On the few cells that most checks take, that is most of a solve's cost. Outside the checks nothing
is kept, so a solve that is timed does all of its work.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol, Self, TypeVar

from heatbench.cases.model import Case

_MOST_CELLS = 4000
_reusing = ContextVar("reusing", default=False)


class Reusable(Protocol):
    """A case on a grid. It must not depend on how long the case runs."""

    def renewed(self, case: Case) -> Self:
        """A twin that shares nothing that a solve writes to."""


Built = TypeVar("Built", bound=Reusable)


@contextmanager
def reusing_grids() -> Iterator[None]:
    token = _reusing.set(True)
    try:
        yield
    finally:
        _reusing.reset(token)


def built(kind: Callable[..., Built], case: Case, cells: tuple[int, ...], *options: str) -> Built:
    """`kind(case, cells, *options)`."""
    if not _reusing.get() or math.prod(cells) > _MOST_CELLS:
        return kind(case, cells, *options)
    timeless = case if case.steady else replace(case, end_time=1.0, times=())
    pattern: Built = _pattern(kind, timeless, cells, *options)
    return pattern.renewed(case)


@lru_cache(maxsize=64)
def _pattern(kind: Callable[..., Any], *arguments: Any) -> Any:
    return kind(*arguments)
