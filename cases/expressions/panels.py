"""Cutting a range into panels, on each of which a polynomial follows a function."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebval, chebvander

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.landmarks import MOST, apart_from
from heatbench.cases.expressions.tree import Array

Rows: TypeAlias = Callable[[Array], Array]  # from points to a row of values for each function
Allowance: TypeAlias = Callable[[Array, Array], Array]  # from (rows, panels, samples), and widths

SAMPLES = chebpts1(10)  # on a panel from −1 to 1; none on its ends, where the function may jump
TO_CHEBYSHEV = np.linalg.inv(chebvander(SAMPLES, len(SAMPLES) - 1))
_NARROWEST = 1e-12  # of the range
_ROUND_OFF = 1e-14


def sample_points(low: Array, high: Array) -> Array:
    return low[:, None] + np.outer(high - low, (1 + SAMPLES) / 2)


def fit_panels(function: Rows, edges: Array, witnesses: Array, allowed: Allowance) -> Array:
    """The edges, with panels halved until their series have died out and meet the witnesses."""
    length = edges[-1] - edges[0]
    witnesses = apart_from(witnesses, edges, 1e-20 * length)
    truth = function(witnesses)
    found, low, high = [edges], edges[:-1], edges[1:]
    while len(low):
        if sum(map(len, found)) > MOST:
            raise InputError(
                f"the data have more than {MOST:,} rises and falls; solve a part of the problem"
            )
        widths = high - low
        values = function(sample_points(low, high).ravel()).reshape(len(truth), len(low), -1)
        series = values @ TO_CHEBYSHEV.T
        misses = np.abs(series[..., -2:]).sum(axis=-1)

        panel = np.searchsorted(low, witnesses, "right") - 1
        within = (panel >= 0) & (witnesses < high[panel])
        witnesses, truth, panel = witnesses[within], truth[:, within], panel[within]
        place = 2 * (witnesses - low[panel]) / widths[panel] - 1
        fitted = chebval(place, np.moveaxis(series, -1, 0)[:, :, panel], tensor=False)
        np.maximum.at(misses.T, panel, np.abs(fitted - truth).T)

        # Rounding a position moves a steep function, too.
        steepness = np.ptp(values, axis=-1) * np.maximum(abs(low), abs(high)) / widths
        noise = _ROUND_OFF * (np.abs(values).max(axis=-1) + steepness)
        bad = (misses > allowed(values, widths) + noise).any(axis=0) & (
            widths > _NARROWEST * length
        )
        found.append(middle := (low[bad] + high[bad]) / 2)
        low, high = (np.sort(np.concatenate([ends[bad], middle])) for ends in (low, high))
    return np.sort(np.concatenate(found))
