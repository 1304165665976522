"""A program in any language as a method: its manifest, and running it."""

import inspect
import keyword
import math
import os
import shutil
import signal
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PlainValidator

from heatbench.cases.errors import InputError, MethodError, within
from heatbench.cases.files.schema import Table, Value, validate
from heatbench.cases.files.text import read_toml
from heatbench.cases.model import Case
from heatbench.methods.interface import Method, Option, method
from heatbench.methods.plugins.program.bound import read_bound
from heatbench.methods.plugins.program.request import write_request
from heatbench.methods.plugins.program.result import read_result
from heatbench.methods.solution import Resolution, Solution

_TAIL_BYTES = 600
_AS_FOR_A_FUNCTION = (
    *("name", "space_order", "time_order", "monotone", "handles", "costly"),
    *("faces", "only", "precision"),
)


def _option(raw: object) -> Option:
    if not isinstance(raw, int | float | str) or (
        isinstance(raw, float) and not math.isfinite(raw)
    ):
        raise ValueError("write a finite number, true or false, or text in quotes")
    return raw


def _arguments(raw: object) -> list[str]:
    if not (isinstance(raw, list) and raw and all(isinstance(item, str) for item in raw)):
        raise ValueError('write the program and each argument in quotes: ["./solver", "--fast"]')
    if not raw[0] or any("\0" in item for item in raw):
        raise ValueError("the program's name is empty, or an argument holds a NUL; correct it")
    return raw


def _words(raw: object) -> str | list[str]:
    if isinstance(raw, str) or (isinstance(raw, list) and all(isinstance(w, str) for w in raw)):
        return raw
    raise ValueError('write words in quotes: "a b", or ["a", "b"]')


Words = Annotated[str | list[str], PlainValidator(_words)]


class Manifest(Table):
    format: Literal[1] = 1
    name: str
    summary: str = ""
    command: Annotated[list[str], PlainValidator(_arguments)]
    space_order: float
    time_order: float | None = None
    monotone: bool = False
    handles: Words = Field(default_factory=lambda: ["1d", "transient"])
    stable_dt: Value | None = None
    monotone_dt: Value | None = None
    costly: bool = False
    faces: dict[str, Words] = Field(default_factory=dict)
    only: Words = Field(default_factory=list)
    precision: float | None = None
    options: dict[str, Annotated[Option, PlainValidator(_option)]] = Field(default_factory=dict)


def load_manifest(path: Path) -> tuple[list[Method], tuple[Path, ...]]:
    """The program as a method, and the files that it consists of."""
    raw = read_toml(path)
    with within(str(path)):
        manifest = validate(Manifest, raw)
        program = Program(manifest.name, tuple(manifest.command), path.parent)

        def solve(case: Case, run: Resolution, **options: Option) -> Solution:
            return program.solve(case, run, manifest.options | options)

        vars(solve)["__signature__"] = _signature(manifest.options)
        solve.__doc__ = manifest.summary or f"The program {manifest.command[0]}"
        declare = method(
            **{key: getattr(manifest, key) for key in _AS_FOR_A_FUNCTION},
            stable_dt=read_bound("stable_dt", manifest.stable_dt),
            monotone_dt=read_bound("monotone_dt", manifest.monotone_dt),
        )
    return [declare(solve)], (path, *program.files())


def _signature(options: dict[str, Option]) -> inspect.Signature:
    """What a Python solver with these options would have, so that they are checked alike."""
    for key in options:
        if not (key.isascii() and key.isidentifier()) or keyword.iskeyword(key):
            raise InputError(f"options.{key}: use letters, digits and _, and no Python keyword")
        if key in ("case", "run"):
            raise InputError(f"options.{key}: this name is taken; rename it")
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    required = [inspect.Parameter(name, kind) for name in ("case", "run")]
    optional = [inspect.Parameter(key, kind, default=value) for key, value in options.items()]
    return inspect.Signature(required + optional)


@dataclass(frozen=True)
class Program:
    name: str
    command: tuple[str, ...]
    folder: Path

    def files(self) -> list[Path]:
        named = (Path(os.path.normpath(self.folder / argument)) for argument in self.command)
        return list(dict.fromkeys(filter(os.path.isfile, named)))

    def solve(self, case: Case, run: Resolution, options: dict[str, Option]) -> Solution:
        with tempfile.TemporaryDirectory(prefix="heatbench-") as scratch:
            request, result = Path(scratch, "request.json"), Path(scratch, "result.csv")
            try:
                write_request(request, case, run, options)
                said = self._run(request, result)
                if not result.is_file():
                    raise MethodError(f"wrote no CSV to the path in its last argument{said}")
                return read_result(result, case, run)
            except MethodError as error:
                raise MethodError(f"{self.name}: {error}") from None

    def _run(self, request: Path, result: Path) -> str:
        """Returns the end of what the program printed, ready to append to a message."""
        first = self.command[0]
        beside = self.folder / first
        program = str(beside) if os.path.isfile(beside) else shutil.which(first)  # noqa: PTH113
        if program is None or not (program == str(beside) or Path(first).name == first):
            raise MethodError(
                f"the program '{first}' is neither in {self.folder} nor on the PATH; "
                "build it, or correct `command` in the manifest"
            )
        # Files, not pipes: a talkative program must not fill the memory.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            try:
                status = subprocess.call(
                    [program, *self.command[1:], request, result],
                    cwd=self.folder,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                )
            except OSError as error:
                raise MethodError(
                    f"cannot start {program} ({error.strerror}); make it executable, or put its "
                    "interpreter first in `command`"
                ) from None
            log = errors if errors.seek(0, os.SEEK_END) else output
            log.seek(max(0, log.seek(0, os.SEEK_END) - _TAIL_BYTES))
            lines = log.read().decode(errors="replace").splitlines()
        printable = ("".join(c if c.isprintable() else " " for c in line).strip() for line in lines)
        tail = " | ".join(list(filter(None, printable))[-5:])
        said = f"; its last output: {tail}" if tail else ""
        if status < 0:
            raise MethodError(f"the program was killed ({signal.strsignal(-status)}){said}")
        if status:
            raise MethodError(f"the program exited with status {status}{said}")
        return said
