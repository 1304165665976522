"""Two faults of a solver that is handed meshes, which may show even on the plainest of them.

No mesh of triangles or tetrahedra is as regular as a grid, so a comparison of cases cannot always
find these. A *trial* is one method on one case, and its *levels* are its ever finer solutions.
"""

from dataclasses import replace

import numpy as np

from heatbench.cases.meshes.cells import CELL_KINDS
from heatbench.cases.model import Case
from heatbench.cases.rebuilding import rebuilt
from heatbench.verification.convergence.norms import root_mean_square
from heatbench.verification.convergence.refinement import Level, Refinement
from heatbench.verification.convergence.sampling import common_times
from heatbench.verification.convergence.truth import truth_for
from heatbench.verification.diagnosis.model import Advice
from heatbench.verification.trial import Trial

# A quadrature rule that is not symmetric changes the answer too, but that fades with the spacing.
_LEAST_SHARE_OF_ERROR = 0.02
_FADING = 0.6  # of the change on the level before


def cause_on_mesh(trial: Trial) -> Advice | None:
    """Return what about a mesh explains a wrong answer, or None if nothing is seen to."""
    if not trial.method.cell_kinds(trial.case.dimension):
        return None
    coarse, fine = (trial.shared(Refinement).level(n) for n in (1, 2))
    return _depends_on_numbering(trial, coarse, fine) or _has_values_at_centroids(trial, coarse)


def _depends_on_numbering(trial: Trial, coarse: Level, fine: Level) -> Advice | None:
    """Return advice if numbering the same mesh otherwise changes the answer, however fine it is."""
    case = trial.case
    if (truth := truth_for(trial.method, case, common_times(trial))) is None:
        return None
    error = root_mean_square(truth.error_of(fine.returned).temperature[-1])
    change = _effect_of_numbering(trial, case, fine)
    least = max(_LEAST_SHARE_OF_ERROR * error, _FADING * _effect_of_numbering(trial, case, coarse))
    if change < least:
        return None
    steady = _steady_twin(trial)
    if steady and _effect_of_numbering(trial, steady, fine) < _LEAST_SHARE_OF_ERROR * change:
        text = (
            "the answer changes when the same cells start from other corners, but only if it is "
            "transient: look at the mass matrix, or the cells' volumes"
        )
        return Advice("mass matrix", text)
    text = (
        "the answer changes when the same cells start from other corners: look at the Jacobian, "
        "its inverse and its transpose, and at any order of corners or edge nodes that is assumed"
    )
    return Advice("Jacobian", text)


def _effect_of_numbering(trial: Trial, case: Case, level: Level) -> float:
    """Return how much a case's last temperatures on one level change if its mesh is renumbered."""
    style = tuple(sorted({"shuffled"}.symmetric_difference(case.hints.mesh_style)))
    renumbered = replace(case, hints=replace(case.hints, mesh_style=style))
    first, other = (
        trial.solve(level.cells, level.dt, level.returned.times, each)
        for each in (case, renumbered)
    )
    return root_mean_square((other.sample(first.grid) - first.temperature)[-1])


def _steady_twin(trial: Trial) -> Case | None:
    """Return a transient case as a steady one with its first data, if the method takes that."""
    case = trial.case
    if case.steady or all(face.temperature is None for face in case.boundary.values()):
        return None
    frozen = rebuilt(case, lambda _, value: value.substitute(t=0))
    steady = replace(frozen, end_time=None, times=(), exact=None)
    return steady if trial.takes(steady) else None


def _has_values_at_centroids(trial: Trial, level: Level) -> Advice | None:
    """Return advice if the method has one value in each simplex, as finite volumes have."""
    mesh, points = trial.method.mesh_for(trial.case, level.cells), level.returned.points
    if not CELL_KINDS[mesh.kind].is_simplex or points.shape != mesh.centres.shape:
        return None
    if not np.allclose(points, mesh.centres, rtol=0, atol=1e-3 * mesh.least_height):
        return None
    text = (
        f"even between regular {CELL_KINDS[mesh.kind].plural}, the line from one centroid to the "
        "next is skewed against their common side: a two-point flux needs a correction for "
        "skewness, on the boundary too"
    )
    return Advice("skewed cells", text)
