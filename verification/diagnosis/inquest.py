"""Further experiments on a case that has failed, to learn the fault's size and place."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.sampling import diffusivity
from heatbench.methods.interface import Method
from heatbench.methods.solution import Solution
from heatbench.verification.convergence.orders import NEGLIGIBLE, root_mean_square
from heatbench.verification.convergence.refinement import SAFETY, Level, Refinement, common_times
from heatbench.verification.convergence.regularity import regularity
from heatbench.verification.convergence.truth import Truth, truth_for
from heatbench.verification.derived.rough import diffusion_time
from heatbench.verification.diagnosis.defects import face_behind
from heatbench.verification.diagnosis.fit import Fit, fits, only_reading
from heatbench.verification.diagnosis.places import place_of
from heatbench.verification.diagnosis.spacing import wrong_spacing
from heatbench.verification.examine import examine
from heatbench.verification.results.result import Result
from heatbench.verification.trial import Trial

PREVIOUS_CALL = "look for a cache or a global that outlives a call, or an unseeded random start"
_SOON = 0.004  # as a Fourier number of the whole body: heat has crossed a sixteenth of it
_LATE = np.array([14, 15, 16]) / 16  # of the run: close enough for a rate
_LATER_STEPS = 8
_FEWEST_POINTS = 5  # along an axis, for a second derivative that is clear of the faces


class Clue(NamedTuple):
    term: str
    words: str
    fit: dict[str, Any] | None = None


def inquest(
    method: Method, cases: Sequence[Case], row: Result, located: bool, fresh: bool
) -> Clue | None:
    """`row` failed on the first of the cases. `fresh`: nothing has called the method here yet.

    Where a feature has `located` the fault, the error's place would only distract from it.
    """
    try:
        if fresh and _differs_now(method, cases[0], row):
            return Clue("previous call", f"a fresh process gives another answer: {PREVIOUS_CALL}")
        trial, outcome = Trial(method, cases[0]), row.evidence.get("outcome")
        if "suspect" in row.evidence or outcome in ("grows", "erratic"):
            return None
        if row.check == "time-order" and outcome != "wrong-limit":
            return None if located else _in_time(trial)
        if outcome == "short":
            return None if located else _without_a_factor(trial)
        factor = _factor([trial, *(Trial(method, case) for case in cases[1:])])
        return factor or (None if located else _without_a_factor(trial))
    except (MethodError, InputError):
        return None


def _differs_now(method: Method, case: Case, row: Result) -> bool:
    (again,) = examine(method, case, [row.check])
    pairs = zip(again.evidence.get("errors", ()), row.evidence.get("errors", ()), strict=False)
    floor = NEGLIGIBLE * row.evidence.get("spread", 1.0)
    return any(abs(now - before) > 0.01 * before + floor for now, before in pairs if before)


def _levels(refinement: Refinement) -> list[Level]:
    return list(islice(refinement, refinement.trial.levels_to_decide))


def _remainder(trial: Trial, levels: list[Level], truth: Truth, points: Sequence[Array]) -> Array:
    """The error less its term of the claimed order; after a first-order one, less the next too."""
    fields = np.array([truth.error_of(level.solution).on_grid(points) for level in levels])
    claim = trial.method.space_order
    for order in (claim, claim + 1)[: 1 + (claim < 2)]:
        fields = fields[1:] + np.diff(fields, axis=0) / (2**order - 1)
    return np.asarray(fields[-1])


def _factor(trials: Sequence[Trial]) -> Clue | None:
    """A reading of the first case must recur in another that has failed, if there is one."""
    readings = _fits(trials[0])
    others = map(_fits, trials[1:] if readings else ())
    for found in others if trials[1:] else [readings]:
        recurring = [
            old
            for old in readings
            if any(
                old.quantity.kind == f.quantity.kind and old.agrees_with(f.factor) for f in found
            )
        ]
        if fit := only_reading(recurring):
            stored = {"quantity": fit.quantity.key, "factor": float(f"{fit.factor:.6g}")}
            words = f"{fit.words}, which explains {1 - fit.left_over:.1%} of the error"
            return Clue(fit.quantity.term, words, stored)
    return None


def _fits(trial: Trial) -> list[Fit]:
    levels = _levels(trial.shared(Refinement))
    if (truth := truth_for(trial.method, trial.case, common_times(trial))) is None:
        return []
    points = levels[trial.case.dimension == 1].plain.axes
    error = _remainder(trial, levels, truth, points)
    if _limit_depends_on_the_step(trial, levels, root_mean_square(error)):
        return []
    return fits(trial.case, truth.times, points, error)


def _limit_depends_on_the_step(trial: Trial, levels: list[Level], error: float) -> bool:
    """No wrong number does that. A scheme that is inconsistent in dt/dx² does."""
    if trial.case.steady:
        return False
    coarse, fine = (
        root_mean_square(
            trial.solve(v.cells, v.dt / 2, v.plain.times[-1:]).temperature - v.plain.temperature[-1]
        )
        for v in levels[-2:]
    )
    return fine > max(coarse / 1.5, error / 20)


def _without_a_factor(trial: Trial) -> Clue | None:
    if regularity(trial.case, trial.coarsest).order < 2:
        return None
    return _wrong_spacing(trial) or _soon_after_the_start(trial) or _once_it_has_spread(trial)


def _wrong_spacing(trial: Trial) -> Clue | None:
    if (truth := truth_for(trial.method, trial.case, common_times(trial))) is None:
        return None
    level = _levels(trial.shared(Refinement))[-1]
    slip = wrong_spacing(trial.case, level.cells, truth.error_of(level.solution))
    return Clue("grid spacing", f"it behaves as if {slip}") if slip else None


def _soon_after_the_start(trial: Trial) -> Clue | None:
    if (case := trial.case).end_time is None:
        return None
    soon = np.array([min(_SOON * min(case.lengths) ** 2 / diffusivity(case), case.end_time / 4)])
    if (truth := truth_for(trial.method, case, soon)) is None:
        return None
    levels = _levels(Refinement(trial, soon.tolist()))
    points = levels[-2].plain.axes
    remainder = _remainder(trial, levels, truth, points)
    # A sudden start leaves its own error at the faces, which falls as the grid is refined.
    coarser = _remainder(trial, levels[:-1], truth, points) if levels[3:] else remainder
    if root_mean_square(remainder) < root_mean_square(coarser) / 3:
        return None
    place = place_of(case, points, remainder)
    return place and Clue(place.term, f"soon after the start, the error sits at {place.words}")


def _once_it_has_spread(trial: Trial) -> Clue | None:
    case = trial.case
    times = np.zeros(1) if case.end_time is None else case.end_time * _LATE
    if (truth := truth_for(trial.method, case, times)) is None:
        return None
    levels = _levels(Refinement(trial, None if case.steady else times.tolist()))
    nodes = case.evenly([count + 1 for count in levels[-2].cells])
    if min(map(len, nodes)) < _FEWEST_POINTS:
        return None
    error = Solution(nodes, times, _remainder(trial, levels, truth, nodes))
    place = face_behind(case, error, truth.on_grid(nodes)[len(times) // 2])
    words = "the error obeys the equation inside the body, but not the condition at"
    return place and Clue(place.term, f"{words} {place.words}")


def _in_time(trial: Trial) -> Clue | None:
    """What halving the step changes, after one step and after several."""
    case, cells = trial.case, tuple(4 * count for count in trial.coarsest)
    if case.exact is None or trial.method.ignores_dt:  # any other start is itself a little sudden
        return None
    dt = min(diffusion_time(case, cells) / 2, SAFETY * trial.stable_dt(cells))
    whole, halved = (trial.solve(cells, s, [dt, _LATER_STEPS * dt]) for s in (dt, dt / 2))
    change = whole.temperature - halved.temperature
    if np.abs(change[0]).max() < 10 * trial.noise(whole, dt).size + 1e-11 * np.ptp(
        whole.temperature
    ):
        return None
    first, later = np.abs(change).reshape(2, -1).sum(axis=1)
    at_once = later < _LATER_STEPS / 3 * first  # an error made at every step would add up
    place = place_of(case, whole.axes, change[:1])
    words = (
        ["is made in the first step"] * int(at_once) + [f"sits at {place.words}"] if place else []
    )
    if place:
        return Clue(place.term, f"the error {', and '.join(words)}")
    return Clue("first step", "the error is made in the first step") if at_once else None
