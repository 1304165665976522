"""Cases that checks derive from the one in hand. None needs a feature that the original lacks."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from heatbench.cases.expressions.expression import ZERO, Expression, symbol
from heatbench.cases.expressions.tree import AXES
from heatbench.cases.model import Case, Condition, Faces, Layer, Rod
from heatbench.cases.sampling import sample

Part = TypeVar("Part", bound=Condition)
Change = Callable[[str, Expression], Expression]  # given a value's key and the value


def _changed(part: Part, change: Change) -> Part:
    values = {key: change(key, value) for key, value in part.data().items()}
    return replace(part, **values)


def rebuilt(case: Case, change: Change) -> Case:
    """The case with every expression changed, and without the answers that no longer apply."""
    faces = {
        name: replace(
            _changed(face, change), patches=tuple(_changed(p, change) for p in face.patches)
        )
        for name, face in case.boundary.items()
    }
    layers = (
        Layer(
            layer.start,
            layer.stop,
            change("conductivity", layer.conductivity),
            change("capacity", layer.capacity),
        )
        for layer in case.layers
    )
    return replace(
        case,
        initial=change("initial", case.initial),
        source=change("source", case.source),
        layers=tuple(layers),
        boundary=Faces(faces),
        rod=replace(case.rod, sides=tuple(_changed(side, change) for side in case.rod.sides)),
        exact=None,
        probes=(),
    )


def at_rest(case: Case, level: float, initial: Expression) -> Case:
    """No heat put in, and every boundary temperature at `level`, to which `initial` must relax."""

    def change(key: str, value: Expression) -> Expression:
        if key in ("h", "emissivity") and "t" in value.variables:
            frozen = (value.substitute(t=t) for t in np.linspace(0, case.end_time or 0, 21))
            return max(frozen, key=lambda candidate: sample(candidate, case).max())
        uniform = Expression.of(level)
        replaced = {"source": ZERO, "flux": ZERO, "temperature": uniform, "ambient": uniform}
        return initial if key == "initial" else replaced.get(key, value)

    return rebuilt(case, change)


def offset(case: Case, shift: float) -> Case:
    """Every temperature raised by `shift`."""

    def change(key: str, value: Expression) -> Expression:
        value = value.substitute(T=symbol("T") - shift)
        return value + shift if key in ("initial", "temperature", "ambient") else value

    return rebuilt(case, change)


def mirrored(case: Case, axes: Collection[str] = AXES) -> Case:
    """These axes reversed."""
    lengths = dict(zip(AXES, case.size, strict=False))
    flips = {name: lengths[name] - symbol(name) for name in lengths if name in axes}
    case = rebuilt(case, lambda _, value: value.substitute(**flips))

    def span(start: float, stop: float, axis: int = 0) -> tuple[float, float]:
        length = case.size[axis]
        return (length - stop, length - start) if AXES[axis] in axes else (start, stop)

    names = list(case.boundary)  # in pairs, min before max
    opposite = {name: names[n ^ (name[0] in axes)] for n, name in enumerate(names)}
    return _moved(replace(case, layers=case.layers[:: -1 if "x" in axes else 1]), span, opposite)


def scaled(case: Case, keys: Collection[str], factor: float) -> Case:
    """The values under these keys multiplied, wherever they stand."""
    return rebuilt(case, lambda key, value: value * factor if key in keys else value)


class Units(NamedTuple):
    """The factors by which numbers grow in other units."""

    length: float
    time: float
    temperature: float
    flux: float


def in_units(case: Case, units: Units) -> Case:
    length, time, temperature, flux = units
    factors = {
        **dict.fromkeys(("initial", "temperature", "ambient"), temperature),
        "flux": flux,
        "h": flux / temperature,
        "conductivity": flux * length / temperature,
        "capacity": flux * time / (length * temperature),
        "source": flux / length,
        "emissivity": 1.0,
    }
    scales = dict.fromkeys(AXES, length) | {"t": time, "T": temperature}
    old = {name: symbol(name) * (1 / scale) for name, scale in scales.items()}
    case = rebuilt(case, lambda key, value: value.substitute(**old) * factors[key])

    def span(start: float, stop: float, axis: int = 0) -> tuple[float, float]:
        return start * length, stop * length

    case = _moved(case, span, {name: name for name in case.boundary})
    rod = case.rod
    if rod != Rod():
        rod = replace(rod, area=rod.area * length**2, perimeter=rod.perimeter * length)
    return replace(
        case,
        size=tuple(side * length for side in case.size),
        end_time=case.end_time and case.end_time * time,
        times=tuple(t * time for t in case.times),
        rod=rod,
    )


def _moved(case: Case, span: Callable[..., tuple[float, float]], source: dict[str, str]) -> Case:
    """The case with every interval mapped by `span`, and each face taken from its `source`."""
    faces = {}
    for name in case.boundary:
        face = case.boundary[source[name]]
        patches = (
            replace(p, extent=tuple(span(*ends, axis) for axis, ends in enumerate(p.extent)))
            for p in face.patches
        )
        faces[name] = replace(face, patches=tuple(patches))

    def ends(start: float, stop: float) -> dict[str, float]:
        return dict(zip(("start", "stop"), span(start, stop), strict=True))

    sides = tuple(replace(s, **ends(s.start, s.stop)) for s in case.rod.sides)  # type: ignore[arg-type]
    layers = tuple(Layer(*span(n.start, n.stop), n.conductivity, n.capacity) for n in case.layers)
    return replace(case, boundary=Faces(faces), layers=layers, rod=replace(case.rod, sides=sides))
