"""What a command says while its user waits."""

import logging
import re
import time

from folders import DATA

import heatbench as hb
from heatbench.cli import waiting
from heatbench.methods.progress import PROGRESS


def test_a_solve_logs_its_mesh_and_the_error_so_far(caplog):
    with caplog.at_level(logging.INFO, "heatbench.progress"):
        solution = hb.solve(DATA / "problems" / "freezing-block.toml", tolerance=0.5)
    assert "no error estimate yet" in caplog.messages[0]
    so_far = re.fullmatch(r"solving on \d+ × \d+ .*; error so far (\S+); .*", caplog.messages[-1])
    assert float(so_far[1]) > 0.5 >= solution.error


def test_only_a_solve_that_outlasts_the_users_patience_is_shown(monkeypatch, capsys):
    with waiting.showing_progress():
        PROGRESS.info("quick")
    assert not capsys.readouterr().err

    monkeypatch.setattr(waiting, "PATIENCE", 0.01)
    shown = ""
    with waiting.showing_progress():
        PROGRESS.info("slow")
        for _ in range(1000):
            time.sleep(0.01)
            if shown := capsys.readouterr().err:
                break
    assert re.fullmatch(r"\[\d+ s\] slow\n", shown)
