"""A case with its output times, to be solved on one mesh after another."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from heatbench.cases.bands import has_thermostat, may_feed_back
from heatbench.cases.errors import MethodError
from heatbench.cases.expressions.positions import apart_from, distinct
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.narrow_features import is_sharp, surveys
from heatbench.cases.sampling import data_range
from heatbench.cases.variation import DETECTION_TOLERANCE, all_data, ranges_of, variation
from heatbench.methods.kernels.balance import LOSS
from heatbench.methods.kernels.spectral.balance import hold, linearise, sample_flows
from heatbench.methods.kernels.spectral.radau import Control
from heatbench.methods.memory import require_memory
from heatbench.methods.numerics.spectral import grading
from heatbench.methods.numerics.spectral.body import Discretisation, Treatment
from heatbench.methods.numerics.spectral.linear import factor_fields, is_mild
from heatbench.methods.numerics.spectral.materials import UNBIASED
from heatbench.methods.numerics.spectral.melting import stops_for, through_fronts
from heatbench.methods.numerics.spectral.mesh import Axis
from heatbench.methods.numerics.spectral.modes import in_modes, is_separable, is_worth_using_modes
from heatbench.methods.numerics.spectral.projection import Projector
from heatbench.methods.numerics.spectral.reduced import in_ritz_modes
from heatbench.methods.numerics.spectral.settling import SETTLED, settle
from heatbench.methods.numerics.spectral.solid import series_in_body
from heatbench.methods.numerics.spectral.spans import (
    beyond_runaway,
    first_span,
    has_run_away,
    ramp_width,
    widened,
)
from heatbench.methods.numerics.spectral.stable_states import NoSteadyState, settle_stably
from heatbench.methods.numerics.spectral.stepping import in_steps
from heatbench.methods.numerics.spectral.work import Budget
from heatbench.methods.numerics.terms import program_fields
from heatbench.methods.numerics.traits import has_constant_operator
from heatbench.methods.solution import Solution

_FIRST_TOLERANCE, _TIGHTEST = 3e-4, 1e-12  # relative to the spread
# Ritz modes get a share of the error allowed to a step, whose own estimate overstates its error.
_RITZ_SHARE = 0.02
_TIGHTEST_IN_RITZ_MODES = 1e-9  # of the spread
_FEW_TIMES = 8
_MAX_WIDENINGS = 20
_SAMPLED_PANELS = 32
_SINGULAR_WIDTH = 1e-10  # of the run: a feature of the data that is shorter counts as singular
_GAUSS_SHARES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)  # of a panel, where a cycle is not zero
_MOMENTS = {1: 31, 2: 13, 3: 5}
# Frames, and the range of temperatures on the way; None if they have not converged.
_Outcome = tuple[Array, tuple[float, float] | None]


class Problem:
    """`bias`, `least_ramp`, `span`, `settled_share` and `samples_smooth_start` set the next solve.

    `latest` holds the nodes and the frames of the last one, at its `solved_times`. `ramp` is the
    width in T that it gave each jump.
    """

    def __init__(self, case: Case, times: Array, budget: Budget | None = None) -> None:
        self.case, self.span = _canonical_case_and_span(case)
        self.times, self.budget, self.bias = times, budget or Budget(), UNBIASED
        self.latest: tuple[Discretisation, Array] | None = None
        self.reached = self.span  # the range of T on the way, if it took steps
        self.least_ramp, self.ramp, self.solved_times = 0.0, 0.0, times
        self.samples_smooth_start = False
        self.settled_share = SETTLED  # of the spread: the change at which a steady state is taken
        self.ritz_error = 0.0  # what the last solve in Ritz modes was allowed
        self.sensitivity = 0.0  # of the last steady state that was tested for stability
        self._last: tuple[Sequence[Axis], Discretisation] | None = None
        self._settled: Solution | None = None

    def axes(self, edges: Sequence[Array], degree: int) -> list[Axis]:
        return [
            Axis(self.case, n, x, grading.breaks(self.case, n), degree) for n, x in enumerate(edges)
        ]

    def discretise(self, axes: Sequence[Axis], ramp: float = 0.0) -> Discretisation:
        """A second solve on the same axes takes the first one's."""
        treatment = Treatment(
            self.span, ramp, self.bias, self.projector.halvings, self.samples_smooth_start
        )
        if not (self._last and self._last[0] is axes and self._last[1].treatment == treatment):
            self._last = self.latest = None  # before the next takes its memory
            self._last = axes, Discretisation(self.case, axes, treatment, self.projector)
        return self._last[1]

    @cached_property
    def projector(self) -> Projector:
        stops = self.times if self.case.steady else self._stops(DETECTION_TOLERANCE)
        return Projector(stops, self.times, self.budget)

    def is_exact_in_time(self, axes: Sequence[Axis]) -> bool:
        if self.case.steady:
            return True
        if not is_separable(self.case):
            return False
        in_time, sizes = (
            variation(self.case, "t", DETECTION_TOLERANCE),
            [len(axis.nodes) for axis in axes],
        )
        if in_time.unaligned and holds_sharp_temperature(self.case):
            return False
        stops = len(in_time.edges) - 1
        if in_time.unaligned:
            # A moving edge stops the steps about once for each node that it passes.
            stops = max(stops, max(sizes))
        return is_worth_using_modes(sizes, stops)

    def on_cells(self, cells: Sequence[int], degree: int, tolerance: float | None) -> Solution:
        """Solve on so many elements along each axis, starting from samples of a smooth field.

        Without a tolerance, the error in time is kept well under that in space.
        """
        self.samples_smooth_start, self.settled_share = True, tolerance or SETTLED
        times = tuple(self.times.tolist())
        edges = [grading.edges_for(self.case, n, times, count) for n, count in enumerate(cells)]
        axes = self.axes(edges, degree)
        if "latent-heat" in self.case.needs:
            fineness = tolerance**-0.5 if tolerance else max(4, max(cells) * degree / 2)
            return self.melt(axes, fineness, crowded=bool(tolerance))
        if tolerance or self.is_exact_in_time(axes):
            return self.solve(axes, relative=tolerance or _TIGHTEST)
        # A first solve shows the error in space. Landing on many output times would be dear.
        shows_all = len(self.times) <= _FEW_TIMES
        pilot = self if shows_all else Problem(self.case, self.times[self.times > 0][[0, -1]])
        pilot.samples_smooth_start = True
        solution = pilot.solve(axes, relative=_FIRST_TOLERANCE)
        self._last, self.span = pilot._last, pilot.span
        T = solution.temperature[solution.times > 0]
        last = max(np.abs(series_in_body(axis, solution, T, last=1)).max() for axis in axes)
        # The elements' last coefficients fall as h^degree, and the error at the nodes faster.
        wanted = max((last / (np.ptp(solution.in_body) or 1.0)) ** 1.3, _TIGHTEST)
        if 10 * wanted <= _FIRST_TOLERANCE:
            return self.solve(axes, relative=wanted)
        return solution if shows_all else self.solve(axes, relative=_FIRST_TOLERANCE)

    def solve(
        self,
        axes: Sequence[Axis],
        absolute: float = 0.0,
        relative: float = 0.0,
        finer: bool = False,
        low_order: bool = False,
    ) -> Solution:
        """Each step may err by absolute + relative·spread. Raises OutOfWork.

        `finer` takes a higher order in time, so that two solves do not share their errors.
        `low_order` takes steps of two stages fewer, which cost less where the solution is rough.
        """
        case, exact, stages = self.case, self.is_exact_in_time(axes), 6 if finer else 4
        if low_order and not exact:
            stages -= 2
        shape, steps = [len(axis.nodes) for axis in axes], 0 if case.steady else stages
        fields = 16 if exact and steps else 50 + 12 * steps + program_fields(case, 0)
        if not is_mild(case):
            fields += factor_fields(shape) * max(steps, 1)
        require_memory([count - 1 for count in shape], fields + len(self.times))

        def run(grid: Discretisation) -> _Outcome:
            if case.steady:
                return self._steady(grid)
            if exact:
                return self._in_modes(
                    grid, 6 + stages, relative or absolute / (self.scale or math.inf)
                )
            frames = self._in_ritz_modes(grid, absolute + relative * self.scale)
            if frames is not None:
                return frames, self.span
            direct = grid.is_banded and has_constant_operator(case)
            in_T = not case.needs.isdisjoint({"radiation", "data-T"})
            ramps = grid.finest_band, grid.treatment.ramp
            control = Control(absolute, relative, self.scale, in_T, direct, *ramps)
            return self._in_steps(grid, stages, control, shows_fronts=finer)

        return self._within_tables(axes, run, absolute, relative)

    def _in_modes(self, grid: Discretisation, samples: int, share: float) -> _Outcome:
        stops = _with_edges(self._stops(_data_tolerance(share)), grid)
        cost_of_a_stop = 8 if grid.loads.is_projected else 2
        self.budget.spend(grid.size * (4 * len(self.times) + cost_of_a_stop * len(stops)))
        return in_modes(grid, self.times, stops, samples, share), self.span

    def _in_ritz_modes(self, grid: Discretisation, step_error: float) -> Array | None:
        """Return the frames, or None if the case must be solved in steps."""
        case, allowed = self.case, _RITZ_SHARE * step_error
        if grid.is_banded or not has_constant_operator(case):
            return None
        moves = variation(case, "t", DETECTION_TOLERANCE).unaligned
        if moves or not allowed > _TIGHTEST_IN_RITZ_MODES * self.scale:
            return None
        stops = self._stops(_data_tolerance(allowed / (self.scale or math.inf)))
        frames = in_ritz_modes(grid, self.times, stops, allowed, self.budget.spend)
        self.ritz_error = 0.0 if frames is None else allowed
        return frames

    def _in_steps(
        self, grid: Discretisation, stages: int, control: Control, shows_fronts: bool
    ) -> _Outcome:
        """With `shows_fronts`, a band in T that lies within the body gets frames along its path."""
        stops = _with_edges(self._stops(DETECTION_TOLERANCE), grid)
        if shows_fronts and grid.may_hold_front:
            moments = np.linspace(0, stops[-1], _MOMENTS[self.case.dimension] + 1)[1:]
            moments = apart_from(moments, stops, 1e6 * stops[-1])
            self.solved_times = np.union1d(self.times, moments)
            stops = np.union1d(stops, moments)
        return in_steps(grid, self.solved_times, stops, stages, control, self.budget.spend)

    def _steady(self, grid: Discretisation) -> _Outcome:
        if not may_feed_back(self.case):
            near = self._last_state_on(grid) if len(grid.axes) == 3 else None
            frames, converged = settle(grid, self.budget.spend, near, self.settled_share)
            grid.with_voids_filled(frames.reshape(-1))
            return frames, (float(frames.min()), float(frames.max())) if converged else None
        # Following many nodes in time, or through bands, is dear. A finer mesh goes on from here.
        near = self._last_state_on(grid) if not grid.is_banded or grid.may_hold_front else None
        try:
            T, reached, self.sensitivity = settle_stably(grid, self.budget.spend, near)
        except NoSteadyState as runaway:
            if (further := beyond_runaway(grid.tabulation, runaway.reached)) is None:
                raise
            return np.empty(0), further
        return T.reshape(1, *grid.shape), reached

    def _last_state_on(self, grid: Discretisation) -> Array | None:
        """Return the last steady state at a grid's nodes, if there was one."""
        if not self._settled:
            return None
        contacts = tuple(contact.before for contact in self.case.contacts)
        self._settled.layout = replace(self._settled.layout, contacts=contacts)
        T = self._settled.on_grid([axis.nodes for axis in grid.axes]).ravel()
        if self.case.voids:  # NaN would spread from the nodes in them.
            return np.where(np.isnan(T), np.nanmax(T), T)
        return T

    def melt(self, axes: Sequence[Axis], fineness: float, crowded: bool = True) -> Solution:
        """With latent heat. The steps' error falls as 1/fineness². Raises OutOfWork."""
        require_memory([len(axis.nodes) - 1 for axis in axes], 200 + len(self.times))
        stops = stops_for(self.case, self.times, fineness, crowded)
        settled = 1e-3 * self.scale / fineness**2

        def run(grid: Discretisation) -> _Outcome:
            return through_fronts(
                grid, self.times, _with_edges(stops, grid), settled, self.budget.spend
            )

        return self._within_tables(axes, run, 0.0, 0.4 / fineness**2)

    def _within_tables(
        self,
        axes: Sequence[Axis],
        run: Callable[[Discretisation], _Outcome],
        absolute: float,
        relative: float,
    ) -> Solution:
        """Run again until the tables and bands cover the temperatures that the run reaches."""
        for _ in range(_MAX_WIDENINGS):
            self.solved_times = self.times
            if has_thermostat(self.case):
                ramp = ramp_width(self.case, self.span, self.scale, absolute, relative)
                self.ramp = max(ramp, self.least_ramp)
            frames, reached = run(grid := self.discretise(axes, self.ramp))
            if reached:
                self.span, must_repeat = widened(grid.tabulation, _with_start(reached, grid))
                if must_repeat and has_run_away(self.case, self.span):
                    break
                if must_repeat:
                    continue
            self.latest, self.reached = (grid, frames), reached or self.span
            if self.solved_times is not self.times:
                frames = frames[self.solved_times.searchsorted(self.times)]
            solution = grid.solution(self.times, frames, converged=reached is not None)
            self._settled = solution if self.case.steady else None
            return solution
        raise MethodError("spectral: the temperature grows without limit; check the heat inputs")

    @cached_property
    def scale(self) -> float:
        """A low estimate of the spread of temperatures, before any solve.

        Steps would otherwise follow the far tail of a pulse to its own relative accuracy.
        """
        return _scale(self.case)

    def _stops(self, tolerance: float) -> Array:
        """No step crosses one: the output times, and the edges of the data's panels."""
        times = np.concatenate(([0.0], self.times[self.times > 0]))
        edges = variation(self.case, "t", min(tolerance, DETECTION_TOLERANCE)).edges[1:-1]
        edges = np.union1d(edges, apart_from(_times_towards_singularities(self.case), edges, 0.0))
        if not len(edges):
            return times
        return np.union1d(times, apart_from(edges[edges < times[-1]], times, 0.0))


@lru_cache(maxsize=64)
def _times_towards_singularities(case: Case) -> Array:
    """Return times that close in, by halving, on each instant at which some datum is singular.

    The data's panels may not: they are fitted to a share of the typical value, and a huge value at
    the singular instant inflates that.
    """
    found = [np.empty(0)]
    for value, part in all_data(case):
        if "t" not in value.variables:
            continue
        for feature, survey in surveys(value.tree, ranges := ranges_of(case, value, part)):
            narrow = _SINGULAR_WIDTH * ranges["t"][1]
            if feature.variables == {"t"} and survey.boxes.widths.min() < narrow:
                found.append(survey.boxes.low[0])
    return distinct(np.concatenate(found), 0.0)


def _data_tolerance(share: float) -> float:
    """Return how closely to follow the data, for T to err by a share of the spread."""
    return float(10.0 ** math.floor(math.log10(max(share / 10, _TIGHTEST))))


def _with_start(reached: tuple[float, float], grid: Discretisation) -> tuple[float, float]:
    """Return a run's range of T, widened to any initial peak that lay between the nodes."""
    if grid.initial_heat is None:
        return reached
    low, high = grid.initial_heat.temperature_range
    return min(reached[0], low), max(reached[1], high)


def _with_edges(stops: Array, grid: Discretisation) -> Array:
    """With the edges of the panels on which the grid's moving data are polynomials."""
    if not grid.loads.is_projected:
        return stops
    return np.union1d(stops, apart_from(grid.loads.time_edges, stops, 0.0))


@lru_cache(maxsize=64)
def holds_sharp_temperature(case: Case) -> bool:
    """Whether a held temperature has an edge that is curved, slanted or moves."""
    held = ((part.temperature, part) for part in case.conditions().values())
    return any(value and is_sharp(value, ranges_of(case, value, part)) for value, part in held)


@lru_cache(maxsize=64)
def _canonical_case_and_span(case: Case) -> tuple[Case, tuple[float, float]]:
    """The first case to equal this one, and the range of T to tabulate its properties over.

    A method gets a new copy at each call, which every cache would have to compare in full.
    """
    return case, first_span(case)


@lru_cache(maxsize=64)
def _scale(case: Case) -> float:
    low, high = data_range(case)
    if case.end_time is None:
        return high - low
    times = (case.end_time,)
    edges = [grading.edges_for(case, n, times, 12 // case.dimension) for n in range(case.dimension)]
    problem = Problem(case, np.array(times))
    grid = problem.discretise(problem.axes(edges, 2))
    panels = _with_edges(variation(case, "t", DETECTION_TOLERANCE).edges, grid)
    widths = np.diff(panels)
    evenly = np.arange(len(widths))[:: len(widths) // _SAMPLED_PANELS + 1]
    chosen = np.union1d(np.argsort(widths)[:_SAMPLED_PANELS], evenly)
    samples = (panels[chosen, None] + widths[chosen, None] * _GAUSS_SHARES).ravel()
    weights = np.repeat(widths[chosen], len(_GAUSS_SHARES)) / len(_GAUSS_SHARES)

    T, tangent, gains = grid.initial(), grid.tangent(), np.zeros((len(samples), grid.size))
    for t in samples.tolist():
        hold(grid.body, t, T)
        low, high = min(low, T.min()), max(high, T.max())
    linearise(grid.body, samples[0], T, 0.0, tangent, np.empty_like(T))
    sample_flows(grid.body, samples, T, False, gains)
    power = np.abs(gains).sum(axis=1)
    # The heat is stored, or else conducted across the body or passed back to the surroundings.
    k = np.abs(case.conductivity(**case.mesh([x[:1] for x in edges]), T=T[0])).item()
    conductance = k * case.volume / min(case.lengths) ** 2 + grid.body.fields[LOSS].sum()
    rise = min(power @ weights / tangent.capacity.sum(), power.max() / conductance)
    return float(max(high - low, np.nan_to_num(rise, posinf=0)))
