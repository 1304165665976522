"""An audit's error against time as a short table, for the terminal and the report."""

import math

from heatbench.reports.text import show
from heatbench.verification.results.evidence import Audit


def history_rows(audit: Audit, most: int = 10) -> list[list[str]]:
    """Return the time, the size and the place of the largest error in each of a few stretches."""
    count = math.ceil(len(audit.history) / most)
    stretches = (audit.history[n : n + count] for n in range(0, len(audit.history), count))
    largest = (max(misses, key=lambda miss: miss.size) for misses in stretches)
    return [[show(miss.t), show(miss.value, 3), show(miss.point)] for miss in largest]
