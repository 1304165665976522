"""What a discretisation asks of its options and its case. It loads no kernel."""

from typing import Literal, TypeAlias

from heatbench.cases.model import Case

Closure: TypeAlias = Literal["half-cell", "copy"]


def unless_constant_operator(case: Case) -> str | None:
    """The reason why the case is not dT/dt = A·T + b(t) with a constant A, if there is one."""
    if "T" in case.capacity.variables:
        return "does not handle a heat capacity that depends on T"
    if any("t" in condition.h.variables for condition in case.conditions().values()):
        return "does not handle an h that varies in time"
    return None


def has_constant_operator(case: Case) -> bool:
    return case.linear and unless_constant_operator(case) is None
