"""The errors that users see, and the wording that their messages share."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

UNREADABLE = "\ufffd"  # stands for each byte that is not UTF-8
NOT_UTF8 = "the file is in a legacy code page; save it as UTF-8"


class InputError(ValueError):
    """Something that the user supplied is wrong. The message says what, and the remedy."""


class MissingUnits(InputError):
    """The answer depends on units that the case does not state."""


class MethodError(RuntimeError):
    """A method raised, refused, or returned something malformed."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, then the full list."""
    names = list(valid)
    by_lower_case = {known.lower(): known for known in names}
    close = get_close_matches(name.lower(), by_lower_case, n=1)
    guess = f"Did you mean '{by_lower_case[close[0]]}'? " if close else ""
    return f"{guess}Valid names: {', '.join(names) or 'none'}."


def describe(error: BaseException, file: str | None = None) -> str:
    """An exception on one line, with the last place that it passed in the given file."""
    if isinstance(error, InputError):
        return str(error)
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put a file's name or a key in front of any InputError, and disarm control characters."""
    try:
        yield
    except InputError as error:
        message = "".join(c if c.isprintable() else repr(c)[1:-1] for c in f"{place}: {error}")
        raise InputError(message) from None
