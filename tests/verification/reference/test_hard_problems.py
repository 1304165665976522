"""Fronts, a moving spot and singular edges, against solvers that share no code with heatbench.

`separate_solvers.py` prints the values of the first three, here extrapolated from its two grids.
"""

import edge_sweep
import numpy as np
import pytest
from case_text import case_of
from folders import DATA
from separate_solvers import freezing_block

import heatbench as hb
from heatbench.verification.flow_errors import flow_errors
from heatbench.verification.reference.solving import reference
from heatbench.verification.surface_flows import discrete_flows


def solved(name, tolerance):
    found = reference(hb.load_case(DATA / "problems" / f"{name}.toml"), tolerance)
    assert found.error <= tolerance
    return found


@pytest.mark.parametrize(
    ("name", "tolerance", "at_probes"),
    [
        ("freezing-block", 0.1, [-12.6742]),
        ("moist-concrete", 0.7, [773.405, 1370.014, 1382.550]),
        ("moving-spot-radiating", 60, [2092.68]),
        ("steel-bar-in-wool", 0.1, [9.6471, 20 - 9.6471]),  # by NGSolve
    ],
)
def test_the_tolerance_is_met_and_holds(name, tolerance, at_probes):
    found = solved(name, tolerance)
    values = [found.solution.at(*probe) for probe in found.case.probes]
    # The probes lie away from where the error is largest.
    assert values == pytest.approx(at_probes, abs=found.error / 5)


def test_the_bound_holds_all_over_a_freezing_block():
    found, x = solved("freezing-block", 0.5), np.linspace(0, 0.05, 51)
    assert np.abs(found.solution.on_grid([x, x]) - freezing_block(50)).max() <= found.error


@pytest.mark.parametrize("seed", [0, 1, 3, 6, 8, 10])
def test_a_sample_of_the_boxes_with_singular_edges_has_no_false_bound(seed):
    verdict, _, detail = edge_sweep.judged(seed)
    assert verdict == "met", detail


def test_an_extruded_plate_is_within_its_bound_of_the_plate():
    """The plate is solved by other means: with LU factors, a higher degree and other elements."""
    lines = [
        "material.conductivity = 1",
        "block = [{ x = [0, 0.3], y = [0.2, 0.5], conductivity = 300 }]",
        "boundary = { x_min = { h = 20, ambient = 100 }, y_max.temperature = 0 }",
    ]
    plate = reference(case_of("size = [1, 0.8]", *lines), 0.005)
    box = reference(case_of("size = [1, 0.8, 0.5]", *lines), 0.3)
    in_box = box.solution.on_grid([*plate.solution.axes, np.array([0.2])])[..., 0]
    assert np.abs(in_box - plate.solution.temperature).max() <= box.error <= 0.3


def test_a_wall_flux_is_within_its_error_ahead_of_a_jump_in_the_capacity():
    """By the similarity solution for two regions, whose isotherm 30 lies at 2·2.434661e-4·√t."""
    case = case_of(
        "size = [0.2, 0.05]\nend_time = 1000\ntimes = [0.1, 10]\ninitial = 20",
        'material = { conductivity = 1, density = 1000, specific_heat = "1e3 + 49e3*(T < 30)" }',
        "boundary.x_min.temperature = 100",
    )
    found = reference(case, 1.0)
    flows = discrete_flows(case, found.solution)
    exact = 2317.998 * np.sqrt(10 / found.solution.times)
    assert (np.abs(flows["x_min"] - exact) <= flow_errors(found, flows)["x_min"]).all()


def test_a_stud_on_a_periodic_seam_is_solved_as_one_in_the_middle():
    def wall(*studs):
        light, heavy = (f"conductivity = {k}, density = {k}, specific_heat = 1" for k in (1, 500))
        blocks = ", ".join(f"{{ x = {x}, y = [0, 0.8], {heavy} }}" for x in studs)
        lines = [
            'size = [1, 1]\nperiodic = ["x"]\nend_time = 2\ninitial = 0',
            f"block = [{blocks}]",
        ]
        lines += [f"material = {{ {light} }}", 'boundary.y_min = { h = 9, ambient = "sin(9*t)" }']
        return reference(case_of(*lines), 0.01)

    on_seam, inside = wall([0, 0.1]), wall([0.5, 0.6])
    x, y = np.linspace(0, 0.5, 21), np.linspace(0, 1, 21)
    apart = on_seam.solution.on_grid([x, y]) - inside.solution.on_grid([x + 0.5, y])
    assert np.abs(apart).max() <= on_seam.error + inside.error <= 0.02
