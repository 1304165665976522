"""What a comparison's worker process does. Only here does a method's own code run."""

import gc
import math
import sys
import threading
import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import psutil

from heatbench.cases.errors import InputError, MethodError, describe
from heatbench.cases.model import Case
from heatbench.methods.calling import call, not_converged, solve_on
from heatbench.methods.interface import Method
from heatbench.methods.resolution import NoCommonStep, resolution, step_bound
from heatbench.methods.solution import Resolution, Solution
from heatbench.verification.examine import examine
from heatbench.verification.results.result import Result
from heatbench.verification.running.worker import resident
from heatbench.verification.studies.comparison.overtime import Overtime, time_limit
from heatbench.verification.studies.comparison.setting import FIRST_CELLS, Setting, fewest_steps

_SAMPLE_SECONDS = 0.002  # quicker solves are timed in batches
_CACHING_SECONDS = 0.5  # of a slower first solve, little went on filling caches
_BRIEF = 1e-3  # of the end time: the run that loads a method's code


class Outcome(NamedTuple):
    value: Any
    error: InputError | MethodError | Overtime | None
    start_up: float  # the seconds of it that went on imports and compiling


class Session:
    """One method on one case."""

    def __init__(self, case: Case, method: Method, in_worker: bool) -> None:
        self.case, self.method = case, method
        self._limit = time_limit if in_worker else nullcontext
        self._loaded = self._warm = False
        self._start_up = 0.0

    def perform(self, job: Callable[..., Any], arguments: Sequence[Any]) -> Outcome:
        from numba.core.event import install_timer

        value, error, self._start_up = None, None, 0.0
        compiling: list[float] = []
        with warnings.catch_warnings(), install_timer("numba:compiler_lock", compiling.append):
            warnings.simplefilter("ignore")
            try:
                value = job(self, *arguments)
            except (InputError, MethodError, Overtime) as raised:
                error = raised
            except (Exception, SystemExit) as raised:
                error = MethodError(f"{self.method.label} raised {describe(raised)}")
        return Outcome(value, error, max(self._start_up, sum(compiling)))

    def reason_to_decline(self) -> str | None:
        if (reason := self.method.cannot_solve(self.case)) or fewest_steps(self.case):
            return reason
        if self.method.time_order == math.inf:
            with suppress(NoCommonStep):
                resolution(self.case, self.method, FIRST_CELLS)
                return None
        return "needs a step that lands on every output time (heatbench solve --tolerance does not)"

    def bound(self, cells: tuple[int, ...]) -> float:
        return step_bound(self.method, self.method.stable_dt, self.case, cells)

    def load(self) -> None:
        """Import and compile, on a run so brief that no time limit is needed."""
        if self._loaded:
            return
        case, start, self._loaded = self.case, time.perf_counter(), True
        cells = (FIRST_CELLS,) * case.dimension
        with suppress(InputError, MethodError):  # a real run will tell
            dt = case.end_time and min(_BRIEF * case.end_time, self.bound(cells))
            call(self.method, case, resolution(case, self.method, cells, dt, [dt] if dt else None))
        self._start_up += time.perf_counter() - start

    def solve(self, setting: Setting, limit: float) -> tuple[Solution, float]:
        """As `heatbench solve` would. A cold call is made again for its time."""
        from numba.core.event import install_timer

        self.load()
        modules, compiling, cold = len(sys.modules), list[float](), not self._warm
        with self._limit(limit), install_timer("numba:compiler_lock", compiling.append):
            run, elapsed = self._run(setting), _stopwatch()
            solution = solve_on(self.case, self.method, run)
            seconds = elapsed()
        self._warm = True
        if not solution.converged:
            raise MethodError(not_converged(self.method, solution))
        cold = cold and seconds < _CACHING_SECONDS
        cold = cold or len(sys.modules) > modules or bool(compiling and not self.method.costly)
        if cold or seconds < _SAMPLE_SECONDS:
            first, seconds = seconds, self._time_once(setting)
            self._start_up += cold * max(0.0, first - seconds)
        # Only what the harness itself defines is sure to survive the trip to the parent.
        return Solution.with_frames(solution, solution.times, solution.temperature), seconds

    def time(self, setting: Setting, expected: float) -> float:
        """One sample of the warm time of a solve."""
        if not self._warm or expected < _SAMPLE_SECONDS:  # refill the processor's caches
            self._time_once(setting)
            self._warm = True
        calls = min(15, math.ceil(_SAMPLE_SECONDS / expected))
        return sorted(self._time_once(setting) for _ in range(calls))[(calls - 1) // 2]

    def _run(self, setting: Setting) -> Resolution:
        return resolution(self.case, self.method, setting.cells, setting.dt(self.case))

    def _time_once(self, setting: Setting) -> float:
        run = self._run(setting)
        elapsed = _stopwatch()
        call(self.method, self.case, run)
        return elapsed()

    def peak_memory(self, setting: Setting) -> int:
        """Bytes. Python traces its own and NumPy's exactly; a C library's show in the process."""
        done, sizes = threading.Event(), [resident(psutil.Process())]

        def watch() -> None:
            while not done.wait(0.01):
                sizes.append(resident(psutil.Process()))

        watcher = threading.Thread(target=watch)
        watcher.start()
        tracemalloc.start()
        try:
            self._time_once(setting)
            traced, overhead = (
                tracemalloc.get_traced_memory()[1],
                tracemalloc.get_tracemalloc_memory(),
            )
        finally:
            tracemalloc.stop()
            done.set()
            watcher.join()
        grown = max(sizes) - sizes[0] - overhead
        return max(traced, grown) if grown > 2**20 else traced

    def heat_warnings(self, setting: Setting) -> list[str]:
        """Those that `heatbench solve` gives."""
        from heatbench.verification.studies.solving.audit import heat_warnings  # loads the kernels

        run = self._run(setting)
        return heat_warnings(self.case, self.method, run, call(self.method, self.case, run))

    def checks(self, names: Sequence[str], seconds: float) -> list[Result]:
        """The results of those checks that end in time."""
        results, deadline = list[Result](), time.perf_counter() + seconds
        in_time = (name for name in names if time.perf_counter() < deadline)
        with suppress(Overtime), self._limit(seconds):
            for result in examine(self.method, self.case, in_time):
                results.append(result)  # those before a break are kept
        return results


def import_kernels() -> None:
    import_module("heatbench.methods.numerics.grid")


def perform(packed: bytes, job: Callable[..., Any], arguments: Sequence[Any]) -> Outcome:
    session = _session(packed)
    if job is Session.load:
        gc.freeze()  # what has been imported stays, and a sweep of it would spoil a timing
    try:
        return session.perform(job, arguments)
    except KeyboardInterrupt:  # Ctrl-C cannot reach a worker, so it is the method's own
        return Outcome(None, MethodError(f"{session.method.label} raised KeyboardInterrupt"), 0.0)


@cache
def _session(packed: bytes) -> Session:
    case, candidate = cloudpickle.loads(packed)
    return Session(case, candidate.load(), in_worker=True)


def _stopwatch() -> Callable[[], float]:
    """Wall time, less any wait for a core: on a busy machine only a long solve has to wait."""
    queued, busy, start = _queued(), time.thread_time(), time.perf_counter()

    def elapsed() -> float:
        wall, computing = time.perf_counter() - start, time.thread_time() - busy
        return max(wall - (_queued() - queued), min(wall, computing), 1e-9)

    return elapsed


def _queued() -> float:
    """The seconds that this thread has been ready without running. Only Linux tells."""
    try:
        return int(Path("/proc/thread-self/schedstat").read_bytes().split()[1]) / 1e9
    except OSError:
        return 0.0
