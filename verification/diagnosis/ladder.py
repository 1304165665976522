"""From which rungs of the ladder pass and which fail, say where the fault is."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from statistics import median
from typing import Any

from heatbench.cases.model import Case
from heatbench.verification.diagnosis.features import FEATURES, features_of
from heatbench.verification.diagnosis.inquest import PREVIOUS_CALL, Clue
from heatbench.verification.results.result import Result

_FURTHER_AXES = {"axes", "3d"}
_BODIES = {*_FURTHER_AXES, "steady", "along"}  # features that say nothing of where a fault is
_REMEMBERS = "the answer depends on the previous call"
_ADVICE = {
    "output time": "look at the time loop, where the frames are stored",
    "many steps": "look for a cap on the steps, a counter that overflows, or an early exit",
}


@dataclass(frozen=True)
class Diagnosis:
    term: str  # a short, stable name for the suspect
    symptom: str
    advice: str
    rows: Sequence[Result]  # those that it explains, on the plainest case first
    located: bool = False  # by a feature, and not only by the kind of failure
    fit: dict[str, Any] | None = None

    def with_clue(self, clue: Clue) -> "Diagnosis":
        """A clue adds to what the features show, and replaces what was only a guess."""
        if clue.term == "previous call":  # the features that it failed with are then an accident
            return replace(self, term=clue.term, symptom=_REMEMBERS, advice=clue.words)
        if self.located:
            return replace(self, advice=f"{self.advice}; {clue.words}", fit=clue.fit)
        return replace(self, term=clue.term, advice=clue.words, fit=clue.fit)

    def stored(self) -> dict[str, Any]:
        message = f"{self.symptom}: {self.advice}"
        found = {"method": self.rows[0].method, "term": self.term, "message": message}
        return found | ({"fit": self.fit} if self.fit else {})


def diagnose(
    results: Sequence[Result], cases: Mapping[str, Case], mixes: Collection[str]
) -> list[Diagnosis]:
    """Of one method: from the rungs, or if it ran on none, from the cases that it did."""
    rows = [r for r in results if r.case in cases and r.status in ("pass", "fail")]
    rows = [r for r in rows if cases[r.case].hints.rung] or rows
    if all(row.status == "pass" for row in rows):
        return []
    features = {row.case: features_of(cases[row.case]) for row in rows}
    return list(_Ladder(rows, features, mixes).diagnoses())


Symptom = Callable[[list[Result]], str]
Suspect = Callable[[list[Result]], tuple[str, str]]  # a term, and where to look


class _Ladder:
    def __init__(
        self, rows: list[Result], features: dict[str, frozenset[str]], mixes: Collection[str]
    ) -> None:
        self.rows, self.mixes = rows, mixes
        # Where faces are hard-wired, or a method has no 1-D form, the plainest rung is higher up.
        self.footing = min(features.values(), key=len)
        passed = [features[r.case] for r in rows if (r.check, r.status) == ("space-order", "pass")]
        if self.footing not in passed:  # what another case has passed without may be to blame
            self.footing = self.footing.intersection(*passed)
        self.features = {name: own - self.footing for name, own in features.items()}

    def _failed(self, check: str, *outcomes: str) -> list[Result]:
        rows = (r for r in self.rows if r.check == check and r.status == "fail")
        return [r for r in rows if not outcomes or r.evidence.get("outcome") in outcomes]

    def diagnoses(self) -> Iterator[Diagnosis]:
        """Causes before their consequences, which are left out."""
        if again := [r for r in self._failed("invariance") if "previous call" in _broken(r)]:
            yield Diagnosis("previous call", _REMEMBERS, PREVIOUS_CALL, again)
            return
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
    ) -> Iterator[Diagnosis]:
        """Cover the failed rungs with features that no passing rung has.

        With a `family`, the suspect is that of the check, and a feature only says where.
        """
        left = sorted(failed, key=lambda r: (r.case in self.mixes, len(self.features[r.case])))
        # Among many features, a fault in one may be too faint to see. So a mix clears nothing.
        passed = {r.case for r in self.rows if r.check == checks[0] and r.status == "pass"}
        cleared = [
            self.features[c] for c in passed.difference(self.mixes, (r.case for r in failed))
        ]

        while left:
            if left[0].evidence.get("outcome") == "inconsistent":  # it has shown its own place
                same = [r for r in left if r.evidence.get("outcome") == "inconsistent"]
                term, advice = suspect(same)
                yield Diagnosis(term, symptom(same), advice.removeprefix("but "), same, True)
                left = [r for r in left if r not in same]
                continue
            plainest = not self.features[left[0].case]
            # A fault that only some cases are tried for is not tied to their features.
            everywhere = left[0].evidence.get("suspect") in ("many steps", "cell count")
            unsplit = left[0].case in self.mixes or (everywhere and not self._is_rare(left[0]))
            found = None if plainest or unsplit or not cleared else self._telling(left, cleared)
            if found is None:
                term, advice = suspect(left)
                where = f"on {_names(left)}"
                if plainest:
                    where = f"even on the plainest problem{' that it ran' * bool(self.footing)}"
                elif not (family or everywhere):
                    term, advice = "unknown", "no one feature explains it"
                yield Diagnosis(term, f"{symptom(left)}, {where}", advice, left)
                return
            covered = [r for r in left if self.features[r.case].issuperset(found)]
            where = " and ".join(FEATURES[name].where for name in found)
            term = " + ".join(FEATURES[name].term for name in found)
            advice = "look at " + " together with ".join(FEATURES[name].look_at for name in found)
            if family:
                cause, general = suspect(covered)
                term, advice = f"{cause}: {term}", FEATURES[found[0]].advice.get(family, general)
            elif clue := covered[0].evidence.get("clue"):
                advice += f"; {clue}"
            only = "only " * (len(covered) == len(failed))
            yield Diagnosis(term, f"{symptom(covered)}, {only}where {where}", advice, covered, True)
            left = [r for r in left if r not in covered]

    def _is_rare(self, row: Result) -> bool:
        """Whether a plainer generated case has passed the same test on an odd count of cells."""
        plainer = (r for r in self.rows if self.features[r.case] < self.features[row.case])
        same = (r for r in plainer if r.check == row.check and r.evidence.get("odd cells"))
        return any(r.status == "pass" for r in same)

    def _interior(self, rows: list[Result]) -> tuple[str, str]:
        if suspect := rows[0].evidence.get("suspect"):
            return suspect, rows[0].evidence["clue"]
        changed = (r for r in self._failed("invariance") if r.case == rows[0].case)
        if any("units" in _broken(r) for r in changed):
            return "tolerance", "it also changes with the units: look for a loose solver tolerance"
        advice = "look at the interior stencil and update"
        if "axes" in self.footing:
            advice = "look at the stencil, and at each axis's spacing (dx used for dy?)"
        # What every case has cannot be told from the core of the scheme.
        fixed = [feature for name, feature in FEATURES.items() if name in self.footing - _BODIES]
        return (
            "interior",
            f"{advice}, and at {fixed[0].look_at if fixed else 'how fixed ends are set'}",
        )

    def _telling(self, left: list[Result], cleared: list[frozenset[str]]) -> tuple[str, ...] | None:
        """The feature, or failing that the pair, that accounts for the simplest failed rung.

        A pass with all of its features and more clears none of them: the fault was fainter there.
        """
        own = self.features[left[0].case]
        present, cleared = [n for n in FEATURES if n in own], [f for f in cleared if not f > own]

        def weight(names: tuple[str, ...]) -> tuple[int, bool]:
            """Of two pairs, one with a further axis is likelier: that has code of its own."""
            covered = sum(self.features[r.case].issuperset(names) for r in left)
            return covered, len(names) > 1 and not _FURTHER_AXES.isdisjoint(names)

        for size in (1, 2):
            viable = (
                c for c in combinations(present, size) if not any(f >= set(c) for f in cleared)
            )
            if best := max(viable, key=weight, default=None):  # ties go to the earliest listed
                return best
        return None


def _names(rows: list[Result]) -> str:
    names = [r.case for r in rows]
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _broken(row: Result) -> list[str]:
    return list(row.evidence.get("broken", ()))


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
    if outcome == "inconsistent":
        return "one node obeys another equation"
    if outcome == "erratic":
        return "the error does not fall on every grid"
    if rows[0].check == "energy":
        return "heat is not conserved"
    return "the solution blows up" if outcome == "grows" else "it converges to a wrong answer"


def _time_symptom(rows: list[Result]) -> str:
    return str(rows[0].evidence.get("clue") or _order(rows, "time"))


def _stepping(rows: list[Result]) -> tuple[str, str]:
    if suspect := rows[0].evidence.get("suspect"):
        return suspect, _ADVICE[suspect]
    return "time stepping", "look at the time stepping: its stages and weights"


def _step_limit(rows: list[Result]) -> tuple[str, str]:
    if "that it picks" in rows[0].message:
        return "step limit", "look at how it picks its step"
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
    broken = _broken(rows[0])
    if "units" in broken:
        return "absolute tolerance", "look for an absolute tolerance, or a constant with units"
    if "offset" in broken:
        return "temperature offset", "look for a term or a tolerance that uses T itself"
    return "symmetry", "look for an update done in place, or ends that are treated differently"
