"""`heatbench init asv` and `hb.track`, on scratch repositories and with asv itself."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from folders import ROOT
from test_docs import TRACKING, blocks, follow

import heatbench as hb
from heatbench.cli import main

GUIDE = {name: text for _, name, text in blocks(TRACKING) if name}
STARTER = (ROOT / "heatbench/starters/python/solver.py").read_text()
SETTINGS = {"tolerance": 1e-3, "cells": 16, "steps": 256, "timed_cells": [16]}


@pytest.fixture(autouse=True)
def own_home(tmp_path, tmp_path_factory, monkeypatch):
    """asv describes the machine in the home folder, and git reads its settings there."""
    home = tmp_path_factory.mktemp("home")
    (home / ".gitconfig").write_text("[user]\nname = A\nemail = a@example.org\n")
    monkeypatch.setenv("HOME", str(home))
    for name in [name for name in os.environ if name.startswith(("GIT_", "ASV_"))]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)


def git(*words):
    return subprocess.run(["git", *words], check=True, capture_output=True, text=True).stdout


def commit(files):
    """Commit these files in the current folder, and return the commit's name."""
    git("init", "-q")
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
    git("add", "--", *files)
    git("commit", "-qm", "A change")
    return git("rev-parse", "HEAD").strip()


def init(*words):
    return CliRunner().invoke(main, ["init", *map(str, words)], catch_exceptions=False)


def measure(benchmarks, folder="."):
    """Run asv on every commit. Return what it said, and the figures by commit and benchmark."""
    how = {"cwd": folder, "capture_output": True, "text": True}
    asv = [sys.executable, "-m", "asv"]
    subprocess.run([*asv, "machine", "--yes"], check=True, **how)
    done = subprocess.run([*asv, "run", "ALL", "--quick", "--show-stderr", "-b", benchmarks], **how)
    files = Path(folder).glob(".asv/results/*/*-heatbench-*.json")
    return " ".join(done.stdout.split()), {
        stored["commit_hash"]: {key.split(".")[1]: row[0] for key, row in stored["results"].items()}
        for stored in (json.loads(file.read_text()) for file in files)
    }


def test_asv_flags_the_slower_commit_and_the_less_accurate_one(tmp_path):
    follow(TRACKING, tmp_path)  # It compares the commits' figures, and publishes them.
    site = tmp_path / ".asv/html"
    assert "<html" in (site / "index.html").read_text()
    revisions = json.loads((site / "index.json").read_text())["revision_to_hash"]
    less_accurate = git("rev-parse", "HEAD").strip()
    blamed = {
        name: [revisions[str(jump[1])] for jump in jumps]
        for name, *_, jumps in json.loads((site / "regressions.json").read_text())["regressions"]
    }
    # Among three noisy times, the dashboard may find either step or both. The guide has both flags.
    (graph,) = site.glob("graphs/arch-*/**/Rod.time_to_tolerance.json")
    assert len([seconds for _, (seconds,) in json.loads(graph.read_text()) if seconds > 0]) == 3
    for figure in ("error", "time_error_ratio", "work_to_tolerance"):
        assert blamed[f"Rod.track_{figure}('rod')"] == [less_accurate]
    assert blamed.keys().isdisjoint(
        f"Rod.track_{x}('rod')" for x in ("failed", "space_error_ratio")
    )


def test_a_commit_is_measured_with_its_own_modules_and_a_crash_shows(tmp_path, monkeypatch):
    """The scheme is in a folder of its own, which PYTHONPATH finds in the working tree."""
    scheme = GUIDE["scheme.py"]
    good = commit({"tools/solver.py": GUIDE["solver.py"], "lib/scheme.py": scheme})
    crashes = commit({"lib/scheme.py": "import os\nos.kill(os.getpid(), 9)"})
    Path("lib/scheme.py").write_text(scheme.replace("0.5", "1"))  # This one has order 1.
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "lib"), prepend=os.pathsep)
    words = ["init", "asv", "--plugin", "tools/solver.py", "--tolerance", "1"]
    subprocess.run([sys.executable, "-m", "heatbench", *words], check=True)

    _, figures = measure("time_error_ratio|failed")
    ratio = pytest.approx(1 / 4, rel=0.02)
    assert figures[good] == {"track_time_error_ratio": [ratio], "track_failed": [0]}
    assert figures[crashes] == {"track_time_error_ratio": None, "track_failed": [1]}


LOAD = """
import sys
from pathlib import Path
from heatbench.verification.studies.tracking.checkout import source_of
sys.path.append(sys.argv[1])
source_of(Path("solver.py").resolve()).load("my-solver")
"""


@pytest.mark.parametrize(
    ("first_line", "message"),
    [
        (None, "this commit has no solver.py"),
        ("open(TREE + '/data.txt').read()", "data.txt, which is not this commit's copy"),
        (
            "import subprocess; subprocess.run(['cat', TREE + '/data.txt'])",
            "data.txt, which is not",
        ),
        ("import installed", "installed.py, which is not this commit's copy"),
    ],
)
def test_a_commit_that_would_use_the_working_tree_is_refused(
    tmp_path, tmp_path_factory, monkeypatch, first_line, message
):
    commit({"solver.py": STARTER, "data.txt": "1"})
    (checkout := tmp_path / ".asv/env/project").mkdir(parents=True)
    monkeypatch.setenv("ASV_ENV_DIR", str(checkout.parent))
    if first_line:
        (checkout / "solver.py").write_text(f"TREE = {str(tmp_path)!r}\n{first_line}\n{STARTER}")
    # This is what `pip install .` leaves.
    site = tmp_path_factory.mktemp("site")
    (site / "installed.py").touch()
    (record := site / "mine-1.dist-info").mkdir()
    (record / "RECORD").write_text("installed.py,,\n")
    (record / "direct_url.json").write_text(json.dumps({"url": tmp_path.as_uri()}))
    done = subprocess.run([sys.executable, "-c", LOAD, site], capture_output=True, text=True)
    assert message in done.stderr


PROGRAM = """
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
int main(int argc, char **argv) {
    volatile char *workspace = malloc(BYTES);
    for (long i = 0; i < BYTES; i += 1000) workspace[i] = 1;
    int n = atoi(argv[1]);
    double decay = exp(-M_PI * M_PI * atof(argv[2]));
    for (int i = 0; i <= n; i++)
        printf("%.17g %.17g\\n", 1.0 * i / n, sin(M_PI * i / n) * decay);
}
"""
MANIFEST = """
name = "it's \\"one\\" {mode}"
command = ["./heat {x}", "{{ run.cells[0] }}", "{{ run.times[-1] }}"]
space_order = 2
time_order = inf
only = "final-time own-initial"
ranges = { cells = [4, 64] }
output = { columns = ["x", "T"] }
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs cc")
def test_a_program_is_built_for_each_commit_and_has_its_own_memory(tmp_path, monkeypatch):
    (repository := tmp_path / 'it\'s "mine" {é}').mkdir()
    monkeypatch.chdir(repository)
    case = "my 'rod'.toml"
    small = commit(
        {
            "heat.toml": MANIFEST,
            "heat.c": PROGRAM.replace("BYTES", "1"),
            case: (ROOT / "asv_benchmarks/cases/rod.toml").read_text(),
        }
    )
    does_not_build = commit({"heat.c": PROGRAM})
    large = commit({"heat.c": PROGRAM.replace("BYTES", "40000000")})
    subprocess.run(["cc", "-o", "heat {x}", "heat.c", "-lm"], check=True)
    arguments = ("--plugin", "heat.toml", "--case", case)
    assert "heat {x} is not committed" in init("asv", tmp_path / "unbuilt", *arguments).output
    folder = tmp_path / "outside it"
    done = init("asv", folder, *arguments, "--build", "cc -o 'heat {x}' heat.c -lm")
    assert done.exit_code == 0 and "Note" not in done.output

    said, figures = measure("peak_memory|failed|time_on_grid", folder)
    assert max(figures[small]["track_peak_memory"]) < 20e6  # heatbench itself has far more
    assert figures[large]["track_peak_memory"] == pytest.approx([44e6] * 2, abs=5e6)
    assert all(seconds > 0 for seconds in figures[large]["time_on_grid"])
    assert [figures[c]["track_failed"] for c in (small, does_not_build, large)] == [[0], [1], [0]]
    assert "build_command failed" in said and "BYTES" in said


def tracked(source, case="sine-1d", **settings):
    Path("solver.py").write_text(source)
    return hb.track(
        "Rod", case, "my-solver", plugin=Path.cwd() / "solver.py", **SETTINGS | settings
    )


def test_a_wrong_solver_has_no_time_to_the_tolerance_and_no_order():
    rod = tracked(STARTER.replace("alpha = case", "alpha = 1.1 * case"), budget=0.5)
    with pytest.raises(hb.MethodError, match=r"does not reach the tolerance 0\.001.* least error"):
        rod.time_to_tolerance.setup("my-solver")
    assert rod.track_space_error_ratio("my-solver") == pytest.approx(1, abs=0.1)
    assert rod.track_failed("my-solver") == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(2*alpha)", "(200*alpha)", "stable only up to"),
        ('"1d transient"', '"2d transient"', "does not handle 1d"),
        ("frames = []", "raise NotImplementedError", "NotImplementedError"),  # asv would skip
        ("frames = []", "while True: pass", r"took over 0\.2 s"),
        ("temperature=frames", "temperature=frames, converged=False", "has not converged"),
        ('name="my-solver"', 'name="renamed"', "has no method 'my-solver'"),
    ],
)
def test_a_commit_that_cannot_be_measured_as_planned_fails(old, new, message):
    rod = tracked(STARTER.replace(old, new), budget=0.2)
    with pytest.raises((hb.MethodError, hb.InputError), match=message):
        rod.time_on_grid.setup("my-solver", "16")


def test_results_are_compared_only_on_the_same_problem_and_settings():
    def changed(old="", new="", **settings):
        Path("rod.toml").write_text(text.replace(old, new))
        rod = tracked(STARTER, "rod.toml", **settings)
        return {name: getattr(rod, name).version for name in ("track_error", "time_to_tolerance")}

    text = (ROOT / "asv_benchmarks/cases/rod.toml").read_text()
    first = changed().items()
    assert dict(changed("Rod that", "A rod that").items() - first).keys() == set()
    assert dict(changed(tolerance=1e-2).items() - first).keys() == {"time_to_tolerance"}
    assert dict(changed(steps=512).items() - first).keys() == {"track_error"}
    assert len(changed("end_time = 0.01", "end_time = 0.02").items() - first) == 2


def test_init_adds_a_case_with_the_solvers_features():
    commit({file.name: file.read_text() for file in ROOT.glob("examples/faults/*.py")})
    done = init("asv", "--plugin", "collection.py", "--method", "crank-nicolson", "--tolerance", 5)
    assert done.exit_code == 0, done.output
    written = runpy.run_path(str(Path("asv_benchmarks/__init__.py").absolute()))
    plain, mixed = (hb.load_case(f"asv_benchmarks/{name}.toml") for name in ("Rod", "MixedRod"))
    assert plain.needs < mixed.needs
    assert written["MixedRod"].track_space_error_ratio("crank-nicolson") == pytest.approx(
        1 / 4, rel=0.2
    )


TWO = STARTER + STARTER.replace("my-solver", "other")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("asv", "--plugin: give the one"),
        ("python new --tolerance 0", "they are for `init asv`"),
        ("asv --plugin none.py", "none.py: there is no such plugin file"),
        ("asv --plugin broken.py", "broken.py: failed to load: SyntaxError"),
        ("asv --plugin two.py", "choose with --method from my-solver, other"),
        ("asv --plugin one.py --method ftcs", "has no method 'ftcs'"),
        ("asv --plugin one.py --case sine-2d", "does not handle 2d; name another --case"),
        ("asv --plugin one.py --tolerance nan", "--tolerance: is nan; give a positive"),
        ("asv --plugin one.py --tolerance 1e-30", "can confirm only"),
        ("asv --plugin one.py --near-probes", "probes: there are none"),
        ("asv --plugin one.py --build '", "check its quotes"),
        ("asv mine --plugin one.py", "asv.conf.json: already there"),
    ],
)
def test_init_refuses_bad_input_and_writes_nothing(words, message):
    commit({"one.py": STARTER, "two.py": TWO, "broken.py": "def", "mine/asv.conf.json": "mine"})
    done = init(*words.split())
    assert done.exit_code == 2 and message in done.output
    assert git("status", "--porcelain", "--ignored") == ""


def test_init_needs_a_repository():
    Path("solver.py").write_text(STARTER)
    done = init("asv", "--plugin", "solver.py")
    assert done.exit_code == 2 and "run `git init`" in done.output


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("tolerance", "1e-3"),
        ("cells", (4, 4)),
        ("steps", None),
        ("timed_cells", 100),
        ("timed_cells", [0.5]),
        ("plugin", "solver.py"),
    ],
)
def test_track_names_a_bad_setting(key, value):
    with pytest.raises(hb.InputError, match=f"^Rod: {key}: "):
        hb.track("Rod", "sine-1d", "ftcs", **SETTINGS | {key: value})
