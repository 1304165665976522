"""The figure of one cell of the matrix: all its cases on one plot, scaled to be comparable."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from heatbench.reports.charts import Axis, Chart, Rule, Series
from heatbench.reports.evidence_charts import (
    CLIPPED,
    GUIDE,
    NO_GROWTH,
    SIZE_NAMES,
    growth_curve,
    positive,
    printed_pairs,
    slope,
)
from heatbench.reports.findings import Row
from heatbench.reports.stored import Convergence, Numbers, Published, Stability
from heatbench.reports.style import ALARM, GREY, Look, look
from heatbench.reports.text import counted

Curves: TypeAlias = list[tuple[Row, list[tuple[float, float]]]]

_PENS = {
    "noted": Look(GREY, "o", line=":", hollow=True),
    "inconclusive": Look("#6e4b00", "s", line="-.", hollow=True),
    "fail": Look(ALARM, "x"),
    "error": Look("#6d1b7b", "+"),
}


def cell_chart(rows: Sequence[Row]) -> Chart | None:
    """None if there are not several findings to set side by side."""
    makers: list[Callable[[Sequence[Row]], Chart | None]] = [_convergence, _stability, _printed]
    return next(filter(None, (make(rows) for make in makers)), None)


def _by_status(curves: Curves, joined: bool = True) -> list[Series]:
    """One broken line a status, which is far quicker to draw than one a case; the worst on top."""
    series = []
    for status, pen in {"pass": look(curves[0][0].method)._replace(faint=True), **_PENS}.items():
        chosen = [points for row, points in curves if row.status == status]
        x: Numbers = [value for points in chosen for value in (*(p[0] for p in points), None)]
        y: Numbers = [value for points in chosen for value in (*(p[1] for p in points), None)]
        if chosen:
            pen = pen if joined else pen._replace(line="")
            series.append(Series(x, y, pen, f"{status} ({len(chosen)})"))
    return series


def _title(curves: Curves) -> str:
    row = curves[0][0]
    return f"{row.method}, {row.check}: {counted(len({r.case for r, _ in curves}), 'case')}"


def _convergence(rows: Sequence[Row]) -> Chart | None:
    curves: Curves = []
    studies = []
    for row in rows:
        if isinstance(study := row.evidence, Convergence):
            points = sorted(positive(study.sizes, study.errors), reverse=True)
            if len(points) > 1:
                size, error = points[0]
                curves.append((row, [(s / size, e / error) for s, e in points]))
                studies.append(study)
    if len(curves) < 2:
        return None
    finest = min(points[-1][0] for _, points in curves)
    claims = sorted({study.claimed for study in studies if study.claimed})
    guides = [slope((1, 1), finest, claimed) for claimed in claims]
    name = SIZE_NAMES.get(studies[0].variable, studies[0].variable)
    quantities = {study.quantity for study in studies}
    quantity = quantities.pop() if len(quantities) == 1 else "error"
    return Chart(
        _title(curves),
        Axis(f"{name}, relative to the coarsest", log=True),
        Axis("relative to the coarsest level", log=True),
        _by_status(curves) + guides,
        caption=f"The {quantity}, a line a case."
        + (" A line as steep as the dashed one, or steeper, has the claimed order." * bool(claims)),
    )


def _stability(rows: Sequence[Row]) -> Chart | None:
    studies = [(row, row.evidence) for row in rows if isinstance(row.evidence, Stability)]
    bounded = any(study.bound for _, study in studies)
    curves: Curves = []
    for row, study in studies:
        points = growth_curve(study)
        if points and (unit := study.bound if bounded else points[0][0]):
            curves.append((row, [(step / unit, growth) for step, growth in points]))
    if len(curves) < 2:
        return None
    reading = "Left of the bound, none may" if bounded else "Any step is claimed, so none may"
    return Chart(
        _title(curves),
        Axis(f"step, relative to the {'claimed bound' if bounded else 'shortest tried'}", log=True),
        Axis("growth of a disturbance", log=True),
        _by_status(curves),
        [NO_GROWTH, Rule("x", 1, "claimed bound")] if bounded else [NO_GROWTH],
        caption=f"A line a case. {reading} keep growing. {CLIPPED}",
    )


def _printed(rows: Sequence[Row]) -> Chart | None:
    curves: Curves = []
    for row in rows:
        if isinstance(row.evidence, Published) and row.evidence.kind == "published":
            pairs = printed_pairs(row.evidence)
            if scale := max((abs(value) for pair in pairs for value in pair), default=0):
                curves.append((row, [(printed / scale, found / scale) for printed, found in pairs]))
    if len(curves) < 2:
        return None
    ends = [min(0, *(min(points)[0] for _, points in curves)), 1]
    return Chart(
        _title(curves),
        Axis("printed or recomputed"),
        Axis("computed"),
        [Series(ends, ends, GUIDE, "equal"), *_by_status(curves, joined=False)],
        caption="Each table is scaled by its largest value. The digits are in the rows below.",
    )
