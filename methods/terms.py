"""Arrays that are sums of weighted expressions, and the program that keeps them up to date."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heatbench.cases.expression import Expression
from heatbench.cases.tree import AXES, Array, Node, apply, number
from heatbench.cases.validity import Limit
from heatbench.methods.kernels import machine
from heatbench.methods.kernels.machine import OPCODES, Program

Box: TypeAlias = tuple[slice, ...]


class _Register(NamedTuple):
    offset: int
    scalar: bool


class Terms:
    """Builds `rows` arrays over a grid of points.

    Terms that depend on position alone are summed here, once. The others are compiled.
    """

    def __init__(self, rows: int, shape: tuple[int, ...]) -> None:
        self.fixed = np.zeros((rows, *shape))
        self.limits: list[Limit] = []
        self._code: list[tuple[int, ...]] = []
        self._words = machine.HEADER
        self._constants: list[tuple[int, Array]] = []
        self._indices: list[NDArray[np.intp]] = []
        self._targets: list[NDArray[np.intp]] = []
        self._scalars: dict[Node, _Register] = {}

    def add(
        self,
        row: int,
        box: Box,
        weight: ArrayLike,
        value: Expression,
        points: Mapping[str, Any],
        limit: Limit,
        reads: Mapping[str, Box] | None = None,
    ) -> None:
        """array[row][box] += weight · value(points, t, T[box]).

        `reads` gives other boxes from which variables take their temperatures.
        """
        if value.is_zero:
            return
        view = self.fixed[row][box]
        if value.variables.issubset(AXES):
            values = value(**{name: points[name] for name in value.variables})
            limit.require(values)
            view += weight * values
            return
        weights = np.broadcast_to(weight, view.shape)
        used = weights != 0
        if not used.any():
            return
        nodes = np.arange(self.fixed[0].size).reshape(self.fixed.shape[1:])
        term = _Term(
            self,
            {name: np.broadcast_to(values, view.shape)[used] for name, values in points.items()},
            {name: nodes[source][used] for name, source in {"T": box, **(reads or {})}.items()},
        )
        result = term.vector(term.compile(value.tree)).offset
        self.limits.append(limit)
        self._emit("require", term.n, 0, result, self._store(limit.lowest), len(self.limits))
        self._targets.append(row * nodes.size + nodes[box][used])
        where = self._index(self._targets[-1])
        self._emit("accumulate", term.n, 0, result, self._store(weights[used]), where)

    def program(self, also_reset: NDArray[np.intp] | None = None) -> Program:
        """A program that rewrites every varying entry of the flattened arrays."""
        lists = self._targets if also_reset is None else [*self._targets, also_reset]
        code = self._code
        if lists:
            touched = np.zeros(self.fixed.size, dtype=bool)
            touched[np.concatenate(lists)] = True
            targets = np.flatnonzero(touched)
            start = self._store(self.fixed.ravel()[targets])
            code = [(machine.RESET, len(targets), 0, start, start, self._index(targets)), *code]
        memory = np.zeros(self._words)
        for offset, values in self._constants:
            memory[offset : offset + values.size] = values
        index = np.concatenate([np.empty(0, np.intp), *self._indices]).astype(np.uint64)
        return Program(np.array(code, dtype=np.int64).reshape(-1, 6), memory, index)

    def raise_if_broken(self, program: Program) -> None:
        """Name the key whose value left its limits in the program's last run."""
        t, broken, offender = program.memory[: machine.HEADER]
        if broken:
            raise self.limits[int(broken) - 1].error(offender, f" in the run, at t = {t:.6g}")

    def _allocate(self, length: int) -> int:
        self._words += length
        return self._words - length

    def _store(self, values: ArrayLike) -> int:
        array = np.asarray(values, dtype=float).ravel()
        self._constants.append((self._allocate(array.size), array))
        return self._constants[-1][0]

    def _index(self, indices: NDArray[np.intp]) -> int:
        self._indices.append(indices)
        return sum(map(len, self._indices[:-1]))

    def _emit(self, op: str, n: int, result: int, a: int = 0, b: int = 0, c: int = 0) -> None:
        self._code.append((OPCODES.index(op), n, result, a, b, c))


class _Term:
    """Compiles one expression. Parts in position alone become data; in time alone, scalars."""

    def __init__(
        self, terms: Terms, points: dict[str, Array], reads: dict[str, NDArray[np.intp]]
    ) -> None:
        self.terms, self.points, self.reads = terms, points, reads
        self.n = len(reads["T"])
        self.known: dict[Node, _Register] = {}

    def compile(self, node: Node) -> _Register:
        if found := self.known.get(node) or self.terms._scalars.get(node):
            return found
        register = self.known[node] = self._compile(node)
        if register.scalar:
            self.terms._scalars[node] = register
        return register

    def vector(self, register: _Register) -> _Register:
        if not register.scalar or self.n == 1:
            return register
        return self._run("fill", False, 0, register.offset)

    def _run(self, op: str, scalar: bool, *operands: int) -> _Register:
        n = 1 if scalar else self.n
        result = self.terms._allocate(n)
        self.terms._emit(op, n, result, *operands)
        return _Register(result, scalar)

    def _compile(self, node: Node) -> _Register:
        if node.op == "number":
            return _Register(self.terms._store(node.value), True)
        if node.op == "variable" and node.value == "t":
            return _Register(machine.TIME, True)
        if node.op == "variable" and node.value in self.reads:
            return self._run("gather", False, 0, 0, self.terms._index(self.reads[node.value]))
        if (part := Expression(node)).variables.issubset(AXES):
            return _Register(self.terms._store(part(**self.points)), False)
        if (cheaper := _without_power(node)) is not None:
            return self.compile(cheaper)
        return self._operate(node, [self.compile(arg) for arg in node.args])

    def _operate(self, node: Node, args: list[_Register]) -> _Register:
        scalar = all(arg.scalar for arg in args)
        if node.op == "table":
            rows = len(node.value[0])
            return self._run("table", scalar, args[0].offset, self.terms._store(node.value), rows)
        if not scalar and any(arg.scalar for arg in args):
            if node.op in ("+", "*") or (node.op == "/" and args[0].scalar):
                op = {"+": "shift", "*": "scale", "/": "invert"}[node.op]
                array, single = sorted(args, key=lambda arg: arg.scalar)
                return self._run(op, False, array.offset, single.offset)
            args = [self.vector(arg) for arg in args]
        offsets = [arg.offset for arg in args]
        return self._run(node.op, scalar, *(offsets * 2)[: max(2, len(args))])


def _without_power(node: Node) -> Node | None:
    """A small whole power as products, which are some twenty times faster."""
    if node.op != "^" or node.args[1].op != "number":
        return None
    base, exponent = node.args[0], node.args[1].value
    if exponent == 0.5:
        return apply("sqrt", base)
    if not exponent.is_integer() or not 0 < abs(exponent) <= 8 or exponent == 1:
        return None
    if exponent < 0:
        return apply("/", number(1), apply("^", base, number(-exponent)))
    halves = (math.floor(exponent / 2), math.ceil(exponent / 2))
    return apply("*", *(apply("^", base, number(half)) for half in halves))
