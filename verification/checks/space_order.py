"""Refine the grid: the error must fall at the claimed order, and towards zero."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from heatbench.cases.expressions.tree import AXES, Array
from heatbench.cases.model import Case, Field
from heatbench.cases.sampling import mesh
from heatbench.methods.solution import Solution
from heatbench.verification.checks import energy, reference
from heatbench.verification.convergence.order_study import OrderStudy
from heatbench.verification.convergence.orders import largest, root_mean_square
from heatbench.verification.convergence.refinement import (
    QUARTERS,
    TOO_COSTLY,
    Level,
    Refinement,
    common_points,
    quarters,
    spread,
    whole_steps,
)
from heatbench.verification.results.result import Finding
from heatbench.verification.trial import Trial


def check(trial: Trial) -> Finding:
    return trial.shared(convergence)


def convergence(trial: Trial) -> Finding:
    case, refinement = trial.case, trial.shared(Refinement)
    if not refinement.feasible:
        return Finding("skipped", TOO_COSTLY)
    if case.depends_on_grid:
        return _no_grid_limit(case, refinement)
    if case.exact is None:
        return _by_differences(trial, refinement)
    if (wrong := reference.check(case)).status == "fail":
        return Finding("inconclusive", f"{wrong.message}; correct `exact` in the case file")
    return _without_time_error(trial, _against_exact(trial, refinement, case.exact))


def _against_exact(trial: Trial, refinement: Refinement, exact: Field) -> Finding:
    case, coarsest = trial.case, refinement.level(0).solution
    study = OrderStudy(trial, "space", coarsest, "error against the exact solution", largest)
    for level in refinement:
        solution = level.solution
        times = solution.times[quarters(solution)]
        expected = exact(**mesh(solution.axes), t=times.reshape(-1, *[1] * case.dimension))
        error = solution.with_frames(times, solution.temperature[quarters(solution)] - expected)
        # Interpolating the error, not the solution, adds next to no error of its own.
        field = error.on_grid(coarsest.axes)
        spacing = case.size[0] / level.cells[0]
        if study.add(spacing, field, trial.levels_to_decide, largest(error.temperature)):
            break
    finding = study.finding()
    details: dict[str, Any] = {"worst": _worst(error)}
    if finding.status == "fail":
        details["clue"] = _clue(case, exact, level.plain, error)
    return replace(finding, evidence=finding.evidence | details)


def _differences(trial: Trial, levels: Iterable[Level]) -> OrderStudy:
    case, points = trial.case, common_points(trial.case)
    finer = iter(levels)
    coarsest = next(finer).solution
    study = OrderStudy(trial, "space", coarsest, "change from the coarser grid", root_mean_square)
    before = coarsest.on_grid(points)[quarters(coarsest)]
    for level in finer:
        values = level.solution.on_grid(points)[quarters(level.solution)]
        if study.add(case.size[0] / level.cells[0], values - before, trial.levels_to_decide - 1):
            break
        before = values
    return study


def _without_time_error(trial: Trial, finding: Finding) -> Finding:
    """A second opinion at one fixed step, where the time error may have decided the first.

    A case that nobody has sized may be all time error, which passes for any space order. One
    that needs many steps only halves them, so a false time claim would show as a space fault.
    """
    method, case = trial.method, trial.case
    if case.steady or method.time_order == math.inf:
        return finding
    unsized = finding.status == "pass" and not case.hints.cells and method.stable_dt is None
    many_steps = whole_steps(case, 1) > QUARTERS
    accused = many_steps and finding.status != "pass" and finding.evidence["outcome"] == "short"
    if not (unsized or accused):
        return finding
    study = _differences(trial, trial.shared(Refinement).with_one_step())
    second = study.finding()
    if second.status == "pass":
        return finding if unsized and case.exact else second
    # A scheme that rings at this step on fine grids does not converge, and proves nothing.
    return second if study.verdict.outcome == "short" or second.status == "noted" else finding


def _by_differences(trial: Trial, refinement: Refinement) -> Finding:
    finding = _without_time_error(trial, _differences(trial, refinement).finding())
    if finding.status == "fail":
        return finding
    # Differences say nothing of the limit; the heat balance does.
    balance = trial.shared(energy.balance)
    if balance.status == "fail":
        return replace(
            finding,
            status="fail",
            message=f"converges to a wrong answer: {balance.message}",
            evidence=finding.evidence | {"outcome": "stalls"},
        )
    limit = "keeps the heat balance" if balance.status == "pass" else "is not checked"
    return replace(finding, message=f"{finding.message}; with no exact solution, the limit {limit}")


def _no_grid_limit(case: Case, refinement: Refinement) -> Finding:
    levels = [refinement.level(n) for n in range(3)]
    centre = [length / 2 for length in case.size]
    rows = [[" × ".join(map(str, v.cells)), float(v.solution.at(*centre))] for v in levels]
    readings = ", ".join(f"{value:.3g}" for _, value in rows)
    return Finding(
        "noted",
        "the case has no grid limit: a temperature held at a point or on a line passes ever less "
        f"heat, so the answer depends on the grid. As it is halved, the centre reads {readings}",
        evidence={"kind": "table", "columns": ["cells", "T at the centre"], "rows": rows},
    )


def _worst(error: Solution) -> dict[str, float]:
    index = np.unravel_index(np.argmax(np.abs(error.temperature)), error.temperature.shape)
    coordinates = zip(("t", *AXES), (error.times, *error.axes), index, strict=False)
    place = {name: float(values[i]) for name, values, i in coordinates}
    return place | {"error": float(error.temperature[index])}


def _clue(case: Case, exact: Field, solution: Solution, error: Solution) -> str | None:
    """What the shape of the error gives away, if anything."""
    if np.all(solution.temperature == np.round(solution.temperature)):
        return "every temperature is a whole number: an array has an integer type"
    if case.steady or largest(error.temperature) > spread(case, solution):
        return None
    # A diffusivity too high by a factor 1 + δ runs the clock fast: the error is δ·t·∂T/∂t.
    points, t = mesh(error.axes), error.times.reshape(-1, *[1] * case.dimension)
    fast: Array = (exact(**points, t=t * 1.001) - exact(**points, t=t * 0.999)) / 0.002
    if not fast.any():
        return None
    excess = float(np.vdot(fast, error.temperature) / np.vdot(fast, fast))
    if (
        root_mean_square(error.temperature - excess * fast)
        < root_mean_square(error.temperature) / 4
    ):
        return (
            f"on the finest grid the error is that of a diffusion coefficient k/(ρc·dx²) about "
            f"{abs(excess):.1%} too {'high' if excess > 0 else 'low'}"
        )
    return None
