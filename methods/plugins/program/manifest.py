"""A program in any language as a method: what its manifest claims."""

import inspect
import keyword
from dataclasses import replace
from pathlib import Path

from heatbench.cases.errors import InputError, within
from heatbench.cases.files.schema import validate
from heatbench.cases.files.text import read_toml
from heatbench.cases.model import Case
from heatbench.methods.interface import Method, Option, method
from heatbench.methods.plugins.program.program import Program
from heatbench.methods.plugins.program.schema import Manifest
from heatbench.methods.solution import Resolution, Solution

_AS_FOR_A_FUNCTION = (
    *("name", "space_order", "time_order", "monotone", "handles", "costly"),
    *("faces", "only", "precision", "stable_dt", "monotone_dt"),
)


def load_manifest(path: Path) -> tuple[list[Method], tuple[Path, ...]]:
    """The program as a method, and the files that it consists of."""
    raw = read_toml(path)
    with within(str(path)):
        manifest = validate(Manifest, raw)
        program = Program(manifest, path.parent)

        def solve(case: Case, run: Resolution, **options: Option) -> Solution:
            return program.solve(case, run, manifest.options | options)

        vars(solve)["__signature__"] = _signature(manifest.options)
        solve.__doc__ = manifest.summary or f"The program {manifest.command[0]}"
        declare = method(
            **{key: getattr(manifest, key) for key in _AS_FOR_A_FUNCTION},
            declines=program.declines if manifest.declines else None,
        )
    needed = manifest.requires.split() if isinstance(manifest.requires, str) else manifest.requires
    declared = replace(declare(solve), programs=tuple(needed), install=manifest.install)
    return [declared], (path, *program.files())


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
