"""The temperatures that a run will reach, known before the run."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.model import Case
from heatbench.cases.sampling import data_range, heat_inputs
from heatbench.methods import tr_bdf2
from heatbench.methods.solution import Resolution


@lru_cache(maxsize=256)
def temperatures_reached(case: Case) -> tuple[float, float]:
    """The range of the data, widened by a coarse solve where heat is put in or taken out."""
    low, high = data_range(case)
    if not case.linear and heat_inputs(case).any():
        cells = case.hints.cells or (24 // case.dimension,) * case.dimension
        times = np.linspace(0, case.end_time, 25)[1:] if case.end_time else np.zeros(1)
        with suppress(InputError, MethodError):
            reached = tr_bdf2.solve(case, Resolution(cells, times[0] or np.inf, times)).temperature
            low, high = min(low, float(reached.min())), max(high, float(reached.max()))
    return low, high
