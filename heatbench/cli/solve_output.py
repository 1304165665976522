"""What `heatbench solve` prints."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cli.digits import plus_minus, rounded
from heatbench.cli.plain import print_table, say
from heatbench.verification.studies.solving.answer import Answer, GridAnswer, Quantity
from heatbench.verification.studies.solving.error_estimate import Estimate
from heatbench.verification.studies.solving.route import ToTolerance
from heatbench.verification.studies.solving.uncertainty import Uncertainty

_PER = {("x",): "per unit area", ("x", "y"): "per unit depth"}
_TITLES = {
    Quantity.FRONT: "Melting front",
    Quantity.HELD_ROD: "Rod between rigid walls (tension is positive)",
}


def print_answer(answer: Answer, doubt: Uncertainty, detail: str) -> None:
    """`detail` ends the line that names the method and its grid."""
    case = answer.case
    say(f"{case.name}: {case.title}" if case.title else case.name)
    say(f"{answer.setting}, {detail}")
    say("")
    lowest, highest = doubt.extremes
    spread = highest.value - lowest.value
    spread = spread if spread > 10 * (lowest.error + highest.error) else math.inf
    for kind, table in answer.tables.items():
        own_spread = spread if kind is Quantity.TEMPERATURE else math.inf
        _print_in_time(_title(case, kind), answer, table, doubt.errors[kind], own_spread)
        if kind is Quantity.TEMPERATURE:
            _print_extremes(case, doubt, spread)


def _title(case: Case, kind: Quantity) -> str:
    if kind is not Quantity.FLOW:
        return _TITLES.get(kind, kind.name.replace("_", " ").capitalize())
    unit = _PER.get(case.axes, "power") if case.rod.area == 1 else "power"
    if case.is_round:
        whole = case.geometry == "sphere" or case.dimension == 2
        unit = "power, in watts" if whole else "watts per metre of length"
    return f"Heat flow into the body ({unit})"


def _print_extremes(case: Case, doubt: Uncertainty, spread: float) -> None:
    title = "Extremes of the whole run" if doubt.history.is_whole else "Extremes at the times seen"
    rows = []
    for name, (value, error, time, place) in zip(
        ("lowest", "highest"), doubt.extremes, strict=True
    ):
        text, error = rounded(value, error, spread)
        where = ["everywhere" if place is None else case.place(_tidied(case, place), digits=3)]
        rows.append([name, text, plus_minus(error), *[f"{time:.4g}"] * (not case.steady), *where])
    header = ["", "T", "error", *["t"] * (not case.steady), "place"]
    print_table("Extremes" if case.steady else title, header, rows)


def _tidied(case: Case, place: tuple[float, ...]) -> list[float]:
    """With the start of an axis for what is only a hair away from it."""
    spans = zip(place, case.extent, strict=True)
    return [x if x - start > 1e-6 * stop else start for x, (start, stop) in spans]


def accuracy(solved: ToTolerance) -> str:
    found = solved.reference
    where = " away from the singular places" if found.error > found.error_elsewhere else ""
    if solved.is_default and solved.tolerance < found.error_elsewhere and not found.shortfall:
        return f"estimated error {found.error_elsewhere:.2g}{where}, which is round-off"
    which = "the default tolerance" if solved.is_default else "a tolerance"
    return (
        f"estimated error {found.error_elsewhere:.2g}{where}, for {which} of {solved.tolerance:.3g}"
    )


def grid_accuracy(doubt: Uncertainty) -> str:
    if doubt.why_unknown:
        return f"no estimate of the error, since {doubt.why_unknown}"
    return f"estimated error {doubt.largest:.2g}"


def print_estimate(answer: Answer, estimate: Estimate) -> None:
    """Print each value's error at each time. A fixed grid's own values keep all their digits."""
    names = [f"T at {label}" for label in answer.probe_labels]
    names += [f"heat flow, {name}" for name in answer.flows]
    parts = {name: part.errors for name, part in estimate.parts.items()} | {"total": estimate.total}
    for frame, t in enumerate(answer.solution.times):
        rows: list[Sequence[str | float]] = []
        for n, (name, value) in enumerate(zip(names, answer.values[frame].tolist(), strict=True)):
            errors = [part[frame, n] for part in parts.values()]
            if not isinstance(answer, GridAnswer):
                value, errors[-1] = rounded(value, errors[-1])
            rows.append([name, value, *map(plus_minus, errors)])
        when = "" if answer.case.steady else f" at t = {t:g}"
        print_table(f"Discretisation error{when}, estimated", ["", "value", *parts], rows)
    for name, part in estimate.parts.items():
        say(f"{name.capitalize()}: {part.basis}.")
    if any(0 < np.isnan(part).sum() < part.size for part in parts.values()):
        say("An error is unknown where the value does not settle under refinement.")


def _print_in_time(
    title: str,
    answer: Answer,
    series: Mapping[str, Array],
    errors: Mapping[str, Array],
    spread: float,
) -> None:
    """Print a row a time, and a last of the largest errors. One frame is turned on its side."""
    times, columns = answer.solution.times, []
    for name, values in series.items():
        cells = [
            _cell(name, *each, spread)
            for each in zip(values.tolist(), errors[name].tolist(), strict=True)
        ]
        if not isinstance(answer, GridAnswer):  # such a number is not even one grid's own
            cells = [
                ("unknown", None) if error and math.isnan(error) else (text, error)
                for text, error in cells
            ]
        known = [error for _, error in cells if error is not None]
        columns.append(
            [name, *(text for text, _ in cells), plus_minus(np.max(known)) if known else ""]
        )
    if len(times) > 1:
        header, *rows = zip(["t", *(f"{t:.7g}" for t in times), "error"], *columns, strict=True)
        print_table(title, header, rows)
    else:
        print_table(
            title, ["", "steady" if answer.case.steady else f"t={times[0]:g}", "error"], columns
        )


def _cell(name: str, value: float, error: float, spread: float) -> tuple[str, float | None]:
    """A value's text, and its error if it is a number."""
    if math.isnan(value):  # a front that is not there
        return "none", None
    if error == math.inf:
        return "undefined" if name == "net" else "unbounded", None
    return rounded(value, error, spread)
