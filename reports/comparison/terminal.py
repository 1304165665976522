"""Prints the progress and the results of `heatbench compare` in the terminal.

`document` is the content of comparison.json. All text is passed to rich as `Text`, so that
brackets in a user's names and messages are never read as markup.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from heatbench.reports.comparison.wording import (
    Comparison,
    Row,
    best_classical_row,
    describe_break_even,
    describe_choice,
    describe_request,
    headline,
    ranking_as_text,
    recommended_row,
)
from heatbench.reports.text import printable, show

_LEFT_ALIGNED_COLUMNS = ("method", "status")


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Show a status line during the `with` block, and yield a function that sets its text.

    Nothing is shown unless standard error is a terminal. The line is redrawn seldom, so as not to
    disturb the timings.
    """
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda _: None
        return
    with console.status("", refresh_per_second=4) as status:
        yield lambda text: status.update(Text(printable(text)))


def print_comparison(document: Comparison) -> None:
    """Print the request, the ranking, the reason for each method's place, and the verdict."""
    # Lines are not wrapped, so that no number is cut and the command can be copied.
    console = Console(highlight=False, soft_wrap=True)
    _print_request(console, document)
    _print_ranking(console, document)
    _print_other_methods(console, document)
    for found in document["break_even"]:
        _print_line(console)
        _print_line(console, describe_break_even(found))
    _print_best_classical(console, document)
    _print_verdict(console, document)


def _print_request(console: Console, document: Comparison) -> None:
    """Print the case and the tolerance, and the reference that errors are measured against."""
    _print_line(console, describe_request(document), "bold")
    if reference := document["reference"]:
        _print_line(console, f"Reference: {reference['description']}.")
        _print_line(console, f"Its uncertainty: {show(reference['uncertainty'], 2)}.")


def _print_ranking(console: Console, document: Comparison) -> None:
    """Print the table of the methods that solved something, if any did."""
    rows = ranking_as_text(document)
    if not rows:
        return
    heading, *lines = _aligned_lines(rows)
    _print_line(console)
    _print_line(console, heading, "bold")
    for line in lines:
        _print_line(console, line)


def _aligned_lines(rows: list[dict[str, str]]) -> list[str]:
    """Return a table as lines with padded columns. The first line holds the rows' keys."""
    columns = []
    for heading in rows[0]:
        entries = [heading, *(row[heading] for row in rows)]
        width = max(map(len, entries))
        if heading in _LEFT_ALIGNED_COLUMNS:
            columns.append([entry.ljust(width) for entry in entries])
        else:
            columns.append([entry.rjust(width) for entry in entries])
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]


def _print_other_methods(console: Console, document: Comparison) -> None:
    """Print why each method but the winner has its place, with the caveats of those that tie."""
    winner = recommended_row(document)
    classical = best_classical_row(document)
    others = [row for row in document["methods"] if row is not winner]
    if others:
        _print_line(console)
    for row in others:
        _print_line(console, f"{row['method']} ({row['status']}): {row['reason'].rstrip('.')}.")
        # The best classical method's caveats are printed in its own section.
        if row["status"] == "tied" and row is not classical:
            _print_caveats(console, row)


def _print_best_classical(console: Console, document: Comparison) -> None:
    """Print the best alternative, if the winner is a trained model or computed the reference."""
    row = best_classical_row(document)
    if row is None:
        return
    _print_line(console)
    _print_line(console, f"The best of the classical methods is {describe_choice(row)}.", "bold")
    _print_caveats(console, row)
    if row["command"]:
        _print_line(console, row["command"], indent=2)


def _print_verdict(console: Console, document: Comparison) -> None:
    """Print the recommendation or its absence, the reasons, and the winner's command last."""
    winner = recommended_row(document)
    _print_line(console)
    _print_line(console, f"{headline(document)}.", "bold green" if winner else "bold red")
    for reason in document["reasons"]:
        _print_line(console, reason, indent=2)
    if winner is None:
        return
    _print_caveats(console, winner)
    if winner["command"]:
        _print_line(console)
        _print_line(console, winner["command"])


def _print_caveats(console: Console, row: Row) -> None:
    """Print each of a method's caveats on an indented yellow line."""
    for caveat in row["caveats"]:
        _print_line(console, f"Caveat: {caveat}", "yellow", indent=2)


def _print_line(console: Console, text: str = "", style: str = "", indent: int = 0) -> None:
    """Print text on a single line, with its control characters made harmless."""
    console.print(Text(" " * indent + printable(text).replace("\n", " "), style))
