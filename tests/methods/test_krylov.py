"""GMRES against a direct solve."""

import numpy as np
import pytest

from heatbench.methods.numerics.spectral.krylov import gmres


def system(size, spread):
    rng = np.random.default_rng(size)
    noise = rng.normal(size=(size, size + 1)) + 1j * rng.normal(size=(size, size + 1))
    return np.diag(np.geomspace(1, spread, size)) + noise[:, 1:] / size, noise[:, 0]


@pytest.mark.parametrize(("size", "spread"), [(1, 1), (5, 3), (300, 2), (300, 200)])
@pytest.mark.parametrize("reduction", [0.01, 1e-10])
def test_the_residual_falls_as_asked_even_over_restarts(size, spread, reduction):
    matrix, b = system(size, spread)
    x = gmres(lambda v: matrix @ v, b, reduction, 400)
    assert np.linalg.norm(b - matrix @ x) <= 1.01 * reduction * np.linalg.norm(b)
    assert x == pytest.approx(np.linalg.solve(matrix, b), abs=2 * reduction * np.linalg.norm(b))


def test_a_failure_gives_no_answer():
    matrix, b = system(300, 200)
    assert gmres(lambda v: matrix @ v, b, 1e-10, 12) is None
    assert gmres(lambda v: v * np.nan, b, 0.01, 12) is None
