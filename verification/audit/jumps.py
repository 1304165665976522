"""The values at which the case itself gives more than one temperature.

That is so on a jump in the initial or a held temperature, on an edge between two held faces, and
on a held face at the start. Any temperature between those given is right there.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.conditions import Face
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import Array
from heatbench.verification.audit.values import Values

_BESIDE = 1e-9  # of a variable's range: far enough to be on one side of a jump
_LEAST_JUMP = 1e-5  # of the spread; a smooth value changes by less over that distance


def ranges_at_jumps(values: Values, spread: float) -> tuple[NDArray[np.intp], Array, Array]:
    """Return the indices of the values at jumps, and the least and the greatest given at each."""
    low, high = np.full(len(values.times), np.inf), np.full(len(values.times), -np.inf)
    given = [(values.case.initial, np.flatnonzero(values.is_initial))]
    for name, face in values.case.boundary.items():
        given += held_parts(values, face, values.on_faces[name])
    for temperature, chosen in given:
        for beside in _on_each_side(values, temperature, chosen):
            low[chosen], high[chosen] = np.fmin(low[chosen], beside), np.fmax(high[chosen], beside)
    (jumps,) = (high - low > _LEAST_JUMP * spread).nonzero()
    return jumps, low[jumps], high[jumps]


def held_parts(
    values: Values, face: Face, on_face: NDArray[np.intp]
) -> Iterator[tuple[Expression, NDArray[np.intp]]]:
    """Yield each temperature that is held on a face or its patches, and the values that it holds.

    The rim of a patch belongs both to it and to the face.
    """
    places, is_in_patch = values.places(on_face), np.zeros(len(on_face), bool)
    for patch in face.patches:
        low, high = np.transpose(patch.extent)
        slack = _BESIDE * np.array(values.case.lengths)
        # How far inside the patch each point is along each axis. Across the face that is nothing.
        depths = np.minimum(places.points - low, high - places.points)[:, low < high]
        is_in_patch |= (depths > slack[low < high]).all(axis=1) & patch.has_area
        if patch.temperature is not None and patch.has_area:
            yield patch.temperature, on_face[(depths >= -slack[low < high]).all(axis=1)]
    if face.temperature is not None:
        yield face.temperature, on_face[~is_in_patch]


def _on_each_side(values: Values, given: Expression, chosen: NDArray[np.intp]) -> Iterator[Array]:
    """Yield a given temperature at some values, and a hair to each side along each variable."""
    case = values.case
    at = values.places(chosen).coordinates | {"t": values.times[chosen]}
    ranges = dict(zip(case.axes, case.extent, strict=True)) | {"t": (0.0, values.times.max())}
    yield given(**at)
    for name in given.variables:
        start, stop = ranges[name]
        for step in (-_BESIDE, _BESIDE):
            yield given(**at | {name: (at[name] + step * (stop - start)).clip(start, stop)})
