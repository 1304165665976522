"""What a comparison's page and the terminal both say. It loads no pandas, which takes long."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from heatbench.reports.text import show

Comparison: TypeAlias = Mapping[str, Any]  # the content of comparison.json
Row: TypeAlias = Mapping[str, Any]  # one of its methods


def readable_ranking(document: Comparison) -> list[dict[str, str]]:
    """The methods that solved something, with every value as text."""
    transient = bool(document["case"]["times"])
    return [
        {
            "method": row["method"],
            "status": row["status"],
            "cells": "×".join(map(str, row["cells"])),
            **({"dt": "any" if row["any_step"] else show(row["dt"])} if transient else {}),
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


def headline(document: Comparison) -> str:
    if document["recommendation"] is None:
        return "No recommendation"
    return f"Use {advice(document['methods'][0])}"


def best_classical(document: Comparison) -> Row | None:
    return next(
        (row for row in document["methods"] if row["method"] == document["classical"]), None
    )


def advice(row: Row) -> str:
    step = f" and dt = {show(row['dt'])}" if row["dt"] and not row["any_step"] else ""
    return f"{row['method']} with {' × '.join(map(str, row['cells'] or ()))} cells{step}"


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
