"""Where an error that has spread was made: the part of the problem that it does not obey."""

from collections.abc import Sequence

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.sampling import diffusivity
from heatbench.methods.solution import Solution
from heatbench.verification.diagnosis.places import Place, place_of

# Of the error, as a defect of that size would leave it.
_MADE_INSIDE = 0.15  # the most for a fault that is put down to a face
_MADE_AT_A_FACE = 0.3  # the least


def face_behind(case: Case, error: Solution, truth: Array) -> Place | None:
    """An error made at a face obeys the equation inside, and every other face's condition.

    It is given on nodes; in a transient case at three close times, with `truth` at the second.
    """
    of_T = (case.conductivity, case.capacity, case.source)
    if len(case.materials) > 1 or case.rod.sides or any("T" in each.variables for each in of_T):
        return None
    middle = len(error.times) // 2
    e, t, axes = error.temperature[middle], error.times[middle], error.axes
    rate = 0.0 if case.steady else np.gradient(error.temperature, error.times, axis=0)[middle]
    reach = min(case.lengths)
    reach = reach if case.steady else min(reach, 2 * np.sqrt(diffusivity(case) * t))
    # A residual r leaves an error of about r·L²/8.
    inside = np.abs(_residual(case, axes, e, rate)[(slice(2, -2),) * case.dimension])
    at_faces = _misses(case, axes, t, e, truth, reach)
    size = np.abs(e).max()
    if (
        inside.mean() * reach**2 / 8 > _MADE_INSIDE * size
        or at_faces.max() < _MADE_AT_A_FACE * size
    ):
        return None
    return place_of(case, axes, at_faces[None])


def _residual(case: Case, axes: Sequence[Array], e: Array, rate: Array | float) -> Array:
    """(∇·(k∇e) − ρc ∂e/∂t) / k."""
    points = case.mesh(axes)
    area = points[case.axes[0]] ** case.radial_power
    heating = -case.capacity(**points) * rate
    for n, (x, k) in enumerate(zip(axes, case.conductivities, strict=True)):
        flow = area * k(**points) * np.gradient(e, x, axis=n)
        heating += np.gradient(flow, x, axis=n) / np.where(area > 0, area, np.inf)
    return heating / case.conductivity(**points)


def _misses(
    case: Case, axes: Sequence[Array], t: float, e: Array, truth: Array, reach: float
) -> Array:
    """On each face's nodes, the temperature by which the error misses its condition."""
    misses, free, points = np.zeros_like(e), np.ones_like(e), case.mesh(axes)
    for name, face in case.boundary.items():
        if face.temperature is not None:  # a flow beside it drains into it, and leaves no error
            free = np.minimum(free, 2 * np.abs(points[name[0]] - case.locate(name)[1]) / reach)
    for name, face in case.boundary.items():
        axis, position, outward = case.locate(name)
        on = (slice(None),) * axis + (slice(-1, None) if outward > 0 else slice(1),)
        if face.temperature is not None:
            misses[on] = np.abs(e[on])
            continue
        at = points | {name[0]: np.array(position), "t": np.array(t), "T": truth[on]}
        k, h = case.conductivities[axis](**at), face.transfer(**at)
        conducted = k * outward * np.gradient(e, axes[axis], axis=axis, edge_order=2)[on]
        gained = face.inflow(**at | {"T": truth[on] + e[on]}) - face.inflow(**at)
        miss = np.abs(conducted - gained) / (k / reach + h)
        misses[on] = np.maximum(misses[on], miss * free[on])
    return misses
