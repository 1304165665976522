"""heatbench judge --tolerance, on files written from closed-form solutions."""

import re

import numpy as np
import pytest
from case_text import UNIT
from click.testing import CliRunner
from known_models import END, ROD_TEXT, true_rod
from scipy.special import erf

from heatbench.cli import main


@pytest.fixture
def judge(tmp_path):
    def run(columns, *flags, case=ROD_TEXT):
        """Return the verdict's word, or the exit code for bad input, and all that was printed."""
        (tmp_path / "case.toml").write_text(case)
        if isinstance(columns, dict):
            write(tmp_path / "result.csv", **columns)
        name = "result.csv" if isinstance(columns, dict) else columns
        words = ["judge", tmp_path / "case.toml", tmp_path / name, *flags]
        done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        if done.exit_code == 2:
            return 2, done.output
        verdict = done.output.splitlines()[-1].partition(":")[0]
        assert done.exit_code == (verdict != "pass")
        return verdict, done.output

    return run


def write(path, **columns):
    table = np.column_stack([each.ravel() for each in np.broadcast_arrays(*columns.values())])
    np.savetxt(path, table, delimiter=",", header=",".join(columns), comments="")


def number_after(words, output):
    return float(re.search(re.escape(words) + r"\s*([-+.e\d]+)", output)[1])


def scattered(count=3000, seed=0):
    x, share = np.random.default_rng(seed).random((2, count))
    return {"t": END * share, "x": x, "T": true_rod(x, END * share)}


def on_grid(times, nodes=21):
    x, t = np.linspace(0, 1, nodes), np.array(times)[:, None]
    return {"t": t, "x": x, "T": true_rod(x, t)}


def test_the_tolerance_is_in_degrees_or_a_share_of_the_spread(judge):
    result = on_grid([END])
    result["T"] = result["T"] + 0.4
    verdict, output = judge(result, "--tolerance", 0.41)
    assert verdict == "pass" and "21 values at t = 0.5 only" in output
    assert judge(result, "--tolerance", 0.39)[0] == "fail"
    assert judge(result, "--tolerance", 0.0051, "--relative")[0] == "pass"
    assert judge(result, "--tolerance", 0.0049, "--relative")[0] == "fail"


def test_scattered_points_are_judged_as_closely_as_a_grid(judge):
    assert judge(scattered(), "--tolerance", 1e-5)[0] == "pass"


@pytest.mark.parametrize("row", [7, 1234, 2999])
def test_one_wrong_value_among_thousands_of_times_fails(judge, row):
    result = scattered()
    result["T"][row] -= 0.011
    verdict, output = judge(result, "--tolerance", 0.01)
    assert verdict == "fail"
    assert f"at t = {result['t'][row]:.4g}, x = {result['x'][row]:.4g}, where" in output


def test_scattered_points_get_the_whole_audit(judge):
    result = scattered()
    result["T"] += 8 * result["t"] * result["x"] ** 2
    verdict, output = judge(result, "--tolerance", 0.1)
    assert verdict == "fail" and "misses the condition on x_max" in output
    assert number_after("x_max, heat flux     missed by", output) == pytest.approx(8, rel=0.05)
    assert number_after("ends with", output) == pytest.approx(8 * END / 3, rel=0.02)


def test_an_error_that_rises_towards_a_face_without_points_does_not_pass(judge):
    result = scattered()
    result["x"] = 0.03 + 0.97 * result["x"]
    result["T"] = true_rod(result["x"], result["t"]) + (1 - result["x"]) ** 8
    assert judge(result, "--tolerance", 0.9)[0] == "inconclusive"
    assert judge(result, "--tolerance", 1.1)[0] == "pass"


def test_scattered_points_after_a_sudden_start(judge):
    case = f"""size = [1]\nend_time = 0.01\ninitial = 0\n{UNIT}
        boundary = {{x_min = {{temperature = 1}}, x_max = {{temperature = 0}}}}"""
    x, t = np.random.default_rng(1).random((2, 3000)) * [[1], [0.01]]
    exact = {"t": t, "x": x, "T": 1 - erf(x / np.sqrt(4 * t))}
    assert judge(exact, "--tolerance", 1e-4, case=case)[0] == "pass"
    late = exact | {"T": 1 - erf(x / np.sqrt(4 * (t + 1e-5)))}
    size = np.abs(late["T"] - exact["T"]).max()
    assert judge(late, "--tolerance", 0.99 * size, case=case)[0] == "fail"


def test_scattered_points_in_a_plate_from_arrays(judge, tmp_path):
    case = f"""size = [1, 1]\nend_time = 0.05\ninitial = "cos(pi*x)*cos(pi*y)"\n{UNIT}"""
    x, y, t = np.random.default_rng(2).random((3, 8000)) * [[1], [1], [0.05]]
    T = np.cos(np.pi * x) * np.cos(np.pi * y) * np.exp(-2 * np.pi**2 * t)
    np.savez(tmp_path / "net.npz", x=x, y=y, t=t, T=T + 0.002 * x)
    assert judge("net.npz", "--tolerance", 0.0021, case=case)[0] == "pass"
    assert judge("net.npz", "--tolerance", 0.0019, case=case)[0] == "fail"


def keeping(columns, is_kept):
    return {name: values[is_kept(columns)] for name, values in columns.items()}


@pytest.mark.parametrize(
    "result",
    [
        scattered(40),
        keeping(scattered(), lambda c: c["t"] < 0.8 * END),
        keeping(scattered(), lambda c: c["t"] > 0.2 * END),
        keeping(scattered(), lambda c: c["x"] < 0.8),
        keeping(scattered(), lambda c: np.hypot(c["x"] - 0.5, c["t"] / END - 0.5) > 0.15),
        on_grid([0.1, 0.2]),
        on_grid([END], nodes=5),
        {"t": np.linspace(0, END, 500), "x": 0.5, "T": true_rod(0.5, np.linspace(0, END, 500))},
    ],
    ids=["few", "early", "late", "one side", "hole", "unfinished", "coarse", "probe"],
)
def test_too_little_never_passes_but_may_fail(judge, result):
    assert judge(result, "--tolerance", 0.1)[0] == "inconclusive"
    assert judge(result | {"T": result["T"] + 0.2}, "--tolerance", 0.1)[0] == "fail"


def test_points_that_step_over_a_narrow_source_do_not_pass(judge):
    case = """size = [1]\nmaterial = {conductivity = 1}\nsource = "exp(-((x - 0.52)/0.004)^2)"
        boundary = {x_min = {temperature = 0}, x_max = {temperature = 0}}"""
    x, power = np.linspace(0, 1, 21), 0.004 * np.sqrt(np.pi)
    result = {"x": x, "T": power * np.minimum(0.48 * x, 0.52 * (1 - x))}
    verdict, output = judge(result, "--tolerance", 1e-6, case=case)
    assert verdict == "inconclusive" and "too few" in output


@pytest.mark.parametrize("result", [scattered(), on_grid([0.1, END])], ids=["scattered", "grid"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_value_that_is_no_temperature_fails(judge, result, value):
    T = result["T"].copy()
    T.flat[5] = value
    assert judge(result | {"T": T}, "--tolerance", 1e3)[0] == "fail"


def test_an_empty_cell_does_not_pass(judge, tmp_path):
    write(tmp_path / "gap.csv", **scattered())
    lines = (tmp_path / "gap.csv").read_text().splitlines()
    lines[900] = lines[900].rpartition(",")[0] + ","
    (tmp_path / "gap.csv").write_text("\n".join(lines))
    assert judge("gap.csv", "--tolerance", 1)[0] in ("fail", 2)


def test_a_file_for_each_time_may_have_its_own_grid(judge, tmp_path):
    write(tmp_path / "T1.csv", **on_grid([0.1], nodes=15))
    write(tmp_path / "T2.csv", **on_grid([END], nodes=22))
    verdict, output = judge("T?.csv", "--tolerance", 1e-3)
    assert verdict == "pass" and "37 values at 2 times" in output


@pytest.mark.parametrize(("at_start", "verdict"), [(0, "pass"), (1, "pass"), (1.1, "fail")])
def test_a_held_face_may_start_at_its_own_or_the_initial_temperature(judge, at_start, verdict):
    case = f"""size = [1]\nend_time = 0.01\ninitial = 0\n{UNIT}
        boundary = {{x_min = {{temperature = 1}}, x_max = {{temperature = 0}}}}"""
    x = np.linspace(0, 1, 41)
    T = np.array([np.where(x == 0, at_start, 0), 1 - erf(x / 0.2)])
    result = {"t": np.array([[0], [0.01]]), "x": x, "T": T}
    assert judge(result, "--tolerance", 1e-3, case=case)[0] == verdict


@pytest.mark.parametrize(("corner", "verdict"), [(0, "pass"), (0.5, "pass"), (1.1, "fail")])
def test_a_corner_between_two_held_faces_may_have_any_value_between(judge, corner, verdict):
    held = ", ".join(f"{face} = {{temperature = 0}}" for face in ("x_min", "x_max", "y_max"))
    case = f"size = [1, 1]\n{UNIT}\nboundary = {{y_min = {{temperature = 1}}, {held}}}"
    x, y = np.linspace(0, 1, 11)[:, None], np.linspace(0, 1, 11)
    k = np.pi * np.arange(1, 200, 2)[:, None, None]
    T = (4 / k * np.sin(k * x) * np.sinh(k * (1 - y)) / np.sinh(k)).sum(axis=0)
    T[:, 0], T[[0, -1], 0] = 1, corner
    assert judge({"x": x, "y": y, "T": T}, "--tolerance", 0.01, case=case)[0] == verdict


@pytest.mark.parametrize(
    ("result", "flags", "words"),
    [
        (on_grid([END]), ["--tolerance", "0"], "--tolerance: is 0; give"),
        (on_grid([END]), ["--tolerance", "nan"], "--tolerance: is nan; give"),
        (on_grid([END]), ["--relative"], "--relative: says how"),
        (on_grid([END]), ["--tolerance", "1", "--order", "2"], "leave one of them out"),
        (on_grid([END]), ["other.csv", "--tolerance", "1"], "judges one result"),
        (on_grid([0]), ["--tolerance", "1"], "result.csv: has no time after the start"),
        (on_grid([-0.1, END]), ["--tolerance", "1"], "result.csv: has the time -0.1"),
        (scattered() | {"x": 2 * scattered()["x"]}, ["--tolerance", "1"], "result.csv: its x runs"),
    ],
)
def test_bad_input_names_its_remedy(judge, result, flags, words):
    code, output = judge(result, *flags)
    assert code == 2 and words in output
