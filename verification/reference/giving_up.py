"""The reasons why refinement stops, and the messages that explain a missed tolerance to a user.

A `reason` here is a clause such as "the work allowed is spent". A *singular corner* is a place
where a Dirichlet temperature jumps, so that no mesh can bound the error next to it.

A `Reference` is a solution with an error estimate. Its `singular_boxes` surround those corners.
Its `error` is the largest estimate anywhere, and `error_elsewhere` the largest outside the boxes.
"""

import math
from enum import Enum

from heatbench.cases.errors import MethodError
from heatbench.cases.model import Case
from heatbench.methods.numerics.spectral.work import TOO_LARGE
from heatbench.verification.reference.bounded import Reference
from heatbench.verification.reference.corners import describe_singular_boxes


class Stop(Enum):
    """Why a refinement ended with work to spare. Each value is the reason that a user is given."""

    # After success, a user needs a reason only if their tolerance had to be raised to round-off.
    CONVERGED = "round-off allows no tighter tolerance"
    MEMORY_LIMIT = TOO_LARGE  # which says that a finer mesh would take too much memory
    MELTING_RANGE = "the narrow range that stands for a melting point allows no tighter tolerance"
    ROUND_OFF = "round-off hides the solution on a finer mesh"
    STALLED = "refining does not lower the error any further"


def no_solution_error(case: Case, reason: str, meshes_needed: int = 1) -> MethodError:
    """Return the exception for a case that ran out of work or memory before it had any estimate.

    `meshes_needed` is the number of meshes that the first error estimate would have taken.
    """
    meshes = "mesh" if meshes_needed == 1 else "meshes"
    if case.steady:
        remedy = "Name a method and cells"
    else:
        remedy = "Shorten end_time, ask for fewer times, or name a method and cells"
    return MethodError(
        f"{case.name} cannot be solved to a tolerance: on its first {meshes}, {reason}. {remedy}"
    )


def _describe_error_reached(reference: Reference, reason: str) -> str:
    """Return a message with the reason for stopping, the error reached, and where it is largest."""
    error = reference.error_elsewhere
    return f"{reason}: the error reached is {error:.2g}, at {reference.worst_place}"


def describe_shortfall(reference: Reference, tolerance: float, reason: str) -> str:
    """Return a message that says why a reference misses a tolerance in degrees, or "" if it is met.

    `reason` says why the refinement stopped. The message tells these outcomes apart, in this order:
    the solution has no limit under refinement; the error has no bound anywhere; it is too large;
    it is unbounded only at singular corners; or it is unbounded there and too large elsewhere.
    """
    if reference.case.depends_on_grid:
        return (
            "the case has no grid limit, since a temperature held on a point or a line passes "
            "ever less heat as the grid is refined. Give the heater an area"
        )
    if reference.error <= tolerance:
        return ""
    if reference.error_elsewhere == math.inf:
        unresolved = f"{reason}, and no mesh has resolved it well enough to bound the error"
        if not reference.why_unbounded:
            return unresolved
        return f"{unresolved}: {reference.why_unbounded}. Shorten end_time, or solve a smaller body"
    if not reference.singular_boxes:
        return _describe_error_reached(reference, reason)
    near_corners = describe_singular_boxes(reference.case, reference.singular_boxes)
    if reference.error_elsewhere <= tolerance:
        elsewhere = f"elsewhere it is under {reference.error_elsewhere:.2g}"
        return f"the error is not bounded {near_corners}; {elsewhere}"
    return f"{_describe_error_reached(reference, reason)}, and is not bounded {near_corners}"
