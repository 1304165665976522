"""Reasons to trust an answer less than its digits suggest."""

from collections.abc import Iterator

import numpy as np

from heatbench.cases.model import Case, Layer
from heatbench.cases.sampling import mesh
from heatbench.cases.tree import AXES, variable, walk
from heatbench.cases.validity import layer_limits
from heatbench.methods.solution import Solution
from heatbench.verification.studies.answer import Answer
from heatbench.verification.trial import cells_to_align

_PRACTICAL_CELLS = 10_000


def cautions(answer: Answer) -> Iterator[str]:
    case = answer.case
    if case.depends_on_grid:
        yield (
            "this case depends on the grid: a temperature held on a point or a line passes ever "
            "less heat as the grid is refined, and its flow is not listed; give the heater an area"
        )
    else:
        yield from _edges_off_the_grid(case, answer.run.cells)
    for layer in case.layers:
        yield from _tables_left(case, layer, answer.solution)


def _edges_off_the_grid(case: Case, cells: tuple[int, ...]) -> Iterator[str]:
    for axis, count in enumerate(cells):
        parts = cells_to_align(case, axis)
        if count % parts == 0:
            continue
        what, effect = "a patch's edge", "the error falls unevenly under refinement"
        if axis == 0 and case.interfaces:
            what = "a layer interface" if len(case.layers) > 1 else "the edge of a rod side"
        remedy = "round its position so that a grid can meet it"
        if parts <= _PRACTICAL_CELLS:
            remedy = (
                f"a multiple of {parts} cells, such as {count - count % parts + parts}, aligns it"
            )
        yield f"{what} is not on a node of the {count} cells along {AXES[axis]}, so {effect}; {remedy}"


def _tables_left(case: Case, layer: Layer, solution: Solution) -> Iterator[str]:
    """Judged at the start and at the output times, which is all that a method shows."""
    x = solution.axes[0]
    inside = np.union1d([layer.start, layer.stop], x[(layer.start < x) & (x < layer.stop)])
    properties = [layer.conductivity] if case.steady else [layer.conductivity, layer.capacity]
    for limit, value in zip(layer_limits(case, layer), properties, strict=False):
        tables = [n for n in walk(value.tree) if n.op == "table" and n.args[0] == variable("T")]
        if not tables:
            continue
        axes = [inside, *solution.axes[1:]]
        reached = solution.on_grid(axes).ravel()
        if not case.steady:
            reached = np.concatenate([reached, case.initial(**mesh(axes)).ravel()])
        low, high = reached.min(), reached.max()
        first = max(table.value[0][0] for table in tables)
        last = min(table.value[0][-1] for table in tables)
        slack = 1e-6 * (last - first)
        if low < first - slack or high > last + slack:
            yield (
                f"{limit.key}: the temperature runs from {low:.6g} to {high:.6g}, but the table "
                f"covers {first:g} to {last:g}; its end values hold beyond that"
            )
