"""The command `heatbench solve`, which prints one case's temperatures and heat flows.

The numerical modules are imported inside the functions, so that `--help` stays fast.
"""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from heatbench.cases.errors import InputError, within
from heatbench.cli import options
from heatbench.cli.plain import say

if TYPE_CHECKING:
    from heatbench.verification.studies.solving.answer import Answer
    from heatbench.verification.studies.solving.uncertainty import Uncertainty

_PICTURES = (".png", ".svg", ".pdf")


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
    help="A name, or name[option=value]. On a fixed grid the default is tr-bdf2, or ngsolve.",
)
@options.cells
@options.dt
@options.constants
@click.option(
    "--times", metavar="T1,T2", help="Output times, in place of the case's; or a range, 0:1800:60."
)
@click.option(
    "--reaches", type=float, metavar="T", help="Say when each probe first reaches this temperature."
)
@click.option("--mean", is_flag=True, help="Print the body's mean temperature too.")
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
@click.option(
    "--history",
    "histories",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write the probes and the mean against time: a .csv, .png, .svg or .pdf. Repeatable.",
)
@click.option("--force", is_flag=True, help="Take a step above the method's stability bound.")
@options.plugins
def command(
    case_name: str,
    tolerance: float | None,
    method_name: str | None,
    cells: tuple[int, ...] | None,
    dt: float | None,
    constants: dict[str, float],
    times: str | None,
    reaches: float | None,
    mean: bool,
    probes: tuple[str, ...],
    estimate: bool,
    out: Path | None,
    plot: Path | None,
    histories: tuple[Path, ...],
    force: bool,
    plugins: tuple[Path, ...],
) -> None:
    """Solve one case, and print its temperatures and heat flows.

    CASE is a name from `heatbench list cases`, or a TOML file. Unless a method, cells or a step
    is named, it is solved to a tolerance.
    """
    from heatbench.cli import solve_output
    from heatbench.methods.registry import Registry
    from heatbench.verification.loading import load_case
    from heatbench.verification.studies.solving.answer import Answer, grid_answer
    from heatbench.verification.studies.solving.cautions import cautions
    from heatbench.verification.studies.solving.probes import probe_points
    from heatbench.verification.studies.solving.route import GridSolve, solve_case
    from heatbench.verification.studies.solving.table_ranges import table_range_warnings
    from heatbench.verification.studies.solving.uncertainty import (
        uncertainty_on_grid,
        uncertainty_to_tolerance,
    )

    case = load_case(case_name, constants=constants)
    registry = Registry(plugins)
    method = None if method_name is None else registry.get(method_name)
    if estimate and method is not None and not method.has_orders:
        raise InputError(
            f"--estimate: refines the grid and the step, and {method.label} claims no order; "
            "leave it out, since each number has its error anyway"
        )
    points = probe_points(case, [options.numbers("--probe", probe) for probe in probes])
    output_times = None if times is None else options.times(times)
    needs_time = {"--times": times, "--reaches": reaches is not None, "--history": histories}
    if case.steady and (flag := next(filter(needs_time.get, needs_time), None)):
        raise InputError(f"{flag}: {case.name} is steady; leave it out, or give it an end_time")
    if reaches is not None and not math.isfinite(reaches):
        raise InputError(f"--reaches: is {reaches}; give a temperature")
    _prepare_output_files(out, plot, histories)

    solved = solve_case(case, method, cells, dt, output_times, force, tolerance)
    answer: Answer
    warnings: list[str] = []
    misses_tolerance = False
    if isinstance(solved, GridSolve):
        answer = grid_answer(case, solved, points)
        uncertainty = uncertainty_on_grid(answer)
        summary = solve_output.grid_summary(answer, uncertainty, user_gave_step=bool(dt))
    else:
        reference = solved.reference
        answer = Answer(case, solved.solution, points, f"{reference.method}, {reference.setting}")
        uncertainty = uncertainty_to_tolerance(answer, solved)
        summary = solve_output.tolerance_summary(solved)
        warnings += solved.warnings  # Those of a fixed grid are among its cautions.
        misses_tolerance = tolerance is not None and reference.error_elsewhere > tolerance

    solve_output.print_answer(answer, uncertainty, summary)
    if mean:
        solve_output.print_mean(answer, uncertainty)
    if reaches is not None:
        solve_output.print_crossings(answer, uncertainty, reaches)
    warnings += cautions(answer)
    warnings += table_range_warnings(case, uncertainty.search)
    for warning in warnings:
        say(f"Warning: {warning}.", err=True)
    _write_output_files(answer, out, plot)
    for path in histories:
        from heatbench.reports.solution.histories import write_history

        write_history(path, answer, reaches)
        say(f"Wrote {path}")
    if estimate:
        _print_error_estimate(answer, uncertainty)
    if misses_tolerance:
        raise SystemExit(1)


def _prepare_output_files(out: Path | None, plot: Path | None, histories: tuple[Path, ...]) -> None:
    """Raise InputError if a file that is asked for cannot be written, before any solve."""
    from heatbench.cases.files.libraries import load_library
    from heatbench.reports.solution import paraview

    if out is not None:
        _prepare_path("--out", out, (".csv", ".npz", *paraview.SUFFIXES))
        if out.suffix.lower() in paraview.SUFFIXES:
            with within(f"--out: {out}"):
                load_library("meshio")
    if plot is not None:
        _prepare_path("--plot", plot, _PICTURES)
    for path in histories:
        _prepare_path("--history", path, (".csv", *_PICTURES))
    named = [path.resolve() for path in (out, plot, *histories) if path is not None]
    if twice := next((path for path in named if named.count(path) > 1), None):
        raise InputError(f"{twice.name}: is named for two outputs; give each a file of its own")


def _prepare_path(option: str, path: Path, suffixes: tuple[str, ...]) -> None:
    """Create a file's folder. Raise InputError if its suffix is wrong, or it is itself a folder."""
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"{option}: {path}: give a file name ending in {' or '.join(suffixes)}")
    path.parent.mkdir(parents=True, exist_ok=True)


def _write_output_files(answer: "Answer", out: Path | None, plot: Path | None) -> None:
    """Write the solution to `out` and a figure of it to `plot`, where these are given."""
    if out is not None:
        from heatbench.reports.solution.files import write_solution

        write_solution(out, answer)
        say(f"Wrote {out}")
    if plot is not None:
        from heatbench.reports.solution.plots import write_plot

        write_plot(plot, answer)
        say(f"Wrote {plot}")


def _print_error_estimate(answer: "Answer", uncertainty: "Uncertainty") -> None:
    """Print the tables of `--estimate`. On a fixed grid, this refines the cells and the step."""
    from heatbench.cli.solve_output import print_estimate
    from heatbench.verification.studies.solving import error_estimate
    from heatbench.verification.studies.solving.answer import GridAnswer

    if isinstance(answer, GridAnswer):
        print_estimate(answer, error_estimate.estimate_error(answer))
    else:
        print_estimate(answer, error_estimate.estimate_from(uncertainty.errors))
