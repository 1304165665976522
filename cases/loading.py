"""Finding a case: a name in the catalogue, or a path."""

import os
from functools import cache
from pathlib import Path

from heatbench.cases.errors import InputError, suggest
from heatbench.cases.model import Case

CATALOGUE = Path(__file__).parent / "catalogue"


def is_in_catalogue(case: Case) -> bool:
    return case.path is not None and case.path.parent.parent == CATALOGUE


def catalogue() -> dict[str, Path]:
    """Every built-in case's file, by name. A file's folder is its group."""
    return {path.stem: path for path in sorted(CATALOGUE.glob("*/*.toml"))}


def load_case(name_or_path: str | os.PathLike[str] | Case) -> Case:
    """A catalogue case by name, or a case file by path."""
    if isinstance(name_or_path, Case):
        return name_or_path
    known = catalogue()
    if isinstance(name_or_path, str) and name_or_path in known:
        return _read_built_in(known[name_or_path])
    path = Path(name_or_path)
    if not (path.suffix or len(path.parts) > 1 or os.path.isfile(path)):  # noqa: PTH113
        remedy = suggest(str(name_or_path), known)
        if os.path.isfile(f"{path}.toml"):  # noqa: PTH113
            remedy = f"Did you mean the file '{path}.toml'?"
        raise InputError(f"unknown case '{name_or_path}'. {remedy}")
    return _read(path)


def _read(path: Path) -> Case:
    from heatbench.cases.files.reader import read_case  # listing needs no pydantic

    return read_case(path)


_read_built_in = cache(_read)
