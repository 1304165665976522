"""A comparison as pandas tables, and the wording that its page and the terminal share."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from heatbench.reports.text import show

Comparison: TypeAlias = Mapping[str, Any]  # the content of comparison.json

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


def readable_ranking(document: Comparison) -> pd.DataFrame:
    """The methods that solved something, with every value as text."""
    rows = [
        {
            "method": row["method"],
            "status": row["status"],
            "cells": "×".join(map(str, row["cells"])),
            "dt": show(row["dt"]),
            "error": show(row["error"], 3),
            "time": duration(row["seconds"]),
            "spread": f"{row['spread'] / row['seconds']:.0%}"
            if row["spread"] and row["seconds"]
            else "",
            "compile": duration(row["compile_seconds"], 2),
            "memory": _size(row["peak_bytes"]),
        }
        for row in document["methods"]
        if row["cells"]
    ]
    frame = pd.DataFrame(rows)
    return frame if document["case"]["times"] or not rows else frame.drop(columns="dt")


def headline(document: Comparison) -> str:
    if document["recommendation"] is None:
        return "No recommendation"
    row = document["methods"][0]
    step = f" and dt = {show(row['dt'])}" if row["dt"] else ""
    return f"Use {row['method']} with {' × '.join(map(str, row['cells'] or ()))} cells{step}"


def question(document: Comparison) -> str:
    tolerance = document["tolerance"]
    wanted = show(tolerance["given"])
    if tolerance["relative"]:
        absolute = f" ({show(tolerance['absolute'])})" if tolerance["absolute"] else ""
        wanted = f"{wanted} of the temperature range{absolute}"
    where = " near the probes" if tolerance["near_probes"] else ""
    return f"{document['case']['name']}, to a tolerance of {wanted}{where}"


def duration(seconds: float | None, digits: int = 3) -> str:
    if seconds is None:
        return ""
    if seconds >= 0.1:
        return f"{show(seconds, digits)} s"
    return f"{show(seconds * 1e3, digits)} ms"


def _size(count: int | None) -> str:
    if count is None:
        return ""
    return f"{count / 2**10:.0f} KiB" if count < 2**20 else f"{show(count / 2**20, 3)} MiB"


def _typed(cells: Any) -> str:
    return ",".join(map(str, cells or ()))
