"""All that release 4f5a41f offered, and a baseline that it wrote, still work."""

import json

import pytest
from folders import ROOT
from interface import offered
from running_support import heatbench_run

FORMATS = ROOT / "tests" / "data" / "formats"
RELEASED = json.loads((FORMATS / "interface-4f5a41f.json").read_text())


def test_every_name_attribute_and_flag_is_still_there():
    now = offered()["names"]
    gone = {name: set(names) - set(now[name]) for name, names in RELEASED["names"].items()}
    assert {name: names for name, names in gone.items() if names} == {}


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_every_call_takes_its_arguments_as_before(name):
    now = offered()["calls"][name]
    by_name = {parameter: (n, kind, default) for n, (parameter, kind, default) in enumerate(now)}
    for n, (parameter, kind, default) in enumerate(RELEASED["calls"][name]):
        place, new_kind, new_default = by_name.pop(parameter)
        assert default in ("required", new_default), parameter
        assert (place, new_kind) == (n, kind) or kind in ("KEYWORD_ONLY", "VAR_KEYWORD"), parameter
    assert [key for key, (*_, default) in by_name.items() if default == "required"] == []


def test_its_baseline_of_a_correct_solver_shows_no_regression(tmp_path):
    solver, baseline = FORMATS / "baseline_solver.py", FORMATS / "baseline-4f5a41f.json"
    done = heatbench_run(plugin=solver, baseline=baseline, out=tmp_path)
    assert done.exit_code == 0, done.output
    assert "No regressions" in done.output
