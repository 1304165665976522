"""The mesh, degree and tolerances that adaptive refinement changes from one solve to the next.

The *spread* is the highest minus the lowest temperature. A `Problem` is a case with its output
times. An element's *tail* is the size of the last terms of its Legendre series, and is the error
indicator by which the mesh is refined.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.methods.solution import Solution
from heatbench.verification.reference import corners
from heatbench.verification.reference.bounded import Box, Target, temperature_magnitude
from heatbench.verification.reference.memory_limits import node_count
from heatbench.verification.reference.meshing import first_mesh
from heatbench.verification.reference.singular_edges import has_singular_edges
from heatbench.verification.reference.smoothness import Margins, degree_for, margins_for
from heatbench.verification.reference.tails import Tails

# Round-off lets no tolerance be confirmed that is tighter than the sum of these two shares.
ROUND_OFF_OF_SPREAD = 1e-11
_ROUND_OFF_OF_MAGNITUDE = 2e-12  # of the largest |T|

_ASSUMED_RELATIVE_TOLERANCE = 1e-4  # for the first mesh, if the data suggest no spread at all
NEGLIGIBLE_JUMP = 0.25  # a Dirichlet jump below this share of the tolerance is not singular
# A first mesh that is graded towards the corners of materials may have at most so many nodes.
_MOST_NODES_GRADED_TO_CORNERS = 50_000


@dataclass
class Settings:
    """The present state of an adaptive refinement, from which its next solve is made.

    Attributes:
        target: The accuracy that is being sought, which may be relative to the spread.
        tolerance: That accuracy in degrees, by the latest estimate of the spread.
        margins: The safety margins that suit the smoothness of the case.
        degree: The polynomial degree of the elements.
        edges: For each axis, the positions of the elements' edges.
        singular_boxes: Boxes around the jumps in Dirichlet temperatures, where the error is
            ignored.
        strictness: The factor by which the error indicators of elements and time steps are held
            tighter than the margins ask. It is raised when they have understated the error.
    """

    target: Target
    tolerance: float
    margins: Margins
    degree: int
    edges: list[Array]
    singular_boxes: list[Box]
    strictness: float = 1.0

    def tails(self, problem: Problem, edges: Sequence[Array]) -> Tails:
        """Return the error indicators for solutions of the present degree on the given mesh."""
        return Tails(problem.case, problem.axes(edges, self.degree), self.singular_boxes)

    def tighten(self, problem: Problem, tolerance: float) -> None:
        """Aim at a new, smaller tolerance in degrees, and go on from the present mesh.

        The singular boxes are found anew, since a smaller jump now matters.
        """
        self.tolerance = tolerance
        self.target = Target(tolerance)
        # Error indicators are held below tolerance / strictness. The smaller tolerance lowers that
        # limit already, so keeping all of the old strictness could refine far more than is needed.
        # It is relaxed halfway back to 1, on a logarithmic scale.
        self.strictness = math.sqrt(self.strictness)
        self.singular_boxes = corners.singular_boxes(problem, NEGLIGIBLE_JUMP * tolerance)


def first_settings(problem: Problem, target: Target, grade_to_corners: bool) -> Settings:
    """Return the settings for the first solve, chosen from the case's data alone.

    `grade_to_corners` asks for small elements at the corners where materials meet. It is ignored
    if that takes too many nodes, and refinement must then find the corners itself.
    """
    case = problem.case
    expected_spread = problem.scale  # a low estimate from the data, since nothing is solved yet
    tolerance = _above_round_off(target, expected_spread, magnitude=0.0)  # |T| is not known yet.
    if expected_spread == 0 or tolerance == 0:
        relative_tolerance = _ASSUMED_RELATIVE_TOLERANCE
    else:
        relative_tolerance = tolerance / expected_spread
    margins = margins_for(problem)
    degree = degree_for(case, relative_tolerance, margins)
    singular_boxes = corners.singular_boxes(problem, NEGLIGIBLE_JUMP * tolerance)
    grade_to_corners &= not has_singular_edges(case)  # There, every needless layer is dear.
    edges = first_mesh(case, problem.times, degree, relative_tolerance, grade_to_corners)
    if node_count(edges, degree) > _MOST_NODES_GRADED_TO_CORNERS:
        edges = first_mesh(case, problem.times, degree, relative_tolerance, grade_to_corners=False)
    return Settings(target, tolerance, margins, degree, edges, singular_boxes)


def attainable_tolerance(
    target: Target, case: Case, solution: Solution, spread: float, scale: float
) -> float:
    """Return the target in degrees, raised if round-off in this solution would not allow it.

    Round-off depends on the solution's `spread`, and on the largest |T| that the solve handled. A
    pulse may have died away before the output times, so the solution alone can understate that |T|.
    `scale`, an estimate of the spread between the output times too, is a lower limit for it.
    """
    magnitude = temperature_magnitude(case, solution, scale)
    return _above_round_off(target, spread, magnitude)


def _above_round_off(target: Target, spread: float, magnitude: float) -> float:
    """Return the target in degrees, or the round-off at this spread and largest |T| if greater."""
    round_off = ROUND_OFF_OF_SPREAD * spread + _ROUND_OFF_OF_MAGNITUDE * magnitude
    return max(target.absolute(spread), round_off)
