"""The time to a given error, each side at the quickest setting that a ladder of them holds."""

import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from timeit import repeat

import numpy as np

import heatbench as hb

from .race import Peer, Run, Workload
from .rod import by_lsoda

Ladder = Iterable[Run]  # ever more accurate settings


def quickest(ladders: Iterable[Ladder], passes: Callable[[Run], bool], rounds: int = 15) -> Run:
    """The quickest of the first settings on each ladder that are accurate enough."""
    found = filter(None, (next(filter(passes, ladder), None) for ladder in ladders))
    # The machine's speed drifts, so the leaders are timed again, in turn, by their best calls.
    leaders = sorted(found, key=lambda run: min(repeat(run, number=1, repeat=3)))[:12]
    times = [[min(repeat(run, number=1, repeat=5)) for run in leaders] for _ in range(rounds)]
    return leaders[int(np.min(times, axis=0).argmin())]


class Gauge:
    """Errors at every output time, against a solution that is `margin` times as accurate."""

    def __init__(
        self, name: str, allowed: float, points: list[np.ndarray] | None = None, margin: int = 100
    ) -> None:
        self.case, self.allowed = hb.load_case(name), allowed
        count = 4001 if self.case.dimension == 1 else 41
        self.points = points or [np.linspace(0, length, count) for length in self.case.size]
        self.truth = self.sample(hb.solve(self.case, tolerance=allowed / margin))
        self.agreement = 2 * allowed / np.abs(self.truth).max()

    def sample(self, solution: hb.Solution) -> np.ndarray:
        return solution.on_grid(self.points)

    def passes(self, run: Run) -> bool:
        return bool(np.abs(self.sample(run()) - self.truth).max() <= self.allowed)

    def quickest(self, ladders: Iterable[Ladder]) -> Run:
        return quickest(ladders, self.passes)

    def spectral(
        self, grids: Iterable[object], steps: Iterable[float | None], degrees: range = range(3, 13)
    ) -> Run:
        solve = partial(hb.solve, self.case, "spectral")
        return self.quickest(
            (partial(solve, cells, degree=degree, tolerance=step) for cells in grids)
            for degree in degrees
            for step in steps
        )


def growing(first: int, last: int, factor: float) -> list[int]:
    return sorted(
        {round(n) for n in np.geomspace(first, last, int(math.log(last / first, factor)))}
    )


def rod(allowed: float, target: float, estimated: bool = False) -> Workload:
    gauge = Gauge("uo2-rod", allowed)
    if estimated:
        ours: Run = partial(hb.solve, gauge.case, tolerance=allowed)
    else:
        ours = gauge.spectral(range(2, 25), [allowed / 400 * 3**n for n in range(-1, 7)])
    peer = Peer("banded LSODA", "scipy", partial(_lsoda, allowed), target, gauge.agreement)
    how = "solve(tolerance=)" if estimated else "spectral"
    return Workload(f"{how}, uo2-rod to {allowed:g} K", ours, [peer], gauge.sample)


@cache
def _lsoda(allowed: float) -> Run:
    gauge = Gauge("uo2-rod", allowed)
    (length,), times = gauge.case.size, gauge.case.times

    def run(cells: int, tolerance: float) -> hb.Solution:
        x = np.linspace(0, length, cells + 1)
        return hb.Solution([x], times, by_lsoda(cells, times, tolerance))

    least = round(100 / math.sqrt(allowed))  # too few, since the error falls as the square
    return gauge.quickest(
        (partial(run, cells, allowed / 400 / 2**n) for cells in growing(least, 2 * least, 1.06))
        for n in range(-1, 5)
    )


def box(allowed: float, target: float) -> Workload:
    gauge = Gauge("aster-ttlv301", allowed)
    grids = [(a, b, c) for a in range(1, 5) for b, c in ((a, a), (a, a + 1))]
    ours = gauge.spectral(grids, [allowed / 100])
    prepare: Callable[[], Run] = partial(_chebyshev, gauge)
    peer = Peer("chebyshev", "heatbench", prepare, target, gauge.agreement)
    return Workload(f"spectral, aster-ttlv301 to {allowed:g} K", ours, [peer], gauge.sample)


def _chebyshev(gauge: Gauge) -> Run:
    """On the grid that `compare` finds, and with the loosest series that keeps the error."""
    (row,) = hb.compare(gauge.case, gauge.allowed, methods="chebyshev", budget=120).itertuples()
    solve = partial(hb.solve, gauge.case, "chebyshev", row.cells, row.dt)
    return gauge.quickest([(partial(solve, tolerance=10.0**-n) for n in range(4, 11))])
