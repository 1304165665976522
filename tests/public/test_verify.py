"""`heatbench.verify`, from wherever a user may call it."""

import os
import subprocess
import sys
import threading

import pytest
from running_support import SEGFAULT, case, plugin

import heatbench as hb
from heatbench.methods.solvers.ftcs import solve as ftcs

CHECK = "maximum-principle"
OFFSET = 0


def declare(name, function):
    claims = {"space_order": 2, "time_order": 1, "monotone": True, "stable_dt": ftcs.stable_dt}
    return hb.method(name=name, **claims)(function)


def offset():
    return OFFSET


@pytest.mark.parametrize("source", ["file", "stdin"])
def test_a_script_needs_no_main_guard_and_leaves_no_files(tmp_path, source):
    script = plugin(tmp_path, top="print('started')")
    script.write_text(
        script.read_text()
        + f"crash = hb.method(name='crash', space_order=2, time_order=1)(lambda c, r: {SEGFAULT})\n"
        + f"print(*hb.verify(['mine', crash], 'sine-1d', {CHECK!r}).status)\n"
    )
    (empty := tmp_path / "empty").mkdir()
    done = subprocess.run(
        [sys.executable, script if source == "file" else "-"],
        input=script.read_text(),
        capture_output=True,
        text=True,
        cwd=empty,
        env=os.environ | {"TMPDIR": str(empty)},
    )
    assert (done.stdout, done.stderr) == ("started\npass error\n", "")
    assert not list(empty.iterdir())


def test_workers_see_a_method_as_it_is_in_memory(tmp_path, monkeypatch):
    def solve(case, run):
        raise ValueError(f"offset {offset()} in process {os.getpid()}.")

    monkeypatch.setitem(globals(), "OFFSET", 5)
    (message,) = hb.verify(declare("closure", solve), hb.load_case(case(tmp_path)), CHECK).message
    assert "offset 5" in message
    assert f"process {os.getpid()}." not in message


def test_a_method_that_cannot_be_pickled_runs_here(tmp_path):
    lock, calls = threading.Lock(), []

    def solve(case, run):
        with lock:
            calls.append(case.name)
        return ftcs(case, run)

    assert list(hb.verify(declare("locked", solve), case(tmp_path), CHECK).status) == ["pass"]
    assert set(calls) == {"rod"}


def test_failing_rows_carry_the_diagnosis(tmp_path):
    plugins = [plugin(tmp_path, "right"), plugin(tmp_path, "wrong", factor="0.8")]
    found = hb.verify(cases="rung-plain", checks="space-order", plugins=plugins, workers=0)
    assert list(found.status) == ["pass", "fail"]
    assert list(map(bool, found.diagnosis)) == [False, True]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"methods": offset}, "decorate it with heatbench.method"),
        ({"methods": []}, "methods: is empty"),
        ({"cases": [3]}, "cases: 3 is not"),
        ({"methods": ["ftcs", declare("ftcs", offset)]}, "two methods are named 'ftcs'"),
        ({"workers": -1}, "workers: give a whole number"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(hb.InputError, match=words):
        hb.verify(**{"cases": "sine-1d", "workers": 0} | arguments)
