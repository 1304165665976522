"""Where values fall on an axis, and where it gets its ticks. A log axis is linear in log₁₀."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from heatbench.cases.expressions.tree import Array
from heatbench.reports.drawing.charts import Axis
from heatbench.reports.text import show, superscript

_HUGE = 1e280  # beyond it, the ends of an axis overflow


def places(values: Sequence[float | None], axis: Axis) -> Array:
    """NaN for what the axis cannot show."""
    array = np.array(values, dtype=float)
    array[~(np.abs(array) < _HUGE)] = np.nan
    return np.log10(np.where(array > 1 / _HUGE, array, np.nan)) if axis.log else array


def limits(shown: Array, axis: Axis) -> tuple[float, float]:
    """The ends of an axis that holds these places."""
    if axis.limits:
        low, high = places(axis.limits, axis)
        if low < high:
            return low, high
    low, high = (shown.min(), shown.max()) if shown.size else (0.0, 1.0)
    margin = 0.05 * (high - low)
    if margin <= 1e-12 * max(abs(low), abs(high), axis.log) + 1 / _HUGE:
        margin = 0.5 if axis.log else 0.05 * abs(high) if abs(high) > 1 / _HUGE else 1.0
    return low - margin, high + margin


def ticks(low: float, high: float, axis: Axis) -> dict[float, str]:
    """Labels by place."""
    if axis.log and high - low > 3:
        stride = math.ceil((high - low) / 7)
        powers = [n for n in range(math.ceil(low), math.floor(high) + 1) if n % stride == 0]
        return {n: {0: "1", 1: "10"}.get(n, f"10{superscript(n)}") for n in powers}
    if axis.log and high - low > 0.8:
        decades = range(math.floor(low), math.ceil(high))
        values = [lead * 10.0**power for power in decades for lead in (1, 2, 5)]
    else:
        span = (10**low, 10**high) if axis.log else (low, high)
        values = list(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(*span))
    slack = 1e-9 * (high - low)
    labelled = zip(places(values, axis), distinct_labels(values), strict=True)
    return {place: label for place, label in labelled if low - slack <= place <= high + slack}


def distinct_labels(values: Collection[float]) -> list[str]:
    """A small swing about a large value needs more digits to tell its ticks apart."""
    enough = (n for n in range(5, 17) if len({show(value, n) for value in values}) == len(values))
    digits = next(enough, 17) + 1
    return [show(value, digits).replace("-", "−") for value in values]
