"""The numbers behind a finding (the outcome of one check): one class for each kind of evidence.

The checks create evidence. The diagnosis of faults, the comparison with an earlier run, and the
reports read it. It is stored in results.json as an object with its fields and its `kind`. JSON has
no NaN or infinity, so such a number comes back as None. Most fields have a default, so that stored
evidence which lacks one can still be read.

A *case* is a heat-conduction problem, and a *method* is the solver under test. The *spread* of a
case is its highest temperature minus its lowest.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

from heatbench.verification.results.reasons import (
    Measure,
    NormKind,
    Origin,
    Suspect,
    Symmetry,
    Trend,
)

Numbers: TypeAlias = list[float | None]


@dataclass(frozen=True, kw_only=True)
class ErrorMap:
    """A small picture of where an error lies."""

    quantity: str = "error"
    across: tuple[str, float, float]  # the name of the horizontal axis, and its two ends
    down: tuple[str, float, float]  # the same, of the vertical axis
    values: list[Numbers]  # one row for each position along the vertical axis
    # The largest error, under the key "error", with its time "t" and its coordinates.
    worst: dict[str, float | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Raise ValueError unless there are rows, and they all have the same nonzero length."""
        row_lengths = {len(row) for row in self.values}
        if len(row_lengths) != 1 or 0 in row_lengths:
            raise ValueError("the values must form a table that is not empty")


@dataclass(frozen=True)
class Clue:
    """Something that a check saw in the solutions, and that points to the fault."""

    suspect: Suspect | None = None  # the part of the solver to blame; None only in old results
    observation: str = ""
    advice: str = ""

    def __str__(self) -> str:
        return f"{self.observation}: {self.advice}" if self.advice else self.observation


@dataclass(frozen=True, kw_only=True)
class Threshold:
    """The sizes of a magnitude, such as h, at which an otherwise correct method goes wrong."""

    key: str | None = None  # the magnitude, as `ranges` names it; None if it was not identified
    lower: float | None = None  # It is wrong above this,
    upper: float | None = None  # and below this. None stands for no end.
    words: str = ""  # the same for a message, as in "once h exceeds 1,000"
    is_otherwise_right: bool = True  # False if the answer is wrong on the near side of it too

    def reaches(self, least: float, greatest: float) -> bool:
        """Return whether some value from `least` to `greatest` is one at which it is wrong."""
        is_above_lower = self.lower is None or greatest > self.lower
        return is_above_lower and (self.upper is None or least < self.upper)


def merged_spans(
    groups: Iterable[Mapping[str, tuple[float, float]]],
) -> dict[str, tuple[float, float]]:
    """Return for each key the least range that holds all its ranges in the groups."""
    merged: dict[str, tuple[float, float]] = {}
    for group in groups:
        for key, (low, high) in group.items():
            least, greatest = merged.get(key, (low, high))
            merged[key] = (min(least, low), max(greatest, high))
    return merged


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The base class of all evidence, with the optional fields that any failing finding may carry.

    A direct instance is the evidence of a finding that has no numbers.
    """

    kind: ClassVar[str | None] = None

    map: ErrorMap | None = None
    clue: Clue | None = None
    command: str | None = None  # the shell command that repeats the check
    threshold: Threshold | None = None  # where a failure begins, as the data grow or shrink
    covered: dict[str, tuple[float, float]] | None = None  # of a pass: each magnitude's range
    origin: str | None = None  # of an error: the exception's type, and the line that raised it
    traceback: str | None = None  # of an exception in the method's own code


@dataclass(frozen=True, kw_only=True)
class LevelSetting:
    """What the method was asked for on one level of a convergence study."""

    cells: tuple[int, ...] = ()  # along each axis
    dt: float | None = None  # infinite, and so stored as None, in a steady case
    points: int | None = None  # at which it returned temperatures
    is_extrapolated: bool = False  # to dt = 0, with a second solve at half the step


@dataclass(frozen=True, kw_only=True)
class Convergence(Evidence):
    """The errors on a sequence of *levels*: ever finer grids, or ever shorter time steps."""

    kind = "convergence"

    variable: str = "h"  # or "dt"
    sizes: Numbers = field(default_factory=list)  # the spacing or the step of each level
    errors: Numbers = field(default_factory=list)  # in degrees; but a heat imbalance is relative
    orders: Numbers = field(default_factory=list)  # observed between neighbouring levels
    claimed: float | None = None  # the order that the method claims
    measure: Measure | None = None  # what `errors` are, such as errors against the exact solution
    quantity: str = "error"  # the measure in words, for display only
    trend: Trend | None = None  # how the errors behave, such as falling at the claimed order
    # The names of the rules that were applied to reach the verdict. The last one decided it.
    rules: list[str] = field(default_factory=list)
    spread: float | None = None  # the range of temperatures in the case
    floor: float | None = None  # the error below which round-off or noise may dominate
    worst: dict[str, float | None] = field(default_factory=dict)  # as in `ErrorMap`
    odd_cells: list[int] | None = None  # the cells of an extra grid, outside the doubling sequence
    norm: NormKind | None = None
    times: Numbers = field(default_factory=list)  # at which the errors are taken; none if steady
    levels: list[LevelSetting] = field(default_factory=list)  # one for each of `sizes`, or none


@dataclass(frozen=True)
class FlowHistory:
    """What a method reported of one heat flow in one solve, and what it should have."""

    times: Numbers = field(default_factory=list)
    reported: Numbers = field(default_factory=list)
    expected: Numbers = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class FlowConvergence(Convergence):
    """The errors of reported heat flows, in their own unit. `spread` is the flow scale."""

    kind = "flows"

    errors_by_surface: dict[str, Numbers] = field(default_factory=dict)  # one for each level
    imbalances: Numbers = field(default_factory=list)  # with the stored heat, on each level
    wrong_flows: dict[str, FlowHistory] = field(default_factory=dict)  # of a failure
    factor: float | None = None  # of those over the true flows, if one number explains them
    lag: float | None = None  # in steps, if that explains them


@dataclass(frozen=True, kw_only=True)
class Stability(Evidence):
    """The growth of a disturbance at each step that was tried."""

    kind = "stability"

    cells: list[int] = field(default_factory=list)
    steps: Numbers = field(default_factory=list)
    growth: Numbers = field(default_factory=list)
    bound: float | None = None  # the longest step that the method claims to be stable
    critical: float | None = None  # the step at which growth begins
    fourier: float | None = None  # the critical step, as a Fourier number


@dataclass(frozen=True, kw_only=True)
class BoundsRun:
    """One run of the maximum-principle check."""

    data: str = ""  # the initial data, in words
    dt: float | None = None
    fourier: float | None = None  # the step, as a Fourier number
    overshoot: float | None = None  # beyond the bounds, as a share of the spread


@dataclass(frozen=True, kw_only=True)
class Violation(BoundsRun):
    """The run that went farthest out of bounds, and where it did."""

    t: float | None = None
    point: dict[str, float] = field(default_factory=dict)
    value: float | None = None
    lower: float | None = None  # None if the data set no bound on that side
    upper: float | None = None
    x: Numbers = field(default_factory=list)  # positions along the first axis, through `point`
    profile: Numbers = field(default_factory=list)  # the temperatures at those positions


@dataclass(frozen=True, kw_only=True)
class Bounds(Evidence):
    """How far each run left the range that the maximum principle allows."""

    kind = "bounds"

    runs: list[BoundsRun] = field(default_factory=list)
    worst: Violation | None = None
    tolerance: float = 0.0  # the largest overshoot that does not count


@dataclass(frozen=True)
class SymmetryTest:
    """The effect of one change that should not alter the answer, such as mirroring the case.

    `difference` is how far the answer moved, and `allowed` how far it may. Both are fractions of
    the spread.
    """

    symmetry: Symmetry
    difference: float | None = None
    allowed: float = 0.0

    @property
    def is_broken(self) -> bool:
        """Whether the difference is too large. None stands for NaN or infinity, so it is too."""
        return self.difference is None or self.difference > self.allowed


@dataclass(frozen=True, kw_only=True)
class Invariance(Evidence):
    """The effect of each change that should have none."""

    kind = "invariance"

    tests: list[SymmetryTest] = field(default_factory=list)

    @property
    def broken(self) -> list[Symmetry]:
        """The changes that altered the answer by more than is allowed."""
        return [test.symmetry for test in self.tests if test.is_broken]


@dataclass(frozen=True, kw_only=True)
class Coverage(Evidence):
    """How well the cases tested the features that a method handles, such as radiation."""

    kind = "coverage"

    cases: int = 0  # the number of cases on which a grid-refinement study reached a verdict
    cases_by_feature: dict[str, int] = field(default_factory=dict)  # how many of them have each
    pairs_tested: int = 0  # the pairs of features that occur together in one of those cases
    pairs: int = 0  # the pairs of features that could occur together

    @property
    def features_tested(self) -> list[str]:
        """The names of the features that at least one case tested."""
        return [name for name, count in self.cases_by_feature.items() if count]

    @property
    def summary(self) -> str:
        """The numbers of cases, of features tested and of pairs tested, as one line of text."""
        return (
            f"cases with a grid study: {self.cases}; "
            f"features tested: {len(self.features_tested)} of {len(self.cases_by_feature)}; "
            f"pairs of them: {self.pairs_tested} of {self.pairs}"
        )


@dataclass(frozen=True)
class Miss:
    """How far a result is from what it should be, at the time and place where that is farthest."""

    value: float = 0.0  # positive if it is too warm, or lets in too much heat
    t: float | None = None  # None in a steady case
    point: dict[str, float] = field(default_factory=dict)

    @property
    def size(self) -> float:
        return abs(self.value)


@dataclass(frozen=True, kw_only=True)
class FaceMiss:
    """How far a result misses the condition on a face, or on a void's walls."""

    face: str = ""
    is_held: bool = True  # If so the miss is in degrees, and otherwise in heat per area and time.
    miss: Miss = Miss()
    effect: float = 0.0  # about the error, in degrees, that such a miss makes
    is_extrapolated: bool = False  # whether a held face has no values on it, but only near it


@dataclass(frozen=True, kw_only=True)
class Breach:
    """How far a result leaves the range that the maximum principle allows."""

    lower: float | None = None  # None if the data set no bound on that side
    upper: float | None = None
    miss: Miss | None = None  # None if it stays within them


@dataclass(frozen=True, kw_only=True)
class HeatBalance:
    """The heat that a result gains or loses, in the case's unit. In a steady case it is a power."""

    surplus: float | None = None  # what it holds at its last time, beyond the true solution
    created: float | None = None  # what it stores beyond what its own faces and source supply
    moved: float = 0.0  # the sum of the sizes of the true stored heat and the true flows


@dataclass(frozen=True, kw_only=True)
class Audit(Evidence):
    """One result set against the true solution and the case's conditions. Errors are in degrees."""

    kind = "audit"

    tolerance: float = 0.0  # the largest error allowed
    spread: float = 1.0
    is_exact: bool = False  # whether the true solution is the exact one, and not the reference
    largest: Miss = Miss()
    # The largest error lies between these two, given the doubt in the true solution. None stands
    # for no upper limit.
    at_least: float = 0.0
    at_most: float | None = None
    root_mean_square: float = 0.0
    history: list[Miss] = field(default_factory=list)  # the largest in each stretch of the run
    values: int = 0  # how many temperatures were judged
    times: int = 0  # at how many different times
    singular_values: int = 0  # how many of them lie where the reference has no error bound
    start: Miss | None = None  # of the initial temperature; None if there are no values at t = 0
    faces: list[FaceMiss] = field(default_factory=list)  # those that could be measured
    breach: Breach = Breach()
    heat: HeatBalance | None = None  # None if the points do not cover the body
    is_fitted: bool = False  # whether fluxes and heat come from a fit to scattered points
    made_at: Origin | None = None  # of a failure, if one part explains it
    blamed_face: str | None = None
    setup_seconds: float | None = None  # as the method declares


@dataclass(frozen=True, kw_only=True)
class PrintedValue:
    """One row of a published table, beside what the method gave."""

    where: str = ""
    printed: float | None = None
    computed: float | str | None = None  # "infinite" if the method broke down
    iteration: int | None = None  # only in a table of an iterative solver's loss function

    @property
    def difference(self) -> float | None:
        """The computed value minus the printed one, to two digits; None unless both are numbers."""
        if self.printed is None or not isinstance(self.computed, float):
            return None
        return float(f"{self.computed - self.printed:.2g}")


@dataclass(frozen=True, kw_only=True)
class Published(Evidence):
    """Agreement with a published table."""

    kind = "published"

    citation: str = ""
    recomputed: bool = False  # whether the values were recomputed, as the source lacks them
    total: int | None = None  # the number of values in the table
    agreeing: int | None = None  # how many of them the method reproduces
    rows: list[PrintedValue] = field(default_factory=list)  # some of the rows, including the worst
    uncertainty: float | None = None  # of the method's values, if they are extrapolated
    cells: list[int] | None = None  # the finest grid of that extrapolation
    distance: float | None = None  # of the table itself from the converged solution


@dataclass(frozen=True, kw_only=True)
class Loss(Published):
    """Agreement with a published table of the loss function that an iterative solver minimises.

    `iterations` and `loss` sample the method's whole history, for plotting.
    """

    kind = "loss"

    iterations: Numbers = field(default_factory=list)
    loss: Numbers = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Erratum(Evidence):
    """A mistake in a published source."""

    kind = "erratum"

    citation: str = ""
    recomputed: bool = False
    where: list[str] = field(default_factory=list)
    printed: Any = None  # one value, or a list with one for each of `where`
    computed: Any = None
    cause: str = ""


@dataclass(frozen=True, kw_only=True)
class Table(Evidence):
    """Figures that are only for display."""

    kind = "table"

    columns: list[str] = field(default_factory=list)
    rows: list[list[Any]] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Output(Evidence):
    """The last text that a method printed before an error."""

    kind = "output"

    text: str = ""


@dataclass(frozen=True, kw_only=True)
class Unrecognised(Evidence):
    """Stored evidence of an unknown kind, or of the wrong shape. A report shows it as it stands."""

    kind = "unrecognised"

    facts: dict[str, Any] = field(default_factory=dict)


_STORED_CLASSES = (
    Convergence,
    FlowConvergence,
    Stability,
    Bounds,
    Invariance,
    Coverage,
    Audit,
    Published,
    Loss,
    Erratum,
    Table,
    Output,
)
# The class that reads each `kind` of evidence in results.json.
KINDS: dict[str | None, type[Evidence]] = {cls.kind: cls for cls in _STORED_CLASSES}
