"""A small array machine that evaluates a case's expressions inside compiled loops.

Each instruction acts on a whole array, so the dispatch costs little, and a new expression is
new data rather than new code: nothing recompiles.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.tree import Array
from heatbench.methods.kernels import leaf

OPCODES = (
    *("reset", "gather", "accumulate", "require", "fill", "shift", "scale", "invert"),
    *("+", "-", "*", "/", "<", "<=", "==", "!=", "min", "max", "where", "table"),
    *("^", "atan2", "mod", "exp", "log", "log10", "sqrt", "abs", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "erf", "erfc"),
)
RESET, GATHER, ACCUMULATE, REQUIRE, FILL, SHIFT, SCALE, INVERT = range(8)
ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, EQUAL, UNEQUAL, MIN, MAX, WHERE, TABLE = range(
    8, 20
)
POWER, ATAN2, MOD, EXP, LOG, LOG10, SQRT, ABS, SIGN, FLOOR, CEIL = range(20, 31)
SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ERF, ERFC = range(31, 42)

# The first words of memory. BROKEN is the number of the limit that the last run broke, or 0.
TIME, BROKEN, OFFENDER, HEADER = range(4)


class Program(NamedTuple):
    """Rows of `code` are (opcode, length, result, a, b, c): offsets into `memory` or `index`."""

    code: NDArray[np.int64]
    memory: Array
    index: NDArray[np.uint64]


@leaf
def execute(program: Program, t: float, T: Array, target: Array) -> bool:
    """Write the program's terms, at time t and temperatures T, into target. False if one is bad."""
    code, memory, index = program
    memory[TIME], memory[BROKEN] = t, 0
    for row in range(len(code)):
        op, n, result = code[row, 0], code[row, 1], code[row, 2]
        first, second, third = code[row, 3], code[row, 4], code[row, 5]
        a, b, out = memory[first : first + n], memory[second : second + n], memory[result:]
        if op <= ACCUMULATE:
            where = index[third : third + n]
            if op == RESET:
                for i in range(n):
                    target[where[i]] = a[i]
            elif op == GATHER:
                for i in range(n):
                    out[i] = T[where[i]]
            else:
                for i in range(n):
                    target[where[i]] += a[i] * b[i]
        elif op == REQUIRE:
            bad = _first_outside(a, memory[second])
            if bad >= 0:
                memory[BROKEN], memory[OFFENDER] = third, a[bad]
                return False
        elif op <= INVERT:
            _with_scalar(op, out, a, memory[second], n)
        elif op == TABLE:
            table = memory[second : second + 2 * third]
            _interpolate(out, a, table[:third], table[third:])
        elif op <= WHERE:
            _arithmetic(op, out, a, b, memory[third : third + n])
        else:
            for i in range(n):
                out[i] = _function(op, a[i], b[i])
    return True


@leaf
def _first_outside(values: Array, lowest: float) -> int:
    good = 0
    for i in range(len(values)):  # counted without a branch, so that it vectorises
        good += (values[i] >= lowest) & (values[i] < np.inf)
    if good < len(values):
        for i in range(len(values)):
            if not lowest <= values[i] < np.inf:
                return i
    return -1


@leaf
def _with_scalar(op: int, out: Array, a: Array, scalar: float, n: int) -> None:
    if op == FILL:
        for i in range(n):
            out[i] = scalar
    elif op == SHIFT:
        for i in range(n):
            out[i] = a[i] + scalar
    elif op == SCALE:
        for i in range(n):
            out[i] = a[i] * scalar
    else:
        for i in range(n):
            out[i] = scalar / a[i]


@leaf
def _arithmetic(op: int, out: Array, a: Array, b: Array, c: Array) -> None:
    n = len(a)
    if op == ADD:
        for i in range(n):
            out[i] = a[i] + b[i]
    elif op == SUBTRACT:
        for i in range(n):
            out[i] = a[i] - b[i]
    elif op == MULTIPLY:
        for i in range(n):
            out[i] = a[i] * b[i]
    elif op == DIVIDE:
        for i in range(n):
            out[i] = a[i] / b[i]
    elif op == WHERE:
        for i in range(n):
            out[i] = b[i] if a[i] != 0 else c[i]
    else:
        for i in range(n):
            out[i] = _comparison(op, a[i], b[i])


@leaf
def _comparison(op: int, a: float, b: float) -> float:
    if op == LESS:
        return 1.0 * (a < b)
    if op == AT_MOST:
        return 1.0 * (a <= b)
    if op == EQUAL:
        return 1.0 * (a == b)
    if op == UNEQUAL:
        return 1.0 * (a != b)
    return float(np.minimum(a, b) if op == MIN else np.maximum(a, b))


@leaf
def _interpolate(out: Array, a: Array, abscissae: Array, ordinates: Array) -> None:
    row, last = 0, len(abscissae) - 1
    for i in range(len(a)):
        x = abscissae[0] if a[i] < abscissae[0] else a[i]
        x = abscissae[last] if x > abscissae[last] else x
        while x < abscissae[row]:  # neighbours are close, so search from the last row
            row -= 1
        while x > abscissae[row + 1]:
            row += 1
        share = (x - abscissae[row]) / (abscissae[row + 1] - abscissae[row])
        out[i] = ordinates[row] + share * (ordinates[row + 1] - ordinates[row])


@leaf
def _function(op: int, a: float, b: float) -> float:
    if op == POWER:
        return math.pow(a, b)
    if op == EXP:
        return math.exp(a)
    if op == SIN:
        return math.sin(a)
    if op == COS:
        return math.cos(a)
    if op == SQRT:
        return math.sqrt(a)
    if op == LOG:
        return math.log(a)
    if op == LOG10:
        return math.log10(a)
    if op == ABS:
        return abs(a)
    if op == SIGN:
        return float(np.sign(a))
    if op == FLOOR:
        return float(np.floor(a))
    if op == CEIL:
        return float(np.ceil(a))
    if op == MOD:
        return float(np.mod(a, b))
    if op == TAN:
        return math.tan(a)
    if op == ASIN:
        return math.asin(a)
    if op == ACOS:
        return math.acos(a)
    if op == ATAN:
        return math.atan(a)
    if op == ATAN2:
        return math.atan2(a, b)
    if op == SINH:
        return math.sinh(a)
    if op == COSH:
        return math.cosh(a)
    if op == TANH:
        return math.tanh(a)
    return math.erf(a) if op == ERF else math.erfc(a)
