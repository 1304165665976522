"""A source's mistakes, shown by computing them. One that is not as described fails."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.errors import MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.published import PublishedTable
from heatbench.verification.checks.published.evidence import plain, shown_rows, worst_row
from heatbench.verification.checks.published.values import Rerun, entries_of
from heatbench.verification.results.result import Finding

_ROUND_OFF_SPREAD = 100  # round-off repeats only in its order of magnitude


def confirm(rerun: Rerun, erratum: PublishedTable) -> Finding:
    if erratum.quantity == "round-off":
        return _round_off(rerun, erratum)
    printed, computed = erratum.printed, rerun.values(erratum, erratum.readings)
    wrong = erratum.precision.excess(printed, computed) > 0
    worst = worst_row(erratum, computed)
    summary = f"printed {printed[worst]:.7g}, computed {computed[worst]:.7g}"
    if erratum.labels:
        summary = f"at {erratum.where(worst)}, {summary}"
    if len(printed) > 1:
        summary += f" ({np.count_nonzero(wrong):,} of {len(printed):,} values differ)"
    summary += _factors(printed[wrong], computed[wrong]) + _consequence(rerun, erratum)
    objection = _objection(rerun, erratum, computed, wrong)
    return _finding(erratum, printed, computed, worst, summary, objection)


def _objection(
    rerun: Rerun, erratum: PublishedTable, computed: Array, wrong: NDArray[np.bool_]
) -> str | None:
    """Why the erratum does not hold, if it does not."""
    described = erratum.correct is not None or erratum.as_printed is not None
    if not (wrong.any() if described else wrong.all()):
        return f"the value printed for {erratum.where(int(np.argmin(wrong)))} is right"
    claims = []
    if erratum.correct is not None:
        claims.append(("the correct value should be", erratum.correct, computed))
    if erratum.as_printed is not None:
        repeated = rerun.values(erratum, erratum.as_printed)
        claims.append(("repeating the mistake should give", erratum.printed, repeated))
    for claim, stated, found in claims:
        if erratum.precision.excess(stated, found).any():
            n = worst_row(erratum, found, stated)
            return f"for {erratum.where(n)} {claim} {stated[n]:.7g}, not {found[n]:.7g}"
    return None


def _factors(printed: Array, computed: Array) -> str:
    """Said only where every wrong value is too large by a factor."""
    with np.errstate(all="ignore"):
        factors = printed / computed
    if not (factors.size and np.all((factors > 2) & np.isfinite(factors))):
        return ""
    low, high = (
        f"{factor:.3g}" if factor < 1e3 else f"{factor:,.0f}"
        for factor in (factors.min(), factors.max())
    )
    return f"; printed is {low if low == high else f'{low} to {high}'} times computed"


def _consequence(rerun: Rerun, erratum: PublishedTable) -> str:
    """What misprinted entries of K or B do to the steady temperatures."""
    setup, *others = erratum.readings.setups
    held = any(face.temperature is not None for face in rerun.case(setup).boundary.values())
    if erratum.quantity not in ("K", "B") or others or held:
        return ""
    right, misprinted = rerun.matrices(setup), rerun.matrices(setup)
    misprinted[erratum.quantity][entries_of(dict(erratum.readings.at))] = (
        erratum.printed / erratum.scale
    )
    good, bad = (np.linalg.lstsq(m["K"], m["B"], rcond=None)[0][0] for m in (right, misprinted))
    return f"; the steady temperature at x = 0 would be {bad:.4g} instead of {good:.4g}"


def _round_off(rerun: Rerun, erratum: PublishedTable) -> Finding:
    """The rows give the size of the error that the source's procedure makes at each time."""
    readings, as_printed = erratum.readings, erratum.as_printed
    assert as_printed is not None  # the reader saw to it
    spoilt, sound = np.empty((2, len(erratum.printed)))
    for n, (t, k) in enumerate(zip(readings.at["t"].tolist(), readings.setup_of_row, strict=True)):
        right = rerun.solve(readings.setups[k], [t])
        try:
            field = rerun.solve(as_printed.setups[k], [t]).on_grid(right.axes).ravel()
        except MethodError:
            field = np.full(right.temperature.size, math.inf)
        point = np.argmax(np.abs(field - right.temperature.ravel()))
        spoilt[n], sound[n] = field[point], right.temperature.flat[point]
    errors, objection = np.abs(spoilt - sound), None
    for n, (stated, error) in enumerate(zip(erratum.printed, errors, strict=True)):
        if not stated / _ROUND_OFF_SPREAD <= error <= stated * _ROUND_OFF_SPREAD:
            objection = (
                f"for {erratum.where(n)} the error should be near {stated:g}, not {error:.2g}"
            )
    worst = int(np.argmax(np.where(np.isfinite(errors), errors, -1)))
    sizes = (
        f"{f'errs by {error:.2g}' if math.isfinite(error) else 'breaks down'} at {erratum.where(n)}"
        for n, error in enumerate(errors)
    )
    summary = (
        f"as printed it {', '.join(sizes)}; at {erratum.where(worst)} it gives "
        f"{spoilt[worst]:.7g} for the computed {sound[worst]:.7g}"
    )
    return _finding(erratum, spoilt, sound, worst, summary, objection)


def _finding(
    erratum: PublishedTable,
    printed: Array,
    computed: Array,
    worst: int,
    summary: str,
    objection: str | None,
) -> Finding:
    def listed(values: Array) -> Any:
        shown = [plain(values[n]) for n in rows]
        return shown if len(shown) > 1 else shown[0]

    rows = shown_rows(len(printed), worst) if len(printed) <= 8 else [worst]
    evidence = {
        "kind": "erratum",
        "citation": erratum.citation,
        "recomputed": erratum.recomputed,
        "where": [erratum.where(n) for n in rows],
        "printed": listed(printed),
        "computed": listed(computed),
        "cause": erratum.cause,
    }
    measured, expected = (
        v.item() if np.isfinite(v) else None for v in (computed[worst], printed[worst])
    )
    if objection:
        message = f"the erratum is not as described: {objection}. Its stated cause: {erratum.cause}"
        return Finding("fail", message, measured, expected, evidence=evidence)
    origin = " (the printed value is recomputed from the source's description)" * erratum.recomputed
    message = f"erratum: {summary}{origin}. {erratum.cause}"
    return Finding("noted", message, measured, expected, evidence=evidence)
