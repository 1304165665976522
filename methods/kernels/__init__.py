"""Hot loops, compiled by numba and cached on disk.

Method files import these inside `solve`, so that listing the methods never loads numba.
"""

import inspect
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import InTreeCacheLocator, UserProvidedCacheLocator

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels.always_compiled import compiled
from heatbench.methods.progress import COMPILING, COMPILING_NOTICE

Function = TypeVar("Function", bound=Callable[..., Any])

# numba keys its cache on a kernel's own file, and so misses a changed callee in another.
# With this digest in every kernel's name, an edit anywhere in the folder renews them all.
_DIGEST = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py")))))

# numba's cache files are pickles, so they may lie only in NUMBA_CACHE_DIR or beside the package.
# If it can write to neither, numba goes on to the user's cache folder, which a CI system may have
# restored from someone else's job.
_TRUSTED_LOCATORS = (UserProvidedCacheLocator, InTreeCacheLocator)


class _CompilingNotice(event.Listener):  # type: ignore[misc]
    """Logs, once in a process, that a kernel was not in the cache and is being compiled."""

    is_due = True

    def on_start(self, compilation: Any) -> None:
        if self.is_due and compilation.data["dispatcher"].py_func.__module__.startswith(__name__):
            self.is_due = False
            COMPILING.info(COMPILING_NOTICE)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompilingNotice())


def cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """Apply a numba decorator, with a disk cache if a trusted folder is writable."""
    function.__qualname__ += f"_{_DIGEST:08x}"
    source = inspect.getfile(function)
    cache = any(locator.from_function(function, source) for locator in _TRUSTED_LOCATORS)
    return compiled(compiler(cache=cache, error_model="numpy", **options), function)


def kernel(function: Function, **options: Any) -> Function:
    options = {"nogil": True, "no_cfunc_wrapper": True, **options}
    return cast(Function, cached(numba.njit, function, **options))


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing. Without reference counts, calls and slices cost less."""
    return kernel(function, _nrt=False)


def fused(function: Function) -> Function:
    """A leaf that may round a·b + c once. Nothing else of `fastmath` is allowed."""
    return kernel(function, _nrt=False, fastmath={"contract"})


def inner(function: Function) -> Function:
    """A fused leaf that only other kernels call. Called from Python, it would crash.

    It has no wrapper to unpack Python's arguments, which for a `Body` takes long to compile.
    """
    return kernel(function, _nrt=False, fastmath={"contract"}, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """A part of one kernel, compiled with it and not on its own."""
    return cast(Function, compiled(numba.njit(inline="always"), function))


LINE = 8  # words of a cache line


def aligned_zeros(size: int, period: int, phase: int = 0) -> Array:
    """Zeros whose address, counted in words, is `phase` modulo `period`."""
    memory = np.empty(size + 2 * period + phase)
    start = -(memory.ctypes.data // 8) % period + phase
    memory[start : start + size] = 0
    return memory[start : start + size]


# Data may jump exactly at the end of a step. A step must see the values from inside its own
# interval, whichever of < and <= the user wrote, and whatever the round-off in n·dt.
@leaf
def just_after(t: float) -> float:
    return t * (1 + 1e-13) + 1e-150


@leaf
def just_before(t: float) -> float:
    return t * (1 - 1e-13)


_UPDATES_PER_STRETCH = 10**7


def stretches(first: int, last: int, nodes: int) -> Iterator[tuple[int, int]]:
    """Runs of steps that take a second or less, since a kernel cannot be interrupted."""
    length = max(1, _UPDATES_PER_STRETCH // max(nodes, 20))
    return ((start, min(start + length, last)) for start in range(first, last, length))
