"""Where a held temperature jumps. The solution takes every value there, so no error bound holds."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.numerics.spectral import grading
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.verification.reference.bounded import Box

REACH = {2: 1e-3, 3: 2e-2}  # of the shortest side: how much around such a place is given up


def singular_boxes(problem: Problem, negligible: float) -> list[Box]:
    """Jumps lie where the breaks of two axes cross: at points of a plate, along lines of a box."""
    case = problem.case
    if case.dimension == 1 or not any(c.temperature for c in case.conditions().values()):
        return []
    cuts = [grading.breaks(case, axis) for axis in range(case.dimension)]
    grid = problem.discretise(problem.axes(cuts, 4))
    cuts = [axis.edges for axis in grid.axes]  # with both sides of each contact
    jumps = grid.jumps(problem.times[problem.times > 0] if case.end_time else problem.times)
    reach, boxes = REACH[case.dimension] * min(case.lengths), []
    for index in product(*map(_places, cuts)):
        lengthwise = [part for part in index if part.stop - part.start > 1]
        if len(lengthwise) == case.dimension - 2 and jumps[index].max() > negligible:
            ends = (
                x[[part.start // 4, -(-(part.stop - 1) // 4)]]
                for x, part in zip(cuts, index, strict=True)
            )
            boxes.append(tuple((float(a - reach), float(b + reach)) for a, b in ends))
    return boxes


def singular_faces(case: Case, times: Array, negligible: float) -> set[str]:
    """Those on which such a jump lies, or at whose edge."""
    reach, found = REACH.get(case.dimension, 0) * min(case.lengths), set()
    for box in singular_boxes(Problem(case, times), negligible):
        for name, face in case.boundary.items():
            axis, position, _ = case.locate(name)
            is_held = any(part.temperature is not None for part in (face, *face.patches))
            if is_held and np.allclose(box[axis], (position - reach, position + reach), 1e-9, 0):
                found.add(name)
    return found


def _places(cuts: Array) -> list[slice]:
    """The nodes on each break, and those between each two, for one element of degree 4 there."""
    on = [slice(4 * n, 4 * n + 1) for n in range(len(cuts))]
    return on + [slice(4 * n + 1, 4 * n + 4) for n in range(len(cuts) - 1)]


def describe(case: Case, boxes: Sequence[Box]) -> str:
    reach = REACH[case.dimension] * min(case.lengths)
    places = [
        ", ".join(
            f"{name} = {round((a + b) / 2 / reach, 6) * reach:.6g}"
            for name, (a, b) in zip(case.axes, box, strict=False)
            if np.isclose(b - a, 2 * reach)
        )
        for box in boxes
    ]
    places = list(dict.fromkeys(places))
    named = "; ".join(places[:4]) + (f"; and {len(places) - 4} more" if len(places) > 4 else "")
    return f"within {reach:.2g} of a singular corner, where a held temperature jumps ({named})"
