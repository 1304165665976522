"""Makes the HTML page and the charts of a comparison of methods, and writes its files.

`document` is the content of comparison.json. Each method in it has a "frontier": its settings
(cells and time step) that no other beats in both work and error. The charts plot these.
"""

from math import prod
from pathlib import Path

import pandas as pd

from heatbench.reports.comparison import wording
from heatbench.reports.comparison.frames import comparison_tables
from heatbench.reports.comparison.wording import Comparison
from heatbench.reports.drawing.charts import Axis, Chart, Rule, Series
from heatbench.reports.frames import to_csv
from heatbench.reports.html.environment import render
from heatbench.reports.style import GREY, Look, look
from heatbench.verification.results.files import write_together
from heatbench.verification.results.store import to_json

# Each status in a ranking borrows the colour and the symbol of a verification check's status.
_STATUS_STYLES = {
    "recommended": "pass",
    "tied": "pass",
    "slower": "noted",
    "missed": "inconclusive",
    "error": "error",
    "skipped": "skipped",
}
# The reference's uncertainty is not drawn if it is this many times below the smallest error.
_NEGLIGIBLE_UNCERTAINTY_RATIO = 100
_CHART_HEIGHT = 360


def comparison_charts(document: Comparison) -> dict[str, Chart]:
    """Return all the charts, keyed by file name without a suffix."""
    return _precision_charts(document) | _scaling_charts(document)


def _scaling_charts(document: Comparison) -> dict[str, Chart]:
    """Return the charts of time and of memory against the grid's size, if those were measured."""
    curves = {row["method"]: row["scaling"] for row in document["methods"] if row["scaling"]}
    if not curves:
        return {}

    def chart(title: str, key: str, unit: float, label: str, caption: str) -> Chart:
        series = [
            Series(
                [float(prod(point["cells"])) for point in points],
                [point[key] and point[key] / unit for point in points],
                look(method),
                method,
            )
            for method, points in curves.items()
        ]
        axes = Axis("cells in all", log=True), Axis(label, log=True)
        return Chart(title, *axes, series, caption=caption, height=_CHART_HEIGHT)

    return {
        "time-size": chart(
            "Time against the size of the grid",
            "seconds",
            1,
            "seconds of one warm solve",
            "Each method keeps the steps that it has in the ranking, or takes more to stay stable. "
            "The errors differ, so this ranks nothing.",
        ),
        "memory-size": chart(
            "Memory against the size of the grid",
            "peak_bytes",
            2**20,
            "peak of one solve, MiB",
            "The same solves. A curve ends where its share of the time ran out. What a library "
            "such as torch allocates for itself shows only above about 1 MiB.",
        ),
    }


def _precision_charts(document: Comparison) -> dict[str, Chart]:
    """Return the charts of time and of cells against error.

    A comparison that measured nothing has no charts.
    """
    points = comparison_tables(document)["work-precision"]
    if points.empty:
        return {}
    rules = _vertical_rules(document, smallest_error=points["error"].min())
    total_cells = [
        float(prod(point["cells"])) for row in document["methods"] for point in row["frontier"]
    ]
    return {
        "work-precision": _chart_against_error(
            points.assign(cost=points["seconds"]),
            rules,
            cost_label="seconds of one warm solve",
            title="Time against error",
            caption="Each point is a grid and a step. Left of the dashed line a setting meets the "
            "tolerance; the lowest one there wins.",
        ),
        "cells-precision": _chart_against_error(
            points.assign(cost=total_cells),
            rules,
            cost_label="cells in all",
            title="Cells against error",
            caption="The same settings by the size of their grids, which does not depend on the "
            "machine.",
        ),
    }


def _vertical_rules(document: Comparison, smallest_error: float) -> list[Rule]:
    """Return lines that mark the tolerance and, unless negligible, the reference's uncertainty."""
    rules = [Rule("x", document["tolerance"]["absolute"] or 0.0, "tolerance")]
    reference = document["reference"]
    uncertainty = reference["uncertainty"] if reference else 0.0
    if uncertainty > smallest_error / _NEGLIGIBLE_UNCERTAINTY_RATIO:
        rules.append(Rule("x", uncertainty, "reference uncertainty", Look(GREY, line=":")))
    return rules


def _chart_against_error(
    points: pd.DataFrame, rules: list[Rule], cost_label: str, title: str, caption: str
) -> Chart:
    """Return a log–log chart of the "cost" column against "error", with a curve for each method."""
    series = [
        Series(list(curve["error"]), list(curve["cost"]), look(str(method)), str(method))
        for method, curve in points.groupby("method", sort=False)
    ]
    x_axis = Axis("largest temperature error", log=True)
    y_axis = Axis(cost_label, log=True)
    return Chart(title, x_axis, y_axis, series, rules, caption=caption, height=_CHART_HEIGHT)


def render_comparison(document: Comparison) -> str:
    """Return the comparison's report as an HTML page."""
    return render(
        "comparison.html",
        document=document,
        chosen=wording.recommended_row(document),
        classical=wording.best_classical_row(document),
        advice=wording.describe_choice,
        headline=wording.headline(document),
        question=wording.describe_request(document),
        ranking=wording.ranking_as_text(document),
        break_even=list(map(wording.describe_break_even, document["break_even"])),
        charts=_precision_charts(document),
        scaling_charts=_scaling_charts(document),
        tones=_STATUS_STYLES,
    )


def write_comparison(document: Comparison, folder: Path) -> Path:
    """Write comparison.json, comparison.csv and the HTML page, and return the page's path.

    The page is report.html, unless the folder also holds the results of `heatbench run`. That
    run's report then keeps the name, and this page is comparison.html.
    """
    holds_a_run = (folder / "results.json").exists()
    page = folder / ("comparison.html" if holds_a_run else "report.html")
    write_together(
        {
            folder / "comparison.json": to_json(dict(document)),
            folder / "comparison.csv": to_csv(comparison_tables(document)["ranking"]),
            page: render_comparison(document),
        }
    )
    return page
