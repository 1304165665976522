"""Adaptive Radau IIA steps of dH/dt = flow(t, T(H)), by simplified Newton iteration.

With s stages the order is 2s − 1, and the scheme is L-stable. The unknowns are the enthalpies, so
every iterate conserves heat. An even s makes the stages fall into s/2 complex systems (Hairer and
Wanner, Solving Ordinary Differential Equations II, section IV.8).

The driver is written once. On a rod numba compiles it around banded factors; in 2-D and 3-D it
runs as Python around an iterative solver.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused, inner, just_after, just_before, leaf
from heatbench.methods.kernels.iteration import UNDERFLOW
from heatbench.methods.kernels.spectral import banded
from heatbench.methods.kernels.spectral.balance import (
    NUDGE_ON_RAMP,
    Body,
    Complex,
    Tangent,
    edges_below,
    heat_flow,
    hold,
    linearise,
    passes_over_band,
)
from heatbench.methods.kernels.spectral.laws import approach, enthalpies, enthalpy, temperature

ARRIVED, PAUSED, STUCK = range(3)
# Entries of `Work.state`. LAST_STEP is 0 where the last step says nothing of the next.
NOW, STEP, LAST_STEP, STOP, FRAME, LOWEST, HIGHEST, EVALUATIONS = range(8)
_MAX_NEWTON = 10
_NEWTON_SHARE = 0.03  # of the tolerance: what the iteration may leave
_SAFETY, _LEAST, _MOST = 0.9, 0.1, 8.0  # on the factor by which the step changes
_FORESIGHT = 3.0  # steps of the last length over which its polynomial is a fair first guess
_ROUND_OFF = 2e-14
_SHORTEST = 1e-14  # step, relative to the time
_SETTLED_ON_RAMP = 1 / 400  # of a ramp's width
_SLOW_GROWTH = 1e-3  # e-folds in a step, below which feedback is ignored
_SETTLED_IN_GROWTH = 1e-6  # of what the iteration may otherwise leave
_IN_BAND = 0.2  # of its width: the most error of a step in one
_ON_ENTERING = 0.02  # of the narrowest ramp or band: an error that a step into one may always make
_INSTANT = 1e-10  # of the time: a step in which a node of next to no mass may pass any band


class Tableau(NamedTuple):
    places: Array  # c
    inverse: Array  # A⁻¹ = V Λ V⁻¹; one of each conjugate pair is kept
    shifts: Complex  # Λ
    to_pairs: Complex  # V⁻¹
    from_pairs: Complex  # 2 V
    at_start: Array  # the weights of the stages in the polynomial's first slope
    growths: Complex  # in place of Λ: the most e-folds by which a disturbance may grow in a step


class Control(NamedTuple):
    """A step may err by absolute + relative·spread, where the spread is at least `scale`."""

    absolute: float
    relative: float
    scale: float
    data_vary: bool  # with T
    linear: bool  # and solved directly, so that one iteration is exact
    ramp: float  # the width in T of the data's narrowest ramp or band; 0 if they have none
    widest_ramp: float  # that of their jumps, to which any narrower band is smeared


class Plan(NamedTuple):
    stops: Array  # no step crosses one
    shown: NDArray[np.intp]  # the stop of each frame
    frames: Array


class Work(NamedTuple):
    state: Array
    heat: Array  # H at the start of the step; only where ρc depends on T
    first_flow: Array
    spare: Array
    gains: Array  # H − heat, a row a stage, as are the next three
    last_gains: Array
    stages: Array
    flows: Array
    pairs: Complex
    tangent: Tangent
    bands: Array  # this and the factors only on a rod
    factors: Complex


@register_jitable  # type: ignore[untyped-decorator]
def _factorise(solver: Any, body: Body, shifts: Complex, work: Work, dt: float) -> None:
    """`solver` is None on a rod."""
    if solver is None:
        _factorise_rod(body, shifts, work, dt)
    else:
        solver.factorise(shifts / dt)


@register_jitable  # type: ignore[untyped-decorator]
def _backsolve(solver: Any, work: Work, pair: int, negligible: float) -> None:
    if solver is None:
        banded.substitute(work.factors[pair], work.pairs[pair])
    else:
        work.pairs[pair] = solver.solve(pair, work.pairs[pair], negligible)


@inner
def _factorise_rod(body: Body, shifts: Complex, work: Work, dt: float) -> None:
    capacity, loss, slopes = work.tangent
    banded.assemble(body.ties, body.conductors, slopes, work.bands)
    for pair in range(len(shifts)):
        diagonal, shift = work.pairs[pair], shifts[pair] * (1 / dt)
        for p in range(len(diagonal)):
            diagonal[p] = shift * capacity[p] + loss[p]
        banded.factorise(work.bands, diagonal, body.free, work.factors[pair])


@fused
def _guess(body: Body, tableau: Tableau, work: Work, dt: float, T: Array) -> None:
    """The stages, from the last step's polynomial."""
    c, last = tableau.places, work.state[LAST_STEP]
    for i in range(len(c)):
        gains, stage = work.gains[i], work.stages[i]
        for p in range(len(T)):
            gains[p], stage[p] = 0.0, T[p]
        if dt > _FORESIGHT * last:
            continue
        s = 1 + c[i] * dt / last
        for j in range(len(c)):
            weight, earlier = s / c[j], work.last_gains[j]
            for m in range(len(c)):
                weight *= (s - c[m]) / (c[j] - c[m]) if m != j else 1.0
            weight -= j == len(c) - 1
            for p in range(len(T)):
                gains[p] += weight * earlier[p]
        _warm(body, work, T, i)


@inner
def _warm(body: Body, work: Work, T: Array, i: int) -> float:
    """Give a stage the temperatures of its enthalpies. Returns the largest change."""
    gains, stage, largest = work.gains[i], work.stages[i], 0.0
    if len(body.stores.weights):
        for p in range(len(T)):
            work.spare[p] = stage[p]
        approach(body.laws, body.stores, work.heat, gains, work.spare)
    for p in range(len(T)):
        if body.free[p]:
            if len(body.stores.weights):
                new = temperature(body.laws, body.stores, p, work.heat[p] + gains[p], work.spare[p])
            else:
                new = T[p] + gains[p] / work.tangent.capacity[p]
            change, stage[p] = abs(new - stage[p]), new
            largest = change if change > largest or change != change else largest
    return largest


@fused
def _residuals(body: Body, tableau: Tableau, work: Work, t: float, dt: float) -> bool:
    """pairs = V⁻¹ (flows − A⁻¹ gains/dt). False if a value is bad."""
    stages = len(tableau.places)
    work.state[EVALUATIONS] += stages
    for i in range(stages):
        now, flow = min(t + tableau.places[i] * dt, just_before(t + dt)), work.flows[i]
        if not heat_flow(body, now, work.stages[i], flow):
            return False
        for j in range(stages):
            weight, gains = tableau.inverse[i, j] / dt, work.gains[j]
            for p in range(len(flow)):
                flow[p] -= weight * gains[p]
    for pair in range(len(work.pairs)):
        combined = work.pairs[pair]
        for i in range(stages):
            share, flow = tableau.to_pairs[pair, i], work.flows[i]
            for p in range(len(flow)):
                part = complex(share.real * flow[p], share.imag * flow[p])
                combined[p] = combined[p] + part if i else part
    return True


@fused
def _correct(body: Body, tableau: Tableau, work: Work, T: Array) -> float:
    """Apply the solved pairs to the stages. Returns the largest change in temperature."""
    largest = 0.0
    for i in range(len(tableau.places)):
        gains = work.gains[i]
        for pair in range(len(work.pairs)):
            share, solved = tableau.from_pairs[i, pair], work.pairs[pair]
            for p in range(len(T)):
                change = share.real * solved[p].real - share.imag * solved[p].imag
                gains[p] += work.tangent.capacity[p] * change
        change = _warm(body, work, T, i)
        largest = change if change > largest or change != change else largest
    return largest


@leaf
def _allowed(control: Control, state: Array, T: Array) -> float:
    low, high = state[LOWEST], state[HIGHEST]
    for p in range(len(T)):
        low, high = min(low, T[p]), max(high, T[p])
    wanted = control.absolute + control.relative * max(control.scale, high - low)
    return float(wanted + _ROUND_OFF * max(abs(low), abs(high)) + UNDERFLOW)


@register_jitable(error_model="numpy", _nrt=False)  # type: ignore[untyped-decorator]
def _iterate(
    solver: Any, body: Body, tableau: Tableau, control: Control, work: Work, dt: float, T: Array
) -> int:
    """Solve for the stages. Returns the iterations that it took, or 0 if they do not converge."""
    settled, before = _NEWTON_SHARE * _allowed(control, work.state, T), np.inf
    if control.ramp:  # a node must land where on the ramp it belongs, or its slope is no guide
        settled = min(settled, _SETTLED_ON_RAMP * control.ramp)
    if control.data_vary and _may_grow(body, work, _SLOW_GROWTH / dt):
        # Growth magnifies what the iteration leaves, and solves of every order would share that.
        round_off = 5 * _ROUND_OFF * max(abs(work.state[LOWEST]), abs(work.state[HIGHEST]))
        settled = min(settled, _SETTLED_IN_GROWTH * settled + round_off)
    for iteration in range(1, _MAX_NEWTON + 1):
        if not _residuals(body, tableau, work, work.state[NOW], dt):
            return 0
        for pair in range(len(work.pairs)):
            _backsolve(solver, work, pair, settled / 100)
        change = _correct(body, tableau, work, T)
        rate, before = change / before, change
        if not (rate < 1 or change <= settled):
            return 0
        # A ramp's slope pins its node, however fast the others converge.
        trusts_rate = iteration > 1 and not control.ramp
        left = change * rate / abs(1 - rate) if trusts_rate else change
        if control.linear or min(left, 3 * change) <= settled:
            return iteration
    return 0


@fused
def _defect(tableau: Tableau, work: Work, dt: float) -> None:
    """How far the step's polynomial misses the equation at its start, where it is not fitted."""
    for p in range(len(work.first_flow)):
        slope = 0.0
        for i in range(len(tableau.at_start)):
            slope += tableau.at_start[i] * work.gains[i, p]
        work.pairs[0, p] = work.first_flow[p] - slope / dt


@leaf
def _largest_error(body: Body, work: Work) -> float:
    """Heat that is misplaced within a peak of ρc counts in full once the peak is left."""
    largest = 0.0
    for p in range(len(work.first_flow)):
        error = abs(work.pairs[0, p].real) + abs(work.pairs[0, p].imag)
        if len(body.stores.weights):
            capacity = enthalpy(body.laws, body.stores, p, work.stages[-1, p])[1]
            error *= max(1.0, work.tangent.capacity[p] / capacity)
        largest = error if error > largest or error != error else largest
    return largest


@leaf
def _error_in_bands(body: Body, control: Control, work: Work, T: Array) -> float:
    """The largest error of a node, over what the band that it is in or has passed allows.

    A band may stop a node for good, so no error may carry one across.
    """
    edges, largest = body.band_edges, 0.0
    for p in body.watched:
        first = max(edges_below(edges, min(T[p], work.stages[-1, p])) - 1, 0)
        last = min(edges_below(edges, max(T[p], work.stages[-1, p])), len(edges) - 1)
        error = abs(work.pairs[0, p].real) + abs(work.pairs[0, p].imag)
        for n in range(first, last):
            width = max(edges[n + 1] - edges[n], control.widest_ramp, control.ramp)
            largest = max(largest, error / (_IN_BAND * width))
    return largest


@leaf
def _error_on_slowing(
    body: Body, tableau: Tableau, control: Control, work: Work, dt: float, T: Array
) -> float:
    """The largest error of a node that slows as it passes a band's edge, over what it may have.

    An error in T puts the node ahead by the time that it takes to cover that error. If it has
    slowed a thousandfold, the error is a thousand times larger once it has left the band again.
    """
    edges, largest = body.band_edges, 0.0
    allowed = _allowed(control, work.state, work.stages[-1])
    for p in body.watched:
        if edges_below(edges, T[p]) == edges_below(edges, work.stages[-1, p]):
            continue
        last_flow = 0.0
        for i in range(len(tableau.places)):
            last_flow += tableau.inverse[-1, i] * work.gains[i, p] / dt
        if abs(last_flow) < abs(work.first_flow[p]):
            slowing = abs(last_flow / work.first_flow[p])
            error = abs(work.pairs[0, p].real) + abs(work.pairs[0, p].imag)
            largest = max(largest, error / max(slowing * allowed, _ON_ENTERING * control.ramp))
    return largest


@leaf
def _accept(body: Body, work: Work, T: Array) -> None:
    state = work.state
    for p in range(len(T)):
        T[p] = work.stages[-1, p]
        work.heat[p] += work.gains[-1, p]
        state[LOWEST], state[HIGHEST] = min(state[LOWEST], T[p]), max(state[HIGHEST], T[p])
        for i in range(len(work.gains)):
            work.last_gains[i, p] = work.gains[i, p]


@leaf
def _set_out(body: Body, work: Work, plan: Plan, T: Array) -> None:
    state = work.state
    hold(body, just_after(0.0), T)
    state[STEP], state[STOP], state[LOWEST], state[HIGHEST] = plan.stops[1] / 100, 1, T[0], T[0]
    for p in range(len(T)):
        state[LOWEST], state[HIGHEST] = min(state[LOWEST], T[p]), max(state[HIGHEST], T[p])
    enthalpies(body.laws, body.stores, T, work.heat)


@leaf
def _nudge(control: Control, state: Array) -> float:
    """The step in T by which the data's slopes are found."""
    size = max(abs(state[LOWEST]), abs(state[HIGHEST]), control.scale, UNDERFLOW)
    nudge = 1e-7 * size * control.data_vary
    return float(min(nudge, control.ramp * NUDGE_ON_RAMP) if control.ramp else nudge)


@leaf
def _misses_a_band(body: Body, work: Work, T: Array) -> bool:
    """Whether some band of T lies between one stage and the next."""
    for i in range(len(work.stages) if len(body.band_edges) else 0):
        if passes_over_band(body, work.stages[i - 1] if i else T, work.stages[i]):
            return True
    return False


@leaf
def _may_grow(body: Body, work: Work, rate: float) -> bool:
    """Whether some node's data alone would make a disturbance grow at this rate.

    Also puts an even heating into the first pair.
    """
    found, (capacity, loss, _) = False, work.tangent
    for p in range(len(loss)):
        found |= body.free[p] and -loss[p] > rate * capacity[p]
        work.pairs[0, p] = capacity[p] * body.free[p]
    return found


@leaf
def _cools_somewhere(rise: Complex) -> bool:
    lowest = highest = 0.0
    for p in range(len(rise)):
        lowest, highest = min(lowest, rise[p].real), max(highest, rise[p].real)
    return lowest < -0.1 * highest


@register_jitable(error_model="numpy", _nrt=False)  # type: ignore[untyped-decorator]
def _outruns_growth(solver: Any, body: Body, tableau: Tableau, work: Work, dt: float) -> bool:
    """Whether the step is too long for a disturbance that grows, however small it still is.

    An L-stable step would damp it, and no error estimate would notice. It grows faster than some
    rate just when even heating, with that rate as a loss, leaves a part of the body colder.
    """
    rate = tableau.growths[0].real / dt
    if not _may_grow(body, work, rate):
        return False
    _factorise(solver, body, tableau.growths, work, dt)
    _may_grow(body, work, rate)
    _backsolve(solver, work, 0, 0.0)
    return _cools_somewhere(work.pairs[0])


@leaf
def _begin(body: Body, control: Control, work: Work, T: Array) -> bool:
    """The flows and their tangent at the start of a step."""
    t, state = just_after(work.state[NOW]), work.state
    if not (hold(body, t, T) and heat_flow(body, t, T, work.first_flow)):
        return False
    linearise(body, t, T, _nudge(control, state), work.tangent, work.spare)
    state[EVALUATIONS] += 3
    return True


@leaf
def _keep_frames(plan: Plan, state: Array, T: Array) -> bool:
    """Store T if a frame is due. True while more are to come."""
    frame = int(state[FRAME])
    if plan.shown[frame] < state[STOP]:
        for p in range(len(T)):
            plan.frames[frame, p] = T[p]
        state[FRAME] += 1
    return bool(state[FRAME] < len(plan.shown))


def march(
    solver: Any,
    body: Body,
    tableau: Tableau,
    control: Control,
    work: Work,
    plan: Plan,
    evaluations: float,
    T: Array,
) -> int:
    """Step from stop to stop until every frame is kept, or pause after some evaluations."""
    state, exponent = work.state, 1 / (len(tableau.places) + 1)
    if not state[STOP]:
        _set_out(body, work, plan, T)
    while _keep_frames(plan, state, T):
        if state[EVALUATIONS] >= evaluations:
            return PAUSED
        if not _begin(body, control, work, T):
            return STUCK
        stop, most = plan.stops[int(state[STOP])], _MOST
        while True:
            left = stop - state[NOW]
            pieces = np.ceil(left / state[STEP] / 1.05)
            dt = left / pieces
            if state[STEP] < _SHORTEST * state[NOW] + 1e-40 * stop:
                return STUCK
            if control.data_vary and _outruns_growth(solver, body, tableau, work, dt):
                state[STEP], most = dt / 2, 1.2
                continue
            _factorise(solver, body, tableau.shifts, work, dt)
            _guess(body, tableau, work, dt, T)
            iterations = _iterate(solver, body, tableau, control, work, dt, T)
            if not iterations:
                state[STEP], state[LAST_STEP], most = dt / 4, 0.0, 1.5
                continue
            if dt > _INSTANT * stop and _misses_a_band(body, work, T):
                state[STEP], most = dt / 2, 1.5
                continue
            _defect(tableau, work, dt)
            allowed = _allowed(control, state, work.stages[-1])
            _backsolve(solver, work, 0, allowed * _NEWTON_SHARE)  # damps what the step itself damps
            error = max(
                _largest_error(body, work) / allowed,
                _error_in_bands(body, control, work, T),
                _error_on_slowing(body, tableau, control, work, dt, T),
            )
            factor = _SAFETY * (error + 1e-30) ** -exponent if error < np.inf else _LEAST
            if error <= 1:
                break
            # Just after a jump the error is the same at any step but a very short one.
            state[STEP], most = dt * (max(factor, _LEAST) if most == _MOST else _LEAST), 2.0
        _accept(body, work, T)
        most = min(most, 1.0 + _MAX_NEWTON - iterations)  # a slow iteration would fail next
        wanted = dt * min(factor, most)
        state[STEP] = max(wanted, state[STEP]) if pieces == 1 and factor > most else wanted
        state[NOW], state[LAST_STEP] = stop if pieces == 1 else state[NOW] + dt, dt
        state[STOP] += pieces == 1
    return ARRIVED


march_rod = leaf(march)
