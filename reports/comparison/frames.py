"""A comparison as pandas tables."""

from typing import Any

import pandas as pd

from heatbench.reports.comparison.wording import Comparison

_NUMBERS = ("dt", "steps", "error", "seconds", "spread", "compile_seconds", "peak_bytes")
_COLUMNS = ("method", "status", "cells", *_NUMBERS, "reason", "caveats", "command")


def ranking_frame(document: Comparison) -> pd.DataFrame:
    """A row a method. `cells` is a tuple, or None for a method that solved nothing."""
    rows = [
        row
        | {
            "cells": tuple(row["cells"]) if row["cells"] else None,
            "caveats": " ".join(row["caveats"]),
            "command": row["command"] or "",
        }
        for row in document["methods"]
    ]
    frame = pd.DataFrame(rows, columns=list(_COLUMNS))
    return frame.astype({**dict.fromkeys(_NUMBERS, float), "steps": "Int64", "peak_bytes": "Int64"})


def comparison_tables(document: Comparison) -> dict[str, pd.DataFrame]:
    """For export, by file stem. Cells are written as `--cells` takes them."""
    ranking = ranking_frame(document)
    ranking["cells"] = [_typed(cells) for cells in ranking["cells"]]
    points = [
        {"method": row["method"], **point, "cells": _typed(point["cells"])}
        for row in document["methods"]
        for point in row["frontier"]
    ]
    ranges = [found | {"close": ", ".join(found["close"])} for found in document["winners"]]
    return {
        "ranking": ranking,
        "work-precision": pd.DataFrame(points, columns="method cells dt error seconds".split()),  # noqa: SIM905
        "winners": pd.DataFrame(ranges, columns=["loosest", "tightest", "method", "close"]),
    }


def _typed(cells: Any) -> str:
    return ",".join(map(str, cells or ()))
