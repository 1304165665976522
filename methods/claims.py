"""Claims that several built-in methods share."""

from collections.abc import Mapping
from typing import Any

from heatbench.cases.model import FEATURES, Case
from heatbench.methods.interface import Option

EVERYTHING = frozenset(FEATURES)
_ONLY_IN_PLATES = {"2d", "3d", "patch", "blocks", "orthotropic"}
# A ring is no banded system, and latent heat needs steps in the enthalpy.
ANY_ROD = EVERYTHING - _ONLY_IN_PLATES - {"periodic", "latent-heat"}
TRANSIENT = EVERYTHING - {"steady"}
LINEAR_TRANSIENT = TRANSIENT - {"conductivity-T", "radiation", "data-T", "latent-heat"}


def closure_order(options: Mapping[str, Option]) -> dict[str, Any]:
    return {"space_order": 1 if options.get("closure") == "copy" else 2}


def euler_step(case: Case, cells: tuple[int, ...]) -> float:
    """The step up to which forward Euler on the shared grid is monotone, hence stable."""
    from heatbench.methods.numerics.step_limit import monotone_step

    return monotone_step(case, cells)
