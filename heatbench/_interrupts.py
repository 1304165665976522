"""Ctrl-C ends a command with exit code 130 and no traceback, whatever it is doing.

Ctrl-C raises KeyboardInterrupt, so that workers are stopped and temporary files removed on the way
out. That exception does not always arrive. Python discards it in a finalizer or a callback from
the compiler, and a numba kernel turns it into a SystemError, which looks like a failure of the
method. So after Ctrl-C, every function call outside an exception handler raises it again.
"""

import os
import signal
import sys
from collections.abc import Callable
from types import FrameType

_EXIT_CODE = 130  # 128 + SIGINT, as shells report it


def run_interruptibly(command: Callable[[], object]) -> None:
    """Run the command, and exit with 130 if Ctrl-C is pressed.

    This takes over SIGINT for the rest of the process, so only the entry point may call it.
    """
    interrupted = False

    def on_sigint(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        sys.unraisablehook = _print_nothing
        sys.settrace(_renew_profile_function)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # a shell's background job
        command()
        return
    try:
        signal.signal(signal.SIGINT, on_sigint)
        try:
            command()
        finally:
            if interrupted:
                sys.settrace(None)
                sys.setprofile(None)
            # Only Python's own shutdown is left, where an exception would print a traceback.
            signal.signal(signal.SIGINT, lambda number, frame: os._exit(_EXIT_CODE))
    except BaseException:
        if not interrupted:
            raise
    if interrupted:
        sys.exit(_EXIT_CODE)


def _renew_profile_function(frame: FrameType, event: str, argument: object) -> None:
    """Install it before each call, since Python removes a profile function once it has raised."""
    sys.setprofile(_interrupt_again)


def _interrupt_again(frame: FrameType, event: str, argument: object) -> None:
    is_cleaning_up = sys.exception() is not None or frame.f_code is _print_nothing.__code__
    if event == "call" and not is_cleaning_up:
        raise KeyboardInterrupt


def _print_nothing(discarded_exception: object) -> None:
    """Take the place of the hook that prints "Exception ignored in" and a traceback."""
