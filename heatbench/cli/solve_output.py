"""What `heatbench solve` prints."""

import math
from collections.abc import Sequence

import numpy as np

from heatbench.cases.expressions.tree import AXES, Array
from heatbench.cli.plain import print_table, say
from heatbench.verification.studies.solving.answer import Answer
from heatbench.verification.studies.solving.error_estimate import Estimate
from heatbench.verification.studies.solving.route import ToTolerance

_PER = {1: "per unit area", 2: "per unit depth", 3: "power"}


def print_answer(answer: Answer, detail: str) -> None:
    """`detail` ends the line that names the method and its grid."""
    case, times = answer.case, answer.solution.times
    say(f"{case.name}: {case.title}" if case.title else case.name)
    say(f"{answer.setting}, {detail}")
    say("")
    field = answer.solution.temperature.reshape(len(times), -1)
    extremes = {"lowest": field.min(axis=1), "highest": field.max(axis=1)}
    at_probes = dict(zip(_probe_labels(answer), answer.temperatures.T, strict=True))
    _print_in_time("Temperature", answer, at_probes | extremes)
    unit = "power" if case.rod.area != 1 else _PER[case.dimension]
    flows = answer.flows | {"net": sum(answer.flows.values(), 0 * times)}
    _print_in_time(f"Heat flow into the body ({unit})", answer, flows)
    if case.elastic:
        state = answer.thermoelastic(answer.probes[:, 0])
        _print_in_time("Rod between rigid walls (tension is positive)", answer, state.totals)
        for name, profile in state.profiles.items():
            columns = dict(zip(_probe_labels(answer), profile.T, strict=True))
            _print_in_time(name.replace("_", " ").capitalize(), answer, columns)


def accuracy(solved: ToTolerance) -> str:
    found = solved.reference
    where = " away from the singular places" if found.error > found.error_elsewhere else ""
    chosen = f" (the default, since {solved.why})" if solved.why else ""
    return (
        f"estimated error {found.error_elsewhere:.2g}{where}, "
        f"for a tolerance of {solved.tolerance:.3g}{chosen}"
    )


def print_estimate(answer: Answer, estimate: Estimate) -> None:
    names = [f"T at {label}" for label in _probe_labels(answer)]
    names += [f"heat flow, {name}" for name in answer.flows]
    parts = {name: part.errors for name, part in estimate.parts.items()} | {"total": estimate.total}
    for frame, t in enumerate(answer.solution.times):
        rows: list[Sequence[str | float]] = [
            [name, answer.values[frame, n], *(_error(part[frame, n]) for part in parts.values())]
            for n, name in enumerate(names)
        ]
        when = "" if answer.case.steady else f" at t = {t:g}"
        print_table(f"Discretisation error{when}, estimated", ["", "value", *parts], rows)
    for name, part in estimate.parts.items():
        say(f"{name.capitalize()}: {part.basis}.")
    if any(0 < np.isnan(errors).sum() < errors.size for errors in parts.values()):
        say("An error is unknown where the value does not settle under refinement.")


def _error(value: float) -> str:
    return "unknown" if math.isnan(value) else f"±{value:.2g}"


def _probe_labels(answer: Answer) -> list[str]:
    return [
        ",".join(f"{axis}={position:.10g}" for axis, position in zip(AXES, point, strict=False))
        for point in answer.probes
    ]


def _print_in_time(title: str, answer: Answer, series: dict[str, Array]) -> None:
    """A row a time and a column a series; a single frame is turned on its side."""
    times = answer.solution.times
    if len(times) > 1:
        print_table(title, ["t", *series], zip(times, *series.values(), strict=True))
    else:
        header = ["", "steady" if answer.case.steady else f"t={times[0]:g}"]
        print_table(title, header, ([name, values[0]] for name, values in series.items()))
