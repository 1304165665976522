"""A melting front: a kink that moves, on which high order gains nothing.

`tr-bdf2` conserves its latent heat at any step, and converges on it at first order. So its grid
and step are halved together, and the changes still to come are summed as a geometric series.
"""

import math
from dataclasses import replace

import numpy as np

from heatbench.cases.detail import intervals_needed, parts_to_meet, seeing_grid, switching_times
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.panels import sample_points
from heatbench.cases.expressions.tree import AXES, Array
from heatbench.cases.model import Case
from heatbench.methods.calling import call
from heatbench.methods.numerics.look_ahead import temperatures_reached
from heatbench.methods.numerics.spectral.laws import panels
from heatbench.methods.solution import Resolution, Solution
from heatbench.methods.solvers import tr_bdf2
from heatbench.verification.reference.bounded import Reference, Target

_SHARP = 30  # the least ratio of a peak of ρc to its mean
_FIRST_CELLS = {1: 32, 2: 12, 3: 6}
_FIRST_STEPS = 24
_SAFETY = 1.5
_SLOWEST = 0.75  # ratio of successive changes that still counts as convergence
_WORK = {1: 25, 2: 400, 3: 400}  # of a node's step, in the units of the budget


def has_front(case: Case) -> bool:
    """Whether the run can reach a narrow, high peak of ρc."""
    if case.steady or "T" not in case.capacity.variables:
        return False
    low, high = temperatures_reached(case)
    for layer in case.layers if high > low else ():
        if "T" in layer.capacity.variables:
            edges = panels(case, layer, layer.capacity, (low, high)).edges
            centre = [(layer.start + layer.stop) / 2, *(side / 2 for side in case.size[1:])]
            at = dict(zip(AXES, centre, strict=False))
            values = layer.capacity(**at, T=sample_points(edges[:-1], edges[1:]))
            if values.max() > _SHARP * np.average(values.mean(axis=1), weights=np.diff(edges)):
                return True
    return False


def halved(case: Case, times: Array, target: Target, budget: float) -> Reference | None:
    """None if the budget does not reach three levels that converge."""
    cells = seeing_grid(case, [_FIRST_CELLS[case.dimension]] * case.dimension, reach=8)
    unit = parts_to_meet([*times, *switching_times(case)], times[-1])
    steps = unit * math.ceil(max(_FIRST_STEPS, 2 * intervals_needed(case, "t")) / unit)
    levels: list[Solution] = []
    changes, found = [math.inf], None
    while (work := _WORK[case.dimension] * math.prod(cells) * steps) <= budget:
        budget -= work
        try:
            solution = call(tr_bdf2.solve, case, Resolution(cells, times[-1] / steps, times))
        except (MethodError, InputError):
            break
        solution.layout = replace(solution.layout, stencil=2)  # a higher order would ring
        levels = [*levels[-1:], solution]
        if len(levels) == 2:
            setting = f"{' × '.join(map(str, cells))} cells and {steps:,} steps"
            level = Reference(case, solution, levels[0], 1.0, tr_bdf2.solve.name, setting)
            changes.append(level.error)
            # One change may be small by luck of where the front stands between two nodes.
            change, ratio = max(changes[-1], changes[-2] / 2), max(changes[-1] / changes[-2], 0.5)
            if change < math.inf and ratio <= _SLOWEST:
                found = replace(level, safety=_SAFETY * change / changes[-1] * ratio / (1 - ratio))
                if found.error <= target.absolute(found.spread):
                    return found
        cells, steps = tuple(2 * count for count in cells), 2 * steps
    return found and replace(
        found,
        shortfall="the work allowed is spent on a melting front, which converges only at first "
        f"order: the error reached is {found.error:.2g}, at {found.worst_place}",
    )
