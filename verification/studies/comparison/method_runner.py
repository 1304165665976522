"""Runs all the methods of a comparison in one worker process, one solve at a time.

A separate process protects the comparison from a method that hangs or crashes. Using only one
keeps the timings fair, since no two solves compete for the machine. The worker's side is in
`worker_jobs.py`.

The `Method` objects here are outlines: they hold a method's name and claims, but not its code. A
`Candidate` says where that code comes from. A `MethodSession` runs the code on the case, and a
"job" is one of the session's functions, such as `MethodSession.solve`. A "setting" is the cells
along each axis and the number of time steps.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from os import PathLike
from typing import Any, Self, TypeVar

import cloudpickle

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.model import Case
from heatbench.methods import memory
from heatbench.methods.interface import Method
from heatbench.methods.registry import Broken
from heatbench.methods.solution import Solution
from heatbench.verification.results.result import Result
from heatbench.verification.running import worker
from heatbench.verification.running.candidates import Candidate
from heatbench.verification.running.selection import choose_methods
from heatbench.verification.studies.comparison.setting import Setting
from heatbench.verification.studies.comparison.worker_jobs import (
    JobOutcome,
    MethodSession,
    import_kernels,
    run_in_worker,
)

Value = TypeVar("Value")

# A job counts as hung after `_HANG_FACTOR` times its expected time plus `GRACE_SECONDS`, which
# leave room for compiling.
GRACE_SECONDS = 60.0
_HANG_FACTOR = 3
# These jobs are expected to take so many times as long as a plain solve.
_MEMORY_TRACING_SLOWDOWN = 3
_HEAT_BALANCE_SLOWDOWN = 2


class WorkerLost(MethodError):
    """The method hung, crashed or ran out of memory, and the worker process ended with it."""


class MethodRunner:
    """Solves, times and checks methods on one case, in a worker process.

    Use it in a `with` statement, which starts and stops the worker. It also keeps the clock
    against which the comparison's time budget is measured.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        free_mebibytes = memory.available() // 2**20
        self._memory_cap_mebibytes = free_mebibytes // 2  # The rest is left for other processes.
        self._worker = worker.Worker(self._caps(GRACE_SECONDS))
        self._candidates: dict[Method, Candidate] = {}
        # A method is either pickled for the worker or, if that is impossible, run in this process.
        self._pickled: dict[Method, bytes] = {}
        self._local_sessions: dict[Method, MethodSession] = {}
        self._start_up_seconds: dict[Method, float] = {}
        self._lost_while_loading: dict[Method, WorkerLost] = {}
        self._stability_limits: dict[tuple[Method, tuple[int, ...]], float] = {}
        self._uncounted_seconds = 0.0  # This much time is left out of the budget's clock.

    def __enter__(self) -> Self:
        self._worker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._worker.close()

    def add_methods(
        self, given: Sequence[str | Method], plugins: Iterable[str | PathLike[str]] = ()
    ) -> tuple[list[Method], list[Broken]]:
        """Make methods available to run, and return their outlines and any broken plugins.

        If no method is given, those of the plugins are added. If there are no plugins either, the
        built-in and installed methods are added.
        """
        start = time.perf_counter()
        self._worker.caps = self._caps(GRACE_SECONDS)
        candidates, broken = choose_methods(given, plugins, self._worker)
        for candidate in candidates:
            method = candidate.without_code
            self._candidates[method] = candidate
            if candidate.local:  # This is the method with its code, if that cannot be pickled.
                session = MethodSession(self.case, candidate.local, in_worker=False)
                self._local_sessions[method] = session
            else:
                self._pickled[method] = cloudpickle.dumps((self.case, candidate))
        self._uncounted_seconds += time.perf_counter() - start  # Loading costs no budget.
        return [candidate.without_code for candidate in candidates], broken

    def add_local_method(self, method: Method) -> None:
        """Make a loaded method available in this process, with no time limit and no worker."""
        self._candidates[method] = Candidate.of(method)
        self._local_sessions[method] = MethodSession(self.case, method, in_worker=False)

    def candidate(self, method: Method) -> Candidate:
        """Return the record of what the method claims, and of where its code comes from."""
        return self._candidates[method]

    def budget_clock(self) -> float:
        """Return the time in seconds, on a clock that stops for imports, compiling and hangs."""
        return time.perf_counter() - self._uncounted_seconds

    def start_up_seconds(self, method: Method) -> float:
        """Return the seconds that the method has spent so far on imports and compiling."""
        return self._start_up_seconds.get(method, 0.0)

    def reason_to_decline(self, method: Method) -> str | None:
        """Return why the method cannot be compared on this case, or None if it can."""
        return self._run(method, MethodSession.reason_to_decline)

    def importing_kernels(self) -> AbstractContextManager[None]:
        """Return a context during which the worker imports the built-in methods' compiled code."""

        def import_in_worker() -> None:
            with suppress(worker.WorkerDied):  # `add_methods` will report the problem.
                self._worker.call(import_kernels)

        return self._in_background(import_in_worker)

    def loading(self, methods: Iterable[Method]) -> AbstractContextManager[None]:
        """Return a context during which the worker imports and compiles these methods.

        Methods that run in this process are left out. If a method hangs or crashes the worker, the
        error is kept, and `solve` raises it later.
        """

        def load_in_worker() -> None:
            for method in methods:
                if method in self._local_sessions:
                    continue
                try:
                    self._run(method, MethodSession.load)
                except WorkerLost as loss:
                    self._lost_while_loading[method] = loss
                except (MethodError, InputError):
                    pass  # The first real solve will report the problem.

        return self._in_background(load_in_worker)

    @contextmanager
    def _in_background(self, task: Callable[[], None]) -> Iterator[None]:
        """Run a task in another thread during the `with` block, and wait for it at the end.

        If the task or the block raises, the worker process is stopped. Otherwise the thread could
        go on waiting for the worker's reply.
        """
        with ThreadPoolExecutor(1) as executor:
            future = executor.submit(task)
            try:
                yield
                future.result()
            except BaseException:
                self._worker.close()
                raise

    def is_conditionally_stable(self, method: Method) -> bool:
        """Return whether the method claims a stability limit on its time step."""
        return bool(self.candidate(method).claims["conditionally_stable"])

    def stability_limit(self, method: Method, cells: tuple[int, ...]) -> float:
        """Return the longest stable time step that the method claims on a grid, or infinity."""
        if not self.is_conditionally_stable(method):
            return math.inf
        key = (method, cells)
        if key not in self._stability_limits:
            self._stability_limits[key] = self._run(method, MethodSession.stability_limit, cells)
        return self._stability_limits[key]

    def solve(
        self, method: Method, setting: Setting, limit_seconds: float
    ) -> tuple[Solution, float]:
        """Return the solution at a setting, and the seconds that it takes once compiled.

        Raises MethodError or InputError if the solve fails, and TimeLimitExceeded if it overruns.
        Raises WorkerLost if the method hangs or crashes, or did so while it was being loaded.
        """
        if method in self._lost_while_loading:
            raise self._lost_while_loading[method]
        return self._run(
            method, MethodSession.solve, setting, limit_seconds, expected_seconds=limit_seconds
        )

    def sample_time(self, method: Method, setting: Setting, solve_seconds: float) -> float:
        """Return a new measurement of the time of a solve that took `solve_seconds` before."""
        job = MethodSession.sample_time
        return self._run(method, job, setting, solve_seconds, expected_seconds=solve_seconds)

    def peak_memory(self, method: Method, setting: Setting, solve_seconds: float) -> int:
        """Return the peak memory, in bytes, of a solve that took `solve_seconds` before."""
        expected = _MEMORY_TRACING_SLOWDOWN * solve_seconds
        return self._run(method, MethodSession.peak_memory, setting, expected_seconds=expected)

    def heat_warnings(self, method: Method, setting: Setting, solve_seconds: float) -> list[str]:
        """Return the warnings on the heat balance that `heatbench solve` gives at this setting."""
        expected = _HEAT_BALANCE_SLOWDOWN * solve_seconds
        return self._run(method, MethodSession.heat_warnings, setting, expected_seconds=expected)

    def run_checks(self, method: Method, names: Sequence[str], seconds: float) -> list[Result]:
        """Run the named checks, and return the results of those that finish within `seconds`."""
        return self._run(method, MethodSession.run_checks, names, seconds, expected_seconds=seconds)

    def _run(
        self,
        method: Method,
        job: Callable[..., Value],
        *arguments: Any,
        expected_seconds: float = 0.0,
    ) -> Value:
        """Run a job in the method's session, and return its value or raise its error.

        The session is in the worker, or in this process if the method cannot be pickled.
        `expected_seconds` only determines when the job counts as hung.
        """
        if method in self._local_sessions:
            outcome = self._local_sessions[method].run_job(job, arguments)
        else:
            outcome = self._send_to_worker(method, job, arguments, expected_seconds)
        self._record_start_up(method, outcome.start_up_seconds)
        if outcome.error:
            raise outcome.error
        value: Value = outcome.value
        return value

    def _record_start_up(self, method: Method, seconds: float) -> None:
        """Add to a method's time for imports and compiling, and take that off the budget's clock.

        A method that is declared costly may compile anew for every solve. Only its first start-up
        is treated in this way, or it could run far beyond the budget.
        """
        earlier_seconds = self.start_up_seconds(method)
        is_first_start_up = earlier_seconds == 0
        if is_first_start_up or not method.costly:
            self._uncounted_seconds += seconds
            self._start_up_seconds[method] = earlier_seconds + seconds

    def _send_to_worker(
        self,
        method: Method,
        job: Callable[..., Any],
        arguments: Sequence[Any],
        expected_seconds: float,
    ) -> JobOutcome:
        """Run a job in the worker. If the worker dies, start a new one and raise WorkerLost."""
        start = time.perf_counter()
        self._worker.caps = self._caps(round(GRACE_SECONDS + _HANG_FACTOR * expected_seconds))
        try:
            return self._worker.call(run_in_worker, self._pickled[method], job, arguments)
        except worker.WorkerDied as loss:
            # A trivial call starts the new worker now, so that the next method does not pay for it.
            self._worker.caps = self._caps(GRACE_SECONDS)
            self._worker.call(time.time)
            # Neither the lost job nor the restart is charged to the budget.
            self._uncounted_seconds += time.perf_counter() - start
            # The message must not suggest --timeout or --memory, which only `heatbench run` has.
            cause = loss.describe(names_option=False)
            raise WorkerLost(f"{method.label} {cause}") from None

    def _caps(self, seconds: float) -> worker.ResourceCaps:
        """Return the limits on time and memory for a job that may take so many seconds."""
        return worker.ResourceCaps(seconds, self._memory_cap_mebibytes)
