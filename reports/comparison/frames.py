"""Turns a comparison of methods into pandas tables.

`document` is the content of comparison.json, which `comparison_file.py` describes.
"""

from collections.abc import Sequence

import pandas as pd

from heatbench.reports.comparison.wording import Comparison, Row

# The types of the numeric columns. "Int64" is pandas' integer type that allows missing values.
_NUMERIC_TYPES: dict[str, str] = {
    "dt": "float64",
    "steps": "Int64",
    "error": "float64",
    "seconds": "float64",
    "spread": "float64",
    "compile_seconds": "float64",
    "peak_bytes": "Int64",
}
_RANKING_COLUMNS = ["method", "status", "cells", *_NUMERIC_TYPES, "reason", "caveats", "command"]
_WORK_PRECISION_COLUMNS = ["method", "cells", "dt", "error", "seconds"]
_WINNER_COLUMNS = ["loosest", "tightest", "method", "close"]


def ranking_frame(document: Comparison) -> pd.DataFrame:
    """Return the ranking, with one row for each method and the best method first.

    `cells` is a tuple, or None for a method that solved nothing. The caveats are joined into one
    string.
    """
    rows = [
        {
            **row,
            "cells": tuple(row["cells"]) if row["cells"] else None,
            "caveats": " ".join(row["caveats"]),
            "command": row["command"] or "",
        }
        for row in document["methods"]
    ]
    return pd.DataFrame(rows, columns=_RANKING_COLUMNS).astype(_NUMERIC_TYPES)


def comparison_tables(document: Comparison) -> dict[str, pd.DataFrame]:
    """Return the tables to export, keyed by their file names without a suffix.

    They are the ranking, the points of the work-precision diagram, and the quickest method for
    each range of tolerance; and any times against the grid's size, and any break-evens.
    """
    ranking = ranking_frame(document)
    ranking["cells"] = [_format_cells(cells) for cells in ranking["cells"]]
    points = [
        {"method": row["method"], **point, "cells": _format_cells(point["cells"])}
        for row in document["methods"]
        for point in row["frontier"]
    ]
    winners = [{**winner, "close": ", ".join(winner["close"])} for winner in document["winners"]]
    scaling = [
        {"method": row["method"], **point, "cells": _format_cells(point["cells"])}
        for row in document["methods"]
        for point in row["scaling"]
    ]
    break_even = [_flat_break_even(found) for found in document["break_even"]]
    optional = {"scaling": scaling, "break-even": break_even}
    return {
        "ranking": ranking,
        "work-precision": pd.DataFrame(points, columns=_WORK_PRECISION_COLUMNS),
        "winners": pd.DataFrame(winners, columns=_WINNER_COLUMNS),
    } | {name: pd.DataFrame(rows) for name, rows in optional.items() if rows}


def _flat_break_even(found: Row) -> dict[str, object]:
    """Return a break-even with its rival's figures as columns of their own."""
    rival = found["rival"] or {}
    columns = {f"rival_{key}": rival.get(key) for key in ("method", "dt", "error", "seconds")}
    own = {key: value for key, value in found.items() if key != "rival"}
    return own | columns | {"rival_cells": _format_cells(rival.get("cells"))}


def _format_cells(cells: Sequence[int] | None) -> str:
    """Return cell counts as the `--cells` option takes them, such as "8,16", or "" for None."""
    return ",".join(map(str, cells or ()))
