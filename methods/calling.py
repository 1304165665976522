"""Call a method (a solver) on copies of its inputs, and validate the solution that it returns.

A method may be a user's faulty code, so nothing that it does or returns is trusted.
"""

import math
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from heatbench.cases.conditions import Faces
from heatbench.cases.detail import conductivity_jumps
from heatbench.cases.errors import InputError, MethodError, describe, within
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import Array
from heatbench.cases.kelvin import heat_factor, in_kelvin, kelvin_shift
from heatbench.cases.meshes.locating import contains
from heatbench.cases.model import Case
from heatbench.cases.validity import require_positive_properties
from heatbench.methods.corners import with_corners_set
from heatbench.methods.interface import Method, file_of
from heatbench.methods.layout import Layout
from heatbench.methods.point_set import PointSet
from heatbench.methods.reported_flows import validated_flows
from heatbench.methods.resolution import until
from heatbench.methods.solution import Resolution, Solution

Part = TypeVar("Part")

_HIGHEST_FIT_DEGREE = 4
_MOST_GAP = 3  # in cells: no part of the body may be farther from a point


def solve_on(case: Case, method: Method, run: Resolution, force: bool = False) -> Solution:
    """Solve the case as `call` does, and check its properties at the temperatures reached.

    Unless `force` is set, a nonlinear case raises InputError if a conductivity or capacity is not
    positive somewhere in the solution's range of temperatures.
    """
    with within(case.origin):
        solution = call(method, case, run)
        if not (case.linear or force):
            reached = (solution.in_body.min(), solution.in_body.max())
            require_positive_properties(case, reached)
    return solution


def not_converged(method: Method, solution: Solution) -> str:
    """Return the message for a solution that has not converged, with advice on what to try."""
    if len(history := solution.history):
        progress = f"loss {history[-1]:.3g} after {len(history)} iterations"
        return (
            f"{method.label} has not converged ({progress}); "
            "allow more iterations or take fewer steps"
        )
    return f"{method.label} has not converged; give a closer `initial`, or try another method"


def call(method: Method, case: Case, run: Resolution) -> Solution:
    """Run the method on copies of the case and the resolution, and return its checked solution.

    The method gets a radiating case in kelvin and with SI's σ. The answer is in the case's units.
    Raises InputError if the method cannot take the case or the grid. Raises MethodError if it
    raises, changes its inputs, or returns a malformed or non-finite solution. Inside a void it may
    return anything, and the result has NaN.
    """
    if reason := method.cannot_solve(case):
        raise InputError(f"{method.label} {reason}")
    if (even := method.restrictions.grid(case, run.cells)) != run.cells:
        if case.body_mesh is not None:
            raise InputError(
                "cells: a case's mesh is refined by cutting each of its edges into equal parts; "
                f"give {','.join(map(str, even))}, or leave the cells out"
            )
        raise InputError(
            f"cells: {method.label} takes only grids with the same spacing along every axis, and "
            f"these cells give different spacings; give {','.join(map(str, even))}"
        )
    if reason := method.restrictions.ranges.grid_objection(case, run.cells):
        raise InputError(f"cells: {method.label} {reason}; give other cells")
    if (converted := in_kelvin(case)) is not case:
        with within("after conversion to kelvin and SI's σ"):
            answer = call(method, converted, run)
        answer = copy(answer)  # the method may have kept its own
        answer.temperature = answer.temperature - kelvin_shift(case)
        answer.heat_flow = {n: flow / heat_factor(case) for n, flow in answer.heat_flow.items()}
        return answer
    if "final-time" in method.restrictions.only and len(run.times) > 1:
        return _solve_each_time_separately(method, case, run)
    case = case if case.steady else until(case, float(run.times[-1]))
    its_case, its_run, given = _protective_copy(case), replace(run), vars(case).copy()
    try:
        with np.errstate(all="ignore"):
            solution = method(its_case, its_run)
    except (InputError, MethodError):
        raise
    except (Exception, SystemExit) as error:
        cause = describe(error, file_of(method.function))
        raise MethodError(f"{method.label} raised {cause}{_hint_for(error)}") from error
    if not (
        _resolution_values(its_run) == _resolution_values(run)
        and given.items() <= vars(its_case).items()
    ):
        raise MethodError(f"{method.label} changed its inputs; work on copies")
    if case.contacts and isinstance(solution, Solution) and solution.axes:
        solution.axes = (_with_contacts_separated(case, solution.axes[0]), *solution.axes[1:])
    # A model may have only points of its own. What they cover is for its audit to say.
    cells_to_cover = run.cells if method.has_orders else (1,) * case.dimension
    if problem := _what_is_malformed(solution, case, run, cells_to_cover):
        raise MethodError(f"{method.label} returned {problem}")
    if solution.point_set is not None:
        solution.point_set = replace(solution.point_set, names=case.axes)
    elif "unset-corners" in method.restrictions.only:
        solution.temperature = with_corners_set(case, solution)
    solution.heat_flow = validated_flows(method.label, solution.reported_flows, case, run.times)
    solution.layout = layout_for(case, solution, method.space_order, run.cells)
    solution.blank_voids()
    # The sum is finite only if every term is, and needs no array of flags.
    if not math.isfinite(solution.in_body.sum()):
        raise MethodError(f"{method.label} returned NaN or infinite temperatures")
    return solution


def _solve_each_time_separately(method: Method, case: Case, run: Resolution) -> Solution:
    """Solve once for each output time, for a method that returns only its final time.

    The results are joined into one solution. A frame at t = 0 is the case's initial temperature.
    """
    later = run.times[run.times > 0]
    runs = [call(method, case, Resolution(run.cells, run.dt, t)) for t in later[:, None]]
    if not all(each.grid.has_points_of(runs[0].grid) for each in runs):
        raise MethodError(f"{method.label} returned other points at another end time")
    if any(each.heat_flow.keys() != runs[0].heat_flow.keys() for each in runs):
        raise MethodError(f"{method.label} returned other surfaces' flows at another end time")
    frames = [solution.temperature[0] for solution in runs]
    at_start = [np.nan] * (len(run.times) - len(later))  # No run gives a flow at t = 0.
    flows = {
        name: np.array([*at_start, *(each.heat_flow[name][0] for each in runs)])
        for name in runs[0].heat_flow
    }
    if len(later) < len(run.times):
        frames.insert(0, case.initial(**runs[0].grid.coordinates))
    joined = runs[0].with_frames(run.times, np.array(frames), flows)
    joined.blank_voids()
    joined.converged = all(each.converged for each in runs)
    return joined


@lru_cache(maxsize=64)
def _kinks(case: Case) -> tuple[tuple[float, ...], ...]:
    """Return for each axis the positions at which the conductivity jumps, so that T has a kink."""
    return tuple(tuple(conductivity_jumps(case, axis)) for axis in range(case.dimension))


def layout_for(
    case: Case, solution: Solution, order: float, cells: tuple[int, ...] | None = None
) -> Layout:
    """Return what the solution needs to know to interpolate at the method's `order` in space.

    That is the body's extent, the width of the stencil, and the jumps in conductivity. No stencil
    may cross those, since the solution has a kink there. For points that form no grid, it is
    also the shape of the `cells` that were asked for, and the material at each place.
    """
    stencil, contacts = min(max(4, math.ceil(order)), 10), tuple(c.before for c in case.contacts)
    degree = solution.layout.degree
    layout = Layout(case.extent, stencil, _kinks(case), degree, case.geometry, contacts, case.voids)
    if solution.point_set is None:
        return layout
    regions = case.piecewise([Expression.of(n) for n in range(len(case.materials))])
    is_stretched = cells is not None and case.body_mesh is None
    return replace(
        layout,
        fit_degree=min(max(2, math.ceil(order)), _HIGHEST_FIT_DEGREE),
        spacings=tuple(np.divide(case.lengths, cells or 1).tolist()) if is_stretched else (),
        regions=regions if regions.variables else None,
        body_mesh=case.body_mesh,
    )


def _with_contacts_separated(case: Case, points: Array) -> Array:
    """Return the first axis's points, with the two at each contact resistance slightly apart.

    A method lists that position twice. Once they differ, an expression can tell the two sides
    apart.
    """
    points = points.copy()
    for before, after, _ in case.contacts:
        if len(pair := np.flatnonzero(np.abs(points - before) < 1e-9 * case.size[0])) == 2:
            points.flat[pair] = before, after
    return points


def _hint_for(error: BaseException) -> str:
    """Return advice to append if Python's error shows a common mistake in a method, or else ""."""
    if any(words in str(error) for words in ("read-only", "cannot assign to field", "'Faces'")):
        return "; a method must not change its inputs"
    if "'Expression'" in str(error):
        return "; an expression is no number: call it, as in value(x=x), or take its .constant"
    return ""


def _protective_copy(case: Case) -> Case:
    """Return a copy of the case so deep that even a forced assignment cannot reach the original."""
    _ = case.conductivity, case.capacity, case.lengths  # cached once, and shared by every copy
    duplicate = _shallow_copy(case)
    faces = {name: _shallow_copy(face) for name, face in case.boundary.items()}
    vars(duplicate).update(boundary=Faces(faces), layers=tuple(map(_shallow_copy, case.layers)))
    vars(duplicate).update(blocks=tuple(map(_shallow_copy, case.blocks)))
    return duplicate


def _shallow_copy(original: Part) -> Part:
    """Return a shallow copy, as `copy.copy` would, at a fifth of its cost."""
    duplicate = object.__new__(type(original))
    vars(duplicate).update(vars(original))
    return duplicate


def _resolution_values(run: Resolution) -> tuple[object, ...]:
    """Return a resolution's cells, step and times in a form that can be compared with `==`."""
    return run.cells, run.dt, np.asarray(run.times).tolist()


def _what_is_malformed(
    solution: object, case: Case, run: Resolution, cells: tuple[int, ...]
) -> str | None:
    """Return what is wrong with a solution's type, points, times or shape, or None if nothing is.

    Its points must cover the body with about these `cells`. The text completes the sentence
    "The method returned ...".
    """
    if not isinstance(solution, Solution):
        return f"{type(solution).__name__}, not a heatbench.Solution"
    if solution.point_set is None:
        problem = _what_is_wrong_with_axes(solution, case, cells)
    else:
        problem = _what_is_wrong_with_points(solution.point_set, case, cells)
    return problem or _what_is_wrong_with_frames(solution, case, run)


def _what_is_wrong_with_points(found: PointSet, case: Case, cells: tuple[int, ...]) -> str | None:
    """Return how some points fail to lie in the body, or to cover it; or None if they do both."""
    points = found.points
    if points.shape[1] != case.dimension:
        return f"points with {points.shape[1]} coordinates for a {case.dimension}-D case"
    if case.contacts:
        return "points that form no grid, which cannot show the jump in T at a contact; use `axes`"
    if not (len(points) and np.isfinite(points).all()):
        return "no points, or some that are not finite"
    if case.body_mesh is not None:
        # A sample will do, since a solver that has the wrong body has many points outside it.
        points = points[:: len(points) // 500 + 1]
        is_inside = contains(case.body_mesh, points)
    else:
        is_inside = found.inside([tuple((a - 1e-6 * b, b + 1e-6 * b) for a, b in case.extent)])
    if not is_inside.all():
        return f"a point at {case.place(points[is_inside.argmin()].tolist())}, outside the body"
    # Whatever part of the body has no points would go untested.
    places = PointSet.filling(case, 64).points
    if case.voids:
        if not (is_solid := case.tiling.contains(*points.T)).any():
            return "only points that lie in voids"
        found = replace(found, points=points[is_solid])
    gaps, _ = found.nearest(places, np.divide(case.lengths, cells).tolist())
    if case.body_mesh is None and gaps.max() > _MOST_GAP:
        return (
            f"no point near {case.place(places[gaps.argmax()].tolist())}; its points must cover "
            f"the body with about the {' × '.join(map(str, cells))} cells asked for"
        )
    return None


def _what_is_wrong_with_axes(solution: Solution, case: Case, counts: tuple[int, ...]) -> str | None:
    """Return how a solution's axes fail to fit the body and the cells, or None if they do fit."""
    if case.body_mesh is not None:
        return "axes, though the body is no box; return Solution.on_points(...)"
    if len(solution.axes) != case.dimension:
        return f"{len(solution.axes)} axes for a {case.dimension}-D case; write axes=(x, ...)"
    for n, (axis, cells) in enumerate(zip(solution.axes, counts, strict=True)):
        name, (start, stop), length = case.axes[n], case.extent[n], case.lengths[n]
        if (
            axis.ndim != 1
            or not axis.size
            or np.count_nonzero(axis[1:] > axis[:-1]) < len(axis) - 1
        ):
            return f"{name} points that are not one ascending array"
        first, last = axis.item(0), axis.item(-1)
        if not (start - 1e-6 * stop <= first and last <= stop * (1 + 1e-6)):
            return f"{name} points from {first:g} to {last:g}, outside {start:g} to {stop:g}"
        contacts = len(case.contacts) if n == 0 else 0  # Each adds a point to the first axis.
        if (degree := solution.layout.degree) is not None and not (
            isinstance(degree, int | np.integer)
            and 0 < degree < len(axis)
            and (len(axis) - 1 - contacts) % degree == 0
        ):
            return f"{len(axis)} {name} points, which are not whole elements of degree {degree}"
        # Interior nodes alone, or centres of a graded grid, stay within this of the faces.
        low, high = case.solid_extent[n]
        fewest = _cells_in_body(case, n, cells) - 1
        if len(axis) < fewest or max(first - low, high - last) > 2.001 * length / cells:
            return (
                f"{len(axis)} {name} points from {first:g} to {last:g}, which do not cover the "
                f"{cells} cells asked for, from {start:g} to {stop:g}; make the grid from "
                "case.extent and run.cells at each call"
            )
    return None


def _cells_in_body(case: Case, axis: int, cells: int) -> int:
    """Return how many of the cells along an axis lie in stretches that are not all void."""
    if not case.voids:
        return cells
    tiles = np.moveaxis(case.tiling.is_solid, axis, 0)
    widths = np.diff(case.tiling.edges[axis])[tiles.reshape(len(tiles), -1).any(axis=1)]
    return int(cells * widths.sum() / case.lengths[axis])


def _what_is_wrong_with_frames(solution: Solution, case: Case, run: Resolution) -> str | None:
    """Return how a solution's times or its temperatures' shape are wrong, or None if neither is."""
    if solution.times.shape != run.times.shape:
        return f"{solution.times.size} times where {len(run.times)} were asked for; use run.times"
    if not case.steady and solution.times.tolist() != run.times.tolist():
        wrong = ~(np.abs(solution.times - run.times) <= 1e-9 * run.times[-1] + 1e-6 * run.dt)
        if wrong.any():
            got, asked = solution.times[wrong][0], run.times[wrong][0]
            return f"the time {got:g} where {asked:g} was asked for; use run.times"
    shape = (len(run.times), *solution.grid.shape)
    if solution.temperature.shape != shape:
        return f"temperatures of shape {solution.temperature.shape}, not (times, *points) = {shape}"
    return None
