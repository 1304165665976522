"""What `heatbench solve` prints."""

import math
from collections.abc import Sequence

from heatbench.cases.expressions.tree import AXES, Array
from heatbench.cli.plain import print_table, say
from heatbench.verification.studies.solving.answer import Answer
from heatbench.verification.studies.solving.error_estimate import Estimate

_PER = {1: "per unit area", 2: "per unit depth", 3: "power"}


def print_answer(answer: Answer) -> None:
    case, run = answer.case, answer.run
    steps = "steady" if case.steady else f"{run.steps[-1]:,} steps of {run.dt:.6g}"
    say(f"{case.name}: {case.title}" if case.title else case.name)
    say(f"{answer.method.label}, {' × '.join(map(str, run.cells))} cells, {steps}")
    say("")
    field = answer.solution.temperature.reshape(len(run.times), -1)
    extremes = {"lowest": field.min(axis=1), "highest": field.max(axis=1)}
    at_probes = dict(zip(_probe_labels(answer), answer.temperatures.T, strict=True))
    _print_in_time("Temperature", answer, at_probes | extremes)
    unit = "power" if case.rod.area != 1 else _PER[case.dimension]
    flows = answer.flows | {"net": sum(answer.flows.values(), 0 * run.times)}
    _print_in_time(f"Heat flow into the body ({unit})", answer, flows)
    if case.elastic:
        state = answer.thermoelastic(answer.probes[:, 0])
        _print_in_time("Rod between rigid walls (tension is positive)", answer, state.totals)
        for name, profile in state.profiles.items():
            columns = dict(zip(_probe_labels(answer), profile.T, strict=True))
            _print_in_time(name.replace("_", " ").capitalize(), answer, columns)


def print_estimate(answer: Answer, estimate: Estimate) -> None:
    names = [f"T at {label}" for label in _probe_labels(answer)]
    names += [f"heat flow, {name}" for name in answer.flows]
    parts = {name: part.errors for name, part in estimate.parts.items()}
    columns = [*parts.values(), estimate.total]
    rows: list[Sequence[str | float]] = [
        [name, answer.final_values[n], *(_error(column[n]) for column in columns)]
        for n, name in enumerate(names)
    ]
    when = "" if answer.case.steady else f" at t = {answer.run.times[-1]:g}"
    print_table(f"Discretisation error{when}, estimated", ["", "value", *parts, "total"], rows)
    for name, part in estimate.parts.items():
        say(f"{name.capitalize()}: {part.basis}.")
    if any(0 < sum(map(math.isnan, errors)) < len(errors) for errors in parts.values()):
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
    times = answer.run.times
    if len(times) > 1:
        print_table(title, ["t", *series], zip(times, *series.values(), strict=True))
    else:
        header = ["", "steady" if answer.case.steady else f"t={times[0]:g}"]
        print_table(title, header, ([name, values[0]] for name, values in series.items()))
