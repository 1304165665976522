"""heatbench solve"""

from pathlib import Path

import click

from heatbench.cases.errors import InputError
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
    "--method",
    "method_name",
    metavar="M",
    default="tr-bdf2",
    show_default=True,
    help="A name, or name[option=value].",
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
@click.option("--estimate", is_flag=True, help="Estimate the discretisation error, by refining.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FILE", help="Write a .csv or .npz file."
)
@click.option(
    "--plot", type=click.Path(path_type=Path), metavar="FILE", help="Draw a .png, .svg or .pdf."
)
@click.option("--force", is_flag=True, help="Take a step above the method's stability bound.")
@options.plugins
def command(
    case_name: str,
    method_name: str,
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

    CASE is a name from `heatbench list cases`, or a TOML file.
    """
    from heatbench.cases.loading import load_case
    from heatbench.cli import solve_output
    from heatbench.methods.registry import Registry
    from heatbench.verification.studies.solving.answer import answer, probe_points
    from heatbench.verification.studies.solving.cautions import cautions

    case, method = load_case(case_name), Registry(plugins).get(method_name)
    points = probe_points(case, [options.numbers("--probe", probe) for probe in probes])
    output_times = None if times is None else options.numbers("--times", times)
    if case.steady and times:
        raise InputError(f"--times: {case.name} is steady; leave it out, or give it an end_time")
    _require_writable("--out", out, (".csv", ".npz"))
    _require_writable("--plot", plot, (".png", ".svg", ".pdf"))

    found = answer(case, method, cells, dt, output_times, points, force)
    solve_output.print_answer(found)
    for caution in cautions(found):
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
        from heatbench.verification.studies.solving.error_estimate import estimate_error

        solve_output.print_estimate(found, estimate_error(found))
