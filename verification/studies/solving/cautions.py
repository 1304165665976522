"""Reasons to trust an answer less than its digits suggest."""

from collections.abc import Iterator

import numpy as np

from heatbench.cases.detail import (
    cells_to_align,
    conductivity_jumps,
    intervals_needed,
    switching_times,
)
from heatbench.cases.errors import NOT_UTF8, UNREADABLE
from heatbench.cases.model import Case
from heatbench.methods.resolution import until
from heatbench.methods.solution import Resolution, Solution
from heatbench.verification.convergence.regularity import jumps_in_time
from heatbench.verification.studies.solving.answer import Answer, GridAnswer

_PRACTICAL_CELLS = 10_000
_IMBALANCE = 0.01


def cautions(answer: Answer) -> Iterator[str]:
    case = answer.case
    if UNREADABLE in case.title + case.description + case.citation:
        yield f"some letters of the case's text were lost, though no number is affected: {NOT_UTF8}"
    if isinstance(answer, GridAnswer):
        yield from _of_the_grid(answer)


def _of_the_grid(answer: GridAnswer) -> Iterator[str]:
    case, even = answer.case, not answer.solution.layout.degree  # elements may follow the data
    if answer.unsafe:
        yield "the step is above the method's stability bound, so the answer may be meaningless"
    if even:
        yield from _detail_missed(case, answer.run)
    yield from answer.warnings
    if case.depends_on_grid:
        yield (
            "this case depends on the grid: a temperature held on a point or a line passes ever "
            "less heat as the grid is refined, and its flow is not listed; give the heater an area"
        )
    else:
        yield from _edges_off_the_grid(case, answer.run.cells, answer.solution) if even else ()
        yield from _imbalance(answer)


def _detail_missed(case: Case, run: Resolution) -> Iterator[str]:
    for name, count in zip(case.axes, run.cells, strict=False):
        if count < (needed := intervals_needed(case, name)) / 2:
            yield f"the grid misses detail in the data; take {needed} cells or more along {name}"
    if case.steady:
        return
    end = float(run.times[-1])
    case = until(case, end)
    if run.dt > 2 * (longest := end / intervals_needed(case, "t")):
        yield f"the step misses detail in the data; take one well under {longest:.2g}"
    for time in switching_times(case) if jumps_in_time(case) else ():
        if abs(time / run.dt - round(time / run.dt)) > 1e-6:
            yield f"the data switch at t = {time:g}, inside a step; take a step that divides it"
            return


def _edges_off_the_grid(case: Case, cells: tuple[int, ...], solution: Solution) -> Iterator[str]:
    for axis, count in enumerate(cells):
        parts = cells_to_align(case, axis)
        edges = [*case.edges(axis), *conductivity_jumps(case, axis)]
        if count % parts == 0 or np.isin(edges, solution.axes[axis]).all():
            continue
        what, effect = "a patch's edge", "the error falls unevenly under refinement"
        if axis == 0 and len(case.layers) > 1:
            what = "a layer interface"
            effect += ", and with finite elements only at first order"
        elif axis == 0 and case.interfaces:
            what = "the edge of a rod side"
        elif conductivity_jumps(case, axis):
            what, effect = "a jump in the conductivity", "the error falls only at first order"
        remedy = "round its position so that a grid can meet it"
        if parts <= _PRACTICAL_CELLS:
            remedy = f"{count - count % parts + parts} cells, or any multiple of {parts}, align it"
        place = f"a node of the {count} cells along {case.axes[axis]}"
        yield f"{what} is not on {place}, so {effect}; {remedy}"


def _imbalance(answer: Answer) -> Iterator[str]:
    flows = np.array([flow[-1] for flow in answer.flows.values()])
    net, through = abs(flows.sum()), np.abs(flows).sum() / 2
    if answer.case.steady and net > max(_IMBALANCE * through, answer.negligible_flow):
        yield (
            f"the steady heat flows fail to balance by {100 * net / through:.2g}%; refine the "
            "grid. That of a fixed face comes from a gradient, and is the least accurate"
        )
