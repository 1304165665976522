"""Breaking off a solve that takes too long, without losing the process and its warm kernels."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType

_TICK = 0.1  # seconds; a quicker solve is never disturbed
_STARTING_UP = ("importlib.", "numba.", "llvmlite.")


class Overtime(BaseException):
    """No Exception, so that a method's own handlers let it pass."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raises Overtime. Imports and compiling do not count. For a worker's main thread."""
    if sys.platform == "win32":  # it has no such timer
        yield
        return
    used, last = 0.0, time.perf_counter()

    def tick(_: int, frame: FrameType | None) -> None:
        nonlocal used, last
        before, last = last, time.perf_counter()
        modules = (str(each.f_globals.get("__name__")) for each, _ in walk_stack(frame))
        if not any(module.startswith(_STARTING_UP) for module in modules):
            used += last - before
            if used > seconds:
                signal.setitimer(signal.ITIMER_REAL, 0)
                raise Overtime

    usual = signal.signal(signal.SIGALRM, tick)
    signal.setitimer(signal.ITIMER_REAL, _TICK, _TICK)
    try:
        yield
    except Exception:
        if used > seconds:  # compiled code or a wrapper has turned it into another
            raise Overtime from None
        raise
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)
