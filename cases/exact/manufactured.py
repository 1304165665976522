"""Manufactured solutions: from the wanted temperature to the data that produce it."""

import operator
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.derivative import derivative
from heatbench.cases.expressions.expression import ZERO, Expression, combine, symbol
from heatbench.cases.expressions.tree import AXES
from heatbench.cases.model import STEFAN_BOLTZMANN, Case, Face, Faces, Layer, locate
from heatbench.cases.sampling import sample

DERIVED = symbol("manufactured")  # stands for a boundary value until it is derived
_ROUND_OFF = 1e-10


def manufacture(case: Case, solutions: list[Expression]) -> Case:
    """The case with source, initial and boundary data derived from one solution a layer."""
    if "patch" in case.needs:
        raise InputError("manufactured: cannot be combined with patches; remove them")
    pieces = list(zip(case.layers, solutions, strict=True))
    _require_continuity(case, pieces)
    exact = case.across_layers(solutions)
    source = case.across_layers([_source(case, *piece) for piece in pieces])
    x = symbol("x")
    for side in case.rod.sides:
        covered = combine("<=", side.start, x) * combine("<=", x, side.stop)
        whole = (side.start, side.stop) == (0, case.size[0])
        gain = side.inflow.substitute(T=exact) * (case.rod.perimeter / case.rod.area)
        source = _difference(case, source, gain if whole else gain * covered)
    faces = {name: _face(case, name, pieces) for name in case.boundary}
    initial = ZERO if case.steady else exact.substitute(t=0)
    return replace(case, exact=exact, source=source, initial=initial, boundary=Faces(faces))


def _gradient_flux(layer: Layer, T: Expression, axis: str) -> Expression:
    return layer.conductivity.substitute(T=T) * _derivative(T, axis)


def _source(case: Case, layer: Layer, T: Expression) -> Expression:
    """ρc ∂T/∂t − ∇·(k ∇T)."""
    terms = [
        -1 * _derivative(_gradient_flux(layer, T, axis), axis) for axis in AXES[: case.dimension]
    ]
    terms.append(layer.capacity.substitute(T=T) * _derivative(T, "t"))
    # k·ΔT/L² is the size of a source that would matter, even where each term is zero.
    span = np.ptp(sample(T, case, layer)) / max(case.size) ** 2
    scale = float(sample(layer.conductivity.substitute(T=T), case, layer).max() * span)
    return _simplified(case, reduce(operator.add, terms), scale, layer)


def _face(case: Case, name: str, pieces: list[tuple[Layer, Expression]]) -> Face:
    face, axis = case.boundary[name], name[0]
    _, position, outward = locate(name, case.size)
    T = case.across_layers([solution for _, solution in pieces])
    inflow = outward * case.across_layers([_gradient_flux(*piece, axis) for piece in pieces])
    size_of_T, size_of_inflow = (float(np.abs(sample(v, case)).max()) for v in (T, inflow))
    T, inflow = T.substitute(**{axis: position}), inflow.substitute(**{axis: position})

    derived = [key for key, value in face.data().items() if value == DERIVED]
    flux, h, emissivity = (v.substitute(T=T) for v in (face.flux, face.h, face.emissivity))
    if not derived:
        return face
    if derived == ["temperature"]:
        return replace(face, temperature=_simplified(case, T, size_of_T))
    if derived == ["flux"]:
        rest = replace(face, flux=ZERO).inflow.substitute(T=T)
        return replace(face, flux=_simplified(case, inflow - rest, size_of_inflow))
    if derived == ["ambient"] and emissivity.is_zero:
        return replace(face, ambient=_simplified(case, T + (inflow - flux) / h, size_of_T))
    if derived == ["ambient"] and h.is_zero:
        fourth_power = combine("^", T, 4) + (inflow - flux) / (emissivity * STEFAN_BOLTZMANN)
        return replace(face, ambient=_simplified(case, combine("^", fourth_power, 0.25), size_of_T))
    raise InputError(
        f'boundary.{name}: write "manufactured" for one key: `temperature`, `flux`, '
        "or `ambient` beside either `h` or `emissivity`"
    )


def _require_continuity(case: Case, pieces: list[tuple[Layer, Expression]]) -> None:
    for left, right in pairwise(pieces):
        x = left[0].stop
        sides = {
            "temperature": (left[1], right[1]),
            "heat flux": (_gradient_flux(*left, "x"), _gradient_flux(*right, "x")),
        }
        for quantity, (before, after) in sides.items():
            jump = np.abs(sample((after - before).substitute(x=x), case)).max()
            if jump > 1e-9 * np.abs(sample(before, case, left[0])).max():
                raise InputError(
                    f"manufactured: the {quantity} jumps at the interface x = {x:g}; "
                    "give each layer a `manufactured` so that T and k ∂T/∂x are continuous"
                )


def _difference(case: Case, first: Expression, second: Expression) -> Expression:
    return _simplified(case, first - second, float(np.abs(sample(second, case)).max()))


def _simplified(
    case: Case, value: Expression, scale: float, layer: Layer | None = None
) -> Expression:
    """Drop variables that cancel to round-off, so that the case needs no more than it must."""
    for name in sorted(value.variables):
        frozen = value.substitute(**{name: layer.start if layer and name == "x" else 0.0})
        # An irrational stretch keeps a periodic term from vanishing at every sample.
        change = (value - frozen).substitute(**{name: symbol(name) * np.sqrt(0.999)})
        changes = np.concatenate([sample(v, case, layer) for v in (value - frozen, change)])
        if np.abs(changes).max() <= _ROUND_OFF * scale:
            value = frozen
    if value.constant is not None and abs(value.constant) <= _ROUND_OFF * scale:
        return ZERO
    return value


def _derivative(value: Expression, name: str) -> Expression:
    if name not in value.variables:
        return ZERO
    if not value.is_smooth:
        raise InputError(
            "manufactured: the solution and the conductivity must be smooth; "
            "remove tables, where, abs, min and max, and use [[layer]] tables for jumps"
        )
    return Expression(derivative(value.tree, name))
