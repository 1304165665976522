"""A small process that outlives a worker, to end it and every program that it started.

It waits for its input to close, which the system does even when heatbench is killed outright.
A thread in the worker would not do: compiled code that hangs never lets it run.

    echo WORKER_PID | python reaper.py SCRATCH_FOLDER
"""

import os
import shutil
import sys
import time
from contextlib import suppress

import psutil

MARK = "HEATBENCH_WORKER"  # in the environment of whatever a worker starts; its scratch folder


def _belongs(process: psutil.Process, worker: int, folder: str, since: float) -> bool:
    """The mark finds a program that has left the worker's session and lost its parent."""
    try:
        if process.create_time() < since or process.status() == psutil.STATUS_ZOMBIE:
            return False
        if process.pid == worker:  # while it starts, it has neither its session nor the mark
            return True
        in_session = sys.platform != "win32" and os.getsid(process.pid) == worker
        return in_session or process.environ().get(MARK) == folder
    except (psutil.Error, OSError):
        return False


def _reap(worker: int, folder: str) -> None:
    since = psutil.Process().create_time()  # this process is older than the worker
    for _ in range(100):  # again, for any that were started meanwhile
        found = [p for p in psutil.process_iter() if _belongs(p, worker, folder, since)]
        if not found:
            return
        for process in found.copy():
            with suppress(psutil.Error):
                found += process.children(recursive=True)
        for process in found:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.01)


if __name__ == "__main__":
    if pid := sys.stdin.read().strip():
        _reap(int(pid), sys.argv[1])
    shutil.rmtree(sys.argv[1], ignore_errors=True)
