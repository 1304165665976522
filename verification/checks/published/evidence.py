"""Printed and computed values, set side by side for messages and reports."""

import math
from typing import Any

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.published import PublishedTable

_MAX_ROWS = 60


def worst_row(table: PublishedTable, computed: Array, printed: Array | None = None) -> int:
    """The row farthest outside the printed precision or, if none is, from its printed value."""
    printed = table.printed if printed is None else printed
    excess = table.precision.excess(printed, computed)
    return int(np.argmax(excess if excess.any() else np.abs(computed - printed)))


def shown_rows(count: int, worst: int) -> list[int]:
    return sorted({*np.linspace(0, count - 1, min(count, _MAX_ROWS)).astype(int).tolist(), worst})


def plain(value: float) -> float | str:
    """JSON has no infinity."""
    return float(value) if math.isfinite(value) else "infinite"


def table_evidence(
    table: PublishedTable, computed: Array, agreeing: int, worst: int
) -> dict[str, Any]:
    return {
        "kind": "published",
        "citation": table.citation,
        "recomputed": table.recomputed,
        "total": len(computed),
        "agreeing": agreeing,
        "rows": [
            {
                "where": table.where(n),
                "printed": table.printed[n].item(),
                "computed": plain(computed[n]),
            }
            for n in shown_rows(len(computed), worst)
        ],
    }


def loss_evidence(
    table: PublishedTable, history: Array, evidence: dict[str, Any], worst: int
) -> dict[str, Any]:
    thinned = np.unique(np.linspace(0, len(history) - 1, 200).astype(int))
    iterations = table.readings.at["iteration"][shown_rows(len(table.printed), worst)]
    rows = zip(evidence["rows"], iterations.tolist(), strict=True)
    return evidence | {
        "kind": "loss",
        "rows": [row | {"iteration": int(iteration)} for row, iteration in rows],
        "iterations": thinned.tolist(),
        "loss": history[thinned].tolist(),
    }


def kind_of_values(table: PublishedTable) -> str:
    """Such as: 7 recomputed values."""
    count = len(table.printed)
    origin = "recomputed" if table.recomputed else "published"
    return f"{count:,} {origin} value{'s' * (count != 1)}"
