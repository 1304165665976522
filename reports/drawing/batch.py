"""Drawing all the figures of a page, on several cores if that is safe and pays."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager, suppress

from heatbench.reports.drawing.charts import Chart
from heatbench.reports.drawing.figures import inline_svg
from heatbench.verification.results.environment import usable_cores

_LEAST_SHARE = 15  # figures, for which a process pays
_MOST_PROCESSES = 8


def inline_svgs(charts: Sequence[Chart]) -> list[str]:
    salts = [str(number) for number in range(len(charts))]
    processes = min(usable_cores(), len(charts) // _LEAST_SHARE, _MOST_PROCESSES)
    if processes > 1 and _may_fork():
        # A fresh interpreter would take as long to load matplotlib as to draw its share.
        forking = multiprocessing.get_context("fork")
        with suppress(BrokenExecutor, OSError):  # a process was killed, or none may be made
            pool = ProcessPoolExecutor(processes, forking, _follow_the_parent)
            try:
                with _ctrl_c_postponed():  # a half-started pool would never shut down
                    drawings = pool.map(inline_svg, charts, salts, chunksize=3)
                return list(drawings)
            finally:
                pool.shutdown(cancel_futures=True)
    return list(map(inline_svg, charts, salts))


@contextmanager
def _ctrl_c_postponed() -> Iterator[None]:
    """Deliver Ctrl-C only after the block. A process that is forked inside it never gets one."""
    received: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if received:
            signal.raise_signal(signal.SIGINT)


def _follow_the_parent() -> None:
    """It deals with Ctrl-C; and if it is killed, nothing else would end this process."""

    def leave_with_it() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_it, daemon=True).start()


def _may_fork() -> bool:
    """Another thread could hold a lock, which the copy would wait on for ever."""
    alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return alone and sys.platform == "linux"
