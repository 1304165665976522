"""Grids that the checks keep between solves."""

from unittest import mock

import numpy as np
import pytest

import heatbench as hb
from heatbench.methods.calling import call
from heatbench.methods.numerics.lattice import Lattice
from heatbench.methods.numerics.reuse import reusing_grids
from heatbench.methods.numerics.step_limit import monotone_step
from heatbench.methods.registry import Registry


def three_solves(name, case):
    """The step bound overwrites a grid's coefficients, and each run leaves its last ones."""
    method, case = Registry().get(name), hb.load_case(case)
    cells = (6, 5)[: case.dimension]
    dt = monotone_step.__wrapped__(case, cells) / 2
    runs = (hb.Resolution(cells, dt, [dt * steps]) for steps in (30, 7, 30))
    return np.array([call(method, case, run).temperature for run in runs])


@pytest.mark.parametrize(
    ("name", "case"),
    [
        *((name, "rung-radiation") for name in ("ftcs", "semi-implicit", "tr-bdf2")),
        ("rk4", "rung-2d-convection"),
        ("chebyshev", "rung-2d-boundary-time"),
    ],
)
def test_a_kept_grid_changes_no_bit(name, case):
    fresh = three_solves(name, case)
    with reusing_grids():
        assert (three_solves(name, case) == fresh).all()


def test_only_a_check_keeps_a_grid():
    case, method = hb.load_case("rung-radiation"), Registry().get("semi-implicit")
    runs = [hb.Resolution((13,), 1e-3, [1e-3 * steps]) for steps in (1, 2, 3)]
    with mock.patch.object(
        Lattice, "__init__", autospec=True, side_effect=Lattice.__init__
    ) as made:
        with reusing_grids():
            for run in runs:
                call(method, case, run)
        assert made.call_count == 1
        for run in runs:
            call(method, case, run)
        assert made.call_count == 4


def test_a_caller_may_change_the_points_that_it_got():
    case, method = hb.load_case("rung-radiation"), Registry().get("semi-implicit")
    run = hb.Resolution((4,), 1e-3, [1e-3])
    with reusing_grids():
        call(method, case, run).axes[0][:] *= 1000
        assert call(method, case, run).axes[0] == pytest.approx(np.linspace(0, case.size[0], 5))
