"""What a solver is measured on. Nothing here depends on the solver, so no commit can change it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from numbers import Real
from typing import TypeAlias

from heatbench.cases.definition import Hints
from heatbench.cases.errors import InputError
from heatbench.cases.files.writer import to_toml
from heatbench.cases.model import Case
from heatbench.verification.convergence.truth import REFERENCE_TOLERANCES
from heatbench.verification.reference.bounded import Target
from heatbench.verification.results.digests import digest
from heatbench.verification.studies.comparison.error_norm import ErrorNorm
from heatbench.verification.studies.comparison.sampled_reference import (
    NoReference,
    SampledReference,
    find_reference,
)

Cells: TypeAlias = tuple[int, ...]  # along each axis

BUDGET_SECONDS = 30.0
TIMED_STEPS = 20

# Raise this whenever a benchmark comes to measure something else. asv then drops its old results.
_REVISION = 1
_REFERENCE_SECONDS = 20
# `find_reference` aims hundreds of times below its target, so this gives the checks' own accuracy.
_TARGET_OVER_REFERENCE_TOLERANCE = 100
_TOLERANCE_OVER_UNCERTAINTY = 20  # of a reference that need not be improved


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A case, a tolerance and some grids. `heatbench.track` describes the fields."""

    case: Case
    tolerance: float
    cells: Cells
    steps: int  # 1 if the case is steady
    timed_cells: tuple[Cells, ...]
    timed_steps: int = TIMED_STEPS
    near_probes: bool = False
    budget: float = BUDGET_SECONDS

    @cached_property
    def reference(self) -> SampledReference:
        """Raises InputError if there is none that can confirm the tolerance."""
        return _reference_for(self.case, self.near_probes, self.tolerance)

    def timed_dt(self, cells: Cells) -> float:
        """Return the step on a timed grid, whose Fourier number is at most that of `steps`."""
        refinement = max(count / own for count, own in zip(cells, self.cells, strict=True))
        return (self.case.end_time or math.inf) / max(self.steps * refinement**2, self.timed_steps)

    def version(self, *settings: object) -> str:
        """Return a digest of the problem and some settings.

        asv compares two results only if they have the same one. So an edit of the case shows as a
        new benchmark, and never as a change in the solver.
        """
        problem = to_toml(replace(self.case, title="", hints=Hints()))
        probes = self.case.probes if self.near_probes else ()
        return digest([_REVISION, problem, self.case.times, probes, *settings])


_find_reference = lru_cache(maxsize=2)(find_reference)  # `init` tries several plans on a case.


def _reference_for(case: Case, near_probes: bool, tolerance: float) -> SampledReference:
    """Return a reference that suits the errors of coarse grids, and the tolerance."""
    if near_probes and not case.probes:
        raise InputError(f"{case.origin}: probes: there are none to measure near; add some")
    norm = ErrorNorm(case, near_probes)
    share = _TARGET_OVER_REFERENCE_TOLERANCE * REFERENCE_TOLERANCES[case.dimension]
    try:
        reference = _find_reference(norm, Target(share, relative=True), _REFERENCE_SECONDS)
        if tolerance < _TOLERANCE_OVER_UNCERTAINTY * reference.uncertainty:
            reference = _find_reference(norm, Target(tolerance), _REFERENCE_SECONDS)
    except NoReference as reason:
        raise InputError(
            f"{case.origin}: there is nothing to measure errors against: {reason}. "
            "Or track another case"
        ) from None
    if not reference.can_confirm(tolerance):
        raise InputError(
            f"tolerance: is {tolerance:g}, and the reference of {case.name} can confirm only "
            f"{reference.tightest_tolerance:.2g}; give more than that"
        )
    return reference


def positive_number(key: str, given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise InputError(f"{key}: is {given!r}; give a positive, finite number")
    return float(given)


def positive_count(key: str, given: object) -> int:
    if type(given) is not int or given < 1:
        raise InputError(f"{key}: is {given!r}; give a positive whole number")
    return given


def cells_per_axis(key: str, given: object, case: Case) -> Cells:
    """Return a count for each axis of the case, from one for all or one for each."""
    counts = given if isinstance(given, Sequence) else [given] * case.dimension
    if isinstance(given, str) or len(counts) != case.dimension:
        raise InputError(
            f"{key}: is {given!r}; give one number, or one for each of the {case.dimension} axes "
            f"of {case.name}"
        )
    return tuple(positive_count(key, count) for count in counts)


def grid_label(cells: Cells) -> str:
    """Return a grid as "64x32", which is easy to type after asv's --bench."""
    return "x".join(map(str, cells))
