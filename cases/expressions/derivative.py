"""The derivative of a smooth expression, by the chain rule."""

from functools import lru_cache

from heatbench.cases.expressions.parser import parse
from heatbench.cases.expressions.tree import ONE, ZERO, Node, apply, substitute

# Of each operation on x (and y), by each of its arguments.
_PARTIALS = {
    op: [parse(text) for text in texts.split(";")]
    for op, texts in {
        **{"+": "1; 1", "-": "1; -1", "*": "y; x", "/": "1/y; -x/y^2"},
        **{"^": "y*x^(y - 1); x^y*log(x)", "atan2": "y/(x^2 + y^2); -x/(x^2 + y^2)"},
        **{"sin": "cos(x)", "cos": "-sin(x)", "tan": "1/cos(x)^2"},
        **{"asin": "1/sqrt(1 - x^2)", "acos": "-1/sqrt(1 - x^2)", "atan": "1/(1 + x^2)"},
        **{"sinh": "cosh(x)", "cosh": "sinh(x)", "tanh": "1 - tanh(x)^2"},
        **{"exp": "exp(x)", "log": "1/x", "log10": "1/(log(10)*x)", "sqrt": "0.5/sqrt(x)"},
        **{"erf": "2/sqrt(pi)*exp(-x^2)", "erfc": "-2/sqrt(pi)*exp(-x^2)"},
    }.items()
}


@lru_cache(maxsize=4096)
def derivative(node: Node, name: str) -> Node:
    if name not in node.variables:
        return ZERO
    if node.op == "variable":
        return ONE
    total, arguments = ZERO, dict(zip("xy", node.args, strict=False))
    for partial, argument in zip(_PARTIALS[node.op], node.args, strict=True):
        if (inner := derivative(argument, name)) != ZERO:
            total = apply("+", total, _product(substitute(partial, arguments), inner))
    return total


def _product(first: Node, second: Node) -> Node:
    """With the numbers in front of both gathered, which keeps repeated derivatives short."""
    factor, rest = ONE, ONE
    for node in (first, second):
        while node.op == "*" and node.args[0].op == "number":
            factor, node = apply("*", factor, node.args[0]), node.args[1]
        if node.op == "number":
            factor = apply("*", factor, node)
        else:
            rest = apply("*", rest, node)
    return apply("*", factor, rest)
