"""Interval bounds enclose every value, and close in on the range as a box shrinks."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.intervals import bounds
from heatbench.cases.expressions.tree import FUNCTIONS

NAMES = ("x", "y", "z", "t", "T")
INFIX = ["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=", "and", "or"]
TABLE = "table({}, -2, 1, -0.5, -3, -0.49, 4, 0, 4, 0.3, 0, 1, 0.5, 7, -1)"
# Every operation of the language, with a place for each argument.
FORMS = [f"({{}} {operator} {{}})" for operator in INFIX] + [TABLE, "(-{})", "(not {})"]
FORMS += [f"{name}({', '.join(['{}'] * count)})" for name, (count, _) in FUNCTIONS.items()]
FORMS += [f"({{}}^{power})" for power in ("2", "3", "(-1)", "(-2)", "0.5", "(-1.5)", "0")]
FORMS += ["exp({0}^2 - 2*{0}*{1} + {1}^2)", "({0}*{0})"]


def filled(form, arguments):
    return st.tuples(arguments, arguments, arguments).map(lambda texts: form.format(*texts))


LEAVES = st.sampled_from([*NAMES, *NAMES, "0", "1", "2", "(-3)", "0.3", "pi", "400"])
TEXTS = st.recursive(
    LEAVES, lambda inner: st.sampled_from(FORMS).flatmap(lambda f: filled(f, inner)), max_leaves=20
)


def assert_enclosed(value, seed):
    """On 100 boxes of all sizes, some with whole-numbered ends, at their corners and inside."""
    draw = np.random.default_rng(seed)
    shape = (len(NAMES), 100, 1)
    low = draw.normal(size=shape) * 10.0 ** draw.integers(-2, 2, shape)
    high = low + 10.0 ** draw.uniform(-9, 1.5, (100, 1)) * draw.choice([0, 0.3, 1, 1], shape)
    whole = draw.random(shape) < 0.2
    low, high = np.where(whole, np.floor(low), low), np.where(whole, np.ceil(high), high)
    shares = draw.uniform(-0.3, 1.3, (len(NAMES), 100, 60))
    points = np.clip(low + shares * (high - low), low, high)
    values = value(**dict(zip(NAMES, points, strict=True)))
    found = bounds(value.tree, {name: (low[n], high[n]) for n, name in enumerate(NAMES)})
    inside = (found.low <= values) & (values <= found.high)
    for box, n in np.argwhere(~inside & ~(np.isnan(values) & found.undefined))[:1]:
        ends = [found.low[box, 0], found.high[box, 0]]
        pytest.fail(f"{value} is {values[box, n]!r} at {points[:, box, n]}, outside {ends}")


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(TEXTS, st.integers(0, 10**6))
def test_bounds_enclose_the_values_of_random_expressions(text, seed):
    try:
        value = Expression.of(text)
    except InputError:  # a constant part overflows
        assume(False)
    assert_enclosed(value, seed)


@pytest.mark.parametrize("form", FORMS)
def test_each_operation_is_enclosed_and_closely(form):
    value = Expression.of(form.format("x", "y", "T"))
    for seed in range(5):
        assert_enclosed(value, seed)
    point = {"x": 0.37, "y": 0.61, "T": 0.83}
    found = bounds(value.tree, {name: (x, x + 1e-6) for name, x in point.items()})
    assert found.high - found.low < 1e-4


def test_a_spike_between_any_samples_shows():
    spike = Expression.of("exp(-((x - 0.3137)/1e-9)^2) * table(T, 0, 0, 5, 0, 5.001, 7, 5.002, 0)")
    assert bounds(spike.tree, {"x": (0, 1), "T": (0, 1e3)})[:2] == pytest.approx((0, 7))
    assert bounds(spike.tree, {"x": (0.32, 1), "T": (0, 1e3)})[:2] == (0, 0)
