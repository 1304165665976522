"""A preconditioner: the same problem, with its coefficients averaged over each cross-section.

In the modes of the cross-section, that is one banded rod for each mode, so layers cost nothing.
"""

from typing import Any

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.geometry import outer
from heatbench.methods.kernels.spectral import banded
from heatbench.methods.kernels.spectral.balance import FIRST, LAST, LINKS, SLOPES, Tangent
from heatbench.methods.kernels.spectral.banded import Complex
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.matrices import Inverse
from heatbench.methods.numerics.spectral.modes import Modes, modes_along


class Sections:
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
        mean = links.reshape(-1, across).sum(axis=1) / self.areas.sum()
        self.ties = banded.ties_of(body.derivative, mean)
        self.conductors[:, LINKS] = np.cumsum(counts) - counts
        self.free = grid.free.reshape(-1, across).any(axis=1)
        # Nodes off the side faces stand for the section's losses; those on them enter its modes.
        self.inner = np.zeros(grid.shape[1:], dtype=bool)
        self.inner[*(slice(1, -1) if n > 2 else slice(None) for n in grid.shape[1:])] = True
        self.modes = [self._modes(n) for n in range(1, len(grid.axes))]
        self.rates = [r.ravel() for r in np.meshgrid(*(m.rates for m in self.modes), indexing="ij")]

    def inverses(self, shifts: Complex) -> list[Inverse]:
        grid, areas, inner = self.grid, self.areas, self.inner.ravel()
        capacity = self.tangent.capacity.reshape(-1, len(areas)).sum(axis=1) / areas.sum()
        loss = self.tangent.loss.reshape(-1, len(areas))[:, inner].sum(axis=1) / areas[inner].sum()
        bands = np.empty((grid.shape[0], 2 * grid.axes[0].degree + 1))
        banded.assemble(self.ties, self.conductors, self._slopes(), bands)
        lateral = (np.outer(rates, self._sideways(n)) for n, rates in enumerate(self.rates, 1))
        sideways = sum(lateral, loss[None])
        return [self._inverse(bands, sideways + shift * capacity) for shift in shifts]

    def _inverse(self, bands: Array, diagonals: Complex) -> Inverse:
        x = self.grid.axes[0]
        factors = banded.room_for_factors(len(diagonals), len(bands), x.degree, x.periodic)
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

    def _sideways(self, n: int) -> Array:
        """∫ k dx at each node along x, of the mean k along another axis."""
        axes, body, slopes = self.grid.axes, self.grid.body, self._slopes()
        across = len(self.areas) // len(axes[n].nodes) * axes[n].stiffness.size
        unit = self.areas.sum() / axes[n].volumes.sum() * axes[n].stiffness.sum()
        total, starts = np.zeros(len(axes[0].nodes)), body.conductors[:, LINKS + n]
        for (first, last, _, slope, _), link in zip(self.conductors.tolist(), starts, strict=True):
            G = body.conductances[link : link + (last - first) * across].reshape(-1, across)
            total[first:last] += G.sum(axis=1) / unit * slopes[slope : slope + last - first]
        return total

    def _modes(self, n: int) -> Modes:
        grid, axis = self.grid, self.grid.axes[n]
        free = np.moveaxis(grid.free, n, 0).reshape(grid.shape[n], -1).any(axis=1)
        losses = np.moveaxis(self.tangent.loss.reshape(grid.shape), n, 0)
        shares = axis.volumes[[0, -1]] / axis.volumes[[1, -2]]
        ends = [(losses[e] - s * losses[i]).sum() for e, i, s in zip((0, -1), (1, -2), shares)]  # noqa: B905
        conducting = self._sideways(n).sum() * self.areas.sum() / axis.edges[-1]
        loss = np.zeros(grid.shape[n])
        loss[[0, -1]] = np.maximum(ends, 0) / conducting
        return modes_along(axis, axis.stiffness, axis.volumes, loss, np.asarray(free))
