"""One solver refined again and again, and Richardson extrapolation of its solutions."""

import math
from dataclasses import replace

from heatbench.cases.detail import cells_to_align, intervals_needed
from heatbench.cases.errors import InputError, MethodError
from heatbench.cases.expressions.tree import AXES, Array
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.methods.solution import Solution
from heatbench.verification.studies.comparison.bench import Bench, Lost
from heatbench.verification.studies.comparison.gauge import Axes, Gauge
from heatbench.verification.studies.comparison.setting import Setting, steps_to_align, whole_steps
from heatbench.verification.studies.comparison.yardstick import Reference, round_off

_LEVELS = 4  # at least
# Coarse grids can agree because they all miss the same narrow feature, so the last is this fine.
_FINEST = {1: 512, 2: 64, 3: 24}
_MOST_ALIGNED = {1: 2000, 2: 100, 3: 20}  # cells of a first level, to have nodes on interfaces
_MOST_ALIGNED_STEPS = {1: 10_000, 2: 1000, 3: 200}
_UNRELATED = (0.87, 0.71, 0.59)  # sizes of trial runs, against the finest level
_MOST_FIRST_STEPS = 1000
_SHRINKS = 1.25  # the least factor by which differences must fall from level to level
_STENCIL = 6  # so that interpolation adds less error than extrapolation leaves


class Ladder:
    """One solver's solutions, each level with half the spacing and a shorter step."""

    def __init__(self, bench: Bench, gauge: Gauge, method: Method, first: Setting) -> None:
        self.bench, self.gauge, self.method, self.case = bench, gauge, method, bench.case
        self.settings: list[Setting] = []
        self.seconds: list[float] = []
        self.solutions: list[Solution] = []
        self.differences: list[float] = []  # between successive solutions
        self.changes: list[float] = []  # between successive extrapolations
        self.span = self.floor = 0.0
        self.worst_place = ""  # of the last difference
        self.failure: str | None = None
        self.first, self.units = first, _units(self.case)
        if method.time_order == math.inf:  # it finds the jumps itself
            self.units[-1] = 1
        self.scatter = 0.0  # of unrelated runs about the extrapolation
        self.tested = False  # whether that was measured for the finest level
        self.step_ratio = 4 if bench.candidate(method).claims["conditionally_stable"] else 2
        in_time = math.inf if self.case.steady else method.time_order or math.inf
        self.order = min(method.space_order, in_time * math.log2(self.step_ratio))

    def climb(self) -> None:
        try:
            setting = self._next()
            solution, seconds = self.bench.solve(self.method, setting, self.next_seconds)
        except (MethodError, InputError) as error:
            self._stumble(error)
            return
        solution.layout = replace(solution.layout, stencil=_STENCIL)
        self.scatter, self.tested = self.scatter / 2, False
        self.settings.append(setting)
        self.seconds.append(seconds)
        self.solutions = [*self.solutions[-2:], solution]
        if len(self.solutions) == 3:
            self._compare_levels()

    def test_on_unrelated_runs(self) -> None:
        """Measure how far runs that share no nodes or steps with the levels lie from the theory.

        Nested levels can all round a pulse's length or a jump's place the same way, and agree.
        """
        points, finest = self.gauge.points, self.settings[-1]
        coarse, fine = (solution.on_grid(points) for solution in self.solutions[-2:])
        limit = self._limit(coarse, fine)
        *units, step_unit = self.units
        notches = [count // unit for count, unit in zip(finest.cells, units, strict=True)]
        self.scatter, self.tested = 0.0, True
        for share in _UNRELATED:
            ratio = round(share * min(notches)) / min(notches)
            cells = tuple(u * round(ratio * n) for u, n in zip(units, notches, strict=True))
            steps = finest.steps * ratio ** math.log2(self.step_ratio)
            try:
                bound = self.bench.bound(self.method, cells)
                setting = Setting(cells, whole_steps(self.case, steps, bound, step_unit))
                solution, _ = self.bench.solve(self.method, setting, self.seconds[-1])
            except (MethodError, InputError) as error:
                self.failure, self.scatter = str(error), math.inf
                return
            solution.layout = self.solutions[-1].layout
            expected = limit + (fine - limit) / ratio**self.order
            self.scatter = max(
                self.scatter, self.gauge.largest(solution.on_grid(points) - expected)
            )

    def _stumble(self, error: Exception) -> None:
        """An iteration may fail on the first levels only because their steps are long."""
        hopeless = self.case.steady or self.changes or isinstance(error, Lost)
        if hopeless or self.first.steps > _MOST_FIRST_STEPS:
            self.failure = str(error)
        else:
            self.first = self.first._replace(steps=4 * self.first.steps)
            self.settings, self.seconds, self.solutions = [], [], []

    def _next(self) -> Setting:
        case = self.case
        if self.settings:
            cells, steps = self.settings[-1]
            cells, steps = tuple(2 * count for count in cells), self.step_ratio * steps
        else:
            cells, steps = self.first
        bound = self.bench.bound(self.method, cells)
        # Leave the first level room: a bound falls by a little more than 4 on finer grids.
        bound = bound if self.settings else bound / 2
        setting = Setting(cells, whole_steps(case, steps, bound, self.units[-1]))
        if not setting.fits(case):
            raise InputError(f"{setting.describe(case)} would take too much memory")
        return setting

    def _compare_levels(self) -> None:
        differences, changes = [], []
        for points in (self.solutions[-1].axes, self.gauge.points):
            coarse, middle, fine = (solution.on_grid(points) for solution in self.solutions)
            change = self._limit(middle, fine) - self._limit(coarse, middle)
            differences.append(
                [self.gauge.largest(d, points) for d in (middle - coarse, fine - middle)]
            )
            changes.append(self.gauge.largest(change, points))
        before, after = map(max, zip(*differences, strict=True))
        self.differences = [*(self.differences or [before]), after]
        self.changes.append(max(changes))
        self.span = self.gauge.span(fine)
        self.worst_place = self.gauge.worst_place(fine - middle)
        self.floor = 1000 * round_off(fine)

    def _limit(self, coarse: Array, fine: Array) -> Array:
        return fine + (fine - coarse) / float(2**self.order - 1)

    @property
    def mature(self) -> bool:
        fine = self.settings and min(self.settings[-1].cells) >= _FINEST[self.case.dimension]
        return bool(fine) and len(self.settings) >= _LEVELS

    @property
    def uncertainty(self) -> float:
        """The last change of the extrapolation, widened if convergence is slow or runs scatter."""
        if len(self.changes) < 2:
            return math.inf
        before, after = self.differences[-2:]
        if max(before, after) <= 1e-9 * self.span + self.floor:  # round-off and solver tolerances
            return max(before, after, self.floor, 2 * self.scatter)
        if before < _SHRINKS * after:
            return math.inf
        change = max(self.changes[-1], self.changes[-2] / 16, self.floor)
        # The changes still to come, if they fall no faster than the differences, twice over.
        return max(change * max(1, 2 * after / (before - after)), 2 * self.scatter)

    @property
    def growth(self) -> float:
        """The likely ratio of the next level's time to the last one's."""
        seen = self.seconds[-1] / self.seconds[-2] if len(self.seconds) > 1 else 0
        return max(min(seen, 4 * 2**self.case.dimension), 2.0**self.case.dimension)

    @property
    def next_seconds(self) -> float:
        return self.seconds[-1] * self.growth if self.seconds else 0.0

    def seconds_to(self, uncertainty: float) -> float:
        """A guess at the time of the level that would reach it."""
        gap = self.uncertainty / uncertainty if uncertainty else math.inf
        levels = min(max(1.0, math.log(gap or 1, 10)), 4) if gap < math.inf else 1
        levels = max(levels, _LEVELS - len(self.settings))
        return float(self.next_seconds * self.growth ** (levels - 1))

    def reference(self, uncertainty: float, remark: str) -> Reference:
        coarse, fine = self.solutions[-2:]

        def on_grid(axes: Axes) -> Array:
            return self._limit(coarse.on_grid(axes), fine.on_grid(axes))

        description = (
            f"{self.method.label}, refined to {self.settings[-1].describe(self.case)} and "
            f"extrapolated; {remark}"
        )
        return Reference(self.gauge, "extrapolated", on_grid, uncertainty, description)


def first_level(case: Case) -> Setting:
    """Such that the second level, and so all that the uncertainty rests on, sees the data."""
    least = _FINEST[case.dimension] // 2 ** (_LEVELS - 1)
    cells = (
        unit * math.ceil(max(least, intervals_needed(case, axis) // 2) / unit)
        for axis, unit in zip(AXES, _units(case)[:-1], strict=False)
    )
    steps = 1 if case.steady else intervals_needed(case, "t") // 2
    return Setting(tuple(cells), max(least, steps, case.hints.steps or 0))


def _units(case: Case) -> list[int]:
    """What each count of cells, and last the steps, is a multiple of, to meet edges and jumps."""
    cells = (cells_to_align(case, axis) for axis in range(case.dimension))
    most, steps = _MOST_ALIGNED[case.dimension], steps_to_align(case)
    affordable = steps <= _MOST_ALIGNED_STEPS[case.dimension]
    return [*(unit if unit <= most else 1 for unit in cells), steps if affordable else 1]
