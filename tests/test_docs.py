"""Every example of the README and the guides runs as shown, and the manual's links hold.

A block whose language is followed by a name is saved under that name. In a console block, each line
after a command must be printed, in that order; `...` stands for anything.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest
from folders import ROOT

import heatbench as hb
from heatbench.cli import main

GUIDES = [ROOT / "README.md", ROOT / "docs/checks.md", *sorted(ROOT.glob("docs/guides/*.md"))]
PAGES = sorted({*GUIDES, *ROOT.glob("docs/*.md")})
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.M | re.S)
RUN_TESTS = "\nfor name, test in [*globals().items()]:\n    name.startswith('test_') and test()"


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg", "COLUMNS": "200"}
    how = {"shell": isinstance(command, str), "capture_output": True, "text": True}
    return subprocess.run(command, cwd=folder, env=environment, **how)


def replay(session, folder):
    for step in re.split(r"^\$ ", session, flags=re.M)[1:]:
        command, _, shown = step.partition("\n")
        done = run(command, folder)
        assert done.returncode == int(
            bool(re.search("Diagnosis|regression|^fail |does not pass", shown, re.M))
        ), done
        pattern = ".*?".join(re.escape(" ".join(part.split())) for part in shown.split("..."))
        assert re.search(pattern, " ".join(done.stdout.split())), f"{command}\n{done.stdout}"


TRACKING = ROOT / "docs/guides/track.md"  # test_tracking.py follows it, and looks at what asv made


@pytest.mark.parametrize("page", [p for p in GUIDES if p != TRACKING], ids=lambda page: page.name)
def test_a_guide_runs_as_shown(page, tmp_path):
    follow(page, tmp_path)


def follow(page, tmp_path):
    if "gfortran" in page.read_text(encoding="utf-8") and not shutil.which("gfortran"):
        pytest.skip("needs gfortran")
    if "import torch" in page.read_text(encoding="utf-8") and not find_spec("torch"):
        pytest.skip("needs torch")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    sessions = "".join(text for language, _, text in blocks(page) if language == "console")
    for language, name, text in blocks(page):
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
        elif language == "console":
            replay(text, tmp_path)
        elif language == "python":
            done = run([sys.executable, "-c", text + RUN_TESTS], tmp_path)
            assert done.returncode == 0, done.stderr
        elif language == "yaml":
            assert all(f"$ {line}\n" in sessions for line in re.findall("run: (heatbench.*)", text))
        elif language != "toml":  # the two that set up and run these tests, and test_main_job.py
            assert re.findall(r"^make (\w+)", text, re.M) == ["run", "test"]


CASES = [text for page in PAGES for kind, _, text in blocks(page) if kind == "toml"]
CASES = [text for text in CASES if "size" in tomllib.loads(text)]


@pytest.mark.parametrize("text", CASES, ids=range(len(CASES)))
def test_case_examples_load(text, tmp_path):
    (tmp_path / "example.toml").write_text(text, encoding="utf-8")
    assert hb.load_case(tmp_path / "example.toml").dimension == len(tomllib.loads(text)["size"])


def test_each_commands_flags_exist():
    for section in (ROOT / "docs/commands.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        names = section.partition("\n")[0].split(" and ")
        options = (option for name in names for option in main.get_command(None, name).params)
        flags = {flag for option in options for flag in option.opts}
        assert set(re.findall(r"--[a-z][a-z-]+", section)) <= flags


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
