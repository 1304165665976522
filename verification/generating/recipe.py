"""What a generated case has, without its numbers."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from heatbench.cases.geometry import AXES

RESTRICTIONS = ("uniform-initial", "uniform-faces", "equal-sides", "unit-size")
NO_FACE = ("centre", "periodic")  # what else an end of an axis may be


class Trait(NamedTuple):
    """One form that a feature may take, and what a case must have to show it."""

    features: str = ""  # that a method must handle
    builds_on: str = ""  # another trait
    face: str = ""  # a kind that some face must have
    dimensions: tuple[int, ...] = (1, 2, 3)
    transient: bool = False
    apart: bool = False  # it makes a case rough, which would blunt the test of any other
    manufacturable: bool = True
    straight: bool = False  # it has no meaning in a round body
    stiff: bool = False  # it tests the step's limit alone: a grid study would take too many steps
    uncut: bool = True  # it leaves the first axis in one piece, as a periodic one must be


def _in_time(face: str) -> Trait:
    return Trait("varying-boundary", face=face, transient=True)


def _of_the_side(features: str = "", **more: bool) -> Trait:
    return Trait(features, "side", dimensions=(1,))._replace(**more)  # type: ignore[arg-type]


_MELTS = Trait("latent-heat", transient=True, apart=True, manufacturable=False)
_STIFF = Trait(transient=True, apart=True, manufacturable=False, stiff=True)

TRAITS = {
    "source": Trait("source"),
    "source-x": Trait("source", "source"),
    "source-t": Trait("source", "source-x", transient=True),
    "source-T": Trait("source data-T", "source", manufacturable=False),
    "conductivity-x": Trait("conductivity-x"),
    "conductivity-y": Trait("conductivity-x", dimensions=(2, 3)),
    "conductivity-T": Trait("conductivity-T"),
    "capacity-x": Trait("capacity-varying", transient=True),
    "capacity-T": Trait("capacity-varying", transient=True),
    # A manufactured source would jump at an interface, and a solver may sample either side.
    "layers": Trait("layers", manufacturable=False, uncut=False),
    "layers-capacity": Trait("capacity-varying", "layers", transient=True, manufacturable=False),
    "layers-3": Trait("layers", "layers", dimensions=(1,), manufacturable=False),
    "contact": Trait("contact", "layers", manufacturable=False),
    "orthotropic": Trait("orthotropic", dimensions=(2, 3)),
    "blocks": Trait("blocks", dimensions=(2, 3), apart=True, manufacturable=False, uncut=False),
    "blocks-corner": Trait("blocks", "blocks", dimensions=(2, 3), apart=True, manufacturable=False),
    # Over all the temperatures, which tells its size; over a few; and at one.
    **dict.fromkeys(("latent-wide", "latent-narrow", "latent-sharp"), _MELTS),
    "temperature-t": _in_time("temperature"),
    "flux-t": _in_time("flux"),
    "flux-T": Trait("data-T", face="flux", manufacturable=False),
    "ambient-t": _in_time("convection"),
    "h-t": _in_time("convection"),
    "h-T": Trait("data-T", face="convection"),
    "h-along": Trait(face="convection", dimensions=(2, 3)),
    "h-large": _STIFF._replace(face="convection"),
    "convection-flux": Trait("flux", face="convection"),
    "radiation-t": _in_time("radiation"),
    "emissivity-t": _in_time("radiation"),
    "emissivity-T": Trait("data-T", face="radiation"),
    "radiation-flux": Trait("flux", face="radiation"),
    "radiation-large": _STIFF._replace(face="radiation"),
    "radiation-far": Trait(face="radiation", apart=True, manufacturable=False),
    "radiation-convection": Trait("convection", face="radiation", apart=True, manufacturable=False),
    "side": Trait("rod-side", dimensions=(1,), straight=True),
    "side-x": _of_the_side(),
    "side-t": _of_the_side("varying-boundary", transient=True),
    "side-T": _of_the_side("data-T"),
    "side-flux": _of_the_side("flux"),
    "side-radiation": _of_the_side("radiation"),
    "side-large": _STIFF._replace(builds_on="side", dimensions=(1,)),
    "side-part": _of_the_side(apart=True, manufacturable=False),
    "patch": Trait("patch", dimensions=(2, 3), manufacturable=False, uncut=False),
    "patch-kind": Trait("flux", "patch", "flux", (2, 3), apart=True, manufacturable=False),
    "hot": Trait(),
    "cold": Trait(apart=True),
    "slow": Trait(transient=True, apart=True),  # a real material's diffusivity, in m²/s
    "long": Trait(transient=True, apart=True),
}
ALWAYS_ROUGH = ("blocks", "latent-wide")  # the mildest forms of features that have no smooth one
# Manufactured data vary in every way, so a case has them only if it has these traits anyway.
_IN_TIME = {"temperature": "temperature-t", "flux": "flux-t", "convection": "ambient-t"}
_IN_TIME["radiation"] = "radiation-t"


def features_behind(name: str) -> set[str]:
    """Of a trait, and of those that it builds on."""
    trait = TRAITS[name]
    return set(trait.features.split()) | (
        features_behind(trait.builds_on) if trait.builds_on else set()
    )


@dataclass(frozen=True)
class Recipe:
    faces: tuple[str, ...]  # a kind for each end of each axis
    steady: bool
    traits: frozenset[str] = frozenset()  # and restrictions
    geometry: str = "slab"

    @property
    def dimension(self) -> int:
        return len(self.faces) // 2

    @property
    def ends(self) -> list[str]:
        axes = AXES[self.geometry][: self.dimension]
        return [f"{axis}_{end}" for axis in axes for end in ("min", "max")]

    @property
    def periodic(self) -> tuple[str, ...]:
        kinds = zip(self.ends[::2], self.faces[::2], strict=True)
        return tuple(end[0] for end, kind in kinds if kind == "periodic")

    @property
    def words(self) -> list[str]:
        """All that sets it apart from a plain body with held faces."""
        shape = ["hollow"] * (self.geometry != "slab" and self.faces[0] != "centre")
        shape += [f"periodic-{''.join(self.periodic)}"] * bool(self.periodic)
        faces = zip(self.ends, self.faces, strict=True)
        below = {TRAITS[name].builds_on for name in self.traits if name in TRAITS}
        return [
            *shape,
            *(f"{kind}-{face}" for face, kind in faces if kind not in ("temperature", *NO_FACE)),
            *(name for name in (*TRAITS, *RESTRICTIONS) if name in self.traits - below),
        ]

    @cached_property
    def name(self) -> str:
        """The same recipe has the same name, and so the same numbers, in every run."""
        body = f"{self.dimension}d{'-steady' * self.steady}-{self.geometry}".removesuffix("-slab")
        digest = zlib.crc32(" ".join([body, *self.words]).encode()) % 16**5
        short = ["mix"] if len(self.words) > 3 else self.words or ["plain"]
        return f"made-{body}-{'-'.join(short)}-{digest:05x}"

    @cached_property
    def needs(self) -> frozenset[str]:
        """As the case's would be, without making it."""
        kinds = {"flux" if kind == "insulated" else kind for kind in self.faces}
        counted = self.traits - {"side-flux"}  # which a method gets with `flux`, but is no face's
        features = (TRAITS[name].features for name in counted if name in TRAITS)
        found = {*" ".join(features).split(), *kinds, self.geometry}
        found -= {"temperature", "zero", "centre", "slab"}
        return frozenset({*found, f"{self.dimension}d", "steady" if self.steady else "transient"})

    @property
    def manufacturable(self) -> bool:
        kinds = set(self.faces).difference(NO_FACE)
        varying = ["source-t", *(_IN_TIME.get(kind, "") for kind in kinds)]
        return (
            self.traits.issuperset(["source-x"] if self.steady else varying)
            and self.traits.isdisjoint({"uniform-initial", "uniform-faces"})
            and kinds <= set(_IN_TIME)
            and all(TRAITS[name].manufacturable for name in self.traits if name in TRAITS)
        )

    @property
    def stiff(self) -> bool:
        return any(TRAITS[name].stiff for name in self.traits if name in TRAITS)

    def shows(self, name: str) -> bool:
        """Whether the trait means anything here."""
        trait = TRAITS.get(name, Trait())
        base = trait.builds_on
        return (
            self.dimension in trait.dimensions
            and not (trait.transient and self.steady)
            and not (trait.straight and self.geometry != "slab")
            and (trait.uncut or self.faces[0] != "periodic")
            and trait.face in ("", *self.faces)
            and (not base or (base in self.traits and self.shows(base)))
        )

    def with_face(self, index: int, kind: str) -> "Recipe":
        """Unchanged if that end is no face."""
        kind = self.faces[index] if self.faces[index] in NO_FACE else kind
        faces = (*self.faces[:index], kind, *self.faces[index + 1 :])
        return replace(self, faces=faces)._pruned()

    @lru_cache(maxsize=2**15)  # noqa: B019  # recipes are small, and methods share most of them
    def with_trait(self, name: str) -> "Recipe":
        """And with those that it builds on. Unchanged if it would mean nothing."""
        base = TRAITS[name].builds_on
        traits = (self.with_trait(base) if base else self).traits | {name}
        return richer if (richer := replace(self, traits=traits)).shows(name) else self

    def without(self, name: str) -> "Recipe":
        return replace(self, traits=self.traits - {name})._pruned()

    def _pruned(self) -> "Recipe":
        return replace(self, traits=frozenset(filter(self.shows, self.traits)))

    def ways_to_show(self, name: str) -> Iterator["Recipe"]:
        """This with the trait, and if need be one face changed for it: an upper one first."""
        kind, choices = TRAITS[name].face, [self]
        if kind not in ("", *self.faces):
            choices = [self.with_face(n, kind) for n in reversed(range(len(self.faces)))]
        return (found for each in choices if name in (found := each.with_trait(name)).traits)
