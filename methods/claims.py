"""Claims that several built-in methods share."""

from collections.abc import Mapping
from typing import Any

from heatbench.cases.model import FEATURES, Case
from heatbench.methods.interface import Option

EVERYTHING = frozenset(FEATURES)
ANY_ROD = EVERYTHING - {"2d", "3d", "patch"}
TRANSIENT = EVERYTHING - {"steady"}
LINEAR_TRANSIENT = TRANSIENT - {"conductivity-T", "radiation", "data-T"}


def closure_order(options: Mapping[str, Option]) -> dict[str, Any]:
    return {"space_order": 1 if options.get("closure") == "copy" else 2}


def euler_step(case: Case, cells: tuple[int, ...]) -> float:
    """The step up to which forward Euler on the shared grid is monotone, hence stable."""
    from heatbench.methods.numerics.step_limit import monotone_step

    return monotone_step(case, cells)
