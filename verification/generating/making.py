"""From a recipe to a case, with numbers drawn from the recipe's name.

A smooth *skeleton* is the initial temperature, and each face's data are those that it has at the
start. So the solution has no singular moment or corner, though it has no closed form. Data that
vary in time do so away from a face's edges. No coefficient is 0 or 1, and nothing is symmetric.
"""

import math
import random
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import pairwise
from operator import mul
from typing import Any

from heatbench.cases.exact.manufactured import DERIVED, manufacture
from heatbench.cases.expressions.expression import ZERO, Expression, combine, symbol
from heatbench.cases.files.writer import to_toml
from heatbench.cases.geometry import Shape
from heatbench.cases.material import Block, Layer, Material, Melting
from heatbench.cases.model import (
    STEFAN_BOLTZMANN,
    Case,
    Face,
    Faces,
    Hints,
    Patch,
    Rod,
    Side,
)
from heatbench.cases.sampling import with_first_guess
from heatbench.verification.generating.recipe import Recipe

LONG_RUN = 33_000  # steps: past what a 16-bit counter holds
# Unequal spacings, though equal ones exist. Interfaces and patch edges lie on nodes.
_SIZES = {1: (0.7,), 2: (0.75, 1.2), 3: (0.6, 0.8, 1.2)}
_CELLS = {1: (7,), 2: (5, 4), 3: (3, 2, 2)}
_INTERFACE = {1: 3 / 7, 2: 2 / 5, 3: 1 / 3}
_PATCH = {2: [(1 / 4, 1.0)], 3: [(0.0, 1.0), (1 / 2, 1.0)]}
_FOURIER = 0.08
_ONE = Expression.of(1)


@lru_cache(maxsize=1024)
def make(recipe: Recipe, manufactured: bool = False) -> Case:
    """It is not validated. `manufactured` is for a recipe that is manufacturable."""
    maker = _Maker(recipe, manufactured)
    if not manufactured:
        return maker.case()
    case = manufacture(maker.case(), [maker.solution()])
    return with_first_guess(case) if recipe.steady else case


def case_file(recipe: Recipe, manufactured: bool) -> str:
    maker = _Maker(recipe, manufactured)
    return to_toml(maker.case(), maker.solution() if manufactured else None)


def _sin(argument: Expression) -> Expression:
    return combine("sin", argument)


def _smoothed(distance: Expression, lower_end: str) -> Expression:
    """From 0 to 1, so that any function of it is smooth through a centre or around a ring."""
    if lower_end == "periodic":
        return 0.5 + 0.25 * _sin(2 * math.pi * distance + 0.4)
    return distance * distance if lower_end == "centre" else distance


def _short(value: float) -> float:
    return float(f"{value:.3g}")


class _Maker:
    def __init__(self, recipe: Recipe, manufactured: bool) -> None:
        self.recipe, self.has, self.manufactured = recipe, recipe.traits, manufactured
        dimension, size = recipe.dimension, _SIZES[recipe.dimension]
        if not self.has.isdisjoint({"equal-sides", "unit-size"}):
            size = (1.0 if "unit-size" in self.has else size[0],) * dimension
        hollow = "hollow" in recipe.words
        self.form: dict[str, Any] = {"size": size, "inner_radius": _short(0.3 * size[0] * hollow)}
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
        self.level, self.swing = self.about("level", level), self.about("swing", swing)
        self.k, self.capacity = self.about("k", 2.3 * stiffness), self.about("c", 13 * stiffness)
        self.capacity = _short(self.capacity * (1e5 if "slow" in self.has else 1))
        self.flow = _short(self.k * abs(self.swing) / self.lengths[0])
        self.warmth = (symbol("T") - self.level) / self.swing
        # From a uniform start, nothing happens at a far face until the heat has reached it.
        fourier = _FOURIER * (4 if "uniform-initial" in self.has else 1)
        self.end = _short(fourier * self.capacity / self.k / sum(L**-2 for L in self.lengths))
        self.end = _short(self.end / (3 if recipe.periodic else 1))  # a whole wave decays sooner
        self.profiles = [self.profile(axis) for axis in range(dimension)]
        self.phase = _short(self.about("frequency", 2.5) / self.end) * symbol("t")

    def about(self, key: str, usual: float) -> float:
        return _short(usual * random.Random(f"{self.recipe.name} {key}").uniform(0.88, 1.12))

    def factor(self, trait: str, value: Expression) -> Expression:
        return value if trait in self.has else _ONE

    def term(self, trait: str, value: Expression) -> Expression:
        return value if trait in self.has else ZERO

    def with_warmth(self, trait: str, rate: float) -> Expression:
        return self.factor(trait, combine("exp", rate * self.warmth))

    def case(self) -> Case:
        recipe, layers = self.recipe, self.layers()
        faces = {name: self.face(name, layers) for name in self.shape.face_names}
        initial = self.level + self.swing * self.skeleton()
        if recipe.steady or "uniform-initial" in self.has:
            initial = Expression.of(_short(self.level + 0.6 * self.swing))
        return Case(
            name=recipe.name,
            title=f"Generated: {', '.join(recipe.words) or 'a plain body'}",
            **self.form,
            end_time=None if recipe.steady else self.end,
            times=() if recipe.steady else (self.end,),
            layers=layers,
            blocks=self.blocks(layers[0]),
            boundary=Faces(faces),
            initial=initial,
            source=self.source(),
            rod=self.rod(),
            hints=Hints(
                self.cells(),
                rung=True,
                varied=True,
                long_run=LONG_RUN if "long" in self.has else None,
            ),
        )

    def cells(self) -> tuple[int, ...]:
        """Twice the usual for a whole wave, or for a front."""
        front = not self.has.isdisjoint({"latent-narrow", "latent-sharp"})
        usual = zip(_CELLS[self.recipe.dimension], self.names, strict=True)
        return tuple(count * (2 if front or n in self.shape.periodic else 1) for count, n in usual)

    def along(self, axis: int, share: float) -> float:
        return round(self.shape.extent[axis][0] + share * self.lengths[axis], 14)

    # ---- the skeleton

    def profile(self, axis: int) -> tuple[Expression, Expression]:
        """Along an axis, and its slope: zero at a zero face, and flat at an insulated one."""
        low, high = self.recipe.faces[2 * axis : 2 * axis + 2]
        s, length = self.distances[axis], self.lengths[axis]
        if low == "periodic":
            turn = 2 * math.pi * s + 0.7
            return 0.7 + 0.3 * _sin(turn), 0.3 * 2 * math.pi / length * combine("cos", turn)
        low = "insulated" if low == "centre" else low
        # Uniform faces are all at one level, unless nothing else would then happen.
        driven = not self.recipe.steady or "source" in self.has
        if "uniform-faces" in self.has and self.recipe.dimension > 1 and driven:
            low, high = ("zero" if kind == "temperature" else kind for kind in (low, high))
        start = {"zero": 0.0, "insulated": math.pi / 2}.get(low, 0.5 + 0.2 * axis)
        # Otherwise its crest lies on the interface, where a slope would not fit both layers.
        stop = 0.5 + (math.pi / 2 - 0.5) / _INTERFACE[self.recipe.dimension] - 0.4 * axis
        if "zero" in self.recipe.faces:  # a radiating face must be well above 0 K
            stop = 2.0
        stop = {"zero": math.pi, "insulated": math.pi / 2 + (start > 1) * math.pi}.get(high, stop)
        waves = [(1.0, stop - start), (0.2, stop - start + math.pi)]
        value = slope = ZERO
        # A lone mode that only decays would not tell a wrong diffusivity from a wrong start.
        only_decays = set(self.recipe.faces) <= {"zero", "insulated", "centre"} and axis == 0
        for height, angle in waves[: 2 if self.recipe.dimension == 1 or only_decays else 1]:
            value += height * _sin(start + angle * s)
            slope += height * angle * combine("cos", start + angle * s)
        return value, slope / length

    def skeleton(self, slope_along: int | None = None) -> Expression:
        return reduce(mul, (pair[n == slope_along] for n, pair in enumerate(self.profiles)))

    def solution(self) -> Expression:
        """One slanting wave, which is cheap to evaluate and which even a coarse grid follows."""
        numbers = (3.3,) if self.recipe.dimension == 1 else (1.9, -1.3, 0.9)
        slant = sum((w * share for w, share in zip(numbers, self.shares, strict=False)), ZERO)
        phase = ZERO if self.recipe.steady else self.phase
        return self.level + self.swing * _sin(slant - phase + 0.6)

    # ---- the body

    def layers(self) -> tuple[Layer, ...]:
        x, *others = self.shares
        k = self.factor("conductivity-x", 1 + 0.45 * _sin(2.4 * x - 0.9))
        across = sum((w * share for w, share in zip((1.9, 1.2), others, strict=False)), ZERO)
        k *= self.factor("conductivity-y", 1 + 0.35 * _sin(across - 1.1))
        k *= self.with_warmth("conductivity-T", 0.3)
        capacity = self.factor("capacity-x", 1 + 0.35 * _sin(1.9 - 2.2 * x - 0.6 * across))
        capacity *= self.with_warmth("capacity-T", 0.2)
        cuts = [_INTERFACE[self.recipe.dimension]] * ("layers" in self.has)
        cuts += [5 / 7] * ("layers-3" in self.has)
        ends = [self.shape.inner_radius, *(self.along(0, cut) for cut in cuts), self.shape.size[0]]
        conductivities = (0.6, 1.9, 0.9) if cuts else (1.0,)
        capacities = (0.8, 1.7, 1.1) if "layers-capacity" in self.has else (1.0,) * 3
        factors = (2.3, 0.45)[: self.recipe.dimension - 1] if "orthotropic" in self.has else ()
        resistance = self.about("contact", 0.25 * self.lengths[0] / self.k)
        return tuple(
            Layer(
                start=start,
                stop=stop,
                conductivity=_short(self.k * a) * k,
                transverse=tuple(_short(self.k * a * factor) * k for factor in factors),
                capacity=_ONE if self.recipe.steady else _short(self.capacity * b) * capacity,
                melting=self.melting(),
                contact_resistance=resistance * ("contact" in self.has and n == 1),
                key=f"layer[{n}]" if cuts else "material",
            )
            for n, (start, stop), a, b in zip(
                range(1, 4), pairwise(ends), conductivities, capacities, strict=False
            )
        )

    def melting(self) -> Melting | None:
        """The skeleton's crest is liquid at the start, and freezes."""
        heat, point = _short(1.5 * self.capacity * self.swing), self.level + 0.62 * self.swing
        if "latent-wide" in self.has:
            ends = (round(self.level + side * 2 * self.swing, 6) for side in (-1, 1))
            return Melting(next(ends), next(ends), Expression.of(heat))
        width = 1e-3 * self.swing * ("latent-narrow" in self.has)
        sharp = Melting(round(point, 6), round(point + width, 6), Expression.of(heat))
        return sharp if width or "latent-sharp" in self.has else None

    def blocks(self, host: Material) -> tuple[Block, ...]:
        """A strip across the second axis; then a block that replaces a part of it, and more."""
        if "blocks" not in self.has:
            return ()
        whole, cut = self.shape.extent, self.along(0, _INTERFACE[self.recipe.dimension])
        boxes = [(whole[0], (self.along(1, 0.5), whole[1][1]), *whole[2:])]
        boxes += [((whole[0][0], cut), *whole[1:])] * ("blocks-corner" in self.has)
        return tuple(
            Block(
                extent=box,
                conductivity=host.conductivity * factor,
                capacity=host.capacity,
                key=f"block[{n}]",
            )
            for n, box, factor in zip((1, 2), boxes, (2.5, 0.5), strict=False)
        )

    def source(self) -> Expression:
        x, *others = self.shares
        shape = reduce(mul, (1.3 - 0.7 * s * s for s in others), 0.4 + _sin(2.6 * x + 0.9))
        value = self.factor("source-x", shape)
        value *= self.factor("source-t", 1 + 0.8 * _sin(self.phase + 0.4))
        value += self.term("source-T", 1.5 - 1.2 * combine("exp", 0.5 * self.warmth))
        return self.term("source", _short(3 * self.flow / self.lengths[0]) * value)

    def rod(self) -> Rod:
        if "side" not in self.has:
            return Rod()
        (length,), (x,), wave = self.lengths, self.shares, _sin(self.phase)
        ambient = self.term("side-x", 0.7 * x * x) + self.term("side-t", 0.6 * wave) + 0.2
        h = self.about("side", 0.3 * self.k) * self.factor("side-x", 1.3 - 0.6 * x)
        span = (2 / 7 * length, 6 / 7 * length) if "side-part" in self.has else (0.0, length)
        side = Side(
            start=round(span[0], 14),
            stop=round(span[1], 14),
            h=h * self.factor("side-t", 1 + 0.5 * wave),
            ambient=self.level + self.swing * ambient,
            flux=self.term("side-flux", Expression.of(_short(0.25 * self.flow))),
            emissivity=self.term("side-radiation", Expression.of(0.06)),
        )
        return Rod(0.04, 0.5, (side,))

    # ---- the faces

    def face(self, name: str, layers: tuple[Layer, ...]) -> Face:
        kind = self.recipe.faces[self.recipe.ends.index(name)]
        axis, position, outward = self.shape.locate(name)
        along = [share for n, share in enumerate(self.shares) if n != axis]
        at = {name[0]: position}
        if "uniform-faces" in self.has:
            along, at = [], {each: self.along(n, 0.4) for n, each in enumerate(self.names)} | at
        T = (self.level + self.swing * self.skeleton()).substitute(**at)
        last = (axis, outward) == (0, 1)
        k = layers[-1 if last else 0].conductivity_along(axis).substitute(**at).substitute(T=T)
        inflow = k * (outward * self.swing * self.skeleton(axis)).substitute(**at)
        if "uniform-initial" in self.has and "temperature-t" in self.has and kind == "temperature":
            T = Expression.of(_short(self.level + 0.6 * self.swing))
        bumps = (combine("^", _sin(math.pi * share), 2) for share in along)
        wave = reduce(mul, bumps, outward * _sin(self.phase))
        data = self.data(name, kind, T, inflow, wave, sum(along, ZERO))
        if "patch" not in self.has or not last:
            return Face(**data)
        return Face(**data, patches=(self.patch(data),))

    def data(
        self,
        name: str,
        kind: str,
        T: Expression,
        inflow: Expression,
        wave: Expression,
        s: Expression,
    ) -> dict[str, Any]:
        """The values with which T has this inflow at the start. `s` runs along the face."""

        def free(value: Expression, trait: str, height: float) -> Expression:
            return DERIVED if self.manufactured else value + self.term(trait, height * wave)

        def at_start(value: Expression) -> Expression:
            return value.substitute(t=0).substitute(T=T)

        if kind in ("zero", "insulated"):
            return {"temperature": ZERO} if kind == "zero" else {}
        if kind == "temperature":
            return {"temperature": free(T, "temperature-t", 0.5 * self.swing)}
        if kind == "flux":
            feedback = self.term("flux-T", 0.8 * self.flow * (T - symbol("T")) / self.swing)
            return {"flux": free(inflow + feedback, "flux-t", 1.5 * self.flow)}
        length = self.lengths[self.names.index(name[0])]
        h = self.about(name, 2.2 * self.k / length) * self.with_warmth("h-T", 0.25)
        h *= self.factor("h-t", 1 + 0.5 * wave) * self.factor("h-along", 1 + 0.4 * _sin(2 * s - 1))
        if kind == "convection":
            flux = self.term("convection-flux", Expression.of(_short(0.7 * self.flow)))
            ambient = free(T + (inflow - flux) / at_start(h), "ambient-t", self.swing)
            return {"flux": flux, "h": h, "ambient": ambient}
        emissivity = self.about(name, 0.55) * self.with_warmth("emissivity-T", 0.1)
        emissivity *= self.factor("emissivity-t", 1 + 0.25 * wave)
        fourth_power = combine("^", T, 4) + inflow / (at_start(emissivity) * STEFAN_BOLTZMANN)
        ambient = free(combine("^", fourth_power, 0.25), "radiation-t", 0.6 * self.swing)
        h = self.term("radiation-convection", h)
        return {"h": h, "emissivity": emissivity, "ambient": ambient}

    def patch(self, data: dict[str, Any]) -> Patch:
        """The face's data plus a bump, so that its edge is not singular."""
        spans = _PATCH[self.recipe.dimension]
        bump = _ONE
        for share, (start, stop) in zip(self.distances[1:], spans, strict=True):
            bump *= combine("^", _sin(math.pi / (stop - start) * (share - start)), 2)
        key = next((key for key in ("temperature", "ambient") if key in data), "flux")
        height = self.flow if key == "flux" else 0.3 * self.swing
        changed = data.get(key, ZERO) + height * (_ONE if "uniform-faces" in self.has else bump)
        across = ((a * L, b * L) for (a, b), L in zip(spans, self.lengths[1:], strict=True))
        return replace(Patch(**data, extent=((self.shape.size[0],) * 2, *across)), **{key: changed})
