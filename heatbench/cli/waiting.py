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


class _Latest(logging.Handler):
    """Keeps the last message that has not been shown. A notice of compiling is shown at once."""

    def __init__(self) -> None:
        super().__init__()
        self.message, self.is_new = "", False

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == COMPILING.name:
            say(record.getMessage(), err=True)
        elif record.levelno == logging.DEBUG:  # The solve has ended.
            self.message, self.is_new = "", False
        else:
            self.message, self.is_new = record.getMessage(), True


@contextmanager
def showing_progress() -> Iterator[None]:
    """Print the progress of the solves within the block, if they take more than two seconds."""
    latest, done, started = _Latest(), threading.Event(), time.monotonic()

    def show() -> None:
        last_shown = started
        while not done.wait(PATIENCE):
            now = time.monotonic()
            if latest.is_new or (latest.message and now - last_shown > _LONGEST_SILENCE):
                latest.is_new, last_shown = False, now
                say(f"[{now - started:.0f} s] {latest.message}", err=True)

    levels = {logger: logger.level for logger in (PROGRESS, COMPILING)}
    for logger in levels:
        logger.addHandler(latest)
        logger.setLevel(logging.DEBUG)
    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        for logger, level in levels.items():
            logger.removeHandler(latest)
            logger.setLevel(level)
