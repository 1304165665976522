"""Claims that several built-in methods share."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from heatbench.cases.model import FEATURES, Case
from heatbench.methods.interface import Option

Closure: TypeAlias = Literal["half-cell", "copy"]

EVERYTHING = frozenset(FEATURES)
ANY_ROD = EVERYTHING - {"2d", "3d", "patch"}
TRANSIENT = EVERYTHING - {"steady"}
LINEAR_TRANSIENT = TRANSIENT - {"conductivity-T", "radiation", "data-T"}


def closure_order(options: Mapping[str, Option]) -> dict[str, Any]:
    return {"space_order": 1 if options.get("closure") == "copy" else 2}


def unless_constant_operator(case: Case) -> str | None:
    """The reason why the case is not dT/dt = A·T + b(t) with a constant A, if there is one."""
    if "T" in case.capacity.variables:
        return "does not handle a heat capacity that depends on T"
    if any("t" in condition.h.variables for condition in case.conditions().values()):
        return "does not handle an h that varies in time"
    return None


def euler_step(case: Case, cells: tuple[int, ...]) -> float:
    """The step up to which forward Euler on the shared grid is monotone, hence stable."""
    from heatbench.methods.numerics.step_limit import monotone_step

    return monotone_step(case, cells)


def has_constant_operator(case: Case) -> bool:
    return case.linear and unless_constant_operator(case) is None
