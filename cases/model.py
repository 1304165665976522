"""The problem model: ρc(x,T) ∂T/∂t = ∇·(k(x,T) ∇T) + source, on a rod, rectangle or box."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import ArrayLike

from heatbench.cases.expressions.expression import ZERO, Expression, combine, symbol
from heatbench.cases.expressions.tree import AXES, Array

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m² K⁴)

FACES = tuple(f"{axis}_{end}" for axis in AXES for end in ("min", "max"))
FEATURES = (
    *("1d", "2d", "3d", "transient", "steady", "source", "flux", "convection", "radiation"),
    *("varying-boundary", "conductivity-x", "conductivity-T", "capacity-varying", "layers"),
    *("rod-side", "patch", "data-T"),
)


class Field(Protocol):
    """A function of x, y, z and t, called as an expression is."""

    def __call__(self, **arguments: ArrayLike) -> Array: ...


@dataclass(frozen=True, kw_only=True)
class Condition:
    """A fixed temperature, or an inflow: flux + h(ambient − T) + εσ(ambient⁴ − T⁴)."""

    temperature: Expression | None = None
    flux: Expression = ZERO
    h: Expression = ZERO
    ambient: Expression = ZERO
    emissivity: Expression = ZERO

    @cached_property
    def transfer(self) -> Expression:
        """The coefficient H(T) that makes the inflow equal to flux + H·(ambient − T)."""
        T, ambient = symbol("T"), self.ambient
        radiative = (T * T + ambient * ambient) * (T + ambient)
        return self.h + self.emissivity * STEFAN_BOLTZMANN * radiative

    @cached_property
    def inflow(self) -> Expression:
        """Heat into the body per area, where the temperature is not fixed."""
        return self.flux + self.transfer * (self.ambient - symbol("T"))

    @property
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

    extent: tuple[tuple[float, float], ...]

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
class Layer:
    """One material, from x = start to x = stop."""

    start: float
    stop: float
    conductivity: Expression
    capacity: Expression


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
class Case:
    """A heat-conduction problem. Get one from `load_case`; it cannot be changed."""

    name: str
    size: tuple[float, ...]
    end_time: float | None
    layers: tuple[Layer, ...]
    boundary: Faces
    initial: Expression  # in a steady problem, a first guess
    source: Expression = ZERO
    rod: Rod = Rod()
    exact: Field | None = None
    elastic: Elastic | None = None
    times: tuple[float, ...] = ()  # output times; the last is end_time
    probes: tuple[tuple[float, ...], ...] = ()
    cells: tuple[int, ...] | None = None  # the grid and step that its author used
    dt: float | None = None
    hints: Hints = Hints()
    title: str = ""
    description: str = ""
    citation: str = ""
    # Each a PublishedTable, which holds cases in turn.
    published: tuple[Any, ...] = field(default=(), compare=False, repr=False)
    path: Path | None = field(default=None, compare=False)

    def __hash__(self) -> int:
        """Of a few cheap fields: many results are cached by case, and its trees may be long."""
        return hash((self.name, self.size, self.end_time, self.initial.tree.op))

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def steady(self) -> bool:
        return self.end_time is None

    @property
    def origin(self) -> str:
        """What to call the case in an error message."""
        return str(self.path or self.name)

    @cached_property
    def conductivity(self) -> Expression:
        return self.across_layers([layer.conductivity for layer in self.layers])

    @cached_property
    def capacity(self) -> Expression:
        """ρc; 1 in a steady problem that gives none."""
        return self.across_layers([layer.capacity for layer in self.layers])

    def across_layers(self, values: list[Expression]) -> Expression:
        """One expression from one a layer. An interface belongs to the layer before it."""
        result = values[-1]
        for layer, value in zip(self.layers[-2::-1], values[-2::-1], strict=True):
            result = combine("where", combine("<=", symbol("x"), layer.stop), value, result)
        return result

    @property
    def interfaces(self) -> tuple[float, ...]:
        """Where along x the material or the rod's side condition changes."""
        edges = {layer.stop for layer in self.layers}
        edges.update(x for side in self.rod.sides for x in (side.start, side.stop))
        return tuple(sorted(x for x in edges if 0 < x < self.size[0]))

    def edges(self, axis: int) -> list[float]:
        """Where along an axis a layer, a rod's side or a patch begins or ends."""
        patches = (patch for face in self.boundary.values() for patch in face.patches)
        return [x for p in patches for x in p.extent[axis]] + [*self.interfaces] * (axis == 0)

    def conditions(self) -> dict[str, Condition]:
        """Every face, patch and rod side, by case-file key."""
        found: dict[str, Condition] = {}
        for name, face in self.boundary.items():
            found[f"boundary.{name}"] = face
            found |= {f"boundary.{name}.patch[{n}]": p for n, p in enumerate(face.patches, 1)}
        return found | {f"rod.side[{n}]": side for n, side in enumerate(self.rod.sides, 1)}

    @property
    def linear(self) -> bool:
        return "T" not in self.capacity.variables and self.needs.isdisjoint(
            {"conductivity-T", "radiation", "data-T"}
        )

    @property
    def depends_on_grid(self) -> bool:
        """A temperature held on a point or a line passes ever less heat as the grid is refined."""
        return any(not patch.has_area for face in self.boundary.values() for patch in face.patches)

    @cached_property
    def needs(self) -> frozenset[str]:
        """The features that a method must handle to be given this case."""
        conditions = self.conditions().values()
        free = [c for c in conditions if c.temperature is None and not isinstance(c, Side)]
        in_data = {v for c in conditions for value in c.data().values() for v in value.variables}
        in_conductivity = {v for layer in self.layers for v in layer.conductivity.variables}
        present = {
            f"{self.dimension}d": True,
            "steady" if self.steady else "transient": True,
            "source": not self.source.is_zero,
            "flux": any(not c.flux.is_zero or not c.exchanges for c in free),
            "convection": any(not c.h.is_zero for c in free),
            "radiation": any(not c.emissivity.is_zero for c in conditions),
            "varying-boundary": "t" in in_data,
            "conductivity-x": not in_conductivity.isdisjoint(AXES),
            "conductivity-T": "T" in in_conductivity,
            "capacity-varying": not self.steady and self.capacity.constant is None,
            "layers": len(self.layers) > 1,
            "rod-side": bool(self.rod.sides),
            "patch": any(face.patches for face in self.boundary.values()),
            "data-T": "T" in in_data | self.source.variables,
        }
        return frozenset(feature for feature, needed in present.items() if needed)


def locate(face: str, size: tuple[float, ...]) -> tuple[int, float, int]:
    """A face's axis, its coordinate on that axis, and the sign of its outward normal."""
    axis = AXES.index(face[0])
    return (axis, size[axis], 1) if face.endswith("max") else (axis, 0.0, -1)
