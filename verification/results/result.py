"""What a check finds, and the row that a run stores for it."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Status: TypeAlias = Literal["pass", "fail", "noted", "inconclusive", "error", "skipped"]

WORST_FIRST: tuple[Status, ...] = ("error", "fail", "inconclusive", "noted", "pass", "skipped")
FAILING: frozenset[Status] = frozenset(WORST_FIRST[:3])  # these make a run exit with 1
COVERAGE = "coverage"  # the check in a default run's last row for each method
NO_METHOD = "-"  # in the rows of a check that tests the case itself
NO_CASE = "-"  # in a method's coverage, and the row of a plugin that failed to load


@dataclass(frozen=True)
class Finding:
    """`item` tells apart the findings of one check on one method and case.

    `evidence` holds plain JSON values; its "kind" tells a report how to show it.
    """

    status: Status
    message: str
    measured: float | None = None
    expected: float | None = None
    item: str = ""
    evidence: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Result(Finding):
    """A finding with what it is about. (method, case, check, item) is unique within a run."""

    method: str
    case: str
    check: str
    seconds: float = 0.0
