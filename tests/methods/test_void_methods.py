"""Voids in handed meshes, in tr-bdf2, and in the inputs and outputs of programs."""

import json
from dataclasses import replace

import numpy as np
import pytest

import heatbench as hb
from heatbench.cases.meshes.cells import area_vectors
from heatbench.methods.handed_mesh import handed_mesh
from heatbench.methods.plugins.output.reading import Output, is_finite, read_output
from heatbench.methods.plugins.program.request import write_request
from heatbench.methods.solution import Resolution

COLD = "[boundary.x_min]\ntemperature = 0\n"
L_SHAPE = f"""size = [3, 2]
material.conductivity = 2
block = [{{ x = [1, 3], y = [1, 2], void = "gas" }}]
{COLD}[boundary.gas]
flux = 5
"""


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra", "hexahedron"])
def test_a_distorted_mesh_keeps_the_walls_in_place(load, kind):
    is_box = kind in ("tetra", "hexahedron")
    text = L_SHAPE.replace("[3, 2]", "[3, 2, 1]" if is_box else "[3, 2]")
    case = load(text.replace("}]", '}, { y = [0, 0.5], void = "air" }]'))
    case = replace(case, hints=replace(case.hints, mesh_style=("graded", "skewed", "shuffled")))
    mesh = handed_mesh(case, (6, 8, 4)[: case.dimension], kind)
    assert np.unique(mesh.cells).tolist() == list(range(len(mesh.points)))
    assert case.tiling.contains(*mesh.centres.T).all()
    vectors = {name: area_vectors(mesh.points[each]) for name, each in mesh.boundary.items()}
    areas = {name: np.linalg.norm(each, axis=1).sum() for name, each in vectors.items()}
    expected = {"x_min": 1.5, "x_max": 0.5, "y_min": 0, "y_max": 1, "gas": 3, "air": 3}
    assert {name: areas[name] for name in expected} == pytest.approx(expected)
    assert vectors["gas"].sum(axis=0)[:2] == pytest.approx([1, 2])  # out of the body


def test_tr_bdf2_conserves_the_heat_of_sources_walls_and_a_patch_that_a_void_cuts(load):
    case = load(
        """size = [3, 2]
        end_time = 2
        initial = 0
        material = { conductivity = 2, density = 1, specific_heat = 4 }
        boundary.gas.flux = 5
        boundary.y_max = { flux = 1, patch = [{ x = [0.6, 2], flux = 7 }] }
        [[block]]
        x = [1.1, 3]
        y = [0.9, 2]
        void = "gas"
        [[block]]
        x = [2, 2.5]
        y = [0.9, 1.5]
        conductivity = 9
        density = 1
        specific_heat = 4
        source = 8
        """
    )
    solution = hb.load_method("tr-bdf2")(case, Resolution((7, 5), 0.5, [2.0]))
    T, volumes = solution.temperature[-1], solution.grid.volumes(case)
    assert (np.isnan(T) == (volumes == 0)).all()
    power = 8 * 0.5 * 0.6 + 5 * (1.9 + 1.1 + 2 * 0.6) + 1 * 0.6 + 7 * 0.5
    assert 4 * np.nansum(T * volumes) == pytest.approx(2 * power, rel=1e-9)


def test_a_contact_with_a_void_before_it_resists_nothing(load):
    case = load(
        """size = [2, 1]
        layer = [
          { until = 1, conductivity = 1, contact_resistance = 3 },
          { until = 2, conductivity = 4 },
        ]
        block = [{ x = [0, 1], void = "gas" }]
        boundary = { gas.flux = 8, x_max.temperature = 0 }
        """
    )
    assert hb.solve(case, "tr-bdf2", (4, 2)).at(1, 0.5) == pytest.approx(8 / 4)


def test_a_void_may_end_at_the_seam_of_a_periodic_box(load):
    text = f'periodic = ["y", "z"]\nsize = [3, 2, 2]\nmaterial.conductivity = 2\n{COLD}'
    text += '[boundary.gas]\nflux = 5\n[[block]]\nvoid = "gas"\nx = [1, 2]\n'
    at_seam, inside = (
        hb.solve(load(f"{text}y = {span}\nz = {span}"), "tr-bdf2", (15, 12, 12))
        for span in ([1, 2], [0.5, 1.5])
    )
    assert at_seam.at(1.6, 0, 1.5) == pytest.approx(inside.at(1.6, 1.5, 1))


@pytest.mark.parametrize("in_void", [None, "nan", "1e30"])
def test_output_may_hold_anything_in_a_void(load, tmp_path, in_void):
    case = load(L_SHAPE.replace("[1, 3]", f"[{2 / 3}, 3]"))
    rows = []
    for i, j in np.ndindex(10, 5):
        value = in_void if i > 2 and j > 2 else 10 * i + j
        rows += [] if value is None else [f"{i / 3:.6f},{j / 2},{value}"]

    def read(rows):
        (tmp_path / "T.csv").write_text("\n".join(["x,y,T", *rows]))
        return read_output([tmp_path / "T.csv"], Output(), case, None)

    solution = read(rows)
    assert is_finite(solution, case)
    assert np.isnan(solution.temperature[0, 3:, 3:]).all()
    assert solution.temperature[0, 2].tolist() == [20, 21, 22, 23, 24]  # on the wall
    assert not is_finite(read([*rows[1:], "0,0,nan"]), case)
    with pytest.raises(hb.InputError, match="write every point"):
        read(rows[:14] + rows[15:])


def test_the_request_lists_the_voids(load, tmp_path):
    write_request(tmp_path / "r.json", load(L_SHAPE), Resolution((3, 2), np.inf, [0.0]), {})
    request = json.loads((tmp_path / "r.json").read_text())
    assert (request["voids"], request["voids.names"]) == ([1, 3, 1, 2], ["gas"])
    assert request["boundary.gas.flux.values"] == [5]
    assert np.reshape(request["solid"], (7, 5))[:, 3].tolist() == [1, 1, 1, 0, 0, 0, 0]
