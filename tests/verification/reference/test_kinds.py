"""Solving to a tolerance the kinds of problem that fixed grids get wrong."""

import math

import numpy as np
import pytest
from case_text import UNIT, case_of
from folders import DATA
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import erf, erfc

import heatbench as hb

PROBLEMS = DATA / "problems"
pytestmark = pytest.mark.filterwarnings("error")


def assert_within(solution, truth, tolerance, x):
    """`truth` has a row an output time."""
    assert solution.error <= tolerance
    assert np.abs(solution.on_grid([x]) - truth).max() <= tolerance


def test_a_flash_at_the_start_leaves_its_heat():
    assert hb.solve(PROBLEMS / "flash-at-start.toml").temperature == pytest.approx(20.5, abs=1e-4)


def test_ice_takes_its_latent_heat():
    solution = hb.solve(PROBLEMS / "latent-heat-lost.toml", tolerance=1e-3)
    assert solution.temperature == pytest.approx(45 / 4.2, abs=1e-3)


def test_a_quench_is_right_while_it_boils():
    solution = hb.solve(PROBLEMS / "quench-early-error.toml", tolerance=0.01)
    assert solution.at(x=0.01, t=60) == pytest.approx(246.47, abs=0.015)


def test_output_times_over_six_decades():
    solution = hb.solve(PROBLEMS / "log-times.toml")
    assert list(solution.times) == [0.001, 0.01, 0.1, 1, 10, 100, 1000, 3600]
    x, n = np.linspace(0, 1, 501), np.arange(1, 400)[:, None] * np.pi
    truth = [
        300 + 100 * x + (200 * np.cos(n) / n * np.sin(n * x) * np.exp(-n * n * t)).sum(axis=0)
        for t in solution.times
    ]
    assert_within(solution, truth, 0.01, x)


def test_a_method_with_steps_of_its_own_takes_times_that_no_step_divides():
    times = np.geomspace(1e-9, 0.1, 7)
    found = hb.solve("sine-1d", "spectral", 16, times=times).at(x=0.5, t=times)
    assert found == pytest.approx(np.exp(-(np.pi**2) * times), abs=1e-6)
    with pytest.raises(hb.InputError, match="solve to a tolerance"):
        hb.solve("sine-1d", "tr-bdf2", 16, times=times)


def test_a_wall_under_daily_cycles_against_transfer_matrices():
    solution = hb.solve(PROBLEMS / "wall-daily.toml", tolerance=1e-5)
    assert solution.at(x=[0, 0.305]) == pytest.approx([-0.041289, 9.833088], abs=1.1e-5)


def test_blocks_written_with_where():
    case = hb.load_case(PROBLEMS / "blocks-by-where.toml")
    right = [7.064, 0.761, 7.897, 6.272, 0.827, 16.408, 16.334, 16.767, 18.334]
    assert hb.solve(case, tolerance=0.05).at(*np.transpose(case.probes)) == pytest.approx(
        right, abs=0.01
    )


def test_a_moving_spot():
    case = hb.load_case(PROBLEMS / "moving-spot.toml")
    found = hb.solve(case, tolerance=20).at(*np.transpose(case.probes))
    assert found == pytest.approx([3366.2, 282.08, 192.76], abs=1)


def test_a_freezing_front_against_neumanns_solution():
    solution = hb.solve(PROBLEMS / "freezing-aluminium.toml", tolerance=3)
    x, t = np.linspace(0, 0.05, 5001), solution.times[:, None]
    solid, liquid, root = 210 / 3e6, 95 / 2.576e6, 0.273049
    frozen = 580 + 80 * erf(x / np.sqrt(4 * solid * t)) / erf(root)
    molten = 740 - 80 * erfc(x / np.sqrt(4 * liquid * t)) / erfc(root * math.sqrt(solid / liquid))
    assert_within(solution, np.where(frozen < 660, frozen, molten), 3, x)


def test_a_month_of_hourly_weather():
    """Each mode of a slab with one held face answers a ramp in closed form."""
    hours = np.arange(721)
    outside = (10 * np.sin(hours / 3.82) + np.random.default_rng(1).normal(size=721)).round(2)
    rows = ",".join(f"{hour},{value}" for hour, value in zip(hours, outside, strict=True))
    wall = case_of(
        f"size = [0.2]\nend_time = {720 * 3600}\ntimes = [1e6, 2e6]\ninitial = {outside[0]}",
        "material = {conductivity = 1, density = 2000, specific_heat = 900}",
        f'boundary.x_min.temperature = "table(t/3600, {rows})"',
    )
    x, w = np.linspace(0, 0.2, 201), (np.arange(2000) + 0.5) * np.pi / 0.2
    rates, slopes, truth = w**2 / 1.8e6, np.diff(outside) / 3600, []
    for t in wall.times:
        decayed = np.exp(-np.outer(rates, np.maximum(t - 3600 * hours, 0)))
        lag = np.diff(decayed) @ slopes / rates * 2 / (0.2 * w)
        truth.append(np.interp(t, 3600 * hours, outside) - lag @ np.sin(np.outer(w, x)))
    assert_within(hb.solve(wall, tolerance=1e-3), truth, 1e-3, x)


@pytest.mark.parametrize("conductivity", ["1", '"1 + T"'])
@pytest.mark.parametrize(
    "pulse",
    [
        "exp(-((t - 617.3)/1e-4)^2)/(1e-4*sqrt(pi))",
        "where(333.3 < t < 333.3001, 1e4, 0)",
        "table(t, 0, 0, 70, 0, 70.001, 1000, 70.002, 0)",
        "1/(2e-3*cosh((t - 123.4)/1e-3)^2)",
        "where(mod(t, 100) > 99.999, 100, 0)",
    ],
)
def test_a_pulse_of_unit_heat_is_found_in_a_long_run(pulse, conductivity):
    rod = case_of(
        "size = [1]\nend_time = 1050\ninitial = 0",
        f"material = {{conductivity = {conductivity}, density = 1, specific_heat = 1}}",
        f'boundary.x_min.flux = "{pulse}"',
    )
    assert_within(hb.solve(rod, tolerance=1e-4), 1, 1e-4, np.linspace(0, 1, 11))


def test_a_narrow_spike_of_source_is_found():
    rod = case_of(
        'size = [1]\nsource = "exp(-((x - 0.3137)/1e-6)^2)/(1e-6*sqrt(pi))"',
        "material.conductivity = 1\nboundary = {x_min.temperature = 0, x_max.temperature = 0}",
    )
    x = np.linspace(0, 1, 1001)
    tent = np.minimum(x * (1 - 0.3137), 0.3137 * (1 - x))
    assert_within(hb.solve(rod, tolerance=1e-6), tent, 1e-6, x)


@pytest.mark.parametrize("width", [2, 0.2])
def test_a_bell_shaped_capacity_keeps_the_heat(width):
    """The flux stops, and the insulated slab settles where its enthalpy says."""
    capacity = f"2e6 + 2e8/({width}*sqrt(pi))*exp(-((T - 28)/{width})^2)"
    slab = case_of(
        "size = [0.01]\nend_time = 20000\ninitial = 20",
        f'material = {{conductivity = 0.5, density = 1, specific_heat = "{capacity}"}}',
        'boundary.x_min.flux = "where(t < 1000, 2500, 0)"',
    )
    settled = brentq(lambda T: 2e6 * (T - 20) + 1e8 * (1 + erf((T - 28) / width)) - 2.5e8, 20, 99)
    assert_within(hb.solve(slab, tolerance=0.01), settled, 0.01, np.linspace(0, 0.01, 11))


def test_perfused_tissue_under_a_hot_plate():
    """Pennes's equation on a half-space (Carslaw and Jaeger's rod that loses heat)."""
    tissue = case_of(
        "size = [0.2]\nend_time = 1800\ntimes = [1, 60]\ninitial = 37",
        'source = "2000*(37 - T)"\nboundary.x_min.temperature = 60',
        "material = {conductivity = 0.5, density = 1000, specific_heat = 4000}",
    )
    x, t = np.linspace(0, 0.1, 4001), np.array(tissue.times)[:, None]
    m, depth, decay = math.sqrt(4000), x / np.sqrt(5e-7 * t), np.sqrt(5e-4 * t)
    truth = 37 + 11.5 * (np.exp(-m * x) * erfc(depth - decay) + np.exp(m * x) * erfc(depth + decay))
    assert_within(hb.solve(tissue, tolerance=1e-4), truth, 1e-4, x)


def test_radiative_cooling_of_a_thin_sheet_against_its_lumped_equation():
    sheet = case_of(
        'units = "SI-kelvin"',
        "size = [1e-5]\nend_time = 10\ntimes = [0.01, 0.3]\ninitial = 1500",
        "material = {conductivity = 4e4, density = 8000, specific_heat = 500}",
        "boundary.x_max = {emissivity = 0.8, ambient = 300}",
    )

    def rate(t, T):
        return 0.8 * 5.670374419e-8 * (300**4 - T**4) / 40

    truth = solve_ivp(rate, (0, 10), [1500], "Radau", sheet.times, rtol=1e-10, atol=1e-8).y.T
    assert_within(hb.solve(sheet, tolerance=1e-3), truth, 1e-3, np.linspace(0, 1e-5, 5))


@pytest.mark.parametrize("tolerance", [3e-2, 3e-3, 1e-5])
def test_a_thin_layer_under_a_flux_that_starts_gently(tolerance):
    """On a half-space, a flux q·t raises the surface by 4 q t^1.5/(3√π)."""
    plate = case_of(
        'size = [1, 1]\nend_time = 1e-6\ninitial = 0\nboundary.y_min.flux = "1e7*t"', UNIT
    )
    solution = hb.solve(plate, tolerance=tolerance)
    error = abs(solution.at(x=0.5, y=0) - 4e-2 / (3 * math.sqrt(math.pi)))
    assert error <= solution.error <= tolerance


def test_the_surface_just_after_a_pulse():
    rod = case_of(
        "size = [1]\nend_time = 0.5\ntimes = [0.4000012]\ninitial = 0",
        UNIT,
        'boundary.x_min.flux = "1e4*exp(-((t - 0.4)/1e-6)^2)"',
    )
    # On a half-space the surface is at ∫ q(t − s²) 2/√π ds.
    truth, _ = quad(lambda s: 2e4 * math.exp(-((1.2 - s * s * 1e6) ** 2)), 0, 0.003)
    found = hb.solve(rod, tolerance=1e-4).at(x=0, t=0.4000012)
    assert found == pytest.approx(truth / math.sqrt(math.pi), abs=1e-4)
