"""Calling a method: choosing a valid resolution, and trusting nothing that comes back."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from numbers import Real
from os import PathLike
from typing import TypeVar

import numpy as np

from heatbench.cases.detail import intervals_needed, parts_to_meet, switching_times
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.loading import load_case
from heatbench.cases.model import Case, Faces
from heatbench.cases.tree import AXES
from heatbench.cases.validity import require_positive_properties, require_reachable
from heatbench.cases.values import within
from heatbench.methods.interface import Method, Option, StepBound
from heatbench.methods.registry import Registry, describe
from heatbench.methods.solution import Layout, Resolution, Solution

MAX_STEPS = 10**9
Part = TypeVar("Part")


class Diverged(MethodError):
    """The result holds NaN or infinity."""


def solve(
    case: str | PathLike[str] | Case,
    method: str | Method,
    cells: int | Sequence[int] | None = None,
    dt: float | None = None,
    *,
    times: Sequence[float] | None = None,
    force: bool = False,
    **options: Option,
) -> Solution:
    """Solve a case with a method.

    `cells` is a number or one per axis. `dt` is shortened, if need be, until each output time
    is a whole number of steps. `times` replaces the case's output times. A step above the
    method's stability bound is refused unless `force` is set. Other keywords are the method's
    options. Warns if an iterative method has not converged.
    """
    case = load_case(case)
    method = method if isinstance(method, Method) else _registry().get(method)
    method = method.with_options(options) if options else method
    if reason := method.cannot_solve(case):
        raise InputError(f"{method.label} cannot solve {case.name}: it {reason}; choose another")
    run = resolution(case, method, cells, dt, times, force)
    with within(case.origin):
        solution = call(method, case, run)
        if not (case.linear or force):
            reached = (solution.temperature.min(), solution.temperature.max())
            require_positive_properties(case, reached)
            if case.steady and "data-T" in case.needs and solution.converged:
                require_reachable(case, reached)
    if not solution.converged:
        warnings.warn(not_converged(method, solution), RuntimeWarning, stacklevel=2)
    return solution


_registry = cache(Registry)


def not_converged(method: Method, solution: Solution) -> str:
    if len(history := solution.history):
        progress = f"loss {history[-1]:.3g} after {len(history)} iterations"
        return (
            f"{method.label} has not converged ({progress}); "
            "allow more iterations or take fewer steps"
        )
    return f"{method.label} has not converged; give a closer `initial`, or try another method"


def resolution(
    case: Case,
    method: Method,
    cells: int | Sequence[int] | None,
    dt: float | None = None,
    times: Sequence[float] | None = None,
    force: bool = False,
) -> Resolution:
    """What `solve` asks the method for."""
    counts = _cells(case, cells)
    if case.end_time is None:
        require_memory(counts, fields=3)
        return Resolution(counts, math.inf, np.zeros(1))
    wanted = _times(case.times if times is None else times)
    require_memory(counts, fields=len(wanted) + 2)
    if dt is not None and not (isinstance(dt, Real) and 0 < dt < math.inf):
        raise InputError(f"dt: is {dt}; give a positive, finite step")
    if dt is None or not force:
        bound = step_bound(method, method.stable_dt, until(case, wanted[-1]), counts)
        if dt is None and counts == case.cells and case.dt and case.dt <= bound * (1 + 1e-9):
            dt = case.dt
        elif dt is None:
            dt = _default_step(until(case, wanted[-1]), method, wanted, bound)
        elif dt > bound * (1 + 1e-9):
            raise InputError(
                f"dt: {dt:g} is above the stability bound of {method.label} on this grid; the "
                f"largest safe step is {_round_down(bound):.6g}. Take that, or force the run "
                "(--force, or force=True)"
            )
    if wanted[-1] / dt > MAX_STEPS:
        raise InputError(
            f"dt: {dt:g} means more than the limit of {MAX_STEPS:,} steps; take a longer step, "
            "with an implicit method if need be"
        )
    run = Resolution(counts, dividing_step(wanted, dt), np.array(wanted, dtype=float))
    if np.count_nonzero(run.steps) < np.count_nonzero(wanted):
        raise InputError(f"times: no step near {dt:g} is as short as the first; solve it apart")
    return run


def _default_step(case: Case, method: Method, times: Sequence[float], bound: float) -> float:
    """Stable, short enough to follow the data, and landing on their jumps where it can."""
    end = times[-1]
    steps = max(20, 2 * intervals_needed(case, "t")) * (1 if method.time_order == math.inf else 10)
    dt = min(0.9 * bound, end / steps)
    marks = sorted({*times, *switching_times(case)})
    return dividing_step(marks, dt) if parts_to_meet(marks, end) <= 10**5 else dt


def until(case: Case, end_time: float) -> Case:
    """The case, stopped earlier or run for longer."""
    if end_time == case.end_time:
        return case
    times = (*(time for time in case.times if time < end_time), end_time)
    return replace(case, end_time=end_time, times=times)


def dividing_step(times: Sequence[float], dt: float) -> float:
    """The longest step up to dt of which every time is a whole number."""
    end = times[-1]
    parts = round(end / dt)
    if parts and all(
        abs(time / dt - round(time / dt)) < 1e-13 * time / dt for time in times if time
    ):
        return end / parts
    parts = parts_to_meet(times, end)
    steps = parts * math.ceil(end / dt / parts * (1 - 1e-9))
    if steps > max(100 * end / dt, 10**5):
        raise InputError(
            f"times: no step near {dt:g} divides every output time; round them to multiples of it"
        )
    return end / steps


def step_bound(
    method: Method, bound: StepBound | None, case: Case, cells: tuple[int, ...]
) -> float:
    """The value of one of the method's claimed step limits; infinite if it claims none."""
    if bound is None:
        return math.inf
    try:
        value = float(np.asarray(bound(case, cells)).item())
    except InputError:
        raise
    except Exception as error:
        raise MethodError(
            f"the step bound of {method.label} raised {describe(error, _file(bound))}"
        ) from error
    if not value > 0:
        raise MethodError(f"the step bound of {method.label} is {value:g}; it must be positive")
    return value


def call(method: Method, case: Case, run: Resolution) -> Solution:
    """Run the method on copies of its inputs, and check the form of its answer."""
    if reason := method.cannot_solve(case):
        raise InputError(f"{method.label} {reason}")
    case = case if case.steady else until(case, float(run.times[-1]))
    its_case, its_run = _copy(case), Resolution(run.cells, run.dt, run.times)
    try:
        with np.errstate(all="ignore"):
            solution = method(its_case, its_run)
    except (InputError, MethodError):
        raise
    except (Exception, SystemExit) as error:
        hint = "; a method must not change its inputs" if _is_read_only(error) else ""
        raise MethodError(
            f"{method.label} raised {describe(error, _file(method.function))}{hint}"
        ) from error
    same_run = (its_run.cells, its_run.dt) == (run.cells, run.dt)
    if not (same_run and np.array_equal(its_run.times, run.times) and _same(its_case, case)):
        raise MethodError(f"{method.label} changed its inputs; work on copies")
    if problem := _malformed(solution, case, run):
        raise MethodError(f"{method.label} returned {problem}")
    # The sum is finite only if every term is, and needs no array of flags.
    if not math.isfinite(solution.temperature.sum()):
        raise Diverged(f"{method.label} returned NaN or infinite temperatures")
    stencil = min(max(4, math.ceil(method.space_order)), 10)
    solution.layout = Layout(case.size, stencil, tuple(layer.stop for layer in case.layers[:-1]))
    return solution


def require_memory(cells: Sequence[int], fields: int) -> None:
    """Refuse a grid on which this many arrays would not fit."""
    needed = 8 * fields * math.prod(count + 1 for count in cells)
    if needed < 2**28:
        return
    import psutil

    if needed > (available := psutil.virtual_memory().available):
        raise InputError(
            f"cells: a grid of {' × '.join(map(str, cells))} needs {needed // 2**20:,} MiB of "
            f"memory, and {available // 2**20:,} MiB are free; use fewer cells or output times"
        )


def _cells(case: Case, cells: int | Sequence[int] | None) -> tuple[int, ...]:
    if cells is None and case.cells is None:
        raise InputError(f"cells: {case.name} suggests no grid; give the number of cells")
    given = np.ravel(np.array(case.cells if cells is None else cells, dtype=object)).tolist()
    counts = given * case.dimension if len(given) == 1 else given
    whole = all(
        (type(count) is int or isinstance(count, np.integer)) and count > 0 for count in counts
    )
    if len(counts) != case.dimension or not whole:
        raise InputError(
            f"cells: give one positive whole number, or one for each of the {case.dimension} "
            f"axes of {case.name}"
        )
    return tuple(map(int, counts))


def _times(given: Sequence[float]) -> list[float]:
    try:
        times = sorted(set(np.asarray(given, dtype=float).ravel().tolist()))
    except (TypeError, ValueError):
        times = []
    if not (times and times[0] >= 0 and times[-1] > 0 and all(map(math.isfinite, times))):
        raise InputError("times: give finite, non-negative times, at least one of them positive")
    return times


def _round_down(value: float) -> float:
    """To six digits, so that the step named in a message is itself accepted."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 5)
    return math.floor(value / unit * (1 + 1e-12)) * unit


def _file(function: object) -> str | None:
    return getattr(getattr(function, "__code__", None), "co_filename", None)


def _is_read_only(error: BaseException) -> bool:
    return any(words in str(error) for words in ("read-only", "cannot assign to field", "'Faces'"))


def _copy(case: Case) -> Case:
    """A copy deep enough that even a forced assignment cannot reach the original."""
    _ = case.conductivity, case.capacity  # cached once, and shared by every copy
    twin = _shallow(case)
    faces = {name: _shallow(face) for name, face in case.boundary.items()}
    vars(twin).update(boundary=Faces(faces), layers=tuple(map(_shallow, case.layers)))
    return twin


def _shallow(original: Part) -> Part:
    """As `copy.copy`, at a fifth of its cost."""
    twin = object.__new__(type(original))
    vars(twin).update(vars(original))
    return twin


def _same(twin: Case, case: Case) -> bool:
    return vars(case).items() <= vars(twin).items()


def _malformed(solution: object, case: Case, run: Resolution) -> str | None:
    if not isinstance(solution, Solution):
        return f"{type(solution).__name__}, not a heatbench.Solution"
    if len(solution.axes) != case.dimension:
        return f"{len(solution.axes)} axes for a {case.dimension}-D case; write axes=(x, ...)"
    for name, axis, length, cells in zip(AXES, solution.axes, case.size, run.cells, strict=False):
        if axis.ndim != 1 or not axis.size or not (axis[1:] > axis[:-1]).all():
            return f"{name} points that are not one ascending array"
        if not (-1e-6 * length <= axis[0] and axis[-1] <= length * (1 + 1e-6)):
            return f"{name} points from {axis[0]:g} to {axis[-1]:g}, outside 0 to {length:g}"
        # Interior nodes alone, or centres of a graded grid, stay within this of the faces.
        if len(axis) < cells - 1 or max(axis[0], length - axis[-1]) > 2.001 * length / cells:
            return f"{len(axis)} {name} points that do not cover the {cells} cells asked for"
    if solution.times.shape != run.times.shape:
        return f"{solution.times.size} times where {len(run.times)} were asked for; use run.times"
    if not case.steady:
        wrong = ~(np.abs(solution.times - run.times) <= 1e-9 * run.times[-1] + 1e-6 * run.dt)
        if wrong.any():
            got, asked = solution.times[wrong][0], run.times[wrong][0]
            return f"the time {got:g} where {asked:g} was asked for; use run.times"
    shape = (len(run.times), *map(len, solution.axes))
    if solution.temperature.shape != shape:
        return f"temperatures of shape {solution.temperature.shape}, not (times, *points) = {shape}"
    return None
