"""The figures of a case's page."""

from heatbench.reports.drawing.charts import Axis, Chart, Series, Shading
from heatbench.reports.run.stored import CaseSheet, Picture
from heatbench.reports.style import Look
from heatbench.reports.text import show

# Light to dark, from the first time to the last. They are no method's colours.
_TIMES = ("#bfa53a", "#94906f", "#5f7484", "#35507a", "#0c1f4a")


def solution_chart(name: str, sheet: CaseSheet) -> Chart | None:
    if (picture := sheet.solution) is None:
        return None
    x, *others = picture.axes
    if not others:
        title = f"{name}: {'temperature' if picture.times else 'steady temperature'}"
        return Chart(
            title,
            Axis(sheet.axes[0]),
            Axis("temperature T"),
            _profiles(picture),
            caption=picture.origin,
        )
    where = [f"t = {show(time)}" for time in picture.times[-1:]]
    where += [f"z = {show(z[0])}" for z in others[1:]]
    y = others[0]
    return Chart(
        f"{name}: temperature{' at ' if where else ''}{', '.join(where)}",
        Axis(sheet.axes[0], limits=(x[0], x[-1])),
        Axis(sheet.axes[1], limits=(y[0], y[-1])),
        shading=Shading(x, y, picture.temperature, "T"),
        caption=picture.origin,
    )


def frozen_chart(name: str, sheet: CaseSheet) -> Chart | None:
    """What the dependence of the conductivity on temperature changes."""
    if sheet.solution is None or sheet.frozen is None:
        return None
    x, varying, frozen = (
        sheet.solution.axes[0],
        sheet.solution.temperature,
        sheet.frozen.temperature,
    )
    gaps = [
        (abs(a - b), place)
        for place, a, b in zip(x, varying[-1], frozen[-1], strict=False)
        if a is not None and b is not None
    ]
    gap, place = max(gaps, default=(0, 0))
    when = "".join(f" at t = {show(time)}" for time in sheet.solution.times[-1:])
    start = "initial temperature" if when else "first guess"
    return Chart(
        f"{name}: k(T) against constant k{when}",
        Axis(sheet.axes[0]),
        Axis("temperature T"),
        [
            Series(x, varying[-1], Look(_TIMES[-1]), "k(T)"),
            Series(x, frozen[-1], Look(_TIMES[0], line="--"), f"k frozen at the {start}"),
        ],
        caption=f"Taking the conductivity k (also written λ) as constant changes the temperature "
        f"by up to {show(gap, 3)}, near {sheet.axes[0]} = {show(place, 3)}.",
    )


def _profiles(picture: Picture) -> list[Series]:
    labels = [f"t = {show(time)}" for time in picture.times] or [""]
    latest = list(zip(picture.temperature, labels, strict=True))[-len(_TIMES) :]
    return [
        Series(picture.axes[0], profile, Look(colour), label)
        for (profile, label), colour in zip(latest, _TIMES[-len(latest) :], strict=True)
    ]
