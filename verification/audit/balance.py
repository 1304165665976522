"""The heat that a result gains or loses."""

from typing import NamedTuple

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.solution import Solution
from heatbench.verification.audit.fields import Fields
from heatbench.verification.heat_flow import GaussPoints, heat_between, heat_flows, stored_heat
from heatbench.verification.results.evidence import HeatBalance

_FEWEST_FRAMES = 8  # after the start, to integrate the flows over time


class _Books(NamedTuple):
    """The heat that a field stores beyond what it is supplied, and all the heat that moves."""

    created: float
    moved: float


def heat_balance(case: Case, fields: Fields) -> HeatBalance:
    """Return the heat that the result holds beyond the truth, and that it makes from nowhere.

    The second is taken from its first time after the start, since a sudden start makes the flow
    infinite. A result with few times has only the first.
    """
    if case.steady:
        found, true = _books(case, fields.result), _books(case, fields.truth)
        return HeatBalance(created=found.created - true.created, moved=true.moved)
    body = GaussPoints(case, fields.truth.frames([-1]))
    (true_end,), (own_end,) = body.T, fields.result.frames([-1]).sample(body.grid)
    gained = heat_between(case, body.grid, case.initial(**body.grid.coordinates), true_end)
    beyond = heat_between(case, body.grid, true_end, own_end)
    surplus, stored = body.integral(np.array([beyond, np.abs(gained)])).tolist()
    later = np.flatnonzero(fields.result.times > 0)
    if len(later) < _FEWEST_FRAMES:
        return HeatBalance(surplus=surplus, moved=stored)
    found, true = (_books(case, each.frames(later)) for each in (fields.result, fields.truth))
    created = found.created - true.created
    return HeatBalance(surplus=surplus, created=created, moved=max(true.moved, stored))


def _books(case: Case, field: Solution) -> _Books:
    """Return a field's balance from its first frame to its last; if it is steady, of the powers."""
    flows = np.reshape(list(heat_flows(case, field).values()), (-1, len(field.times)))
    net, gross = (0.0, 0.0) if case.steady else stored_heat(case, field, 0, -1)
    weights = np.ones(1) if case.steady else _trapezium_weights(field.times)
    return _Books(
        float(net - (flows @ weights).sum()), float(gross + (np.abs(flows) @ weights).sum())
    )


def _trapezium_weights(times: Array) -> Array:
    steps = np.diff(times)
    return np.asarray((np.append(steps, 0) + np.append(0, steps)) / 2)
