"""The page, figures and files of a comparison."""

from math import prod
from pathlib import Path

from heatbench.reports.comparison import wording
from heatbench.reports.comparison.frames import comparison_tables
from heatbench.reports.comparison.wording import Comparison
from heatbench.reports.drawing.charts import Axis, Chart, Rule, Series
from heatbench.reports.frames import to_csv
from heatbench.reports.html.environment import render
from heatbench.reports.style import GREY, Look, look
from heatbench.verification.results.store import to_json, write_together

# The tone of each standing, among those of the checks' statuses.
_TONES = {
    **{"recommended": "pass", "tied": "pass", "slower": "noted"},
    **{"missed": "inconclusive", "error": "error", "skipped": "skipped"},
}


def comparison_charts(document: Comparison) -> dict[str, Chart]:
    """By file stem. A comparison that measured nothing has none."""
    points = comparison_tables(document)["work-precision"]
    if points.empty:
        return {}
    rules = [Rule("x", document["tolerance"]["absolute"] or 0.0, "tolerance")]
    uncertainty = (document["reference"] or {}).get("uncertainty", 0.0)
    if uncertainty > points["error"].min() / 100:
        rules.append(Rule("x", uncertainty, "reference uncertainty", Look(GREY, line=":")))

    def against_error(values: list[float], label: str, title: str, caption: str) -> Chart:
        curves = points.assign(value=values).groupby("method", sort=False)
        series = [
            Series(list(curve["error"]), list(curve["value"]), look(str(method)), str(method))
            for method, curve in curves
        ]
        x, y = Axis("largest temperature error", log=True), Axis(label, log=True)
        return Chart(title, x, y, series, rules, caption=caption, height=360)

    cells = [
        float(prod(point["cells"])) for row in document["methods"] for point in row["frontier"]
    ]
    return {
        "work-precision": against_error(
            list(points["seconds"]),
            "seconds of one warm solve",
            "Time against error",
            "Each point is a grid and a step. Left of the dashed line a setting meets the "
            "tolerance; the lowest one there wins.",
        ),
        "cells-precision": against_error(
            cells,
            "cells in all",
            "Cells against error",
            "The same settings by the size of their grids, which does not depend on the machine.",
        ),
    }


def render_comparison(document: Comparison) -> str:
    return render(
        "comparison.html",
        document=document,
        chosen=document["methods"][0] if document["recommendation"] else None,
        classical=wording.best_classical(document),
        advice=wording.advice,
        headline=wording.headline(document),
        question=wording.question(document),
        ranking=wording.readable_ranking(document),
        charts=comparison_charts(document),
        tones=_TONES,
    )


def write_comparison(document: Comparison, folder: Path) -> Path:
    """Returns the page's path. The report of a run in the same folder keeps its name."""
    page = folder / ("comparison.html" if (folder / "results.json").exists() else "report.html")
    write_together(
        {
            folder / "comparison.json": to_json(dict(document)),
            folder / "comparison.csv": to_csv(comparison_tables(document)["ranking"]),
            page: render_comparison(document),
        }
    )
    return page
