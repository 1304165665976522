"""Find the faces and patches through which the exact heat flow is infinite.

That happens beside a jump in a fixed boundary temperature, and at t = 0 if a fixed temperature
differs from the body's initial one, or leaves it faster than √t.
 Any grid gives a finite number there, which means nothing.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from heatbench.cases.conditions import Condition
from heatbench.cases.expressions.expression import ZERO
from heatbench.cases.expressions.switches import switches
from heatbench.cases.expressions.tree import Array
from heatbench.cases.geometry import common_part
from heatbench.cases.meshes.subdivision import as_simplices
from heatbench.cases.model import Case
from heatbench.cases.sampling import data_range, sample
from heatbench.cases.surfaces import patches_of, surface_names
from heatbench.methods.solution import Solution
from heatbench.verification.heat_flow import GaussPoints
from heatbench.verification.reference import corners
from heatbench.verification.reference.shapes.features import cut_at_held_switches
from heatbench.verification.reference.shapes.held_jumps import held_jumps

# A jump in temperature is ignored if it is below either of these fractions.
_ROUND_OFF = 1e-9  # of the largest given |T|
# Of the range of the given temperatures. A steep but continuous ramp, sampled just to either side
# of one of its ends, may seem to jump by this much.
_STEEP_RAMP = 1e-5
_EARLY_TIMES = (1e-15, 1e-11)  # as shares of the run
_SQUARE_ROOT_RATIO = 0.7e-2  # a little under the ratio of √t at those times


def unbounded_flows(case: Case, solution: Solution) -> dict[str, Array]:
    """Return, by surface, a marker for each output time: ∞ for an infinite flow, or else 0.

    The marker is NaN where a fixed temperature is continuous but as steep as x^0.1. That flow may
    be finite, but no mesh can find it.
    """
    low, high = data_range(case)  # of the initial, fixed and ambient temperatures
    round_off = _ROUND_OFF * max(abs(low), abs(high))
    negligible = max(round_off, _STEEP_RAMP * (high - low))
    find = _markers_on_box if case.body_mesh is None else _markers_on_mesh
    markers = find(case, solution.times, negligible)
    if not case.steady and solution.times[0] == 0:
        for face in case.boundary:
            for name, marker in _markers_at_start(case, solution, face, negligible, round_off):
                markers[name][0] = marker
    return markers


def _markers_at_start(
    case: Case, solution: Solution, face: str, negligible: float, round_off: float
) -> Iterator[tuple[str, float]]:
    """Yield the name and the marker of a face, and of each patch, whose flow at t = 0 is in doubt.

    A fixed temperature that leaves the initial one as t^n draws a flow of t^(n − ½). So the flow is
    infinite after a jump or if n < ½, and is unknown if n is about ½. The power n shows in the
    ratio of the departures at two very early times.
    """
    earlier, later = (
        _initial_jumps(case, solution, face, share * solution.times[-1]) for share in _EARLY_TIMES
    )
    for name, jump in _initial_jumps(case, solution, face, 0.0).items():
        as_square_root = _SQUARE_ROOT_RATIO * later[name]
        if jump > negligible:
            yield name, np.inf
        elif earlier[name] > max(as_square_root, round_off, 2 * jump):
            yield name, np.inf if earlier[name] > 2 * as_square_root else np.nan


def _markers_on_box(case: Case, times: Array, negligible: float) -> dict[str, Array]:
    """Return the markers for the jumps in a fixed temperature, on each face or at its rim."""
    markers = {name: np.zeros(len(times)) for name in surface_names(case)}
    for name, by_time in corners.singular_faces(case, times, negligible).items():
        if by_time.any():
            # If the formulas are continuous, what looked like a jump is only a very steep slope.
            is_continuous = _fixed_temperatures_are_continuous(case, times[by_time], negligible)
            markers[name][by_time] = np.nan if is_continuous else np.inf
    return markers


def _markers_on_mesh(case: Case, times: Array, negligible: float) -> dict[str, Array]:
    """Return the same for a body with a mesh. Faces that meet at one point pass a finite flow."""
    assert case.body_mesh is not None
    mesh = cut_at_held_switches(case, as_simplices(case.body_mesh))
    markers = {name: np.zeros(len(times)) for name in case.boundary}
    for places, sizes in held_jumps(case, mesh, times)[-1:]:
        for name, face in case.boundary.items():
            if face.temperature is not None:
                is_on_face = np.isin(places, mesh.boundary[name]).all(axis=1)
                markers[name][(sizes[:, is_on_face] > negligible).any(axis=1)] = np.inf
    return markers


def _initial_jumps(case: Case, solution: Solution, face_name: str, t: float) -> dict[str, float]:
    """Return how far a face's and its patches' fixed temperatures at t are from the initial."""
    # The face's quadrature points at t = 0. Calling them with an expression evaluates it there.
    points = GaussPoints(case, solution.frames([0]), face_name)

    def jump(condition: Condition) -> Array:
        """Return the difference at every point, or zeros if the condition fixes no temperature."""
        if condition.temperature is None:
            return points(ZERO)
        return points(condition.temperature.substitute(t=t) - case.initial)

    # Each point takes the jump under its own condition: that of a patch on the face, or the face's.
    jumps = np.abs(points.by_part(case.boundary[face_name], jump))
    patches = patches_of(case, face_name).items()
    on_patches = {name: jumps * points.inside(patch.extent) for name, patch in patches}
    return {
        name: float(each.max(initial=0)) for name, each in ({face_name: jumps} | on_patches).items()
    }


def _fixed_temperatures_are_continuous(case: Case, times: Array, negligible: float) -> bool:
    """Return whether no fixed temperature can jump within its face, or where two faces meet.

    The faces are compared at the given `times`.
    """
    if case.has_held_patch:
        return False  # A patch with a fixed temperature may differ from what lies around it.
    fixed = {
        name: face.temperature
        for name, face in case.boundary.items()
        if face.temperature is not None
    }
    # A switch is a place in a formula that jumps or has a kink, such as a `where` or an `abs`.
    if any(switch.jumps for value in fixed.values() for switch in switches(value.tree)):
        return False

    walls = [(name, wall) for name in fixed for wall in case.surfaces(name)]
    for (first, one), (second, other) in combinations(walls, 2):
        if (shared := common_part(one, other)) is None:
            continue
        edge = {name: a for name, (a, b) in zip(case.axes, shared, strict=True) if a == b}
        difference = (fixed[first] - fixed[second]).substitute(**edge)
        for t in times.tolist():
            along_edge = sample(difference.substitute(t=t), case)
            agree_on_edge = np.abs(along_edge).max() <= negligible  # NaN does not agree.
            if not agree_on_edge:
                return False
    return True
