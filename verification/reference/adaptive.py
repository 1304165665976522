"""Refining `spectral` where its error is, until two of its solutions agree.

The last Legendre coefficients of each element, its *tail*, show where to refine. They prove
nothing: the estimate is the distance to a second solution, lower by two degrees and with other
steps. Where that distance is larger than the tails explain, the error was made earlier.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatbench.cases.errors import MethodError
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.variation import SEEING, law_panels, variation
from heatbench.methods.calling import layout_for
from heatbench.methods.numerics.spectral import grading
from heatbench.methods.numerics.spectral.mesh import Axis, legendre_series
from heatbench.methods.numerics.spectral.problem import OutOfWork, Problem
from heatbench.methods.solution import Solution
from heatbench.verification.reference import corners
from heatbench.verification.reference.bounded import Reference, Target, spread, within
from heatbench.verification.reference.pinches import drops_at_pinches

_FLOOR = 1e-11  # of the spread: the tightest tolerance that round-off lets anyone confirm
_GRADING = {1: 1.0, 2: 1.3, 3: 1.6}  # the logarithm of the first mesh's growth in width
_TOWARDS_BREAK = 0.2  # where an element beside a break is cut, if its error sits there
_NARROWEST = 2e-11  # element, as a share of the length
_FRONT = 3e-4  # of the range of T: a property that changes over less makes a front
_LOOSE = Target(1e-2, relative=True)
_MOST_ROUNDS = 30
_SURELY = 0.8  # of the work that an element took in the last solve: the next takes no less
_MOST_VALUES = 4 * 10**7  # of one solution
_MOST_NODES = {True: 3 * 10**6, False: 400_000}  # if it is exact in time, and if it takes steps
_MOST_AT_CORNERS = 50_000  # nodes of a first mesh; beyond, refining must find the corners itself


class _Caution(NamedTuple):
    safety: float  # on the distance between two solutions
    tail: float  # the shares of the tolerance allowed to a tail,
    fine_step: float  # to a step of the answer,
    rival_step: float  # and to a step of its rival


# A step's error estimate is of a lower order than the step, and so is ample on a smooth solution.
_SMOOTH = _Caution(safety=2.0, tail=0.3, fine_step=0.6, rival_step=3.0)
# A kink that no edge or stop can follow hides from tails and from that estimate.
_ROUGH = _Caution(safety=3.0, tail=0.1, fine_step=0.015, rival_step=0.3)


def refined(case: Case, times: Array, target: Target, budget: float) -> Reference:
    with suppress(OutOfWork):
        return _Refinement(Problem(case, times, budget), target).run()
    try:  # not even the first mesh was in reach, so see what is
        found = _Refinement(Problem(case, times, budget), _LOOSE, to_corners=False).run()
    except OutOfWork as error:
        raise MethodError(
            f"{case.name} cannot be solved to a tolerance: on its first mesh, {error}. Shorten "
            "end_time, ask for fewer times, or name a method and cells"
        ) from None
    reached = f"the error reached is {found.error_elsewhere:.2g}, at {found.worst_place}"
    short = found.error_elsewhere > target.absolute(found.spread)
    return replace(found, shortfall=f"the work allowed is spent: {reached}") if short else found


class _Refinement:
    def __init__(self, problem: Problem, target: Target, to_corners: bool = True) -> None:
        self.problem, self.case, self.target = problem, problem.case, target
        self.wanted = self.tolerance = 0.0
        self._set_tolerance(problem.scale, 0.0)
        share = self.tolerance / (problem.scale or math.inf) or 1e-4
        self.rough = _is_rough(problem)
        self.caution = _ROUGH if self.rough else _SMOOTH
        self.degree = _degree(self.case.dimension, share, self.rough)
        self.singular = corners.singular_boxes(problem, self.tolerance / 4)
        axes = range(self.case.dimension)
        self.edges = [self._first_edges(axis, share, to_corners) for axis in axes]
        if math.prod(self.degree * (len(x) - 1) for x in self.edges) > _MOST_AT_CORNERS:
            self.edges = [self._first_edges(axis, share, to_corners=False) for axis in axes]
        self.strictness = 1.0  # by which tails and steps are held tighter than the tolerance asks

    def run(self) -> Reference:
        finest: tuple[list[Array], Solution] | None = None
        found, reason = None, "refining does not lower the error any further"
        work_an_element = 0.0
        try:
            for _ in range(1 if self.case.depends_on_grid else _MOST_ROUNDS):
                elements, work = math.prod(len(x) - 1 for x in self.edges), self.problem.work
                if work + _SURELY * elements * work_an_element > self.problem.budget:
                    raise OutOfWork("the work allowed is spent")
                fine = self._solve(self.edges, self.degree)
                finest, found = (self.edges, fine), None
                work_an_element = (self.problem.work - work) / elements
                self._set_tolerance(
                    range_ := spread(self.case, fine), np.abs(fine.temperature).max()
                )
                degree = _degree(self.case.dimension, self.tolerance / (range_ or 1.0), self.rough)
                if degree > self.degree + 1:  # the spread is far wider than the data let on
                    self.degree = degree
                    continue
                aim = self.caution.tail * self.tolerance / self.strictness
                if self._refine(self._tails(fine), aim, fine):
                    continue
                found = self._bounded(*finest)
                if found.error_elsewhere <= self.tolerance:
                    reason = "round-off allows no tighter tolerance"
                    break
                if not self._refine_for_the_past(fine, found.error_elsewhere / self.tolerance):
                    break
        except OutOfWork as error:
            reason = str(error)
            if finest is None:
                raise
        assert finest is not None
        self.problem.budget = math.inf  # the coarser solve costs less than the one that was made
        found = found or self._bounded(*finest)
        return replace(found, shortfall=self._shortfall(found, reason))

    def _set_tolerance(self, spread: float, size: float) -> None:
        self.wanted = self.target.absolute(spread)
        self.tolerance = max(self.wanted, _FLOOR * spread + 2e-12 * size)

    def _shortfall(self, found: Reference, reason: str) -> str:
        if self.case.depends_on_grid:
            return (
                "the case has no grid limit, since a temperature held on a point or a line passes "
                "ever less heat as the grid is refined. Give the heater an area"
            )
        # Where nothing happens, there is no spread for a relative tolerance to be a share of.
        wanted = self.tolerance if self.target.relative else self.wanted
        if found.error <= wanted:
            return ""
        corner = corners.describe(self.case, self.singular) if self.singular else ""
        if found.error_elsewhere <= wanted:
            elsewhere = f"elsewhere it is under {found.error_elsewhere:.2g}"
            return f"the error is not bounded {corner}; {elsewhere}"
        return (
            f"{reason}: the error reached is {found.error_elsewhere:.2g}, at {found.worst_place}"
            + (f", and is not bounded {corner}" if corner else "")
        )

    def _first_edges(self, axis: int, share: float, to_corners: bool) -> Array:
        case, times = self.case, tuple(self.problem.times.tolist())
        parts = grading.stretches(case, axis, times, case.dimension == 1, to_corners)
        step = _GRADING[case.dimension] * self.degree / 8
        graded = [part.edges(max(1, round(part.due[-1] / step / 1.5))) for part in parts]
        cuts, length = grading.breaks(case, axis), case.size[axis]
        # An initial frame has only the data to go by, so they must be followed in full.
        shows_start = times[0] == 0 and not case.steady
        seeing = 10.0 ** math.floor(math.log10(share) - 2) if shows_start else 10 * SEEING
        edges = _merged(cuts, variation(case, case.axes[axis], seeing).edges)
        edges = _merged(edges, np.concatenate(graded))
        if shows_start and not case.initial.is_smooth:  # slivers confine the wiggles of a jump
            edges = np.union1d(edges, np.add.outer(cuts[1:-1], [-1e-8 * length, 1e-8 * length]))
        return edges

    def _solve(
        self, edges: Sequence[Array], degree: int, problem: Problem | None = None
    ) -> Solution:
        problem, finer = problem or self.problem, degree == self.degree
        axes = problem.axes(edges, degree)
        nodes = math.prod(len(axis.nodes) for axis in axes)
        in_modes = problem.is_exact_in_time(axes) and not self.case.steady
        if nodes > _MOST_NODES[in_modes] or nodes * len(problem.times) > _MOST_VALUES:
            raise OutOfWork("a finer mesh would take too much memory")
        share = (self.caution.fine_step if finer else self.caution.rival_step) / self.strictness
        absolute, relative = (
            (0.0, max(self.target.tolerance, _FLOOR))
            if self.target.relative
            else (self.tolerance, 0.0)
        )
        solution = problem.solve(axes, share * absolute, share * relative, finer)
        if not solution.converged:
            raise MethodError(
                "spectral finds no steady state; give a closer `initial`, or add `end_time` to "
                "see where the temperature goes"
            )
        solution.layout = layout_for(self.case, solution, degree + 1)
        if not self.case.steady and problem.times[0] == 0:
            solution.temperature[0] = self.case.initial(**self.case.mesh(solution.axes))
        return solution

    def _bounded(self, edges: Sequence[Array], fine: Solution) -> Reference:
        self.degree = fine.layout.degree or self.degree
        elements = " × ".join(str(len(x) - 1) for x in edges)
        unseen = self._unseen(self.problem.axes(edges, self.degree), fine)
        found = Reference(
            self.case,
            fine,
            self._solve(edges, self.degree - 2),
            self.caution.safety,
            "spectral",
            f"{elements} element{'s' * (elements != '1')} of degree {self.degree}",
            self.singular,
            max(float(sizes.max()) for sizes in unseen),
        )
        if self.rough:  # two such solutions may agree by chance, but hardly three
            other = replace(found, rival=self._solve(edges, self.degree - 1))
            found = max(found, other, key=lambda each: each.error_elsewhere)
        return found

    def _tails(self, solution: Solution) -> list[Array]:
        """For each axis and element: the tail's largest size at the element's two ends."""
        frames = solution.temperature[(solution.times > 0) | self.case.steady]
        axes = self.problem.axes(self.edges, self.degree)
        tails = [self._ends(axes[n], solution, frames).max(axis=1) for n in range(len(axes))]
        if self.case.dimension == 1:
            self._weigh_held_ends(frames, tails[0], axes[0])
        return list(map(np.maximum, tails, self._unseen(axes, solution)))

    def _ends(self, axis: Axis, solution: Solution, frames: Array) -> Array:
        """The tails along one axis, as (end, frame, element)."""
        series = legendre_series(axis, np.moveaxis(frames, axis.number + 1, -1), last=2)
        before, last = series[..., 0], series[..., 1]
        ends = np.abs([last - before, last + before])
        if self.singular:  # an element counts unless it lies wholly in such a place
            counted = np.moveaxis(~within(self.singular, solution.axes), axis.number, -1)
            ends *= counted[..., axis.starts] | counted[..., axis.starts + axis.degree]
        return np.asarray(ends.reshape(2, len(frames), -1, len(axis.widths)).max(axis=2))

    def _unseen(self, axes: Sequence[Axis], solution: Solution) -> list[Array]:
        """As `_tails`: the errors that solutions of every degree share."""
        if self.case.dimension == 1:
            return [np.zeros((2, len(axes[0].widths)))]
        drops = drops_at_pinches(self.case, axes, solution)
        if self.case.steady:
            return drops
        return list(map(np.maximum, drops, self._thin_layers(axes, solution)))

    def _thin_layers(self, axes: Sequence[Axis], solution: Solution) -> list[Array]:
        """The height of any layer that is thinner than the node on a break.

        That node spreads the layer's heat over its own width, and so shows only a part of it.
        A rod is graded beforehand towards every break, which would cost a box too much.
        """
        case, later = self.case, solution.times > 0
        found = [np.zeros((2, len(axis.widths))) for axis in axes]
        changes = solution.temperature[later] - case.initial(**case.mesh(solution.axes))
        for n, axis in enumerate(axes):
            ends, on_break = self._ends(axis, solution, changes), np.isin(axis.edges, axis.breaks)
            for end, element in np.argwhere([on_break[:-1], on_break[1:]]).tolist():
                middle = axis.edges[element] + axis.widths[element] / 2
                depths = [grading.depth_at(case, n, middle, t) for t in solution.times[later]]
                ratios = axis.widths[element] / ((self.degree + 1) * np.array(depths))
                found[n][end, element] = (ends[end, :, element] * ratios * (ratios > 1)).max()
        return found

    def _weigh_held_ends(self, frames: Array, tails: Array, axis: Axis) -> None:
        """The flow through a held end is a slope, which a tail moves degree²/width times more."""
        for end in (0, -1):
            if (face := self.case.face_at(0, upper=end < 0)) and face.temperature is not None:
                own = frames[:, : self.degree + 1] if end == 0 else frames[:, -self.degree - 1 :]
                slope = np.abs(own @ axis.element.derivative[end]).max()
                typical = np.ptp(frames) * axis.widths[end]
                slope = max(slope, typical / self.case.lengths[0] / 2, 1e-300)
                tails[:, end] *= np.clip(self.degree * np.ptp(frames) / slope / 2, 1, 1e3)

    def _refine(self, tails: list[Array], aim: float, fine: Solution) -> bool:
        """Cut the elements whose tails are above the aim. False if there is none to cut."""
        aim = max(aim / math.sqrt(len(tails)), 2e-14 * np.abs(fine.temperature).max(), 1e-300)
        # A singular place would otherwise draw in all that it pollutes.
        aim = max(aim, max(sizes.max() for sizes in tails) / (1e4 if len(tails) == 1 else 100))
        edges = [
            _cut(self.edges[n], grading.breaks(self.case, n), sizes / aim, self.degree)
            for n, sizes in enumerate(tails)
        ]
        changed = sum(map(len, edges)) > sum(map(len, self.edges))
        self.edges = edges
        return changed

    def _refine_for_the_past(self, fine: Solution, excess: float) -> bool:
        """Take shorter steps, and cut the elements that misplaced most heat at an earlier time."""
        self.strictness *= min(max(2 * excess, 3), 10)
        if self.tolerance / self.strictness < 1e-14 * np.abs(fine.temperature).max():
            return False
        if self.case.end_time is not None:
            end = self.problem.times[-1]
            panels = variation(self.case, "t", SEEING).edges
            moments = [
                np.geomspace(end / 1e4, end, 9),
                np.linspace(0, end, 17),
                panels[:: len(panels) // 16 + 1],
            ]
            times = np.unique(np.concatenate(moments).clip(max=end))
            past = Problem(self.case, times[times > 0], self.problem.budget - self.problem.work)
            fine = self._solve(self.edges, self.degree, past)
            self.problem.spend(past.work)
        heat = [
            t * np.diff(x) / np.ptp(x) for t, x in zip(self._tails(fine), self.edges, strict=True)
        ]
        self._refine(heat, max(each.max() for each in heat) / min(4 * excess, 30), fine)
        return True


def _degree(dimension: int, share: float, rough: bool) -> int:
    """Higher for a tighter share of the spread, unless the solution is too rough to repay it."""
    digits = min(max(-math.log10(share or 1.0), 2), 8)
    return 5 if rough else (6 if dimension == 1 else 5) + int((digits - 2) * 0.75)


def _is_rough(problem: Problem) -> bool:
    """Whether it has a kink that no edge can follow: a switch that is curved, moves or is in T."""
    case = problem.case
    names = (*case.axes, *["t"] * (not case.steady))
    if any(variation(case, name, SEEING).unaligned for name in names):
        return True
    data = [value for part in case.conditions().values() for value in part.data().values()]
    if any("T" in value.variables and not value.is_smooth for value in (case.source, *data)):
        return True
    laws = [(material, k) for material in case.materials for k in material.conductivities]
    laws += [(material, material.capacity) for material in case.materials if not case.steady]
    for material, value in laws:
        if "T" in value.variables:
            widths = np.diff(law_panels(case, material, value, problem.span).edges)
            if not value.is_smooth or np.quantile(widths, 0.25) < _FRONT * widths.sum():
                return True
    return False


def _merged(edges: Array, others: Array) -> Array:
    """With those of the sorted others that leave no sliver beside an edge that is there."""
    spacing = np.diff(np.append(others, edges[-1]), prepend=-np.inf)
    after = np.searchsorted(edges, others)
    nearest = np.minimum(edges[after] - others, np.abs(others - edges[after - 1]))
    room = np.minimum(
        np.minimum(spacing[1:], spacing[:-1]), np.abs(edges[after] - edges[after - 1])
    )
    return np.union1d(edges, others[nearest > np.maximum(room / 4, _NARROWEST * edges[-1])])


def _cut(edges: Array, breaks: Array, excess: Array, degree: int) -> Array:
    """`excess` is each element's tail over the aim, at its two ends."""
    new, on_break = [edges], np.isin(edges, breaks)
    for n in np.flatnonzero(excess.max(axis=0) > 1):
        start, width, (left, right) = edges[n], edges[n + 1] - edges[n], excess[:, n]
        if width < _NARROWEST / _TOWARDS_BREAK**2 * edges[-1]:
            continue
        towards = _TOWARDS_BREAK ** np.arange(1, 3 if max(left, right) > 30 else 2)
        if on_break[n] and left > 3 * right:
            shares = np.append(towards, 0.5)[: len(towards) + (left > 10)]
        elif on_break[n + 1] and right > 3 * left:
            shares = 1 - np.append(towards, 0.5)[: len(towards) + (right > 10)]
        else:
            parts = min(math.ceil(1.2 * max(left, right) ** (1 / (degree - 1))), 4)
            shares = np.arange(1, parts) / parts
        new.append(start + width * shares)
    return np.unique(np.concatenate(new))
