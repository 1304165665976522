"""The text that a comparison's HTML page and its terminal summary have in common.

A comparison ranks methods by the time that they need to solve a case to a tolerance. `document`
is the content of its comparison.json. This module avoids pandas, which is slow to import.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

from heatbench.reports.text import counted, show

Comparison: TypeAlias = Mapping[str, Any]  # The content of comparison.json.
Row: TypeAlias = Mapping[str, Any]  # One entry of its "methods".

_MILLISECONDS_BELOW = 0.1  # A time below this many seconds is shown in milliseconds.
_KIBIBYTE = 2**10
_MEBIBYTE = 2**20
_WHY_NO_RIVAL = {
    "no-other-method": "No method that needs no training took part; name one, or name none at all.",
    "not-matched": "No other method was as accurate within the budget; give a larger one.",
    "reference-too-rough": "The reference cannot confirm that; give a tolerance near that error.",
}


def ranking_as_text(document: Comparison) -> list[dict[str, str]]:
    """Return the rows of the ranking table, each as formatted text by column heading.

    Methods that solved nothing are left out.
    """
    is_transient = bool(document["case"]["times"])
    return [_row_as_text(row, is_transient) for row in document["methods"] if row["cells"]]


def _row_as_text(row: Row, is_transient: bool) -> dict[str, str]:
    """Return one method's figures as text, by column heading. A steady case has no "dt"."""
    text = {
        "method": row["method"],
        "status": row["status"],
        "cells": "×".join(map(str, row["cells"])),
    }
    if is_transient:
        text["dt"] = "any" if row["any_step"] else show(row["dt"])
    text["error"] = show(row["error"], 3)
    text["time"] = _format_duration(row["seconds"], digits=3)
    # The stored "spread" is the interquartile range of the times, and not one of temperatures.
    if row["spread"] and row["seconds"]:
        text["time scatter"] = f"{row['spread'] / row['seconds']:.0%}"
    else:
        text["time scatter"] = ""
    text["compile"] = _format_duration(row["compile_seconds"], digits=2)
    text["memory"] = _format_bytes(row["peak_bytes"])
    return text


def recommended_row(document: Comparison) -> Row | None:
    """Return the row of the recommended method, or None if there is no recommendation."""
    if document["recommendation"] is None:
        return None
    row: Row = document["methods"][0]
    return row


def best_classical_row(document: Comparison) -> Row | None:
    """Return the row of the quickest method other than the one that computed the reference.

    The document names one only if that method, or a trained model, won. Otherwise return None.
    """
    rows: list[Row] = document["methods"]
    return next((row for row in rows if row["method"] == document["classical"]), None)


def headline(document: Comparison) -> str:
    """Return the verdict, such as "Use ftcs with 24 cells and dt = 0.3" or "No recommendation"."""
    row = recommended_row(document)
    if row is None:
        return "No recommendation"
    return f"Use {describe_choice(row)}"


def describe_choice(row: Row) -> str:
    """Return a method and its setting in words, such as "ftcs with 8 × 16 cells and dt = 0.3".

    The step is left out if there is none, or if the method's answer does not depend on it.
    """
    cells = " × ".join(map(str, row["cells"] or ()))
    verb = "read on" if row.get("accuracy") else "with"
    text = f"{row['method']} {verb} {cells} cells"
    if row["dt"] and not row["any_step"]:
        text += f" and dt = {show(row['dt'])}"
    return text


def describe_break_even(found: Row) -> str:
    """Return how a method that is set up beforehand compares with its rival, and if that pays."""
    own = f"{found['method']} takes {_format_duration(found['seconds'], 3)}"
    own += f" for an error of {show(found['error'], 3)}."
    if (rival := found["rival"]) is None:
        return f"{own} {_WHY_NO_RIVAL[found['outcome']]}"
    text = (
        f"{own} The quickest setting that needs no training, {describe_choice(rival)}, takes "
        f"{_format_duration(rival['seconds'], 3)} for {show(rival['error'], 3)}."
    )
    if found["outcome"] == "setup-unknown":
        return f"{text} Declare setup_seconds to learn when its training has paid."
    cost = found["setup_seconds"]
    setup = "Its setup" if cost is None else f"Its setup, {_format_duration(cost, 3)},"
    if found["outcome"] == "pays":
        solves = int(float(f"{found['solves'] or 0:.2g}"))  # The timings support no more digits.
        return f"{text} {setup} has paid after about {counted(solves, 'solve')}."
    return f"{text} {setup} never pays, since it is not clearly quicker."


def describe_request(document: Comparison) -> str:
    """Return the case and the tolerance in words, such as "uo2-rod, to a tolerance of 0.1"."""
    tolerance = document["tolerance"]
    text = f"{document['case']['name']}, to a tolerance of {show(tolerance['given'])}"
    if tolerance["relative"]:
        text += " of the temperature range"
        if tolerance["absolute"]:
            text += f" ({show(tolerance['absolute'])})"
    if tolerance["near_probes"]:
        text += " near the probes"
    return text


def _format_duration(seconds: float | None, digits: int) -> str:
    """Return a time in s or ms, to so many significant digits, or "" if it is unknown."""
    if seconds is None:
        return ""
    if seconds >= _MILLISECONDS_BELOW:
        return f"{show(seconds, digits)} s"
    return f"{show(seconds * 1e3, digits)} ms"


def _format_bytes(count: int | None) -> str:
    """Return an amount of memory in KiB or MiB, or "" if it is unknown."""
    if count is None:
        return ""
    if count < _MEBIBYTE:
        return f"{count / _KIBIBYTE:.0f} KiB"
    return f"{show(count / _MEBIBYTE, 3)} MiB"
