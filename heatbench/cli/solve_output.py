"""What `heatbench solve` prints."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from heatbench.cli.plain import print_table, say
from heatbench.verification.studies.solving.answer import Answer
from heatbench.verification.studies.solving.error_estimate import Estimate
from heatbench.verification.studies.solving.route import ToTolerance

_PER = {("x",): "per unit area", ("x", "y"): "per unit depth"}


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
    if answer.fronts is not None:
        names = [f"{case.axes[0]} of front {n}" for n, _ in enumerate(answer.fronts.T, 1)]
        columns = [["none" if math.isnan(x) else x for x in each] for each in answer.fronts.T]
        _print_in_time("Melting front", answer, dict(zip(names, columns, strict=True)))
    unit = _PER.get(case.axes, "power") if case.rod.area == 1 else "power"
    if case.is_round:
        whole = case.geometry == "sphere" or case.dimension == 2
        unit = "power, in watts" if whole else "watts per metre of length"
    flows = answer.flows | {"net": sum(answer.flows.values(), 0 * times)}
    _print_in_time(f"Heat flow into the body ({unit})", answer, flows)
    if case.elastic:
        state = answer.thermoelastic(answer.probes[:, 0])
        _print_in_time("Rod between rigid walls (tension is positive)", answer, state.totals)
        for name, profile in state.profiles.items():
            at_probes = dict(zip(_probe_labels(answer), profile.T, strict=True))
            _print_in_time(name.replace("_", " ").capitalize(), answer, at_probes)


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
    """The two sides of a contact are marked as limits are, from below and from above."""
    case = answer.case
    sides = {x: side for c in case.contacts for x, side in ((c.before, "-"), (c.after, "+"))}
    place = {contact.after: contact.before for contact in case.contacts}
    return [
        ",".join(
            f"{name}={(x if n else place.get(x, x)):.10g}{'' if n else sides.get(x, '')}"
            for n, (name, x) in enumerate(zip(case.axes, point, strict=True))
        )
        for point in answer.probes
    ]


def _print_in_time(title: str, answer: Answer, series: Mapping[str, Any]) -> None:
    """A row a time and a column a series; a single frame is turned on its side."""
    times = answer.solution.times
    if len(times) > 1:
        print_table(title, ["t", *series], zip(times, *series.values(), strict=True))
    else:
        header = ["", "steady" if answer.case.steady else f"t={times[0]:g}"]
        print_table(title, header, ([name, values[0]] for name, values in series.items()))
