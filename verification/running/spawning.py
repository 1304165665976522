"""Starting a fresh interpreter from anywhere: a script with no guard, a notebook, a Dask worker.

A fork would copy the caller's threads and numba state. multiprocessing's spawn does not, but it
runs the caller's script again, and has no switch for that.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import context, current_process, spawn
from typing import Any

_starting = threading.Lock()


class _Process(context.SpawnProcess):
    _start_method = None  # type: ignore[assignment]  # a solver's own pools start as usual

    def start(self) -> None:
        with _starting, _ctrl_c_held_back():
            caller = current_process()
            usual, is_daemon = spawn.get_preparation_data, caller.daemon
            spawn.get_preparation_data = lambda name: {
                key: value for key, value in usual(name).items() if "init_main" not in key
            }
            caller.daemon = False  # a daemon may have no children, lest they be left; ours are not
            try:
                super().start()
            finally:
                spawn.get_preparation_data, caller.daemon = usual, is_daemon

    def run(self) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent deals with it
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        super().run()


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A new interpreter inherits this; else it would answer Ctrl-C with a traceback."""
    if sys.platform == "win32":
        yield
        return
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


class OneProcess(context.SpawnContext):
    """A context that makes one process, and keeps hold of it.

    Unasked, a pool replaces a process that has ended. Refused a second, it fails its tasks instead.
    """

    process: _Process

    def Process(self, **how: Any) -> _Process:  # type: ignore[override]
        if hasattr(self, "process"):
            raise ChildProcessError("the only process has ended")
        self.process = _Process(**how)
        return self.process
