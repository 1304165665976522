"""An exact solution must satisfy its own equation, and its boundary, interface and initial data."""

from heatbench.cases.model import Case
from heatbench.verification.reference.residuals import TOLERANCE, objection, residuals
from heatbench.verification.results.result import Finding


def check(case: Case) -> Finding:
    if case.exact is None:
        return Finding("skipped", "the case has no exact solution")
    rows = [list(row) for row in residuals(case).items()]
    worst, fault = max(residuals(case).values()), objection(case)
    evidence = {"kind": "table", "columns": ["condition", "relative residual"], "rows": rows}
    message = fault or f"the exact solution satisfies its equation and data to {worst:.1g}"
    return Finding("fail" if fault else "pass", message, worst, TOLERANCE, evidence=evidence)
