"""Showing on standard error what a command is doing while its user waits."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from heatbench.cli.plain import say
from heatbench.methods.progress import COMPILING, PROGRESS

PATIENCE = 2.0  # seconds before the first line, and between two lines
_LONGEST_SILENCE = 10.0  # seconds after which an unchanged line is repeated


class _Display(logging.Handler):
    """Prints the latest message now and then. A notice of compiling is printed at once.

    Its thread lasts only as long as a solve, so that it takes no signal and sees no fork.
    """

    def __init__(self) -> None:
        super().__init__()
        self._started = self._last_shown = time.monotonic()
        self._message = self._shown = ""
        self._solve_has_ended = threading.Event()
        self._thread: threading.Thread | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == COMPILING.name:
            say(record.getMessage(), err=True)
        elif record.levelno == logging.DEBUG:  # The solve has ended.
            self.stop()
        else:
            self._message = record.getMessage()
            if self._thread is None:
                self._solve_has_ended.clear()
                self._thread = threading.Thread(target=self._show, daemon=True)
                self._thread.start()

    def stop(self) -> None:
        if self._thread is not None:
            self._solve_has_ended.set()
            self._thread.join()
            self._thread = None

    def _show(self) -> None:
        while not self._solve_has_ended.wait(PATIENCE / 4):
            now, message = time.monotonic(), self._message
            silence = _LONGEST_SILENCE if message == self._shown else 0.0
            if now - self._last_shown >= max(silence, PATIENCE):
                self._shown, self._last_shown = message, now
                say(f"[{now - self._started:.0f} s] {message}", err=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Print the progress of the solves within the block, once it has taken two seconds."""
    display = _Display()
    levels = {logger: logger.level for logger in (PROGRESS, COMPILING)}
    for logger in levels:
        logger.addHandler(display)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        display.stop()
        for logger, level in levels.items():
            logger.removeHandler(display)
            logger.setLevel(level)
