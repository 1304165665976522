"""A preconditioner: the same problem, with its coefficients averaged over each cross-section.

In the modes of the cross-section, that is one banded rod for each mode, so layers cost nothing.
"""

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.geometry import outer
from heatbench.methods.kernels.spectral import banded, sections
from heatbench.methods.kernels.spectral.balance import FIRST, LAST, LINKS, SLOPES, Complex, Tangent
from heatbench.methods.kernels.spectral.incomplete import Vector
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.modes import Modes, modes_along
from heatbench.methods.numerics.spectral.multigrid import Inverse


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
        self.free = np.asarray(grid.free.reshape(-1, across).any(axis=1))
        # Nodes off the side faces stand for the section's losses; those on them enter its modes.
        inner = np.zeros(grid.shape[1:], dtype=bool)
        inner[*(slice(1, -1) if n > 2 else slice(None) for n in grid.shape[1:])] = True
        self.inner = inner.ravel() / (self.areas @ inner.ravel())
        self.area = self.areas.sum()
        # The node along x that each mean slope belongs to.
        self.nodes = np.concatenate([np.arange(*each[[FIRST, LAST]]) for each in self.conductors])
        self.lateral = [self._lateral(n) for n in range(1, len(grid.axes))]
        self.modes = [self._modes(n) for n in range(1, len(grid.axes))]
        rates = np.meshgrid(*(m.rates for m in self.modes), indexing="ij")
        self.rates = np.reshape([*rates, np.ones(rates[0].shape)], (len(grid.axes), -1))
        self.shapes = [m.shapes for m in self.modes]
        self.transposed = [np.ascontiguousarray(m.shapes.T) for m in self.modes]

    def inverses(self, shifts: Complex) -> list[Inverse]:
        (capacity, loss, _), slopes, nodes = self.tangent, self._slopes(), self.grid.shape[0]
        bands = np.empty((nodes, 2 * self.grid.axes[0].degree + 1))
        banded.assemble(self.ties, self.conductors, slopes, bands)
        sideways = [np.bincount(self.nodes, links * slopes) for links in self.lateral]
        losses = np.array([*sideways, loss.reshape(nodes, -1) @ self.inner]).T @ self.rates
        mean_capacity = capacity.reshape(nodes, -1).sum(axis=1) / self.area
        return [self._inverse(bands, losses, shift * mean_capacity) for shift in shifts]

    def _inverse(self, bands: Array, losses: Array, inertia: Complex) -> Inverse:
        factors = np.empty((*bands.shape, 2, losses.shape[1]))
        sections.factorise(bands, losses, inertia, self.free, factors)
        seam = _seam(factors) if self.grid.axes[0].periodic else None
        free = self.grid.body.free

        def inverse(b: Vector) -> Vector:
            parts, x = np.empty((len(bands), 2, len(self.areas))), np.empty(len(b), dtype=complex)
            sections.split(b.astype(complex, copy=False), free, parts)
            parts = _across(self.shapes, parts)
            sections.substitute(factors, parts)
            if seam is not None:
                _close_rings(seam, parts)
            sections.merge(_across(self.transposed, parts), free, x)
            return x if b.dtype.kind == "c" else x.real.copy()

        return inverse

    def _slopes(self) -> Array:
        return np.asarray(self.tangent.slopes.reshape(-1, len(self.areas)) @ self.areas / self.area)

    def _lateral(self, n: int) -> Array:
        """∫ k dx at each of `nodes`, of the mean k along another axis, for a slope of 1."""
        axis, body = self.grid.axes[n], self.grid.body
        across = len(self.areas) // len(axis.nodes) * axis.stiffness.size
        unit = self.area / axis.volumes.sum() * axis.stiffness.sum()
        counts = (self.conductors[:, LAST] - self.conductors[:, FIRST]) * across
        spans = zip(body.conductors[:, LINKS + n], counts, strict=True)
        links = np.concatenate([body.conductances[start : start + size] for start, size in spans])
        return np.asarray(links.reshape(-1, across).sum(axis=1) / unit)

    def _modes(self, n: int) -> Modes:
        grid, axis = self.grid, self.grid.axes[n]
        free = np.moveaxis(grid.free, n, 0).reshape(grid.shape[n], -1).any(axis=1)
        losses = np.moveaxis(self.tangent.loss.reshape(grid.shape), n, 0)
        shares = axis.volumes[[0, -1]] / axis.volumes[[1, -2]]
        ends = [(losses[e] - s * losses[i]).sum() for e, i, s in zip((0, -1), (1, -2), shares)]  # noqa: B905
        conducting = self.lateral[n - 1] @ self._slopes() * self.area / axis.edges[-1]
        loss = np.zeros(grid.shape[n])
        loss[[0, -1]] = np.maximum(ends, 0) / conducting
        return modes_along(axis, axis.stiffness, axis.volumes, loss, np.asarray(free))


def _across(matrices: list[Array], parts: Array) -> Array:
    """Times one matrix along each axis of the cross-section."""
    *first, last = matrices
    values = parts.reshape(2 * len(parts) * (len(first[0]) if first else 1), len(last)) @ last
    if first:
        values = first[0].T @ values.reshape(2 * len(parts), len(first[0]), last.shape[1])
    return values.reshape(len(parts), 2, -1)


def _seam(factors: Array) -> Complex:
    """As in `close_ring`, but for the heat that closes a gap of 1."""
    parts = np.zeros((len(factors), *factors.shape[2:]))
    parts[0, 0], parts[-1, 0] = 1, -1
    sections.substitute(factors, parts)
    seam = parts[:, 0] + 1j * parts[:, 1]
    return np.asarray(seam / np.where(seam[0] == seam[-1], 1, seam[0] - seam[-1]))


def _close_rings(seam: Complex, parts: Array) -> None:
    real, imaginary = parts[-1] - parts[0]
    passed = seam * (real + 1j * imaginary)
    parts[:, 0] += passed.real
    parts[:, 1] += passed.imag
