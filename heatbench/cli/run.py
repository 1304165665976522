"""`heatbench run`: verify methods on cases, and write the results."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from heatbench.cases.errors import InputError
from heatbench.cli import options
from heatbench.methods.progress import COMPILING_NOTICE, has_compiled_kernels

if TYPE_CHECKING:
    from heatbench.verification.results.store import Document
    from heatbench.verification.running.runner import Listener, Progress

_PATH = click.Path(path_type=Path)
_RESULTS = "results.json"
_LISTED = 20  # changes of one kind


@click.command("run")
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="M",
    help="A name, or name[option=value]. Repeatable. Default: the built-in and installed "
    "methods, or those of --plugin.",
)
@click.option(
    "--case",
    "cases",
    multiple=True,
    metavar="C",
    help="A name or a case file. Repeatable. Default: the catalogue, and cases that are "
    "generated for each method.",
)
@click.option("--check", "checks", multiple=True, metavar="K", help="Repeatable. Default: all.")
@options.plugins
@click.option(
    "--out",
    type=_PATH,
    default="heatbench-out",
    metavar="DIR",
    show_default=True,
    help="The folder for the results.",
)
@click.option(
    "--baseline",
    type=_PATH,
    metavar="FILE",
    help="An earlier results.json; fail only on regressions.",
)
@click.option("--thorough", is_flag=True, help="Finer grids, and every check on every case.")
@click.option("--resume", is_flag=True, help="Keep the finished jobs in --out that still hold.")
@click.option(
    "--workers",
    "--jobs",
    "-j",
    "workers",
    type=click.IntRange(min=0),
    metavar="N",
    help="Worker processes; 0 runs unprotected in this one. Default: one a core.",
)
@click.option(
    "--timeout",
    type=float,
    metavar="S",
    help="Seconds for one method on one case. Default: 180, or 1800 with --thorough.",
)
@click.option("--memory", type=int, metavar="MIB", help="Memory for one worker. Default: 4096.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the jobs on this Dask cluster.")
def command(out: Path, baseline: Path | None, thorough: bool, **choices: Any) -> None:
    """Test methods' claims on cases, and write a report.

    Exits 0 if all is well; 1 on any fail, error or inconclusive (with --baseline, on a
    regression); 2 for bad input, or when nothing ran.
    """
    from heatbench.verification.effort import Effort
    from heatbench.verification.results.baseline import load_baseline
    from heatbench.verification.results.store import to_json
    from heatbench.verification.running.request import Request
    from heatbench.verification.running.runner import exit_code, run

    effort = Effort.THOROUGH if thorough else Effort.STANDARD
    request = Request(out=out, effort=effort, baseline=baseline, **choices)
    files = {}
    if baseline and baseline.resolve() in (out.resolve(), (out / _RESULTS).resolve()):
        # This run is about to replace it.
        files[out / "baseline.json"] = to_json(load_baseline(baseline))
    try:
        with _progress() as show:
            document = run(request, partial(_meanwhile, show))
        failure = _write(document, out, files)
    except KeyboardInterrupt:
        click.echo("\nInterrupted. Finished jobs are kept: add --resume to go on.", err=True)
        raise
    _print(document, out, with_tracebacks=request.workers == 0)
    if files:
        click.echo(f"These results replace the baseline, which is kept as {out / 'baseline.json'}")
    if failure:
        raise click.ClickException(f"the results are in {out}, but report.html is not: {failure}")
    click.echo(f"Report: {click.format_filename(out / 'report.html')}")
    if (code := exit_code(document)) == 2:
        rows = document["checks"]
        skipped = Counter(row["message"] for row in rows if row["status"] == "skipped")
        reasons = "; ".join(reason for reason, _ in skipped.most_common(3))
        raise InputError(f"nothing ran ({reasons}). Choose other methods, cases or checks")
    raise SystemExit(code)


def _meanwhile(show: "Listener", step: "Progress") -> None:
    """The report's libraries take a second to load, which is spent while the workers are busy."""
    show(step)
    if step.done == 1:
        with suppress(Exception):  # `_write` will say so
            import_module("heatbench.reports.run.page")


def _write(document: "Document", out: Path, others: dict[Path, str]) -> str | None:
    """A report that cannot be drawn must not cost the results, so its failure is returned."""
    from heatbench.cases.errors import describe
    from heatbench.reports.frames import results_frame, to_csv
    from heatbench.reports.run.junit import render_junit
    from heatbench.reports.run.markdown import render_markdown
    from heatbench.verification.results.files import write_together
    from heatbench.verification.results.store import to_json
    from heatbench.verification.running.commands import generated_file

    files = others | {
        out / _RESULTS: to_json(document),
        out / "results.csv": to_csv(results_frame(document)),
        out / "junit.xml": render_junit(document),
        out / "summary.md": render_markdown(document),
    }
    files |= {generated_file(out, name): text for name, text in document["generated"].items()}
    files |= {out / path: text for path, text in document["reproducers"].items()}
    try:
        from heatbench.reports.run.page import render_report

        page = render_report(document)
    except Exception as error:
        write_together({**files, out / "report.html": None})  # An earlier run's must not stay.
        return describe(error)
    write_together(files | {out / "report.html": page})
    return None


def _print(document: "Document", out: Path, with_tracebacks: bool) -> None:
    from heatbench.reports.run.markdown import gate_verdict
    from heatbench.reports.run.terminal import print_summary
    from heatbench.reports.text import printable

    print_summary(document, out, with_tracebacks)
    if gate := document.get("baseline"):
        click.echo()
        for kind in dict.fromkeys((c["regression"], c["kind"]) for c in gate["changes"]):
            alike = [c for c in gate["changes"] if (c["regression"], c["kind"]) == kind]
            heading = click.style(kind[1], fg="red" if kind[0] else "cyan", bold=kind[0])
            for change in alike[:_LISTED]:
                item = f" ({change['item']})" if change["item"] else ""
                about = "{method}, {check} on {case}".format(**change) + item
                click.echo(f"{heading} {printable(about)}\n    {printable(change['reason'])}")
                if change.get("command"):
                    click.echo(f"    $ {printable(change['command'])}")
            if len(alike) > _LISTED:
                click.echo(f"... and {len(alike) - _LISTED} more {kind[1]}; see the report")
        click.secho(f"{gate_verdict(gate)}.", fg="red" if gate["regressions"] else "green")


@contextmanager
def _progress() -> Iterator["Listener"]:
    """A bar on a terminal, and a line for each quarter in a log. A lost job is reported at once."""
    from rich import progress as widgets
    from rich.console import Console

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = (
        "Verifying",
        widgets.BarColumn(),
        widgets.MofNCompleteColumn(),
        "jobs",
        widgets.TimeElapsedColumn(),
    )
    bar = widgets.Progress(*columns, console=console, transient=True, refresh_per_second=2)
    task = bar.add_task("", total=None)
    interruptions: Counter[str] = Counter()

    def notify(step: "Progress") -> None:
        bar.update(task, completed=step.done, total=step.total)
        if step.job is None or step.outcome is None:
            reused = f", {step.done} of them reused from the last run" if step.done else ""
            console.print(f"{step.total} jobs{reused}")
            if not has_compiled_kernels():  # The workers' own notices go to their logs.
                console.print(COMPILING_NOTICE)
            return
        if step.outcome.interruption:
            console.print(f"{step.job.case.name}: {step.outcome.interruption}")
            interruptions[step.job.label] += 1
            if step.job.candidate and interruptions[step.job.label] == 2:
                console.print(
                    f"{step.job.label} may do this on every case. To stop, press Ctrl-C; "
                    "then try it with one --case, or a shorter --timeout."
                )
        quarters = 4 * step.done // step.total - 4 * (step.done - 1) // step.total
        if quarters and step.total >= 20 and not console.is_terminal:
            console.print(f"{step.done}/{step.total} jobs done")

    if console.is_terminal:
        bar.start()
    try:
        yield notify
    finally:
        if console.is_terminal:
            bar.stop()
