"""Audit a result, and say whether its error is within a tolerance.

Only the error decides. The conditions, the bounds and the heat say what kind of error it is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatbench.cases.errors import MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.verification.audit import wording
from heatbench.verification.audit.balance import heat_balance
from heatbench.verification.audit.bounds import breach_of
from heatbench.verification.audit.conditions import face_misses, origin
from heatbench.verification.audit.cover import Gap, widest_gap
from heatbench.verification.audit.fields import fields_of
from heatbench.verification.audit.truth import Accuracy, Truth, truth_at
from heatbench.verification.audit.values import Values
from heatbench.verification.convergence.error_map import error_map
from heatbench.verification.convergence.norms import root_mean_square
from heatbench.verification.reference.bounded import Target
from heatbench.verification.results.evidence import Audit, Miss
from heatbench.verification.results.reasons import Reason
from heatbench.verification.results.result import Finding, Status

# The second is asked for only if the first one's doubt stands in the way of a verdict.
USUAL, _CLOSER = Accuracy(1e-2, 1 / 4), Accuracy(1e-4, 1)
_STRETCHES = 64  # of the run, in each of which the largest error is kept


class Audited(NamedTuple):
    """The verdict, and what it rests on. There is no truth if no error could be measured."""

    finding: Finding
    truth: Truth | None


class _Limits(NamedTuple):
    """The least and the most that the largest error can be, and the most that it may be."""

    at_least: float
    at_most: float
    tolerance: float

    @property
    def is_surely_within(self) -> bool:
        return self.at_most <= self.tolerance

    @property
    def is_surely_beyond(self) -> bool:
        return self.at_least > self.tolerance


def audit(values: Values, target: Target, unseen: float = 0.0) -> Audited:
    """Return the verdict on some values, with an `Audit` as its evidence.

    The values of a model stand for all that lie between them, where the error may be larger by the
    share `unseen`. That counts against a pass, as the truth's own doubt does.
    """
    if (is_missing := ~np.isfinite(values.temperature)).any():
        first = values.largest(is_missing.astype(float))
        message = (
            f"{is_missing.sum():,} of its {len(is_missing):,} values are NaN or infinite, as at "
            f"{wording.place_text(first.t, first.point)}"
        )
        return Audited(Finding("fail", Reason.NOT_FINITE, message), None)
    try:
        truth = _truth_that_decides(values, target)
    except MethodError as error:
        message = f"there is no answer to judge it by: {error}"
        return Audited(Finding("inconclusive", Reason.NO_REFERENCE, message), None)
    limits = _limits(values, truth, target, unseen)
    gap = widest_gap(values)
    evidence = _evidence(values, truth, limits, gap)
    status, reason, remark = _verdict(truth, limits, gap, evidence)
    if status == "fail":
        made_at, face = origin(values.case, evidence)
        evidence = replace(evidence, made_at=made_at, blamed_face=face)
        remark = wording.origin_text(evidence)
        if values.field is not None:
            errors = values.as_field(values.temperature - truth.temperature)
            evidence = replace(evidence, map=error_map(errors))
    message = "; ".join(filter(None, [wording.headline(evidence), remark]))
    measured, expected = evidence.largest.size / truth.spread, limits.tolerance / truth.spread
    return Audited(Finding(status, reason, message, measured, expected, evidence=evidence), truth)


def _truth_that_decides(values: Values, target: Target) -> Truth:
    """Return the truth, from a closer reference if the usual one leaves the verdict open."""
    truth = truth_at(values, target, USUAL)
    if not np.isfinite(truth.temperature + truth.doubt).all():
        raise MethodError("the true solution has no value at some of the points")
    limits = _limits(values, truth, target, unseen=0.0)
    if limits.is_surely_within or limits.is_surely_beyond:
        return truth
    try:
        closer = truth_at(values, target, _CLOSER)
    except MethodError:
        return truth
    return closer if closer.doubt.max() < truth.doubt.max() else truth


def _limits(values: Values, truth: Truth, target: Target, unseen: float) -> _Limits:
    sizes = np.abs(values.temperature - truth.temperature)
    at_least, at_most = (sizes - truth.doubt).max(), (sizes * (1 + unseen) + truth.doubt).max()
    return _Limits(max(float(at_least), 0.0), float(at_most), target.absolute(truth.spread))


def _verdict(truth: Truth, limits: _Limits, gap: Gap, found: Audit) -> tuple[Status, Reason, str]:
    """Return the status, its reason, and a remark for the message. One value is enough to fail."""
    if limits.is_surely_beyond and truth.reference.other_states:
        remark = f"but it may have found another steady state: {truth.reference.other_states}"
        return "inconclusive", Reason.NO_REFERENCE, remark
    if limits.is_surely_beyond:
        return "fail", Reason.ERROR_TOO_LARGE, ""
    if gap.is_too_wide:
        near = " and ".join(f"{100 * share:.3g}% in {name}" for name, share in gap.allowed.items())
        remark = (
            f"but its {wording.extent_text(found)} are too few: none is near "
            f"{wording.place_text(gap.t, gap.point)}, and a pass takes one within {near} of "
            "every place; give more"
        )
        return "inconclusive", Reason.TOO_FEW_POINTS, remark
    if not limits.is_surely_within:
        remark = (
            f"but it is known only to lie from {limits.at_least:.4g} to {limits.at_most:.4g}; "
            "allow a larger error"
        )
        return "inconclusive", Reason.WITHIN_DOUBT, remark
    for face in found.faces:  # Scattered points seldom lie on a face, where a model is often worst.
        if found.is_fitted and face.is_extrapolated and face.miss.size > limits.tolerance:
            remark = (
                f"but extrapolated to {face.face} it is {wording.miss_text(face.miss)}; give "
                "values on that face too"
            )
            return "inconclusive", Reason.TOO_FEW_POINTS, remark
    return "pass", Reason.CLAIM_HOLDS, f"judged on {wording.extent_text(found)}"


def _evidence(values: Values, truth: Truth, limits: _Limits, gap: Gap) -> Audit:
    """Return all the figures of the audit."""
    errors = values.temperature - truth.temperature
    errors[np.abs(errors) <= truth.round_off] = 0  # so that a condition that is kept reads so
    initial = np.flatnonzero(values.is_initial)
    with np.errstate(all="ignore"):  # A result that has blown up may overflow.
        fields = fields_of(values, truth, is_covered=not gap.is_too_wide)
        return Audit(
            tolerance=limits.tolerance,
            spread=truth.spread,
            is_exact=truth.reference.exact is not None,
            largest=values.largest(errors),
            at_least=limits.at_least,
            at_most=limits.at_most,
            root_mean_square=root_mean_square(errors),
            history=[] if values.case.steady else _history(values, errors),
            values=len(errors),
            times=len(values.distinct_times),
            singular_values=int(truth.is_singular.sum()),
            start=values.largest(errors, initial) if len(initial) else None,
            faces=list(face_misses(values, errors, fields)),
            breach=breach_of(values, truth),
            heat=None if fields is None else heat_balance(values.case, fields),
            is_fitted=fields is not None and fields.is_fitted,
        )


def _history(values: Values, errors: Array) -> list[Miss]:
    """Return the largest error at each time; or if there are many, in each stretch of the run."""
    times = values.distinct_times
    if len(times) <= _STRETCHES:
        stretch = times.searchsorted(values.times)
    else:  # The start has one to itself.
        stretch = np.ceil(values.times / times[-1] * _STRETCHES).astype(int)
    return [values.largest(errors, np.flatnonzero(stretch == n)) for n in np.unique(stretch)]
