"""A preconditioner for boxes: the nearest matrix that is a sum of one rod's for each axis.

Such a matrix is inverted by the rods' eigenvectors. With uniform coefficients it is the matrix
itself, and the Krylov method ends after one iteration.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal

from heatbench.cases.expressions.tree import Array
from heatbench.cases.geometry import outer

_MOST_NODES = 600  # along an axis; the eigenvectors are dense
_MOST_CONTRAST = 30  # in conductivity; the iterations grow as its root


def separable_inverse(bands: Array, free: NDArray[np.bool_]) -> Callable[[Array], Array] | None:
    """None if there is no good one. `free` has the grid's shape."""
    if max(free.shape) > _MOST_NODES or not free.any():
        return None
    box = tuple(slice(places.min(), places.max() + 1) for places in free.nonzero())
    widths = [
        np.r_[0.5, np.ones(n - 2), 0.5][span] for n, span in zip(free.shape, box, strict=True)
    ]
    inside, volume = free[box], outer(widths)
    rows = bands.reshape(-1, *free.shape)[:, *box]
    excess = np.maximum(rows.sum(axis=0), 0) * inside / volume  # C/dt, losses, ties to held nodes

    eigenvalues, modes = excess[inside].min(), []
    for axis, width in enumerate(widths):
        others = tuple(other for other in range(3) if other != axis)
        k = -np.moveaxis(rows[2 + 2 * axis] / volume, axis, -1)[..., :-1] * width[:-1]
        if k.size and not 0 < k.max() <= _MOST_CONTRAST * k[k != 0].min(initial=np.inf):
            return None
        links, own = k.mean(axis=(0, 1)), excess.mean(axis=others)
        diagonal = (np.r_[links, 0] + np.r_[0, links]) / width + own - own.min()
        values, vectors = eigh_tridiagonal(diagonal, -links / np.sqrt(width[1:] * width[:-1]))
        eigenvalues = np.add.outer(eigenvalues, values)
        modes.append(vectors / np.sqrt(width)[:, None])
    if not eigenvalues.min() > 1e-13 * eigenvalues.max():
        return None
    x, y, z = modes

    def apply(b: Array) -> Array:
        values = y.T @ (b.reshape(free.shape)[box] * inside) @ z
        values = np.tensordot(x, np.tensordot(x.T, values, 1) / eigenvalues, 1)
        out = b.reshape(free.shape).copy()  # the other nodes have rows of the identity
        np.copyto(out[box], y @ values @ z.T, where=inside)
        return out.ravel()

    return apply
