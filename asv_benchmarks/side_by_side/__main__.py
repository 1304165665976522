"""heatbench against other libraries, as Markdown. Exits with 1 if any two answers differ.

The folder has no `__init__.py`, so that asv does not import it.
"""

import sys
from functools import partial
from statistics import median

import click

from . import accuracy, bridges, cube, release, rod, roof, scaling
from .race import Outcome, Peer, race

WORKLOADS = {
    "ftcs-64": partial(cube.explicit, 64, 2000, targets=(1, 6, 12)),
    "ftcs-256": partial(cube.explicit, 256, 400, targets=(1.8, 30, 50)),
    "lagged-100": partial(rod.lagged, 100),
    "lagged-10000": partial(rod.lagged, 10_000),
    "elements": rod.elements,
    "volterra": partial(cube.exponential, "volterra-series", 30),
    "chebyshev": partial(cube.exponential, "chebyshev", 200),
    "descent": rod.descent,
    "rod-0.1": partial(accuracy.rod, 0.1, target=6),
    "rod-0.001": partial(accuracy.rod, 1e-3, target=10),
    "rod-tolerance": partial(accuracy.rod, 1e-3, target=10, estimated=True),
    "box-0.001": partial(accuracy.box, 1e-3, target=50),
    "roof-0.01": partial(roof.workload, 0.01, target=2),
    "bar-0.1": partial(bridges.steel_bar, 0.1, target=2),
    "bar-tolerance": partial(bridges.steel_bar, 0.1, target=0.7, estimated=True),
    "corner": partial(bridges.room_corner, target=2),
    "spot": partial(release.solve, "moving-spot-radiating", 10, target=1, agreement=0.01),
    "freezing": partial(release.solve, "freezing-block", 0.1, target=5, agreement=0.016),
    "concrete": partial(release.solve, "moist-concrete", 0.5, target=2, agreement=0.01),
    "first-solve": partial(release.command, "solve", is_first=True, target=2),
    "first-run": partial(release.command, "run", is_first=True, target=2),
    "warm-run": partial(release.command, "run", is_first=False, target=0.7),
}
GROWTH = {"scaling": scaling.lines, "growth": scaling.to_a_tolerance, "blocks": scaling.with_blocks}
COLUMNS = "Workload, Peer, heatbench (s), Peer (s), Ratio, Range, Rounds, Difference, Target"


def cells(outcome: Outcome | Peer) -> list[str]:
    if isinstance(outcome, Peer):
        return [outcome.name, f"absent: no module {outcome.module}", *[""] * 6]

    def rounded(ratio: float) -> str:
        return f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.1f}"

    ratios = outcome.ratios
    return [
        outcome.peer.name,
        f"{median(outcome.ours):.3g}",
        f"{median(outcome.theirs):.3g}",
        f"{rounded(median(ratios))}×",
        f"{rounded(min(ratios))}–{rounded(max(ratios))}",
        str(len(ratios)),
        f"{outcome.difference:.0e}",
        f"{outcome.peer.target:,}× {outcome.verdict}",
    ]


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*WORKLOADS, *GROWTH]))
@click.option("--rounds", default=15, type=click.IntRange(1), show_default=True)
@click.option(
    "--patience",
    default=40.0,
    type=click.FloatRange(0, min_open=True),
    show_default=True,
    help="Seconds after which a slow peer gets no further round.",
)
def main(names: tuple[str, ...], rounds: int, patience: float) -> None:
    """Time heatbench and its peers in turn, on all the workloads or the named ones."""
    chosen = [make for name, make in WORKLOADS.items() if name in names or not names]
    if chosen:
        click.echo(f"| {COLUMNS.replace(',', ' |')} |\n{'|---' * 9}|")
    agreed = True
    for make in chosen:
        workload = make()
        for outcome in race(workload, rounds, patience):
            click.echo(f"| {' | '.join([workload.name, *cells(outcome)])} |")
            agreed &= isinstance(outcome, Peer) or outcome.agrees
    for name, lines in GROWTH.items():
        for line in lines() if name in names or not names else ():
            click.echo(line)
    sys.exit(0 if agreed else 1)


if __name__ == "__main__":
    main()
