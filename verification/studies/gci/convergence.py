"""The grid convergence index of Celik et al., J. Fluids Eng. 130 (2008), from three grids."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import brentq

SAFETY_FACTOR = 1.25
_LOWEST_ORDER, _HIGHEST_ORDER = 1e-6, 1e3


@dataclass(frozen=True)
class Convergence:
    """What three grids show. Only values that converge have an order and what follows from it."""

    kind: Literal["monotone", "oscillating", "absent", "undetermined"]
    remark: str = ""
    order: float | None = None
    extrapolated: float | None = None
    uncertainty: float | None = None  # of the finest value, in its own units
    index: float | None = None  # the uncertainty as a share of the finest value


def grid_convergence(spacings: Sequence[float], values: Sequence[float]) -> Convergence:
    """From three rising spacings, finest first, and the value on each."""
    fine_step, coarse_step = (math.log(spacings[n + 1] / spacings[n]) for n in (0, 1))
    fine_change, coarse_change = values[1] - values[0], values[2] - values[1]
    if fine_change == 0:
        return Convergence("undetermined", "the two finest values are equal; give more digits")
    if coarse_change == 0:
        return Convergence("absent", "the value changes only on the finest grid")
    oscillates = (fine_change > 0) != (coarse_change > 0)
    observed = math.log(abs(coarse_change)) - math.log(abs(fine_change))

    def log_change(exponent: float) -> float:
        """ln(r^p ∓ 1), for errors ±h^p; the exponent is p ln r."""
        decay = -exponent
        return exponent + float(np.log1p(np.exp(decay)) if oscillates else np.log(-np.expm1(decay)))

    def mismatch(p: float) -> float:
        return p * fine_step + log_change(p * coarse_step) - log_change(p * fine_step) - observed

    # The paper takes |p|, which would turn growing errors into a positive order.
    if mismatch(_LOWEST_ORDER) >= 0:
        trend = "oscillating, and the swings" if oscillates else "the changes"
        return Convergence("absent", f"{trend} do not shrink enough for any positive order")
    if not mismatch(_HIGHEST_ORDER) > 0:
        return Convergence("undetermined", "the grids are too alike; refine by 1.3 or more")
    order = float(brentq(mismatch, _LOWEST_ORDER, _HIGHEST_ORDER, xtol=1e-14))
    error = fine_change * math.exp(-order * fine_step) / -math.expm1(-order * fine_step)
    uncertainty = SAFETY_FACTOR * abs(error)
    remark = ""
    if oscillates:
        remark = "the values oscillate, so the order and the extrapolation are only indicative"
    elif min(fine_step, coarse_step) < math.log(1.3):
        remark = "a refinement ratio is below 1.3, so small errors in the values sway the order"
    return Convergence(
        "oscillating" if oscillates else "monotone",
        remark,
        order,
        values[0] - error,
        uncertainty,
        uncertainty / abs(values[0]) if values[0] else None,
    )
