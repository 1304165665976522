"""Problems on which a plausible answer is a wrong one."""

import math

import pytest
from click.testing import CliRunner

import heatbench as hb
from heatbench.cli import main

METAL = "material = { conductivity = 200, density = 2500, specific_heat = 800 }\n"


def write(folder, text):
    (folder / "own.toml").write_text(text)
    return folder / "own.toml"


@pytest.mark.parametrize("method", ["ftcs", "semi-implicit", "fem-quadratic", "chebyshev"])
def test_a_heater_narrower_than_a_cell_gives_its_exact_heat(method, tmp_path):
    source = 'source = "where(0.0712 < x < 0.0737 and t < 10, 1e7, 0)"\n'
    case = write(tmp_path, "size = [0.1]\nend_time = 400\ninitial = 0\n" + source + METAL)
    rise = 1e7 * 0.0025 * 10 / (0.1 * 2500 * 800)
    assert hb.solve(case, method, cells=10).at(x=0.05) == pytest.approx(rise, rel=1e-6)


def test_a_source_that_the_grid_misses_is_warned_of(tmp_path):
    source = 'source = "2e10*exp(-2e4*x)"\n'
    case = write(tmp_path, "size = [0.01]\nend_time = 1\ninitial = 0\n" + source + METAL)
    coarse, fine = (
        CliRunner().invoke(main, ["solve", str(case), "--cells", n]) for n in ("40", "2000")
    )
    assert "253% of the source's power" in coarse.stderr  # (βh/2) coth(βh/2), βh = 5
    assert "Warning" not in fine.stderr


def test_the_unstable_root_past_thermal_runaway_is_refused(tmp_path):
    ends = "boundary = { x_min.temperature = 0, x_max.temperature = 0 }\n"

    def bar(gain):  # runs away above gain = π² k / L²
        return write(tmp_path, f'size = [1]\nsource = "100 + {gain}*T"\n' + METAL + ends)

    assert hb.solve(bar(1900), "tr-bdf2", cells=40).at(x=0.5) > 0
    with pytest.raises(hb.InputError, match="thermal runaway"):
        hb.solve(bar(2100), "tr-bdf2", cells=40)


def test_a_smooth_latent_peak_is_no_false_alarm(tmp_path):
    case = write(
        tmp_path,
        """size = [0.02]
end_time = 1800
initial = 20
boundary.x_min = { h = 25, ambient = 50 }
[material]
conductivity = 0.2
density = 800
specific_heat = "2000 + 1e5*exp(-((T - 28)/1)^2)"
""",
    )
    results = hb.verify("tr-bdf2", case, "energy", workers=0)
    assert list(results.status) == ["pass"]


@pytest.mark.parametrize(
    ("method", "conductivity"),
    [("chebyshev", "1"), ("tr-bdf2", "1 + T"), ("fem-quadratic", "1 + T")],
)
def test_the_vanishing_tail_of_a_pulse_on_a_body_at_zero(method, conductivity, tmp_path):
    case = write(
        tmp_path,
        f"""size = [1]
end_time = 1
initial = 0
source = "1000*exp(-((t - 0.50098)/0.0003)^2)"
material = {{ conductivity = "{conductivity}", density = 1, specific_heat = 1 }}
""",
    )
    solution = hb.solve(case, method, cells=4, dt=1 / 7128)
    assert solution.at(x=0.5) == pytest.approx(0.3 * math.sqrt(math.pi), rel=1e-6)
