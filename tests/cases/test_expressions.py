"""The expression language, against Python's own arithmetic."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.parser import parse
from heatbench.cases.expressions.tree import to_text

quick = settings(max_examples=200, derandomize=True, deadline=None, database=None)

POINT = {"x": 0.3, "y": -1.25, "z": 2.0, "t": 0.75, "T": 3.5}
PYTHON = {
    **{name: getattr(math, name) for name in ("sin", "cos", "atan", "tanh", "exp", "sqrt", "log")},
    **{"erf": math.erf, "pi": math.pi, "where": lambda c, a, b: a if c else b, **POINT},
}


def texts(functions, operators):
    """Brackets are optional, so that precedence is tested too."""

    def longer(inner):
        return st.one_of(
            st.builds("{} {} {}".format, inner, st.sampled_from(operators), inner),
            st.builds("({})".format, inner),
            st.builds("-{}".format, inner),
            st.builds("{}({})".format, st.sampled_from(functions), inner),
            st.builds(
                "{}({}, {}, {})".format, st.sampled_from(["min", "max", "where"]), *[inner] * 3
            ),
        )

    numbers = st.floats(0.01, 9).map(lambda value: repr(round(value, 2)))
    return st.recursive(
        numbers | st.sampled_from([*POINT, "pi", "0.0", "1.0"]), longer, max_leaves=8
    )


ARITHMETIC = ["+", "-", "*", "/", "**"]
SMOOTH = texts(["sin", "cos", "atan", "tanh", "exp", "sqrt", "log", "erf", "abs"], ARITHMETIC)
# Only exactly rounded operations, since a last digit could flip a comparison.
LOGICAL = texts(["abs"], ["+", "-", "*", "/", "%", "<", "<=", ">", ">=", "==", "!="])


@quick
@given(SMOOTH | LOGICAL)
def test_values_are_those_of_python(text):
    try:
        expected = eval(text, dict(PYTHON))
        assume(isinstance(expected, int | float) and abs(expected) < 1e6)
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    try:
        value = Expression.of(text.replace("**", "^"))(**POINT)
    except InputError as error:
        assume("chained comparison" not in str(error))
        raise
    assert value == pytest.approx(float(expected), rel=1e-9, abs=1e-12)


@quick
@given(SMOOTH | LOGICAL)
def test_printing_reads_back_to_the_same_tree(text):
    try:
        tree = parse(text)
    except InputError:
        assume(False)
    assert parse(to_text(tree)) == tree


TOKENS = [*"()[]{},.:;+-*/^<>=!%&|~@'\"\\\n\0 ", "x", "T", "1", "9", "e", "1e999", "0x", "j"]
TOKENS += ["sin", "table", "min", "where", " if ", " else ", " and ", "not ", "lambda", "None"]


@settings(quick, max_examples=600)
@given(st.text(max_size=30) | st.lists(st.sampled_from(TOKENS), max_size=12).map("".join))
def test_any_text_is_an_expression_or_an_input_error(text):
    try:
        value = Expression.of(text)
    except InputError as error:
        assert str(error)
    else:
        assert value(**POINT).shape == ()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9", "not a finite number"),
        ("1/0", "not a finite number"),
        ("sqrt(-1)", "not a finite number"),
        ("nan", "not a finite number"),
        pytest.param("0x" + "f" * 5000, "too large", id="huge"),
        pytest.param("(" * 300 + "x" + ")" * 300, "nested more than 100", id="brackets"),
        pytest.param("-" * 5000 + "x", "nested more than 100", id="signs"),
        pytest.param("x+" * 6000 + "x", "longer than", id="long"),
        ("Temp", "unknown name 'Temp'"),
        ("Sin(x)", "Did you mean 'sin'"),
        ("1,5*x", "decimal point"),
        ("2x", r"products with \*"),
        ("35 W/mK", "leave out units"),
        ("x # + 1", "comments outside"),
        ("x.real", "something other than"),
        ("x if t else 1", "something other than"),
        ("__import__('os')", "unknown function"),
        ("table(T, 2, 1, 1, 2)", "must rise"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 × 3 − π·0", 6),
        ("0 < x < 1 and not t > 1", 1),
        ("x > 1 or y > 0", 0),
        ("ln(e)", 1),
        ("table(T, 3, 10, 4, 20)", 15),
        ("table(T, 0, 10, 1, 20)", 20),
    ],
)
def test_notation(text, expected):
    assert Expression.of(text)(**POINT) == expected


@pytest.mark.parametrize("text", ["7", "x", "x + T"])
def test_a_call_gives_a_new_float_array_of_the_broadcast_shape(text):
    x = np.arange(3.0)
    value = Expression.of(text)
    assert value(x=x[:, None], T=[1, 2], t=0).shape == (3, 2)
    result = value(x=x, T=1)
    assert result.dtype == np.float64
    result[:] = -1
    assert x.tolist() == [0, 1, 2]
    assert value(x=x, T=1).min() >= 0


def test_a_call_sees_arguments_and_results_that_were_changed_in_place():
    value, x = Expression.of("x*t + 1"), np.array([1.0, 2.0])
    value(x=x, t=2.0)[:] = 0
    assert value(x=x, t=2.0).tolist() == [3, 5]
    x += 1
    assert value(x=x, t=2.0).tolist() == [5, 7]
    assert value(x=x[:, None], t=2.0).tolist() == [[5], [7]]
    assert value(t=x, x=3.0).tolist() == [7, 10]


def test_a_call_names_a_missing_or_unknown_keyword():
    with pytest.raises(TypeError, match="T="):
        Expression.of("x*T")(x=1)
    with pytest.raises(TypeError, match="not 'u'"):
        Expression.of("1")(u=1)


def test_a_used_expression_can_be_sent_to_a_worker():
    value = Expression.of("table(T, 0, 1, 2, 3) * erf(x)")
    value(x=1, T=1)
    assert pickle.loads(pickle.dumps(value))(x=1, T=1) == pytest.approx(2 * math.erf(1))
