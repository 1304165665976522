"""The chain rule on expression trees, against sympy."""

import pytest
import sympy

from heatbench.cases.expressions.derivative import derivative
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.parser import parse

FUNCTIONS = [
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "exp",
    "log",
    "log10",
    "sqrt",
    "erf",
    "erfc",
]
TEXTS = [f"t * {name}(0.3*x^2 + x*t/4)" for name in FUNCTIONS]
TEXTS += ["x^t", "t^x", "x^x", "-(x - t)/(2 + x^3)", "atan2(x, t*x + 1)", "3*(2*x)*(5*x*t)"]


@pytest.mark.parametrize("text", TEXTS)
def test_repeated_derivatives(text):
    theirs = sympy.sympify(text, locals={"log10": lambda value: sympy.log(value, 10)})
    ours = parse(text)
    for name in "xxt":
        ours, theirs = derivative(ours, name), theirs.diff(name)
        expected = float(theirs.subs({"x": 0.7, "t": 1.3}))
        assert Expression(ours)(x=0.7, t=1.3) == pytest.approx(expected, rel=1e-12)
