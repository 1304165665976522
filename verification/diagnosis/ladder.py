"""From which rungs of the ladder pass and which fail, say where the fault is."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import median

from heatbench.cases.model import Case
from heatbench.verification.diagnosis.features import FEATURES, features_of
from heatbench.verification.results.result import Result


@dataclass(frozen=True)
class Diagnosis:
    method: str
    term: str  # a short, stable name for the suspect
    message: str


def diagnose(results: Sequence[Result], cases: Iterable[Case]) -> list[Diagnosis]:
    cases = list(cases)
    rungs = {case.name: features_of(case) for case in cases if case.hints.rung}
    exact = {case.name for case in cases if case.exact is not None}
    by_method: dict[str, list[Result]] = {}
    for result in results:
        if result.case in rungs and result.status in ("pass", "fail"):
            by_method.setdefault(result.method, []).append(result)
    return [
        Diagnosis(method, term, message)
        for method, rows in by_method.items()
        for term, message in _Ladder(rows, rungs, exact).diagnoses()
    ]


Symptom = Callable[[list[Result]], str]
Suspect = Callable[[list[Result]], tuple[str, str]]  # a term, and where to look


class _Ladder:
    def __init__(
        self, rows: list[Result], rungs: dict[str, frozenset[str]], exact: set[str]
    ) -> None:
        self.rows, self.exact = rows, exact
        # For a method that is steady only, or has no 1-D form, the plainest rung is higher up.
        simplest = min((rungs[r.case] for r in rows), key=len)
        footing = {"axes", "3d", "steady"} | ({"source"} if "steady" in simplest else set())
        self.footing = simplest if simplest <= footing else frozenset()
        self.features = {name: features - self.footing for name, features in rungs.items()}

    def _failed(self, check: str, *outcomes: str) -> list[Result]:
        rows = (r for r in self.rows if r.check == check and r.status == "fail")
        return [r for r in rows if not outcomes or r.evidence.get("outcome") in outcomes]

    def diagnoses(self) -> Iterator[tuple[str, str]]:
        """Causes before their consequences, which are left out."""
        unstable = self._failed("stability")
        in_space = self._failed("space-order")
        in_time = self._failed("time-order", "short", "stalls", "grows")
        if unstable:
            in_space = [r for r in in_space if r.evidence.get("outcome") != "grows"]
            in_time = [r for r in in_time if r.evidence.get("outcome") != "grows"]
        wrong = in_space + self._failed("time-order", "wrong-limit") * (not unstable)
        wrong += self._failed("energy") * (not unstable or bool(in_space))
        # One row a rung; and a wrong answer makes the other symptoms there uninformative.
        wrong = list({r.case: r for r in reversed(wrong)}.values())[::-1]

        def apart(rows: list[Result], causes: list[Result]) -> list[Result]:
            return [r for r in rows if r.case not in {cause.case for cause in causes}]

        stalled = [r for r in wrong if r.evidence.get("outcome") != "short"]
        yield from self._explain(wrong, ("space-order", "energy"), _space_symptom, self._interior)
        in_time = apart(in_time, stalled)
        yield from self._explain(in_time, ("time-order",), _time_symptom, _stepping, "time step")
        unstable = apart(unstable, stalled)
        yield from self._explain(unstable, ("stability",), _first, _step_limit, "step limit")
        bounds = apart(self._failed("maximum-principle"), stalled + unstable)
        yield from self._explain(bounds, ("maximum-principle",), _first, _monotony, "monotonicity")
        if not wrong:
            changed = self._failed("invariance")
            yield from self._explain(changed, ("invariance",), _first, _invariance, "invariance")

    def _explain(
        self,
        failed: list[Result],
        checks: tuple[str, ...],
        symptom: Symptom,
        suspect: Suspect,
        family: str = "",
    ) -> Iterator[tuple[str, str]]:
        """Cover the failed rungs with features that no passing rung has.

        With a `family`, the suspect is that of the check, and a feature only says where.
        """
        left = sorted(failed, key=lambda r: len(self.features[r.case]))
        # A rung without an exact solution may pass for lack of evidence, so it clears nothing.
        passed = {r.case for r in self.rows if r.check == checks[0] and r.status == "pass"}
        passed -= {r.case for r in failed}
        if "order" in checks[0]:
            passed &= self.exact
        cleared = [self.features[name] for name in passed]

        while left:
            plainest = not self.features[left[0].case]
            found = None if plainest or not cleared else self._telling(left, cleared)
            if found is None:
                term, advice = suspect(left)
                if plainest:
                    ran = " that it ran" if self.footing else ""
                    yield term, f"{symptom(left)}, even on the plainest problem{ran}: {advice}"
                elif family:
                    yield term, f"{symptom(left)}, on {_names(left)}: {advice}"
                else:
                    yield (
                        "unknown",
                        f"{symptom(left)}, on {_names(left)}; no one feature explains it",
                    )
                return
            covered = [r for r in left if self.features[r.case].issuperset(found)]
            where = " and ".join(FEATURES[name].where for name in found)
            term = " + ".join(FEATURES[name].term for name in found)
            advice = "look at " + " together with ".join(FEATURES[name].look_at for name in found)
            if family:
                cause, general = suspect(covered)
                term, advice = f"{cause}: {term}", FEATURES[found[0]].advice.get(family, general)
            only = "only " * (len(covered) == len(failed))
            yield term, f"{symptom(covered)}, {only}where {where}: {advice}"
            left = [r for r in left if r not in covered]

    def _interior(self, rows: list[Result]) -> tuple[str, str]:
        evidence = rows[0].evidence
        clue = evidence.get("clue") or ""
        if "integer" in clue:
            return "array type", clue
        changed = (r for r in self._failed("invariance") if r.case == rows[0].case)
        if any("units" in r.evidence["broken"] for r in changed):
            return "tolerance", "it also changes with the units: look for a loose solver tolerance"
        if "axes" in self.footing:
            return "interior", "look at the stencil, and at each axis's spacing (dx used for dy?)"
        if clue and evidence.get("outcome") == "short":
            return "grid spacing", f"look at the grid spacing, dx = size/cells; {clue}"
        if clue:
            return "diffusion coefficient", clue
        return "interior", "look at the interior stencil and update, and at how fixed ends are set"

    def _telling(self, left: list[Result], cleared: list[frozenset[str]]) -> tuple[str, ...] | None:
        """The feature, or failing that the pair, that accounts for the simplest failed rung."""
        present = [name for name in FEATURES if name in self.features[left[0].case]]

        def coverage(names: tuple[str, ...]) -> int:
            return sum(self.features[r.case].issuperset(names) for r in left)

        for size in (1, 2):
            viable = (
                c for c in combinations(present, size) if not any(f >= set(c) for f in cleared)
            )
            if best := max(viable, key=coverage, default=None):  # ties go to the earliest listed
                return best
        return None


def _names(rows: list[Result]) -> str:
    names = [r.case for r in rows]
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _first(rows: list[Result]) -> str:
    return rows[0].message


def _order(rows: list[Result], variable: str) -> str:
    order = median(r.measured or 0.0 for r in rows)
    claimed = "exact" if rows[0].expected is None else f"{rows[0].expected:g}"
    return f"{variable} order is {order:.1f}, claimed {claimed}"


def _space_symptom(rows: list[Result]) -> str:
    outcome = rows[0].evidence.get("outcome")
    if outcome == "short":
        return _order([r for r in rows if r.evidence.get("outcome") == "short"], "space")
    if rows[0].check == "energy":
        return "heat is not conserved"
    return "the solution blows up" if outcome == "grows" else "it converges to a wrong answer"


def _time_symptom(rows: list[Result]) -> str:
    return str(rows[0].evidence.get("clue") or _order(rows, "time"))


def _stepping(rows: list[Result]) -> tuple[str, str]:
    if rows[0].evidence.get("clue"):
        return "output time", "look at the time loop, where the frames are stored"
    return "time stepping", "look at the time stepping: its stages and weights"


def _step_limit(rows: list[Result]) -> tuple[str, str]:
    if rows[0].expected is None:
        return "step limit", "it is only conditionally stable: correct that, or declare stable_dt"
    return "step limit", "look at the stability bound, stable_dt"


def _monotony(rows: list[Result]) -> tuple[str, str]:
    evidence = rows[0].evidence
    broken = [
        run["fourier"] for run in evidence["runs"] if run["overshoot"] > evidence["tolerance"]
    ]
    if all(fourier is not None and fourier < 0.1 for fourier in broken):
        return "mass matrix", "it undershoots at small steps, as a consistent mass matrix does"
    if all(fourier is not None and fourier >= 0.1 for fourier in broken):
        return "ringing", "it rings at a large time step; limit the monotone claim with monotone_dt"
    return "monotonicity", "the scheme is not monotone; look for a negative weight in its stencil"


def _invariance(rows: list[Result]) -> tuple[str, str]:
    broken = rows[0].evidence["broken"]
    if "units" in broken:
        return "absolute tolerance", "look for an absolute tolerance, or a constant with units"
    if "offset" in broken:
        return "temperature offset", "look for a term or a tolerance that uses T itself"
    return "symmetry", "look for an update done in place, or ends that are treated differently"
