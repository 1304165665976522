"""What a figure shows, as plain data. `figures` draws it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from heatbench.reports.style import INK, Look


class Axis(NamedTuple):
    label: str
    log: bool = False
    limits: tuple[float, float] | None = None


class Series(NamedTuple):
    """None, and on a log axis anything not positive, leaves a gap. No label, no legend entry."""

    x: Sequence[float | None]
    y: Sequence[float | None]
    look: Look
    label: str = ""


class Rule(NamedTuple):
    """A line across the plot where one coordinate has a value: a bound, a tolerance."""

    axis: Literal["x", "y"]
    value: float
    label: str = ""
    look: Look = Look(INK, line="--")


class Shading(NamedTuple):
    """Filled contours of values[i][j] at (x[i], y[j])."""

    x: Sequence[float]
    y: Sequence[float]
    values: Sequence[Sequence[float | None]]
    label: str


@dataclass(frozen=True)
class Chart:
    """`caption` goes under the figure on a page. `width` and `height` are in CSS pixels."""

    title: str
    x: Axis
    y: Axis
    series: Sequence[Series] = ()
    rules: Sequence[Rule] = ()
    shading: Shading | None = None
    caption: str = ""
    width: int = 540
    height: int = 320
