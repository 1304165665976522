"""Rough initial data, and the scales of the experiments that use them.

The patterns are tied to the grid, and look the same from nodes and from cell centres.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.expression import Expression, combine, symbol
from heatbench.cases.model import Case
from heatbench.cases.sampling import data_range, diffusivity, sample
from heatbench.cases.validity import require_positive_properties


def _in_cells(case: Case, cells: tuple[int, ...]) -> Iterator[Expression]:
    for name, (start, stop), count in zip(case.axes, case.extent, cells, strict=True):
        yield (symbol(name) - start) * (count / (stop - start))


def sawtooth(case: Case, cells: tuple[int, ...]) -> Expression:
    """The shortest wave, of height 1, with enough noise to hold every other one."""
    wave, phase = Expression.of(1), Expression.of(0.3)
    for n, position in enumerate(_in_cells(case, cells)):
        wave *= combine("cos", math.pi * (position - 0.25)) * math.sqrt(2)
        phase += position * (position * (12.9898 + n) + 78.233)
    return wave + 0.2 * combine("sin", phase)


def checkerboard(case: Case, cells: tuple[int, ...]) -> Expression:
    """1 and 0 by turns, starting with 1 at the origin."""
    index = sum((combine("floor", p + 0.25) for p in _in_cells(case, cells)), Expression.of(1))
    return combine("mod", index, 2)


def spike_and_step(case: Case, cells: tuple[int, ...]) -> Expression:
    """0, but for 1 at a single point and beyond the middle of x."""
    indices = [combine("floor", position + 0.25) for position in _in_cells(case, cells)]
    spike = Expression.of(1)
    for axis, (index, count) in enumerate(zip(indices, cells, strict=True)):
        spike *= combine("==", index, count // (2 if axis else 4))
    return spike + combine("<", cells[0] // 2, indices[0])


def can_start_suddenly(case: Case) -> bool:
    """Whether a uniform start away from the surroundings sets anything off."""
    return any(face.temperature is not None or face.exchanges for face in case.boundary.values())


@lru_cache(maxsize=64)
def working_range(case: Case) -> tuple[float, float]:
    """Two distinct temperatures between which the material is sure to make sense."""
    low, high = data_range(case)
    try:
        require_positive_properties(case, (low, high))
    except InputError:  # a far-off ambient, which the body never nears
        initial = sample(case.initial, case)
        low, high = float(initial.min()), float(initial.max())
    if "radiation" in case.needs:  # so that no undershoot of rough data passes absolute zero
        low = max(low, high / 2)
    return (low, high) if high > low else (low, low + (0.01 * abs(low) or 1.0))


def diffusion_time(case: Case, cells: tuple[int, ...]) -> float:
    """The step at which the Fourier number α·dt·Σ 1/dx² is 1."""
    curvature = sum(
        (count / length) ** 2 for count, length in zip(cells, case.lengths, strict=True)
    )
    return 1 / (diffusivity(case, working_range(case)) * curvature)
