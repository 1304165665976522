"""GMRES. SciPy's takes two products beyond its iterations, of which most solves here need two."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from heatbench.methods.kernels.spectral.incomplete import Vector, add_multiple

_RESTART = 40


def gmres(
    times: Callable[[Vector], Vector], b: Vector, reduction: float, most: int
) -> Vector | None:
    """An x with |b − times(x)| ≤ reduction·|b|, or None if `most` iterations find none."""
    goal, length = reduction * _norm(b), min(most, _RESTART)
    x, converged = _cycle(times, b, goal, length)
    for _ in range(1, most // length):
        if converged or x is None:
            break
        change, converged = _cycle(times, b - times(x), goal, length)
        x = None if change is None else x + change
    return x if converged else None


def _cycle(
    times: Callable[[Vector], Vector], b: Vector, goal: float, length: int
) -> tuple[Vector | None, bool]:
    """Givens rotations keep the Hessenberg matrix a triangle. Its few entries are plain numbers."""
    size = _norm(b)
    basis, target = [b * (1 / (size or 1))], list[Any]([size])
    triangle, rotations = list[list[Any]](), list[tuple[Any, float]]()
    while len(triangle) < length and abs(target[-1]) > goal:
        image, column = times(basis[-1]), []
        for vector in basis:
            column.append(np.vdot(vector, image).item())
            add_multiple(image, -column[-1], vector)
        rest = _norm(image)
        for n, (c, s) in enumerate(rotations):
            upper, lower = column[n : n + 2]
            column[n : n + 2] = c.conjugate() * upper + s * lower, c * lower - s * upper
        if not 0 < (pivot := math.hypot(abs(column[-1]), rest)) < math.inf:
            return None, False
        rotations.append((c := column[-1] / pivot, s := rest / pivot))
        triangle.append([*column[:-1], pivot])
        target[-1:] = c.conjugate() * target[-1], -s * target[-1]
        image *= 1 / (rest or 1)
        basis.append(image)
    x = np.zeros_like(b)
    for n, column in reversed(list(enumerate(triangle))):
        weight = target[n] / column[n]
        target[:n] = [
            value - weight * entry for value, entry in zip(target, column[:n], strict=False)
        ]
        add_multiple(x, weight, basis[n])
    return x, abs(target[-1]) <= goal


def _norm(x: Vector) -> float:
    return math.sqrt(np.vdot(x, x).real)
