"""The examples of the README and the manual run, and their links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import heatbench as hb
from heatbench.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(block, namespace)
    for name, test in list(namespace.items()):
        if name.startswith("test_"):
            test()
    assert namespace["hb"] is hb


CASES = [b for page in PAGES for b in blocks(page, "toml") if "size" in tomllib.loads(b)]


@pytest.mark.parametrize("block", CASES, ids=range(len(CASES)))
def test_case_examples_load(block, tmp_path):
    (tmp_path / "example.toml").write_text(block, encoding="utf-8")
    assert hb.load_case(tmp_path / "example.toml").dimension == len(tomllib.loads(block)["size"])


@each_page
def test_commands_and_their_flags_exist(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    for name, rest in re.findall(r"^(?:\$ |    )?heatbench ([a-z]+)( [^#\n]*)$", text, re.M):
        command = main.get_command(None, name)
        if "--" in rest:
            flags = {flag for parameter in command.params for flag in parameter.opts}
            assert set(re.findall(r"--[a-z-]+", rest)) <= flags


@each_page
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_shows_the_real_verdict_on_its_faulty_solver(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readme = PAGES[0]
    Path("my_solver.py").write_text(blocks(readme, "python")[0], encoding="utf-8")
    command, *shown = blocks(readme, "console")[0].splitlines()
    result = CliRunner().invoke(main, shlex.split(command)[2:])
    assert result.exit_code == 1
    printed = " ".join(result.output.split())
    for line in shown:
        assert line == "..." or " ".join(line.split()) in printed
