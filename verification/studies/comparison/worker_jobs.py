"""The jobs that a comparison's worker process does: solving, timing and checking one method.

This is the only part of a comparison that runs a method's own code. A job is a method of
`MethodSession`. The parent process (`method_runner.py`) sends it to `run_in_worker`.

A solve is "cold" if it also imports modules, compiles or fills caches, and "warm" otherwise.
Methods are ranked by their warm times, and the extra "start-up" time is reported separately.

A "setting" is the cells along each axis and the number of time steps. `resolution` turns those into
the cells, step and output times that a method is called with. `call` only runs the method on them,
and is used for timing. `solve_on` also checks the material properties at the temperatures reached.
"""

import gc
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from importlib import import_module
from statistics import median_low
from typing import Any, NamedTuple

import cloudpickle

from heatbench.cases.errors import InputError, MethodError, describe
from heatbench.cases.model import Case
from heatbench.methods.calling import call, not_converged, solve_on
from heatbench.methods.interface import Method
from heatbench.methods.model_grids import fine_cells
from heatbench.methods.resolution import NoCommonStep, resolution, step_bound
from heatbench.methods.solution import Resolution, Solution
from heatbench.verification.examine import examine
from heatbench.verification.results.result import Result
from heatbench.verification.studies.comparison.meters import peak_bytes_of, start_stopwatch
from heatbench.verification.studies.comparison.setting import (
    COARSEST_CELLS,
    Setting,
    fewest_steps,
    is_exact_in_time,
)
from heatbench.verification.studies.comparison.time_limit import TimeLimitExceeded, time_limit

# One timing of a solve that is quicker than this is unreliable, so the solve is repeated.
_RELIABLE_SECONDS = 0.002
_MAX_SOLVES_PER_SAMPLE = 15
# If a method's first solve takes longer than this, little of that went on filling caches.
_CACHE_FILLING_SECONDS = 0.5
# The solve that loads a method's code covers at most this share of the end time.
_LOADING_RUN_SHARE = 1e-3


class JobOutcome(NamedTuple):
    """What a job returned or raised, and how much of its time went on imports and compiling."""

    value: Any
    error: InputError | MethodError | TimeLimitExceeded | None
    start_up_seconds: float


class MethodSession:
    """Runs one method on one case, and remembers whether the method is loaded and warm.

    `in_worker` is false for a method that cannot be pickled, and so runs in the calling process.
    No time limits apply there.
    """

    def __init__(self, case: Case, method: Method, in_worker: bool) -> None:
        self.case = case
        self.method = method
        self._in_worker = in_worker
        self._is_loaded = False
        self._is_warm = False
        self._start_up_seconds = 0.0  # The current job adds to this.

    def run_job(self, job: Callable[..., Any], arguments: Sequence[Any]) -> JobOutcome:
        """Call one of this class's methods, and return its value or its error without raising.

        Warnings are silenced, and an unexpected exception becomes a MethodError.
        """
        value = None
        error: InputError | MethodError | TimeLimitExceeded | None = None
        self._start_up_seconds = 0.0
        with _recording_compile_times() as compile_times, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                value = job(self, *arguments)
            except (InputError, MethodError, TimeLimitExceeded) as raised:
                error = raised
            except (Exception, SystemExit) as raised:
                error = MethodError(f"{self.method.label} raised {describe(raised)}")
        # The job's own measure of its start-up includes compiling, so the two are not added.
        start_up_seconds = max(self._start_up_seconds, sum(compile_times))
        return JobOutcome(value, error, start_up_seconds)

    def reason_to_decline(self) -> str | None:
        """Return why the method cannot be compared on this case, or None if it can."""
        if reason := self.method.cannot_solve(self.case):
            return reason
        a_step_lands_on_every_output_time = fewest_steps(self.case) > 0
        if a_step_lands_on_every_output_time or self._needs_no_common_step():
            return None
        return "needs a step that lands on every output time (heatbench solve --tolerance does not)"

    def _needs_no_common_step(self) -> bool:
        """Return whether the method can run although no fixed step lands on all the output times.

        Only a method that is exact in time may. Trying to set up a solve shows whether it can.
        """
        if not is_exact_in_time(self.method):
            return False
        try:
            resolution(self.case, self.method, COARSEST_CELLS)
        except NoCommonStep:
            return False
        return True

    def stability_limit(self, cells: tuple[int, ...]) -> float:
        """Return the longest time step that the method claims is stable on this grid."""
        return step_bound(self.method, self.method.stable_dt, self.case, cells)

    def load(self) -> None:
        """Make the method import and compile its code, by a tiny solve on the first call only.

        The solve is so brief that it needs no time limit. Its errors are ignored, because a real
        solve will report them.
        """
        if self._is_loaded:
            return
        self._is_loaded = True
        start = time.perf_counter()
        case = self.case
        cells = (COARSEST_CELLS,) * case.dimension
        with suppress(InputError, MethodError):
            if not self.method.has_orders:  # It may know no other duration than the case's own.
                run = resolution(case, self.method, fine_cells(case, self.method, share=0))
            elif case.end_time is None:
                run = resolution(case, self.method, cells)
            else:
                dt = min(_LOADING_RUN_SHARE * case.end_time, self.stability_limit(cells))
                output_times = [dt]  # The solve takes a single step.
                run = resolution(case, self.method, cells, dt, output_times)
            call(self.method, case, run)
        self._start_up_seconds += time.perf_counter() - start

    def solve(self, setting: Setting, limit_seconds: float) -> tuple[Solution, float]:
        """Solve as `heatbench solve` would, and return the solution and its warm time in seconds.

        A solve that was cold, or too quick to time reliably, is repeated for its time. What a cold
        solve took beyond the warm one is added to the start-up time. Raises MethodError if the
        method's iterations do not converge.
        """
        self.load()
        is_first_solve = not self._is_warm
        modules_before = len(sys.modules)
        with self._time_limit(limit_seconds), _recording_compile_times() as compile_times:
            run = self._resolution(setting)
            elapsed = start_stopwatch()
            solution = solve_on(self.case, self.method, run)
            seconds = elapsed()
        self._is_warm = True
        if not solution.converged:
            raise MethodError(not_converged(self.method, solution))

        # Filling caches cannot be seen, so it is presumed of any first solve that is short.
        filled_caches = is_first_solve and seconds < _CACHE_FILLING_SECONDS
        imported = len(sys.modules) > modules_before
        # A method that is declared costly may compile in every solve, so repeating is no help.
        compiled = bool(compile_times) and not self.method.costly
        if filled_caches or imported or compiled:
            cold_seconds = seconds
            seconds = self._time_one_solve(setting)
            self._start_up_seconds += max(0.0, cold_seconds - seconds)
        elif seconds < _RELIABLE_SECONDS:
            seconds = self._time_one_solve(setting)

        # Copy the result into a plain Solution, since a user's subclass might not be picklable.
        return Solution.with_frames(solution, solution.times, solution.temperature), seconds

    def sample_time(self, setting: Setting, expected_seconds: float) -> float:
        """Return one measurement of a solve's warm time, in seconds.

        For a very quick solve, the measurement is the median of several solves in a row.
        """
        if not self._is_warm or expected_seconds < _RELIABLE_SECONDS:
            # An uncounted solve warms a cold method. It also refills the processor's caches after
            # other methods have run, which matters to a very quick solve.
            self._time_one_solve(setting)
            self._is_warm = True
        solves_to_fill_reliable_time = math.ceil(_RELIABLE_SECONDS / expected_seconds)
        solves = min(_MAX_SOLVES_PER_SAMPLE, solves_to_fill_reliable_time)
        return median_low(self._time_one_solve(setting) for _ in range(solves))

    def peak_memory(self, setting: Setting) -> int:
        """Return the peak memory of one solve, in bytes."""
        return peak_bytes_of(lambda: self._time_one_solve(setting))

    def heat_warnings(self, setting: Setting) -> list[str]:
        """Return the warnings on the heat balance that `heatbench solve` gives at this setting."""
        # This import loads the compiled kernels, which the parent process does not need.
        from heatbench.verification.studies.solving.audit import heat_warnings

        run = self._resolution(setting)
        solution = call(self.method, self.case, run)
        return heat_warnings(self.case, self.method, run, solution)

    def run_checks(self, names: Sequence[str], seconds: float) -> list[Result]:
        """Run the named checks in order, and return the results of those that finish in time."""
        results: list[Result] = []
        deadline = time.perf_counter() + seconds
        # This generator is lazy: it looks at the clock just before each check starts.
        names_before_deadline = (name for name in names if time.perf_counter() < deadline)
        with suppress(TimeLimitExceeded), self._time_limit(seconds):
            # Append one at a time, so that an interruption does not lose the earlier results.
            for result in examine(self.method, self.case, names_before_deadline):
                results.append(result)
        return results

    def _time_limit(self, seconds: float) -> AbstractContextManager[None]:
        """Return a context that enforces the limit in a worker, and does nothing elsewhere."""
        return time_limit(seconds) if self._in_worker else nullcontext()

    def _resolution(self, setting: Setting) -> Resolution:
        """Return the cells, time step and output times to pass to the method for this setting."""
        return resolution(self.case, self.method, setting.cells, setting.dt(self.case))

    def _time_one_solve(self, setting: Setting) -> float:
        """Solve once, discard the solution, and return the seconds that it took."""
        run = self._resolution(setting)
        elapsed = start_stopwatch()
        call(self.method, self.case, run)
        return elapsed()


def import_kernels() -> None:
    """Import the compiled kernels that the built-in methods share."""
    import_module("heatbench.methods.numerics.grid")


def run_in_worker(
    pickled_case_and_method: bytes, job: Callable[..., Any], arguments: Sequence[Any]
) -> JobOutcome:
    """Run a job in the session of the given case and method. This is the worker's entry point."""
    session = _session_for(pickled_case_and_method)
    if job is MethodSession.load:
        # Hide all objects that exist so far, such as imported modules, from the garbage collector.
        # Scanning them during a solve would spoil its timing.
        gc.freeze()
    try:
        return session.run_job(job, arguments)
    except KeyboardInterrupt:  # Ctrl-C cannot reach a worker, so the method itself raised this.
        error = MethodError(f"{session.method.label} raised KeyboardInterrupt")
        return JobOutcome(value=None, error=error, start_up_seconds=0.0)


@cache
def _session_for(pickled_case_and_method: bytes) -> MethodSession:
    """Return this process's one session for a case and a method, creating it on first use."""
    case, candidate = cloudpickle.loads(pickled_case_and_method)
    return MethodSession(case, candidate.load(), in_worker=True)


@contextmanager
def _recording_compile_times() -> Iterator[list[float]]:
    """Yield a list that, after the block, holds the seconds that numba spent compiling in it.

    The list stays empty if nothing was compiled.
    """
    from numba.core.event import install_timer

    compile_times: list[float] = []
    with install_timer("numba:compiler_lock", compile_times.append):
        yield compile_times
