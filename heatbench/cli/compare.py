"""The command `heatbench compare`, which finds the cheapest way to solve a case to a tolerance.

It runs the comparison, prints the ranking of the methods, and with `--out` writes the report.
"""

import atexit
import gc
from pathlib import Path

import click

from heatbench.cli import options
from heatbench.cli.plain import say


@click.command("compare")
@click.argument("case")
@click.option(
    "--tolerance",
    type=float,
    required=True,
    metavar="E",
    help="The largest temperature error allowed, anywhere in the body at any output time.",
)
@click.option(
    "--relative", is_flag=True, help="Take E as a fraction of the case's range of temperatures."
)
@click.option(
    "--near-probes",
    is_flag=True,
    help="Count errors only near the case's probes, and not at a singular corner.",
)
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="M",
    help="A method to compare. Repeatable. Default: built-in, installed and --plugin methods.",
)
@options.constants
@options.plugins
@click.option(
    "--budget",
    type=float,
    default=20.0,
    show_default=True,
    metavar="S",
    help="Seconds to spend on solving. Imports and compiling come on top.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write report.html, comparison.json and comparison.csv here.",
)
def command(
    case: str,
    tolerance: float,
    relative: bool,
    near_probes: bool,
    methods: tuple[str, ...],
    constants: dict[str, float],
    plugins: tuple[Path, ...],
    budget: float,
    out: Path | None,
) -> None:
    """Find the cheapest method, grid and step for a tolerance.

    Exits with 0 if a method is recommended, and 1 if none is.
    """
    from heatbench.reports.comparison.terminal import print_comparison, progress_line
    from heatbench.verification.loading import load_case
    from heatbench.verification.studies.comparison.work_precision import Request, compare

    # Skip the garbage collection at exit, which numba's many objects would make slow.
    atexit.register(gc.freeze)
    request = Request(
        case=load_case(case, constants=constants),
        tolerance=tolerance,
        relative=relative,
        budget=budget,
        near_probes=near_probes,
        methods=methods,
        plugins=plugins,
        with_scaling=out is not None,
    )
    if out:  # Create the folder now, so that a bad path is reported before the long run.
        out.mkdir(parents=True, exist_ok=True)
    with progress_line() as announce:
        document = compare(request, announce)
    print_comparison(document)
    if out:
        from heatbench.reports.comparison.page import write_comparison

        page = write_comparison(document, out)
        say(f"Wrote {page}", err=True)
    if document["recommendation"] is None:
        raise SystemExit(1)
