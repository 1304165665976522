"""How far a result leaves the range of temperatures that the maximum principle allows."""

import math

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.sampling import boundary_temperatures, data_range, heat_inputs
from heatbench.verification.audit.truth import Truth
from heatbench.verification.audit.values import Values
from heatbench.verification.results.evidence import Breach


def breach_of(values: Values, truth: Truth) -> Breach:
    """Return the bounds, and the value that is farthest beyond them.

    They are the extremes of the initial, held and ambient temperatures. A source or a flux lifts
    the bound on the side that it pushes towards.
    """
    case = values.case
    given = boundary_temperatures(case) if case.steady else np.array(data_range(case))
    inputs = heat_inputs(case)
    upper = _ceiling(given, inputs, truth.temperature - truth.doubt)
    lower = -_ceiling(-given, -inputs, -truth.temperature - truth.doubt)
    miss = values.largest(values.temperature - values.temperature.clip(lower, upper))
    return Breach(
        lower=lower + 0.0 if math.isfinite(lower) else None,
        upper=upper if math.isfinite(upper) else None,
        miss=miss if miss.size > truth.round_off else None,
    )


def _ceiling(given: Array, inputs: Array, surely_reached: Array) -> float:
    """Return the highest temperature that is allowed, which is infinite if heat is put in.

    The data are only sampled, so whatever the truth reaches is allowed too.
    """
    if inputs.max() > 0 or not len(given):
        return math.inf
    return float(max(given.max(), surely_reached.max()))
