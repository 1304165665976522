"""A linear transient on a plate or a box, integrated exactly in a few dozen Ritz modes.

The change since the start, u, obeys C du/dt + A u = Σ cⱼ(t) Fⱼ. Most data have only a few such
*loads* Fⱼ, however they vary in time. The Laplace transform of the response to each is
(s·C + A)⁻¹ Fⱼ. A basis is built that holds those responses, for values of s that cover the run's
time scales: a rational Krylov space. The modes of A within it are then integrated exactly. So the
cost is that of some twenty linear solves for each load, whatever the number of steps would be.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import just_after, just_before
from heatbench.methods.kernels.spectral.balance import REAL, hold, linearise, respond
from heatbench.methods.kernels.spectral.modes import evolve
from heatbench.methods.numerics.periodic import joined
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.linear import LinearSolver
from heatbench.methods.numerics.spectral.modes import flows_at, least_driven_time, sampling

_MOST_LOADS = 6
_MOST_VALUES = 10**8  # in the basis
_MOST_VECTORS = 300
_MOST_SWEEPS = 12
_SAMPLES = 8  # of the data, on each panel of time
_BATCH = 2**21  # samples of the data that are held at once
_SAME_LOAD = 1e-9  # the share of a sample that the known loads may leave out
_NEW_DIRECTION = 1e-7  # the least share of a vector that must lie outside the basis
_FREQUENCIES_PER_DECADE = 1.2
_HIGHEST_FREQUENCY = 10.0  # radians in the shortest time from a change in the data to an output
_GOLDEN = (math.sqrt(5) - 1) / 2  # by which each sweep's frequencies are moved from the last's


class Loads(NamedTuple):
    """The heat flows into the nodes as Σ cⱼ(t) Fⱼ, while all free nodes are as at the start."""

    shapes: Array  # Fⱼ, a row each
    series: Array  # the Legendre coefficients of cⱼ, as (panel, term, j)
    widths: Array  # of the panels

    def amplitudes(self, frequency: float) -> Array:
        """Return a bound on each cⱼ, as it is felt at a frequency. A brief pulse is hardly felt."""
        largest = np.abs(self.series).sum(axis=1)
        return np.asarray(np.minimum(largest.max(axis=0), frequency * (self.widths @ largest)))


def in_ritz_modes(
    grid: Discretisation,
    times: Array,
    stops: Array,
    allowed: float,
    spend: Callable[[float], None],
) -> Array | None:
    """Return the frames, with an error of about `allowed`; or None if steps would serve better.

    The `stops` are 0, the output times, and the edges of the panels on which the data are smooth.
    """
    start = grid.initial()
    hold(grid.body, just_after(0.0), start)
    if (loads := _loads(grid, start, stops, spend)) is None:
        return None
    changes = np.setdiff1d(stops, times[times > 0])  # of the data; the first is the start
    shown = stops[np.isin(stops, times)]
    shown = shown[shown > 0]
    # A change may fall on an output time, and then only the next output time shows it.
    quickest = min(
        (shown - changes[changes.searchsorted(shown) - 1]).min(), *np.diff(shown), np.inf
    )
    basis = _Basis(grid, start, slowest_rate=1 / stops[-1], spend=spend)
    if not basis.fit(loads, _HIGHEST_FREQUENCY / quickest, allowed):
        return None

    rates, shapes = basis.modes()
    forcing = (loads.shapes @ basis.vectors.T) @ shapes
    amplitudes, by_time, done = np.zeros(len(rates)), [], 0
    for last in stops.searchsorted(times).tolist():
        evolve(amplitudes, rates, loads.widths[done:last], loads.series[done:last] @ forcing)
        by_time.append(shapes @ amplitudes)
        done = last
    spend(2 * grid.size * len(times))
    frames = np.array(by_time) @ basis.vectors + start
    for frame, t in zip(frames, times.tolist(), strict=True):
        hold(grid.body, just_before(t) if t else just_after(0.0), frame)
    grid.raise_if_broken()
    return frames.reshape(-1, *grid.shape)


def _loads(
    grid: Discretisation, start: Array, stops: Array, spend: Callable[[float], None]
) -> Loads | None:
    """Return the loads: first a constant one, then the data's changes. None if those are many."""
    body, T, widths = grid.body, start.copy(), np.diff(stops)
    held_vary = bool(body.holding.code[0] > 1)
    varies = held_vary or body.coefficients.code[0]
    base = np.array([least_driven_time(grid, start, stops[-1]) if varies else just_after(0.0)])
    constant = joined(grid.case, flows_at(grid, base, T, conducted=True)).ravel() * body.free
    at_base = joined(grid.case, flows_at(grid, base, T, held_vary)).ravel()

    places, to_legendre = sampling(_SAMPLES)
    times = (stops[:-1, None] + np.outer(widths, places)).ravel()
    shapes, samples = np.empty((0, grid.size)), np.zeros((len(times), _MOST_LOADS))
    batch = max(1, _BATCH // grid.size)
    for first in range(0, len(times) if varies else 0, batch):
        own = slice(first, first + batch)
        flows = joined(grid.case, flows_at(grid, times[own], T, held_vary)).reshape(-1, grid.size)
        spend(flows.size * (1 if held_vary else 0.2))
        moved = np.flatnonzero((flows != at_base).any(axis=0) & body.free)
        changes = flows[:, moved] - at_base[moved]
        # A difference of two flows has their round-off, however small it is.
        noise = 1e-14 * np.linalg.norm(at_base[moved])
        if (extended := _spanning(shapes, moved, changes, noise)) is None:
            return None
        shapes = extended
        samples[own, : len(shapes)] = changes @ shapes[:, moved].T
    series = to_legendre @ samples.reshape(len(widths), _SAMPLES, -1)[..., : len(shapes)]
    always = np.zeros((len(widths), _SAMPLES, 1))
    always[:, 0] = 1
    return Loads(np.vstack([constant, shapes]), np.concatenate([always, series], axis=2), widths)


def _spanning(shapes: Array, nodes: NDArray[np.intp], samples: Array, noise: float) -> Array | None:
    """Return orthonormal shapes, with more added until they span the samples; None if too many.

    The samples are rows of values at the `nodes`, and are zero at all others.
    """
    nodes, listed = np.union1d(nodes, np.flatnonzero(shapes.any(axis=0))), nodes
    left = np.zeros((len(samples), len(nodes)))
    left[:, nodes.searchsorted(listed)] = samples
    allowed = _SAME_LOAD * np.linalg.norm(left, axis=1) + noise
    while True:
        for _ in range(2):  # once leaves round-off
            left -= (left @ shapes[:, nodes].T) @ shapes[:, nodes]
        missed = np.linalg.norm(left, axis=1)
        if (missed <= allowed).all():
            return shapes
        if len(shapes) == _MOST_LOADS:
            return None
        worst = (missed * (missed > allowed)).argmax()
        shapes = np.vstack([shapes, np.zeros(shapes.shape[1])])
        shapes[-1, nodes] = left[worst] / missed[worst]


class _Basis:
    """Vectors that are orthonormal in B = A + σ·C, where 1/σ is the length of the run.

    In that product the slow modes keep their digits, however fast the mesh's quickest may be.
    """

    def __init__(
        self, grid: Discretisation, T: Array, slowest_rate: float, spend: Callable[[float], None]
    ) -> None:
        self.grid, self.slowest_rate, self.spend = grid, slowest_rate, spend
        self.tangent = grid.tangent()
        linearise(grid.body, just_after(0.0), T, 0.0, self.tangent, np.empty_like(T))
        most = min(_MOST_VECTORS, _MOST_VALUES // grid.size)
        self._room, self._mass = np.empty((most, grid.size)), np.empty((most, most))
        self._count = 0

    @property
    def vectors(self) -> Array:
        return self._room[: self._count]

    @property
    def mass(self) -> Array:
        """C within the basis."""
        return self._mass[: self._count, : self._count]

    def modes(self) -> tuple[Array, Array]:
        """Return the rates of the Ritz modes, and their shapes as columns, with vᵀ C v = 1."""
        times, shapes = np.linalg.eigh(self.mass)  # 1 / (rate + σ)
        times = np.maximum(times, 1e-16 * times.max(initial=0))
        rates = np.maximum(1 / times - self.slowest_rate, 1e-100 * self.slowest_rate)
        return rates, np.asarray(shapes / np.sqrt(times))

    def fit(self, loads: Loads, highest_frequency: float, allowed: float) -> bool:
        """Add vectors until no response is off by more than `allowed`. Return False if that fails.

        Each sweep tries new frequencies. The last one is thus a test of the basis, at frequencies
        that it was not fitted to.
        """
        solver = LinearSolver(self.grid, self.tangent)
        e_folds = math.log(highest_frequency / self.slowest_rate)
        count = math.ceil(_FREQUENCIES_PER_DECADE * e_folds / math.log(10))
        for sweep in range(_MOST_SWEEPS):
            shares = (np.arange(count) + 1 - sweep * _GOLDEN % 1) / count
            worst = 0.0
            for frequency in [0.0, *(self.slowest_rate * np.exp(e_folds * shares))]:
                shift = complex(self.slowest_rate, frequency)
                solver.factorise(np.array([shift]))
                for load, amplitude in zip(loads.shapes, loads.amplitudes(abs(shift)), strict=True):
                    if not (amplitude and load.any()):
                        continue
                    residual = amplitude * self._residual(load, frequency)
                    correction = solver.solve(0, residual, allowed / 10)
                    self.spend(self.grid.size * (solver.evaluations + 3 + self._count / 10))
                    solver.evaluations = 0
                    error = float(np.abs(correction).max())
                    if not error < math.inf or self._count + 2 > len(self._room):
                        return False
                    worst = max(worst, error)
                    for part in (correction.real, correction.imag):
                        if np.abs(part).max() > allowed / 10:
                            self._add(part.copy())
            if worst <= allowed:
                return True
        return False

    def _times_stiffness(self, x: Array) -> Array:
        """Return B·x."""
        product = np.empty_like(x)
        respond(self.grid.body, self.tangent, self.slowest_rate, REAL, x, product)
        return np.asarray(product * self.grid.body.free)

    def _residual(self, load: Array, frequency: float) -> Array:
        """Return what the basis's own response at s = σ + i·frequency leaves of a load."""
        matrix = np.eye(self._count) + 1j * frequency * self.mass
        weights = np.linalg.solve(matrix, self.vectors @ load)
        real, imaginary = np.array([weights.real, weights.imag]) @ self.vectors
        inertia = frequency * self.tangent.capacity
        left = load - self._times_stiffness(real) + inertia * imaginary
        return np.asarray(left - 1j * (self._times_stiffness(imaginary) + inertia * real))

    def _add(self, x: Array) -> None:
        """Add the part of a vector that lies outside the basis, unless that is only round-off."""
        product = self._times_stiffness(x)
        before = x @ product
        for _ in range(2):  # once leaves round-off
            x -= (self.vectors @ product) @ self.vectors
            product = self._times_stiffness(x)
        self.spend(self.grid.size * (2 + self._count / 10))
        if not x @ product > _NEW_DIRECTION**2 * before:
            return
        new = self._count
        self._room[new], self._count = x / math.sqrt(x @ product), new + 1
        row = self.vectors @ (self.tangent.capacity * self._room[new])
        self._mass[new, : new + 1] = self._mass[: new + 1, new] = row
