"""The audit of one result that was read from a file, against a tolerance."""

import numpy as np

from heatbench.cases.errors import InputError
from heatbench.cases.model import Case
from heatbench.methods.calling import layout_for
from heatbench.methods.plugins.output.reading import Samples, Scatter
from heatbench.methods.solution import Solution
from heatbench.verification.audit.fields import INTERPOLATION_ORDER
from heatbench.verification.audit.values import Values
from heatbench.verification.audit.verdict import audit
from heatbench.verification.body_solution import without_voids
from heatbench.verification.reference.bounded import Target
from heatbench.verification.results.result import Finding
from heatbench.verification.studies.judging.errors import require_same_scale


def audit_result(
    case: Case, name: str, result: Solution | Samples | Scatter, target: Target
) -> Finding:
    """Return the verdict on every value of a result. `name` is that of its file."""
    if not case.steady and result.times.min() < 0:
        raise InputError(f"{name}: has the time {result.times.min():g}; count from 0 at the start")
    if not case.steady and result.times.max() == 0:
        raise InputError(f"{name}: has no time after the start; write a later one")
    values = _values_of(case, result)
    finding, truth = audit(values, target)
    if truth is not None and finding.status == "fail":
        require_same_scale(case, name, values.temperature - truth.temperature)
    return finding


def _values_of(case: Case, result: Solution | Samples | Scatter) -> Values:
    if isinstance(result, Solution):
        result.layout = layout_for(case, result, INTERPOLATION_ORDER)
        return Values.of(case, [without_voids(result)])
    if isinstance(result, Scatter):
        return Values(case, result.times, result.points, result.temperature)
    times = result.times.repeat(len(result.points))
    points = np.tile(result.points, (len(result.times), 1))
    return Values(case, times, points, result.temperature.ravel())
