"""The check `accuracy`, on stand-ins for trained models whose errors are known in closed form."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from case_text import UNIT, case_of
from click.testing import CliRunner
from known_models import END, ROD, ROD_TEXT, SPREAD, model, true_rod
from running_support import heatbench_run, results

import heatbench as hb
from heatbench.cli import main
from heatbench.verification.audit import truth
from heatbench.verification.examine import examine
from heatbench.verification.results.figures import Direction, compare_figures
from heatbench.verification.results.reasons import Origin, Reason
from heatbench.verification.results.rows import from_row, to_row

ALLOWED = 0.01 * SPREAD


def audited(method, case=ROD):
    (result,) = examine(method, case, ["accuracy"])
    return result


def hump(size):
    """An error that keeps every condition, and is largest at x = 0.5 at the end."""
    return lambda x, t: size * np.sin(np.pi * x) ** 2 * t / END


@pytest.mark.parametrize(
    ("share", "status", "reason"),
    [
        (0.9, "pass", Reason.CLAIM_HOLDS),
        (0.98, "inconclusive", Reason.WITHIN_DOUBT),
        (1.02, "fail", Reason.ERROR_TOO_LARGE),
    ],
)
def test_the_verdict_follows_the_largest_error(share, status, reason):
    result = audited(model(hump(share * ALLOWED)))
    assert (result.status, result.reason) == (status, reason)
    assert (result.measured, result.expected) == pytest.approx((0.01 * share, 0.01), rel=2e-3)
    largest = result.evidence.largest
    assert (largest.t, largest.point["x"]) == pytest.approx((END, 0.5), abs=5e-3)
    for miss in result.evidence.history:
        assert miss.value == pytest.approx(share * ALLOWED * miss.t / END, abs=2e-3)
    assert from_row(json.loads(json.dumps(to_row(result)))).evidence == result.evidence


@pytest.mark.parametrize("intervals", [16, 100, 120, 967, 1000, 1009])
@pytest.mark.parametrize("variable", ["x", "t"])
def test_a_model_that_is_right_only_where_it_was_trained_fails(variable, intervals):
    def between(x, t):
        share = x + 0 * t if variable == "x" else t / END + 0 * x
        return 1.2 * ALLOWED * np.sin(np.pi * intervals * share) ** 2

    assert audited(model(between)).status == "fail"


def test_an_error_soon_after_the_start_is_seen():
    early = model(lambda x, t: 2 * ALLOWED * np.sin(np.pi * x) * (t > 0) * (t < END / 500))
    assert audited(early).status == "fail"


@pytest.mark.parametrize(
    ("error", "origin", "face"),
    [
        (lambda x, t: 4 * np.sin(np.pi * x / 2) * np.exp(-(np.pi**2) / 4 * t), Origin.START, None),
        (lambda x, t: 8 * t * (1 - x) ** 2, Origin.FACE, "x_min"),
        (lambda x, t: 8 * t * x**2, Origin.FACE, "x_max"),
        (lambda x, t: true_rod(x, t, diffusivity=1.2) - true_rod(x, t), Origin.INTERIOR, None),
    ],
)
def test_a_failure_is_placed_where_it_is_made(error, origin, face):
    found = audited(model(error)).evidence
    assert (found.made_at, found.blamed_face) == (origin, face)


def test_each_miss_has_its_size():
    found = audited(model(lambda x, t: 1 + x**2 + 5 * t)).evidence
    held, insulated = found.faces
    assert (found.start.value, found.start.point) == (pytest.approx(2), {"x": 1})
    assert (held.face, held.miss.value, held.miss.t) == ("x_min", pytest.approx(1 + 5 * END), END)
    assert (insulated.is_held, insulated.miss.value) == (False, pytest.approx(2, rel=0.01))
    assert (found.breach.lower, found.breach.upper) == pytest.approx((20, 100))
    assert (found.breach.miss.value, found.breach.miss.t) == (pytest.approx(2), 0)
    assert found.heat.surplus == pytest.approx(1 + 1 / 3 + 5 * END, rel=1e-3)
    # The insulated face is charged with no heat, so all that it stores is made from nowhere.
    assert found.heat.created == pytest.approx(5 * END, rel=5e-3)


def test_a_breach_fails_only_a_claim_to_be_monotone():
    def too_warm(x, t):
        return ALLOWED / 2

    assert audited(model(too_warm)).status == "pass"
    assert audited(model(too_warm, monotone=True)).reason is Reason.OUT_OF_BOUNDS
    assert audited(model(monotone=True)).status == "pass"


@pytest.mark.parametrize(
    ("points", "accuracy", "status"),
    [
        (np.linspace(0, 1, 65), 0.01, "pass"),
        (np.linspace(0, 1, 4), 0.01, "inconclusive"),
        (np.linspace(0, 0.7, 2000), 0.01, "inconclusive"),
        (np.linspace(0, 1, 12), 1e-6, "inconclusive"),  # It covers the rod, but too coarsely.
    ],
)
def test_points_of_its_own_pass_only_if_they_show_the_whole_solution(points, accuracy, status):
    result = audited(model(points=points, accuracy=accuracy))
    assert result.status == status
    assert result.reason is (Reason.CLAIM_HOLDS if status == "pass" else Reason.TOO_FEW_POINTS)


def test_nan_at_one_point_is_an_error():
    assert audited(model(lambda x, t: np.where((x == 1) & (t > 0.4), np.nan, 0))).status == "error"


@pytest.mark.parametrize("share", [0.8, 1.2])
def test_a_verdict_within_the_references_own_error_is_inconclusive(share, monkeypatch):
    solved = truth._solved
    monkeypatch.setattr(truth, "_solved", lambda *a: replace(solved(*a), least_error=ALLOWED / 4))
    assert audited(model(hump(share * ALLOWED))).reason is Reason.WITHIN_DOUBT


def test_a_steady_plate_with_a_wrong_face():
    case = case_of(
        "size = [2, 1]",
        "material = {conductivity = 3}",
        "boundary = {x_min = {temperature = 10}, x_max = {h = 3, ambient = 40}}",
    )

    def with_slope(slope):
        def solve(case, run):
            x, y = (np.linspace(0, n, c + 1) for n, c in zip((2, 1), run.cells, strict=True))
            return hb.Solution((x, y), run.times, [10 + slope * x[:, None] + 0 * y])

        return hb.method(name="plate", accuracy=0.01, handles="2d steady flux convection")(solve)

    assert audited(with_slope(10), case).status == "pass"
    found = audited(with_slope(11), case).evidence
    assert (found.largest.value, found.blamed_face) == (pytest.approx(2), "x_max")
    # It conducts 33, where its surface at 32 takes in 24.
    assert [f.miss.value for f in found.faces if f.face == "x_max"] == [pytest.approx(9)]
    assert found.heat.created == pytest.approx(9)


def test_a_model_gets_only_the_cases_named_and_no_changed_ones():
    seen = []
    inner = model(hump(5 * ALLOWED))

    @hb.method(name="spy", accuracy=0.01, handles="1d transient flux")
    def spy(case, run):
        seen.append(case)
        return inner(case, run)

    unnamed = hb.verify(spy, workers=0)
    assert set(unnamed.status) == {"skipped"} and not seen
    assert "--case" in unnamed.message[0]
    found = hb.verify(spy, ROD, workers=0).query("method == 'spy'").set_index("check")
    assert found.status["accuracy"] == "fail"
    assert set(found.drop("accuracy").status) == {"skipped"}
    assert found.drop("accuracy").message.str.contains("no order").all()
    assert seen and all(case == ROD for case in seen)


def test_a_method_with_orders_gets_no_row_for_it_unless_that_is_named():
    named = hb.verify("ftcs", "sine-1d", "accuracy", workers=0)
    assert list(named.status) == ["skipped"]
    assert "accuracy" not in set(hb.verify("ftcs", "sine-1d", workers=0).check)


@pytest.mark.parametrize(
    ("claims", "words"),
    [
        ({"accuracy": 5}, "accuracy: give"),
        ({"accuracy": "1%"}, "accuracy: give"),
        ({"accuracy": float("nan")}, "accuracy: give"),
        ({"space_order": 2}, "space_order: .* leave one of the two out"),
        ({"stable_dt": "dx^2"}, "stable_dt: .* leave one of the two out"),
        ({"setup_seconds": -1}, "setup_seconds: give"),
        ({"setup_seconds": True}, "setup_seconds: give"),
    ],
)
def test_bad_claims_are_refused(claims, words):
    with pytest.raises(hb.InputError, match=f"model: {words}"):
        model(**claims)


def test_the_gate_compares_the_error_the_claim_and_the_setup():
    def shifts(**changes):
        claims = {"error": hump(ALLOWED / 4), "setup_seconds": 10}
        before, after = (audited(model(**claims | each)).evidence for each in ({}, changes))
        return [direction for direction, _ in compare_figures(before, after)]

    assert shifts() == shifts(setup_seconds=15) == []
    assert shifts(error=hump(ALLOWED / 8)) == [Direction.BETTER]
    for worse in ({"error": hump(ALLOWED / 3)}, {"accuracy": 0.02}, {"setup_seconds": 30}):
        assert shifts(**worse) == [Direction.WORSE]


PROGRAM = """\
import math, sys
cells, t, offset = int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])
print("x,T")
for x in (n / cells for n in range(cells + 1)):
    print(x, 20 + offset + 80 * math.sin(math.pi * x / 2) * math.exp(-math.pi**2 / 4 * t), sep=",")
"""


def test_a_manifest_claims_an_accuracy_and_the_outputs_show_it(tmp_path):
    def run(offset, **flags):
        arguments = ["{{ here }}/net.py", "{{ run.cells[0] }}", "{{ run.times[-1] }}", str(offset)]
        (tmp_path / "net.toml").write_text(
            f'name = "<net>"\ncommand = {json.dumps([sys.executable, "-IS", *arguments])}\n'
            'accuracy = 0.01\nsetup_seconds = 120\nhandles = "1d transient flux"\n'
            'only = "final-time"\n[output]\nfile = "-"\n'
        )
        return heatbench_run(plugin=tmp_path / "net.toml", case=rod, jobs=0, **flags)

    (tmp_path / "net.py").write_text(PROGRAM)
    (rod := tmp_path / "rod.toml").write_text(ROD_TEXT)
    first = run(0.2, out=tmp_path / "first")
    assert first.exit_code == 0
    assert "is 0.0025 of the spread, and it claims 0.01, after 120 s to set up" in first.output
    claims = results(tmp_path / "first")["methods"]["<net>"]
    assert [claims[key] for key in ("accuracy", "setup_seconds", "space_order")] == [
        0.01,
        120,
        None,
    ]
    page = (tmp_path / "first" / "report.html").read_text()
    assert "within 0.01 of the spread" in page and "120 s" in page and "x_max, heat flux" in page
    assert "<net>" not in page and "falls at order" not in page
    second = run(0.4, out=tmp_path / "second", baseline=tmp_path / "first")
    assert second.exit_code == 1 and "the largest error grew from 0.2" in second.output

    estimate = ["solve", str(rod), "--method", "<net>", "--cells", "8", "--estimate"]
    for command in (["probe"], ["suite", "nafems"], estimate):
        refused = CliRunner().invoke(main, [*command, "--plugin", str(tmp_path / "net.toml")])
        assert refused.exit_code == 2 and "<net> claims" in refused.output


def test_resuming_does_not_reuse_the_verdict_on_other_weights(tmp_path):
    (rod := tmp_path / "rod.toml").write_text(ROD_TEXT)
    (plugin := tmp_path / "weighted.py").write_text(
        "from pathlib import Path\nfrom known_models import model\n"
        f"net = model(lambda x, t: float(Path({str(tmp_path / 'weights')!r}).read_text()))\n"
    )
    for weights, exit_code in (("0", 0), ("5", 1)):
        (tmp_path / "weights").write_text(weights)
        done = heatbench_run("--resume", plugin=plugin, case=rod, jobs=0, out=tmp_path / "out")
        assert done.exit_code == exit_code


def test_a_case_with_no_answer_is_inconclusive():
    case = case_of(
        "size = [1, 1]",
        UNIT,
        "[boundary.x_min]\ntemperature = 0",
        "[[boundary.y_max.patch]]\nx = [0.5, 0.5]\ntemperature = 1",
    )

    @hb.method(name="zero", accuracy=0.5, handles="2d steady flux patch")
    def zero(case, run):
        axes = [np.linspace(0, 1, count + 1) for count in run.cells]
        return hb.Solution(axes, run.times, np.zeros((1, *map(len, axes))))

    result = audited(zero, case)
    assert (result.status, result.reason) == ("inconclusive", Reason.NO_REFERENCE)
