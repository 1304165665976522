"""What to know before relying on a method at the setting that a comparison found."""

import math
from collections.abc import Iterator, Sequence

from heatbench.cases.detail import intervals_needed
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.sampling import data_range, heat_inputs
from heatbench.verification.results.result import FAILING
from heatbench.verification.studies.comparison.bench import Bench
from heatbench.verification.studies.comparison.search import Attempt, Search

CHECKED = ("energy", "stability", "maximum-principle", "time-order", "space-order")  # quick first
_NEAR_BOUND = 0.5
_SAMPLED = 8  # data that need more intervals may peak between their samples
_CANCELS = 1.2


def setting_caveats(search: Search, attempt: Attempt, closely: bool) -> Iterator[str]:
    """`closely` allows a few more solves."""
    case, setting = search.case, attempt.setting
    yield from _overshoots(search, attempt)
    dt, bound = setting.dt(case), search.bench.bound(search.method, setting.cells)
    if dt and dt > _NEAR_BOUND * bound:
        yield (
            f"Its step is {dt / bound:.0%} of its stability limit, {bound:.4g}; a finer grid or a "
            "higher diffusivity needs a shorter one."
        )
    if dt and closely and search.takes_steps:
        halved = search.error_at_half_the_step(setting)
        if _CANCELS * search.goal < halved < math.inf:
            yield (
                f"Its errors in space and time cancel at this step: at half the step the error is "
                f"{halved:.3g}. Compare again after any change to the case."
            )
    if closely:
        for warning in search.bench.heat_warnings(search.method, setting, attempt.seconds)[:1]:
            yield f"It meets the tolerance at the output times, but solve will warn: {warning}."
    if search.bench.candidate(search.method).local:
        yield "It cannot be pickled, so it was timed in the calling process, with its threads."
    if search.failure:
        yield f"It failed at another setting: {search.failure}."


def _overshoots(search: Search, attempt: Attempt) -> Iterator[str]:
    """Beyond the data's range, on a side that no source or flux can push the temperature past."""
    case, values = search.case, search.yardstick.values
    detail = max(intervals_needed(case, name) for name in (*case.axes, "t"))
    if "data-T" in case.needs or detail > _SAMPLED:  # the data's range is not known
        return
    (low, high), inputs = data_range(case), heat_inputs(case)
    low, high = min(low, values.min()), max(high, values.max())
    noise = 1e-9 * max(abs(low), abs(high))
    under, over = low - attempt.extremes[0], attempt.extremes[1] - high
    if inputs.min() >= 0 and under > noise:
        yield f"It undershoots the lowest possible temperature, {low:.6g}, by {under:.2g}."
    if inputs.max() <= 0 and over > noise:
        yield f"It overshoots the highest possible temperature, {high:.6g}, by {over:.2g}."


def check_caveats(bench: Bench, search: Search, seconds: float) -> tuple[list[str], list[str]]:
    """Test the method's claims on this case. Returns the checks that passed, and caveats."""
    try:
        results = bench.checks(search.method, CHECKED, seconds)
    except (MethodError, InputError) as error:
        return [], [f"Its claims could not be checked: {error}."]
    wording = {"fail": "failed", "error": "ended in an error", "inconclusive": "settled nothing"}
    caveats = [
        f"The {result.check} check {wording.get(result.status, 'notes')}: "
        f"{result.message.rstrip('.')}."
        for result in results
        if result.status in FAILING
        or (result.status, result.check) == ("noted", "maximum-principle")
    ]
    statuses = {name: {r.status for r in results if r.check == name} for name in CHECKED}
    if left_out := [name for name in CHECKED if not statuses[name]]:
        caveats.append(f"There was no time to check its {listed(left_out)}; use heatbench run.")
    return [name for name in CHECKED if statuses[name] - {"skipped"} == {"pass"}], caveats


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
