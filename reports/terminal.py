"""The summary of a run in the terminal. Users' text goes in as Text, never as markup."""

import pandas as pd
from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from heatbench.reports import frames
from heatbench.reports.frames import Document, Tally
from heatbench.reports.style import SIGNS
from heatbench.reports.text import printable
from heatbench.verification.result import NO_METHOD

_COLOURS = {
    **{"error": "bold magenta", "fail": "bold red", "inconclusive": "bold yellow"},
    **{"noted": "cyan", "pass": "green", "skipped": "dim"},
}
_LISTED = 3  # problems of one method and check; the report has them all
_LOG_WIDTH = 160


def print_summary(document: Document) -> None:
    """The method × check matrix, what went wrong, the diagnoses, and the verdict."""
    console = Console(highlight=False)
    results = frames.results_frame(document)
    if len(results):
        matrix = _matrix(results)
        # A cut name or count would mislead, so a narrow terminal gets the table on its side.
        natural = console.measure(matrix, options=console.options.update_width(10_000)).maximum
        if natural <= (console.width if console.is_terminal else _LOG_WIDTH):
            Console(highlight=False, width=max(natural, console.width)).print(matrix)
        else:
            console.print(_matrix(results, compact=True))
            console.print(_key(results))
    _print_problems(console, frames.problems_frame(results))
    if diagnoses := document.get("diagnoses"):
        console.print(Text("\nDiagnosis", "bold"))
        for found in diagnoses:
            _print_entry(console, Text(printable(found["method"]), "bold"), found["message"])
    status, sentence = frames.verdict(results)
    counts = ", ".join(f"{n:,} {name}" for name, n in Tally.of(results["status"]).counts.items())
    verdict = Text.assemble("\n", (sentence, _COLOURS[status]), f" ({counts})." if counts else ".")
    console.print(verdict, soft_wrap=True)


def _matrix(results: pd.DataFrame, compact: bool = False) -> Table:
    cells, checks = frames.tallies(results), frames.check_order(results)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0))
    table.add_column("method", overflow="fold")
    for check in checks:
        heading = printable(check).replace("-", "-\n") if compact else printable(check)
        table.add_column(Text(heading), overflow="fold")
    for method in frames.method_order(results):
        name = "(the cases)" if method == NO_METHOD else printable(method)
        table.add_row(Text(name), *(_cell(cells.get((method, c)), compact) for c in checks))
    return table


def _cell(tally: Tally | None, compact: bool) -> Text:
    if tally is None:
        return Text()
    if not tally.ran:
        return Text("-" if compact else "skipped", _COLOURS["skipped"])
    parts = (
        Text(f"{n}{SIGNS[status]}" if compact else f"{n} {status}", _COLOURS[status])
        for status, n in tally.ran.items()
    )
    return Text(" " if compact else ", ").join(parts)


def _key(results: pd.DataFrame) -> Text:
    present = Tally.of(results["status"]).ran
    return Text("  ".join([*(f"{SIGNS[s]} {s}" for s in present), "- skipped"]), "dim")


def _print_problems(console: Console, problems: pd.DataFrame) -> None:
    if len(problems):
        console.print()
    for (method, check), group in problems.groupby(["method", "check"], sort=False):
        for row in group.head(_LISTED).to_dict("records"):
            who = "" if method == NO_METHOD else f"{method}, "
            item = f" ({row['item']})" if row["item"] else ""
            about = printable(f" {who}{check} on {row['case']}{item}")
            heading = Text.assemble((row["status"], _COLOURS[row["status"]]), about)
            _print_entry(console, heading, row["message"])
        if len(group) > _LISTED:
            rest = f"... and {len(group) - _LISTED} more of {method}, {check}; see the report"
            console.print(Text(printable(rest), "dim"), soft_wrap=True)


def _print_entry(console: Console, heading: Text, message: str) -> None:
    console.print(heading, soft_wrap=True)
    if console.is_terminal:
        console.print(Padding(Text(printable(message)), (0, 0, 0, 4), expand=False))
    else:  # one line, so that a log can be searched
        console.print(Text(f"    {printable(message)}"), soft_wrap=True)
