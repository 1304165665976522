"""heatbench compare on the kinds of problem that are hard on a reference or on a search."""

import math

import numpy as np
import pytest
from case_text import UNIT, case_of
from folders import DATA
from scipy.integrate import solve_ivp
from scipy.signal import lsim
from scipy.sparse import diags

import heatbench as hb

# The cheapest steps may be long enough for the audit of `solve` to warn.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*heat:RuntimeWarning")]

MEETS = ("recommended", "tied", "slower")
DAY = 86400
WALL = """
size = [0.305]
initial = 0
layer = [
  {until = 0.2, conductivity = 1.8, density = 2400, specific_heat = 1000},
  {until = 0.3, conductivity = 0.04, density = 30, specific_heat = 1400},
  {conductivity = 1.0, density = 1200, specific_heat = 1500},
]
boundary.x_min = {h = "1/0.13", ambient = 0}
boundary.x_max.h = "1/0.04"
"""


def problem(name):
    return hb.load_case(DATA / "problems" / f"{name}.toml")


def solutions(case, frame):
    """Of every method that is said to meet the tolerance, by name."""
    assert frame["status"][0] == "recommended", frame.attrs["reasons"]
    rows = (row for row in frame.itertuples() if row.status in MEETS)
    return {row.method: hb.solve(case, row.method, row.cells, row.dt) for row in rows}


def assert_within(tolerance, found, x, truth):
    for method, solution in found.items():
        assert np.abs(solution.on_grid([x]) - truth).max() <= tolerance, method


def wall_by_lsim(times, outside):
    """Finite volumes of 2.5 mm, under an ambient that is linear between the times."""
    x = np.linspace(0, 0.305, 123)
    layer = np.searchsorted([0.2, 0.3], (x[1:] + x[:-1]) / 2)
    conductance = np.array([1.8, 0.04, 1.0])[layer] / x[1]
    capacity = np.convolve(np.array([2.4e6, 4.2e4, 1.8e6])[layer] * x[1], [0.5, 0.5])[:, None]
    slopes = np.diff(np.eye(len(x)), axis=0)
    loss = slopes.T * conductance @ slopes + np.diag(np.r_[1 / 0.13, np.zeros(121), 1 / 0.04])
    gain = np.eye(len(x))[:, -1:] / 0.04
    system = (-loss / capacity, gain / capacity, np.eye(len(x)), 0 * gain)
    return x, lsim(system, outside, times)[1]


@pytest.mark.parametrize("budget", [20, 60])
def test_a_wall_under_daily_cycles(budget):
    wall = problem("wall-daily")
    frame = hb.compare(wall, 0.05, budget=budget)
    found = solutions(wall, frame)
    assert {"spectral", "tr-bdf2", "fem-quadratic", "semi-implicit"} <= set(found)
    assert "declared costly" in frame.set_index("method")["reason"]["residual-descent"]
    t = np.arange(0, 20 * DAY + 1, 120)
    x, truth = wall_by_lsim(t, 10 * np.cos(2 * np.pi * t / DAY))
    assert_within(0.05, found, x, truth[-1])


def test_a_month_of_hourly_weather():
    t = 3600 * np.arange(721)
    drift = np.random.default_rng(0).normal(0, 0.5, len(t)).cumsum()
    outside = (5 + 8 * np.sin(2 * np.pi * t / DAY) + drift).round(1)
    pairs = ",".join(f"{hour},{value}" for hour, value in enumerate(outside))
    wall = case_of(
        WALL,
        f'boundary.x_max.ambient = "table(t/3600, {pairs})"',
        f"end_time = {t[-1]}\ntimes = {t[24::24].tolist()}",
    )
    found = solutions(wall, hb.compare(wall, 0.05, methods=["spectral", "tr-bdf2"]))
    assert len(found) == 2
    x, truth = wall_by_lsim(t, outside)
    assert_within(0.05, found, x, truth[24::24])


def test_freezing_aluminium():
    rod = problem("freezing-aluminium")
    found = solutions(rod, hb.compare(rod, 5))
    assert {"tr-bdf2", "spectral"} <= set(found)
    assert "rk4" not in found, "it steps over the latent heat"
    for solution in found.values():  # against Neumann's solution
        at_probes = solution.at(x=[0.005, 0.01, 0.015, 0.02])
        assert at_probes == pytest.approx([616.45, 651.83, 675.99, 694.03], abs=5)


def test_a_bell_shaped_capacity():
    rod = case_of(
        "size = [0.02]\nend_time = 1800\ninitial = 15\nboundary.x_min.temperature = 45",
        "[material]\nconductivity = 0.2\ndensity = 800",
        'specific_heat = "2000 + 5e4*exp(-((T - 25)/2)^2)"',
    )
    x = np.linspace(0, 0.02, 401)

    def rate(t, T):
        capacity = 800 * (2000 + 5e4 * np.exp(-(((T - 25) / 2) ** 2)))
        return 0.2 * np.diff(np.r_[45, T, T[-2]], 2) / x[1] ** 2 / capacity

    band = diags([1.0, 1.0, 1.0], [-1, 0, 1], (400, 400))
    inner = solve_ivp(rate, (0, 1800), np.full(400, 15.0), "BDF", rtol=1e-6, jac_sparsity=band).y
    found = solutions(rod, hb.compare(rod, 0.2, methods=["spectral", "tr-bdf2"]))
    assert len(found) == 2
    assert_within(0.2, found, x, np.r_[45, inner[:, -1]])


def test_a_moving_spot():
    block = problem("moving-spot")
    frame = hb.compare(block, 50, methods="spectral", budget=10)
    found = solutions(block, frame)
    at_probes = found["spectral"].at([0.015, 0.012, 0.012], [0, 0, 0.001], [0, 0, 0.001])
    assert at_probes == pytest.approx([3366.2, 282.08, 192.76], abs=50)


def test_a_short_pulse():
    plate = case_of(
        "size = [0.005]\nend_time = 1\ntimes = [0.55]\ninitial = 20",
        "material = {conductivity = 20, density = 8000, specific_heat = 500}",
        'boundary.x_min.flux = "where(t > 0.5 and t < 0.5003, 1e8, 0)"',
    )
    found = solutions(plate, hb.compare(plate, 0.05, methods=["spectral", "tr-bdf2"]))
    assert len(found) == 2
    x, n = np.linspace(0, 0.005, 201), np.arange(1, 100) * math.pi / 0.005
    rates, since = 5e-6 * n**2, np.array([[0.55], [1]]) - 0.5003
    modes = 2 * np.exp(-rates * since) * -np.expm1(-rates * 3e-4) / rates
    assert_within(0.05, found, x, 20 + 1e8 / 2e4 * (3e-4 + modes @ np.cos(np.outer(n, x))))


def test_tissue_with_perfusion():
    tissue = case_of(
        'size = [0.03]\nend_time = 600\ntimes = [60]\ninitial = 37\nsource = "2000*(37 - T)"',
        "material = {conductivity = 0.5, density = 1000, specific_heat = 4000}",
        "boundary = {x_min.temperature = 45, x_max.temperature = 37}",
    )
    found = solutions(tissue, hb.compare(tissue, 0.01, methods=["spectral", "tr-bdf2"]))
    assert len(found) == 2
    x, n, m = np.linspace(0, 0.03, 601), np.arange(1, 200) * math.pi / 0.03, math.sqrt(4000)
    modes = 2 / 0.03 * n / (n**2 + m**2) * np.exp(-1.25e-7 * (n**2 + m**2) * [[60], [600]])
    steady = np.sinh(m * (0.03 - x)) / math.sinh(m * 0.03)
    assert_within(0.01, found, x, 37 + 8 * (steady - modes @ np.sin(np.outer(n, x))))


def test_output_times_that_take_millions_of_fixed_steps():
    rod = problem("log-times")
    frame = hb.compare(rod, 0.1, methods=["tr-bdf2", "spectral"], budget=3)
    assert list(frame["status"]) == ["recommended", "missed"]
    x, n = np.linspace(0, 1, 1001), np.arange(1, 200) * math.pi
    modes = 2 * np.cos(n) / n * np.exp(-np.outer(rod.times, n**2))
    truth = 300 + 100 * (x + modes @ np.sin(np.outer(n, x)))
    assert_within(0.1, solutions(rod, frame), x, truth)


def test_a_method_with_fixed_steps_is_told_that_none_lands_on_the_times():
    rod = case_of(
        f"size = [1]\nend_time = 3600\ntimes = {np.geomspace(1e-3, 1e3, 10).tolist()}",
        "initial = 300\nboundary.x_max.temperature = 400",
        UNIT,
    )
    with pytest.raises(hb.InputError, match="needs a step that lands on every output time"):
        hb.compare(rod, 0.1, methods="tr-bdf2")
