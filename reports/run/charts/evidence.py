"""The figure of one finding."""

from collections.abc import Iterable
from dataclasses import replace

from heatbench.reports.drawing.charts import Axis, Chart, Rule, Series
from heatbench.reports.run.findings import Row
from heatbench.reports.run.studies import Study
from heatbench.reports.style import ALARM, GREY, INK, Look, look
from heatbench.reports.text import show
from heatbench.verification.results.evidence import (
    Audit,
    Bounds,
    Convergence,
    FlowConvergence,
    Loss,
    Numbers,
    Published,
    Stability,
)
from heatbench.verification.results.reasons import Trend

SIZE_NAMES = {"h": "spacing h", "dt": "step dt"}
GUIDE = Look(INK, line="--")
NO_GROWTH = Rule("y", 1, "no growth", Look(GREY, line=":"))
_MOST_GROWTH = 1e3  # larger factors would flatten the part that matters
CLIPPED = "Factors are clipped to between 10⁻³ and 10³."
_PRINTED = Look(INK, "o", line="", hollow=True)


def finding_chart(row: Row) -> Chart | None:
    """None if its evidence has nothing to plot."""
    match row.evidence:
        case FlowConvergence() as study if _shows_in_values(study):
            return _wrong_flows(row, study)
        case Convergence() as study if positive(study.sizes, study.errors):
            return _convergence(row, study)
        case Stability() as study if growth_curve(study):
            return _stability(row, study)
        case Bounds(worst=worst) if worst and worst.x and worst.profile:
            return _violation(row, row.evidence)
        case Audit() as audit if len(audit.history) > 1:
            return _error_against_time(row, audit)
        case Loss() as table if positive(table.iterations, table.loss):
            return _loss(row, table)
        case Published() as table if printed_pairs(table):
            return _printed(row, table)
    return None


def chart_beyond_study(row: Row) -> Chart | None:
    """Return the figure of a finding, unless it shows the same errors as its `study_chart`."""
    found = row.evidence
    shows_values = isinstance(found, FlowConvergence) and _shows_in_values(found)
    return finding_chart(row) if shows_values or not isinstance(found, Convergence) else None


def study_chart(study: Study) -> Chart | None:
    """Return the figure that stands beside a study's table, in that table's symbols."""
    if not positive(study.evidence.sizes, study.evidence.errors):
        return None
    chart = _convergence(study.row, study.evidence)
    size = "step Δt" if study.evidence.variable == "dt" else "spacing Δx"
    return replace(
        chart, x=Axis(f"{size} (log scale)", log=True), y=Axis("e (log scale)", log=True)
    )


def positive(x: Numbers, y: Numbers) -> list[tuple[float, float]]:
    """The points that log axes can show."""
    return [(a, b) for a, b in zip(x, y, strict=False) if a and b and a > 0 and b > 0]


def curve(points: Iterable[tuple[float, float]], pen: Look, label: str = "") -> Series:
    pairs = list(points)
    return Series([x for x, _ in pairs], [y for _, y in pairs], pen, label)


def slope(start: tuple[float, float], stop: float, order: float) -> Series:
    """The line of a claimed order, from a point to another size."""
    size, error = start
    fall = min(stop / size, 1) ** max(order, 0)
    return Series([size, stop], [error, error * fall], GUIDE, f"claimed slope {show(order)}")


def growth_curve(study: Stability) -> list[tuple[float, float]]:
    """By ascending step. A run that overflowed has no factor, and is drawn at the ceiling."""
    growth = [_MOST_GROWTH if g is None else min(max(g, 1e-3), _MOST_GROWTH) for g in study.growth]
    return sorted(positive(study.steps, [*growth]))


def printed_pairs(table: Published) -> list[tuple[float, float]]:
    return [
        (r.printed, r.computed)
        for r in table.rows
        if r.printed is not None and isinstance(r.computed, float)
    ]


def _convergence(row: Row, study: Convergence) -> Chart:
    points = sorted(positive(study.sizes, study.errors), reverse=True)
    series = [curve(points, look(row.method), row.method)]
    if study.claimed:
        series.insert(0, slope(points[0], points[-1][0], study.claimed))
    orders = show([order for order in study.orders if order is not None], 3)
    return Chart(
        f"{row.subject}: {row.status}",
        Axis(SIZE_NAMES.get(study.variable, study.variable), log=True),
        Axis(study.quantity, log=True),
        series,
        caption=f"Observed orders, coarse to fine: {orders}." if orders else "",
    )


def _shows_in_values(study: FlowConvergence) -> bool:
    """Return whether flows have failed in a way that their values show better than an order."""
    is_slow = study.trend is Trend.BELOW_CLAIM and study.lag is None
    return bool(study.wrong_flows) and not is_slow


def _wrong_flows(row: Row, study: FlowConvergence) -> Chart:
    """Return the reported flows beside the expected ones: over time, or if steady, one by one."""
    histories = study.wrong_flows
    title, reported = f"{row.subject}: {row.status}", "reported heat flow into the body"
    series = []
    if all(len(each.times) > 1 for each in histories.values()):
        for name, each in histories.items():
            pen = look(name)
            series.append(
                Series(each.times, each.expected, pen._replace(marker=""), f"{name}, expected")
            )
            series.append(
                Series(each.times, each.reported, pen._replace(line=""), f"{name}, reported")
            )
        return Chart(title, Axis("t"), Axis("heat flow into the body"), series, caption=row.message)
    expected = [
        value for each in histories.values() for value in each.expected if value is not None
    ]
    ends = [min([0, *expected]), max([0, *expected])]
    series.append(Series(ends, ends, GUIDE, "equal"))
    for name, each in histories.items():
        series.append(Series(each.expected, each.reported, look(name)._replace(line=""), name))
    return Chart(title, Axis("expected heat flow"), Axis(reported), series, caption=row.message)


def _stability(row: Row, study: Stability) -> Chart:
    rules = [NO_GROWTH]
    if study.bound:
        rules.append(Rule("x", study.bound, f"claimed bound {show(study.bound)}"))
    if study.critical:
        label = f"critical step {show(study.critical)}"
        rules.append(Rule("x", study.critical, label, Look(ALARM, line="-.")))
    return Chart(
        f"{row.subject}: {row.status}",
        Axis("step dt", log=True),
        Axis("growth of a disturbance (clipped)", log=True),
        [curve(growth_curve(study), look(row.method), row.method)],
        rules,
        caption=CLIPPED,
    )


def _violation(row: Row, study: Bounds) -> Chart | None:
    if (worst := study.worst) is None:
        return None
    pen = look(row.method)
    series = [
        Series(
            worst.x,
            worst.profile,
            pen._replace(marker="") if len(worst.x) > 40 else pen,
            row.method,
        )
    ]
    axis = "r" if "r" in worst.point else "x"
    if axis in worst.point:
        spot = Look(ALARM, "o", line="", hollow=True, size=15)
        series.append(
            Series([worst.point[axis]], [worst.value], spot, f"worst: {show(worst.value, 6)}")
        )
    bounds = {"lower": worst.lower, "upper": worst.upper}
    when = "" if worst.t is None else f", t = {show(worst.t)}"
    step = "" if worst.dt is None else f", with dt = {show(worst.dt)}"
    return Chart(
        f"{row.subject}: {row.status}",
        Axis(axis),
        Axis("temperature"),
        series,
        [
            Rule("y", at, f"{side} bound {show(at, 6)}")
            for side, at in bounds.items()
            if at is not None
        ],
        caption=f"Furthest out of bounds at {show(worst.point)}{when}{step}. Data: {worst.data}.",
    )


def _error_against_time(row: Row, audit: Audit) -> Chart:
    times, sizes = [miss.t for miss in audit.history], [miss.size for miss in audit.history]
    largest = audit.largest
    spot = Look(ALARM if row.failing else INK, "o", line="", hollow=True, size=12)
    return Chart(
        f"{row.subject}: {row.status}",
        Axis("t"),
        Axis("largest error in the body", log=True),
        [
            Series(times, sizes, look(row.method)._replace(marker=""), row.method),
            Series([largest.t], [largest.size], spot, f"largest, at {show(largest.point)}"),
        ],
        [Rule("y", audit.tolerance, f"claimed {show(audit.tolerance, 3)}")],
        caption="The error against time, in the case's degrees. Exact zeros are not drawn.",
    )


def _loss(row: Row, table: Loss) -> Chart:
    printed = Series(
        [r.iteration for r in table.rows], [r.printed for r in table.rows], _PRINTED, "published"
    )
    computed = Series(
        table.iterations, table.loss, look(row.method)._replace(marker=""), row.method
    )
    return Chart(
        f"{row.case}: the loss against the published one",
        Axis("iteration"),
        Axis("loss", log=True),
        [computed, printed],
        caption=row.message,
    )


def _printed(row: Row, table: Published) -> Chart:
    pairs = printed_pairs(table)
    ends = [min(pairs)[0], max(pairs)[0]]
    return Chart(
        f"{row.subject}: {row.status}",
        Axis("recomputed" if table.recomputed else "printed"),
        Axis("computed"),
        [
            Series(ends, ends, GUIDE, "equal"),
            curve(pairs, look(row.method)._replace(line=""), row.method),
        ],
    )
