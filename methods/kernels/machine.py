"""A small array machine that evaluates a case's expressions inside compiled loops.

Each instruction acts on a whole array, so the dispatch costs little, and a new expression is
new data rather than new code: nothing recompiles.
"""

import math
from functools import partial
from typing import NamedTuple

import llvmlite.binding  # type: ignore[import-untyped]
import numba
import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import LINE, cached, elementary, inline, leaf

OPCODES = (
    *("reset", "gather", "accumulate", "reset run", "gather run", "accumulate run"),
    *("accumulate pairs", "require"),
    *("fill", "shift", "scale", "invert", "+", "-", "*", "/", "where", "table"),
    *("<", "<=", "==", "!=", "min", "max", "^", "atan2", "mod"),
    *("exp", "log", "log10", "sqrt", "abs", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "erf", "erfc"),
    *("series", "take"),
)
RESET, GATHER, ACCUMULATE, RESET_RUN, GATHER_RUN, ACCUMULATE_RUN, PAIRS, REQUIRE = range(8)
FILL, SHIFT, SCALE, INVERT, ADD, SUBTRACT, MULTIPLY, DIVIDE, WHERE, TABLE = range(8, 18)
LESS, AT_MOST, EQUAL, UNEQUAL, MIN, MAX, POWER, ATAN2, MOD = range(18, 27)
EXP, LOG, LOG10, SQRT, ABS, SIGN, FLOOR, CEIL = range(27, 35)
SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ERF, ERFC = range(35, 46)
SERIES, TAKE = range(46, 48)

# The first words of memory. BROKEN is the number of the limit that the last run broke, or 0.
# TIMED counts the first instructions, which depend on the time alone.
TIME, BROKEN, OFFENDER, TIMED = range(4)

Integers = NDArray[np.int64]


class Program(NamedTuple):
    """`code` is the number of instructions, the instructions, then their lists of nodes.

    An instruction is (opcode, length, result, a, b, c), the last four offsets into `memory`.
    In those that move data, c is where their list starts, or the first of a run of nodes.
    """

    code: Integers
    memory: Array


def _interpret(code: Integers, m: Array, T: Array, target: Array, done: int) -> int:
    """The arguments are bare pointers, which spares each instruction its slices."""
    for row in range(1 + 6 * done, 1 + 6 * code[0], 6):
        op, n, out = code[row], code[row + 1], code[row + 2]
        a, b, c = code[row + 3], code[row + 4], code[row + 5]
        if op < REQUIRE:
            _move(op, n, out, a, b, c, code, m, T, target)
        elif op == REQUIRE:
            good, lowest = 0, m[b]
            for i in range(n):  # counted without a branch, so that it vectorises
                good += (m[a + i] >= lowest) & (m[a + i] < np.inf)
            if good < n:
                while lowest <= m[a] < np.inf:
                    a += 1
                m[BROKEN], m[OFFENDER] = c, m[a]
                return 0
        elif op <= WHERE:  # operands fill whole cache lines, so the loops need no scalar tail
            _arithmetic(op, (n + LINE - 1) & -LINE, out, a, b, c, m)
        elif op == TABLE:
            _interpolate(n, out, a, b, c, m)
        elif op == SERIES:
            _sum_series(n, out, a, b, c, m)
        elif op == TAKE:
            for i in range(n):
                m[out + i] = m[a + int(m[b + i])]
        elif op in (EXP, SIN, COS) and n >= LINE // 2:
            _elementary(op, (n + LINE - 1) & -LINE, out, a, m)
        else:
            for i in range(n):
                m[out + i] = _function(op, m[a + i], m[b + i])
    return 1


@inline
def _move(
    op: int,
    n: int,
    out: int,
    a: int,
    b: int,
    c: int,
    code: Integers,
    m: Array,
    T: Array,
    target: Array,
) -> None:
    if op == RESET:
        for i in range(n):
            target[code[c + i]] = m[a + i]
    elif op == GATHER:
        for i in range(n):
            m[out + i] = T[code[c + i]]
    elif op == ACCUMULATE:
        for i in range(n):
            target[code[c + i]] += m[a + i] * m[b + i]
    elif op == RESET_RUN:
        for i in range(n):
            target[c + i] = m[a + i]
    elif op == GATHER_RUN:
        for i in range(n):
            m[out + i] = T[c + i]
    elif op == ACCUMULATE_RUN:
        for i in range(n):
            target[c + i] += m[a + i] * m[b + i]
    else:  # `out` is a third operand here
        for i in range(n):
            target[c + i] += (m[a + i] + m[out + i]) * m[b + i]


@inline
def _arithmetic(op: int, n: int, out: int, a: int, b: int, c: int, m: Array) -> None:
    scalar = m[b]
    if op == FILL:
        for i in range(n):
            m[out + i] = scalar
    elif op == SHIFT:
        for i in range(n):
            m[out + i] = m[a + i] + scalar
    elif op == SCALE:
        for i in range(n):
            m[out + i] = m[a + i] * scalar
    elif op == INVERT:
        for i in range(n):
            m[out + i] = scalar / m[a + i]
    elif op == ADD:
        for i in range(n):
            m[out + i] = m[a + i] + m[b + i]
    elif op == SUBTRACT:
        for i in range(n):
            m[out + i] = m[a + i] - m[b + i]
    elif op == MULTIPLY:
        for i in range(n):
            m[out + i] = m[a + i] * m[b + i]
    elif op == DIVIDE:
        for i in range(n):
            m[out + i] = m[a + i] / m[b + i]
    else:
        for i in range(n):
            m[out + i] = m[b + i] if m[a + i] != 0 else m[c + i]


@leaf
def _elementary(op: int, n: int, out: int, a: int, m: Array) -> None:
    reach, beyond = elementary.EXP_REACH if op == EXP else elementary.WAVE_REACH, 0
    if op == EXP:
        for i in range(n):
            m[out + i] = elementary.exp(m[a + i])
    else:
        for i in range(n):
            m[out + i] = elementary.wave(m[a + i], 0.5 * (op == COS))
    for i in range(n):
        beyond += not abs(m[a + i]) <= reach
    for i in range(n if beyond else 0):
        if not abs(m[a + i]) <= reach:
            m[out + i] = _function(op, m[a + i], 0.0)


@inline
def _interpolate(n: int, out: int, a: int, table: int, rows: int, m: Array) -> None:
    """The table is its abscissae, then its ordinates."""
    row, above, last = table, table + rows - 1, table + rows - 1
    while above - row > 1:
        middle = (row + above) // 2
        row, above = (middle, above) if m[middle] <= m[a] else (row, middle)
    for i in range(n):
        x = m[table] if m[a + i] < m[table] else m[a + i]
        x = m[last] if x > m[last] else x
        while x < m[row]:  # neighbours are close, so search from the last row
            row -= 1
        while x > m[row + 1]:
            row += 1
        share = (x - m[row]) / (m[row + 1] - m[row])
        m[out + i] = m[row + rows] + share * (m[row + rows + 1] - m[row + rows])


@inline
def _sum_series(n: int, out: int, series: int, panels: int, order: int, m: Array) -> None:
    """A series is its background, its panels' edges, the first entry of each, then the entries.

    An entry is a point, and the powers of its polynomial, highest first, on −1 to 1.
    """
    edges, starts, entries = series + 1, series + panels + 2, series + 2 * panels + 3
    panel, above = 0, panels
    while above - panel > 1:
        middle = (panel + above) // 2
        panel, above = (middle, above) if m[edges + middle] <= m[TIME] else (panel, middle)
    s = 2 * (m[TIME] - m[edges + panel]) / (m[edges + panel + 1] - m[edges + panel]) - 1
    for i in range(n):
        m[out + i] = m[series]
    for entry in range(int(m[starts + panel]), int(m[starts + panel + 1])):
        first, value = entries + entry * (order + 1), 0.0
        for j in range(1, order + 1):
            value = value * s + m[first + j]
        m[out + int(m[first])] += value


@leaf
def _function(op: int, a: float, b: float) -> float:
    if op == LESS:
        return 1.0 * (a < b)
    if op == AT_MOST:
        return 1.0 * (a <= b)
    if op == EQUAL:
        return 1.0 * (a == b)
    if op == UNEQUAL:
        return 1.0 * (a != b)
    if op == MIN:
        return a if a < b or a != a else b
    if op == MAX:
        return a if a > b or a != a else b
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


# Kernels call the interpreter by name, as they would a C library. Called as a kernel, it would
# be copied into each of its callers and optimised there again, which doubles the compile time.
_DOUBLES = numba.types.CPointer(numba.float64)
_SIGNATURE = numba.int64(
    numba.types.CPointer(numba.int64), _DOUBLES, _DOUBLES, _DOUBLES, numba.int64
)
_compiled = cached(partial(numba.cfunc, _SIGNATURE), _interpret)
llvmlite.binding.add_symbol("heatbench_interpret", _compiled.address)
_run = numba.types.ExternalFunction("heatbench_interpret", _SIGNATURE)


@leaf
def execute(program: Program, t: float, T: Array, target: Array) -> bool:
    """Write the program's terms, at time t and temperatures T, into target. False if one is bad."""
    code, memory = program
    done = int(memory[TIMED]) if memory[TIME] == t else 0  # an iteration stays at one time
    memory[TIME], memory[BROKEN] = t, 0
    return bool(_run(code.ctypes, memory.ctypes, T.ctypes, target.ctypes, done))
