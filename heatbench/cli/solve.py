"""heatbench solve"""

import math
from functools import partial
from pathlib import Path

import click

from heatbench.cases.errors import InputError, within
from heatbench.cli import options
from heatbench.cli.plain import say


def _require_writable(option: str, path: Path | None, suffixes: tuple[str, ...]) -> None:
    """Before the solve, so that a long run is not lost to a slip."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"{option}: {path}: give a file name ending in {' or '.join(suffixes)}")
    path.parent.mkdir(parents=True, exist_ok=True)


@click.command("solve")
@click.argument("case_name", metavar="CASE")
@click.option(
    "--tolerance",
    type=float,
    metavar="E",
    help="The largest temperature error allowed, anywhere at any output time. Chooses the rest.",
)
@click.option(
    "--method",
    "method_name",
    metavar="M",
    help="A name, or name[option=value]. On a fixed grid the default is tr-bdf2.",
)
@options.cells
@options.dt
@click.option("--times", metavar="T1,T2", help="Output times, in place of the case's.")
@click.option(
    "--probe",
    "probes",
    multiple=True,
    metavar="X[,Y,Z]",
    help="A point to print, in place of the case's. Repeatable.",
)
@click.option(
    "--estimate",
    is_flag=True,
    help="Give each error at each time; on a fixed grid, its parts in space and in time.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write a .csv or .npz; or for ParaView, with meshio, a .vtu, .vtk or .pvd series.",
)
@click.option(
    "--plot", type=click.Path(path_type=Path), metavar="FILE", help="Draw a .png, .svg or .pdf."
)
@click.option("--force", is_flag=True, help="Take a step above the method's stability bound.")
@options.plugins
def command(
    case_name: str,
    tolerance: float | None,
    method_name: str | None,
    cells: tuple[int, ...] | None,
    dt: float | None,
    times: str | None,
    probes: tuple[str, ...],
    estimate: bool,
    out: Path | None,
    plot: Path | None,
    force: bool,
    plugins: tuple[Path, ...],
) -> None:
    """Solve one case, and print its temperatures and heat flows.

    CASE is a name from `heatbench list cases`, or a TOML file. Unless a method, cells or a step
    is named, it is solved to a tolerance.
    """
    from heatbench.cases.loading import load_case
    from heatbench.cli import solve_output
    from heatbench.methods.plugins.output.meshes import load_meshio
    from heatbench.methods.registry import Registry
    from heatbench.reports.solution import paraview
    from heatbench.verification.studies.solving import error_estimate, uncertainty
    from heatbench.verification.studies.solving.answer import Answer, grid_answer, probe_points
    from heatbench.verification.studies.solving.cautions import cautions
    from heatbench.verification.studies.solving.route import OnGrid, solve_case
    from heatbench.verification.studies.solving.tables_left import tables_left

    case, registry = load_case(case_name), Registry(plugins)
    method = None if method_name is None else registry.get(method_name)
    points = probe_points(case, [options.numbers("--probe", probe) for probe in probes])
    output_times = None if times is None else options.numbers("--times", times)
    if case.steady and times:
        raise InputError(f"--times: {case.name} is steady; leave it out, or give it an end_time")
    _require_writable("--out", out, (".csv", ".npz", *paraview.SUFFIXES))
    if out and out.suffix.lower() in paraview.SUFFIXES:
        with within(f"--out: {out}"):
            load_meshio()
    _require_writable("--plot", plot, (".png", ".svg", ".pdf"))

    solved = solve_case(case, method, cells, dt, output_times, force, tolerance)
    found: Answer
    if isinstance(solved, OnGrid):
        found = on_grid = grid_answer(case, solved, points)
        steps = f"{round(solved.run.times[-1] / solved.run.dt):,} steps of {solved.run.dt:.6g}"
        steps = "steps of its own" if solved.method.time_order == math.inf and not dt else steps
        doubt = uncertainty.of_grid(on_grid)
        detail = f"{'steady' if case.steady else steps}, {solve_output.grid_accuracy(doubt)}"
        errors, warnings = partial(error_estimate.estimate_error, on_grid), []
    else:
        reference = solved.reference
        found = Answer(case, solved.solution, points, f"{reference.method}, {reference.setting}")
        doubt = uncertainty.of_reference(found, reference, solved.history())
        detail, warnings = solve_output.accuracy(solved), solved.warnings
        errors = partial(error_estimate.estimate_from, doubt.errors)
    solve_output.print_answer(found, doubt, detail)
    for caution in (*warnings, *cautions(found), *tables_left(case, doubt.history)):
        say(f"Warning: {caution}.", err=True)
    if out:
        from heatbench.reports.solution.files import write_solution

        write_solution(out, found)
        say(f"Wrote {out}")
    if plot:
        from heatbench.reports.solution.plots import write_plot

        write_plot(plot, found)
        say(f"Wrote {plot}")
    if estimate:
        solve_output.print_estimate(found, errors())
    if tolerance and not isinstance(solved, OnGrid) and reference.error_elsewhere > tolerance:
        raise SystemExit(1)
