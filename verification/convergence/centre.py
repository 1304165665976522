"""Whether the node at r = 0 obeys the equation of a round body.

Its volume is so small that a wrong stencil there costs no order, and yet it stands for the hottest
or the last place to cool. The drop from it to the next node shows the equation that it obeys.
"""

from collections.abc import Sequence

import numpy as np

from heatbench.cases.model import Case
from heatbench.verification.convergence.refinement import Level
from heatbench.verification.convergence.truth import Truth

# Of the true drop. Linear elements give 4/3 in a cylinder and 3/2 in a sphere; a slab's stencil,
# which lacks the 1/r term's share of the curvature, gives 2 and 3.
_MOST_DROP = 1.75
_SETTLED = 0.15
_CLEAR = 10  # the true drop, in the noise of the two solutions


def centre_objection(case: Case, levels: Sequence[Level], truth: Truth) -> str | None:
    if not case.has_centre:
        return None
    ratios = [ratio for level in levels if (ratio := _drop(level, truth)) is not None]
    if len(ratios) < 2 or min(ratios[-2:]) < _MOST_DROP:
        return None
    if abs(ratios[-1] - ratios[-2]) > _SETTLED * ratios[-1]:
        return None
    return (
        f"but on every grid the drop from the centre node to the next is {ratios[-1]:.2g} times "
        f"the true one: at r = 0, conduction is {case.radial_power + 1:g} times a slab's k·∂²T/∂r²"
    )


def _drop(level: Level, truth: Truth) -> float | None:
    """Over the true one; None without a node at the centre, or a drop clear of the noise."""
    r, *others = level.solution.axes
    if len(r) < 2 or r[0] > 1e-6 * r[1]:
        return None
    true = np.diff(truth.on_grid([r[:2], *others]), axis=1)
    error = np.diff(truth.error_of(level.solution).temperature[:, :2], axis=1)
    noise = level.noise.size + truth.noise([r[:2], *others]).size
    if np.abs(true).max() <= _CLEAR * noise + 1e-11 * np.abs(level.solution.temperature).max():
        return None
    return 1 + float(np.vdot(error, true) / np.vdot(true, true))
