"""The command line. Commands import what they need when they run, so that --help is quick."""

import gc
import io
import sys
from importlib import import_module
from typing import Any

import click

from heatbench._version import __version__
from heatbench.cases.errors import InputError, MethodError
from heatbench.cli.waiting import showing_progress

COMMANDS = (
    "run",
    "init",
    "probe",
    "judge",
    "suite",
    "list",
    "solve",
    "compare",
    "control",
    "gci",
    "report",
)


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Each command is `command` in the module of its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*COMMANDS]  # the name `list` is a command here

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"heatbench.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with showing_progress():
                return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from None
        except MethodError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            remedy = "check the path, its permissions and the free disk space"
            raise _BadInput(f"{place}{error.strerror or error}; {remedy}") from None
        except MemoryError:
            raise _BadInput("out of memory; use fewer cells or output times") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="heatbench")
def main() -> None:
    """Verify heat-conduction solvers, locate their faults, and choose the cheapest method."""
    gc.set_threshold(20_000)  # numba, pandas and matplotlib hold many objects for a sweep to visit
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe may have no ρ or ×
            stream.reconfigure(errors="replace")
