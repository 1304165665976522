"""shift·C + tangent on a plate or a box: as two-point differences, and as a sparse matrix."""

from functools import cached_property
from typing import Any

import numpy as np

from heatbench.methods.kernels.spectral.balance import FIRST, LAST, LINKS, SLOPES, Tangent
from heatbench.methods.kernels.spectral.incomplete import Stencil, fill_stencil
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.multigrid import (
    Inverse,
    empty_stencil,
    lu_inverse,
    on_free_nodes,
)


class Matrices:
    def __init__(self, grid: Discretisation, tangent: Tangent) -> None:
        self.grid, self.tangent = grid, tangent

    def factors(self, shift: complex) -> Inverse:
        """Return the exact inverse, by LU factors. It gives 0 at the nodes that are not free."""
        return on_free_nodes(self.grid, self._of_elements(shift), self.grid.body.free, lu_inverse)

    @cached_property
    def stencil(self) -> Stencil:
        """The two-point differences, as of the last call of `renew_stencil`."""
        return empty_stencil(self.grid.free)

    def renew_stencil(self) -> None:
        x, weights, *_ = self.grid.axes[0].element
        shares = 0.5 / np.diff(x) / np.array([weights[:-1], weights[1:]])
        fill_stencil(self.grid.body, self.tangent, shares, self.stencil)

    def _of_elements(self, shift: complex) -> Any:
        from scipy import sparse

        (rows, columns, slope_of, ties), (capacity, loss, slopes) = self._entries, self.tangent
        nodes = np.arange(self.grid.size)
        diagonal = shift * capacity + loss
        places = (np.append(rows, nodes), np.append(columns, nodes))
        return sparse.coo_array((np.append(ties * slopes[slope_of], diagonal), places))

    @cached_property
    def _entries(self) -> tuple[Any, ...]:
        """Rows, columns, each column's slope, and Σ_q G[q]·D[q, i]·D[q, j] on every line."""
        grid, body, found = self.grid, self.grid.body, []
        D = body.derivative
        order, pattern = len(D), D[:, :, None] * D[:, None, :]
        i, j = np.nonzero(np.abs(pattern).sum(axis=0))
        for conductor in body.conductors:
            nodes = np.arange(conductor[FIRST], conductor[LAST]).reshape(-1, *grid.shape[1:])
            for n, count in enumerate(nodes.shape):
                local = np.add.outer(np.arange(0, count - 1, order - 1), np.arange(order))
                lines: Any = nodes.take(local.ravel(), n)
                G = body.conductances[conductor[LINKS + n] :][: lines.size].reshape(lines.shape)
                lines, G = (np.moveaxis(a, n, -1).reshape(-1, order) for a in (lines, G))
                rows, columns, ties = lines[:, i], lines[:, j], G @ pattern[:, i, j]
                kept = body.free[rows] & body.free[columns] & (ties != 0)
                slope_of = columns[kept] + conductor[SLOPES] - conductor[FIRST]
                found.append((rows[kept], columns[kept], slope_of, ties[kept]))
        return tuple(map(np.concatenate, zip(*found, strict=True)))
