"""Record which code a solver is: its files' hashes, their commit, and the libraries that they use.

No path of the machine is recorded. A file is named from the folder of the solver's main file.
"""

import ast
import hashlib
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib import import_module
from importlib.metadata import PackageNotFoundError, packages_distributions, version
from pathlib import Path
from typing import Any

_GIT_SECONDS = 10
# A built-in solver shares these packages with the others, so their imports are its own too.
_SHARED_NUMERICS = tuple(
    f"heatbench.methods.{name}." for name in ("solvers", "numerics", "kernels", "peers")
)


def describe_origin(files: Sequence[Path]) -> dict[str, Any]:
    """Return the provenance of a solver as JSON data, given its files with the main one first."""
    if not files:
        return {}
    is_python = files[0].suffix == ".py"  # A program's scripts may run under another Python.
    return {
        "files": {_name_of(file, files[0].parent): _sha256(file) for file in files},
        **_git_state(files),
        "libraries": _libraries(files) if is_python else None,
    }


def _name_of(file: Path, folder: Path) -> str:
    """Return a file's path from a folder. Of one that lies outside it, give only the last parts."""
    if file.is_relative_to(folder):
        return file.relative_to(folder).as_posix()
    return f"…/{file.parent.name}/{file.name}"


def _sha256(file: Path) -> str | None:
    try:
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()
    except OSError:
        return None


def _git_state(files: Sequence[Path]) -> dict[str, Any]:
    """Return the commit of the repository that tracks the main file, and whether it is dirty.

    It is dirty if any tracked file has changed, or if one of the solver's files is not tracked.
    Other untracked files, such as a run's results, do not count.
    """
    folder = files[0].parent
    listing = git(folder, "ls-files", "-z") or ""
    tracked = {folder / name for name in listing.split("\0")}
    commit = git(folder, "rev-parse", "--verify", "HEAD") if files[0] in tracked else None
    changes = git(folder, "status", "--porcelain", "--untracked-files=no") if commit else None
    if commit is None or changes is None:
        return {"commit": None, "is_dirty": None}
    has_untracked = any(file.is_relative_to(folder) and file not in tracked for file in files)
    return {"commit": commit.strip(), "is_dirty": bool(changes) or has_untracked}


def git(folder: Path, *arguments: str) -> str | None:
    """Return what a git command prints, or None if git is absent, fails or takes too long."""
    # Inside a git hook, variables such as GIT_DIR would point it to the hook's repository.
    own_variables = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")
    try:
        done = subprocess.run(
            ["git", "--no-optional-locks", *arguments],
            cwd=folder,
            env={name: value for name, value in os.environ.items() if name not in own_variables},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_GIT_SECONDS,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return os.fsdecode(done.stdout)


def _libraries(files: Sequence[Path]) -> dict[str, str]:
    """Return the version of each installed library that the files' import statements name."""
    own = {name for file in files for name in (file.stem, file.parent.name)}
    packages = {module.partition(".")[0] for module in _imported_modules(files)}
    found, unknown = {}, []
    for package in sorted(packages - sys.stdlib_module_names - {"heatbench"}):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            if package not in own:
                unknown.append(package)
    if unknown:  # pip may know a package by another name. Finding that is slow.
        distributions = packages_distributions()
        found |= {name: version(name) for each in unknown for name in distributions.get(each, ())}
    return dict(sorted(found.items()))


def _imported_modules(files: Sequence[Path]) -> set[str]:
    """Return what the files import, and what the parts of heatbench's solvers among that do."""
    methods_folder = Path(import_module("heatbench.methods").__path__[0])
    modules: set[str] = set()
    waiting = [file for file in files if file.suffix == ".py"]
    while waiting:
        for module in set(_imports_of(waiting.pop())) - modules:
            modules.add(module)
            if module.startswith(_SHARED_NUMERICS):
                stem = methods_folder.joinpath(*module.split(".")[2:])
                waiting += [stem.with_suffix(".py"), stem / "__init__.py"]
    return modules


def _imports_of(file: Path) -> Iterator[str]:
    """Yield the dotted names in a file's absolute imports; none if it cannot be read."""
    with suppress(OSError, SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
