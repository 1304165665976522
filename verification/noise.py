"""How far a solver's numbers are from its own scheme's: by rounding, or by an inner tolerance."""

import math
from typing import NamedTuple

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.solution import Solution

_SAMPLE = 40  # values
_FEWEST = 5  # distinct values; fewer may all be data
_FULL_DIGITS = 16
_SINGLE_DIGITS = 9  # so few may have been computed in single precision, too
_SINGLE = 2.0**-24


class Noise(NamedTuple):
    size: float = 0.0  # in temperature units
    cause: str = ""
    last_digit: float = 0.0  # the unit of the last printed digit of the largest values


def noise_of(solution: Solution, steps: int, precision: float | None = None) -> Noise:
    """Of one run, judged by its last frame."""
    frame = solution.temperature[-1]
    values = np.unique(frame.ravel()[:: frame.size // (4 * _SAMPLE) + 1])
    values = values[:: len(values) // _SAMPLE + 1]
    largest = float(max(solution.temperature.max(), -solution.temperature.min()))
    # Rounded weights do not quite add up to 1, which acts at each step and across the whole grid.
    single = _SINGLE * largest * (2 + steps / 6 + max(frame.shape) ** 2 / 20)
    found = [Noise((precision or 0) * largest, f"its precision of {precision}")]
    if len(values) >= _FEWEST and np.any(values != np.round(values)):  # whole numbers are a fault
        if printed := _printed(values):
            computed = solution.temperature[solution.times > 0] if solution.times[-1] else frame
            # An earlier frame may reach a higher decade, where the last digit is coarser.
            digits, unit = _printed(np.append(values, np.abs(computed).max())) or printed
            size = unit / 2 + single * (digits <= _SINGLE_DIGITS)
            found.append(Noise(size, f"its {digits} digits", unit))
        elif _is_single(values):
            found.append(Noise(single, "its single precision"))
    return max(found)._replace(last_digit=found[-1].last_digit)


def _printed(values: Array) -> tuple[int, float] | None:
    """The most digits of any value, and the unit of the last among those that use them."""
    digits, decades = [], []
    for value in values[values != 0].tolist():
        mantissa, _, decade = np.format_float_scientific(abs(value), trim="-").partition("e")
        digits.append(len(mantissa.replace(".", "")))
        decades.append(int(decade))
        if digits[-1] >= _FULL_DIGITS:
            return None
    most = max(digits)
    decade_ = max(d for d, count in zip(decades, digits, strict=True) if count >= most - 1)
    return most, math.pow(10, decade_ - most + 1)


def _is_single(values: Array) -> bool:
    with np.errstate(over="ignore"):
        return bool(np.all(values.astype(np.float32) == values))
