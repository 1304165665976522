"""Looking for the stable steady states that a body has besides the one it settles to."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from heatbench.cases.bands import thresholds
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.model import Case
from heatbench.cases.sampling import boundary_temperatures, data_range
from heatbench.methods.numerics.spectral.stable_states import NoSteadyState
from heatbench.verification.reference.adaptive import refined
from heatbench.verification.reference.bounded import Reference, Target

_ROUGHLY = Target(1e-2, relative=True)
_BUDGET = 2e7  # for each other start: half a second
_FAR = (3, 30)  # times the range of the temperatures that are known


def among_steady_states(case: Case, solve: Callable[[Case], Reference]) -> Reference:
    """Solve from the case's own start, and say what other starts lead to."""
    try:
        found = solve(case)
    except NoSteadyState:
        for start, other in _from_starts(case, _cold_starts(case)):
            remark = f" from `initial`, though from {start:.6g} it settles {_in_words(other)}"
            raise NoSteadyState(remark=remark) from None
        raise
    T, states, words = found.solution.temperature, [found], []
    known = [T.min(), T.max(), *data_range(case)]
    scale = float(np.ptp(known)) or abs(known[0]) or 1.0
    hot = [max(known) + factor * scale for factor in _FAR]
    hot += [top + scale for top in thresholds(case)[-1:] if top > hot[0]]
    for start, other in _from_starts(case, _cold_starts(case) + hot):
        if all(_differ(other, each, scale) for each in states):
            states.append(other)
            words.append(f"from {start:.4g} it settles {_in_words(other)}")
    return replace(found, other_states="; ".join(words))


def _cold_starts(case: Case) -> list[float]:
    """The coldest of its surroundings and of its start, unless it starts there anyway."""
    surroundings = boundary_temperatures(case)
    coldest = dict.fromkeys([float(surroundings.min(initial=np.inf)), data_range(case)[0]])
    return [T for T in coldest if T not in (case.initial.constant, np.inf)]


def _from_starts(case: Case, starts: list[float]) -> Iterator[tuple[float, Reference]]:
    for start in starts:
        with suppress(InputError, MethodError):  # from there it runs away, or leaves its laws
            uniform = replace(case, initial=Expression.of(start))
            yield start, refined(uniform, np.zeros(1), _ROUGHLY, _BUDGET, patience=0)


def _differ(one: Reference, other: Reference, scale: float) -> bool:
    axes = one.solution.axes
    distance = np.abs(one.solution.temperature - other.solution.on_grid(axes)).max()
    return bool(distance > 2 * (one.error + other.error) + 1e-3 * scale)


def _in_words(found: Reference) -> str:
    T = found.solution.temperature
    low, high = (f"{float(f'{value:.3g}'):g}" for value in (T.min(), T.max()))
    return f"at about {low}" if low == high else f"between about {low} and {high}"
