"""Fills in a method's row of the ranking: its setting, error, time, memory, command and caveats.

The memory and some of the caveats take extra solves. These are spent only on methods that the
user is likely to choose, and on solves that are very quick anyway.

A `Search` is one method's search for its cheapest setting (cells and time steps) that meets the
tolerance, and an `Attempt` is the outcome of one solve in it. The "reported" attempt is the one
that the ranking shows. The "frontier" is the attempts that no other beats in both work and error.
A caveat is a warning to read before relying on the setting.
"""

from contextlib import suppress

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.validity import missing_units
from heatbench.verification.studies.comparison.attempt import Attempt, pareto_frontier
from heatbench.verification.studies.comparison.caveats import setting_caveats
from heatbench.verification.studies.comparison.comparison_file import (
    MEETS_TOLERANCE,
    FrontierPoint,
    Row,
)
from heatbench.verification.studies.comparison.search import Search
from heatbench.verification.studies.comparison.setting import is_exact_in_time
from heatbench.verification.studies.comparison.solve_command import solve_command
from heatbench.verification.studies.comparison.timing import Timing

# A method that has lost gets extra solves only if a solve is quicker than these.
_MAX_SECONDS_FOR_MEMORY = 0.05
_MAX_SECONDS_FOR_CAVEATS = 0.01


def add_details(
    row: Row, search: Search, attempt: Attempt, timing: Timing, is_front_runner: bool
) -> None:
    """Enter the figures of a method's reported attempt in its row, which already has its status.

    The peak memory is measured for the winner, for methods that tie with it, and for very quick
    solves. A method that meets the tolerance also gets a command and caveats. The caveats that take
    extra solves are looked for only if the solve is very quick, or the method is a front runner:
    the winner, one that ties with it, or the best apart from the one that computed the reference.
    """
    _add_measurements(row, search, attempt, timing)
    if row.status in ("recommended", "tied") or attempt.seconds < _MAX_SECONDS_FOR_MEMORY:
        with suppress(MethodError, InputError):
            row.peak_bytes = search.runner.peak_memory(
                search.method, attempt.setting, attempt.seconds
            )
    if row.status in MEETS_TOLERANCE:
        row.command = solve_command(search.runner, search.method, attempt.setting)
        may_solve_again = is_front_runner or attempt.seconds < _MAX_SECONDS_FOR_CAVEATS
        row.caveats = _caveats(search, attempt, may_solve_again)


def _add_measurements(row: Row, search: Search, attempt: Attempt, timing: Timing) -> None:
    """Enter the figures that need no further solve: the setting, error, times and frontier."""
    setting = attempt.setting
    row.cells = list(setting.cells)
    row.dt = setting.dt(search.case)
    row.steps = setting.steps if row.dt else None
    row.any_step = is_exact_in_time(search.method)
    row.accuracy, row.setup_seconds = search.method.accuracy, search.method.setup_seconds
    row.error = attempt.error
    row.seconds = timing.median
    row.repeats = len(timing.samples)
    row.spread = timing.interquartile_range if row.repeats > 1 else None
    # The time for imports and compiling was measured together with one tiny solve. That solve is
    # subtracted, on the assumption that it took as long as the quickest attempt.
    quickest_solve = min(tried.seconds for tried in search.attempts.values())
    row.compile_seconds = max(0.0, search.runner.start_up_seconds(search.method) - quickest_solve)
    row.frontier = _frontier_points(search, attempt)


def _frontier_points(search: Search, reported: Attempt) -> list[FrontierPoint]:
    """Return the points of the method's curve in the work-precision diagram, the cheapest first."""
    temperature_range = search.reference.source.spread
    frontier = pareto_frontier(search.method, search.attempts.values(), reported, temperature_range)
    return [
        FrontierPoint(
            cells=list(attempt.setting.cells),
            dt=attempt.setting.dt(search.case),
            error=attempt.error,
            seconds=attempt.seconds,
        )
        for attempt in frontier
    ]


def _caveats(search: Search, attempt: Attempt, may_solve_again: bool) -> list[str]:
    """Return the caveats on a setting, and one more if the answer depends on unstated units.

    If an extra solve fails while the setting is examined, that failure replaces its caveats.
    """
    try:
        caveats = list(setting_caveats(search, attempt, may_solve_again))
    except (MethodError, InputError) as error:
        caveats = [f"It failed at another setting: {error}."]
    if reason := missing_units(search.case):
        caveats.append(f"Kelvin and SI were assumed, which `solve` refuses: {reason}.")
    return caveats
