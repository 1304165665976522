"""heatbench report"""

from pathlib import Path

import click


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--tables",
    multiple=True,
    type=click.Choice(["csv", "markdown", "latex"], case_sensitive=False),
    help="Also write each table to DIR/tables in this format. Repeatable.",
)
@click.option(
    "--figures",
    multiple=True,
    type=click.Choice(["svg", "png"], case_sensitive=False),
    help="Also write each figure to DIR/figures in this format. Repeatable.",
)
def command(folder: Path, tables: tuple[str, ...], figures: tuple[str, ...]) -> None:
    """Rebuild report.html from what run or compare stored in DIR."""
    from heatbench.reports.rebuild import rebuild

    for line in rebuild(folder, tables, figures):
        click.echo(line)
