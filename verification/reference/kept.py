"""References on disk: heatbench's own cases are the same in every run, and so are their references.

A file counts only for the same case, code and libraries. Any other is overwritten, so none pile up.
"""

import gzip
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from platformdirs import user_cache_path

from heatbench.cases.errors import InputError
from heatbench.cases.model import Case
from heatbench.verification.reference.bounded import Reference
from heatbench.verification.results.digests import digest, source_digest
from heatbench.verification.results.environment import versions
from heatbench.verification.results.store import write_together

_versions = cache(versions)


def kept(
    solve: Callable[[Case, tuple[float, ...]], Reference | None],
    case: Case,
    times: tuple[float, ...],
) -> Reference | None:
    """`solve(case, times)`, or what it gave before."""
    path = user_cache_path("heatbench") / "references" / digest([case.name, len(times)])[:24]
    key = digest([source_digest(), _versions(), case, times]).encode()
    with suppress(Exception):  # none yet, or a damaged one: gzip has a checksum
        if (content := path.read_bytes()).startswith(key):
            stored: Reference = pickle.loads(gzip.decompress(content.removeprefix(key)))
            return stored
    if (found := solve(case, times)) and path.is_absolute():  # not without a home folder
        with suppress(InputError):  # the folder is not writable
            write_together({path: key + gzip.compress(pickle.dumps(found), 0)}, durable=False)
    return found
