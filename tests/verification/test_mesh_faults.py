"""Solvers on meshes: correct ones raise no alarm, and each fault is named, even if costly."""

from dataclasses import replace

import numpy as np
import pytest
from mesh_solvers import CORRECT, alarms, delaunay, elements, seeded, volumes

import heatbench as hb
from heatbench.verification.examine import CHECKS

WAVE = 'size = [1, 1]\nmanufactured = "sin(3*x + 2*y)"\nmaterial.conductivity = 1\n'


@pytest.mark.parametrize("name", CORRECT)
def test_a_correct_solver_raises_no_alarm(name):
    checks = [check for check in CHECKS if check != "regimes"]  # which would take minutes
    results = hb.verify(seeded(replace(CORRECT[name], costly=True), 7), None, checks, workers=0)
    assert {"time-order", "stability", "invariance"} <= set(results.check[results.status == "pass"])
    assert alarms(results) == []
    assert (results.status[results.check == "space-order"] == "pass").sum() >= 4


@pytest.mark.parametrize(
    ("method", "term"),
    [
        (elements("mass", "triangle", fault="mass"), "mass matrix"),
        (elements("mass-of-tetrahedra", "tetra", fault="mass"), "mass matrix"),
        (volumes("two-point", "quad", corrected=False), "skewed cells"),
        (volumes("two-point-triangles", "triangle", corrected=False), "skewed cells"),
        (elements("transposed", "triangle", fault="transposed"), "Jacobian"),
        (elements("along-axis", "triangle", fault="along-axis"), "boundary integral"),
        (elements("edge-nodes", "triangle", 2, fault="edge-numbering"), "numbering"),
        (elements("region", "triangle", fault="region"), "layers; blocks"),
        (elements("one-jacobian", "quad", fault="affine"), "non-affine cells"),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_a_fault_is_caught_and_named(method, term):
    results = hb.verify(replace(method, costly=True), checks="space-order", workers=0)
    assert set(results.term[results.status == "fail"]) == {term}


def test_a_fault_at_one_node_is_placed(tmp_path):
    method = elements("one-node", "triangle", fault="one-node")
    (tmp_path / "wave.toml").write_text(WAVE)
    (message,) = hb.verify(method, tmp_path / "wave.toml", "space-order", workers=0).message
    assert "in the root mean square; but the largest error, at x = " in message


def test_an_order_on_meshes_of_its_own_has_an_uncertainty_and_a_wrong_limit_fails():
    right, wrong = (
        hb.verify(delaunay("own", fault), "rung-2d", "space-order", workers=0).iloc[0]
        for fault in (None, "k")
    )
    assert (right.status, wrong.status) == ("pass", "fail")
    assert right.measured == pytest.approx(2, abs=0.3)
    assert " ± " in right.message


def test_compare_ranks_a_solver_on_a_mesh():
    method = CORRECT["linear-triangles"]
    (row,) = hb.compare("rung-2d", tolerance=0.5, methods=[method]).itertuples()
    assert 0 < row.error <= 0.5


def test_a_third_material_is_tried_though_the_method_is_costly():
    def solve(case, run):
        first_two = replace(case, layers=tuple(with_second_for_third(case.layers)))
        return CORRECT["linear-triangles"](first_two, run)

    def with_second_for_third(layers):
        for n, layer in enumerate(layers):
            yield replace(layer, conductivity=layers[min(n, 1)].conductivity)

    claims = {"handles": "2d steady source layers", "mesh": "triangle", "costly": True}
    method = hb.method(name="two-materials", space_order=2, **claims)(solve)
    results = hb.verify(method, checks="space-order", workers=0)
    assert set(results.term[results.status == "fail"]) == {"many layers"}


def test_a_solver_with_dense_matrices_gets_no_grid_that_would_fill_the_memory():
    sizes = []

    @hb.method(name="dense", space_order=2, handles="2d steady flux convection", mesh="quad")
    def solve(case, run):
        sizes.append(len(run.mesh.points))
        np.zeros((sizes[-1],) * 2)
        return CORRECT["bilinear-quadrilaterals"](case, run)

    results = hb.verify(solve, "nafems-t4", "published", workers=0)
    assert set(results.status) == {"pass"}
    assert 1000 < max(sizes) < 5500


@pytest.mark.parametrize("seed", [1, 3])
def test_the_scatter_of_its_own_meshes_is_not_extrapolated(seed):
    results = hb.verify(seeded(CORRECT["own-delaunay"], seed), "nafems-t4", "published", workers=0)
    assert set(results.status) == {"pass"}


def test_a_jump_at_a_corner_slows_the_control_solver_too_in_the_norm_of_meshes():
    method = CORRECT["linear-triangles"]
    (row,) = hb.verify(method, "iso10211-case1", "space-order", workers=0).itertuples()
    assert (row.status, row.measured) == ("noted", pytest.approx(1, abs=0.3))
