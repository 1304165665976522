"""The templates' environment. Everything is escaped unless it was made here."""

import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from heatbench.reports.audit import history_rows
from heatbench.reports.drawing.batch import inline_svgs
from heatbench.reports.drawing.charts import Chart
from heatbench.reports.drawing.heat_map import heat_map
from heatbench.reports.drawing.sketches import mesh_sketch
from heatbench.reports.html.formulas import formula
from heatbench.reports.style import GLYPHS, SIGNS, look
from heatbench.reports.text import counted, fixed, printable, scientific, show
from heatbench.verification.audit.wording import statements


def render(template: str, **context: Any) -> str:
    """A page from templates/. In it, `figure(chart)` draws a chart."""
    charts: list[Chart] = []

    def figure(chart: Chart) -> Markup:
        svg = Markup("<chart-{}>").format(len(charts))  # no escaped text can look like this
        charts.append(chart)
        caption = Markup("<figcaption>{}</figcaption>").format(chart.caption)
        return Markup(
            '<figure style="max-width:{}px"><div role="img" aria-label="{}">{}</div>{}</figure>'
        ).format(chart.width, chart.title, svg, caption if chart.caption else "")

    page = _environment().get_template(template).render(figure=figure, **context)
    drawn = inline_svgs(charts)
    return printable(re.sub(r"<chart-(\d+)>", lambda place: drawn[int(place[1])], page))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("heatbench.reports.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"show": show, "counted": counted, "formula": formula}
    environment.filters |= {"fixed": fixed, "scientific": scientific, "css_text": _css_text}
    environment.filters["in_words"] = lambda key, words: words.get(key, key)
    environment.globals |= {"look": look, "GLYPHS": GLYPHS, "SIGNS": SIGNS, "zip": zip}
    environment.globals |= {"heat_map": heat_map, "mesh_sketch": mesh_sketch}
    environment.globals |= {"audit_statements": statements, "audit_history": history_rows}
    return environment


def _css_text(text: str) -> str:
    """Return text for a quoted string in a style sheet, which nothing in it can end."""
    return "".join(c if c.isascii() and c.isalnum() else f"\\{ord(c):06x} " for c in text)
