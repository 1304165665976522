"""The boundary value that brings a point to a target temperature."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from heatbench.cases.detail import seeing_grid
from heatbench.cases.errors import InputError, MethodError, suggest
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.model import Case, Condition, Faces, Patch, Side
from heatbench.cases.sampling import data_range, sample
from heatbench.cases.validity import require_valid

# Both are shares of the problem's temperature scale.
_CONFIRMED = 1e-6  # the confirming solve must come this close to the target
_FELT = 1e-6  # the least response to a control of that scale; a weaker one drowns in error
_MAX_TRIES = 40
_MAX_STALLS = 5  # strides in a row that bring the point no nearer
_NEARER = "choose a nearer point that is not held at a fixed temperature, or a later time"


@dataclass(frozen=True)
class Lever:
    """One datum of one face, patch or rod side."""

    key: str  # as in `Case.conditions`
    datum: str  # "temperature", "flux" or "ambient"

    def __str__(self) -> str:
        return f"{self.key.removeprefix('boundary.')}.{self.datum}"

    def of(self, case: Case) -> Expression:
        value: Expression = getattr(case.conditions()[self.key], self.datum)
        return value

    def set(self, case: Case, value: float) -> Case:
        """The case with this datum held constant at the value."""
        chosen = case.conditions()[self.key]
        change: dict[str, Any] = {self.datum: Expression.of(value)}

        def changed(part: Any) -> Any:
            return replace(part, **change) if part is chosen else part

        faces = {
            name: replace(changed(face), patches=tuple(map(changed, face.patches)))
            for name, face in case.boundary.items()
        }
        rod = replace(case.rod, sides=tuple(map(changed, case.rod.sides)))
        return replace(case, boundary=Faces(faces), rod=rod, exact=None, published=())


class Control(NamedTuple):
    value: float
    reached: float  # by the confirming solve
    solves: int


class Unreachable(InputError):
    """No value of the control meets the target."""


def choose_lever(case: Case, name: str | None = None) -> Lever:
    """The named datum, or else the case's only fixed temperature or flux."""
    levers = {str(lever): lever for lever in _levers(case)}
    if name is not None:
        if (wanted := name.removeprefix("boundary.")) not in levers:
            raise InputError(f"--vary: {case.name} has no '{name}'. {suggest(wanted, levers)}")
        return levers[wanted]
    given = [
        lever
        for lever in levers.values()
        if lever.datum == "temperature" or (lever.datum == "flux" and not lever.of(case).is_zero)
    ]
    if len(given) != 1:
        raise InputError(
            f"{case.name} has {len(given) or 'no'} fixed temperatures or fluxes; say which value "
            f"to find with --vary, one of {', '.join(levers)}"
        )
    return given[0]


def _levers(case: Case) -> Iterator[Lever]:
    for key, condition in case.conditions().items():
        if condition.temperature is not None:
            yield Lever(key, "temperature")
            continue
        yield Lever(key, "flux")
        if condition.exchanges:
            yield Lever(key, "ambient")


def far_point(case: Case, lever: Lever) -> tuple[float, ...]:
    """The centre of the opposite face; for a rod's side, the farther end."""
    part, point = case.conditions()[lever.key], list(case.middle)
    if isinstance(part, Side):
        return (case.size[0] if part.start + part.stop <= case.size[0] else 0.0,)
    axis, position, _ = case.locate(lever.key.split(".")[1])
    point[axis] = sum(case.extent[axis]) - position
    return tuple(point)


def usual_grid(case: Case) -> tuple[int, ...]:
    """For a case that suggests none: fine enough for a first answer, and meeting its interfaces."""
    return seeing_grid(case, {1: [200], 2: [48] * 2, 3: [16] * 3}[case.dimension], reach=4)


def find_control(
    case: Case, lever: Lever, target: float, temperature: Callable[[Case], float]
) -> Control:
    """`temperature` solves a case and reads the point. It rises with every lever.

    A linear problem responds affinely, so two solves give the value and a third confirms it.
    """
    part = case.conditions()[lever.key]
    start = float(sample(lever.of(case), case, part).mean())

    @cache
    def miss(value: float) -> float:
        changed = lever.set(case, value)
        if "radiation" in case.needs and lever.datum != "flux" and value < 0:
            raise InputError(f"{lever} would be negative, and radiation needs kelvin")
        require_valid(changed)
        return temperature(changed) - target

    low, high = data_range(case)
    scale = high - low or abs(miss(start)) or 1.0
    # The same second solve for any target, so that a caller may share it between targets.
    step = scale * (_conductance(case, part) if lever.datum == "flux" else 1)
    allowed = _CONFIRMED * max(scale, abs(miss(start)))

    def control(value: float) -> Control:
        return Control(value, miss(value) + target, miss.cache_info().currsize)

    if lever.set(case, start + step).linear:
        response = miss(start + step) - miss(start)
        if response <= _FELT * scale:
            raise Unreachable(
                f"the target cannot be reached: the point does not feel {lever} (raising it by "
                f"{step:.4g} moves the point by {response:.2g}); {_NEARER}"
            )
        start -= step * miss(start) / response
    if abs(miss(start)) <= allowed:
        return control(start)

    from scipy.optimize import brentq

    ends = _bracket(miss, lever, start, step, target, _FELT * scale)
    value = float(brentq(miss, *ends, xtol=1e-10 * step, rtol=1e-10, disp=False))
    if abs(miss(value)) > allowed:
        raise Unreachable(
            f"the target cannot be reached: near {lever} = {value:.7g} the temperature jumps past "
            f"it, to {miss(value) + target:.7g}; fix the step with --dt, or smooth the case's data"
        )
    return control(value)


def _conductance(case: Case, part: Condition) -> float:
    """k/L: the flux that makes a unit of temperature difference across the body."""
    length = max(case.lengths)
    section = case.rod.area / (case.rod.perimeter * length) if isinstance(part, Side) else 1.0
    if isinstance(part, Patch):
        length = max(stop - start for start, stop in part.extent)
    return float(sample(case.conductivity, case).mean()) / length * section


def _bracket(
    miss: Callable[[float], float],
    lever: Lever,
    near: float,
    step: float,
    target: float,
    felt: float,
) -> tuple[float, float]:
    """Walk towards the target in doubling strides, halving them once the case breaks down."""
    stride = -step * float(np.sign(miss(near)))
    obstacle: InputError | MethodError | None = None
    stalled = 0
    for _ in range(_MAX_TRIES):
        try:
            far = miss(near + stride)
        except (InputError, MethodError) as error:
            obstacle = error
        else:
            if far * miss(near) <= 0:
                return min(near, near + stride), max(near, near + stride)
            stalled = stalled + 1 if abs(far) > abs(miss(near)) - felt else 0
            near += stride
        if stalled == _MAX_STALLS or abs(stride) < 1e-4 * step:
            break
        stride *= 0.5 if obstacle else 2
    nearest = f"{lever} = {near:.6g} brings the point to {miss(near) + target:.6g}"
    if stalled == _MAX_STALLS:
        obstacle = None
    if isinstance(obstacle, MethodError):  # the method's limit, which says nothing of the problem
        raise MethodError(f"the search stopped: {nearest}, and beyond that {obstacle}")
    reason = f"beyond that: {obstacle}" if obstacle else f"it hardly responds; {_NEARER}"
    raise Unreachable(f"the target cannot be reached: {nearest}, and {reason}")
