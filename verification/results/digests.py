"""Digests of code and of cases, which tell whether something that was stored still holds."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Set
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np


@cache
def source_digest() -> str:
    """Of heatbench's own code and tables: an editable install changes with no new version."""
    packages = (import_module(f"heatbench.{name}") for name in ("cases", "methods", "verification"))
    folders = (Path(package.__path__[0]) for package in packages)
    files = (path for folder in folders for path in sorted(folder.rglob("*.*")))
    return digest_of_files(path for path in files if "__pycache__" not in path.parts)


def digest_of_files(paths: Iterable[Path]) -> str:
    digests = []
    for path in paths:
        try:
            digests.append([path.name, hashlib.sha256(path.read_bytes()).hexdigest()])
        except OSError:
            digests.append([path.name])
    return digest(digests)


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=_spelled_out).encode()).hexdigest()


def _spelled_out(value: object) -> object:
    """In full: a repr shortens long arrays, and a pickle differs from one process to the next."""
    if is_dataclass(value):
        return {f.name: getattr(value, f.name) for f in fields(value) if f.name != "path"}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return list(value.items())
    return sorted(map(repr, value)) if isinstance(value, Set) else repr(value)
