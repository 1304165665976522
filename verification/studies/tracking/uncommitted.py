"""Telling a user, before asv runs, which parts of a solver its commits do not hold."""

import os
from collections.abc import Sequence
from pathlib import Path

from heatbench.cases.files.text import read_toml
from heatbench.verification.results.provenance import git


def warnings_for(files: Sequence[Path], repository: Path, has_build: bool) -> list[str]:
    """Return a sentence for each such part. `files` are the solver's, with the plugin first."""
    committed = (git(repository, "ls-tree", "-rz", "--name-only", "HEAD") or "").split("\0")
    committed_paths = {repository / name for name in committed}
    found = []
    for file in files:
        name = os.path.relpath(file)
        if not file.resolve().is_relative_to(repository):
            found.append(f"{name} is outside the repository, so no commit's change to it is seen")
        elif file not in committed_paths and not (has_build and file != files[0]):
            remedy = "commit it" if file == files[0] else "commit it, or add its `build_command`"
            found.append(f"{name} is not committed, and asv sees only commits; {remedy}")
    if program := _installed_program(files[0]):
        found.append(
            f"`{program}` is the installed one for every commit; if it is built from this "
            "repository, name it by its path from the manifest"
        )
    return found


def _installed_program(plugin: Path) -> str | None:
    """Return the program that a manifest runs from the PATH, with no build, or None."""
    if plugin.suffix.lower() != ".toml":
        return None
    keys = read_toml(plugin)
    program: str = keys["command"][0]
    is_bare = Path(program).name == program and not (plugin.parent / program).is_file()
    return program if is_bare and "build" not in keys else None
