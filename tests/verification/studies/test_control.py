"""heatbench control, against closed forms and the published answers."""

import re

import pytest
from click.testing import CliRunner
from folders import DATA

import heatbench as hb
from heatbench.cli import main

SIGMA = 5.670374419e-8


def control(line, *more):
    return CliRunner().invoke(main, ["control", *line.split(), *map(str, more)])


def value(result):
    assert result.exit_code == 0, result.output
    return float(re.search(r"= (\S+)", result.stdout)[1])


@pytest.mark.parametrize(("target", "heater"), [(100, 392.178), (40, 156.871), (75, 294.133)])
def test_the_square_bars_heater_takes_two_solves_and_a_confirmation(target, heater):
    result = control(
        f"square-bar --target {target} --time 500.01 --method ftcs[closure=copy] "
        "--cells 10,6,6 --dt 0.01"
    )
    assert value(result) == heater
    assert "3 solves" in result.stdout
    assert "depends on the grid" in result.stderr


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        # The tip is q/h above ambient, and the heated end another qL/k.
        ("fin-insulated --target 60", 200),
        ("fin-insulated --target 60 --probe 0", 100),
        ("fin-insulated --target 60 --vary x_max.ambient --probe 7.5", 45),
        ("heated-middle-rod --target 100", 60),
        # What is conducted to the radiating end leaves it.
        ("nafems-t2 --target 800", 800 + 0.98 * SIGMA * (800**4 - 300**4) * 0.1 / 55.6),
        ("nafems-t2 --target 1500", 1500 + 0.98 * SIGMA * (1500**4 - 300**4) * 0.1 / 55.6),
    ],
)
def test_steady_controls_match_closed_forms(line, expected):
    assert value(control(line)) == pytest.approx(expected, rel=1e-5)


def test_a_plugin_recovers_the_end_temperature_of_a_nonlinear_rod():
    plugin = DATA / "published/cell_centred.py"
    line = "uo2-rod --target 529.561 --probe 0.45 --vary x_max.temperature --method cell-centred"
    assert value(control(f"{line} --dt 2 --cells 200 --plugin", plugin)) == pytest.approx(
        750, abs=0.3
    )


def test_replacing_data_that_vary_is_pointed_out():
    result = control("nafems-t3 --target 20 --vary x_max.temperature --probe 0.08")
    assert "replaces the case's 100" in result.stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("square-bar --target 100 --time 1", "does not feel"),
        ("uo2-rod --target 400 --vary x_min.temperature --dt 50", "hardly responds"),
        ("nafems-t2 --target -5", "radiation needs kelvin"),
        ("uo2-rod --target 400", "one of x_min.temperature, x_max.temperature"),
        ("uo2-rod --target 400 --vary x_min.temprature", "Did you mean 'x_min.temperature'"),
        ("nafems-t2 --target 800 --time 1", "is steady"),
        ("nafems-t2 --target nan", "--target"),
        ("nafems-t2 --target 800 --probe 1", "outside the body"),
        ("nafems-t2 --target 800 --probe end", "cannot read"),
        ("nafems-t2 --target 800 --method ftcs", "does not handle steady"),
        ("square-bar --target 100 --time 0", "--time"),
    ],
)
def test_what_cannot_be_done_gets_a_reason(line, words):
    result = control(line)
    assert result.exit_code == 2
    assert words in result.stderr


def test_a_method_that_fails_on_the_way_is_blamed_and_not_the_target():
    from heatbench.verification.studies.control import choose_lever, find_control

    def temperature(case):
        if (held := case.boundary["x_min"].temperature.constant) > 1100:
            raise hb.MethodError("it broke")
        return held

    case = hb.load_case("nafems-t2")
    with pytest.raises(hb.MethodError, match=r"search stopped.*it broke"):
        find_control(case, choose_lever(case), 2000, temperature)
