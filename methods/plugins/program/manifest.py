"""A program in any language as a method: what its manifest claims."""

import inspect
import keyword
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from heatbench.cases.errors import InputError, within
from heatbench.cases.files.text import read_toml
from heatbench.cases.model import Case
from heatbench.methods.interface import Method, Option, method
from heatbench.methods.solution import Resolution, Solution

if TYPE_CHECKING:
    from heatbench.methods.plugins.program.program import Program

_AS_FOR_A_FUNCTION = (
    *("name", "space_order", "time_order", "flow_order", "monotone", "handles", "costly"),
    *("faces", "only", "ranges", "precision", "stable_dt", "monotone_dt", "mesh", "version"),
    *("accuracy", "setup_seconds"),
)


def load_manifest(path: Path, lazily: bool = False) -> tuple[list[Method], tuple[Path, ...]]:
    """The program as a method, and the files that it consists of.

    `lazily` takes its keys on trust until it runs, so that listing it loads no heavy library.
    """
    keys = read_toml(path)

    @cache
    def program() -> "Program":
        from heatbench.cases.files.schema import validate
        from heatbench.methods.plugins.program.program import Program
        from heatbench.methods.plugins.program.schema import Manifest

        return Program(validate(Manifest, keys), path.parent)

    def solve(case: Case, run: Resolution, **options: Option) -> Solution:
        return program().solve(case, run, program().manifest.options | options)

    with within(str(path)):
        files = () if lazily else program().files()
        given = keys if lazily else dict(program().manifest)
        vars(solve)["__signature__"] = _signature(given.get("options", {}), bool(given.get("mesh")))
        solve.__doc__ = given.get("summary") or f"The program {given['command'][0]}"
        has_request_on_mesh = given.get("mesh") and keys.keys().isdisjoint({"input", "output"})
        may_decline = given.get("declines") or has_request_on_mesh
        declare = method(
            **{key: given[key] for key in _AS_FOR_A_FUNCTION if key in given},
            requires=["meshio"] if given.get("mesh_file") else [],
            extra="mesh",
            declines=(lambda case: program().declines(case)) if may_decline else None,
        )
    needed = given.get("requires", ())
    programs = tuple(needed.split() if isinstance(needed, str) else needed)
    return [replace(declare(solve), programs=programs, install=keys.get("install"))], (path, *files)


def _signature(options: dict[str, Option], has_mesh: bool) -> inspect.Signature:
    """What a Python solver with these options would have, so that they are checked alike."""
    for key in options:
        if not (key.isascii() and key.isidentifier()) or keyword.iskeyword(key):
            raise InputError(f"options.{key}: use letters, digits and _, and no Python keyword")
        if key in ("case", "run") or (has_mesh and key in ("mesh", "mesh_seed")):
            raise InputError(f"options.{key}: this name is taken; rename it")
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    required = [inspect.Parameter(name, kind) for name in ("case", "run")]
    optional = [inspect.Parameter(key, kind, default=value) for key, value in options.items()]
    return inspect.Signature(required + optional)
