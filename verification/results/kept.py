"""What every run would derive alike from heatbench's own cases and methods, kept on disk.

A file counts only for the same data, code and libraries. Any other is overwritten, so none pile up.
"""

import gzip
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TypeVar

from platformdirs import user_cache_path

from heatbench.cases.errors import InputError
from heatbench.verification.results.digests import digest, source_digest
from heatbench.verification.results.environment import versions
from heatbench.verification.results.store import write_together

Value = TypeVar("Value")
_versions = cache(versions)


def kept(name: str, data: object, derive: Callable[[], Value]) -> Value:
    """`derive()`, or what it gave before under this name for the same data."""
    path = user_cache_path("heatbench") / "derived" / digest(name)[:24]
    key = digest([source_digest(), _versions(), data]).encode()
    with suppress(Exception):  # none yet, or a damaged one: gzip has a checksum
        if (content := path.read_bytes()).startswith(key):
            stored: Value = pickle.loads(gzip.decompress(content.removeprefix(key)))
            return stored
    if (found := derive()) and path.is_absolute():  # not without a home folder
        with suppress(InputError):  # the folder is not writable
            write_together({path: key + gzip.compress(pickle.dumps(found), 0)}, durable=False)
    return found
