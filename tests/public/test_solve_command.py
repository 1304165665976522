"""heatbench solve and the examples, against closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from folders import DATA, ROOT
from printed_tables import printed
from scipy.optimize import brentq

import heatbench as hb
from heatbench.cli import main

EXAMPLES = ROOT / "examples"
WALL, FIN, BLOCK = (EXAMPLES / f"{n}.toml" for n in ("insulated-wall", "pin-fin", "quenched-block"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solve(case, options="", exit_code=0):
    result = CliRunner().invoke(main, ["solve", str(case), *options.split()])
    assert result.exit_code == exit_code, result.output
    assert isinstance(result.exception, SystemExit | None)
    return result


def test_the_wall_example_has_its_u_value():
    flow = 25 / (1 / 7.7 + 0.015 / 0.25 + 0.1 / 0.035 + 0.1 / 0.895 + 1 / 25)
    result = solve(WALL)
    assert printed(result, "Heat flow")["x_min"] == pytest.approx([flow])
    assert printed(result, "Heat flow")["x_max"] == pytest.approx([-flow])
    assert printed(result, "Temperature")["x=0"] == pytest.approx([20 - flow / 7.7])
    assert not result.stderr


def test_the_fin_example_sheds_the_textbook_power():
    h, k, r, length = 100, 237, 0.002, 0.06
    m = math.sqrt(2 * h / (k * r))
    cosh, sinh, tip = math.cosh(m * length), math.sinh(m * length), h / (m * k)
    power = k * math.pi * r**2 * m * 60 * (sinh + tip * cosh) / (cosh + tip * sinh)
    result = solve(FIN)
    flows = printed(result, "Heat flow")
    assert flows["x_min"] == pytest.approx([power], rel=1e-3)
    assert flows["sides"][0] + flows["x_max"][0] == pytest.approx(-power, rel=1e-3)
    expected = 25 + 60 / (cosh + tip * sinh)
    assert printed(result, "Temperature")["x=0.06"] == pytest.approx([expected], abs=0.01)


def test_the_block_example_cools_as_the_product_of_three_slabs():
    def slab(half, t, where):
        biot, fourier = 800 * half / 22, 22 / (7900 * 570) * t / half**2
        brackets = [(n * math.pi, (n + 0.5) * math.pi - 1e-9) for n in range(30)]
        z = np.array([brentq(lambda z: z * math.tan(z) - biot, *ends) for ends in brackets])
        weights = 4 * np.sin(z) / (2 * z + np.sin(2 * z))
        return np.sum(weights * np.exp(-(z**2) * fourier) * np.cos(z * where))

    temperatures = printed(solve(BLOCK), "Temperature")
    for t in (30, 120):
        exact = [60 + 790 * math.prod(slab(L, t, at) for L in (0.05, 0.03, 0.02)) for at in (0, 1)]
        assert temperatures[str(t)][:2] == pytest.approx(exact, abs=1)


def test_the_flow_through_a_fixed_face_follows_the_decaying_sine():
    flows = printed(solve("sine-1d", "--cells 80 --times 0.05,0.1"), "Heat flow")
    for t in (0.05, 0.1):
        each = -math.pi * math.exp(-(math.pi**2) * t)
        assert flows[str(t)] == pytest.approx([each, each, 2 * each], rel=3e-4)


def test_the_heated_rod_has_its_closed_form_temperatures_and_stress():
    result = solve("heated-middle-rod", "--method fem-quadratic --cells 3 --out rod.npz")
    temperatures = printed(result, "Temperature")
    assert [temperatures[f"x={x}"] for x in (0, 10, 15)] == [[540], [1040], [1165]]
    alpha, E = 1.25e-5, 2e6
    mean = (790 + (1040 + 2 / 3 * 125) + 790) / 3  # two straight thirds and a parabola
    totals = {
        "free_elongation": alpha * mean * 30,
        "axial_force": -E * alpha * mean * math.pi,
        "stress": -E * alpha * mean,
        "strain": -alpha * mean,
    }
    at_10 = {
        "thermal_strain": -alpha * 1040,
        "thermal_stress": -E * alpha * 1040,
        "elastic_strain": alpha * (1040 - mean),
        "displacement": alpha * (790 - mean) * 10,
    }
    with np.load("rod.npz") as saved:
        for name, value in totals.items():
            assert printed(result, "Rod between")[name] == pytest.approx([value])
            assert saved[name] == pytest.approx([value], rel=1e-10)
        for name, value in at_10.items():
            assert saved[name][0, 2] == pytest.approx(value, rel=1e-10)
        assert saved["displacement"][0, [0, -1]].tolist() == [0, 0]


def test_files_hold_every_digit():
    expected = hb.solve(BLOCK, "tr-bdf2", (4, 3, 2), 5)
    for name in ("out/T.csv", "T.NPZ"):
        solve(BLOCK, f"--cells 4,3,2 --dt 5 --out {name}")
    assert Path("out/T.csv").read_text().startswith("t,x,y,z,T\n15.0,0.0,0.0,0.0,")
    t, x, y, z, T = np.loadtxt("out/T.csv", delimiter=",", skiprows=1, unpack=True)
    assert T.tolist() == expected.temperature.ravel().tolist()
    assert expected.at(x, y, z, t) == pytest.approx(T)
    with np.load("T.NPZ") as saved:
        assert np.array_equal(saved["T"], expected.temperature)
        assert np.array_equal(saved["y"], expected.axes[1])


@pytest.mark.parametrize(
    ("case", "labels"),
    [
        ("heated-middle-rod", ["displacement"]),
        ("uo2-rod", ["t = 60", "t = 1500"]),
        ("nafems-t4", ["4 × 4 cells"]),
        (BLOCK, ["x = 0", "y = 0", "z = 0"]),
    ],
)
def test_plots(case, labels):
    solve(case, "--cells 4 --plot plot.svg")
    drawing = Path("plot.svg").read_text(encoding="utf-8")
    assert all(label in drawing for label in labels)


@pytest.mark.parametrize(
    ("case", "options", "exact"),
    [
        ("nafems-t3", "--cells 20 --dt 2", 36.603116),
        ("nafems-t3", "--method ftcs --cells 20", 36.603116),
        ("nafems-t3", "--method semi-implicit --cells 200 --dt 1", 36.603116),
        ("nafems-t3", "--method fem-quadratic --cells 5 --dt 1", 36.603116),
        ("nafems-t3", "--method chebyshev --cells 10", 36.603116),
        ("nafems-t4", "--cells 12,20", 18.253757),
    ],
)
def test_the_estimate_covers_the_true_error_without_dwarfing_it(case, options, exact):
    table = printed(solve(case, f"{options} --estimate"), "Discretisation")
    value, *_, total = next(iter(table.values()))
    assert 1 <= total / abs(value - exact) < 4


def test_the_estimate_shows_an_error_at_an_early_time():
    result = solve(DATA / "problems/quench-early-error.toml", "--cells 100 --estimate")
    value, *_, total = printed(result, "Discretisation error at t = 60")["T at x=0.01"]
    assert 10 < abs(value - 246.47) < total
    assert result.stdout.count("Discretisation error at") == 4


def test_a_tolerance_gives_temperatures_and_flows_at_any_times():
    result = solve("sine-1d", "--tolerance 1e-6 --times 0.001,0.0777 --probe 0.5 --estimate")
    for t in (0.001, 0.0777):
        decay = math.exp(-(math.pi**2) * t)
        assert printed(result, "Temperature")[str(t)][0] == pytest.approx(decay, abs=1e-6)
        assert printed(result, "Heat flow")[str(t)][0] == pytest.approx(-math.pi * decay, abs=1e-5)
    assert "for a tolerance of 1e-06" in result.stdout


def test_a_case_with_no_cells_is_solved_to_a_default_and_says_so():
    result = solve(DATA / "problems/wall-daily.toml")
    assert "for the default tolerance" in result.stdout
    assert printed(result, "Heat flow")["x_min"] == pytest.approx([0.317606], abs=1e-5)


def test_a_tolerance_that_is_not_met_fails():
    assert "is not met" in solve("sine-1d", "--tolerance 1e-18", exit_code=1).stderr
    assert "no grid limit" in solve("square-bar", "--tolerance 1", exit_code=1).output


def test_a_tolerance_beside_a_grid_is_refused():
    assert "leave those out" in solve("sine-1d", "--tolerance 1 --cells 9", exit_code=2).output


def test_a_case_with_no_grid_limit_gets_a_warning_and_no_estimate():
    result = solve("square-bar", "--method ftcs --times 20 --estimate")
    assert "depends on the grid" in result.stderr
    assert all(math.isnan(row[-1]) for row in printed(result, "Discretisation").values())


def test_a_flow_that_grows_without_limit_gets_no_estimate():
    Path("corner.toml").write_text(
        "size = [1, 1]\nmaterial.conductivity = 1\n"
        "boundary = { x_min.temperature = 1, y_min.temperature = 0 }\nprobes = [[0.25, 0.5]]"
    )
    table = printed(solve("corner.toml", "--cells 16 --estimate"), "Discretisation")
    assert math.isnan(table["heat flow, x_min"][-1])
    assert table["T at x=0.25,y=0.5"][-1] < 0.01


def test_an_unsafe_step_is_refused_unless_forced():
    options = "--method ftcs --cells 10 --dt"
    assert "largest safe step is 0.005." in solve("sine-1d", f"{options} 0.01", 2).stderr
    assert "20 steps" in solve("sine-1d", f"{options} 0.005").stdout
    forced = solve("sine-1d", f"{options} 0.01 --force --estimate")
    assert "10 steps" in forced.stdout
    assert "above the method's stability bound" in forced.stderr
    assert all(math.isnan(row[1]) for row in printed(forced, "Discretisation").values())


def test_a_method_that_has_not_converged_fails_and_keeps_the_old_file():
    Path("lazy.py").write_text(
        "import heatbench as hb\n"
        "@hb.method(name='lazy', space_order=2, time_order=1)\n"
        "def solve(case, run):\n"
        "    return hb.Solution([[0, 0.5, 1]], run.times, [[0, 1, 0]], converged=False)\n"
    )
    Path("T.csv").write_text("old")
    result = solve("sine-1d", "--plugin lazy.py --method lazy --cells 2 --out T.csv", 1)
    assert "lazy has not converged" in result.stderr
    assert Path("T.csv").read_text() == "old"


def test_an_interface_off_the_grid_is_reported_with_the_cells_that_align_it():
    result = solve(WALL, "--cells 50")
    assert "layer interface is not on a node" in result.stderr
    assert "86 cells, or any multiple of 43" in result.stderr
    assert printed(result, "Heat flow")["x_min"] == printed(solve(WALL), "Heat flow")["x_min"]


@pytest.mark.parametrize(("hot", "warns"), [(3000, False), (3100, True)])
def test_leaving_a_property_table_is_reported(hot, warns):
    Path("fuel.toml").write_text(
        'units = "SI-kelvin"\nsize = [1]\nmaterial.name = "uo2"\n'
        f"boundary = {{ x_min.temperature = 300, x_max.temperature = {hot} }}"
    )
    warning = "material.conductivity: the temperature runs from 300 to 3100"
    assert (warning in solve("fuel.toml", "--cells 200").stderr) == warns


def test_steady_flows_that_do_not_balance_are_reported():
    assert "fail to balance" in solve("nafems-t4", "--cells 6,10").stderr


@pytest.mark.parametrize(
    ("case", "options", "cause"),
    [
        ("sine-1d", "--cells 0", "cells: give one positive"),
        ("sine-1d", "--cells 4 --dt nan", "dt: is nan"),
        ("sine-1d", "--cells 4 --times soon", "--times: cannot read"),
        ("sine-1d", "--cells 4 --probe 2", "outside the body"),
        ("sine-1d", "--cells 4 --probe 0,5", "1-D"),
        ("sine-1d", "--cells 4 --out T.xlsx", ".csv or .npz"),
        ("sine-1d", "--cells 4 --method ftsc", "Did you mean 'ftcs'"),
        ("nafems-t4", "--cells 4 --method ftcs", "does not handle steady"),
        ("nafems-t4", "--cells 4 --times 1", "is steady"),
        (BLOCK, "--cells 100000", "memory"),
    ],
)
def test_bad_input(case, options, cause):
    assert cause in solve(case, options, 2).stderr
