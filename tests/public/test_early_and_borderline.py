"""Answers that hang on a moment far shorter than the run, or on a start near a border."""

import math
import re

import pytest
from case_text import UNIT, case_of
from click.testing import CliRunner
from scipy.optimize import brentq
from scipy.special import erf, erfcinv

import heatbench as hb
from heatbench.cli import main
from heatbench.verification.reference.solving import reference

pytestmark = pytest.mark.filterwarnings("ignore:.*another stable steady state")

WIRE = """
size = [1]
source = "4e7*(T > 9) - 2e6*(T - 4.2)"
material = { conductivity = 400, density = 8900, specific_heat = 1 }
boundary = { x_min.temperature = 4.2, x_max.temperature = 4.2 }
"""


def printed(tmp_path, text, options=""):
    (path := tmp_path / "case.toml").write_text(text)
    result = CliRunner().invoke(main, ["solve", str(path), *options.split()])
    assert result.exit_code == 0, result.output
    return result.stdout


def first_time(tmp_path, text, temperature):
    last_table = printed(tmp_path, text, f"--reaches {temperature}").split("First time")[1]
    return map(float, re.search(r"(\S+) +±(\S+)", last_table).groups())


def test_a_brief_warming_beside_a_hot_band_is_found_in_a_long_run(tmp_path):
    text = f"size = [1]\nend_time = 10\nprobes = [[0.51]]\n{UNIT}\n"
    text += 'initial = "500*(abs(x - 0.5) < 0.005)"'
    exact = brentq(lambda t: 250 * (erf(0.0075 / t**0.5) - erf(0.0025 / t**0.5)) - 80, 1e-6, 4e-5)
    time, error = first_time(tmp_path, text, 80)
    assert abs(time - exact) <= error < 0.01 * exact


@pytest.mark.parametrize("depth", [0, 1e-6])
def test_a_crossing_just_after_a_sudden_start_is_within_its_error(tmp_path, depth):
    text = f"size = [1]\nend_time = 100\ninitial = 0\nprobes = [[{depth}]]\n{UNIT}\n"
    time, error = first_time(tmp_path, text + "[boundary.x_min]\ntemperature = 1", 0.3)
    assert abs(time - (depth / 2 / erfcinv(0.3)) ** 2) <= error < 1e-12


def test_a_time_just_after_an_output_time_is_not_taken_for_it():
    lines = ["size = [1]", "end_time = 101", "initial = 0", UNIT]
    case = case_of(*lines, "[boundary.x_min]", 'flux = "1e4*(100 < t < 100 + 2e-8)"')
    found = hb.solve(case, times=[100, 101], tolerance=1e-3).at(x=0, t=100 + 1e-8)
    assert found == pytest.approx(2e4 * math.sqrt(1e-8 / math.pi), abs=1e-3)


@pytest.mark.parametrize(("power", "flow"), [(0.25, "unbounded"), (0.5, "unknown"), (1, r"-?0\S*")])
def test_the_first_flow_from_a_face_that_starts_as_a_power_of_time(tmp_path, power, flow):
    text = f"size = [1]\nend_time = 1\ntimes = [0]\ninitial = 20\n{UNIT}\n[boundary.x_min]\n"
    flows = printed(tmp_path, text + f'temperature = "20 + t^{power}"').split("Heat flow")[1]
    assert re.search(rf"\n +0 +{flow} ", flows)


# By explicit finite volumes on two grids, the seed spreads if its half-width is above 0.00085 to
# 0.0009. The wire then settles at 4.2 + 4e7/2e6.
@pytest.mark.parametrize(("half_width", "settled"), [(0.0011, 24.2), (0.0006, 4.2)])
def test_a_hot_seed_spreads_or_dies_out(half_width, settled):
    case = case_of(f'initial = "4.2 + 60*(abs(x - 0.37) < {half_width})"', WIRE)
    assert hb.solve(case).at(x=0.5) == pytest.approx(settled, abs=0.01)


def test_a_seed_of_about_the_critical_size_is_refused():
    with pytest.raises(hb.MethodError, match="in doubt"):
        hb.solve(case_of('initial = "4.2 + 60*(abs(x - 0.37) < 0.00087)"', WIRE))


def test_a_huge_h_that_touches_a_good_conductor_at_a_point_has_a_true_bound():
    """A sine series gives 168 in the copper. The shared node alone would hold it near 0."""
    case = case_of(
        "size = [1, 1]",
        "material.conductivity = 0.03",
        "block = [{ x = [0, 0.5], conductivity = 400 }]",
        "boundary.x_min.flux = 100",
        "boundary.y_min.patch = [{ x = [0.5, 1], h = 1e12, ambient = 0 }]",
    )
    found = reference(case, 1.0, budget=4e7)
    assert abs(found.solution.at(x=0.25, y=0.25) - 168) <= found.error
