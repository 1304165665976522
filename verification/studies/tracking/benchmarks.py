"""The measurements of some methods on one plan, as a class of asv benchmarks.

asv runs each benchmark in a process of its own, and reads its settings from the function's
attributes. No method is loaded before that, so a commit that cannot even be imported still has all
its benchmarks, which fail. asv's `setup_cache` is of no use here: it knows a cache by its line of
source, and so would hand one case's results to another.
"""

import multiprocessing
import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from pebble import ProcessExpired, concurrent

from heatbench.cases.errors import InputError, MethodError
from heatbench.methods.solution import Resolution
from heatbench.verification.studies.tracking.checkout import Source
from heatbench.verification.studies.tracking.measurements import Measurements
from heatbench.verification.studies.tracking.plan import Plan, grid_label

_REPEAT = (5, 30, 0.5)  # the fewest and the most timings in a round, and the seconds for them
# These are in budgets. heatbench's own limits should come first, since they give a reason.
_TIMEOUT = 8
_TIMEOUT_OF_ALL = 20


def benchmark_class(name: str, plan: Plan, methods: Sequence[str], source: Source) -> type:
    """Return a class in which asv finds the benchmarks."""
    functions = _Benchmarks(plan, methods, source).functions()
    return type(name, (), {key: staticmethod(each) for key, each in functions.items()})


class _Benchmarks:
    def __init__(self, plan: Plan, methods: Sequence[str], source: Source) -> None:
        self._plan, self._methods, self._source = plan, list(methods), source
        self._grids = {grid_label(cells): cells for cells in plan.timed_cells}
        self._of = cache(self._load)

    def functions(self) -> dict[str, Callable[..., Any]]:
        """Return each benchmark by its name."""
        plan, grids = self._plan, self._grids
        # A benchmark's version holds only the settings that it depends on.
        to_tolerance, on_grid = (plan.tolerance,), (plan.cells, plan.steps)
        timed = (*on_grid, plan.timed_steps)
        steps = "a steady solve" if plan.case.steady else f"{plan.timed_steps} steps"
        found = {
            "time_to_tolerance": self._described(
                self._timing(Measurements.run_to_tolerance),
                f"Time to an error of {plan.tolerance:g}",
                to_tolerance,
            ),
            "time_on_grid": self._described(
                self._timing(lambda of, grid: of.timed_run(grids[grid])),
                f"Time for {steps}",
                timed,
                by_grid=True,
            ),
            "track_peak_memory": self._described(
                self._figure(lambda of, grid: of.peak_bytes(grids[grid]), "bytes"),
                f"Peak memory for {steps}",
                timed,
                by_grid=True,
            ),
            "track_work_to_tolerance": self._described(
                self._figure(Measurements.work_to_tolerance, "cells × steps"),
                f"Work to an error of {plan.tolerance:g}",
                to_tolerance,
            ),
            "track_error": self._described(
                self._figure(Measurements.error, "degrees"),
                f"Error on {grid_label(plan.cells)} cells",
                on_grid,
            ),
            "track_space_error_ratio": self._described(
                self._figure(Measurements.space_error_ratio, "per halving"),
                "Error ratio in space (2^-order)",
                on_grid,
            ),
            "track_failed": self._described(
                self._failure(), "Failed (1) or not (0)", (*to_tolerance, *timed, list(grids))
            ),
        }
        if not plan.case.steady:
            found["track_time_error_ratio"] = self._described(
                self._figure(Measurements.time_error_ratio, "per halving"),
                "Error ratio in time (2^-order)",
                on_grid,
            )
        return found

    def _described(
        self,
        function: Callable[..., Any],
        title: str,
        settings: Sequence[object],
        by_grid: bool = False,
    ) -> Callable[..., Any]:
        """Give a benchmark the attributes that all have, unless it has its own."""
        plan = self._plan
        parameters = {"method": self._methods} | ({"cells": list(self._grids)} if by_grid else {})
        defaults = {
            "params": list(parameters.values()),
            "param_names": list(parameters),
            "pretty_name": title,
            "pretty_source": f"# {title}, on {plan.case.name!r}; see heatbench.track",
            "version": plan.version(*settings),
            "timeout": _TIMEOUT * plan.budget,
            "setup": _unlisted(lambda method, *_: self._of(method)),
        }
        function.__dict__ = defaults | vars(function)
        return function

    def _load(self, name: str) -> Measurements:
        method = self._source.load(name)
        # Only this machine's lack of a library is a reason to skip. All else is the commit's fault.
        if self._source.plugin is None and method.missing:
            raise NotImplementedError(method.missing)  # asv's way to skip
        return Measurements(self._plan, method, self._source)

    def _figure(self, measure: Callable[..., float], unit: str) -> Callable[..., float]:
        def track(method: str, *grid: str) -> float:
            figure = measure(self._of(method), *grid)
            return figure if isinstance(figure, int) else float(f"{figure:.4g}")  # asv prints all

        vars(track).update(unit=unit)
        return track

    def _timing(self, choose_run: Callable[..., Resolution]) -> Callable[..., None]:
        """Return a benchmark that times the solve which `choose_run` gives."""
        prepared: list[tuple[Measurements, Resolution]] = []

        @cache  # asv sets up again before every timing.
        def prepare(method: str, *grid: str) -> tuple[Measurements, Resolution]:
            measurements = self._of(method)
            run = choose_run(measurements, *grid)
            measurements.solve(run)  # It builds and compiles, and checks the answer.
            return measurements, run

        def setup(*parameters: str) -> None:
            prepared[:] = [prepare(*parameters)]

        def time(*_: str) -> None:
            measurements, run = prepared[0]
            measurements.solve_for_timing(run)

        vars(time).update(
            setup=_unlisted(setup),
            timer=lambda: prepared[0][0].clock(),
            number=1,
            repeat=_REPEAT,
            warmup_time=0.0,
        )
        return time

    def _failure(self) -> Callable[[str], int]:
        """Return the benchmark that is 1 if any other fails.

        asv's dashboard leaves a failed commit out of a graph, and lists no regression for it. This
        benchmark turns the failure into a step that it does list.
        """
        seconds = _TIMEOUT_OF_ALL * self._plan.budget

        def track(method: str) -> int:
            try:
                _in_child(self._measure_all, seconds)(method)
            except (InputError, MethodError, ProcessExpired, TimeoutError, MemoryError) as error:
                print(f"{method} failed: {error}", file=sys.stderr)
                return 1
            return 0

        def setup(method: str) -> None:
            if self._source.plugin is None:  # It may have to be skipped.
                self._of(method)

        vars(track).update(unit="failed", setup=_unlisted(setup), timeout=2 * seconds)
        return track

    def _measure_all(self, method: str) -> None:
        measurements = self._of(method)
        measurements.space_error_ratio()  # Its solves include that of the error.
        if not self._plan.case.steady:
            measurements.time_error_ratio()
        for cells in self._plan.timed_cells:
            measurements.solve(measurements.timed_run(cells))
        measurements.run_to_tolerance()


def _in_child(task: Callable[[str], None], seconds: float) -> Callable[[str], None]:
    """Return the task as one that runs in a fork, so that a crash or a hang becomes an error."""
    if "fork" not in multiprocessing.get_all_start_methods():
        return task
    context = multiprocessing.get_context("fork")
    start = concurrent.process(timeout=seconds, daemon=False, mp_context=context)(task)
    return lambda method: start(method).result()


def _unlisted(function: Callable[..., object]) -> Callable[..., object]:
    """Keep a function's source off the dashboard."""
    vars(function).update(pretty_source="")
    return function
