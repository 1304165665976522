"""The errors of solutions read from files, against the exact solution or the reference.

The "reference" is heatbench's own accurate solution of a case. The "truth" is what errors are
measured against: the case's exact solution if the reference confirms it, or else the reference.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.calling import layout_for
from heatbench.methods.point_set import as_points
from heatbench.methods.solution import Solution
from heatbench.verification.audit.fields import INTERPOLATION_ORDER
from heatbench.verification.body_solution import as_returned, has_axes, without_voids
from heatbench.verification.convergence.truth import Truth
from heatbench.verification.reference.bounded import Reference
from heatbench.verification.reference.solving import BUDGET, reference, with_exact
from heatbench.verification.studies.judging.curved_bodies import truth_on_curves

# The reference's tolerance by dimension, as a share of the case's range of temperatures.
_TOLERANCES = {1: 1e-7, 2: 1e-5, 3: 1e-4}
_REFERENCE_WORK = BUDGET / 4  # a quarter of the reference solver's default: about five seconds
_MOST_TIMES = 50  # at which errors are measured
_SAME_TIME = 1e-5  # relative; times are often printed to six digits
_LEAST_REFINEMENT = 1.1  # the ratio of two spacings; closer grids would magnify every doubt
_ZERO_CELSIUS = 273.15


class FileResult(NamedTuple):
    """The result on one grid."""

    name: str  # of its file
    solution: Solution
    error: Solution  # the solution minus the truth, at the solution's own points


@dataclass(frozen=True)
class Errors:
    """The errors of all the files, and what they were measured against."""

    case: Case  # without its exact solution, and ending at the last time that is judged
    results: list[FileResult]  # from the coarsest grid to the finest
    reference: Reference
    truth: Truth
    doubt_of_curves: float | None = None  # in degrees, if the truth is that of the curved body

    def on_curves(self) -> "Errors":
        """Return the errors against the curved body that the case's mesh stands for."""
        truth, doubt = truth_on_curves(self.case, self.truth)
        results = [each._replace(error=truth.error_of(each.solution)) for each in self.results]
        return replace(self, results=results, truth=truth, doubt_of_curves=doubt)

    @property
    def depths(self) -> list[float]:
        """For each grid, log2 of how much finer it is than the coarsest."""
        spacings = _spacings([result.solution for result in self.results])
        return [math.log2(spacings[0] / spacing) for spacing in spacings]


def errors_of(case: Case, solutions: Mapping[str, Solution]) -> Errors:
    """Return the errors of the solutions at the times that they share.

    `solutions` are keyed by file name. Each gets its `layout` set, which tells it where the body
    and its interfaces are, so that it can be interpolated.
    """
    names = _from_coarse_to_fine(solutions)
    # A steady solution has a single field of temperatures, which is filed under t = 0.
    times = np.zeros(1) if case.steady else _shared_times(solutions)
    solved = reference_at(case, times)
    is_exact = solved.exact is not None
    truth = Truth(times, solved.sample, reference=None if is_exact else solved)
    results = []
    for name in names:
        solution = solutions[name]
        solution.layout = layout_for(case, solution, INTERPOLATION_ORDER)
        solution = without_voids(solution)
        results.append(FileResult(name, solution, truth.error_of(solution)))
        require_same_scale(case, name, results[-1].error.temperature)
    return Errors(replace(solved.case, exact=None), results, solved, truth)


def reference_at(case: Case, times: Array) -> Reference:
    """Return the reference at these times, with the case's exact solution if that is confirmed.

    Raises MethodError if the reference's own error has no bound.
    """
    tolerance = _TOLERANCES[case.dimension]
    solved = reference(case, tolerance, times=times.tolist(), relative=True, budget=_REFERENCE_WORK)
    if solved.error == math.inf:
        raise MethodError(f"{case.name} has no answer to judge by: {solved.shortfall}")
    return with_exact(solved)


def require_same_scale(case: Case, name: str, error: Array) -> None:
    """Raise InputError if an error is that of mistaking kelvin for Celsius, or the reverse.

    Only a case that states its units lets the reader convert a heading's scale.
    """
    offset = float(np.median(error))
    is_uniform = np.abs(error - offset).max() < _ZERO_CELSIUS / 4
    if not case.units.is_stated and is_uniform and abs(abs(offset) - _ZERO_CELSIUS) < 10:
        scale = "celsius" if offset > 0 else "kelvin"
        raise InputError(
            f"{name}: is {abs(offset):.0f} degrees off throughout, as between kelvin and Celsius; "
            f'add units = "SI-{scale}" to the case, and head the temperatures with their own scale'
        )


def _spacings(solutions: Sequence[Solution]) -> list[float]:
    """Return each solution's typical spacing. If one has no grid, all are measured as it is."""
    if all(map(has_axes, solutions)):
        return [as_returned(each).grid.mean_spacing for each in solutions]
    return [as_points(each.grid).mean_spacing for each in solutions]


def _from_coarse_to_fine(solutions: Mapping[str, Solution]) -> list[str]:
    """Return the names by falling spacing. Raises InputError if two grids are nearly the same."""
    spacings = dict(zip(solutions, _spacings(list(solutions.values())), strict=True))
    names = sorted(spacings, key=lambda name: -spacings[name])
    for coarse, fine in pairwise(names):
        if spacings[coarse] < _LEAST_REFINEMENT * spacings[fine]:
            raise InputError(
                f"{coarse} and {fine} have all but the same grid; give one result for each grid, "
                "and a quoted pattern such as 'run1/*.dat' for a result with a file for each time"
            )
    return names


def _shared_times(solutions: Mapping[str, Solution]) -> Array:
    """Return the times after t = 0 that every solution has. Raises InputError if there are none.

    More than `_MOST_TIMES` are thinned out evenly, in such a way that the last time is kept.
    """
    times, *other_solutions_times = (solution.times for solution in solutions.values())
    for other_times in other_solutions_times:
        pair_matches = np.isclose(times[:, None], other_times, rtol=_SAME_TIME, atol=0)
        times = times[pair_matches.any(axis=1)]
    times = times[times > 0]
    if not times.size:
        ends = ", ".join(f"{name} ends at {each.times[-1]:g}" for name, each in solutions.items())
        raise InputError(f"the results share no time after the start ({ends}); write them at one")
    return thinned(times, _MOST_TIMES)


def thinned(times: Array, most: int) -> Array:
    """Return at most so many of the times, evenly chosen, and including the last."""
    stride = math.ceil(len(times) / most)
    last_index = len(times) - 1
    first_index = last_index % stride  # a whole number of strides before the last
    return times[first_index::stride]
