"""A table's own method gives its printed digits, and every method meets converged values."""

from dataclasses import replace

import numpy as np

import heatbench.verification.checks.published.evidence as shown
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.published import Precision, PublishedTable
from heatbench.methods.interface import Method
from heatbench.verification.checks.published.errata import confirm
from heatbench.verification.checks.published.limit import limits, meets, out_of_reach
from heatbench.verification.checks.published.values import Rerun, times_of
from heatbench.verification.convergence.refinement import Refinement
from heatbench.verification.results.result import Finding
from heatbench.verification.trial import Trial


def check(trial: Trial) -> list[Finding]:
    tables = trial.written.published
    if not tables:
        return [Finding("skipped", "the case has no published table")]
    comparison = _Comparison(trial)
    own = [table for table in tables if _is_method_of(trial.method, table)]
    findings = [comparison.finding(table) for table in own + comparison.converged]
    others = ", ".join(dict.fromkeys(name for table in tables for name in table.methods))
    reason = f"the case has no converged values, and its tables are for {others} with their options"
    return findings or [Finding("skipped", reason)]


def _is_method_of(method: Method, table: PublishedTable) -> bool:
    options = table.readings.setups[0].options
    return not {method.name, *method.aliases}.isdisjoint(table.methods) and all(
        method.options.get(key, value) == value for key, value in options
    )


def _is_of_the_case_itself(table: PublishedTable) -> bool:
    unchanged = all(setup.case is None for setup in table.readings.setups)
    return unchanged and table.quantity == "temperature" and table.scale == 1 and not table.cause


class _Comparison:
    def __init__(self, trial: Trial) -> None:
        self.trial, self.rerun = trial, Rerun(trial)
        self._refinements: dict[tuple[float, ...], Refinement] = {}
        self.converged = [table for table in trial.written.published if not table.methods]
        self.converged = self.converged or self._exact_values()

    def finding(self, table: PublishedTable) -> Finding:
        try:
            if table.cause:
                found = confirm(self.rerun, table)
            elif table.methods:
                found = self._reproduce(table)
            else:
                found = meets(self._refinement(table), table)
        except (MethodError, InputError) as error:
            found = Finding("error", str(error))
        return replace(found, item=table.name)

    def _exact_values(self) -> list[PublishedTable]:
        """The exact solution, if there is one, at the points of the longest table."""
        case = self.trial.written
        tables = list(filter(_is_of_the_case_itself, case.published))
        if case.exact is None or not tables:
            return []
        table = max(tables, key=lambda table: len(table.printed))
        # The last time alone, whose solutions the grid study already has.
        times = table.readings.at.get("t", np.zeros(len(table.printed)))
        table = table.restricted_to(times == times.max())
        values = case.exact(**table.readings.at)
        precision = Precision(tolerance=1e-6 * float(np.ptp(values)))  # a series is cut somewhere
        name = "exact solution"
        return [
            replace(
                table, name=name, methods=(), recomputed=True, printed=values, precision=precision
            )
        ]

    def _refinement(self, table: PublishedTable) -> Refinement:
        times = tuple(times_of(dict(table.readings.at)))
        if times in ((), (self.trial.case.end_time,)):
            return self.trial.shared(Refinement)
        if times not in self._refinements:
            self._refinements[times] = Refinement(self.trial, times)
        return self._refinements[times]

    def _reproduce(self, table: PublishedTable) -> Finding:
        computed = self.rerun.values(table, table.readings)
        agreeing = int(np.count_nonzero(table.precision.excess(table.printed, computed) == 0))
        worst = shown.worst_row(table, computed)
        evidence = shown.table_evidence(table, computed, agreeing, worst)
        if table.quantity == "loss":
            history = self.rerun.history(table.readings.setups[0])
            evidence = shown.loss_evidence(table, history, evidence, worst)
        passed = agreeing == len(computed)
        message = (
            f"reproduces {'the' if passed else f'only {agreeing:,} of the'} "
            f"{shown.kind_of_values(table)} {table.precision}; at worst {computed[worst]:.7g} for "
            f"{table.printed[worst]:.7g} ({table.where(worst)})"
        )
        if _is_of_the_case_itself(table):
            evidence["distance"], remark = self._distance(table)
            message += f". {remark}"
        measured = shown.plain(computed[worst])
        return Finding(
            "pass" if passed else "fail",
            message,
            None if isinstance(measured, str) else measured,
            table.printed[worst].item(),
            evidence=evidence,
        )

    def _distance(self, table: PublishedTable) -> tuple[float | None, str]:
        """Agreement with a table is not accuracy: how far is the table from the truth?"""
        if self.trial.case.depends_on_grid:
            return None, "The table belongs to its grid: the case has no converged solution"
        converged = self._converged_at(table)
        if np.isnan(converged).all():
            return None, "Its distance from the converged solution is not known"
        gaps = np.abs(table.printed - converged)
        n = int(np.nanargmax(gaps))
        return gaps[n].item(), (
            f"The table's distance from the converged solution is {gaps[n]:.2g} "
            f"({table.printed[n]:.7g} for {converged[n]:.7g} at {table.where(n)})"
        )

    def _converged_at(self, table: PublishedTable) -> Array:
        """From the exact solution, converged values or refinement, in that order; else NaN."""
        exact, at = self.trial.written.exact, dict(table.readings.at)
        if exact is not None:
            return exact(**at)
        known = {
            place: value
            for other in self.converged
            for place, value in zip(_places(other), other.printed.tolist(), strict=True)
        }
        values = np.array([known.get(place, np.nan) for place in _places(table)])
        if np.isnan(values).all() and not out_of_reach(refinement := self._refinement(table)):
            *_, limit = limits(refinement, at)
            return limit.values if limit.settling else values
        return values


def _places(table: PublishedTable) -> list[tuple[str, ...]]:
    rows = zip(*table.readings.at.values(), strict=True)
    return [tuple(f"{coordinate:.10g}" for coordinate in row) for row in rows]
