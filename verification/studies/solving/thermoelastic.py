"""Stress and strain of a heated rod that rigid walls hold at both ends. Tension is positive."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.sampling import gauss_panels
from heatbench.methods.solution import Solution


@dataclass(frozen=True)
class Thermoelastic:
    totals: dict[str, Array]  # a value an output time
    profiles: dict[str, Array]  # a row an output time, a column a position


def thermoelastic(case: Case, solution: Solution, x: Array) -> Thermoelastic:
    if case.elastic is None:
        raise InputError(f"{case.origin}: elastic: thermal stress needs this table; add it")
    E, alpha, (length,) = case.elastic.modulus, case.elastic.expansion, case.size
    # T″ jumps where a side's condition does, and a polynomial across that would lose accuracy.
    solution = copy(solution)
    solution.layout = replace(solution.layout, kinks=(case.interfaces,))

    edges = np.unique(np.concatenate([[0, length], solution.axes[0], case.interfaces, x]))
    points, weights = gauss_panels(edges, 3)
    gains = alpha * (solution.on_grid([points]) - case.elastic.stress_free) * weights
    free_displacement = np.pad(np.cumsum(gains, axis=1)[:, 2::3], ((0, 0), (1, 0)))
    free_strain = alpha * (solution.on_grid([x]) - case.elastic.stress_free)

    elongation = free_displacement[:, -1]
    strain = -elongation / length
    totals = {
        "free_elongation": elongation,
        "axial_force": E * case.rod.area * strain,
        "stress": E * strain,
        "strain": strain,
    }
    at_x = np.searchsorted(edges, x)
    profiles = {
        "thermal_strain": -free_strain,
        "thermal_stress": -E * free_strain,
        "elastic_strain": strain[:, None] + free_strain,
        "displacement": free_displacement[:, at_x] - elongation[:, None] * (x / length),
    }
    return Thermoelastic(totals, profiles)
