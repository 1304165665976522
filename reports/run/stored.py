"""The shape of the parts of results.json that only the report reads: cases, claims and the gate.

They are checked once here, so that the pages can rely on them. The findings and their evidence are
defined in `verification/results/`.
"""

from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from heatbench.cases.errors import InputError
from heatbench.reports.frames import Document
from heatbench.verification.results.evidence import Numbers

_LONGEST_DERIVED = 24  # characters; a longer formula is less clear than how it was derived


class _Record(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _null_means_absent(cls, data: Any) -> Any:
        return {k: v for k, v in data.items() if v is not None} if isinstance(data, dict) else data


class Picture(_Record):
    """For a rod, a profile a time; otherwise one field, temperature[i][j] at (x[i], y[j])."""

    origin: str = ""
    axes: list[Annotated[list[float], Field(min_length=1)]] = Field(min_length=1, max_length=3)
    times: list[float] = []
    temperature: list[Numbers]

    @model_validator(mode="after")
    def _fits_its_axes(self) -> Self:
        shape = [len(axis) for axis in self.axes[:2]]
        rows, columns = shape if len(shape) == 2 else (len(self.times) or 1, shape[0])
        if min(shape) < 2 or [len(row) for row in self.temperature] != [columns] * rows:
            raise ValueError("the temperatures do not fit the axes")
        return self


class Material(_Record):
    conductivity: str
    transverse: list[str] = Field(default=[], max_length=2)
    capacity: str = ""
    latent_heat: str = ""
    melting: tuple[float, float] | None = None


class Layer(Material):
    start: float
    stop: float
    contact_resistance: float = 0.0


class Block(Material):
    where: str


class Void(_Record):
    name: str
    where: str


class Condition(_Record):
    where: str
    temperature: str = ""
    flux: str = ""
    h: str = ""
    ambient: str = ""
    emissivity: str = ""
    is_side: bool = False  # of a rod


class Rod(_Record):
    area: float
    perimeter: float


class Mesh(_Record):
    cells: str
    regions: list[str] = []  # the name of each layer
    outlines: dict[str, list[list[list[float]]]] = {}  # by boundary: broken lines, by their corners
    digest: str = ""


class HandedMesh(_Record):
    """The coarsest mesh that a solver was handed. One that is worth drawing has its cells."""

    size: str
    points: list[tuple[float, float]] = []
    cells: list[list[int]] = []
    regions: list[int] = []

    @model_validator(mode="after")
    def _has_its_points(self) -> Self:
        if not all(0 <= corner < len(self.points) for cell in self.cells for corner in cell):
            raise ValueError("a cell has a corner that is not among the points")
        return self


class CaseSheet(_Record):
    """What `describe_case` wrote."""

    title: str = ""
    description: str = ""
    citation: str = ""
    group: str = "own"
    needs: list[str] = []
    size: list[float] = Field(default=[], max_length=3)
    mesh: Mesh | None = None
    end_time: float | None = None
    initial: str = ""
    source: str = ""
    exact: str = ""
    is_generated: bool = False
    is_manufactured: bool = False
    has_sine_series: bool = False
    absolute_zero: float = 0.0
    stefan_boltzmann: float | None = None
    mesh_style: list[str] = []
    handed_mesh: HandedMesh | None = None
    rod: Rod | None = None
    geometry: str = "slab"
    inner_radius: float = 0.0
    periodic: list[str] = []
    layers: list[Layer] = []
    blocks: list[Block] = []
    voids: list[Void] = []
    conditions: list[Condition] = []
    solution: Picture | None = None
    frozen: Picture | None = None
    not_drawn: str = ""

    @property
    def axes(self) -> str:
        return "xyz" if self.geometry == "slab" else "rz "

    def is_derived(self, formula: str) -> bool:
        """Return whether a datum is best given as what the manufactured solution makes it."""
        return self.is_manufactured and len(formula) > _LONGEST_DERIVED

    def derived_key(self, condition: Condition) -> str | None:
        """Return the key of the one value of a face's condition that is given in that way.

        The solution and the other values determine any one of them, so the longest is chosen.
        """
        formulas = {key: getattr(condition, key) for key in ("temperature", "flux", "ambient")}
        key = max(formulas, key=lambda key: len(formulas[key]))
        return key if self.is_derived(formulas[key]) and not condition.is_side else None

    @property
    def merged_conditions(self) -> list[Condition]:
        """The conditions, with those that read the same joined into one for several places."""
        places: dict[str, list[Condition]] = {}
        for condition in self.conditions:
            hidden = {"where", self.derived_key(condition) or "where"}
            reading = f"{condition.is_side} {sorted(hidden)} {condition.model_dump(exclude=hidden)}"
            places.setdefault(reading, []).append(condition)
        return [
            alike[0].model_copy(update={"where": "; ".join(each.where for each in alike)})
            for alike in places.values()
        ]


class Claims(_Record):
    summary: str = ""
    version: str = ""
    programs: list[str] = []
    space_order: float | None = None
    time_order: float | None = None
    flow_order: float | None = None
    accuracy: float | None = None
    setup_seconds: float | None = None
    exact_in_time: bool = False
    monotone: bool = False
    monotone_is_bounded: bool = False
    handles: list[str] = []
    mesh: list[str] = []
    conditionally_stable: bool = False
    stable_dt: str = ""  # its formula, if it has one
    faces: dict[str, list[str]] = {}
    only: list[str] = []
    ranges: dict[str, tuple[float | None, float | None]] = {}
    precision: float | None = None


class Provenance(_Record):
    """What `describe_origin` wrote."""

    files: dict[str, str | None] = {}  # the SHA-256 of each
    commit: str = ""
    is_dirty: bool = False
    libraries: dict[str, str] | None = None  # None unless the solver is written in Python


class Acceptance(_Record):
    """What `describe_acceptance` wrote."""

    rules: dict[str, list[str]] = {}
    grounds: dict[str, str] = {}
    on_meshes: str = ""
    limits: list[str] = []


class Diagnosis(_Record):
    method: str
    term: str = ""
    message: str
    script: str = ""


class Change(_Record):
    method: str
    case: str
    check: str
    item: str = ""
    kind: str
    regression: bool
    reason: str


class Baseline(_Record):
    regressions: int
    known_failures: int = 0
    changes: list[Change] = []


class Run(_Record):
    """All of results.json but the findings, which `load_results` has checked."""

    environment: dict[str, Any] = {}
    methods: dict[str, Claims] = {}
    provenance: dict[str, Provenance] = {}
    acceptance: Acceptance = Acceptance()
    cases: dict[str, CaseSheet] = {}
    generated: dict[str, str] = {}
    diagnoses: list[Diagnosis] = []
    baseline: Baseline | None = None


def read_run(document: Document) -> Run:
    try:
        return Run.model_validate(dict(document))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{key}: {first['msg']}; run heatbench again to replace it") from None
