"""Solving (shift·C + tangent) x = b on a plate or a box, without forming the matrix.

The preconditioner is the same problem with its coefficients averaged over each cross-section. In
the modes of the cross-section, that is one banded rod for each mode, so layers cost nothing. Where
it serves badly (blocks of materials, a held patch), sparse LU factors take over if they can fit.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels.spectral import banded
from heatbench.methods.kernels.spectral.balance import FIRST, LAST, LINKS, SLOPES, Tangent, respond
from heatbench.methods.kernels.spectral.banded import Complex
from heatbench.methods.numerics.lattice import outer
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.modes import Modes, modes_along

Inverse = Callable[[Complex], Complex]

_REDUCTION = 0.01  # of the residual; Newton's method, outside, does the rest
_PATIENCE, _MOST_ITERATIONS = 12, 400  # of GMRES: before factors are preferred, and in all
_MOST_FACTORED = {1: 0, 2: 400_000, 3: 12_000}  # nodes
_FACTORING = 60  # its work, in evaluations of the heat flows
_STALE = 3.0  # the change of shift at which factors are renewed


class LinearSolver:
    def __init__(self, grid: Discretisation, tangent: Tangent) -> None:
        self.grid, self.tangent = grid, tangent
        self.evaluations = 0.0  # its work so far
        self._shifts = np.empty(0, dtype=complex)
        self._averaged: list[Inverse] = []
        self._factored: dict[int, tuple[complex, Inverse]] = {}

    def factorise(self, shifts: Complex) -> None:
        """After the tangent has changed."""
        self._shifts = shifts
        if not self._factored:
            self._averaged = self._sections.inverses(shifts)
            self.evaluations += 2 * len(shifts)

    def solve(self, number: int, b: Complex) -> Complex:
        """With one of the shifts. NaN if that fails."""
        shift, can_factor = (
            self._shifts[number],
            self.grid.size <= _MOST_FACTORED[len(self.grid.axes)],
        )
        if not self._factored:
            most = _PATIENCE if can_factor else _MOST_ITERATIONS
            x = self._iterate(shift, self._averaged[number], b, most)
        elif number in self._factored:
            known, inverse = self._factored[number]
            fresh = abs(known) / _STALE <= abs(shift) <= abs(known) * _STALE
            x = self._iterate(shift, inverse, b, _PATIENCE) if fresh else None
        else:
            x = None
        if x is None and can_factor:
            self._factored[number] = shift, self._factors(shift)
            x = self._factored[number][1](b)
        return np.full_like(b, np.nan) if x is None else x

    @cached_property
    def _sections(self) -> "_Sections":
        return _Sections(self.grid, self.tangent)

    def _iterate(self, shift: complex, inverse: Inverse, b: Complex, most: int) -> Complex | None:
        """GMRES on the preconditioned system, whose residual is a temperature on any mesh."""
        guess = inverse(b)
        self.evaluations += 2
        size = np.abs(guess).max()
        if len(self.grid.axes) == 1 or not 0 < size < np.inf:  # a rod's own section is exact
            return guess if size < np.inf else None
        from scipy.sparse.linalg import LinearOperator, gmres

        def times(x: Complex) -> Complex:
            self.evaluations += 4
            parts = np.zeros((2, len(x)))
            for part, values in zip(parts, (x.real, x.imag), strict=True):
                if values.any():
                    respond(self.grid.body, self.tangent, np.ascontiguousarray(values), part)
            return inverse(shift * self.tangent.capacity * x - (parts[0] + 1j * parts[1]))

        operator: Any = LinearOperator((len(b), len(b)), times, dtype=complex)
        guess /= size
        restart = min(most, 50)
        x, failed = gmres(
            operator, guess, guess, rtol=_REDUCTION, restart=restart, maxiter=most // restart
        )
        return None if failed else np.asarray(x * size, dtype=complex)

    def _factors(self, shift: complex) -> Inverse:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self.evaluations += _FACTORING * (1 if len(self.grid.axes) == 2 else 20)
        capacity, loss, slopes = self.tangent
        free, real = self.grid.body.free, not shift.imag
        matrix = self._conduction @ sparse.diags_array(slopes) @ self._selection
        matrix += sparse.diags_array((shift.real if real else shift) * capacity + loss)
        options: dict[str, Any] = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
        options["options"] = {"SymmetricMode": True}
        try:
            factors = splu(matrix[free][:, free].tocsc(), **options)
        except RuntimeError:  # singular: Newton's method will see the failure
            return lambda b: np.full_like(b, np.nan)

        def inverse(b: Complex) -> Complex:
            x = np.zeros_like(b)
            x[free] = factors.solve(b.real[free] if real else b[free])
            return x

        return inverse

    @cached_property
    def _selection(self) -> Any:
        """From the body's nodes to those of each conductor in turn."""
        from scipy import sparse

        identity = sparse.eye_array(self.grid.size, format="csr")
        rows = [identity[each[FIRST] : each[LAST]] for each in self.grid.body.conductors]
        return sparse.vstack(rows, format="csr")

    @cached_property
    def _conduction(self) -> Any:
        """Σ Dᵀ G D, from the conductors' potentials to the heat that the body's nodes lose."""
        from scipy import sparse

        grid, body, blocks = self.grid, self.grid.body, []
        degree = len(body.derivative) - 1
        for conductor in body.conductors:
            size = conductor[LAST] - conductor[FIRST]
            shape, terms = (size * grid.shape[0] // grid.size, *grid.shape[1:]), []
            for n, count in enumerate(shape):
                links = np.arange((count - 1) // degree * (degree + 1))
                nodes = (links // (degree + 1) * degree)[:, None] + np.arange(degree + 1)
                entries = body.derivative[links % (degree + 1)].ravel()
                factors: list[Any] = [sparse.eye_array(each) for each in shape]
                factors[n] = sparse.coo_array((entries, (links.repeat(degree + 1), nodes.ravel())))
                D = reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors)
                G = body.conductances[conductor[LINKS + n] :][: D.shape[0]]
                terms.append(D.T @ sparse.diags_array(G) @ D)
            blocks.append(sum(terms[1:], terms[0]))
        return (self._selection.T @ sparse.block_diag(blocks, format="csr")).tocsr()


class _Sections:
    """The body as a rod along x, for each mode of its cross-section."""

    def __init__(self, grid: Discretisation, tangent: Tangent) -> None:
        self.grid, self.tangent, body = grid, tangent, grid.body
        self.areas = outer([np.ones(1), *(axis.volumes for axis in grid.axes[1:])]).ravel()
        across, degree = len(self.areas), grid.axes[0].degree
        self.conductors = body.conductors[:, : LINKS + 1].copy()
        self.conductors[:, [FIRST, LAST, SLOPES]] //= across
        counts = (self.conductors[:, LAST] - self.conductors[:, FIRST] - 1) // degree * (degree + 1)
        starts = zip(body.conductors[:, LINKS], counts, strict=True)
        links = np.concatenate([body.conductances[a : a + n * across] for a, n in starts])
        self.links = links.reshape(-1, across).sum(axis=1) / self.areas.sum()
        self.conductors[:, LINKS] = np.cumsum(counts) - counts
        self.free = grid.free.reshape(-1, across).any(axis=1)
        # Nodes off the side faces stand for the section's losses; those on them enter its modes.
        self.inner = np.zeros(grid.shape[1:], dtype=bool)
        self.inner[*(slice(1, -1) if n > 2 else slice(None) for n in grid.shape[1:])] = True
        self.modes = [self._modes(n) for n in range(1, len(grid.axes))]
        self.rates = reduce(np.add.outer, [m.rates for m in self.modes], np.zeros(1)).ravel()

    def inverses(self, shifts: Complex) -> list[Inverse]:
        grid, areas, inner = self.grid, self.areas, self.inner.ravel()
        capacity = self.tangent.capacity.reshape(-1, len(areas)).sum(axis=1) / areas.sum()
        loss = self.tangent.loss.reshape(-1, len(areas))[:, inner].sum(axis=1) / areas[inner].sum()
        bands = np.empty((grid.shape[0], 2 * grid.axes[0].degree + 1))
        banded.assemble(grid.body.derivative, self.conductors, self.links, self._slopes(), bands)
        sideways = np.outer(self.rates, self._sideways()) + loss
        return [self._inverse(bands, sideways + shift * capacity) for shift in shifts]

    def _inverse(self, bands: Array, diagonals: Complex) -> Inverse:
        factors = np.empty((len(diagonals), *bands.shape), dtype=complex)
        banded.factorise_each(bands, diagonals, self.free, factors)
        shape, free = self.grid.shape, self.grid.body.free
        counts = [len(m.rates) for m in self.modes]

        def inverse(b: Complex) -> Complex:
            # With x last and split into real and imaginary parts, the products are real ones.
            values = np.ascontiguousarray((b * free).reshape(shape[0], -1).T).view(float)
            values = self._across([m.shapes.T for m in self.modes], values, shape[1:])
            banded.substitute_each(factors, values.view(complex))
            values = self._across([m.shapes for m in self.modes], values, counts)
            return np.asarray(values.view(complex).T.ravel() * free)

        return inverse

    @staticmethod
    def _across(matrices: list[Array], values: Array, shape: Any) -> Array:
        columns = values.shape[1]
        for n, matrix in enumerate(matrices):
            before = len(matrices[0]) if n else 1
            values = matrix @ values.reshape(before, shape[n], -1)
        return values.reshape(-1, columns)

    def _slopes(self) -> Array:
        return np.average(self.tangent.slopes.reshape(-1, len(self.areas)), 1, self.areas)

    def _sideways(self) -> Array:
        """∫ k dx at each node along x."""
        axis, slopes = self.grid.axes[0], self._slopes()
        total, local = np.zeros(len(axis.nodes)), np.arange(axis.degree + 1)
        for first, last, _, slope, link in self.conductors.tolist():
            elements = np.arange(first // axis.degree, (last - 1) // axis.degree)
            nodes = (elements[:, None] * axis.degree + local).ravel()
            k = self.links[link : link + len(nodes)] * slopes[slope + nodes - first]
            np.add.at(total, nodes, k * (axis.widths[elements] / 2).repeat(len(local)) ** 2)
        return total

    def _modes(self, n: int) -> Modes:
        grid, axis = self.grid, self.grid.axes[n]
        free = np.moveaxis(grid.free, n, 0).reshape(grid.shape[n], -1).any(axis=1)
        losses = np.moveaxis(self.tangent.loss.reshape(grid.shape), n, 0)
        shares = axis.volumes[[0, -1]] / axis.volumes[[1, -2]]
        ends = [(losses[e] - s * losses[i]).sum() for e, i, s in zip((0, -1), (1, -2), shares)]  # noqa: B905
        conducting = self._sideways().sum() * self.areas.sum() / axis.edges[-1]
        loss = np.zeros(grid.shape[n])
        loss[[0, -1]] = np.maximum(ends, 0) / conducting
        return modes_along(axis, axis.stiffness, axis.volumes, loss, np.asarray(free))
