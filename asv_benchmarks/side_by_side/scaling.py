"""The stencil against the memory's bandwidth, and cost at ten times the size."""

import threading
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

import heatbench as hb
from heatbench.cases.conditions import Face, Faces
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.parser import table
from heatbench.cases.expressions.tree import variable
from heatbench.cases.material import Layer
from heatbench.methods.numerics.schedule import thread_limit

from ..problems import problem
from .cube import FOURIER
from .race import Run, timed


def bandwidth() -> float:
    """Bytes a second, read plus written, as every thread scales its share of a 256³ field."""
    shares = [np.ones((2, 256**3 // thread_limit())) for _ in range(thread_limit())]

    def sweeps(source: np.ndarray, target: np.ndarray) -> None:
        for _ in range(10):
            np.multiply(source, 2.0, out=target)

    def run() -> np.ndarray:
        threads = [threading.Thread(target=sweeps, args=tuple(share)) for share in shares]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        return shares[0][1]

    return 10 * 16 * 256**3 / min(timed(run)[0] for _ in range(3))


def cost(case: hb.Case, method: str, cells: int, steps: int, dt: float) -> tuple[float, float]:
    return measured(partial(hb.solve, case, method, cells, dt, times=[steps * dt]))


def measured(run: Run) -> tuple[float, float]:
    """Seconds, and the peak of the arrays' bytes."""
    run()
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(timed(run)[0] for _ in range(3)), peak


def wall(days: int, layers: int, conductivity: str) -> Run:
    """Under hourly weather, with layers that alternate. Each run has a case of its own."""
    hours = np.arange(24 * days + 1)
    weather = 10 * np.sin(hours / 3.82) + np.random.default_rng(0).normal(size=len(hours))
    ambient = Expression(table(variable("t"), (3600.0 * hours).tolist(), weather.tolist()))
    ends = np.linspace(0, 0.3, layers + 1).tolist()
    k = Expression.of(conductivity)
    case = replace(
        problem("rod"),
        size=(0.3,),
        end_time=86400.0 * days,
        times=(86400.0 * days,),
        initial=Expression.of(0),
        source=Expression.of(0),
        exact=None,
        layers=tuple(
            Layer(
                start=ends[n],
                stop=ends[n + 1],
                conductivity=k * (1 + n % 2),
                capacity=Expression.of(2e6),
            )
            for n in range(layers)
        ),
        boundary=Faces({"x_min": Face(), "x_max": Face(h=Expression.of(25), ambient=ambient)}),
    )
    names = map(str, count())  # so that nothing found of the data is kept from run to run
    return lambda: hb.solve(replace(case, name=next(names)), tolerance=0.01)


def _timed_afresh(keys: dict[str, Any], tolerance: float) -> tuple[float, float]:
    names = map(str, count())
    case = hb.load_case(keys)
    return measured(lambda: hb.solve(replace(case, name=next(names)), tolerance=tolerance))


def studs(number: int, days: int) -> tuple[float, float]:
    """A wall with a row of square concrete studs, under a daily cycle."""
    concrete = {"conductivity": 2, "density": 2400, "specific_heat": 900}
    blocks = [{"x": [0.4 * n + 0.1, 0.4 * n + 0.2], "z": [0, 0.1]} for n in range(number)]
    keys = {
        "size": [0.4 * number, 0.2, 0.3],
        "end_time": 86400 * days,
        "initial": 10,
        "material": {"conductivity": 0.04, "density": 30, "specific_heat": 1400},
        "block": [block | concrete for block in blocks],
        "boundary": {
            "y_min": {"h": 25, "ambient": "5*sin(2*pi*t/86400)"},
            "y_max": {"h": 8, "ambient": 20},
        },
    }
    return _timed_afresh(keys, tolerance=0.5)


def with_blocks() -> Iterator[str]:
    yield "\n| Run | Seconds | MB | 10× blocks: time | memory | 10× duration: time | memory |"
    yield "|---" * 7 + "|"
    base = np.array(studs(1, days=2))
    growth = " | ".join(f"{x:.1f}×" for x in (*studs(10, 2) / base, *studs(1, 20) / base))
    yield f"| A stud in a wall, 2 days, to 0.5 K | {base[0]:.2f} | {base[1] / 1e6:.0f} | {growth} |"


def to_a_tolerance() -> Iterator[str]:
    yield "\n| Run | Seconds | MB | 10× layers: time | memory | 10× duration: time | memory |"
    yield "|---" * 7 + "|"
    for name, k in {"constant k": "0.8", "k(T)": "0.8 + T/100"}.items():
        base = np.array(measured(wall(30, 10, k)))
        ratios = (*measured(wall(30, 100, k)) / base, *measured(wall(300, 10, k)) / base)
        growth = " | ".join(f"{ratio:.1f}×" for ratio in ratios)
        run = f"10 layers, 30 days of hourly weather, {name}, to 0.01 K"
        yield f"| {run} | {base[0]:.3f} | {base[1] / 1e6:.1f} | {growth} |"


def lines() -> Iterator[str]:
    limit = bandwidth() / 16
    yield f"\nBandwidth {16e-9 * limit:.1f} GB/s: {limit / 1e6:,.0f} million updates/s unblocked"
    for name in ("cube", "cooled-cube"):
        seconds, peak = cost(problem(name), "ftcs", 256, 400, FOURIER / 256**2)
        rate = 255**3 * 400 / seconds
        yield (
            f"ftcs, {name}, 256³: {rate / 1e6:,.0f} million updates/s, {rate / limit:.0%} of that; "
            f"arrays of {peak / 1e6:.0f} MB"
        )
    yield "\n| Run | Seconds | MB | 10× points: time | memory | 10× steps: time | memory |"
    yield "|---" * 7 + "|"
    cube, rod, tiny = problem("cube"), hb.load_case("uo2-rod"), FOURIER / 256**2
    for case, method, cells, steps, dt in (
        (cube, "ftcs", 118, 400, tiny),
        (cube, "rk4", 64, 400, tiny),
        (cube, "tr-bdf2", 32, 10, 1e-3),
        (rod, "semi-implicit", 10_000, 1500, 0.1),
        (rod, "fem-quadratic", 1_000, 150, 0.1),
    ):
        measure = partial(cost, case, method, dt=dt)
        base = np.array(measure(cells, steps))
        wider = measure(round(cells * 10 ** (1 / case.dimension)), steps) / base
        longer = measure(cells, 10 * steps) / base
        growth = " | ".join(f"{ratio:.1f}×" for ratio in (*wider, *longer))
        size = f"{cells}³" if case.dimension == 3 else f"{cells:,} cells"
        run = f"{method}, {size}, {steps:,} steps"
        yield f"| {run} | {base[0]:.3f} | {base[1] / 1e6:.1f} | {growth} |"
