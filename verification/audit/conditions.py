"""How far a result misses the condition on each face, and which condition is to blame."""

import math
from collections.abc import Iterator

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.verification.audit.fields import Fields
from heatbench.verification.audit.jumps import held_parts
from heatbench.verification.audit.values import Values
from heatbench.verification.heat_flow import GaussPoints
from heatbench.verification.results.evidence import Audit, FaceMiss, Miss
from heatbench.verification.results.reasons import Origin

# A condition is blamed if its miss would make this share of the largest error,
_EXPLAINS = 0.5
_STANDS_OUT = 2  # and so many times as much as any other's.
_KEPT = 0.2  # The interior is blamed if no condition's miss would make even this share.


def face_misses(values: Values, errors: Array, fields: Fields | None) -> Iterator[FaceMiss]:
    """Yield the miss of each face that can be measured. One that is partly held has two.

    A held temperature is taken from the values on the face, or else from the field. A flux needs
    the field. The start is left out, since the initial temperature need not fit the faces.
    """
    for name, face in values.case.boundary.items():
        on_face = values.on_faces[name]
        parts = held_parts(values, face, on_face[~values.is_initial[on_face]])
        held = np.concatenate([on_face[:0], *(chosen for _, chosen in parts)])
        if len(held):
            miss = values.largest(errors, held)
            yield FaceMiss(face=name, miss=miss, effect=miss.size)
        if fields is not None:
            yield from _of_fields(values.case, name, fields, wants_held=not len(held))


def _of_fields(case: Case, name: str, fields: Fields, wants_held: bool) -> Iterator[FaceMiss]:
    """Yield the miss of the flux on a face; and if it is wanted, that of a held temperature."""
    later = np.flatnonzero((fields.result.times > 0) | case.steady)
    result, truth = fields.result.frames(later), fields.truth.frames(later)
    face, found, true = case.boundary[name], *(GaussPoints(case, s, name) for s in (result, truth))
    if not found.T.size:  # Voids have cut the face away.
        return
    is_held = found.by_part(face, lambda part: np.full(found.T.shape, part.temperature is not None))

    def largest(misses: Array) -> Miss:
        frame, *point = np.unravel_index(np.abs(misses).argmax(), misses.shape)
        time = None if case.steady else float(result.times[frame])
        return Miss(float(misses[frame, *point]), time, found.grid.position(point))

    def excess(points: GaussPoints, of_result: bool) -> Array:
        """Return the heat that is conducted into the body, less what the condition lets in."""
        conducted = points.conducted(result if of_result else truth)
        return conducted - points.by_part(face, lambda part: points(part.inflow))

    if wants_held and is_held.any():
        miss = largest(np.where(is_held, found.T - true.T, 0.0))
        yield FaceMiss(face=name, miss=miss, effect=miss.size, is_extrapolated=True)
    if not is_held.all():
        misses = np.where(is_held, 0.0, excess(found, True) - excess(true, False))
        # A brief miss has little effect, so each point's mean over the times stands for it.
        effect = (np.abs(misses) / _conductance(case, name, true)).mean(axis=0).max()
        yield FaceMiss(face=name, is_held=False, miss=largest(misses), effect=float(effect))


def _conductance(case: Case, name: str, true: GaussPoints) -> Array:
    """Return about the flux that raises a face by one degree: k over the depth reached, plus h."""
    k = true(case.conductivity)
    depth = case.lengths[case.locate(name)[0]] if case.plane_of(name) else min(case.lengths)
    reached = np.sqrt(k / true(case.capacity) * case.end_time) if case.end_time else math.inf
    transfer = true.by_part(case.boundary[name], lambda part: true(part.transfer))
    return np.asarray(k / np.minimum(depth, reached) + np.abs(transfer))


def origin(case: Case, audit: Audit) -> tuple[Origin | None, str | None]:
    """Return where most of the error is made, with the face if it is one; or None if it is unclear.

    The error obeys the heat equation, driven by the misses of the start, of the faces and of the
    equation itself. So a miss that is as large as the error, and alone in that, is its cause.
    """
    effects: dict[str | None, float] = {}  # by face; the start's is under None
    for each in audit.faces:
        effects[each.face] = max(effects.get(each.face, 0.0), each.effect)
    if audit.start is not None:
        effects[None] = audit.start.size
    if not effects:
        return None, None
    first, *others = sorted(effects, key=lambda key: -effects[key])
    runner_up = effects[others[0]] if others else 0.0
    if effects[first] >= max(_EXPLAINS * audit.largest.size, _STANDS_OUT * runner_up):
        return (Origin.START, None) if first is None else (Origin.FACE, first)
    has_start = case.steady or audit.start is not None
    is_all_measured = has_start and effects.keys() >= case.boundary.keys()
    if is_all_measured and effects[first] <= _KEPT * audit.largest.size:
        return Origin.INTERIOR, None
    return None, None
