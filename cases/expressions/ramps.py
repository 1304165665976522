"""A jump in T as a steep ramp, so that a thermostat has a solution.

With `where(T < 60, q, 0)`, neither q nor 0 keeps a face at 60, and it would switch for ever. On a ramp
it finds the flux between them that holds it there. As the ramp narrows, this tends to the limit of
ever faster switching (Filippov's solution).
"""

from functools import lru_cache

import numpy as np

from heatbench.cases.expressions.derivative import derivative
from heatbench.cases.expressions.expression import Expression, combine, symbol
from heatbench.cases.expressions.switches import Switch, crossings, is_linear, switches
from heatbench.cases.expressions.tree import Node

ANY_TEMPERATURE = (-1e7, 1e7)
_MOST_RAMPS = 200
_BEYOND = 1e-3  # of a ramp's width: where the values on its two sides are taken


def jumps_in_temperature(value: Expression) -> bool:
    return any(s.jumps and "T" in s.quantity.variables for s in switches(value.tree))


@lru_cache(maxsize=256)
def with_ramps(value: Expression, span: tuple[float, float], width: float) -> Expression:
    """Replace each jump in T by a straight ramp of this width.

    The ramp lies on the side that the threshold itself does not belong to, so that a body which
    rests exactly there sees what the user wrote.
    """
    T, ramped = symbol("T"), value
    for start in _starts(value.tree, span, width)[:_MOST_RAMPS]:
        share = (T - start) / width
        below, above = (value.substitute(T=start + n * width) for n in (-_BEYOND, 1 + _BEYOND))
        on_ramp = combine("<", 0, share) * combine("<", share, 1)
        ramped = combine("where", on_ramp, below + (above - below) * share, ramped)
    return ramped


def _starts(tree: Node, span: tuple[float, float], width: float) -> list[Expression]:
    """The lower end of each ramp. That of a set point which moves is an expression."""
    found: dict[Expression, Expression] = {}
    for switch in switches(tree):
        if switch.jumps and "T" in switch.quantity.variables:
            for threshold in _thresholds(switch, span):
                found.setdefault(threshold, threshold - width * _share_below(switch, threshold))
    return list(found.values())


def _thresholds(switch: Switch, span: tuple[float, float]) -> list[Expression]:
    quantity = switch.quantity
    if quantity.variables == {"T"}:
        span = span if switch.levels is None else ANY_TEMPERATURE  # floor has no end of them
        return [Expression.of(T) for T in crossings(switch, "T", span).tolist()]
    if not is_linear(quantity, "T") or switch.levels is None:
        return []
    return [Expression(quantity).substitute(T=0) / -derivative(quantity, "T").value]


def _share_below(switch: Switch, threshold: Expression) -> float:
    """How much of a ramp lies below its threshold."""
    slope = Expression(derivative(switch.quantity, "T")).substitute(T=threshold).constant
    towards = {"<": -1, "<=": 1, "floor": -1, "mod": -1, "ceil": 1}.get(switch.node.op, 0)
    return float(1 - towards * np.sign(np.nan_to_num(slope or 0))) / 2
