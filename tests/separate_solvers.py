"""Solvers that share no code with heatbench, for three problems in `data/problems`.

Run as a script, it prints the values that `test_hard_problems.py` expects, on two grids each.
"""

import numba
import numpy as np
from scipy.fft import dctn, idctn
from scipy.linalg import eigh_tridiagonal

SIGMA = 5.670374419e-8


@numba.njit
def _march(H, tables, side, start, stop, dt, inflow):
    """Explicit finite volumes on a square's nodes, heated on its last row and its last column."""
    enthalpy, temperature, potential = tables
    n, steps = len(H), int(np.ceil((stop - start) / dt))
    dx, dt = side / (n - 1), (stop - start) / steps
    per_step, U = (len(enthalpy) - 1) / (enthalpy[-1] - enthalpy[0]), np.empty((n + 2, n + 2))
    for step in range(steps):
        for i in range(n):
            for j in range(n):
                place = (H[i, j] - enthalpy[0]) * per_step
                row = int(place)
                U[i + 1, j + 1] = potential[row] + (place - row) * (
                    potential[row + 1] - potential[row]
                )
        gained = inflow(np.interp(H[-1], enthalpy, temperature), start + (step + 0.5) * dt)
        U[0], U[:, 0], U[-1], U[:, -1] = U[2], U[:, 2], U[-3], U[:, -3]
        for i in range(n):
            for j in range(n):
                around = U[i, j + 1] + U[i + 2, j + 1] + U[i + 1, j] + U[i + 1, j + 2]
                H[i, j] += dt / dx**2 * (around - 4 * U[i + 1, j + 1])
        H[-1] += 2 * dt / dx * gained  # The square is symmetric about its diagonal.
        H[:, -1] += 2 * dt / dx * gained


def heated_square(side, cells, T, k, capacity, start, times, inflow):
    """The nodes' temperatures at each time. k and the capacity are given between the T."""
    H, U = (np.append(0, np.cumsum(each * np.diff(T))) for each in (capacity, k))
    even = np.linspace(0, H[-1], 200_001)
    tables = (even, np.interp(even, H, T), np.interp(even, H, U))
    dt = 0.2 * (side / cells) ** 2 * (capacity / k).min()
    field, frames = np.full((cells + 1,) * 2, np.interp(start, T, H)), []
    for before, time in zip([0, *times], times, strict=False):
        _march(field, tables, side, float(before), float(time), dt, inflow)
        frames.append(np.interp(field, H, T))
    return np.array(frames)


@numba.njit
def _freezer(T, t):
    return 50 * (-30 - T)


@numba.njit
def _fire(T, t):
    gas = 293.15 + 345 * np.log10(8 * t / 60 + 1)
    return 10 * (gas - T) + 0.8 * SIGMA * (gas**4 - T**4)


def freezing_block(cells):
    T, capacity = np.array([-31.0, -3, -1, 6]), 3e6 + np.array([0, 250e6 / 2, 0])
    return heated_square(0.05, cells, T, np.full(3, 1.5), capacity, 5, [7200], _freezer)


def moist_concrete(cells):
    T = np.linspace(283.15, 1483.15, 120_001)
    middle = (T[1:] + T[:-1]) / 2
    k = np.interp(middle, [273.15, 473.15, 1273.15], [1.5, 0.7, 0.5])
    c = np.interp(middle, [373.05, 373.15, 393.15], [1089, 5790, 1000])
    return heated_square(0.1, cells, T, k, 2400 * c, 293.15, range(1800, 10801, 1800), _fire)


def radiating_spot(fineness):
    """T under the spot at t = 4: cosines in x and y, graded cells in z, and exponential steps."""
    x, y = ((np.arange(n) + 0.5) / n * length for n, length in ((160, 0.05), (40, 0.012)))
    depth = 0.005 * np.linspace(0, 1, 20 * fineness + 1) ** 3
    gaps = np.diff(depth)
    mass, links = 7900 * 500 * (gaps + np.append(0, gaps[:-1])) / 2, 15 / gaps
    diagonal = (links + np.append(0, links[:-1])) / mass
    rates, shapes = eigh_tridiagonal(diagonal, -links[:-1] / np.sqrt(mass[:-1] * mass[1:]))
    at_face = shapes[0] / np.sqrt(mass[0])
    waves = [np.pi * np.arange(len(x)) / 0.05, np.pi * np.arange(len(y)) / 0.012]
    rates = np.add.outer(np.add.outer(waves[0] ** 2, waves[1] ** 2) * 15 / (7900 * 500), rates)
    dt = 4 / (1000 * fineness)
    decay, response = np.exp(-rates * dt), -np.expm1(-rates * dt) / rates * at_face
    amplitudes = np.zeros(rates.shape)
    for t in np.arange(dt / 2, 4, dt):
        T = 300 + idctn(amplitudes @ at_face, norm="forward")
        squares = np.add.outer((x - 0.005 - 0.01 * t) ** 2, (y - 0.006) ** 2)
        flux = 200 / (np.pi * 1e-6) * np.exp(-2e6 * squares) + 20 * (300 - T)
        flux += 0.4 * SIGMA * (300**4 - T**4)
        amplitudes = amplitudes * decay + dctn(flux, norm="forward")[..., None] * response
    along = [np.cos(k * at) * (2 - (k == 0)) for k, at in zip(waves, (0.045, 0.006), strict=True)]
    return 300 + along[0] @ (amplitudes @ at_face) @ along[1]


if __name__ == "__main__":
    for cells in (50, 100):
        print("freezing-block", freezing_block(cells)[-1, 3 * cells // 5, 3 * cells // 5])
    for cells in (100, 200):
        print("moist-concrete", moist_concrete(cells)[-1, [0, -1, -1], [0, 0, -1]])
    for fineness in (2, 4):
        print("moving-spot-radiating", radiating_spot(fineness))
