"""Hot loops, compiled by numba and cached on disk.

Method files import these inside `solve`, so that listing the methods never loads numba.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: Any) -> Function:
    options = {"error_model": "numpy", "nogil": True, **options}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable, so compile in every process
        return cast(Function, numba.njit(**options)(function))


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing. Without reference counts, calls and slices cost less."""
    return kernel(function, _nrt=False)


# Data may jump exactly at the end of a step. A step must see the values from inside its own
# interval, whichever of < and <= the user wrote, and whatever the round-off in n·dt.
@leaf
def just_after(t: float) -> float:
    return t * (1 + 1e-13) + 1e-150


@leaf
def just_before(t: float) -> float:
    return t * (1 - 1e-13)
