"""A comparison in the terminal. Users' text goes in as Text, never as markup."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from heatbench.reports.comparison.wording import (
    Comparison,
    advice,
    best_classical,
    headline,
    question,
    readable_ranking,
)
from heatbench.reports.text import printable, show

_LEFT = ("method", "status")


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A status line, on a terminal only. It is redrawn seldom, so as not to disturb timings."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda _: None
        return
    with console.status("", refresh_per_second=4) as status:
        yield lambda text: status.update(Text(printable(text)))


def print_comparison(document: Comparison) -> None:
    # Unwrapped, so that no number is cut and the command can be copied.
    console = Console(highlight=False, soft_wrap=True)

    def say(text: str = "", style: str = "", indent: int = 0) -> None:
        console.print(Text(" " * indent + printable(text).replace("\n", " "), style))

    say(question(document), "bold")
    if reference := document["reference"]:
        say(f"Reference: {reference['description']}.")
        say(f"Its uncertainty: {show(reference['uncertainty'], 2)}.")
    if table := _table(document):
        say()
        for number, line in enumerate(table):
            say(line, "" if number else "bold")

    chosen = document["methods"][0] if document["recommendation"] else None
    others = document["methods"][1:] if chosen else document["methods"]
    classical = best_classical(document)
    if others:
        say()
    for row in others:
        say(f"{row['method']} ({row['status']}): {row['reason'].rstrip('.')}.")
        for caveat in row["caveats"] if row["status"] == "tied" and row is not classical else ():
            say(f"Caveat: {caveat}", "yellow", indent=2)

    if classical:
        say()
        say(f"The best of the classical methods is {advice(classical)}.", "bold")
        for caveat in classical["caveats"]:
            say(f"Caveat: {caveat}", "yellow", indent=2)
        if classical["command"]:
            say(classical["command"], indent=2)

    say()
    say(f"{headline(document)}.", "bold green" if chosen else "bold red")
    for reason in document["reasons"]:
        say(reason, indent=2)
    if chosen:
        for caveat in chosen["caveats"]:
            say(f"Caveat: {caveat}", "yellow", indent=2)
        if chosen["command"]:
            say()
            say(chosen["command"])


def _table(document: Comparison) -> list[str]:
    rows = readable_ranking(document)
    columns = []
    for name in rows[0] if rows else ():
        cells = [name, *(row[name] for row in rows)]
        pad = str.ljust if name in _LEFT else str.rjust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
