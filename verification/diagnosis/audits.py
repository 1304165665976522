"""The diagnosis of a method that claims an accuracy, from where its audits place the error."""

from collections.abc import Iterator, Sequence

from heatbench.verification.audit.wording import origin_text
from heatbench.verification.diagnosis.model import Diagnosis
from heatbench.verification.results.evidence import Audit
from heatbench.verification.results.reasons import Origin
from heatbench.verification.results.result import Result

_TERMS = {Origin.START: "initial temperature", Origin.INTERIOR: "equation"}  # A face has its name.
_ADVICE = {
    Origin.START: "look at its term in the loss, and that term's weight",
    Origin.FACE: "look at that face's term in the loss: its weight, its sign and its data",
    Origin.INTERIOR: "look at the equation's coefficients, and at its training points",
}


def diagnose_audits(failures: Sequence[Result]) -> Iterator[Diagnosis]:
    """Yield one diagnosis for each part that some failed audits blame."""
    found: dict[tuple[str, str, str], list[Result]] = {}
    for row in failures:
        if isinstance(audit := row.evidence, Audit) and audit.made_at is not None:
            term = audit.blamed_face or _TERMS[audit.made_at]
            found.setdefault((term, origin_text(audit), _ADVICE[audit.made_at]), []).append(row)
    for (term, symptom, advice), rows in found.items():
        yield Diagnosis(term, symptom, advice, rows, is_located=True)
