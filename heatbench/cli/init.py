"""The command `heatbench init`, which writes a starter solver or an asv project."""

import os
import shlex
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from heatbench.cases.errors import InputError
from heatbench.cases.installing import install_command
from heatbench.cli.plain import print_table, say

_STARTERS = Path(__file__).parents[1] / "starters"
_KINDS = ("python", "fem", "c", "fortran", "octave", "deck", "asv")


@click.command("init")
@click.argument("kind", type=click.Choice(_KINDS, case_sensitive=False))
@click.argument("folder", metavar="[DIR]", default=".", type=click.Path(path_type=Path))
@click.option(
    "--plugin",
    "plugins",
    multiple=True,
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="For asv: the Python plugin or the program's manifest to track.",
)
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="M",
    help="For asv: a method of the plugin. Repeatable. Default: its only one.",
)
@click.option(
    "--case",
    "cases",
    multiple=True,
    metavar="CASE",
    help="For asv: a case to track it on. Repeatable. Default: a few that are made to fit it.",
)
@click.option(
    "--tolerance",
    type=float,
    metavar="E",
    help="For asv: the error to reach, in degrees. Default: one that it reaches quickly.",
)
@click.option(
    "--near-probes", is_flag=True, help="For asv: count errors only near the cases' probes."
)
@click.option(
    "--build",
    multiple=True,
    metavar="COMMAND",
    help="For asv: a command, such as make, to run at the top of each commit. Repeatable.",
)
def command(kind: str, folder: Path, **for_asv: Any) -> None:
    """Write a small working solver and its wrapper, to edit.

    `fem` solves on a mesh of triangles, and `deck` is for a code that reads an input deck.
    `asv` writes benchmarks that track the solver of --plugin over its commits.
    No file is ever overwritten.
    """
    if kind == "asv":
        _write_asv_project(folder, **for_asv)
        return
    if any(for_asv.values()) or for_asv["tolerance"] is not None:
        raise InputError(f"init {kind} takes no options; they are for `init asv`")
    starters = sorted(filter(Path.is_file, (_STARTERS / kind).iterdir()))
    files = {folder / starter.name: starter.read_bytes() for starter in starters}
    _write(files)
    plugin = next((path for path in files if path.suffix == ".toml"), next(iter(files)))
    say(f"Check it with: heatbench run --plugin {shlex.quote(str(plugin))}")


def _write_asv_project(folder: Path, plugins: tuple[Path, ...], **options: Any) -> None:
    if len(plugins) != 1:
        raise InputError("--plugin: give the one Python file or manifest whose solver to track")
    from heatbench.verification.studies.tracking import project
    from heatbench.verification.studies.tracking.plan import grid_label

    # Trying the solver takes a while, so look first. asv also reads a .jsonc, and refuses both.
    claimed = (project.CONFIGURATION, "asv.conf.jsonc", project.BENCHMARKS, project.STATE)
    _require_absent(folder / name for name in claimed)
    made = project.make_project(project.Request(folder, plugins[0], **options))
    _write({folder / name: text.encode() for name, text in made.files.items()})
    rows = [
        (name, method, plan.tolerance, ", ".join(map(grid_label, plan.timed_cells)))
        for name, method, plan in made.tracked
    ]
    print_table("Tracked", ("benchmarks", "method", "tolerance", "timed cells"), rows)
    for warning in made.warnings:
        say(f"Note: {warning}", err=True)
    if not find_spec("asv"):
        click.echo(f"Install asv beside heatbench: {install_command('asv', ['asv'])}")
    place = "" if folder == Path() else f"cd {shlex.quote(str(folder.absolute()))} && "
    click.echo(f"Measure the last commit with: {place}asv run")


def _require_absent(paths: Iterable[Path]) -> None:
    if existing := [str(path) for path in paths if os.path.lexists(path)]:
        raise InputError(
            f"{', '.join(existing)}: already there, so nothing is written; name a new DIR"
        )


def _write(files: Mapping[Path, bytes]) -> None:
    _require_absent(files)
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(content)
        say(f"Wrote {path}")
