"""The schema of comparison.json, which holds a comparison's results and all that its report needs.

A comparison finds each method's cheapest setting (cells and time step) that solves one case to a
tolerance, and ranks the methods by time. The field names are stored, so they must not change.
"""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from heatbench.cases.errors import InputError
from heatbench.verification.results.store import read_versioned

FORMAT = 1

Status: TypeAlias = Literal["recommended", "tied", "slower", "missed", "error", "skipped"]
MEETS_TOLERANCE: tuple[Status, ...] = ("recommended", "tied", "slower")
# Of a `BreakEven`. The last three say why there is no rival.
Outcome: TypeAlias = Literal[
    "pays", "never", "setup-unknown", "no-other-method", "not-matched", "reference-too-rough"
]

NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]


class Record(BaseModel):
    """The base of every part of the file. It refuses wrong types, NaN and infinity."""

    model_config = ConfigDict(allow_inf_nan=False, strict=True)


class FrontierPoint(Record):
    """One setting on a method's curve in the work-precision diagram, with its error and time."""

    cells: list[int]
    dt: Positive | None
    error: NonNegative
    seconds: Positive


class ScalingPoint(Record):
    """The time and the peak memory of one solve on one of a series of grids."""

    cells: list[int]
    steps: int | None  # It is null if the method takes none.
    seconds: Positive
    peak_bytes: int | None


class Row(Record):
    """One method's place in the ranking, with the figures of its cheapest adequate setting.

    A method that misses the tolerance shows its most accurate setting. One that solved nothing
    has only a status and a reason.
    """

    method: str
    status: Status
    reason: str
    cells: list[int] | None = None
    dt: Positive | None = None
    steps: int | None = None
    any_step: bool = False  # Whether the method claims that its answer does not depend on dt.
    error: NonNegative | None = None
    seconds: Positive | None = None  # The median time of a solve, without imports and compiling.
    spread: NonNegative | None = None  # The interquartile range of the times, if there are several.
    repeats: int | None = None  # The number of times measured.
    compile_seconds: NonNegative | None = None
    peak_bytes: int | None = None
    command: str | None = None  # The `heatbench solve` command that repeats the solve.
    caveats: list[str] = []
    frontier: list[FrontierPoint] = []  # The settings that no other beats in both work and error.
    scaling: list[ScalingPoint] = []  # From the smallest grid up. It is measured only for a report.
    accuracy: Positive | None = None  # What it claims in place of orders, if it has none.
    setup_seconds: NonNegative | None = None  # What it says that training or compiling cost.


class CaseSummary(Record):
    """The case that was solved. `times` are its output times, of which a steady case has none."""

    name: str
    title: str
    times: list[float]


class Tolerance(Record):
    """The largest error allowed, as the user gave it and as a temperature difference."""

    given: Positive
    relative: bool  # Whether `given` is a share of the range of temperatures.
    near_probes: bool  # Whether errors count only near the case's probes.
    absolute: Positive | None  # It is null if the tolerance is relative and there is no reference.


class ReferenceSummary(Record):
    """The solution against which errors were measured."""

    kind: str  # Either "exact", or the name of the method that computed it.
    description: str
    uncertainty: NonNegative  # The estimate of its own error.
    points: list[int]  # The number of points along each axis at which errors were measured.
    confirmed_by: str | None = None  # Another method, which came within the tolerance of it.


class Winner(Record):
    """A range of tolerances, its quickest method, and the methods close to it throughout."""

    loosest: Positive
    tightest: Positive
    method: str
    close: list[str]


class Rival(Record):
    """The quickest setting, of a method that needs no training, that is as accurate as another."""

    method: str
    cells: list[int]
    dt: Positive | None
    any_step: bool
    error: NonNegative
    seconds: Positive


class BreakEven(Record):
    """A method that is trained or compiled beforehand, set against its quickest rival."""

    method: str
    error: NonNegative  # The error that the rival had to meet.
    seconds: Positive
    setup_seconds: NonNegative | None
    outcome: Outcome
    rival: Rival | None = None
    solves: int | None = None  # The number after which the setup has paid, if it ever does.


class Comparison(Record):
    """The whole content of comparison.json."""

    format: int = FORMAT
    environment: dict[str, Any]
    case: CaseSummary
    tolerance: Tolerance
    budget: Positive  # In seconds.
    reference: ReferenceSummary | None
    recommendation: str | None  # The method of the first row, if it meets the tolerance.
    # If a trained model or the reference's own method wins, this names the quickest of the others.
    classical: str | None = None
    reasons: list[str]  # The reasons for the recommendation, or for having none.
    methods: list[Row]  # In the order of the ranking.
    winners: list[Winner]
    break_even: list[BreakEven] = []


def load_comparison(path: Path) -> dict[str, Any]:
    """Read and validate a comparison.json, and return its content with the defaults filled in.

    Raises InputError if the file is damaged, contradicts itself, or has a newer format.
    """
    remedy = "write it again with heatbench compare --out"
    raw = read_versioned(path, FORMAT, remedy)
    try:
        comparison = Comparison.model_validate(raw)
    except ValidationError as error:
        first_error = error.errors()[0]
        key = ".".join(map(str, first_error["loc"]))
        raise InputError(f"{path}: {key}: {first_error['msg'].lower()}; {remedy}") from None

    if comparison.recommendation != recommended_method(comparison.methods):
        raise InputError(f"{path}: recommendation: is not the first of the methods; {remedy}")
    methods_with_setting = {row.method for row in comparison.methods if row.cells}
    if comparison.classical is not None and comparison.classical not in methods_with_setting:
        raise InputError(f"{path}: classical: is none of the methods with a setting; {remedy}")
    return comparison.model_dump()


def recommended_method(rows: list[Row]) -> str | None:
    """Return the method of the first row if its status is "recommended", and otherwise None."""
    if rows and rows[0].status == "recommended":
        return rows[0].method
    return None
