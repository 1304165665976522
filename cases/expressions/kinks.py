"""Where an expression has a kink or a jump."""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import COMPARISONS, Array, Node, apply, number, variable, walk


def kinks(value: Expression, name: str) -> list[float]:
    """Along a variable: table rows, and linear switches of comparisons, abs, min and max."""
    return [] if value.is_smooth else sorted(_kinks(value.tree, name))


@lru_cache(maxsize=256)
def jumps(value: Expression, name: str) -> tuple[float, ...]:
    """Those kinks that come from a comparison or a sign."""
    switches = (node for node in walk(value.tree) if node.op in (*COMPARISONS, "sign"))
    return tuple(sorted({x for node in switches for x in kinks(Expression(node), name)}))


@lru_cache(maxsize=1024)
def table_rows(value: Expression, name: str) -> Array:
    """Of the tables whose argument is this very variable."""
    tables = () if value.is_smooth else (node for node in walk(value.tree) if node.op == "table")
    return np.unique([row for n in tables if n.args[0] == variable(name) for row in n.value[0]])


def _kinks(node: Node, name: str) -> set[float]:
    if name not in node.variables:
        return set()
    found = {kink for arg in node.args for kink in _kinks(arg, name)}
    if node.op == "table" and node.args[0] == variable(name):
        return set(node.value[0])
    if node.op == "table":
        switches = [apply("-", node.args[0], number(row)) for row in node.value[0]]
    elif node.op in (*COMPARISONS, "min", "max"):
        switches = [apply("-", *node.args)]
    else:
        switches = list(node.args) if node.op in ("abs", "sign") else []
    known = sorted(found)
    for switch in map(Expression, switches):
        if switch.variables == {name}:
            found.update(_roots(switch, name, known))
    return found


def _roots(switch: Expression, name: str, known: list[float]) -> list[float]:
    reach = 1000 + max(map(abs, known), default=0)
    roots = []
    for low, high in pairwise([-math.inf, *known, math.inf]):
        start, stop = max(low, -reach), min(high, reach)
        a, b = (2 * start + stop) / 3, (start + 2 * stop) / 3
        at_a, at_b = switch(**{name: [a, b]}).tolist()
        if at_a != at_b:
            slope = (at_b - at_a) / (b - a)
            root = a - at_a / slope
            root -= float(switch(**{name: root})) / slope  # a and b may be far larger than it
            root = float(f"{root:.12g}")
            if low < root < high and abs(switch(**{name: root})) <= 1e-9 * abs(at_b - at_a):
                roots.append(root)
    return roots
