"""Whether a method, refined, tends to converged values.

The method is judged by its own extrapolated answer, within that answer's own uncertainty, so a
low order is no fault here; only a wrong limit is.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import heatbench.verification.checks.published.evidence as shown
from heatbench.cases.expressions.tree import Array
from heatbench.cases.kelvin import kelvin_shift
from heatbench.cases.published import PublishedTable
from heatbench.verification.checks.published.values import Places
from heatbench.verification.convergence.orders import NOISE_IN_REMAINDER
from heatbench.verification.convergence.refinement import TOO_COSTLY, Refinement
from heatbench.verification.results.result import Finding, Status

# Uncertainties, as shares of the range of temperatures.
_SHARP = 2e-4  # no finer grid is needed; a conductivity 0.5 % off moves a transient by about 1e-3
_AT_A_FRONT = 2e-2  # the same, where a fixed grid gives only first order
_VAGUE = 0.1  # agreement within more than this shows nothing
_ROUND_OFF = 1e-9
_SLOWEST = 1.3  # the least factor by which changes must shrink to count as converging
_SAFETY = 2  # on the estimated error of an extrapolation
_COSTLY = "a costly method is refined on this case only with --thorough"


class Limit(NamedTuple):
    """The values on the finest grid so far, extrapolated to zero spacing."""

    cells: tuple[int, ...]
    finest: Array
    values: Array
    uncertainty: float
    spread: float  # the range of temperatures
    settling: bool


def out_of_reach(refinement: Refinement) -> str | None:
    trial = refinement.trial
    if trial.frugal and not (trial.case.steady or trial.case.hints.core):
        return _COSTLY
    return None if refinement.feasible else TOO_COSTLY


def limits(refinement: Refinement, at: Places) -> Iterator[Limit]:
    """Richardson extrapolation at the observed order, from the third grid on.

    The values are in the units of the case as written, as its tables are.
    """
    claimed = 2.0**refinement.trial.method.space_order
    values: list[Array] = []
    earlier: Array | None = None
    drift, at_a_front = 0.0, "latent-heat" in refinement.trial.case.needs
    for level in refinement:
        values.append(np.asarray(level.solution.at(**at)) - kelvin_shift(refinement.trial.written))
        if len(values) < 3:
            continue
        before, change = np.diff(values[-3:], axis=0)
        previous, latest = np.abs(before).max(), np.abs(change).max()
        observed = previous / latest if latest else math.inf
        ratio = min(max(observed, _SLOWEST), 2 * claimed)
        extrapolated = values[-1] + change / (ratio - 1)
        # Errors of opposite sign can make one change small by chance.
        uncertainty = max(latest, previous / claimed) / (min(ratio, max(claimed, 2)) - 1)
        if earlier is None:
            drift = uncertainty / claimed
        else:  # extrapolations that keep agreeing are better than the size of their corrections
            drift = max(np.abs(extrapolated - earlier).max(), drift / 2 / claimed)
            uncertainty = min(uncertainty, 2 * drift + uncertainty / 32)
        if at_a_front:  # its errors are erratic, of first order, and cannot be extrapolated
            extrapolated, uncertainty = values[-1], max(latest, previous / 2)
            first = np.abs(values[1] - values[0]).max()
            observed = (first / uncertainty) ** (1 / (len(values) - 2)) if uncertainty else math.inf
        earlier, field = extrapolated, level.solution.temperature
        noise = _ROUND_OFF * np.abs(field).max() + NOISE_IN_REMAINDER * level.noise.size
        settling = observed >= _SLOWEST or latest <= noise
        yield Limit(
            level.cells,
            values[-1],
            extrapolated,
            _SAFETY * uncertainty + noise,
            np.ptp(field),
            settling,
        )


def meets(refinement: Refinement, table: PublishedTable) -> Finding:
    if reason := out_of_reach(refinement):
        return Finding("skipped", reason)
    wrong_before = False
    sharp = _AT_A_FRONT if "latent-heat" in refinement.trial.case.needs else _SHARP
    for limit in limits(refinement, dict(table.readings.at)):
        excess = table.precision.excess(table.printed, limit.values)
        wrong = excess.max() > limit.uncertainty
        if (wrong and wrong_before) or (not wrong and limit.uncertainty <= sharp * limit.spread):
            break
        wrong_before = wrong

    worst = shown.worst_row(table, limit.values)
    printed, computed = table.printed[worst].item(), limit.values[worst].item()
    grid = " × ".join(map(str, limit.cells))
    detail = (
        f"at {table.where(worst)} it gives {limit.finest[worst]:.7g} on {grid} cells and tends to "
        f"{computed:.7g} ± {limit.uncertainty:.1g}, against {printed:.7g}"
    )
    # Changes that have stopped shrinking leave no doubt if they are minute.
    share = _VAGUE if limit.settling else 5 * _SHARP
    status: Status
    if wrong:
        status, verdict = "fail", "does not converge to"
    elif limit.uncertainty > share * limit.spread:
        if refinement.trial.frugal:
            return Finding("skipped", f"{_COSTLY}; the coarsest grids settle nothing")
        status, verdict = "inconclusive", "has not settled enough to be compared with"
    else:
        status, verdict = "pass", "converges to"
    agreeing = np.count_nonzero(excess <= limit.uncertainty)
    evidence = shown.table_evidence(table, limit.values, int(agreeing), worst)
    evidence |= {"uncertainty": float(limit.uncertainty), "cells": list(limit.cells)}
    message = f"{verdict} the {shown.kind_of_values(table)}: {detail}"
    return Finding(status, message, computed, printed, evidence=evidence)
