"""The time and the peak memory of a program itself, apart from heatbench's.

The system counts a parent's memory in the peak of a child that it starts, and heatbench is far
larger than most solvers. So a program that is measured is started by a bare Python, of a few MB.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

_LAUNCHER = """
import os, sys, time, _signal as signal
report, limit, *command = sys.argv[1:]
start = time.perf_counter()
if not (child := os.fork()):
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    signal.alarm(int(limit))  # This outlasts exec, so a program that hangs is not left behind.
    os.execv(command[0], command)
_, status, usage = os.wait4(child, 0)
seconds = time.perf_counter() - start
with open(report, "w") as file:
    print(seconds, usage.ru_maxrss, file=file)
sys.exit(os.WEXITSTATUS(status) if os.WIFEXITED(status) else 128 + os.WTERMSIG(status))
"""
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


class Usage(NamedTuple):
    """What one run of a program took."""

    seconds: float
    peak_bytes: int  # resident, of the largest process if it starts others


_meter: ContextVar[tuple[list[Usage], float] | None] = ContextVar("meter", default=None)


@contextmanager
def measuring(limit_seconds: float) -> Iterator[list[Usage]]:
    """Yield a list that gathers the usage of each program that is run in the block. POSIX only."""
    usages: list[Usage] = []
    token = _meter.set((usages, limit_seconds))
    try:
        yield usages
    finally:
        _meter.reset(token)


@contextmanager
def metered(arguments: Sequence[str], folder: Path) -> Iterator[Sequence[str]]:
    """Yield the arguments to run in the block. Outside `measuring`, they are those given."""
    if (meter := _meter.get()) is None:
        yield arguments
        return
    usages, limit_seconds = meter
    report, limit = folder / "usage.txt", str(math.ceil(limit_seconds))
    yield [sys.executable, "-I", "-S", "-c", _LAUNCHER, str(report), limit, *arguments]
    seconds, peak = report.read_text().split()
    usages.append(Usage(float(seconds), int(peak) * _MAXRSS_BYTES))
