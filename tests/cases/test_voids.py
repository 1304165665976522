"""Voids in a case file: the body that they leave, and those that are refused."""

import math

import numpy as np
import pytest

import heatbench as hb
from heatbench.cases.files.writer import to_toml

PLATE = "size = [3, 2]\n[material]\nconductivity = 1\n[boundary.x_min]\ntemperature = 0\n"


def block(x, y, keys='void = "gas"'):
    return f"[[block]]\nx = {x}\ny = {y}\n{keys}\n"


def length(walls):
    return sum(sum(stop - start for start, stop in wall.extent) for wall in walls)


def test_a_later_block_wins_over_a_void(load):
    case = load(PLATE + block([1, 3], [1, 2]) + block([2, 2.5], [0, 1.5], "conductivity = 9"))
    assert "voids" in case.needs
    assert case.volume == pytest.approx(6 - 2 + 0.25)
    assert length(case.walls("gas")) == pytest.approx(1 + 2 + 2 * 0.5)
    assert (length(case.walls("y_max")), length(case.walls("x_max"))) == (1, 1)
    x, y = np.transpose([(1.5, 1.5), (1, 1.5), (2.2, 1.2), (2.2, 1.5), (2.2, 1.6), (3, 2)])
    assert case.is_solid(x=x, y=y).tolist() == [False, True, True, True, False, False]
    assert case.conductivity(x=2.2, y=1.2) == 9
    again = load(to_toml(case))
    assert (again.voids, again.blocks, again.boundary) == (case.voids, case.blocks, case.boundary)


def test_blocks_in_a_void_need_no_other_material(load):
    air = '[[block]]\nvoid = "air"\n[boundary.air]\nh = 1\nambient = 0\n'
    case = load("size = [3, 2]\n" + air + block([1, 2], [0.5, 1.5], "conductivity = 9"))
    assert (case.volume, length(case.walls("air")), case.walls("x_min")) == (1, 4, ())


def test_a_round_body_and_a_periodic_one(load):
    cup = '[[block]]\nr = [0, 1]\nz = [1, 2]\nvoid = "tea"\n'
    case = load('geometry = "cylinder"\n' + PLATE.replace("x_min", "z_min") + cup)
    assert (case.volume, length(case.walls("tea"))) == (pytest.approx(17 * math.pi), 2)
    case = load('periodic = ["y"]\n' + PLATE + block([1, 2], [0, 1]))
    assert (1, 1, ((1, 2), (2, 2))) in case.walls("gas")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLATE + block([0, 3], [0, 2]), r"block\[1\]: the voids leave nothing"),
        (PLATE + block([1, 2], [0, 2]), "a part at x = 2.5, y = 1 with nothing to set"),
        (PLATE + block([0, 1], [0, 2]), "x_min: no part of the body touches it"),
        (PLATE + block([0.5, 1], [0, 1]) + block([1, 2], [1, 2]), "x = 1, y = 1, .* a corner"),
        (PLATE + block([1, 2], [0, 1], 'void = "gas"\nsource = 1'), "source: a void has no"),
        (PLATE + block([1, 2], [0, 1], 'void = "y_min"'), "cannot be its name"),
        (PLATE + block([1, 2], [0, 1], 'void = "net"'), "another heat flow"),
        (PLATE + block([1, 2], [0, 1]) + "[boundary.gaz]\nflux = 1", "Did you mean 'gas'"),
        (PLATE + block([1, 2], [0, 1]) + "[[boundary.gas.patch]]\nflux = 1", "has no patches"),
        ("probes = [[1.5, 0.5]]\n" + PLATE + block([1, 2], [0, 1]), "is in a void"),
        (
            PLATE + block([1, 2], [0, 2]) + "[[boundary.y_min.patch]]\nx = [0, 2]\ntemperature = 1",
            "a part at x = 2.5",
        ),
    ],
)
def test_refusals(load, text, words):
    with pytest.raises(hb.InputError, match=words):
        load(text)


def test_a_method_that_does_not_list_voids_gets_none(load):
    with pytest.raises(hb.InputError, match="does not handle 2d, voids"):
        hb.solve(load(PLATE + block([1, 2], [0, 1])), "fem-quadratic", (6, 4))
