"""Looking for other stable steady states of a body whose heat input depends on its temperature.

Such a body may settle to different states from different initial temperatures, or may run away.
The answer is the state that the case's own initial temperature leads to. The others are found by
quick, rough solves from uniformly cold and hot starts, and serve only to warn the user.

Each state is a `Reference`: a `solution` with an estimate of its `error`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from heatbench.cases.bands import thresholds
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.sampling import boundary_temperatures, data_range, sample
from heatbench.methods.numerics.spectral.stable_states import NoSteadyState
from heatbench.verification.reference.bounded import Reference, Target

_ROUGH_TARGET = Target(1e-2, relative=True)  # for the solve from each other start
_ROUGH_BUDGET = 2e7  # the work allowed for each of those solves, which is about half a second
# How far the hot starts lie above the known temperatures, in multiples of the range of those.
_HOT_OFFSETS = (3, 30)
_LEAST_DIFFERENCE = 1e-3  # between two distinct states, as a share of that range
_MARGIN_OF_START = 0.1  # the share by which an uneven `initial` is weakened and strengthened

# It is called with a case, its times, a target, a budget and a staged budget.
Procedure = Callable[[Case, Array, Target, float, float], Reference]


def solve_and_list_other_states(
    case: Case, solve: Callable[[Case], Reference], procedure: Procedure
) -> Reference:
    """Return `solve(case)`, with any other stable steady states described in its `other_states`.

    Those are looked for with the `procedure`.

    If the body runs away from its own initial temperature, NoSteadyState is raised. Its message
    then names a colder start from which the body does settle, if there is one.
    """
    try:
        reference = solve(case)
    except NoSteadyState:
        from_cold = next(_states_reached_from(case, _cold_starts(case), procedure), None)
        if from_cold is None:
            raise
        start, state = from_cold
        remark = f" from `initial`, though from {start:.6g} it settles {_describe_state(state)}"
        raise NoSteadyState(remark=remark) from None
    if case.initial.variables:
        _require_clear_outcome(case, reference, procedure)
    return replace(reference, other_states=_describe_other_states(case, reference, procedure))


def _require_clear_outcome(case: Case, reference: Reference, procedure: Procedure) -> None:
    """Raise MethodError if a slightly weaker or stronger `initial` leads to another state.

    The steady solve follows the body only roughly. So it cannot tell whether a hot spot that is
    near its critical size spreads or dies out.
    """
    background = float(np.median(sample(case.initial, case)))
    scale = _temperature_scale(_known_temperatures(reference))
    for factor in (1 - _MARGIN_OF_START, 1 + _MARGIN_OF_START):
        changed = replace(case, initial=(case.initial - background) * factor + background)
        try:
            state = procedure(changed, np.zeros(1), _ROUGH_TARGET, _ROUGH_BUDGET, 0)
            is_same = not _are_distinct(state, reference, scale)
        except NoSteadyState:
            is_same = False
        except (InputError, MethodError):
            continue  # That start is not allowed, or takes too much work to follow.
        if not is_same:
            raise MethodError(
                f"{case.name}: `initial` is within {_MARGIN_OF_START:.0%} of a start that leads "
                "elsewhere, so its steady state is in doubt. Give a uniform `initial`, or add "
                "`end_time` to follow the transient"
            )


def _describe_other_states(case: Case, reference: Reference, procedure: Procedure) -> str:
    """Return a phrase for each new steady state that a cold or a hot start leads to, or ""."""
    known_temperatures = _known_temperatures(reference)
    scale = _temperature_scale(known_temperatures)
    starts = _cold_starts(case) + _hot_starts(case, max(known_temperatures), scale)

    known_states = [reference]
    phrases = []
    for start, state in _states_reached_from(case, starts, procedure):
        if all(_are_distinct(state, known, scale) for known in known_states):
            known_states.append(state)
            phrases.append(f"from {start:.4g} it settles {_describe_state(state)}")
    return "; ".join(phrases)


def _known_temperatures(reference: Reference) -> list[float]:
    """Return the extremes of a steady state, and of its initial, Dirichlet and ambient values."""
    T = reference.solution.in_body
    return [T.min(), T.max(), *data_range(reference.case)]


def _temperature_scale(temperatures: list[float]) -> float:
    """Return the range of the temperatures. If all are equal it is their size, or 1 for zeros."""
    temperature_range = float(np.ptp(temperatures))
    if temperature_range != 0:
        return temperature_range
    size = abs(temperatures[0])
    return 1.0 if size == 0 else size


def _cold_starts(case: Case) -> list[float]:
    """Return the lowest boundary temperature, and the lowest boundary or initial temperature.

    Duplicates are dropped, and so is the case's own uniform initial temperature. The first is left
    out if the case has no Dirichlet or ambient temperature.
    """
    coldest_boundary = float(boundary_temperatures(case).min(initial=np.inf))  # ∞ if there is none
    coldest_of_all, _ = data_range(case)
    candidates = dict.fromkeys([coldest_boundary, coldest_of_all])
    own_start = case.initial.constant  # None unless the initial temperature is uniform
    return [T for T in candidates if T not in (own_start, np.inf)]


def _hot_starts(case: Case, hottest: float, scale: float) -> list[float]:
    """Return initial temperatures that lie above `hottest` by a few multiples of `scale`.

    A heat input may switch at a still higher temperature, and so allow a state that these starts do
    not lead to. If the highest switch is above the first start, another start is added just above
    it.
    """
    starts = [hottest + offset * scale for offset in _HOT_OFFSETS]
    switching_temperatures = thresholds(case)  # in ascending order
    if len(switching_temperatures) and switching_temperatures[-1] > starts[0]:
        starts.append(switching_temperatures[-1] + scale)
    return starts


def _states_reached_from(
    case: Case, starts: list[float], procedure: Procedure
) -> Iterator[tuple[float, Reference]]:
    """Yield each uniform initial temperature from which the body settles, with its steady state."""
    for start in starts:
        try:
            restarted = replace(case, initial=Expression.of(start))
            times = np.zeros(1)  # A steady state is listed as one field at t = 0.
            state = procedure(restarted, times, _ROUGH_TARGET, _ROUGH_BUDGET, 0)
        except (InputError, MethodError):
            continue  # From there the body runs away, or leaves the range of its properties.
        yield start, state


def _are_distinct(one: Reference, other: Reference, scale: float) -> bool:
    """Return whether two steady states differ by clearly more than their error estimates.

    They must also differ by a small share of `scale`, the range of the known temperatures.
    """
    other_temperatures = other.solution.sample(one.solution.grid)
    distance = np.nanmax(np.abs(one.solution.temperature - other_temperatures))
    return bool(distance > 2 * (one.error + other.error) + _LEAST_DIFFERENCE * scale)


def _describe_state(state: Reference) -> str:
    """Return a state's range of temperatures in words, such as "between about 20 and 1250"."""
    T = state.solution.in_body
    low = float(f"{T.min():.3g}")  # rounded to three significant digits
    high = float(f"{T.max():.3g}")
    if low == high:
        return f"at about {low:g}"
    return f"between about {low:g} and {high:g}"
