"""Each way of solving on a plate or a box, against a dense solve or an exact solution."""

from itertools import pairwise

import numpy as np
import pytest
from case_text import case_of
from scipy.linalg import expm

from heatbench.methods.kernels.spectral.balance import REAL, heat_flow, linearise, respond
from heatbench.methods.numerics.spectral import linear
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.methods.numerics.spectral.reduced import in_ritz_modes

EDGES = np.array([0, 0.3, 0.49, 0.5, 0.5001, 0.52, 1])
BLOCK = "{ x = [0, 0.5], y = [0.5, 1], conductivity = 1e3, density = 5, specific_heat = 1 }"
VOID = '{ x = [0.5, 1], y = [0, 0.5], void = "air" }'


def linearised(dimension, blocks, degree, source="0", flux="3"):
    case = case_of(
        f"size = {[1] * dimension}",
        "end_time = 1",
        'initial = "5*(x < 0.5)"',
        f'source = "{source}"',
        "material = { conductivity = 1, density = 1, specific_heat = 1 }",
        f"block = [{blocks}]",
        f'boundary.y_min.flux = "{flux}"',
        "boundary.x_max.temperature = 1",
        "boundary.x_min = { h = 2, ambient = 0 }",
    )
    problem = Problem(case, np.ones(1))
    edges = [EDGES, EDGES, np.array([0, 1.0])][:dimension]
    grid = problem.discretise(problem.axes(edges, degree))
    tangent, T = grid.tangent(), grid.initial()
    linearise(grid.body, 0.0, T, 0.0, tangent, np.empty_like(T))
    matrix = np.eye(grid.size)
    for row in matrix:
        respond(grid.body, tangent, 0.0, REAL, row.copy(), row)
    free = grid.body.free
    return grid, tangent, matrix.T[np.ix_(free, free)]


@pytest.mark.parametrize("way", ["incomplete", "geometric", "algebraic", "factors"])
@pytest.mark.parametrize("shift", [3.0, 20 + 40j])
@pytest.mark.parametrize(("dimension", "blocks"), [(2, BLOCK), (3, BLOCK), (3, f"{BLOCK}, {VOID}")])
def test_each_preconditioner_leads_to_the_dense_solution(
    monkeypatch, way, shift, dimension, blocks
):
    monkeypatch.setattr("heatbench.methods.numerics.spectral.multigrid._MOST_FACTORED", 50)
    monkeypatch.setattr(linear, "_OVERHEAD_OF_MULTIGRID", 10**6)
    grid, tangent, matrix = linearised(dimension, blocks, degree=6 - dimension)
    free, solver = grid.body.free, linear.LinearSolver(grid, tangent)
    solver._reduction = 1e-7
    solver._factors_incompletely, solver._uses_levels = way == "incomplete", way == "geometric"
    solver._can_factor = way == "factors"
    solver.factorise(np.array([shift], dtype=complex))
    b = tangent.capacity * np.random.default_rng(0).uniform(size=grid.size) * free + 0j

    x = solver.solve(0, b)

    exact = np.linalg.solve(matrix + shift * np.diag(tangent.capacity[free]), b[free])
    assert np.abs(x[free] - exact).max() <= 1e-4 * np.abs(exact).max()
    assert not x[~free].any()
    assert bool(solver._factored) == (way in ("algebraic", "factors"))  # No other took over.


@pytest.mark.parametrize("allowed", [1e-2, 1e-5])
def test_ritz_modes_follow_the_matrix_exponential_through_a_pulse(allowed):
    grid, tangent, matrix = linearised(2, BLOCK, degree=2, flux="3 + 400*(0.2 < t < 0.21)")
    free, stops = grid.body.free, np.array([0, 0.003, 0.2, 0.21, 0.215, 1])
    T, exact = grid.initial(), []
    for start, stop in pairwise(stops):
        heat_flow(grid.body, (start + stop) / 2, T, flows := np.empty_like(T))
        lacking = np.linalg.solve(matrix, flows[free])
        decay = expm(-(stop - start) * matrix / tangent.capacity[free, None])
        T[free] += lacking - decay @ lacking
        exact.append(T.copy())

    frames = in_ritz_modes(grid, stops[[1, 4, 5]], stops, allowed, lambda work: None)

    assert np.abs(frames.reshape(3, -1) - np.array(exact)[[0, 3, 4]]).max() <= allowed


def test_data_with_too_many_shapes_are_left_to_time_steps():
    grid, _, _ = linearised(2, BLOCK, degree=3, source="sin(30*x*t) + cos(20*y*t)")
    stops = np.linspace(0, 1, 9)
    assert in_ritz_modes(grid, stops[-1:], stops, 1e-3, lambda work: None) is None
