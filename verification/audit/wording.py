"""An audit in words. The verdict's message, the terminal and the report all use these."""

from collections.abc import Iterator, Mapping

from heatbench.verification.results.evidence import Audit, Breach, FaceMiss, HeatBalance, Miss
from heatbench.verification.results.reasons import Origin


def place_text(t: float | None, point: Mapping[str, float]) -> str:
    """Return a time and a point, as in "t = 0.5, x = 1". A steady case has no time."""
    place = dict(point) if t is None else {"t": t, **point}
    return ", ".join(f"{name} = {value:.4g}" for name, value in place.items())


def miss_text(miss: Miss) -> str:
    """Return a miss with its sign and its place."""
    return f"{miss.value:+.3g} at {place_text(miss.t, miss.point)}" if miss.value else "none"


def headline(audit: Audit) -> str:
    """Return the largest error, where it is, and what is allowed."""
    largest, spread = audit.largest, audit.spread
    return (
        f"the largest error is {largest.size:.3g} ({largest.size / spread:.2g} of the spread), at "
        f"{place_text(largest.t, largest.point)}, where {audit.tolerance:.3g} "
        f"({audit.tolerance / spread:.2g}) is allowed"
    )


def extent_text(audit: Audit) -> str:
    """Return how many values were judged, and at which times."""
    text = f"{audit.values:,} values"
    if audit.largest.t is None:
        return text
    if audit.times == 1:
        return f"{text} at t = {audit.largest.t:.4g} only"
    return f"{text} at {audit.times:,} times"


def origin_text(audit: Audit) -> str:
    """Return where most of the error is made, or nothing if that is unclear."""
    if audit.made_at is Origin.FACE:
        return f"it misses the condition on {audit.blamed_face}"
    if audit.made_at is Origin.START:
        return "it misses the initial temperature"
    if audit.made_at is Origin.INTERIOR:
        return "it keeps its conditions, and so misses the equation inside the body"
    return ""


def statements(audit: Audit) -> Iterator[tuple[str, str]]:
    """Yield each part of the audit but the error's history, as a subject and what was found."""
    yield "largest error", miss_text(audit.largest)
    yield "rms error", f"{audit.root_mean_square:.3g}, over {extent_text(audit)}"
    truth = "the exact solution" if audit.is_exact else "the reference"
    most = "any size" if audit.at_most is None else f"{audit.at_most:.4g}"
    yield "with all doubt", f"the largest is from {audit.at_least:.4g} to {most}, by {truth}"
    if audit.singular_values:
        yield (
            "beside a jump",
            f"{audit.singular_values:,} values, where a held temperature jumps, need only lie "
            "within the range of temperatures",
        )
    if audit.start is not None:
        yield "initial temperature", _missed(audit.start)
    elif audit.largest.t is not None:
        yield "initial temperature", "not measured: there are no values at t = 0"
    fitted = " (from a fit to the scattered points)" if audit.is_fitted else ""
    for face in audit.faces:
        yield _face_statement(face, fitted)
    yield "maximum principle", _breach_text(audit.breach)
    if audit.heat is None:
        yield "fluxes and heat", "not measured: the points do not cover the body"
    else:
        yield "heat", _heat_text(audit.heat, is_steady=audit.largest.t is None) + fitted


def _missed(miss: Miss) -> str:
    return f"missed by {miss_text(miss)}" if miss.value else "kept"


def _face_statement(face: FaceMiss, fitted: str) -> tuple[str, str]:
    if face.is_held:
        how = " (extrapolated to the face)" if face.is_extrapolated else ""
        return f"{face.face}, temperature", _missed(face.miss) + how
    worth = f", worth about {face.effect:.2g} degrees" if face.miss.value else ""
    return f"{face.face}, heat flux", f"{_missed(face.miss)}{worth}{fitted}"


def _breach_text(breach: Breach) -> str:
    if breach.lower is None and breach.upper is None:
        return "sets no bound here"
    limits = {"at least": breach.lower, "at most": breach.upper}
    bounds = " and ".join(f"{word} {at:.6g}" for word, at in limits.items() if at is not None)
    found = "kept" if breach.miss is None else f"broken by {miss_text(breach.miss)}"
    return f"{found}; T must be {bounds}"


def _heat_text(heat: HeatBalance, is_steady: bool) -> str:
    def amount(value: float) -> str:
        share = f" ({abs(value) / heat.moved:.2g} of what moves)" if heat.moved else ""
        return f"{abs(value):.3g}{share}"

    clauses = []
    if heat.created is not None:
        power = "a power of " if is_steady else ""
        verb = "gains" if heat.created > 0 else "loses"
        clauses.append(f"{verb} {power}{amount(heat.created)} that no face or source accounts for")
    if heat.surplus is not None:
        clauses.append(
            f"ends with {amount(heat.surplus)} too {'much' if heat.surplus > 0 else 'little'}"
        )
    return "; ".join(clauses)
