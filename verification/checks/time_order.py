"""Halve the step on a fixed grid: the change must fall at the claimed order.

The grid's own error is the same at every step, so it drops out of the differences.
"""

import math
from dataclasses import replace

import numpy as np

from heatbench.methods.solution import Solution
from heatbench.verification.checks import space_order
from heatbench.verification.convergence.order_study import OrderStudy
from heatbench.verification.convergence.orders import largest, root_mean_square
from heatbench.verification.convergence.refinement import QUARTERS, SAFETY, whole_steps
from heatbench.verification.derived.rough import diffusion_time
from heatbench.verification.results.result import Finding
from heatbench.verification.trial import Trial

_MAX_HALVINGS = 11


def check(trial: Trial) -> Finding:
    case, cells = trial.case, trial.coarsest
    if case.end_time is None:
        return Finding("skipped", "a steady problem has no time step")
    steps = whole_steps(case, max(8, case.end_time / (SAFETY * trial.stable_dt(cells))))
    if not trial.within_budget(cells, 8 * steps, slack=10):
        return Finding(
            "skipped", "three step sizes would take more than the budget; try --thorough"
        )

    times = case.end_time * np.arange(1, QUARTERS + 1) / QUARTERS
    before = trial.solve(cells, case.end_time / steps, times)
    study = OrderStudy(trial, "time", before, "change from the longer step", largest)
    enough = 2 if study.claim == math.inf else 3 if trial.frugal or steps > 100 else 4
    for halving in range(_MAX_HALVINGS):
        steps *= 2
        affordable = trial.within_budget(cells, steps) and trial.has_time(2 * trial.last_seconds)
        if halving >= 3 and not affordable:
            break
        solution = trial.solve(cells, case.end_time / steps, times)
        change, before = solution.temperature - before.temperature, solution
        if study.add(case.end_time / steps, change, enough):
            break
    finding = study.finding()

    # To a claim of exactness, a misplaced output is one more way of depending on the step.
    stepwise = study.claim < math.inf and study.regularity.order == math.inf
    if stepwise and (clue := _misplaced_outputs(trial, study.scale)):
        message = f"{clue}; {finding.message}"
        evidence = finding.evidence | {"outcome": "short", "clue": clue}
        return replace(finding, status="fail", message=message, evidence=evidence)
    if finding.status == "fail":
        return finding
    limit = trial.shared(space_order.convergence)
    if limit.status == "fail" and limit.evidence.get("outcome") in ("stalls", "grows"):
        symptom = limit.message.removeprefix("the solution ")
        message = f"{finding.message}, but as the grid is refined too, it {symptom}"
        evidence = finding.evidence | {"outcome": "wrong-limit"}
        return replace(finding, status="fail", message=message, evidence=evidence)
    if limit.status == "inconclusive" and finding.status == "pass":
        message = f"{finding.message}, but the limit is in doubt: {limit.message}"
        return replace(finding, status="inconclusive", message=message)
    if study.verdict.outcome == "floor" and _is_linear_in_time(solution, study.scale):
        message = "the solution is too nearly linear in time for any method to show a time error"
        return replace(finding, status="noted", message=message)
    return finding


def _is_linear_in_time(solution: Solution, scale: float) -> bool:
    return largest(np.diff(solution.temperature, n=2, axis=0)) < 1e-3 * scale


def _misplaced_outputs(trial: Trial, scale: float) -> str | None:
    """Outputs that are off by whole steps: an error that a first-order claim would hide.

    Over very short steps T is linear in time, so neither halving the step nor asking for other
    outputs changes anything, unless the frame labelled t is not at t.
    """
    case, cells = trial.case, trial.coarsest
    dt = min(diffusion_time(case, cells), trial.stable_dt(cells), case.end_time or 0) / 307
    times = dt * np.arange(1.0, 13)
    every = trial.solve(cells, dt, times).temperature
    last = trial.solve(cells, dt, times[-1:]).temperature[0]
    one_step = (last - every[1]) / 10
    size = root_mean_square(one_step)
    if size < 1e-5 * max(scale, largest(last)):  # too little happens to tell
        return None
    if root_mean_square(last - every[-1]) > size / 2:
        return "the answer depends on which output times are asked for"
    shift = 2 * (every[1] - trial.solve(cells, dt / 2, times[1:3]).temperature[0])
    for lag, word in ((1, "late"), (-1, "early")):
        if root_mean_square(shift - lag * one_step) < size / 5:
            return f"each output is one step {word}"
    return None
