"""The regression gate: what changed since an earlier run, and whether it is for the worse."""

import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from heatbench.cases.errors import InputError
from heatbench.verification.results.result import COVERAGE, FAILING, WORST_FIRST
from heatbench.verification.results.store import Document, Row, key_of, load_results

# What another processor or library may change with no change in the method.
ERROR_SLACK = 1e-3  # relative, on top of the round-off floor
ROUND_OFF = 1e-9  # the floor of a relative error, for evidence that states none
ORDER_SLACK = 0.05
CRITICAL_SLACK = 0.02  # relative; the step is found by bisection
BOUND_SLACK = 1e-9  # relative

_KINDS = ("worse", "vanished", "appeared", "better")


class Shift(NamedTuple):
    worse: bool
    text: str


def load_baseline(path: str | os.PathLike[str]) -> Document:
    """Earlier results, refused now if comparing with them would fail after the work is done."""
    document = load_results(path)
    for number, row in enumerate(document["checks"]):
        try:
            _change(row, row)
        except (TypeError, ValueError, ArithmeticError):
            raise InputError(
                f"{path}: checks[{number}].evidence: is malformed; write the baseline again "
                "with `heatbench run`"
            ) from None
    if all(row["status"] == "skipped" for row in document["checks"]):
        raise InputError(f"{path}: no check ran in it, so it can guard nothing; give another")
    return document


def compare(earlier: Document, later: Document) -> dict[str, Any]:
    """The changes, regressions first, and the number of failures that are no worse than before."""
    old, new = ({key_of(row): row for row in run["checks"]} for run in (earlier, later))
    changes: list[dict[str, Any]] = []
    known_failures, generated = 0, earlier.get("generated") or {}
    covered = {row["method"] for row in later["checks"] if row["check"] == COVERAGE}
    for key, row in (new | old | new).items():
        before, after = old.get(key), new.get(key)
        # Generated cases follow the claims and the failures. What they cover has a row of its own.
        if after is None and row["case"] in generated and row["method"] in covered:
            continue
        kind, reason = _change(before, after)
        fails = after is not None and after["status"] in FAILING
        regression = kind in ("worse", "vanished") or (kind == "appeared" and fails)
        known_failures += fails and not regression
        if kind:
            changes.append(
                {name: row[name] for name in ("method", "case", "check", "item")}
                | {"kind": kind, "regression": regression, "reason": reason}
                | {"before": before and before["status"], "after": after and after["status"]}
            )
    changes.sort(key=lambda change: (not change["regression"], _KINDS.index(change["kind"])))
    regressions = sum(change["regression"] for change in changes)
    return {"regressions": regressions, "known_failures": known_failures, "changes": changes}


def _change(before: Row | None, after: Row | None) -> tuple[str, str]:
    """One of _KINDS and the reason; empty if nothing changed."""
    if before is None or before["status"] == "skipped":
        if after is None or after["status"] == "skipped":
            return "", ""
        return "appeared", f"new, {after['status']}: {after['message']}"
    if after is None or after["status"] == "skipped":
        why = f": {after['message']}" if after else ""
        return "vanished", f"was {before['status']}, and no longer runs{why}"
    shifts = []
    if before["status"] != after["status"]:
        worse = WORST_FIRST.index(after["status"]) < WORST_FIRST.index(before["status"])
        text = f"{before['status']} became {after['status']}: {after['message']}"
        if worse or before["status"] in FAILING:  # a failure's figures are no standard
            return "worse" if worse else "better", text
        shifts.append(Shift(False, text))
    kind = before["evidence"].get("kind")
    if kind in _FIGURES and kind == after["evidence"].get("kind"):
        shifts += _FIGURES[kind](before["evidence"], after["evidence"])
    if reasons := [shift.text for shift in shifts if shift.worse]:
        return "worse", "; ".join(reasons)
    return ("better", "; ".join(shift.text for shift in shifts)) if shifts else ("", "")


def _convergence(before: dict[str, Any], after: dict[str, Any]) -> Iterator[Shift]:
    """Only sizes that both runs have count: the levels end once the verdict is settled."""
    yield from _gain("the claimed order", before.get("claimed"), after.get("claimed"), 0.0)
    if any(before.get(key) != after.get(key) for key in ("variable", "quantity")):
        return
    old, new = _errors(before), _errors(after)
    floor = before.get("floor") or ROUND_OFF
    sizes = sorted(old.keys() & new.keys())
    variable = before.get("variable")
    for worse, (low, high) in ((True, (old, new)), (False, (new, old))):
        moved = [size for size in sizes if high[size] > low[size] * (1 + ERROR_SLACK) + floor]
        if moved:
            size = moved[0]
            text = f"from {old[size]:.4g} to {new[size]:.4g}"
            verb = "grew" if worse else "fell"
            yield Shift(worse, f"the error at {variable} = {size:.3g} {verb} {text}")
    # Well above the floor, where round-off cannot move an order by its slack.
    clear = [size for size in sizes if min(old[size], new[size]) > 4 * floor / ORDER_SLACK]
    clear = [size for size in clear if math.isfinite(old[size] + new[size])]
    if len(clear) > 1:
        fine, coarse = clear[:2]
        was, now = (math.log(e[coarse] / e[fine]) / math.log(coarse / fine) for e in (old, new))
        yield from _gain("the order", was, now, ORDER_SLACK)


def _errors(evidence: dict[str, Any]) -> dict[float, float]:
    """By size, rounded so that the last digit of a step does not matter. Null means diverged."""
    pairs = zip(evidence.get("sizes") or (), evidence.get("errors") or (), strict=False)
    return {
        float(f"{size:.9g}"): math.inf if error is None else abs(error) for size, error in pairs
    }


def _stability(before: dict[str, Any], after: dict[str, Any]) -> Iterator[Shift]:
    if before.get("cells") != after.get("cells"):
        return
    for key, name, slack in (
        ("critical", "the critical step", CRITICAL_SLACK),
        ("bound", "the claimed stable step", BOUND_SLACK),
    ):
        was, now = (evidence.get(key) or math.inf for evidence in (before, after))
        yield from _gain(name, was, now, slack * min(was, now))


def _agreement(before: dict[str, Any], after: dict[str, Any]) -> Iterator[Shift]:
    if before.get("total") == after.get("total"):
        name = "the number of published values that agree"
        yield from _gain(name, before.get("agreeing"), after.get("agreeing"), 0.0)


def _features(before: dict[str, Any], after: dict[str, Any]) -> Iterator[Shift]:
    was, now = ({name for name, count in each.get("rows", ()) if count} for each in (before, after))
    if lost := sorted(was - now):
        yield Shift(True, f"{', '.join(lost)} is no longer tested")


def _gain(name: str, was: float | None, now: float | None, slack: float) -> Iterator[Shift]:
    """For a figure of which more is better."""
    if was is not None and now is not None and abs(now - was) > slack:
        values = ("no limit" if math.isinf(value) else f"{value:.4g}" for value in (was, now))
        verb = "fell" if now < was else "rose"
        yield Shift(now < was, f"{name} {verb} from {' to '.join(values)}")


_FIGURES: dict[str, Callable[[dict[str, Any], dict[str, Any]], Iterator[Shift]]] = {
    "convergence": _convergence,
    "stability": _stability,
    "published": _agreement,
    "loss": _agreement,
    "coverage": _features,
}
