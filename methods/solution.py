"""What a method is asked for, and what it returns."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.positions import with_midpoints
from heatbench.cases.expressions.tree import Array
from heatbench.cases.geometry import AXES, Extent
from heatbench.cases.meshes.locating import contains
from heatbench.cases.meshes.mesh import Mesh
from heatbench.cases.model import Case
from heatbench.methods.around_voids import (
    stencils_within,
    tiles_of_grid,
    tiles_of_points,
    tiling_of,
)
from heatbench.methods.interpolation import element_starts, element_stencils, stencils
from heatbench.methods.layout import Layout
from heatbench.methods.point_set import Grid, PointSet
from heatbench.methods.quadrature import (
    Panels,
    Quadrature,
    element_panels,
    even_panels,
    gauss_quadrature,
    mesh_quadrature,
)
from heatbench.methods.tensor_grid import TensorGrid

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_BATCH = 2**20  # values
_FEW_POINTS = 2000
_POINTS_PER_GRID_POINT = 30  # a grid's points cost so much less to interpolate to than others
_DRAWN_POINTS = 201  # along each axis


@dataclass(frozen=True, eq=False)
class Resolution:
    """Cells along each axis, the step, and the output times, each a whole number of steps.

    For a steady problem `dt` is infinite and `times` is [0]. A method that solves on a mesh finds
    it in `mesh`, which is None for any other.
    """

    cells: tuple[int, ...]
    dt: float
    times: Array
    mesh: Mesh | None = None

    def __post_init__(self) -> None:
        times = np.array(self.times, dtype=float)
        times.flags.writeable = False
        object.__setattr__(self, "times", times)

    @property
    def steps(self) -> NDArray[np.int64]:
        """The number of steps from the start to each output time."""
        return np.rint(self.times / self.dt).astype(np.int64)


class Solution:
    """Temperatures of shape (len(times), *points) on the method's own points.

    A method that iterates says `converged=False` if it stopped short, and may keep its
    `history` (of losses or residuals). With a `degree`, each axis is a row of elements of that
    degree, which share their end points, and `at` uses the elements' own polynomials.
    At a contact resistance the position is listed twice, for the value on either side.
    Values inside a void are never used, and heatbench replaces them by NaN.

    A method may report its own `heat_flow`, for any of the faces, voids and patches.

    For points that form no grid, use `Solution.on_points`. Such a solution has no `axes`.
    """

    error: float | None = None  # of a solve to a tolerance: the estimate, anywhere at any time
    between: "Between | None" = None  # of `solve`: how it finds temperatures at other times
    readings: "Readings | None" = None  # of `solve`: how it works out what needs its case
    _heat_flow: dict[str, Array] | None = None

    def __init__(
        self,
        axes: Sequence[ArrayLike],
        times: ArrayLike,
        temperature: ArrayLike,
        *,
        converged: bool = True,
        history: ArrayLike = (),
        degree: int | None = None,
        heat_flow: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if np.iscomplexobj(temperature):
            raise TypeError("the temperature is complex; return its real part")
        self.axes = tuple(np.asarray(axis, dtype=float) for axis in axes)
        self.times = np.atleast_1d(np.asarray(times, dtype=float))
        self.temperature: Array = np.asarray(temperature, dtype=float)
        self.converged = converged
        self.history = np.asarray(history, dtype=float)
        self.layout = Layout(degree=degree)
        self.point_set: PointSet | None = None  # its points, if they form no grid
        self.heat_flow = {} if heat_flow is None else heat_flow

    @classmethod
    def on_points(
        cls,
        points: ArrayLike,
        times: ArrayLike,
        temperature: ArrayLike,
        *,
        converged: bool = True,
        history: ArrayLike = (),
        heat_flow: Mapping[str, ArrayLike] | None = None,
    ) -> "Solution":
        """Return a solution with values at any points of the body, such as a mesh's nodes.

        `points` has the shape (points, dimension), and `temperature` (len(times), len(points)).
        Points along a rod always form a grid, so they are sorted into one.
        """
        places = np.array(points, dtype=float)
        places = places[:, None] if places.ndim == 1 else places
        solution = cls(
            (), times, temperature, converged=converged, history=history, heat_flow=heat_flow
        )
        expected = (len(solution.times), len(places))
        if places.ndim != 2 or places.shape[1] not in (1, 2, 3):
            raise ValueError(f"the points have the shape {places.shape}, not (points, dimension)")
        if solution.temperature.shape != expected:
            raise ValueError(
                f"the temperatures have the shape {solution.temperature.shape}, "
                f"not (times, points) = {expected}"
            )
        if places.shape[1] > 1:
            solution.point_set = PointSet(places, AXES["slab"][: places.shape[1]])
        else:
            order = places[:, 0].argsort(kind="stable")
            solution.axes = (places[order, 0],)
            solution.temperature = solution.temperature[:, order]
        return solution

    @classmethod
    def on(cls, grid: Grid, times: ArrayLike, temperature: ArrayLike) -> "Solution":
        """Return frames of values on a grid as a solution, whose axes have the grid's names."""
        solution = cls(grid.axes if isinstance(grid, TensorGrid) else (), times, temperature)
        solution.point_set = grid if isinstance(grid, PointSet) else None
        geometry = next(name for name, axes in AXES.items() if axes[0] == grid.names[0])
        solution.layout = Layout(geometry=geometry)
        return solution

    def __repr__(self) -> str:
        return f"Solution(frames={len(self.times)}, points={self.grid.shape})"

    @property
    def heat_flow(self) -> dict[str, Array]:
        """The power into the body at each output time, through each face, void and patch.

        A face's figure includes its patches. A rod's lateral surface is named "sides". A result of
        `solve` has them all, with ∞ for any that is unbounded. Any other has those reported.
        """
        if self.readings is None:
            return self.reported_flows
        if self._heat_flow is None:
            self._heat_flow = self.readings.heat_flow(self)
        return self._heat_flow

    @heat_flow.setter
    def heat_flow(self, flows: Mapping[str, ArrayLike]) -> None:
        if not hasattr(flows, "keys"):
            raise TypeError('heat_flow is no mapping; give one such as {"x_min": [...]}')
        # `calling.py` makes arrays of the values, since it can name the method in an error.
        self.reported_flows: dict[str, Any] = dict(flows)
        self._heat_flow = None

    @property
    def mean(self) -> Array:
        """The mean temperature by volume, at each output time. Only a result of `solve` has it."""
        return self._readings_for("mean").mean(self)

    @property
    def probes(self) -> "pd.DataFrame":
        """T against t at the case's probes, a column for each. Only a result of `solve` has it."""
        return self._readings_for("probes").probes(self)

    def _readings_for(self, name: str) -> "Readings":
        if self.readings is None:
            raise AttributeError(f"`{name}` needs the case, so only a result of hb.solve has it")
        return self.readings

    @property
    def names(self) -> tuple[str, ...]:
        """Of the axes."""
        dimension = len(self.axes if self.point_set is None else self.point_set.names)
        return AXES[self.layout.geometry][:dimension]

    @property
    def grid(self) -> Grid:
        """The points at which it has values."""
        return self.point_set or self.tensor_grid

    @property
    def tensor_grid(self) -> TensorGrid:
        """The same, for code that only ever meets solutions with axes."""
        assert self.point_set is None
        return TensorGrid(self.axes, self.names)

    @property
    def points(self) -> Array:
        """The coordinates of every value of a flattened frame, as (points, dimension)."""
        return self.grid.points

    def is_solid(self, grid: Grid) -> NDArray[np.bool_]:
        """Return whether each point of a grid is in no void. A point on a wall is solid."""
        if not self.layout.voids:
            return np.ones(grid.shape, dtype=bool)
        return tiling_of(self.layout).contains(*grid.coordinates.values())

    @property
    def in_body(self) -> Array:
        """The temperatures, without those in voids. The first dimension is time."""
        if not self.layout.voids:
            return self.temperature
        return self.temperature[:, self.is_solid(self.grid)]

    def blank_voids(self) -> None:
        """Replace the temperatures inside voids by NaN."""
        if self.layout.voids:
            self.temperature = np.where(self.is_solid(self.grid), self.temperature, np.nan)

    def sample(self, grid: Grid) -> Array:
        """Return every frame, interpolated to the points of a grid. In a void it is NaN."""
        return self.temperature.copy() if self.grid.has_points_of(grid) else self._on(grid)

    def slope(self, grid: Grid, axis: int) -> Array:
        """Return every frame's derivative along an axis, at the points of a grid."""
        return self._on(grid, slope_along=axis)

    def _on(self, grid: Grid, slope_along: int | None = None) -> Array:
        if 0 in grid.shape:  # as on a face of the box that voids have taken away
            return np.empty((len(self.times), *grid.shape))
        if self.point_set is not None:
            stencils = self.point_set.stencils(grid.points, self.layout, slope_along)
            values = np.asarray(stencils @ self.temperature.T).T.reshape(-1, *grid.shape)
            return np.where(self.is_solid(grid), values, np.nan)
        if isinstance(grid, TensorGrid):
            return self.on_grid(grid.axes, slope_along)
        # The points of a regular mesh have so few distinct coordinates that their grid is cheaper.
        distinct = [np.unique(x, return_inverse=True) for x in grid.points.T]
        if math.prod(len(x) for x, _ in distinct) <= _POINTS_PER_GRID_POINT * len(grid.points):
            on_grid = self.on_grid([x for x, _ in distinct], slope_along)
            flat = np.ravel_multi_index([indices for _, indices in distinct], on_grid.shape[1:])
            return on_grid.reshape(len(on_grid), -1)[:, flat]
        return self._at_scattered(grid.points, slope_along)

    def _at_scattered(self, points: Array, slope_along: int | None) -> Array:
        """Return every frame of a solution with axes at any points, or its slope there."""
        by_point = np.ascontiguousarray(self.temperature.reshape(len(self.times), -1).T)
        if not self.layout.voids:
            return self._from_rows(by_point, points, slope_along)
        self._require_in_box(points.T)
        values = np.full((len(self.times), len(points)), np.nan)
        for box, holds in tiles_of_points(self.layout, points):
            values[:, holds] = self._from_rows(by_point, points[holds], slope_along, box)
        return values

    def _from_rows(
        self, by_point: Array, points: Array, slope_along: int | None, box: Extent = ()
    ) -> Array:
        """Interpolate from a row of values for each node; with a box, only from those in it."""
        from scipy.sparse import csr_array

        values = []
        for batch in np.array_split(points, len(points) // _FEW_POINTS + 1):
            indices, weights = np.zeros((len(batch), 1), np.intp), np.ones((len(batch), 1))
            for axis, x in enumerate(batch.T):  # A stencil is the product of one along each axis.
                own_indices, own_weights = self._stencils(axis, x, axis == slope_along, box)
                indices = indices[..., None] * len(self.axes[axis]) + own_indices[:, None]
                indices = indices.reshape(len(batch), -1)
                weights = (weights[..., None] * own_weights[:, None]).reshape(len(batch), -1)
            row_starts = np.arange(len(batch) + 1) * weights.shape[1]
            entries = weights.ravel(), indices.ravel(), row_starts
            stencils = csr_array(entries, shape=(len(batch), len(by_point)))
            values.append(np.asarray(stencils @ by_point))
        return np.concatenate(values).T

    def panels(self, case: Case, axis: int) -> Panels:
        """Return the intervals of an axis on which to integrate: its elements, if it has any."""
        if self.point_set is not None:
            count = round(len(self.points) ** (1 / case.dimension))
            return even_panels(case, axis, count, is_capped=not self.layout.has_all_panels)
        x = self.axes[axis]
        if self.layout.degree is None and self.layout.has_all_panels:
            return element_panels(case, axis, np.union1d(x, case.extent[axis]), degree=1)
        if self.layout.degree is None:
            return even_panels(case, axis, len(x))
        edges = np.append(x[self.element_starts(axis)], x[-1])
        return element_panels(case, axis, edges, self.layout.degree)

    def quadrature(self, case: Case, face: str | None = None) -> Quadrature:
        """Return a rule for integrals over the body, a face or a void's walls.

        It keeps the method's order, and has no point inside a void.
        """
        if self.point_set is not None and case.body_mesh is not None:
            return mesh_quadrature(*self.point_set.quadrature_mesh(case.body_mesh), face)
        panels = [self.panels(case, axis) for axis in range(case.dimension)]
        return gauss_quadrature(case, panels, face)

    def frames(self, chosen: slice | Sequence[int] | NDArray[np.intp]) -> "Solution":
        """Return the solution at some of its output times, chosen by their indices."""
        index = chosen if isinstance(chosen, slice) else np.asarray(chosen)
        flows = {name: np.atleast_1d(flow)[index] for name, flow in self.reported_flows.items()}
        part = self.with_frames(self.times[index], self.temperature[index], flows)
        part.readings = self.readings
        return part

    def element_starts(self, axis: int) -> NDArray[np.intp]:
        assert self.layout.degree
        contacts = () if axis else self.layout.contacts
        return element_starts(self.axes[axis], self.layout.degree, contacts)

    def with_frames(
        self, times: Array, temperature: Array, heat_flow: Mapping[str, Array] | None = None
    ) -> "Solution":
        """Return other values on the same points, interpolated alike.

        Reported flows belong to their temperatures, so by default they are kept only with those.
        """
        if heat_flow is None and temperature is self.temperature:
            heat_flow = self.reported_flows
        twin = Solution(self.axes, times, temperature, heat_flow=heat_flow)
        twin.layout, twin.point_set = self.layout, self.point_set
        return twin

    def without_reported_flows(self) -> "Solution":
        """Return the temperatures alone."""
        return self.with_frames(self.times, self.temperature, heat_flow={})

    def in_batches(self, values: int) -> Iterator["Solution"]:
        """A few frames at a time, for work that takes this many values a frame."""
        count = max(1, _BATCH // values)
        for first in range(0, len(self.times), count):
            yield self.frames(slice(first, first + count))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each time and point, with the columns t, the axes, and T."""
        import pandas as pd

        shape = self.temperature.shape
        columns = {"t": self.times} | self.grid.at_times(self.times) | {"T": self.temperature}
        return pd.DataFrame(
            {n: np.broadcast_to(each, shape).ravel() for n, each in columns.items()}
        )

    def for_drawing(self) -> "Solution":
        """Return the solution on a grid, with any axes of its own. Outside the body it is NaN.

        Of a 3-D body without axes, the grid has only the middle plane in z.
        """
        if self.point_set is None and self.layout.voids:
            # Points on each wall and inside each void make its blank reach just to its walls.
            marks = (with_midpoints(edges) for edges in tiling_of(self.layout).edges)
            grid = TensorGrid(tuple(map(np.union1d, self.axes, marks)), self.names)
            return Solution.on(grid, self.times, self.sample(grid))
        if self.point_set is None:
            return self
        spans = self.layout.extent or [self.point_set.span(n) for n in range(len(self.names))]
        axes = [np.linspace(*ends, _DRAWN_POINTS) for ends in spans[:2]]
        grid = TensorGrid((*axes, *(np.array([sum(ends) / 2]) for ends in spans[2:])), self.names)
        return Solution.on(grid, self.times, self.sample_inside(grid))

    def sample_inside(self, grid: Grid) -> Array:
        """Return every frame at the points of a grid, with NaN at those outside the body."""
        if (mesh := self.layout.body_mesh) is None:
            return self.sample(grid)
        is_inside = contains(mesh, grid.points)
        values = np.full((len(self.times), len(is_inside)), np.nan)
        if is_inside.any():
            values[:, is_inside] = self.sample(PointSet(grid.points[is_inside], grid.names))
        return values.reshape(-1, *grid.shape)

    def plot(self, ax: "Axes | None" = None, *, t: float | None = None) -> "Axes":
        """Profiles of a rod; a plate, or a box's middle plane, at the last or the given time."""
        from matplotlib import pyplot

        from heatbench.methods.plotting import draw_profiles, draw_section

        chosen = np.isclose(self.times, self.times if t is None else t, rtol=1e-9, atol=0)
        if not chosen.any():
            raise InputError(f"t: {t:g} is no output time; give one of `times`, or solve for it")
        ax = pyplot.subplots(layout="constrained")[1] if ax is None else ax
        drawn = self.frames(np.flatnonzero(chosen)).for_drawing()
        times, frames = drawn.times, drawn.temperature
        ax.set(xlabel=self.names[0], ylabel=(*self.names, "T")[1])
        if len(self.axes) == 1:
            draw_profiles(ax, self.axes[0], times, frames)
            if self.times[-1]:
                ax.legend(frameon=False)
            return ax
        across, up, *deep = drawn.axes
        middle = [len(z) // 2 for z in deep]
        plane = frames[-1].take(middle[0], 2) if deep else frames[-1]
        ax.figure.colorbar(draw_section(ax, across, up, plane), label="T")
        where = [f"z = {z[n]:g}" for z, n in zip(deep, middle, strict=True)]
        if self.times[-1]:
            where.append(f"t = {times[-1]:g}")
        ax.set_title(", ".join(where))
        return ax

    def at(
        self,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        t: ArrayLike | None = None,
        *,
        r: ArrayLike | None = None,
    ) -> Any:
        """The temperature at points that broadcast together, by default at the last time.

        For a time between the output times, a result of `solve` solves again: to the same `error`,
        or on the same grid. Exactly at a contact the temperature is that of the layer before.
        """
        given = {n: v for n, v in zip("xyrz", (x, y, r, z), strict=True) if v is not None}
        # Without keywords, the coordinates of a round body come as x and y.
        if tuple(given) not in (self.names, AXES["slab"][: len(self.names)]):
            raise InputError(f"this solution is {len(self.names)}-D; give {', '.join(self.names)}")
        time = self.times[-1] if t is None else t
        arrays = np.broadcast_arrays(*(np.asarray(v, float) for v in (time, *given.values())))
        if self.between is None:
            return self._interpolated(arrays)[()]
        return self._at_any_times(self.between, arrays)[()]

    def _at_any_times(self, between: "Between", arrays: Sequence[Array]) -> Array:
        """`arrays` are the times, and the positions along each axis."""
        times, last = arrays[0], self.times[-1]
        # A grid's times are sums of steps. A reference's are exact, and a pulse may lie beside one.
        slack = 1e-9 if self.error is None else 1e-14
        if not np.all((times >= 0) & (times <= last * (1 + slack))):
            raise InputError(
                f"t lies outside the solution, 0 to {last:g}; ask solve for more times"
            )
        after = self.times.searchsorted(times * (1 - slack)).clip(max=len(self.times) - 1)
        shown = self.times[after] <= times * (1 + slack)
        result = self._interpolated([self.times[after], *arrays[1:]])
        if (others := ~shown & (times > 0)).any():
            again = between.solution_at(np.unique(times[others]))
            result[others] = again._interpolated([each[others] for each in arrays])
        if (start := (times == 0) & (~shown | (self.error is not None))).any():
            places = zip(self.names, arrays[1:], strict=True)
            result[start] = between.initial(**{name: x[start] for name, x in places})
        return result

    def _interpolated(self, arrays: Sequence[Array]) -> Array:
        if self.point_set is not None or self.layout.voids:
            return self._interpolated_between_points(arrays)
        found = [self._stencils(n - 1, array.ravel()) for n, array in enumerate(arrays)]

        result = np.zeros(arrays[0].size)
        for offsets in np.ndindex(*(weights.shape[1] for _, weights in found)):
            chosen = [(i[:, n], w[:, n]) for (i, w), n in zip(found, offsets, strict=True)]
            indices, weights = zip(*chosen, strict=True)
            result += np.prod(weights, axis=0) * self.temperature[indices]
        return result.reshape(arrays[0].shape)

    def _interpolated_between_points(self, arrays: Sequence[Array]) -> Array:
        times, *coordinates = (array.ravel() for array in arrays)
        places, which = np.unique(np.column_stack(coordinates), axis=0, return_inverse=True)
        wanted = PointSet(places, self.names)
        if len(outside := places[~self._is_in_body(wanted)]):
            raise InputError(f"{self._place(outside[0])} lies outside the body; move it")
        if len(hollow := places[~self.is_solid(wanted)]):
            raise InputError(
                f"{self._place(hollow[0])} lies in a void, which has no temperature; move it into "
                "the body or onto a wall"
            )
        frames, weights = self._stencils(-1, times)
        values = self.sample(wanted)[frames, which.reshape(-1, 1)]
        return np.asarray((weights * values).sum(axis=1).reshape(arrays[0].shape))

    def _place(self, point: Array) -> str:
        return ", ".join(f"{n} = {x:g}" for n, x in zip(self.names, point, strict=True))

    def _is_in_body(self, places: PointSet) -> NDArray[np.bool_]:
        """Return whether each place is in the body; if that is unknown, in the points' own box."""
        if not np.isfinite(places.points).all():
            return np.asarray(np.isfinite(places.points).all(axis=1))
        if self.layout.body_mesh is not None:
            return contains(self.layout.body_mesh, places.points)
        spans = self.layout.extent or [self.grid.span(n) for n in range(len(self.names))]
        slack = 1e-9 * np.abs(spans).max()
        return places.inside([tuple((low - slack, high + slack) for low, high in spans)])

    def on_grid(self, axes: Sequence[Array], slope_along: int | None = None) -> Array:
        """Every frame interpolated to a tensor grid; or its derivative along one axis."""
        if not self.layout.voids:
            found = [self._stencils(n, x, slope=n == slope_along) for n, x in enumerate(axes)]
            return _along_each_axis(self.temperature, found)
        axes = [np.asarray(x, dtype=float) for x in axes]
        self._require_in_box(axes)
        values = np.full((len(self.times), *map(len, axes)), np.nan)
        for (box, holds), near in tiles_of_grid(self.layout, axes):
            found = [
                self._stencils(n, x[near[n]], n == slope_along, box) for n, x in enumerate(axes)
            ]
            used = [slice(indices.min(), indices.max() + 1) for indices, _ in found]
            found = [(indices - indices.min(), weights) for indices, weights in found]
            own = _along_each_axis(self.temperature[:, *used], found)
            place: Any = (slice(None), *np.ix_(*near))
            values[place] = np.where(holds, own, values[place])
        return values

    def _require_in_box(self, coordinates: Iterable[Array]) -> None:
        for axis, x in enumerate(coordinates):
            _require_within(self.layout, axis, x, *self.layout.extent[axis])

    def _stencils(
        self, axis: int, points: Array, slope: bool = False, box: Extent = ()
    ) -> tuple[NDArray[np.intp], Array]:
        """Along a space axis, or along time for axis −1. With a box, from its nodes alone."""
        along = self.times if axis < 0 else self.axes[axis]
        nodes, points = np.asarray(along, dtype=float), np.asarray(points, dtype=float)
        find = _remembered if len(nodes) + len(points) <= _FEW_POINTS else _stencils_along
        return find(
            self.layout, axis, nodes.tobytes(), points.tobytes(), slope, box[axis] if box else None
        )


class Readings(Protocol):
    """Works out those of a solution's figures that need its case."""

    def heat_flow(self, solution: Solution) -> dict[str, Array]: ...

    def mean(self, solution: Solution) -> Array: ...

    def probes(self, solution: Solution) -> "pd.DataFrame": ...


class Between:
    """What a solution needs to give temperatures between its output times."""

    def __init__(self, initial: Expression, solve: Callable[[Array], Solution]) -> None:
        self.initial, self._solve = initial, solve
        self._last: tuple[Array, Solution] | None = None

    def solution_at(self, times: Array) -> Solution:
        """Solve for these times, or the steps around them. The last result is kept for reuse."""
        if self._last is None or not np.isin(times, self._last[0]).all():
            self._last = times, self._solve(times)
        return self._last[1]


def _along_each_axis(values: Array, found: Sequence[tuple[NDArray[np.intp], Array]]) -> Array:
    """Apply stencils, as indices and weights for each axis, to frames of values."""
    # The axis that shrinks most goes first: a face is then found from one slab of nodes.
    for axis in sorted(range(len(found)), key=lambda n: len(found[n][0]) / values.shape[n + 1]):
        indices, weights = found[axis]
        shape = (-1, *[1] * (values.ndim - axis - 2))
        terms = zip(indices.T, weights.T, strict=True)
        values = reduce(np.add, (values.take(n, axis + 1) * w.reshape(shape) for n, w in terms))
    return values


def _require_within(layout: Layout, axis: int, points: Array, low: float, high: float) -> None:
    slack = 1e-9 * max(abs(low), abs(high))
    if not np.all((points >= low - slack) & (points <= high + slack)):
        name = "t" if axis < 0 else AXES[layout.geometry][axis]
        remedy = "ask solve for more times" if axis < 0 else "move it"
        raise InputError(f"{name} lies outside the solution, {low:g} to {high:g}; {remedy}")


def _stencils_along(
    layout: Layout,
    axis: int,
    packed_nodes: bytes,
    packed_points: bytes,
    slope: bool,
    span: tuple[float, float] | None,
) -> tuple[NDArray[np.intp], Array]:
    nodes, points = np.frombuffer(packed_nodes), np.frombuffer(packed_points)
    if span is not None:
        return stencils_within(layout, axis, nodes, points, span, slope)
    low, high = nodes[0], nodes[-1]
    if axis >= 0 and layout.extent:
        low, high = layout.extent[axis]
    elif axis >= 0 and len(nodes) > 1:  # cell centres stop half a cell short of the faces
        low, high = low - (nodes[1] - low) / 2, high + (high - nodes[-2]) / 2
    _require_within(layout, axis, points, low, high)
    if axis >= 0 and layout.degree:
        starts = element_starts(nodes, layout.degree, () if axis else layout.contacts)
        return element_stencils(nodes, points, starts, layout.degree, slope)
    breaks = layout.kinks[axis] if 0 <= axis < len(layout.kinks) else ()
    return stencils(nodes, points, layout.stencil, breaks, slope)


_remembered = lru_cache(maxsize=256)(_stencils_along)  # the checks compare the same grids often
