"""The check `accuracy`: the largest error of a method with no order must be within its claim.

Such a method, a trained model as a rule, may be right only where it was trained. So it is asked
twice: at points and times that lie on no regular grid, and on another grid at the case's own output
times. `verification/audit/` judges all those values together.

A *trial* is one method on one case. The *spread* is the highest minus the lowest temperature.
"""

from dataclasses import replace

import numpy as np

from heatbench.cases.detail import intervals_needed
from heatbench.cases.expressions.tree import Array
from heatbench.cases.meshes.points import low_discrepancy
from heatbench.cases.model import Case
from heatbench.methods.model_grids import FINE_CELLS, fine_cells, next_prime
from heatbench.methods.point_set import PointSet
from heatbench.methods.resolution import NoCommonStep, resolution
from heatbench.methods.solution import Solution
from heatbench.verification.audit.truth import Truth, truth_at
from heatbench.verification.audit.values import Values
from heatbench.verification.audit.verdict import USUAL, audit
from heatbench.verification.audit.wording import miss_text
from heatbench.verification.checks import maximum_principle
from heatbench.verification.noise import noise_of
from heatbench.verification.reference.bounded import Target
from heatbench.verification.results.evidence import Audit
from heatbench.verification.results.reasons import Reason
from heatbench.verification.results.result import Finding
from heatbench.verification.results.witness import Witness
from heatbench.verification.trial import Trial

UNSEEN = 0.05  # by which the error between the values asked for may exceed the largest at them
_TIMES = {1: 120, 2: 48, 3: 24}  # by dimension; up to three times as many if the data need them
_FURTHER_TIMES = 8  # of the second solve, besides the case's output times
_STEPS_PER_TIME = 8  # so that the times need not be evenly spaced
_SECOND_GRID = 0.6  # its cells along each axis, as a share of the first's
_PLACES_BETWEEN = 4000  # at which a method's own points are interpolated


def check(trial: Trial) -> Finding:
    """Return the audit of the method's values against the accuracy that it claims."""
    method, case = trial.method, trial.case
    assert method.accuracy is not None
    solutions = [_between_training_points(trial), *_at_output_times(trial)]
    values = Values.of(case, solutions)
    finding, truth = audit(values, Target(method.accuracy, relative=True), UNSEEN)
    if truth is None:
        return finding
    finding = finding.with_evidence(setup_seconds=method.setup_seconds)
    if finding.status == "fail":
        return finding.with_witness(_witness(trial, solutions, truth))
    if method.monotone and (breach := _breach_of_claim(finding, solutions[0], method.precision)):
        return breach
    if finding.status == "pass" and _has_own_points(case, solutions):
        return _between_own_points(case, finding, solutions[0])
    return finding


def _between_training_points(trial: Trial) -> Solution:
    """Solve on a fine grid, at unevenly spaced times, of which some are soon after the start."""
    case, cells = trial.case, fine_cells(trial.case, trial.method)
    if case.end_time is None:
        return trial.solve(cells, np.inf, [0.0])
    usual = _TIMES[case.dimension]
    count = min(max(usual, 4 * intervals_needed(case, "t")), 3 * usual)
    steps = next_prime(_STEPS_PER_TIME * count)
    chosen = np.union1d(np.ceil(low_discrepancy(count, 1) * steps), [1, 2, 4, steps])
    if not trial.has_one_output_time:  # Its frame at t = 0 would be the case's, and not its own.
        chosen = np.append(0, chosen)
    return trial.solve(cells, case.end_time / steps, case.end_time * (chosen / steps))


def _at_output_times(trial: Trial) -> list[Solution]:
    """Solve on another grid at the case's times and a few more; one by one, if no step fits all."""
    cells = fine_cells(trial.case, trial.method, _SECOND_GRID)
    try:
        run = resolution(trial.case, trial.method, cells)
    except NoCommonStep:
        return [trial.solve(cells, t / _TIMES[1], [t]) for t in trial.case.times if t > 0]
    if trial.case.steady:
        return [trial.solve(run.cells, run.dt, run.times)]
    # This step is not the first solve's, so no one set of training times holds both solves' times.
    further = np.setdiff1d(np.ceil(low_discrepancy(_FURTHER_TIMES, 1) * run.steps[-1]), run.steps)
    times = np.union1d(run.times[run.times > 0], further * run.dt)
    return [trial.solve(run.cells, run.dt, times)]


def _has_own_points(case: Case, solutions: list[Solution]) -> bool:
    """Return whether the method gave the same points twice, or far fewer than a fine grid has."""
    first, second, *_ = solutions
    half_as_fine = (FINE_CELLS[case.dimension] / 2) ** case.dimension
    return first.grid.has_points_of(second.grid) or len(first.points) < half_as_fine


def _between_own_points(case: Case, passed: Finding, solution: Solution) -> Finding:
    """Return a pass only if the solution is as accurate when it is interpolated.

    The method could not be asked between its points, which may be those that it was trained on.
    If it falls short there, the fault may be the interpolation's, so that is no failure.
    """
    evidence = passed.evidence
    assert isinstance(evidence, Audit)
    places = PointSet.filling(case, _PLACES_BETWEEN)
    later = solution.frames(np.flatnonzero((solution.times > 0) | case.steady))
    between = Solution.on(places, later.times, later.sample(places))
    values = replace(Values.of(case, [between]), field=None)
    known = truth_at(values, Target(evidence.tolerance), USUAL)
    errors = values.temperature - known.temperature
    own = f"it returns only {len(solution.points):,} points of its own"
    if (np.abs(errors) * (1 + UNSEEN) + known.doubt).max() <= evidence.tolerance:
        return passed.with_remark(f"{own}, and is as accurate when interpolated between them")
    remark = (
        f"but {own}, and interpolated between them it is off by "
        f"{miss_text(values.largest(errors))}; let it follow run.cells, or claim a larger error"
    )
    return replace(passed, status="inconclusive", reason=Reason.TOO_FEW_POINTS).with_remark(remark)


def _breach_of_claim(
    finding: Finding, solution: Solution, precision: float | None
) -> Finding | None:
    """Return the failure of a method that claims the maximum principle, if it breaks that."""
    evidence = finding.evidence
    assert isinstance(evidence, Audit)
    noise = noise_of(solution, steps=0, precision=precision).size
    miss = evidence.breach.miss
    if miss is None or miss.size <= max(maximum_principle.TOLERANCE * evidence.spread, 2 * noise):
        return None
    message = f"it claims to be monotone, and breaks the maximum principle by {miss_text(miss)}"
    return replace(finding, status="fail", reason=Reason.OUT_OF_BOUNDS, message=message)


def _witness(trial: Trial, solutions: list[Solution], truth: Truth) -> Witness:
    """Return the call and the frame that have the largest error."""
    assert trial.method.accuracy is not None
    ends = np.cumsum([each.temperature.size for each in solutions])[:-1]
    truths: list[Array] = [
        flat.reshape(each.temperature.shape)
        for each, flat in zip(solutions, np.split(truth.temperature, ends), strict=True)
    ]
    errors = [np.abs(s.temperature - true) for s, true in zip(solutions, truths, strict=True)]
    worst = int(np.argmax([error.max() for error in errors]))
    frame = int(np.unravel_index(errors[worst].argmax(), errors[worst].shape)[0])
    meaning = "the reference" if truth.reference.exact is None else "the exact solution"
    tolerance = trial.method.accuracy * truth.spread
    return Witness(trial.call_of(solutions[worst]), meaning, truths[worst][frame], tolerance, frame)
