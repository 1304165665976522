"""Expressions in position, t and T: what every physical value of a case is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from operator import add, attrgetter, mul, sub, truediv
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from heatbench.cases.expressions import tree as trees
from heatbench.cases.expressions.parser import parse
from heatbench.cases.expressions.tree import VARIABLES, Array, Node

Operand: TypeAlias = "Expression | float"
Operator: TypeAlias = Callable[["Expression", Operand], "Expression"]

# On NumPy's single numbers these take a tenth of the time of its own functions.
_OPERATORS = {"+": add, "-": sub, "*": mul, "/": truediv}
_SMALL = 512  # values


class _Plan:
    """A tree flattened for evaluation, each distinct subtree once."""

    def __init__(self, tree: Node) -> None:
        self.slots: list[Any] = []  # numbers filled in, the rest None
        self.inputs: dict[str, int] = {}
        # Each with its slot, its function, its arguments, and those of them that are then let go.
        self.steps: list[tuple[int, Callable[..., Any], tuple[int, ...], list[int]]] = []
        self._place(tree, {})
        last_uses = {slot: spent for _, _, args, spent in self.steps for slot in args}
        for slot, spent in last_uses.items():
            spent.append(slot)
        self._last: tuple[object, Any] = None, None

    def _place(self, node: Node, known: dict[Node, int]) -> None:
        # The deepest first, so that the others' values need not be held meanwhile.
        for arg in sorted(node.args, key=attrgetter("depth"), reverse=True):
            if arg not in known:
                self._place(arg, known)
        slot = known[node] = len(self.slots)
        self.slots.append(np.float64(node.value) if node.op == "number" else None)
        if node.op == "variable":
            self.inputs[node.value] = slot
        elif node.args:
            function = _OPERATORS.get(node.op) or trees.implementation(node)
            self.steps.append((slot, function, tuple(map(known.__getitem__, node.args)), []))

    def value(self, given: dict[str, Any], size: int) -> Any:
        """A solver that iterates asks for the same data at the same time again and again."""
        if size > _SMALL or "T" in given or not self.steps:
            return self._evaluate(given)
        asked, (before, value) = [(n, x.shape, x.tobytes()) for n, x in given.items()], self._last
        if asked != before:
            self._last = asked, (value := self._evaluate(given))
        return value

    def _evaluate(self, given: dict[str, Any]) -> Any:
        values = self.slots.copy()
        for name, argument in given.items():
            values[self.inputs[name]] = argument
        with np.errstate(all="ignore"):  # `where` also computes the branch it drops
            for slot, function, args, spent in self.steps:
                if len(args) == 2:
                    values[slot] = function(values[args[0]], values[args[1]])
                else:
                    values[slot] = function(*map(values.__getitem__, args))
                for arg in spent:
                    values[arg] = None
        return values[-1]


_plan = lru_cache(maxsize=4096)(_Plan)


def _operators(op: str) -> tuple[Operator, Operator]:
    """With the expression on the left, and on the right."""
    return lambda own, other: combine(op, own, other), lambda own, other: combine(op, other, own)


@dataclass(frozen=True, repr=False)
class Expression:
    """Call it with keywords, `conductivity(x=x, T=T)`, for a new float64 array.

    Arithmetic on expressions gives expressions.
    """

    tree: Node
    written: str = field(default="", compare=False)

    @classmethod
    def of(
        cls,
        value: "Operand | str",
        constants: Mapping[str, float] | None = None,
        variables: Sequence[str] = VARIABLES,
    ) -> "Expression":
        if isinstance(value, Expression):
            return value
        if isinstance(value, str):
            return cls(parse(value, constants, variables), "" if constants else value.strip())
        return cls(trees.number(value))

    @property
    def text(self) -> str:
        """The expression in the case-file language, needing no named constant but pi and e."""
        return self.written or trees.to_text(self.tree)

    @cached_property
    def variables(self) -> frozenset[str]:
        return self.tree.variables

    @cached_property
    def constant(self) -> float | None:
        """The value, if it depends on nothing."""
        return float(self.tree.value) if self.tree.op == "number" else None

    @cached_property
    def is_zero(self) -> bool:
        return self.constant == 0

    @cached_property
    def is_smooth(self) -> bool:
        return not any(node.op in trees.NOT_SMOOTH for node in trees.walk(self.tree))

    def substitute(self, **replacements: Operand) -> "Expression":
        if self.variables.isdisjoint(replacements):
            return self
        nodes = {name: Expression.of(value).tree for name, value in replacements.items()}
        return Expression(trees.substitute(self.tree, nodes))

    def __call__(self, **arguments: ArrayLike) -> Array:
        plan, given = self._plan, {}
        shape: tuple[int, ...] = ()
        for name, argument in arguments.items():
            if name not in VARIABLES:
                raise TypeError(f"an expression takes {', '.join(VARIABLES)}, not '{name}'")
            if not isinstance(argument, float):
                argument = np.asarray(argument, dtype=np.float64)
                if argument.shape not in ((), shape):
                    shape = np.broadcast_shapes(shape, argument.shape) if shape else argument.shape
            if name in plan.inputs:
                given[name] = np.float64(argument) if isinstance(argument, float) else argument
        if len(given) < len(plan.inputs):
            missing = ", ".join(f"{name}=" for name in plan.inputs if name not in arguments)
            raise TypeError(f"the expression {self.text[:60]} must be called with {missing}")
        result = np.empty(shape)
        result[...] = plan.value(given, result.size) if self.constant is None else self.constant
        return result

    @cached_property
    def _plan(self) -> _Plan:
        return _plan(self.tree)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.tree, self.written)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def __str__(self) -> str:
        return self.text

    __add__, __radd__ = _operators("+")
    __sub__, __rsub__ = _operators("-")
    __mul__, __rmul__ = _operators("*")
    __truediv__, __rtruediv__ = _operators("/")


def combine(op: str, *operands: Operand) -> Expression:
    """Any operation or function of the language: `combine("where", test, a, b)`."""
    given = [Expression.of(operand) for operand in operands]
    tree = trees.apply(op, *[each.tree for each in given])
    for each in given:
        if each.tree is tree:
            return each  # as written
    return Expression(tree)


def symbol(name: str) -> Expression:
    return Expression(trees.variable(name))


ZERO = Expression(trees.ZERO)
