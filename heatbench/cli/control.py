"""heatbench control"""

import math
from pathlib import Path

import click

from heatbench.cases.errors import InputError
from heatbench.cli import options
from heatbench.cli.plain import say


@click.command("control")
@click.argument("case_name", metavar="CASE")
@click.option("--target", type=float, required=True, metavar="T", help="The wanted temperature.")
@click.option("--time", type=float, metavar="S", help="When; by default the case's end time.")
@click.option(
    "--probe", metavar="X[,Y,Z]", help="Where; by default the centre of the opposite face."
)
@click.option(
    "--vary",
    metavar="KEY",
    help="The value to find, such as x_min.flux; by default the only fixed temperature or flux.",
)
@click.option(
    "--method",
    "method_name",
    metavar="M",
    help="A name, or name[option=value]; by default chebyshev if it applies, else tr-bdf2.",
)
@options.cells
@options.dt
@options.plugins
def command(
    case_name: str,
    target: float,
    time: float | None,
    probe: str | None,
    vary: str | None,
    method_name: str | None,
    cells: tuple[int, ...] | None,
    dt: float | None,
    plugins: tuple[Path, ...],
) -> None:
    """Find the boundary value that brings a point to a target temperature.

    CASE is a name from `heatbench list cases`, or a TOML file.
    """
    from heatbench.cases.loading import load_case
    from heatbench.cases.model import Case
    from heatbench.cases.validity import require_units
    from heatbench.methods.registry import Registry
    from heatbench.verification.studies import control
    from heatbench.verification.studies.solving.answer import GridAnswer, answer, probe_points
    from heatbench.verification.studies.solving.cautions import cautions

    case, registry = load_case(case_name), Registry(plugins)
    require_units(case)
    if not math.isfinite(target):
        raise InputError("--target: give a finite temperature")
    if time is not None and case.steady:
        raise InputError(f"--time: {case.name} is steady; leave it out, or give it an end_time")
    if time is not None and not 0 < time < math.inf:
        raise InputError("--time: give a positive, finite time")
    time = time or case.end_time
    lever = control.choose_lever(case, vary)
    wanted = control.far_point(case, lever) if probe is None else options.numbers("--probe", probe)
    point = probe_points(case, [wanted])
    if method_name is None:
        method_name = "tr-bdf2" if registry.get("chebyshev").cannot_solve(case) else "chebyshev"
    method = registry.get(method_name)
    cells = cells or case.cells or control.usual_grid(case)
    last: GridAnswer

    def temperature(changed: Case) -> float:
        nonlocal last
        last = answer(changed, method, cells, dt, None if time is None else [time], point)
        return float(last.temperatures[-1, 0])

    found = control.find_control(case, lever, target, temperature)
    place = ", ".join(f"{position:g}" for position in point[0])
    when = "at steady state" if time is None else f"at t = {time:.10g}"
    step = "" if time is None else f", dt = {last.run.dt:.6g}"
    say(f"{lever} = {found.value:.6g}")
    say(f"brings ({place}) to {found.reached:.6g} {when}")
    grid = " × ".join(map(str, last.run.cells))
    say(f"{method.label}, {grid} cells{step}, {found.solves} solves")
    if lever.of(case).constant is None:
        say(f"Warning: this constant replaces the case's {lever.of(case)}.", err=True)
    for caution in cautions(last):
        say(f"Warning: {caution}.", err=True)
