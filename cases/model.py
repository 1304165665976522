"""The problem model: ρc(x,T) ∂T/∂t = ∇·(k(x,T) ∇T) + source, in a slab, cylinder or sphere."""

from collections.abc import ItemsView, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import ArrayLike

from heatbench.cases.expressions.expression import ZERO, Expression, combine, symbol
from heatbench.cases.expressions.tree import POSITIONS, Array
from heatbench.cases.geometry import Extent, Shape
from heatbench.cases.material import Block, Contact, Layer, Material
from heatbench.cases.units import UNSTATED, UnitSystem

FEATURES = (
    *("1d", "2d", "3d", "transient", "steady", "source", "flux", "convection", "radiation"),
    *("varying-boundary", "conductivity-x", "conductivity-T", "capacity-varying", "layers"),
    *("rod-side", "patch", "data-T"),
    *("cylinder", "sphere", "periodic", "contact", "blocks", "orthotropic", "latent-heat"),
)
_HAIR = 2e-12  # of the size: between the two sides of a contact


class Field(Protocol):
    """A function of position and t, called as an expression is."""

    def __call__(self, **arguments: ArrayLike) -> Array: ...


@dataclass(frozen=True, kw_only=True)
class Condition:
    """A fixed temperature, or an inflow: flux + h(ambient − T) + εσ(ambient⁴ − T⁴).

    The fourth powers are of absolute temperatures; `units` gives absolute zero and σ.
    """

    temperature: Expression | None = None
    flux: Expression = ZERO
    h: Expression = ZERO
    ambient: Expression = ZERO
    emissivity: Expression = ZERO
    units: UnitSystem = UNSTATED  # those of its case

    @cached_property
    def transfer(self) -> Expression:
        """The coefficient H(T) that makes the inflow equal to flux + H·(ambient − T)."""
        zero = self.units.absolute_zero
        T, ambient = symbol("T") - zero, self.ambient - zero
        radiative = (T * T + ambient * ambient) * (T + ambient)
        return self.h + self.emissivity * self.units.stefan_boltzmann * radiative

    @cached_property
    def inflow(self) -> Expression:
        """Heat into the body per area, where the temperature is not fixed."""
        return self.flux + self.transfer * (self.ambient - symbol("T"))

    @cached_property
    def exchanges(self) -> bool:
        """Whether the ambient temperature matters."""
        return not (self.h.is_zero and self.emissivity.is_zero)

    def data(self) -> dict[str, Expression]:
        """The values that matter, by case-file key."""
        if self.temperature is not None:
            return {"temperature": self.temperature}
        values = {"flux": self.flux, "h": self.h, "emissivity": self.emissivity}
        present = {key: value for key, value in values.items() if not value.is_zero}
        return present | ({"ambient": self.ambient} if self.exchanges else {})


@dataclass(frozen=True, kw_only=True)
class Patch(Condition):
    """A rectangle of a face with its own condition. `extent` has (from, to) for every axis."""

    extent: Extent

    @property
    def has_area(self) -> bool:
        """False for a point or line heater: flat along more than the face's own axis."""
        return sum(start == stop for start, stop in self.extent) == 1


@dataclass(frozen=True, kw_only=True)
class Face(Condition):
    """One face. Its own condition holds outside its patches."""

    patches: tuple[Patch, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Side(Condition):
    """A stretch of a rod's lateral surface."""

    start: float
    stop: float


@dataclass(frozen=True)
class Rod:
    area: float = 1.0
    perimeter: float = 0.0
    sides: tuple[Side, ...] = ()


@dataclass(frozen=True)
class Elastic:
    """Thermoelastic data of a rod held between rigid walls."""

    expansion: float
    modulus: float
    stress_free: float


@dataclass(frozen=True)
class Hints:
    """How the checks should take a case."""

    cells: tuple[int, ...] | None = None  # the coarsest grid that shows its features
    steps: int | None = None  # the fewest steps that follow its data
    routine: tuple[str, ...] | None = None  # the checks of a default run; None means all
    core: bool = False  # whether a default run gives it to costly methods too
    rung: bool = False  # whether the diagnosis may reason from it
    varied: bool = False  # whether to try an odd grid, and one call after another
    long_run: int | None = None  # the steps of one more run

    def includes(self, check: str) -> bool:
        return self.routine is None or check in self.routine


class Faces(Mapping[str, Face]):
    """Faces by name. Unlike a dict it is read-only, and unlike a proxy it can be pickled."""

    def __init__(self, faces: Mapping[str, Face]) -> None:
        self._faces = dict(faces)

    def __getitem__(self, name: str) -> Face:
        return self._faces[name]

    def items(self) -> ItemsView[str, Face]:
        return self._faces.items()

    def values(self) -> ValuesView[Face]:
        return self._faces.values()

    def __iter__(self) -> Iterator[str]:
        return iter(self._faces)

    def __len__(self) -> int:
        return len(self._faces)

    def __eq__(self, other: object) -> bool:
        return self._faces == (other._faces if isinstance(other, Faces) else other)

    def __hash__(self) -> int:
        return hash(frozenset(self._faces.items()))

    def __repr__(self) -> str:
        return repr(self._faces)


@dataclass(frozen=True, kw_only=True)
class Case(Shape):
    """A heat-conduction problem. Get one from `load_case`; it cannot be changed."""

    name: str
    end_time: float | None
    layers: tuple[Layer, ...]
    boundary: Faces
    initial: Expression  # in a steady problem, a first guess
    source: Expression = ZERO  # with those of the layers and blocks
    blocks: tuple[Block, ...] = ()
    rod: Rod = Rod()
    units: UnitSystem = UNSTATED
    exact: Field | None = None
    elastic: Elastic | None = None
    times: tuple[float, ...] = ()  # output times; the last is end_time
    probes: tuple[tuple[float, ...], ...] = ()
    cells: tuple[int, ...] | None = None  # the grid and step that its author used
    dt: float | None = None
    hints: Hints = Hints()
    series_end: tuple[float, str] | None = None  # where data from a file run out, and their key
    title: str = ""
    description: str = ""
    citation: str = ""
    # Each a PublishedTable, which holds cases in turn.
    published: tuple[Any, ...] = field(default=(), compare=False, repr=False)
    path: Path | None = field(default=None, compare=False)
    constants: tuple[tuple[str, float], ...] = field(default=(), compare=False, repr=False)

    def __hash__(self) -> int:
        """Of a few cheap fields: many results are cached by case, and its trees may be long."""
        return hash((self.name, self.size, self.end_time, self.initial.tree.op))

    @cached_property
    def steady(self) -> bool:
        return self.end_time is None

    @property
    def origin(self) -> str:
        """What to call the case in an error message."""
        return str(self.path or self.name)

    @property
    def materials(self) -> tuple[Material, ...]:
        return (*self.layers, *self.blocks)

    @cached_property
    def conductivity(self) -> Expression:
        """Along the first axis, if it has one for each."""
        return self.piecewise([material.conductivity for material in self.materials])

    @cached_property
    def conductivities(self) -> tuple[Expression, ...]:
        """Along each axis."""
        if "orthotropic" not in self.needs:
            return (self.conductivity,) * self.dimension
        along = ([m.conductivity_along(n) for m in self.materials] for n in range(self.dimension))
        return tuple(map(self.piecewise, along))

    @cached_property
    def capacity(self) -> Expression:
        """ρc, without latent heat; 1 in a steady problem that gives none."""
        return self.piecewise([material.capacity for material in self.materials])

    @cached_property
    def latent(self) -> Expression:
        """The latent heat that is held at T, per volume: the enthalpy is ∫ ρc dT plus this."""
        melts = (None if self.steady else material.melting for material in self.materials)
        return self.piecewise([m.heat * m.liquid_fraction if m else ZERO for m in melts])

    def across_layers(self, values: Sequence[Expression]) -> Expression:
        """One expression from one a layer. An interface belongs to the layer before it."""
        result, x = values[-1], symbol(self.axes[0])
        for layer, value in zip(self.layers[-2::-1], values[-2::-1], strict=True):
            result = combine("where", combine("<=", x, layer.stop), value, result)
        return result

    def piecewise(self, values: Sequence[Expression]) -> Expression:
        """One expression from one for each of `materials`. A block's faces belong to it."""
        result = self.across_layers(values[: len(self.layers)])
        for block, value in zip(self.blocks, values[len(self.layers) :], strict=True):
            inside = Expression.of(1)
            for name, (a, b), (low, high) in zip(self.axes, block.extent, self.extent, strict=True):
                inside *= combine("<=", a, symbol(name)) if a > low else 1
                inside *= combine("<=", symbol(name), b) if b < high else 1
            result = combine("where", inside, value, result)
        return result

    @cached_property
    def contacts(self) -> tuple[Contact, ...]:
        joined = (layer for layer in self.layers if layer.contact_resistance)
        hair = _HAIR * self.size[0]
        return tuple(Contact(n.stop, n.stop + hair, n.contact_resistance) for n in joined)

    @property
    def interfaces(self) -> tuple[float, ...]:
        """Where along the first axis a layer or the rod's side condition changes."""
        edges = {layer.stop for layer in self.layers}
        edges.update(x for side in self.rod.sides for x in (side.start, side.stop))
        return tuple(sorted(x for x in edges if 0 < x < self.size[0]))

    def edges(self, axis: int) -> list[float]:
        """Where along an axis a layer, a block, a rod's side or a patch begins or ends."""
        patches = (patch for face in self.boundary.values() for patch in face.patches)
        boxes: list[Patch | Block] = [*patches, *self.blocks]
        return [x for box in boxes for x in box.extent[axis]] + [*self.interfaces] * (axis == 0)

    def face_at(self, axis: int, upper: bool) -> Face | None:
        """None at a centre, and on a periodic axis."""
        return self.boundary.get(f"{self.axes[axis]}_{'max' if upper else 'min'}")

    def conditions(self) -> dict[str, Condition]:
        """Every face, patch and rod side, by case-file key."""
        found: dict[str, Condition] = {}
        for name, face in self.boundary.items():
            found[f"boundary.{name}"] = face
            for n, patch in enumerate(face.patches, 1):
                found[f"boundary.{name}.patch[{n}]"] = patch
        for n, side in enumerate(self.rod.sides, 1):
            found[f"rod.side[{n}]"] = side
        return found

    @cached_property
    def linear(self) -> bool:
        return "T" not in self.capacity.variables and self.needs.isdisjoint(
            {"conductivity-T", "radiation", "data-T", "latent-heat"}
        )

    @property
    def depends_on_grid(self) -> bool:
        """A temperature held on a point or a line passes ever less heat as the grid is refined."""
        return any(not patch.has_area for face in self.boundary.values() for patch in face.patches)

    @property
    def has_held_patch(self) -> bool:
        patches = (patch for face in self.boundary.values() for patch in face.patches)
        return any(patch.temperature is not None for patch in patches)

    @cached_property
    def needs(self) -> frozenset[str]:
        """The features that a method must handle to be given this case."""
        conditions = self.conditions().values()
        free = [c for c in conditions if c.temperature is None and not isinstance(c, Side)]
        in_data = {v for c in conditions for value in c.data().values() for v in value.variables}
        in_conductivity = {v for m in self.materials for k in m.conductivities for v in k.variables}
        present = {
            f"{self.dimension}d": True,
            "steady" if self.steady else "transient": True,
            "source": not self.source.is_zero,
            "flux": any(not c.flux.is_zero or not c.exchanges for c in free),
            "convection": any(not c.h.is_zero for c in free),
            "radiation": any(not c.emissivity.is_zero for c in conditions),
            "varying-boundary": "t" in in_data,
            "conductivity-x": not in_conductivity.isdisjoint(POSITIONS),
            "conductivity-T": "T" in in_conductivity,
            "capacity-varying": not self.steady and self.capacity.constant is None,
            "layers": len(self.layers) > 1,
            "rod-side": bool(self.rod.sides),
            "patch": any(face.patches for face in self.boundary.values()),
            "data-T": "T" in in_data | self.source.variables,
            self.geometry: self.is_round,
            "periodic": bool(self.periodic),
            "contact": bool(self.contacts),
            "blocks": bool(self.blocks),
            "orthotropic": any(material.transverse for material in self.materials),
            "latent-heat": not self.latent.is_zero,
        }
        return frozenset(feature for feature, needed in present.items() if needed)
