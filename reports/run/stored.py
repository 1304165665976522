"""The shape of stored results, checked once so that pages can rely on it."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, Field, TypeAdapter, ValidationError, model_validator

from heatbench.cases.errors import InputError
from heatbench.reports.frames import Document

Numbers: TypeAlias = list[float | None]


class _Record(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _null_means_absent(cls, data: Any) -> Any:
        return {k: v for k, v in data.items() if v is not None} if isinstance(data, dict) else data


class Convergence(_Record):
    kind: Literal["convergence"]
    variable: str = "h"
    sizes: Numbers = []
    errors: Numbers = []
    orders: Numbers = []
    claimed: float | None = None
    quantity: str = "error"
    spread: float | None = None  # of the temperature
    worst: dict[str, float | None] = {}


class Stability(_Record):
    kind: Literal["stability"]
    cells: list[int] = []
    steps: Numbers = []
    growth: Numbers = []
    bound: float | None = None
    critical: float | None = None
    fourier: float | None = None


class BoundsRun(_Record):
    data: str = ""
    dt: float | None = None
    overshoot: float | None = None

    @property
    def cells(self) -> tuple[object, ...]:
        return self.data, self.dt, self.overshoot


class Violation(_Record):
    data: str = ""
    dt: float | None = None
    t: float | None = None
    point: dict[str, float] = {}
    value: float | None = None
    lower: float | None = None
    upper: float | None = None
    x: Numbers = []
    profile: Numbers = []


class Bounds(_Record):
    kind: Literal["bounds"]
    runs: list[BoundsRun] = []
    worst: Violation | None = None


class Table(_Record):
    kind: Literal["table", "coverage"]
    columns: list[str] = []
    rows: list[list[Any]] = []


class PrintedValue(_Record):
    where: str = ""
    printed: float | None = None
    computed: float | str | None = None
    iteration: int | None = None

    @property
    def cells(self) -> tuple[object, ...]:
        if self.printed is None or not isinstance(self.computed, float):
            return self.where, self.printed, self.computed, None
        return self.where, self.printed, self.computed, float(f"{self.computed - self.printed:.2g}")


class Published(_Record):
    kind: Literal["published", "loss"]
    citation: str = ""
    recomputed: bool = False
    total: int | None = None
    agreeing: int | None = None
    rows: list[PrintedValue] = []
    iterations: Numbers = []
    loss: Numbers = []

    @property
    def source(self) -> str:
        """What to call the values that the method is held against."""
        return "recomputed" if self.recomputed else "printed"


class Erratum(_Record):
    kind: Literal["erratum"]
    citation: str = ""
    printed: Any = None
    computed: Any = None
    cause: str = ""


class Output(_Record):
    """The last that a method printed before an error."""

    kind: Literal["output"]
    text: str = ""


class Unknown(_Record):
    """Evidence of another kind or shape. It is shown as it stands."""

    kind: Literal["unknown"] = "unknown"
    facts: dict[str, Any] = {}


Known: TypeAlias = Convergence | Stability | Bounds | Table | Published | Erratum | Output
_known: TypeAdapter[Known] = TypeAdapter(Annotated[Known, Field(discriminator="kind")])


class ErrorMap(_Record):
    """Each of the two directions is a name and its two ends."""

    quantity: str = "error"
    across: tuple[str, float, float]
    down: tuple[str, float, float]
    values: list[Annotated[Numbers, Field(min_length=1)]] = Field(min_length=1)
    worst: dict[str, float | None] = {}

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if len(set(map(len, self.values))) > 1:
            raise ValueError("the rows differ in length")
        return self


class Trail(_Record):
    """What evidence of any kind may add to a failure."""

    map: ErrorMap | None = None
    command: str = ""


def read_trail(evidence: dict[str, Any] | None) -> Trail:
    try:
        return Trail.model_validate(evidence or {})
    except ValidationError:
        return Trail()


def read_evidence(evidence: dict[str, Any] | None) -> Known | Unknown | None:
    evidence = {k: v for k, v in (evidence or {}).items() if k not in Trail.model_fields}
    try:
        return _known.validate_python(evidence) if evidence else None
    except ValidationError:
        return Unknown(facts=evidence or {})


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


class Condition(_Record):
    where: str
    temperature: str = ""
    flux: str = ""
    h: str = ""
    ambient: str = ""
    emissivity: str = ""


class Rod(_Record):
    area: float
    perimeter: float


class CaseSheet(_Record):
    """What `verification.exhibits.describe_case` wrote."""

    title: str = ""
    description: str = ""
    citation: str = ""
    group: str = "own"
    needs: list[str] = []
    size: list[float] = Field(default=[], max_length=3)
    end_time: float | None = None
    initial: str = ""
    source: str = ""
    exact: str = ""
    rod: Rod | None = None
    geometry: str = "slab"
    inner_radius: float = 0.0
    periodic: list[str] = []
    layers: list[Layer] = []
    blocks: list[Block] = []
    conditions: list[Condition] = []
    solution: Picture | None = None
    frozen: Picture | None = None
    not_drawn: str = ""

    @property
    def axes(self) -> str:
        return "xyz" if self.geometry == "slab" else "rz "


class Claims(_Record):
    summary: str = ""
    space_order: float | None = None
    time_order: float | None = None
    exact_in_time: bool = False
    monotone: bool = False
    handles: list[str] = []
    conditionally_stable: bool = False
    faces: dict[str, list[str]] = {}
    only: list[str] = []
    precision: float | None = None


class Diagnosis(_Record):
    method: str
    term: str = ""
    message: str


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
