"""Vertex-centred finite volumes in 1-D, on graded grids, with Richardson extrapolation."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solveh_banded

from .bodies import HELD
from .quadrature import delays, gauss


def graded_nodes(length, fixed, foci, fewest=16):
    """Nodes that include `fixed`, with cells that shrink to each (position, size) of `foci`."""
    nodes = [0.0]
    for position in sorted(fixed):
        if nodes[-1] + 1e-9 * length < position < length * (1 - 1e-9):
            nodes.append(position)
    nodes = np.array([*nodes, length])
    positions, sizes = np.array([(0, length), *foci]).T
    while True:
        middles = (nodes[:-1] + nodes[1:]) / 2
        allowed = (sizes + 0.4 * abs(middles[:, None] - positions)).min(axis=1)
        too_long = np.diff(nodes) > np.minimum(allowed, length / fewest)
        if not too_long.any():
            return nodes
        nodes = np.sort(np.append(nodes, middles[too_long]))


def extrapolated(solve, body, nodes, most_cells, goal=2e-6):
    """Temperatures at `nodes`, and their change from the extrapolation of the grids before.

    `solve` takes a grid. Cells are halved until the change is within `goal` of the spread, or
    the next grid would have more than `most_cells`.
    """
    results, parts = [], 1
    while True:
        places = np.arange((len(nodes) - 1) * parts + 1) / parts
        grid = Grid(body, np.interp(places, np.arange(len(nodes)), nodes))
        results.append(solve(grid)[:, ::parts])
        parts *= 2
        if len(results) < 3:
            continue
        before, last = ((4 * fine - coarse) / 3 for coarse, fine in pairwise(results[-3:]))
        spread = np.ptp(np.append(last, body.level))
        if abs(last - before).max() < goal * spread or parts * len(nodes) > most_cells:
            return last, last - before


class Grid:
    """The control volumes around the nodes of a 1-D body."""

    def __init__(self, body, nodes):
        self.body, self.nodes = body, nodes
        self.middles = (nodes[:-1] + nodes[1:]) / 2
        self.conductance = body.conductivity * body.area(self.middles) / np.diff(nodes)
        self.volume = self.integrals(np.ones_like)
        self.capacity = body.capacity * self.volume

    def integrals(self, function):
        """The integral over each control volume of a function that is smooth within cells."""

        def over(low, high):
            places, weights = gauss(low, high, 5)
            return (function(places) * self.body.area(places) * weights).sum(axis=1)

        after, before = over(self.nodes[:-1], self.middles), over(self.middles, self.nodes[1:])
        return np.append(after, 0) + np.append(0, before)

    def on_face(self, face):
        """The area of a face at its node, and zero at the others."""
        areas, node = np.zeros_like(self.nodes), 0 if face.endswith("min") else -1
        areas[node] = self.body.area(self.nodes[node])
        return areas

    def conducted(self, T):
        """The heat conducted into each control volume."""
        flow, inflow = self.conductance * (T[1:] - T[:-1]), np.zeros_like(T)
        inflow[:-1] = flow
        inflow[1:] -= flow
        return inflow

    def march(self, rate, start, longest_step):
        """Temperatures by output time, for dT/dt = rate(t, T) that couples only neighbours."""
        times, T = self.body.times, np.full(len(self.nodes), float(start))
        options = {"rtol": 1e-11, "atol": 1e-9, "lband": 1, "uband": 1, "max_step": longest_step}
        run = solve_ivp(rate, (0, times[-1]), T, "LSODA", times, **options)
        if not run.success:
            raise RuntimeError(run.message)
        return run.y.T


class Modes:
    """The eigenvectors of a grid, which solve a linear problem exactly in time."""

    def __init__(self, grid):
        body = grid.body
        diagonal = np.append(grid.conductance, 0) + np.append(0, grid.conductance)
        free = np.ones(len(diagonal), bool)
        for face, h in body.h.items():
            if h == HELD:
                free &= grid.on_face(face) == 0
            else:
                diagonal += h * grid.on_face(face)
        root = np.sqrt(grid.capacity)
        beside = (-grid.conductance / root[:-1] / root[1:])[free[:-1] & free[1:]]
        # Rates span so many decades that the slow ones are accurate only in a shifted inverse.
        shift = 1e4 * body.diffusivity / body.size[0] ** 2
        bands = [np.append(0, beside), (diagonal / grid.capacity)[free] + shift]
        inverses, vectors = np.linalg.eigh(solveh_banded(bands, np.eye(free.sum())))
        self.rates = 1 / abs(inverses) - shift
        self.vectors = np.zeros((len(free), len(inverses)))
        self.vectors[free] = vectors / root[free, None]

    def steady(self, power):
        """The rise under a constant power into each control volume."""
        return self.vectors @ (power @ self.vectors / self.rates)

    def released(self, heat, time):
        """The rise at `time` after heat was put into each control volume."""
        return self.vectors @ (heat @ self.vectors * np.exp(-self.rates * time))

    def driven(self, power, pulse, time):
        """The rise at `time` under a power that is multiplied by a profile in time."""
        delay, weights = delays(time, pulse.knots, 12)
        response = np.exp(-np.outer(self.rates, delay)) @ (weights * pulse.function(time - delay))
        return self.vectors @ (power @ self.vectors * response)
