"""The templates' environment. Everything is escaped unless it was made here."""

from functools import cache
from itertools import count
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from heatbench.reports.drawing.charts import Chart
from heatbench.reports.drawing.figures import inline_svg
from heatbench.reports.drawing.heat_map import heat_map
from heatbench.reports.html.formulas import formula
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
    environment.globals |= {"look": look, "GLYPHS": GLYPHS, "SIGNS": SIGNS, "zip": zip}
    environment.globals["heat_map"] = heat_map
    return environment
