"""Starting a fresh interpreter from anywhere: a script with no guard, a notebook, a Dask worker.

A fork would copy the caller's threads and numba state. multiprocessing's spawn does not, but it
runs the caller's script again, and has no switch for that.
"""

import threading
from multiprocessing import context, current_process, spawn

_starting = threading.Lock()


class _Process(context.SpawnProcess):
    _start_method = None  # type: ignore[assignment]  # a solver's own pools start as usual

    def start(self) -> None:
        with _starting:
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


class CleanContext(context.SpawnContext):
    Process = _Process
