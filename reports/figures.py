"""Drawing a chart with matplotlib, as SVG or PNG.

A report has over a hundred figures, so what is slow is avoided: the axes are made once and
reused, margins are fixed, and log axes are linear ones in log₁₀, labelled without mathtext.
"""

import io
import math
import re
import threading
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from heatbench.cases.tree import Array
from heatbench.reports.charts import Axis, Chart, Shading
from heatbench.reports.style import GREY, INK, Look
from heatbench.reports.text import shorten, show, superscript

_STYLE: Any = {
    "svg.fonttype": "none",  # text stays text
    "text.parse_math": False,  # and a user's $ stays a $
    "font.family": ["DejaVu Sans"],
    "font.size": 11.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e7eb",
    "xtick.bottom": False,
    "ytick.left": False,
}
_LEFT, _RIGHT, _TOP, _BOTTOM = 74, 22, 30, 46  # margins; a point is a CSS pixel
_LEGEND_ROW, _LETTER, _COLOUR_BAR = 17, 6.6, 76
_HUGE = 1e300  # beyond it, the width of an axis overflows
_drawing = threading.Lock()


def to_image(chart: Chart, kind: str, salt: str = "") -> bytes:
    """An "svg" or "png" file. `salt` makes the ids in an SVG differ from those of other figures."""
    image = io.BytesIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type")) if kind == "svg" else None
    style = matplotlib.style.context(["default", _STYLE | {"svg.hashsalt": salt}])
    with _drawing, style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, axes = _canvas()
        try:
            _draw(chart, figure, axes)
            figure.savefig(image, format=kind, dpi=180, metadata=metadata)
        finally:
            drawn: list[Artist] = [*axes.child_axes, *axes.lines, *axes.collections]
            for artist in (*drawn, *figure.legends, *figure.texts):
                artist.remove()
    return image.getvalue().replace(b"'DejaVu Sans'", b"Helvetica, Arial, sans-serif")


def inline_svg(chart: Chart, salt: str) -> str:
    """The figure as an element of a page, without what the page's style sheet provides."""
    svg = to_image(chart, "svg", salt).decode()
    svg = re.sub(r"<defs>\s*<style.*?</defs>", "", svg[svg.index("<svg") :], count=1, flags=re.S)
    return re.sub(r">\s+<", "><", re.sub(r"<[^>]+>", _lean_tag, svg))


def _lean_tag(tag: re.Match[str]) -> str:
    text = re.sub(r' xmlns\S*"|(?<=<g) id="[^"]*"| transform="rotate\(-0 [^"]*"', "", tag[0])
    text = text.replace("font-family: Helvetica, Arial, sans-serif; ", "").replace("xlink:", "")
    return re.sub(r"(\.\d\d)\d+", r"\1", " ".join(text.split()))


@cache
def _canvas() -> tuple[Figure, Axes]:
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_autoscale_on(False)
    axes.set_title("", y=1)  # a given position spares the search for one
    return figure, axes


def _draw(chart: Chart, figure: Figure, axes: Axes) -> None:
    extent: dict[str, list[Array]] = {"x": [], "y": []}
    legend: dict[str, Line2D] = {}
    for series in chart.series:
        x, y = _scaled(series.x, chart.x), _scaled(series.y, chart.y)
        x, y = x[: len(y)], y[: len(x)]
        seen = np.isfinite(x + y)
        extent["x"].append(x[seen])
        extent["y"].append(y[seen])
        legend.setdefault(series.label, axes.add_line(Line2D(x, y, **_pen(series.look))))
    for rule in chart.rules:
        at = _scaled([rule.value], getattr(chart, rule.axis))
        if np.isfinite(at[0]):
            extent[rule.axis].append(at)
            across = axes.axvline if rule.axis == "x" else axes.axhline
            legend.setdefault(rule.label, across(at[0], **_pen(rule.look) | {"linewidth": 1.1}))
    legend.pop("", None)

    for name, axis, view in (("x", chart.x, axes.xaxis), ("y", chart.y, axes.yaxis)):
        low, high = _limits(np.concatenate([np.empty(0), *extent[name]]), axis)
        view.set_ticks(*_ticks(low, high, axis.log))
        (axes.set_xlim if name == "x" else axes.set_ylim)(low, high)

    room = int((chart.width - 20) / _LETTER)
    labels = [shorten(label, room - 8) for label in legend]
    widths = [len(label) + 6 for label in labels]
    columns = max(1, len(labels) if sum(widths) <= room + 6 else room // max(widths))
    below = _LEGEND_ROW * math.ceil(len(labels) / columns) + (6 if labels else 0)
    width, height = chart.width, chart.height + below
    across_plot = width - _LEFT - (_COLOUR_BAR if chart.shading else _RIGHT)
    up_plot = chart.height - _TOP - _BOTTOM
    figure.set_size_inches(width / 72, height / 72)
    axes.set_position(
        (_LEFT / width, (_BOTTOM + below) / height, across_plot / width, up_plot / height)
    )
    figure.text(4 / width, 1 - 16 / height, shorten(chart.title, room - 6), weight="bold", size=12)
    axes.set_xlabel(shorten(chart.x.label, room - 12))
    axes.set_ylabel(shorten(chart.y.label, int(chart.height / _LETTER)))
    axes.xaxis.set_label_coords(0.5, -26 / up_plot)
    axes.yaxis.set_label_coords(-(_LEFT - 17) / across_plot, 0.5)
    if labels:
        figure.legend(
            list(legend.values()),
            [f"\u200b{label}" if label.startswith("_") else label for label in labels],
            loc="lower center",
            ncols=columns,
            frameon=False,
            fontsize=11,
            borderaxespad=0,
            columnspacing=1.4,
            handletextpad=0.5,
        )
    if chart.shading:
        _shade(chart.shading, figure, axes)


def _pen(look: Look) -> dict[str, Any]:
    return {
        "color": look.colour,
        "linestyle": look.line or "none",
        "linewidth": 1.0 if look.faint else 1.7,
        "alpha": 0.55 if look.faint else None,
        "marker": look.marker or "none",
        "markersize": (4 if look.faint else 6.5) * (1.4 if look.marker == "*" else 1),
        "markerfacecolor": "none" if look.hollow else look.colour,
    }


def _scaled(values: Sequence[float | None], axis: Axis) -> Array:
    array = np.array(values, dtype=float)
    array[~(np.abs(array) < _HUGE)] = np.nan
    return np.log10(np.where(array > 0, array, np.nan)) if axis.log else array


def _limits(values: Array, axis: Axis) -> tuple[float, float]:
    if axis.limits:
        low, high = _scaled(axis.limits, axis)
        if low < high:
            return low, high
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    margin = 0.05 * (high - low)
    if margin <= 1e-12 * max(abs(low), abs(high)):
        margin = 0.5 if axis.log else 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def _ticks(low: float, high: float, log: bool) -> tuple[list[float], list[str]]:
    if log and high - low > 2.2:
        stride = math.ceil((high - low) / 7)
        powers = [n for n in range(math.ceil(low), math.floor(high) + 1) if n % stride == 0]
        return [*map(float, powers)], [
            {0: "1", 1: "10"}.get(n, f"10{superscript(n)}") for n in powers
        ]
    if log and high - low > 0.8:
        decades = range(math.floor(low), math.ceil(high))
        values = [lead * 10.0**power for power in decades for lead in (1, 2, 5)]
    else:
        span = (10**low, 10**high) if log else (low, high)
        values = list(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(*span))
    places = _scaled(values, Axis("", log))
    slack = 1e-9 * (high - low)
    kept = {p: v for p, v in zip(places, values, strict=True) if low - slack <= p <= high + slack}
    return list(kept), [show(value, 6).replace("-", "−") for value in kept.values()]


def _shade(shading: Shading, figure: Figure, axes: Axes) -> None:
    values = np.ma.masked_invalid(np.array(shading.values, dtype=float).T)
    bands = axes.contourf(shading.x, shading.y, values, levels=10, cmap="cividis", zorder=1)
    bar = figure.colorbar(bands, cax=axes.inset_axes((1.03, 0, 0.035, 1)), format="%.5g")
    bar.ax.set_title(shading.label, size=11.5, y=1)
