"""Trained models in heatbench compare, the report's scaling, and the reasons for being slower."""

import json
import math
import time

import numpy as np
import pytest
from click.testing import CliRunner
from known_models import END, ROD, model, true_rod

import heatbench as hb
from heatbench.cli import main
from heatbench.reports.comparison.page import comparison_charts, render_comparison
from heatbench.verification.studies.comparison.comparison_file import load_comparison
from heatbench.verification.studies.comparison.slowness import Figures, why_slower
from heatbench.verification.studies.comparison.work_precision import Request, compare

ERROR, PAUSE = 0.05, 0.01


def off_by(size, pause=0.0):
    def error(x, t):
        time.sleep(pause)
        return size * np.sin(np.pi * x) ** 2 * t / END

    return error


@hb.method(name="paused", space_order=2, time_order=2, handles="1d transient flux")
def paused(case, run):
    time.sleep(PAUSE)
    return hb.load_method("tr-bdf2")(case, run)


@pytest.fixture(scope="module")
def document():
    methods = [
        paused,
        model(off_by(ERROR), name="<quick>", setup_seconds=50),
        model(off_by(ERROR), name="unstated"),
        model(off_by(20 * ERROR, pause=3 * PAUSE), name="slow", setup_seconds=50),
    ]
    request = Request(ROD, 10 * ERROR, False, budget=40, methods=methods, with_scaling=True)
    return compare(request, lambda _: None)


def by_method(entries):
    return {entry["method"]: entry for entry in entries}


def test_a_model_keeps_its_own_error(document):
    rows = by_method(document["methods"])
    assert ERROR * 0.99 <= rows["<quick>"]["error"] <= ERROR * 1.06
    assert rows["<quick>"]["status"] in ("recommended", "tied", "slower")
    assert len(rows["<quick>"]["frontier"]) == 1
    assert (rows["slow"]["status"], rows["slow"]["error"]) == ("missed", pytest.approx(1, rel=0.06))
    assert document["classical"] == document["reference"]["confirmed_by"] == "paused"


def test_the_rival_is_found_at_the_models_error_and_not_at_the_tolerance(document):
    found = by_method(document["break_even"])
    for name, error in (("<quick>", ERROR), ("slow", 20 * ERROR)):
        rival = found[name]["rival"]
        solution = hb.solve(ROD, "tr-bdf2", cells=rival["cells"], dt=rival["dt"])
        assert (
            np.abs(solution.temperature[-1] - true_rod(solution.axes[0], END)).max() < 1.06 * error
        )
    assert found["<quick>"]["rival"]["cells"] > by_method(document["methods"])["paused"]["cells"]


def test_training_pays_after_its_cost_over_the_saving_or_never(document):
    found = by_method(document["break_even"])
    quick = found["<quick>"]
    assert quick["solves"] == math.ceil(50 / (quick["rival"]["seconds"] - quick["seconds"]))
    assert 50 / (3 * PAUSE) < quick["solves"] < 50 / (PAUSE / 2)
    outcomes = [(found[name]["outcome"], found[name]["solves"]) for name in ("slow", "unstated")]
    assert outcomes == [("never", None), ("setup-unknown", None)]


def test_the_report_has_time_and_memory_against_size_for_each_method(document, tmp_path):
    for row in document["methods"]:
        first, *_, last = row["scaling"]
        assert last["cells"] > first["cells"]
        assert last["peak_bytes"] >= 8 * last["cells"][0]  # the answer alone
    charts = comparison_charts(document)
    assert len(charts["time-size"].series) == len(charts["memory-size"].series) == 4
    (tmp_path / "comparison.json").write_text(json.dumps(document))
    assert load_comparison(tmp_path / "comparison.json") == document
    page = render_comparison(document)
    assert "has paid after about" in page and "never pays" in page and "<quick>" not in page
    assert ">time scatter<" in page and ">spread<" not in page
    done = CliRunner().invoke(main, ["report", str(tmp_path), "--tables", "csv"])
    assert done.exit_code == 0
    assert {"scaling.csv", "break-even.csv"} <= {path.name for path in tmp_path.glob("tables/*")}


def test_another_method_wins_below_a_quick_models_error(document):
    assert document["winners"][-1]["method"] == "paused"
    assert document["winners"][-1]["tightest"] < ERROR


def test_a_model_alone_has_no_rival():
    frame = hb.compare(ROD, 1.0, methods=[model(off_by(ERROR), setup_seconds=5)], budget=5)
    assert "spread" in frame.columns
    assert [each["outcome"] for each in frame.attrs["break_even"]] == ["no-other-method"]


WINNER = Figures("a", 1.0, cells=10, steps=10)


@pytest.mark.parametrize(
    ("own", "others", "causes"),
    [
        ((5, 50, 10), [], "needs 5.0 times the cells"),
        (
            (6, 20, 10),
            [],
            "needs 2.0 times the cells and spends 3.0 times as long on each cell and step",
        ),
        (
            (6, 50, 10),
            [(1.4, 50, 10)],
            "spends 4.3 times as long on each step as b, which has as many cells",
        ),
        ((6, 50, 10), [(5, 50, 10)], "needs 5.0 times the cells"),
        ((40, 50, 400), [(1.4, 50, 10)], "takes 400 steps to be accurate"),
        (
            (9, 30, 30),
            [(1.2, 30, 10), (1.3, 10, 30)],
            "needs 3.0 times the cells and takes 30 steps to be accurate",
        ),
        ((3, 10, 5), [], "spends 6.0 times as long on each step"),
        ((1.3, 10, 14), [], "spends 1.3 times as long on each solve"),  # Each step is quicker.
    ],
)
def test_a_cause_of_slowness_follows_from_the_figures(own, others, causes):
    quicker = [WINNER, *(Figures("b", *figures) for figures in others)]
    assert why_slower(Figures("c", *own), quicker).partition(": it ")[2] == causes
