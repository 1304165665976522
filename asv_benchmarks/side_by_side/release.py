"""This commit against the last release, which git unpacks. Each run is a process of its own."""

import os
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np

from .race import Peer, Run, Workload

RELEASE = "05d9a21"
ROOT = Path(__file__).parents[2]
_SOLVE = """
import sys, warnings, heatbench as hb
warnings.simplefilter("ignore")
case = hb.load_case("case.toml")
print(hb.solve(case, tolerance=float(sys.argv[1])).at(*case.probes[0]))
"""
_PLUGIN = ["run", "--method", "crank-nicolson", "--plugin"]


@cache
def _unpacked() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "x"], cwd=folder.name, check=True, input=archive.stdout)
    return folder


def _python(root: Path, arguments: list[str], case: str = "", is_first: bool = False) -> str:
    """Return what Python prints, with the heatbench in `root`. `is_first` empties every cache."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(case)
        caches = {"NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder}
        if not is_first:  # The two versions would replace each other's references.
            caches = {"XDG_CACHE_HOME": str(Path(_unpacked().name, "caches", root.name))}
        variables = os.environ | caches | {"PYTHONPATH": str(root)}
        command = [sys.executable, *arguments]
        return subprocess.check_output(
            command, cwd=folder, env=variables, text=True, stderr=subprocess.DEVNULL
        )


def _warmed(run: Run) -> Run:
    run()
    return run


def solve(name: str, tolerance: float, target: float, agreement: float) -> Workload:
    """The release gets the moving spot without radiation, since it refuses that."""
    text = (ROOT / "asv_benchmarks" / "cases" / f"{name}.toml").read_text()
    released = text.replace('units = "SI-kelvin"', "").replace(", emissivity = 0.4", "")

    def probe(root: Path, case: str) -> np.ndarray:
        return np.array(float(_python(root, ["-c", _SOLVE, str(tolerance)], case)))

    theirs = partial(_warmed, partial(probe, Path(_unpacked().name), released))
    peer = Peer("the release", "heatbench", theirs, target, agreement)
    return Workload(f"{name} to {tolerance:g} K", partial(probe, ROOT, text), [peer])


def command(name: str, is_first: bool, target: float) -> Workload:
    """Both must exit with 0, which is all that is compared."""
    release = Path(_unpacked().name)
    plugin = [*_PLUGIN, str(release / "examples" / "faults" / "collection.py")]
    arguments = plugin if name == "run" else ["solve", "uo2-rod", "--tolerance", "0.01"]

    def run(root: Path) -> np.ndarray:
        _python(root, ["-m", "heatbench", *arguments], is_first=is_first)
        return np.ones(1)

    theirs = partial(run, release)
    peer = Peer("the release", "heatbench", lambda: theirs if is_first else _warmed(theirs), target)
    return Workload(f"{'the first' if is_first else 'a warm'} {name}", partial(run, ROOT), [peer])
