"""The shape, scales and initial temperature of a generated case, drawn from its recipe's name.

The *skeleton* is the initial temperature, and each face's data are those that it has at the start.
So the solution has no singular moment or corner, though it has no closed form. No coefficient is
0 or 1, and nothing is symmetric.
"""

import math
import random
from functools import reduce
from operator import mul
from typing import Any

from heatbench.cases.expressions.expression import ZERO, Expression, combine, symbol
from heatbench.cases.geometry import Shape
from heatbench.verification.generating.recipe import Recipe

# Unequal spacings, though equal ones exist. Interfaces and patch edges lie on nodes.
_SIZES = {1: (0.7,), 2: (0.75, 1.2), 3: (0.6, 0.8, 1.2)}
_CELLS = {1: (7,), 2: (5, 4), 3: (3, 2, 2)}
INTERFACE = {1: 3 / 7, 2: 2 / 5, 3: 1 / 3}  # of the first two layers, as a share of the length
LAYERED = (0.6, 1.9, 0.9)  # the layers' conductivities, relative to a plain body's
STRIP, IN_STRIP = 1 / 2, 4.0  # where along the last axis the first block starts, and its k
QUENCH = 30  # times the usual Biot number, which makes that of a coarse cell about 10
_FOURIER = 0.08
ONE = Expression.of(1)


def sin(argument: Expression) -> Expression:
    return combine("sin", argument)


def short(value: float) -> float:
    return float(f"{value:.3g}")


def _smoothed(distance: Expression, lower_end: str) -> Expression:
    """From 0 to 1, so that any function of it is smooth through a centre or around a ring."""
    if lower_end == "periodic":
        return 0.5 + 0.25 * sin(2 * math.pi * distance + 0.4)
    return distance * distance if lower_end == "centre" else distance


class Skeleton:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.has = recipe, recipe.traits
        dimension, size = recipe.dimension, _SIZES[recipe.dimension]
        if not self.has.isdisjoint({"equal-sides", "unit-size"}):
            size = (1.0 if "unit-size" in self.has else size[0],) * dimension
        hollow = "hollow" in recipe.words
        self.form: dict[str, Any] = {"size": size, "inner_radius": short(0.3 * size[0] * hollow)}
        self.form |= {"geometry": recipe.geometry, "periodic": recipe.periodic}
        self.shape = shape = Shape(**self.form)
        self.names, self.lengths = shape.axes, shape.lengths
        spans = zip(self.names, shape.extent, strict=True)
        self.distances = [(symbol(name) - a) / (b - a) for name, (a, b) in spans]
        self.shares = list(map(_smoothed, self.distances, recipe.faces[::2]))

        # The conductivity follows the temperatures, so that radiation matters but is not stiff.
        radiates = "radiation" in recipe.faces or "side-radiation" in self.has
        level, swing, stiffness = (450, 40, 1.0) if radiates else (40, 50, 1.0)
        if "hot" in self.has:
            level, swing, stiffness = 2600, 260, 200.0
        elif "cold" in self.has and not radiates:
            level = -70
        if "zero" in recipe.faces:
            level, swing, stiffness = (0, 700, 0.1) if radiates else (0, level + swing, 1.0)
        stiffness /= QUENCH if "radiation-large" in self.has else 1
        self.level, self.swing = self.about("level", level), self.about("swing", swing)
        self.k, self.capacity = self.about("k", 2.3 * stiffness), self.about("c", 13 * stiffness)
        self.capacity = short(self.capacity * (1e5 if "slow" in self.has else 1))
        self.flow = short(self.k * abs(self.swing) / self.lengths[0])
        self.warmth = (symbol("T") - self.level) / self.swing
        self.uniform = Expression.of(short(self.level + 0.6 * self.swing))
        # From a uniform start, nothing happens at a far face until the heat has reached it.
        fourier = _FOURIER * (4 if "uniform-initial" in self.has else 1)
        self.end = short(fourier * self.capacity / self.k / sum(L**-2 for L in self.lengths))
        self.end = short(self.end / (3 if recipe.periodic else 1))  # a whole wave decays sooner
        self.phase = short(self.about("frequency", 2.5) / self.end) * symbol("t")
        self._profiles = [self._profile(axis) for axis in range(dimension)]

    def about(self, key: str, usual: float) -> float:
        return short(usual * random.Random(f"{self.recipe.name} {key}").uniform(0.88, 1.12))

    def factor(self, trait: str, value: Expression) -> Expression:
        return value if trait in self.has else ONE

    def term(self, trait: str, value: Expression) -> Expression:
        return value if trait in self.has else ZERO

    def with_warmth(self, trait: str, rate: float) -> Expression:
        return self.factor(trait, combine("exp", rate * self.warmth))

    def along(self, axis: int, share: float) -> float:
        return round(self.shape.extent[axis][0] + share * self.lengths[axis], 14)

    def cells(self) -> tuple[int, ...]:
        """Twice the usual for a whole wave, or for a front."""
        front = not self.has.isdisjoint({"latent-narrow", "latent-sharp"})
        usual = zip(_CELLS[self.recipe.dimension], self.names, strict=True)
        return tuple(count * (2 if front or n in self.shape.periodic else 1) for count, n in usual)

    def temperature(self) -> Expression:
        return self.level + self.swing * reduce(mul, (value for value, _ in self._profiles))

    def slope(self, axis: int) -> Expression:
        return self.swing * reduce(mul, (pair[n == axis] for n, pair in enumerate(self._profiles)))

    def solution(self) -> Expression:
        """One slanting wave, which is cheap to evaluate and which even a coarse grid follows."""
        numbers = (3.3,) if self.recipe.dimension == 1 else (1.9, -1.3, 0.9)
        slant = sum((w * share for w, share in zip(numbers, self.shares, strict=False)), ZERO)
        phase = ZERO if self.recipe.steady else self.phase
        return self.level + self.swing * sin(slant - phase + 0.6)

    def _profile(self, axis: int) -> tuple[Expression, Expression]:
        """Along an axis, and its slope: zero at a zero face, and flat at an insulated one."""
        low, high = self.recipe.faces[2 * axis : 2 * axis + 2]
        if low == "periodic":
            turn, length = 2 * math.pi * self.distances[axis] + 0.7, self.lengths[axis]
            return 0.7 + 0.3 * sin(turn), 0.3 * 2 * math.pi / length * combine("cos", turn)
        low = "insulated" if low == "centre" else low
        # Uniform faces are all at one level, unless nothing else would then happen.
        driven = not self.recipe.steady or "source" in self.has
        if "uniform-faces" in self.has and self.recipe.dimension > 1 and driven:
            low, high = ("zero" if kind == "temperature" else kind for kind in (low, high))
        start = {"zero": 0.0, "insulated": math.pi / 2}.get(low, 0.5 + 0.2 * axis)
        # Otherwise its crest lies on the interface, which suits any layers and any contact.
        stop = 0.5 + (math.pi / 2 - 0.5) / INTERFACE[self.recipe.dimension] - 0.4 * axis
        if "zero" in self.recipe.faces:  # a radiating face must be well above 0 K
            stop = 2.0
        stop = {"zero": math.pi, "insulated": math.pi / 2 + (start > 1) * math.pi}.get(high, stop)
        waves = [(1.0, stop - start), (0.2, stop - start + math.pi)]
        (s, rate), value, slope = self._resistance(axis), ZERO, ZERO
        # A lone mode that only decays would not tell a wrong diffusivity from a wrong start.
        only_decays = set(self.recipe.faces) <= {"zero", "insulated", "centre"} and axis == 0
        for height, angle in waves[: 2 if self.recipe.dimension == 1 or only_decays else 1]:
            value += height * sin(start + angle * s)
            slope += height * angle * combine("cos", start + angle * s)
        return value, slope * rate / self.lengths[axis]

    def _resistance(self, axis: int) -> tuple[Expression, Expression]:
        """From 0 to 1 along an axis, and its rate. Any function of it has a continuous flux.

        In a plate the faces would otherwise draw the heat along an interface, and too little
        would cross it to show how it is treated.
        """
        s, dimension = self.distances[axis], self.recipe.dimension
        if "blocks" in self.has and axis == dimension - 1:
            cut, contrast = STRIP, IN_STRIP
        elif "layers" in self.has and "contact" not in self.has and axis == 0 < dimension - 1:
            cut, contrast = INTERFACE[dimension], LAYERED[1] / LAYERED[0]
        else:
            return s, ONE
        bend, whole = 1 / contrast - 1, cut + (1 - cut) / contrast
        beyond = combine("max", s - cut, 0)
        return (s + bend * beyond) / whole, (1 + bend * combine("<", cut, s)) / whole
