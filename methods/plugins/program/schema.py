"""The keys of a manifest and their types."""

import math
from pathlib import PurePath
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PlainValidator

from heatbench.cases.files.schema import Table, Value
from heatbench.methods.interface import Option
from heatbench.methods.plugins.output.flows import FlowKeys
from heatbench.methods.plugins.output.keys import Output
from heatbench.methods.plugins.program.mesh_file import with_known_suffix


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


def _exit_codes(raw: object) -> list[int]:
    if not (isinstance(raw, list) and raw and all(type(code) is int and code >= 0 for code in raw)):
        raise ValueError("list the codes that mean success, none of them negative: [0, 1]")
    return raw


def _words(raw: object) -> str | list[str]:
    if isinstance(raw, str) or (isinstance(raw, list) and all(isinstance(w, str) for w in raw)):
        return raw
    raise ValueError('write words in quotes: "a b", or ["a", "b"]')


def _inputs(raw: object) -> dict[str, str]:
    if not (isinstance(raw, dict) and all(isinstance(name, str) for name in raw.values())):
        raise ValueError('write each file and its template, both in quotes: "heat.c" = "heat.c.j2"')
    return {inside(name): template for name, template in raw.items()}


def _environment(raw: dict[str, str]) -> dict[str, str]:
    if any(not name or "=" in name or "\0" in name + value for name, value in raw.items()):
        raise ValueError("a name is empty or holds =, or there is a NUL; correct it")
    return raw


def inside(name: str) -> str:
    path = PurePath(name)
    if path.anchor or ".." in path.parts or not path.parts or "\0" in name:
        raise ValueError(f"{name!r} leads out of the folder; give a relative name without ..")
    return str(path)


Words = Annotated[str | list[str], PlainValidator(_words)]
Arguments = Annotated[list[str], PlainValidator(_arguments)]
Inside = Annotated[str, AfterValidator(inside)]


class FlowFile(FlowKeys):
    """The keys of [output.heat_flow]."""

    file: str


class ProgramOutput(Output):
    """The keys of [output]."""

    heat_flow: FlowFile | None = None


class Manifest(Table):
    format: Literal[1] = 1
    name: str
    version: str | None = None
    summary: str = ""
    command: Arguments
    build: Arguments = Field(default_factory=list)
    input: Annotated[dict[str, str], PlainValidator(_inputs)] = Field(default_factory=dict)
    files: list[Inside] = Field(default_factory=list)
    mesh: Words = Field(default_factory=list)
    mesh_file: Annotated[Inside, AfterValidator(with_known_suffix)] | None = None
    stdin: Inside | None = None
    exit_codes: Annotated[list[int], PlainValidator(_exit_codes)] = Field([0])
    environment: Annotated[dict[str, str], AfterValidator(_environment)] = Field({})
    output: ProgramOutput = Field(default_factory=ProgramOutput)
    requires: Words = Field(default_factory=list)
    install: str | None = None
    space_order: float | None = None
    time_order: float | None = None
    flow_order: float | None = None
    accuracy: float | None = None
    setup_seconds: float | None = None
    monotone: bool = False
    handles: Words = Field(default_factory=lambda: ["1d", "transient"])
    stable_dt: Value | None = None
    monotone_dt: Value | None = None
    costly: bool = False
    faces: dict[str, Words] = Field(default_factory=dict)
    only: Words = Field(default_factory=list)
    ranges: dict[str, object] = Field(default_factory=dict)  # `Ranges.read` checks the values
    declines: str | None = None
    precision: float | None = None
    options: dict[str, Annotated[Option, PlainValidator(_option)]] = Field(default_factory=dict)

    @property
    def takes_request(self) -> bool:
        """Whether it reads heatbench's JSON and writes its CSV, rather than files of its own."""
        return self.model_fields_set.isdisjoint({"input", "output"})

    @property
    def runs_in_place(self) -> bool:
        """In the manifest's folder and with its arguments as written, rather than a fresh one."""
        return self.takes_request and not (self.build or self.files)
