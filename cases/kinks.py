"""The temperatures at which an expression has a kink or a jump."""

import math
from itertools import pairwise

from heatbench.cases.expression import Expression
from heatbench.cases.tree import COMPARISONS, Node, apply, number


def kinks_in_temperature(node: Node) -> set[float]:
    """Table rows, and the switches of comparisons, abs, min and max that are linear in T."""
    found = {kink for arg in node.args for kink in kinks_in_temperature(arg)}
    if node.op == "table":
        switches = [apply("-", node.args[0], number(row)) for row in node.value[0]]
    elif node.op in (*COMPARISONS, "min", "max"):
        switches = [apply("-", *node.args)]
    else:
        switches = list(node.args) if node.op in ("abs", "sign") else []
    known = sorted(found)
    for switch in map(Expression, switches):
        if switch.variables == {"T"}:
            found.update(_roots(switch, known))
    return found


def _roots(switch: Expression, kinks: list[float]) -> list[float]:
    reach = 1000 + max(map(abs, kinks), default=0)
    roots = []
    for low, high in pairwise([-math.inf, *kinks, math.inf]):
        start, stop = max(low, -reach), min(high, reach)
        a, b = (2 * start + stop) / 3, (start + 2 * stop) / 3
        at_a, at_b = switch(T=[a, b]).tolist()
        if at_a != at_b:
            root = float(f"{a - at_a * (b - a) / (at_b - at_a):.12g}")
            if low < root < high and abs(switch(T=root)) <= 1e-9 * abs(at_b - at_a):
                roots.append(root)
    return roots
