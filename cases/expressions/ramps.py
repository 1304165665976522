"""A jump in T as a steep ramp, so that a thermostat has a solution.

With `where(T < 60, q, 0)`, neither q nor 0 keeps a face at 60, and it would switch for ever. On a
ramp it finds the flux between them that holds it there. As the ramp narrows, this tends to the
limit of ever faster switching (Filippov's solution).
"""

import math
from functools import lru_cache

import numpy as np

from heatbench.cases.expressions.derivative import derivative
from heatbench.cases.expressions.expression import Expression, combine, symbol
from heatbench.cases.expressions.switches import Switch, crossings, is_linear, switches
from heatbench.cases.expressions.tree import Node

ANY_TEMPERATURE = (-1e7, 1e7)
_MOST_RAMPS = 50
_HAIR = 1e-12  # of the temperatures
_STEEPNESS = 9.0  # tanh's argument at a ramp's end


def jumps_in_temperature(value: Expression) -> bool:
    return any(s.jumps and "T" in s.quantity.variables for s in switches(value.tree))


@lru_cache(maxsize=256)
def with_ramps(
    value: Expression, span: tuple[float, float], width: float, start: float | None
) -> Expression:
    """Replace each jump in T by a ramp of this width, centred on it.

    A body may `start` exactly on a threshold. That ramp lies to one side, so that the body sees
    what the user wrote. The shape is a tanh, since Newton's method would cycle around a corner.
    """
    T, hair = symbol("T"), _HAIR * max(map(abs, span))
    jumps, off_thresholds, changes = list(_jumps(value.tree, span).items())[:_MOST_RAMPS], T, []
    for threshold, switch in jumps:
        at_start = start is not None and threshold.constant == start
        middle = threshold + width / 2 * (_side_left_out(switch, threshold) if at_start else 0)
        place = combine("min", combine("max", (T - middle) / (width / 2), -1), 1)
        share = 0.5 + combine("tanh", _STEEPNESS * place) / (2 * math.tanh(_STEEPNESS))
        below, above = (value.substitute(T=threshold + side * hair) for side in (-1, 1))
        changes.append((above - below) * (share - combine("<=", threshold + hair, T)))
        # Within round-off of a threshold, nobody could say on which side the value itself is.
        on_it = combine("<", threshold - hair, T) * combine("<", T, threshold + hair)
        off_thresholds = combine("where", on_it, threshold - hair, off_thresholds)
    return sum(changes, value.substitute(T=off_thresholds))


def _jumps(tree: Node, span: tuple[float, float]) -> dict[Expression, Switch]:
    """By their thresholds. That of a set point which moves is an expression."""
    jumping = (s for s in switches(tree) if s.jumps and "T" in s.quantity.variables)
    return {threshold: switch for switch in jumping for threshold in _thresholds(switch, span)}


def _thresholds(switch: Switch, span: tuple[float, float]) -> list[Expression]:
    quantity = switch.quantity
    if quantity.variables == {"T"}:
        span = span if switch.levels is None else ANY_TEMPERATURE  # floor has no end of them
        return [Expression.of(T) for T in crossings(switch, "T", span).tolist()]
    if not is_linear(quantity, "T") or switch.levels is None:
        return []
    return [Expression(quantity).substitute(T=0) / -derivative(quantity, "T").value]


def _side_left_out(switch: Switch, threshold: Expression) -> float:
    """1 if the threshold's own value is that below it, −1 if that above it, and 0 if neither."""
    slope = Expression(derivative(switch.quantity, "T")).substitute(T=threshold).constant
    side = {"<": -1, "<=": 1, "floor": -1, "mod": -1, "ceil": 1}.get(switch.node.op, 0)
    return float(side * np.sign(np.nan_to_num(slope or 0)))
