"""Finds caveats: warnings to read before relying on a method at the setting that was found.

A setting (the cells and the time steps) can meet the tolerance and still be fragile. It may
overshoot, lie near the stability limit, or owe its accuracy to errors that cancel. The method may
also fail a verification check on this case. Each caveat is a sentence for the report.

A `Search` is one method's search for its cheapest setting, and an `Attempt` is the outcome of one
solve in it. The search's `goal` is the largest error that it accepts: just under the tolerance.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from heatbench.cases.detail import intervals_needed
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.sampling import data_range, heat_inputs
from heatbench.verification.examine import CHECKS
from heatbench.verification.results.result import FAILING, Result
from heatbench.verification.studies.comparison.attempt import Attempt
from heatbench.verification.studies.comparison.search import Search

# The quick checks come first, in case time runs out.
_CHECKS = ("accuracy", "energy", "stability", "maximum-principle", "time-order", "space-order")
_STATUS_VERBS = {"fail": "failed", "error": "ended in an error", "inconclusive": "settled nothing"}

_NEAR_STABILITY_LIMIT = 0.5  # A step above this share of its stability limit gets a caveat.
# Errors cancel if halving the step raises the error above this multiple of the goal.
_CANCELLATION_RATIO = 1.2
# Data that need more intervals than this may peak between the samples that give their range.
_MAX_INTERVALS_FOR_KNOWN_RANGE = 8
_ROUND_OFF = 1e-9  # An overshoot below this share of the temperatures is ignored.


class CheckSummary(NamedTuple):
    """The names of the verification checks that a method passed, and caveats on the others."""

    passed: list[str]
    caveats: list[str]


def setting_caveats(search: Search, attempt: Attempt, may_solve_again: bool) -> Iterator[str]:
    """Yield each caveat on an attempt that meets the tolerance.

    Cancelling errors and a poor heat balance take a solve each to detect, so they are looked for
    only if `may_solve_again` is true.
    """
    runner = search.runner
    setting = attempt.setting
    yield from _overshoot_caveats(search, attempt)

    dt = setting.dt(search.case)
    limit = runner.stability_limit(search.method, setting.cells)
    if dt and dt > _NEAR_STABILITY_LIMIT * limit:
        yield (
            f"Its step is {dt / limit:.0%} of its stability limit, {limit:.4g}; a finer grid or a "
            "higher diffusivity needs a shorter one."
        )
    if may_solve_again and dt and search.takes_steps:
        error = search.error_at_half_the_step(setting)
        if _CANCELLATION_RATIO * search.goal < error < math.inf:
            yield (
                f"Its errors in space and time cancel at this step: at half the step the error is "
                f"{error:.3g}. Compare again after any change to the case."
            )
    if not search.method.has_orders:
        yield "It is this accurate only on the cases that it was trained for."
    elif may_solve_again:
        warnings = runner.heat_warnings(search.method, setting, attempt.seconds)
        if warnings:
            yield f"It meets the tolerance at the output times, but solve will warn: {warnings[0]}."
    ran_outside_the_worker_process = runner.candidate(search.method).local
    if ran_outside_the_worker_process:
        yield "It cannot be pickled, so it was timed in the calling process, with its threads."
    if search.last_failure:
        yield f"It failed at another setting: {search.last_failure}."


def _overshoot_caveats(search: Search, attempt: Attempt) -> Iterator[str]:
    """Yield a caveat for each bound of the maximum principle that the solution violates.

    Unless a source or a flux removes heat, no temperature can fall below the lowest initial or
    boundary temperature. Likewise, none can rise above the highest unless heat is added. Nothing is
    yielded if those temperatures and heat inputs, the "data", cannot be bounded by sampling them.
    """
    case = search.case
    # This many equal intervals, along an axis or in time, resolve the data's finest variation.
    intervals = max(intervals_needed(case, variable) for variable in (*case.axes, "t"))
    data_depend_on_temperature = "data-T" in case.needs
    if data_depend_on_temperature or intervals > _MAX_INTERVALS_FOR_KNOWN_RANGE:
        return  # The range of the data is not known reliably.

    lowest_data, highest_data = data_range(case)
    # The samples may miss an extreme, so whatever the accurate reference reaches is possible too.
    lowest = min(lowest_data, np.nanmin(search.reference.temperatures))
    highest = max(highest_data, np.nanmax(search.reference.temperatures))
    noise = _ROUND_OFF * max(abs(lowest), abs(highest))
    undershoot = lowest - attempt.lowest_temperature
    overshoot = attempt.highest_temperature - highest
    sources_and_fluxes = heat_inputs(case)  # samples of them, positive where heat is added
    if sources_and_fluxes.min() >= 0 and undershoot > noise:
        yield f"It undershoots the lowest possible temperature, {lowest:.6g}, by {undershoot:.2g}."
    if sources_and_fluxes.max() <= 0 and overshoot > noise:
        yield f"It overshoots the highest possible temperature, {highest:.6g}, by {overshoot:.2g}."


def check_claims(search: Search, seconds: float) -> CheckSummary:
    """Run the verification checks of a method on this case, for at most about `seconds`.

    A check may have several results. It has passed if at least one of them passed and all the
    others were skipped. Results that went badly get a caveat each, and the checks for which there
    was no time get one together.
    """
    names = [name for name in _CHECKS if CHECKS[name].suits(search.method.has_orders)]
    try:
        results = search.runner.run_checks(search.method, names, seconds)
    except (MethodError, InputError) as error:
        return CheckSummary(passed=[], caveats=[f"Its claims could not be checked: {error}."])

    caveats = [_describe_result(result) for result in results if _deserves_caveat(result)]
    passed = []
    not_run = []
    for name in names:
        statuses = {result.status for result in results if result.check == name}
        if not statuses:
            not_run.append(name)
        elif statuses - {"skipped"} == {"pass"}:
            passed.append(name)
    if not_run:
        untested = join_with_and(not_run)
        caveats.append(f"There was no time to check its {untested}; use heatbench run.")
    return CheckSummary(passed, caveats)


def _deserves_caveat(result: Result) -> bool:
    """Return whether a result is a failure, an error or inconclusive, or notes an overshoot.

    An overshoot is only "noted", and does not fail, if the method does not claim to be monotone.
    """
    notes_overshoot = result.check == "maximum-principle" and result.status == "noted"
    return result.status in FAILING or notes_overshoot


def _describe_result(result: Result) -> str:
    """Return a check's result as a sentence, such as "The energy check failed: ..."."""
    verb = _STATUS_VERBS.get(result.status, "notes")
    return f"The {result.check} check {verb}: {result.message.rstrip('.')}."


def join_with_and(words: Sequence[str]) -> str:
    """Return one or more words as an English list, such as "a, b and c"."""
    *leading, last = words
    if not leading:
        return last
    return f"{', '.join(leading)} and {last}"
