"""Text to expression tree. Python's parser reads the text; only listed nodes get through."""

import ast
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise

from heatbench.cases.errors import NOT_UTF8, UNREADABLE, InputError, suggest
from heatbench.cases.expressions.tree import (
    FUNCTIONS,
    VARIABLES,
    ZERO,
    Node,
    apply,
    number,
    variable,
)

MAX_LENGTH = 10_000
MAX_DEPTH = 100

_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Mod: "mod"}
_COMPARE = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.NotEq: "!="}
_REVERSED = {ast.Gt: "<", ast.GtE: "<="}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*", "π": "pi"})
_TOO_DEEP = f"the expression is nested more than {MAX_DEPTH} deep; simplify it"


def parse(
    text: str, constants: Mapping[str, float] | None = None, variables: Sequence[str] = VARIABLES
) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than {MAX_LENGTH} characters; shorten it")
    if UNREADABLE in text:
        raise InputError(f"a character of the expression cannot be read: {NOT_UTF8}")
    if "#" in text:  # Python would drop the rest as a comment
        raise InputError("'#' cannot stand in an expression; put comments outside the quotes")
    try:
        with warnings.catch_warnings(action="ignore"):
            syntax = ast.parse(" ".join(text.translate(_TYPOGRAPHY).split()), mode="eval")
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise InputError(_TOO_DEEP) from None
        raise InputError(
            f"cannot read the expression {text[:60]!r}; write products with *, "
            "close every bracket, and leave out units"
        ) from None
    known = {"pi": math.pi, "e": math.e, **(constants or {})}
    return _Reader(known, variables).read(syntax.body, 0)


def table(argument: Node, abscissae: list[float], ordinates: list[float]) -> Node:
    """Linear interpolation between rows; the end values hold outside them."""
    if len(abscissae) < 2 or len(abscissae) != len(ordinates):
        raise InputError("a table needs at least two rows, each with two numbers")
    if not all(map(math.isfinite, abscissae + ordinates)):
        raise InputError("a table holds NaN or infinity; give finite numbers")
    for before, after in pairwise(abscissae):
        if after <= before:
            raise InputError(
                f"a table's first column must rise, but {after:g} follows {before:g}; "
                "sort the rows and remove repeats"
            )
    return apply("table", argument, value=(tuple(abscissae), tuple(ordinates)))


class _Reader:
    def __init__(self, constants: Mapping[str, float], variables: Sequence[str]) -> None:
        self.constants, self.variables = constants, variables

    def read(self, syntax: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise InputError(_TOO_DEEP)
        try:
            node = self._convert(syntax, depth + 1)
        except OverflowError:
            raise InputError("a whole number is too large to be finite; correct it") from None
        if node.op == "number" and not math.isfinite(node.value):
            raise InputError(
                f"{ast.unparse(syntax)[:60]} is not a finite number (it overflows, divides by "
                "zero or leaves a function's domain); correct it"
            )
        return node

    def _convert(self, syntax: ast.expr, depth: int) -> Node:
        match syntax:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return number(value)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.read(operand, depth)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return apply("*", number(-1), self.read(operand, depth))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return apply("==", self.read(operand, depth), ZERO)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                return apply(_BINARY[type(op)], self.read(left, depth), self.read(right, depth))
            case ast.BoolOp(op=logic, values=values):
                truths = [apply("!=", arg, ZERO) for arg in self._chain(values, depth)]
                return _fold("min" if isinstance(logic, ast.And) else "max", truths)
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(
                type(op) in _COMPARE or type(op) in _REVERSED for op in ops
            ):
                if len(ops) > 1 and any(isinstance(n, ast.Compare) for n in _inside(rest)):
                    raise InputError("a chained comparison holds another; join them with 'and'")
                pairs = pairwise(self._chain([left, *rest], depth))
                return _fold("min", [_compare(op, *p) for op, p in zip(ops, pairs, strict=True)])
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                return self._call(_ALIASES.get(name, name), args, depth)
            case ast.Tuple():
                raise InputError("a comma stands outside a function call; use a decimal point")
        raise InputError(
            "the expression holds something other than numbers, + - * / ^, comparisons and "
            f"calls of {', '.join(FUNCTIONS)}; rewrite it with those"
        )

    def _chain(self, items: list[ast.expr], depth: int) -> list[Node]:
        """Operands that will be folded pairwise, which deepens the tree by one for each."""
        return [self.read(item, depth + len(items) - 2) for item in items]

    def _name(self, name: str) -> Node:
        if name in self.variables:
            return variable(name)
        if name in self.constants:
            return number(self.constants[name])
        if name.lower() in ("nan", "inf"):
            raise InputError(f"'{name}' is not a finite number; give a finite value")
        known = [*self.variables, *self.constants]
        raise InputError(f"unknown name '{name}'. {suggest(name, known)}")

    def _call(self, name: str, items: list[ast.expr], depth: int) -> Node:
        if name in ("min", "max") and len(items) > 2:
            return _fold(name, self._chain(items, depth))
        if name != "table" and name not in FUNCTIONS:
            raise InputError(f"unknown function '{name}'. {suggest(name, [*FUNCTIONS, 'table'])}")
        args = [self.read(item, depth) for item in items]
        if name == "table":
            if not args or any(arg.op != "number" for arg in args[1:]):
                raise InputError("write a table as table(variable, a1, value1, a2, value2, ...)")
            return table(args[0], [a.value for a in args[1::2]], [a.value for a in args[2::2]])
        if len(args) != FUNCTIONS[name][0]:
            raise InputError(
                f"{name} takes {FUNCTIONS[name][0]} argument(s), not {len(args)}; "
                "check the commas, and use a decimal point"
            )
        return apply(name, *args)


def _inside(items: list[ast.expr]) -> list[ast.AST]:
    """A chain repeats its middle operands, so nested chains would grow exponentially."""
    return [node for item in items[:-1] for node in ast.walk(item)]


def _fold(op: str, args: list[Node]) -> Node:
    return reduce(lambda left, right: apply(op, left, right), args)


def _compare(op: ast.cmpop, left: Node, right: Node) -> Node:
    if type(op) in _REVERSED:
        return apply(_REVERSED[type(op)], right, left)
    return apply(_COMPARE[type(op)], left, right)
