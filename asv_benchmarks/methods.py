"""Time, memory and accuracy of every built-in method in the registry."""

import math

import numpy as np

import heatbench as hb
from heatbench.methods.registry import Registry

from .problems import problem

METHODS = {method.name: method for method in Registry().methods("built-in")}
STEPS = 100
ROUND_OFF = 1e-12  # errors below it are noise, and would show as regressions

# asv imports this once and forks for each benchmark, so start numba here.
hb.solve(problem("rod"), "ftcs", 2)


def usable(name: str, case: hb.Case) -> hb.Case:
    if reason := METHODS[name].cannot_solve(case):
        raise NotImplementedError(reason)  # asv's way to skip
    return case


class _Cost:
    """A fixed number of steps at a Fourier number at which every method is stable."""

    param_names = ("method", "cells")
    rounds, repeat, warmup_time = 2, (3, 10, 1.0), 0.0
    case_name: str

    def setup(self, name: str, cells: int) -> None:
        self.case = usable(name, problem(self.case_name))
        self.steps = 4 if METHODS[name].costly else STEPS
        self.solve(name, 4)  # loads or compiles the kernels

    def solve(self, name: str, cells: int) -> None:
        dt = 0.4 / (self.case.dimension * cells**2)
        hb.solve(self.case, name, cells, dt, times=[self.steps * dt])

    def time_solve(self, name: str, cells: int) -> None:
        self.solve(name, cells)

    def peakmem_solve(self, name: str, cells: int) -> None:
        self.solve(name, cells)


class Rod(_Cost):
    case_name = "rod"
    params = (list(METHODS), [100, 1_000, 10_000])


class Cube(_Cost):
    case_name = "cube"
    params = ([name for name in METHODS if "3d" in METHODS[name].handles], [16, 32, 48])


class Accuracy:
    """Lower is better, so an order is tracked as its shortfall from the claim."""

    params = (list(METHODS),)
    param_names = ("method",)

    def setup(self, name: str) -> None:
        self.case = usable(name, problem("rod"))

    def error(self, name: str, cells: int) -> float:
        x = np.linspace(0.01, 0.99, 37)
        found = hb.solve(self.case, name, cells, 0.1 / cells**2).at(x=x)
        assert self.case.exact
        return max(float(np.abs(found - self.case.exact(x=x, t=0.01)).max()), ROUND_OFF)

    def track_error(self, name: str) -> float:
        return self.error(name, 20)

    def track_space_order_shortfall(self, name: str) -> float:
        order = math.log2(self.error(name, 20) / self.error(name, 40))
        return shortfall(METHODS[name].space_order, order)

    def track_time_order_shortfall(self, name: str) -> float:
        claimed = METHODS[name].time_order
        if claimed is None or math.isinf(claimed):
            return math.nan
        runs = [hb.solve(self.case, name, 4, 0.1 / n, times=[0.1]) for n in (8, 16, 32)]
        coarse, fine = np.abs(np.diff([run.temperature for run in runs], axis=0)).max(axis=(1, 2))
        return shortfall(claimed, math.log2(coarse / fine))

    track_error.unit = "error"
    track_space_order_shortfall.unit = track_time_order_shortfall.unit = "orders"


def shortfall(claimed: float, measured: float) -> float:
    """With a floor, since asv compares by ratio."""
    return max(claimed - measured, 0.05)
