"""Refusing a grid that would not fit in memory."""

import math
from collections.abc import Sequence

from heatbench.cases.errors import InputError


def require_memory(cells: Sequence[int], fields: int) -> None:
    """Refuse a grid on which this many arrays would not fit."""
    needed = 8 * fields * math.prod(count + 1 for count in cells)
    if needed < 2**28:
        return
    import psutil

    if needed > (available := psutil.virtual_memory().available):
        raise InputError(
            f"cells: a grid of {' × '.join(map(str, cells))} needs {needed // 2**20:,} MiB of "
            f"memory, and {available // 2**20:,} MiB are free; use fewer cells or output times"
        )
