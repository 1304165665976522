"""`heatbench.assert_claims`: the checks as one assertion in a test suite."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from heatbench._verify import verify
from heatbench.methods.interface import Method
from heatbench.verification.results.result import FAILING, NO_METHOD, WORST_FIRST
from heatbench.verification.running.selection import CaseLike

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 8  # findings; one fault can fail dozens


def assert_claims(
    method: str | Method,
    *,
    cases: CaseLike | Iterable[CaseLike] | None = None,
    checks: str | Iterable[str] | None = None,
    plugins: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    thorough: bool = False,
    workers: int | None = None,
    timeout: float | None = None,
) -> None:
    """Raise AssertionError on any fail, error or inconclusive, or if no claim was tested.

    The keywords are those of `verify`.
    """
    __tracebackhide__ = True  # pytest then points at the caller's line
    table = verify(
        [method],
        cases,
        checks,
        plugins=plugins,
        thorough=thorough,
        workers=workers,
        timeout=timeout,
    )
    label = method.label if isinstance(method, Method) else method
    failing = table[table["status"].isin(FAILING)]
    if len(failing):
        raise AssertionError(_failure(label, failing, (table["status"] == "pass").sum()))
    own = table[table["method"] != NO_METHOD]
    if not (own["status"] == "pass").any():
        reasons = "".join(f"\n  {reason}" for reason in own["message"].unique()[:_SHOWN])
        raise AssertionError(f"{label}: no claim was tested; choose other cases or checks{reasons}")


def _failure(label: str, failing: "pd.DataFrame", passed: int) -> str:
    counts = failing["status"].value_counts()
    tally = ", ".join(f"{counts[status]} {status}" for status in WORST_FIRST if status in counts)
    # The first of each kind, before the second of any.
    turn = failing.groupby(["status", "check"]).cumcount().sort_values(kind="stable")
    lines = [
        f"  {row.status!s} {row.check!s} on {row.case!s}: {row.message!s}"
        for row in failing.loc[turn.index[:_SHOWN]].itertuples()
    ]
    if len(failing) > _SHOWN:
        lines.append(f"  and {len(failing) - _SHOWN} more, which heatbench.verify lists")
    diagnoses = [f"{label}: {text}" for text in failing["diagnosis"].unique() if text]
    return "\n".join([*diagnoses, f"{label}: {tally}, {passed} pass", *lines])
