"""The templates' environment. Everything is escaped unless it was made here."""

import re
from functools import cache
from itertools import count
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from heatbench.reports.charts import Chart
from heatbench.reports.figures import inline_svg
from heatbench.reports.style import GLYPHS, SIGNS, look
from heatbench.reports.text import counted, printable, show


def render(template: str, **context: Any) -> str:
    """A page from templates/. In it, `figure(chart)` draws a chart."""
    numbers = count()

    def figure(chart: Chart) -> Markup:
        svg = Markup(inline_svg(chart, salt=str(next(numbers))))
        caption = Markup("<figcaption>{}</figcaption>").format(chart.caption)
        return Markup(
            '<figure style="max-width:{}px"><div role="img" aria-label="{}">{}</div>{}</figure>'
        ).format(chart.width, chart.title, svg, caption if chart.caption else "")

    return printable(_environment().get_template(template).render(figure=figure, **context))


def formula(text: str) -> Markup:
    """An expression of a case file, set as mathematics."""
    tokens = re.findall(r"\d+\.?\d*(?:[eE][-+]?\d+)?|\*\*|<=|>=|\w+|\s+|.", text)
    plain = {"*": "·", "**": "^", "-": "−", "pi": "π", "<=": "≤", ">=": "≥", "!=": "≠"}
    html = "".join(escape(plain.get(token) or _rounded(token)) for token in tokens)
    html = re.sub(r"\s*\^\s*(?:\((−?[\d.]+)\)|(−?[\d.]+)(?![\w.]))", r"<sup>\1\2</sup>", html)
    html = re.sub(r"(?<=\d)e(-?\d+)", lambda m: f"×10<sup>{m[1].replace('-', '−')}</sup>", html)
    html = re.sub(r"(?<![\d.])1×(?=10<sup>)", "", html)
    return Markup(re.sub(r"\b([xyztT])\b", r"<i>\1</i>", html))


def _rounded(token: str) -> str:
    try:
        return show(float(token), 6) if token[0].isdigit() else token
    except ValueError:
        return token


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("heatbench.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"show": show, "counted": counted, "formula": formula}
    environment.globals |= {"look": look, "GLYPHS": GLYPHS, "SIGNS": SIGNS, "zip": zip}
    return environment
