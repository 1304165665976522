"""GMRES. SciPy's takes two products beyond its iterations, of which most solves here need two."""

from collections.abc import Callable

import numpy as np

from heatbench.methods.kernels.spectral.banded import Complex

_RESTART = 50


def gmres(
    times: Callable[[Complex], Complex], b: Complex, reduction: float, most: int
) -> Complex | None:
    """An x with |b − times(x)| ≤ reduction·|b|, or None if `most` iterations find none."""
    x, goal, length = np.zeros_like(b), reduction * _norm(b), min(most, _RESTART)
    for cycle in range(most // length):
        residual = b - times(x) if cycle else b
        size = _norm(residual)
        basis, hessenberg = [residual / size], np.zeros((length + 1, length), dtype=complex)
        # The residual is the part of the first basis vector along the normal to H's columns.
        normal = np.ones(length + 1, dtype=complex)
        for n in range(1, length + 1):
            image, column = times(basis[-1]), hessenberg[:, n - 1]
            for m, vector in enumerate(basis):
                column[m] = np.vdot(vector, image)
                image -= column[m] * vector
            column[n] = rest = _norm(image)
            if not rest < np.inf:
                return None
            normal[n] = np.vdot(column[:n], normal[:n]) / -(rest + 1e-100)
            if converged := size <= goal * _norm(normal[: n + 1]):
                break
            basis.append(image / rest)
        weights = np.linalg.lstsq(hessenberg[: n + 1, :n], size * np.eye(n + 1)[0])[0]
        for weight, vector in zip(weights, basis, strict=False):
            x += weight * vector
        if converged:
            return x
    return None


def _norm(x: Complex) -> float:
    return float(np.vdot(x, x).real ** 0.5)
