"""comparison.json: what a comparison found, and all that its report needs."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from heatbench.cases.errors import InputError
from heatbench.verification.results.store import read_versioned

FORMAT = 1

Standing: TypeAlias = Literal["recommended", "tied", "slower", "missed", "error", "skipped"]
Size = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]


class Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, strict=True)


class Point(Record):
    cells: list[int]
    dt: Positive | None
    error: Size
    seconds: Positive


class Row(Record):
    """A method that misses the tolerance shows its most accurate setting."""

    method: str
    status: Standing
    reason: str
    cells: list[int] | None = None
    dt: Positive | None = None
    steps: int | None = None
    any_step: bool = False  # the method claims that its answer does not depend on dt
    error: Size | None = None
    seconds: Positive | None = None  # the median of the warm runs
    spread: Size | None = None  # their interquartile range; null if there was one run
    repeats: int | None = None
    compile_seconds: Size | None = None
    peak_bytes: int | None = None
    command: str | None = None
    caveats: list[str] = []
    frontier: list[Point] = []


class Subject(Record):
    name: str
    title: str
    times: list[float]


class Tolerance(Record):
    given: Positive
    relative: bool
    near_probes: bool
    absolute: Positive | None  # null if it is relative, and there is no reference


class Reference(Record):
    kind: str  # "exact", or the method that made it
    description: str
    uncertainty: Size
    points: list[int]  # along each axis
    confirmed_by: str | None = None  # another method, which came within the tolerance of it


class Winner(Record):
    loosest: Positive
    tightest: Positive
    method: str
    close: list[str]


class Comparison(Record):
    format: int = FORMAT
    environment: dict[str, Any]
    case: Subject
    tolerance: Tolerance
    budget: Positive
    reference: Reference | None
    recommendation: str | None  # the method of the first row
    classical: str | None = None  # the quickest of the others, if the reference's own method wins
    reasons: list[str]  # for the recommendation, or for having none
    methods: list[Row]
    winners: list[Winner]


def load_comparison(path: Path) -> dict[str, Any]:
    remedy = "write it again with heatbench compare --out"
    raw = read_versioned(path, FORMAT, remedy)
    try:
        found = Comparison.model_validate(raw)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}: {key}: {first['msg'].lower()}; {remedy}") from None
    leader = next((r.method for r in found.methods[:1] if r.status == "recommended"), None)
    if found.recommendation != leader:
        raise InputError(f"{path}: recommendation: is not the first of the methods; {remedy}")
    if found.classical not in {None, *(row.method for row in found.methods if row.cells)}:
        raise InputError(f"{path}: classical: is none of the methods with a setting; {remedy}")
    return found.model_dump()
