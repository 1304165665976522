"""heatbench gci"""

from pathlib import Path

import click

from heatbench.cli.plain import print_table, say


@click.command("gci")
@click.argument("table", type=click.Path(path_type=Path))
@click.option(
    "--dimension",
    type=click.IntRange(1, 3),
    metavar="D",
    help="The grids are total cell counts in this many dimensions, not spacings.",
)
@click.option("--grid", metavar="COLUMN", help="The heading of the column that gives the grids.")
def command(table: Path, dimension: int | None, grid: str | None) -> None:
    """Observed order, extrapolated value and grid convergence index.

    TABLE is a CSV file with a row for each of three or more grids: a column `h` (the spacing),
    `cells` or `nodes`, and one or more columns of values.
    """
    from heatbench.verification.studies.gci.convergence import grid_convergence
    from heatbench.verification.studies.gci.table import read_grid_table

    study = read_grid_table(table, dimension, grid)
    rows: list[list[str | float]] = []
    remarks = []
    for quantity in study.quantities:
        for first in range(len(study.spacings) - 2):
            three = slice(first, first + 3)
            found = grid_convergence(study.spacings[three], quantity.values[three])
            grids = ", ".join(f"{grid:.10g}" for grid in study.grids.values[three])
            percent = None if found.index is None else 100 * found.index
            numbers = (found.order, found.extrapolated, percent, found.uncertainty)
            cells: list[str | float] = ["-" if number is None else number for number in numbers]
            rows.append([quantity.heading, grids, found.kind, quantity.values[first], *cells])
            if found.remark:
                remarks.append(f"{quantity.heading} on {grids}: {found.remark}.")
    header = ["quantity", study.kind, "convergence", "finest", "order", "extrapolated"]
    header += ["GCI %", "GCI ±"]
    values = ", ".join(repr(quantity.heading) for quantity in study.quantities)
    unused = f"; not used: {', '.join(map(repr, study.unused))}" * bool(study.unused)
    say(f"Grids: {study.grids.heading!r}, as {study.kind}; values: {values}{unused}.")
    print_table("Grid convergence", header, rows)
    for remark in remarks:
        say(remark)
