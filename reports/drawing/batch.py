"""Drawing all the figures of a page, on several cores if that is safe and pays."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Sequence

from heatbench.reports.drawing.charts import Chart
from heatbench.reports.drawing.figures import inline_svg
from heatbench.verification.results.environment import usable_cores

_LEAST_SHARE = 15  # figures, for which a process pays
_MOST_PROCESSES = 8


def inline_svgs(charts: Sequence[Chart]) -> list[str]:
    salted = [(chart, str(number)) for number, chart in enumerate(charts)]
    processes = min(usable_cores(), len(charts) // _LEAST_SHARE, _MOST_PROCESSES)
    if processes < 2 or not _may_fork():
        return [inline_svg(*each) for each in salted]
    # A fresh interpreter would take as long to load matplotlib as to draw its share.
    ignoring_ctrl_c = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("fork").Pool(processes, *ignoring_ctrl_c) as pool:
        return pool.starmap(inline_svg, salted, chunksize=3)


def _may_fork() -> bool:
    """Another thread could hold a lock, which the copy would wait on for ever."""
    alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return alone and sys.platform == "linux"
