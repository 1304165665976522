"""Loading a case with other values of its constants."""

import numpy as np
import pytest

import heatbench as hb

WALL = """
size = ["L"]
constants = { L = 0.5, "µ" = 2, k = "3*µ*L" }
material.conductivity = "k"
boundary.x_min.temperature = 20
published = [{ name = "held", columns = ["x", "T"], rows = [[0, 20]], decimals = 0 }]
"""


@pytest.fixture
def wall(tmp_path):
    (path := tmp_path / "wall.toml").write_text(WALL, encoding="utf-8")
    return path


def test_whatever_is_written_in_a_constant_follows_it(wall):
    case = hb.load_case(wall, constants={"L": np.float32(2), "µ": np.int64(5)})
    assert (case.size, case.conductivity()) == ((2,), 30)
    assert hb.load_case(wall, constants={"k": 7}).conductivity() == 7


def test_a_catalogue_case_is_changed_for_that_call_alone():
    assert hb.load_case("rung-radiation", constants={"k": 4}).conductivity() == 4
    assert hb.load_case("rung-radiation").conductivity() == 2.3


def test_published_values_belong_to_the_files_own_constants(wall):
    assert hb.load_case(wall, constants={"L": 0.5}).published
    assert not hb.load_case(wall, constants={"L": 0.6}).published


@pytest.mark.parametrize(
    ("constants", "words"),
    [
        ({"l": 1}, "wall.toml: constants: there is no 'l' to replace. Did you mean 'L'"),
        ({"L": np.nan}, "constants.L: .* give a finite number"),
        ({"L": "2"}, "give a finite number"),
        ({"L": True}, "give a finite number"),
        ({"L": -1}, "wall.toml: size: must be positive"),
        (["L"], "give numbers by name"),
    ],
)
def test_a_bad_constant_is_refused(wall, constants, words):
    with pytest.raises(hb.InputError, match=words):
        hb.load_case(wall, constants=constants)


def test_a_loaded_case_takes_no_constants(wall):
    with pytest.raises(hb.InputError, match="give its file or name"):
        hb.load_case(hb.load_case(wall), constants={"L": 1})
