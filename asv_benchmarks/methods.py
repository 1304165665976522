"""Time, memory and accuracy of every built-in method in the registry."""

from dataclasses import replace

import heatbench as hb
from heatbench.methods.registry import Registry

from .problems import problem

METHODS = Registry().methods("built-in")
QUICK = [method for method in METHODS if not method.costly]

# Both grids have a Fourier number at which every method is stable.
Rod = hb.track(
    "Rod",
    problem("rod"),
    [method.name for method in QUICK],
    tolerance=1e-5,
    cells=20,
    steps=16,
    timed_cells=[100, 1_000, 10_000],
    timed_steps=100,
)

# By its own end time the cube has cooled to round-off.
Cube = hb.track(
    "Cube",
    replace(problem("cube"), end_time=0.01, times=(0.01,)),
    [method.name for method in QUICK if "3d" in method.handles],
    tolerance=1e-2,
    cells=8,
    steps=8,
    timed_cells=[16, 32, 48],
    timed_steps=100,
)

CostlyRod = hb.track(
    "CostlyRod",
    problem("rod"),
    [method.name for method in METHODS if method.costly],
    tolerance=1e-3,
    cells=10,
    steps=4,
    timed_cells=[100, 1_000, 10_000],
    timed_steps=4,
)
