"""The summary of a run in the terminal. Users' text goes in as Text, never as markup."""

import shlex
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from heatbench.reports import frames
from heatbench.reports.audit import history_rows
from heatbench.reports.frames import Document, Tally
from heatbench.reports.style import SIGNS
from heatbench.reports.text import printable, show
from heatbench.verification.audit.wording import statements
from heatbench.verification.results.evidence import Audit
from heatbench.verification.results.result import NO_METHOD
from heatbench.verification.results.rows import read_evidence

_COLOURS = {
    **{"error": "bold magenta", "fail": "bold red", "inconclusive": "bold yellow"},
    **{"noted": "cyan", "pass": "green", "skipped": "dim"},
}
_LISTED = 3  # problems of one method and check; the report has them all
_STRETCHES = 4  # of a run, for each of which an audit's largest error is printed
_NARROWEST = 6  # two counts with their signs


def print_summary(document: Document, out: Path = Path(), with_tracebacks: bool = False) -> None:
    """Print the method × check matrix, what went wrong, the diagnoses, and the verdict.

    `out` is the folder that the run's files are in.
    """
    console = Console(highlight=False)
    results = frames.results_frame(document)
    of_cases = results["method"] == NO_METHOD
    if not of_cases.all():
        _print_matrix(console, results[~of_cases])
    for (_, check), tally in frames.tallies(results[of_cases]).items():
        console.print(Text.assemble(printable(check), " (of the cases): ", _cell(tally, False)))
    for method, text in frames.coverage_summaries(document).items():
        console.print(Text(printable(f"{method}: {text}")), soft_wrap=True)
    _print_audits(console, document)
    _print_problems(console, frames.distinct_problems(document), with_tracebacks)
    if diagnoses := document.get("diagnoses"):
        console.print(Text("\nDiagnosis", "bold"))
        for found in diagnoses:
            heading = printable(f"{found['method']}: {found['term']}")
            _print_entry(console, Text(heading, "bold"), found["message"])
            if script := found.get("script"):
                _print_command(console, shlex.join(["python", str(out / script)]))
    status, sentence = frames.verdict(results)
    counts = frames.counts(results) if len(results) else ""
    verdict = Text.assemble("\n", (sentence, _COLOURS[status]), f" ({counts})." if counts else ".")
    console.print(verdict, soft_wrap=True)


def _print_matrix(console: Console, results: pd.DataFrame) -> None:
    """In words if there is room, as there always is in a log; otherwise in signs."""
    matrix = _matrix(results, compact=False)
    natural = console.measure(matrix, options=console.options.update_width(10_000)).maximum
    if natural <= console.width or not console.is_terminal:
        Console(width=natural).print(matrix)
        return
    console.print(_matrix(results, compact=True))
    present = Tally.of(results["status"]).counts
    console.print(Text("  ".join(f"{SIGNS[status]} {status}" for status in present), "dim"))


def _matrix(results: pd.DataFrame, compact: bool) -> Table:
    cells, checks = frames.tallies(results), frames.check_order(results)
    padding = (0, 0) if compact else (0, 1, 0, 0)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=padding)
    table.add_column("method", overflow="fold")
    for check in checks:
        heading = Text(printable(check).replace("-", "-\n") if compact else printable(check))
        width = max([_NARROWEST, *map(len, heading.plain.split())]) if compact else None
        table.add_column(heading, overflow="fold", width=width)
    for method in frames.method_order(results):
        tallies = (cells.get((method, check)) for check in checks)
        table.add_row(Text(printable(method)), *(_cell(tally, compact) for tally in tallies))
    return table


def _cell(tally: Tally | None, compact: bool) -> Text:
    if tally is None:
        return Text()
    if not tally.ran:
        return Text(SIGNS["skipped"] if compact else "skipped", _COLOURS["skipped"])
    parts = (
        Text(f"{n}{SIGNS[status]}" if compact else f"{n} {status}", _COLOURS[status])
        for status, n in tally.ran.items()
    )
    return Text(" " if compact else ", ").join(parts)


def _print_audits(console: Console, document: Document) -> None:
    """Print each audit of a method that claims an accuracy, whatever its verdict."""
    for row in document["checks"]:
        is_audit = row["evidence"].get("kind") == Audit.kind
        if not (is_audit and isinstance(found := read_evidence(row["evidence"]), Audit)):
            continue
        heading = (
            f"{row['method']} on {row['case']}: its error is "
            f"{show(found.largest.size / found.spread, 2)} of the spread, and it claims "
            f"{show(found.tolerance / found.spread)}"
        )
        if found.setup_seconds is not None:
            heading += f", after {show(found.setup_seconds, 3)} s to set up"
        console.print(Text(f"\n{printable(heading)}", "bold"), soft_wrap=True)
        lines = list(statements(found))
        if len(found.history) > 1:
            history = (f"{error} at t = {t}" for t, error, _ in history_rows(found, _STRETCHES))
            lines.insert(1, ("against time", ", ".join(history)))
        width = max(len(subject) for subject, _ in lines)
        for subject, text in lines:
            console.print(Text(printable(f"    {subject:{width}}  {text}")), soft_wrap=True)


def _print_problems(console: Console, problems: pd.DataFrame, with_tracebacks: bool) -> None:
    if len(problems):
        console.print()
    for (method, check), group in problems.groupby(["method", "check"], sort=False):
        for row in group.head(_LISTED).to_dict("records"):
            who = "" if method == NO_METHOD else f"{method}, "
            item = f" ({row['item']})" if row["item"] else ""
            about = printable(f" {who}{check} on {row['case']}{item}")
            heading = Text.assemble((row["status"], _COLOURS[row["status"]]), about)
            _print_entry(console, heading, row["message"])
            if with_tracebacks:
                for line in row["traceback"].splitlines():
                    console.print(Text(f"    {printable(line)}", "dim"), soft_wrap=True)
            if row["command"]:
                _print_command(console, row["command"])
        if len(group) > _LISTED:
            rest = f"... and {len(group) - _LISTED} more of {method}, {check}; see the report"
            console.print(Text(printable(rest), "dim"), soft_wrap=True)


def _print_command(console: Console, command: str) -> None:
    """Print a command on one line, so that it can be copied."""
    console.print(Text(f"    $ {printable(command)}", "dim"), soft_wrap=True)


def _print_entry(console: Console, heading: Text, message: str) -> None:
    console.print(heading, soft_wrap=True)
    if console.is_terminal:
        console.print(Padding(Text(printable(message)), (0, 0, 0, 4), expand=False))
    else:  # one line, so that a log can be searched
        console.print(Text(f"    {printable(message)}"), soft_wrap=True)
