"""Explicit steps on the shared grid. Each takes T from step `first` to step `last`."""

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import just_after, just_before, kernel
from heatbench.methods.kernels.balance import CAPACITY, System, rate
from heatbench.methods.kernels.latent import Melts, warmed


@kernel
def forward_euler(system: System, dt: float, T: Array, first: int, last: int) -> None:
    slope = np.empty_like(T)
    for n in range(first, last):
        if not rate(system, just_after(n * dt), T, slope):
            return
        for p in range(len(T)):
            T[p] += dt * slope[p]


@kernel
def forward_enthalpy(
    melts: Melts, system: System, dt: float, T: Array, first: int, last: int
) -> None:
    slope, capacity = np.empty_like(T), system.fields[CAPACITY]
    for n in range(first, last):
        if not rate(system, just_after(n * dt), T, slope):
            return
        for p in range(len(T)):
            if slope[p]:
                T[p] = warmed(melts, p, capacity[p], T[p], dt * slope[p] * capacity[p])


@kernel
def runge_kutta(system: System, dt: float, T: Array, first: int, last: int) -> None:
    slope, stage, change = np.empty_like(T), T.copy(), np.zeros_like(T)
    for n in range(first, last):
        middle = (n + 0.5) * dt
        # Each stage's time, its weight, and how far along its slope the next stage starts.
        for t, weight, reach in (
            (just_after(n * dt), 1 / 6, 0.5),
            (middle, 1 / 3, 0.5),
            (middle, 1 / 3, 1.0),
            (just_before((n + 1) * dt), 1 / 6, 0.0),
        ):
            if not rate(system, t, stage, slope):
                return
            for p in range(len(T)):
                change[p] += weight * dt * slope[p]
                stage[p] = T[p] + reach * dt * slope[p]
        for p in range(len(T)):
            T[p] += change[p]
            stage[p], change[p] = T[p], 0.0
