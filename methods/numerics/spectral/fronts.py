"""Whether a body has fronts: moving places at which its heat capacity changes all at once."""

from functools import lru_cache

import numpy as np

from heatbench.cases.material import Material
from heatbench.cases.model import Case
from heatbench.cases.sampling import data_range, extent
from heatbench.cases.variation import DETECTION_TOLERANCE, law_panels, variation

# A capacity is steep if it changes by this factor within this share of the range of T.
_STEEP_RATIO, _STEEP_WIDTH = 1.5, 5e-3


@lru_cache(maxsize=64)
def has_fronts(case: Case) -> bool:
    """Return whether a case has latent heat, or is a plate or a box with a steep capacity.

    On a rod, elements of high degree can afford to follow such a capacity. They also serve better
    where a source moves.
    """
    if "latent-heat" in case.needs:
        return True
    if case.steady or case.dimension == 1 or case.body_mesh is not None:
        return False
    is_steep = any(_has_steep_capacity(case, material) for material in case.materials)
    return is_steep and not variation(case, "t", DETECTION_TOLERANCE).unaligned


def _has_steep_capacity(case: Case, material: Material) -> bool:
    """Return whether ρc is steep somewhere between the lowest and the highest given temperature."""
    low, high = data_range(case)
    if "T" not in material.capacity.variables or not low < high:
        return False
    edges = law_panels(case, material, material.capacity, (low, high)).edges
    middle = {
        name: sum(ends) / 2 for name, ends in zip(case.axes, extent(case, material), strict=True)
    }
    around = np.add.outer(_STEEP_WIDTH * (high - low) * np.array([-0.5, 0, 0.5]), edges)
    values = material.capacity(**middle, T=around.clip(edges[0], edges[-1]))
    return bool((values.max(axis=0) > _STEEP_RATIO * values.min(axis=0)).any())
