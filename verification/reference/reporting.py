"""Telling how far a solve to a tolerance has come."""

import math

from heatbench.methods.numerics.spectral.work import Budget
from heatbench.methods.progress import PROGRESS
from heatbench.verification.reference.bounded import Reference


def report_progress(mesh: str, best: Reference | None, budget: Budget) -> None:
    """Log the mesh that is about to be solved on, the best error so far and the work spent."""
    error = math.inf if best is None else best.error_elsewhere
    reached = f"error so far {error:.2g}" if error < math.inf else "no error estimate yet"
    spent = budget.spent / budget.limit
    PROGRESS.info(
        "solving on %s; %s; %.0f%% of this attempt's work spent", mesh, reached, 100 * spent
    )
