"""For each finding that fails, the command that repeats it alone."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from heatbench.cases.loading import catalogue
from heatbench.cases.model import Case
from heatbench.verification.examine import CHECKS
from heatbench.verification.results.result import FAILING
from heatbench.verification.results.store import Row
from heatbench.verification.running.selection import Candidate


def generated_file(out: Path, name: str) -> Path:
    return out / "cases" / f"{name}.toml"


def add_commands(
    rows: list[Row],
    candidates: Sequence[Candidate],
    cases: Sequence[Case],
    out: Path,
    thorough: bool,
) -> None:
    """Into their evidence. Each writes to a folder of its own, and so leaves these results."""
    plugins, built_in = {each.label: each.plugins for each in candidates}, catalogue()
    named = {c.name: c.name if c.path == built_in.get(c.name) else str(c.path) for c in cases}
    for row in rows:
        if row["status"] not in FAILING or row["check"] not in CHECKS:
            continue
        words = ["heatbench", "run"]
        if row["method"] in plugins:
            words += [word for path in plugins[row["method"]] for word in ("--plugin", _near(path))]
            words += ["--method", row["method"]]
        case = named.get(row["case"]) or str(generated_file(out, row["case"]))
        words += ["--case", case, "--check", row["check"], *["--thorough"] * thorough]
        row["evidence"] = row["evidence"] | {
            "command": shlex.join([*words, "--out", str(out / "again")])
        }


def _near(path: Path) -> str:
    """Relative, if it lies under the working folder, so that the command suits another clone."""
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)
