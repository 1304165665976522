"""shift·C + tangent as a sparse matrix, and its inverse: by LU factors, or roughly by multigrid."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from heatbench.methods.kernels.spectral.balance import FIRST, LAST, LINKS, SLOPES, Tangent
from heatbench.methods.kernels.spectral.incomplete import Stencil, Vector, fill_stencil
from heatbench.methods.numerics.periodic import tied
from heatbench.methods.numerics.spectral.body import Discretisation

Inverse = Callable[[Vector], Vector]


class Matrices:
    def __init__(self, grid: Discretisation, tangent: Tangent) -> None:
        self.grid, self.tangent = grid, tangent
        self._in_body = np.flatnonzero(grid.in_body) if grid.case.voids else slice(None)
        self._free = grid.body.free[self._in_body]

    def factors(self, shift: complex) -> Inverse:
        from scipy.sparse.linalg import splu

        matrix = self._in_body_only(self._of_elements(shift)).tocsc()
        options: dict[str, Any] = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
        options["options"] = {"SymmetricMode": True}
        try:
            factors = splu(matrix, **options)
        except RuntimeError:  # singular: Newton's method will see the failure
            return lambda b: np.full_like(b, np.nan)
        return self._on_all_nodes(lambda b: factors.solve(b * self._free))

    def multigrid(self, shift: float) -> Inverse:
        """Of the two-point differences of the stencil."""
        import pyamg

        matrix = self._in_body_only(self._of_differences(shift))
        matrix.indices, matrix.indptr = (
            a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr)
        )
        levels = pyamg.ruge_stuben_solver(
            matrix,
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
        )
        cycle, free = levels.aspreconditioner(), self._free

        def inverse(b: Vector) -> Vector:
            x = np.asarray(cycle @ (b.real * free))
            return x + 1j * (cycle @ (b.imag * free)) if np.iscomplexobj(b) else x

        return self._on_all_nodes(inverse)

    @cached_property
    def stencil(self) -> Stencil:
        """The two-point differences, as of the last call of `renew_stencil`."""
        shape, size = self.grid.shape, self.grid.size
        strides = [math.prod(shape[n + 1 :]) for n in range(3)]
        return Stencil(np.array(strides), np.empty((size, 3)), np.empty((size, 3)), np.empty(size))

    def renew_stencil(self) -> None:
        x, weights, *_ = self.grid.axes[0].element
        shares = 0.5 / np.diff(x) / np.array([weights[:-1], weights[1:]])
        fill_stencil(self.grid.body, self.tangent, shares, self.stencil)

    def _on_all_nodes(self, inverse: Inverse) -> Inverse:
        """Extend an inverse from the nodes of the body to those in voids, where it gives 0."""
        if not self.grid.case.voids:
            return inverse
        in_body = self._in_body

        def extended(b: Vector) -> Vector:
            x = np.zeros_like(b)
            x[in_body] = inverse(b[in_body])
            return x

        return extended

    def _in_body_only(self, matrix: Any) -> Any:
        """Return a matrix by rows, with its twins tied, and without the nodes in voids."""
        matrix = tied(self.grid.case, self.grid.shape, matrix).tocsr()
        return matrix[self._in_body][:, self._in_body] if self.grid.case.voids else matrix

    def _of_differences(self, shift: float) -> Any:
        """A held node has a row of the identity."""
        from scipy import sparse

        self.renew_stencil()
        (capacity, loss, _), stencil = self.tangent, self.stencil
        diagonal = shift * capacity + loss + stencil.to_held + stencil.forward.sum(axis=1)
        bands, offsets = [diagonal], [0]
        for axis, stride in enumerate(stencil.strides[: len(self.grid.shape)]):
            forward, backward = stencil.forward[:-stride, axis], stencil.backward[:-stride, axis]
            diagonal[stride:] += backward
            bands += [-forward, -backward]
            offsets += [-stride, stride]
        diagonal[~self.grid.body.free] = 1
        return sparse.diags_array(bands, offsets=offsets, format="csr")

    def _of_elements(self, shift: complex) -> Any:
        """A held node has a row of the identity."""
        from scipy import sparse

        (rows, columns, slope_of, ties), (capacity, loss, slopes) = self._entries, self.tangent
        nodes = np.arange(self.grid.size)
        diagonal = np.where(self.grid.body.free, shift * capacity + loss, 1)
        places = (np.append(rows, nodes), np.append(columns, nodes))
        return sparse.coo_array((np.append(ties * slopes[slope_of], diagonal), places))

    @cached_property
    def _entries(self) -> tuple[Any, ...]:
        """Rows, columns, each column's slope, and Σ_q G[q]·D[q, i]·D[q, j] on every line."""
        grid, body, found = self.grid, self.grid.body, []
        order, pattern = len(body.derivative), body.derivative[:, :, None] * body.derivative[:, None]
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
