"""The loggers on which a long solve reports. The command line prints their messages.

In Python, `logging.basicConfig(level="INFO")` shows them. Importing this file loads no kernel.
"""

import logging
import os
from pathlib import Path

PROGRESS = logging.getLogger("heatbench.progress")  # each message replaces the one before
COMPILING = logging.getLogger("heatbench.compiling")
COMPILING_NOTICE = "Compiling the solver's kernels. This happens once for each kind of problem."


def has_compiled_kernels() -> bool:
    """Return whether any kernel is cached, without loading numba."""
    folder = os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("kernels")
    return any(Path(folder).rglob("*.nbi"))
