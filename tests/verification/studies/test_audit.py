"""A solve on a fixed grid warns when its heat is wrong, and only then."""

import warnings

import numpy as np
import pytest
from case_text import UNIT, case_of
from folders import DATA

import heatbench as hb
from heatbench.cases.loading import catalogue

FLASH, ICE = (DATA / "problems" / f"{name}.toml" for name in ("flash-at-start", "latent-heat-lost"))
WAX = case_of(
    "size = [0.02]\nend_time = 3600\ninitial = 20\nboundary.x_min = {h = 200, ambient = 60}",
    "[material]\nconductivity = 2\ndensity = 800",
    'specific_heat = "2000 + 2e5/(0.05*sqrt(pi))*exp(-((T - 28)/0.05)^2)"',
)


@pytest.mark.parametrize(
    ("case", "method", "cells", "words"),
    [
        (FLASH, "tr-bdf2", None, "passes over a pulse"),
        (FLASH, "semi-implicit", None, "heat was lost"),
        (ICE, "semi-implicit", None, "heat was gained"),
        (ICE, "fem-quadratic", None, "heat was gained"),
        (WAX, "semi-implicit", 20, "peak in ρc"),
    ],
)
def test_wrong_heat_is_warned_of(case, method, cells, words):
    with warnings.catch_warnings(record=True, action="always") as caught:
        hb.solve(case, method, cells)
    assert any(words in str(warning.message) for warning in caught)


def test_a_pulse_between_steps_on_a_body_with_a_held_face():
    rod = case_of(
        'size = [1]\nend_time = 1\ninitial = 0\nsource = "1e4*exp(-((t - 0.123)/1e-4)^2)"',
        UNIT,
        "boundary.x_max.temperature = 0",
    )
    with pytest.warns(RuntimeWarning, match=r"source: the step from t = 0.12 to 0.13 passes over"):
        hb.solve(rod, "tr-bdf2", 10, 0.01)


@pytest.mark.filterwarnings("error")
def test_right_heat_raises_no_alarm():
    assert hb.solve(ICE).temperature == pytest.approx(45 / 4.2, abs=1e-3)
    hb.solve(WAX, "tr-bdf2", 100, 2)
    for name in catalogue():
        if (case := hb.load_case(name)).dimension == 1:
            hb.solve(case, "tr-bdf2", case.cells or 40, case.end_time and case.end_time / 1000)


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_jump_written_with_where_on_a_node_keeps_second_order(axis):
    """T = cos(πs)·f(u), where f and k·f′ are continuous at u = ½ and k f″ = π² k f."""
    along = "xy".replace(axis, "")
    profile = f"cosh(pi*({axis} - 0.5)) + sinh(pi*({axis} - 0.5))*where({axis} < 0.5, 1, 1/40)"
    exact = f"cos(pi*{along})*({profile})"
    plate = case_of(
        f'size = [1, 1]\nexact = "{exact}"\nmaterial.conductivity = "where({axis} < 0.5, 1, 40)"',
        f'boundary = {{{axis}_min.temperature = "{exact}", {axis}_max.temperature = "{exact}"}}',
    )

    def error(cells):
        solution = hb.solve(plate, "tr-bdf2", cells)
        x, y = solution.axes
        return np.abs(solution.temperature[0] - plate.exact(x=x[:, None], y=y)).max()

    assert np.log2(error(16) / error(32)) == pytest.approx(2, abs=0.05)
