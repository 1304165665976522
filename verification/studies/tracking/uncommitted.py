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
    if program := _installed_program(files):
        found.append(
            f"`{program}` is the installed one for every commit; if it is built from this "
            "repository, name it by its path from the manifest"
        )
    return found


def _installed_program(files: Sequence[Path]) -> str | None:
    """Return the program that a manifest runs, if that is an installed one; or None.

    One that is built, or that is given a script from beside the manifest, does not count.
    """
    if (plugin := files[0]).suffix.lower() != ".toml":
        return None
    keys = read_toml(plugin)
    command: list[str] = keys["command"]
    own_names = {file.name for file in files}
    names_own_file = any(Path(word).name in own_names for word in command)
    return None if names_own_file or "build" in keys else command[0]
