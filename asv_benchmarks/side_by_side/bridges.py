"""Thermal bridges in 3-D, against NGSolve with hp refinement. Its time includes meshing."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import heatbench as hb

from ..problems import problem
from .accuracy import quickest
from .race import Peer, Run, Workload
from .roof import graded


class Field(NamedTuple):
    """NGSolve's solution."""

    mesh: Any
    T: Any

    def at(self, x: Any, y: Any, z: Any) -> np.ndarray:
        x, y, z = np.broadcast_arrays(x, y, z)
        return self.T(self.mesh(x.ravel(), y.ravel(), z.ravel())).reshape(x.shape)


def by_ngsolve(
    shape: Any,
    conductivities: dict[str, float],
    surroundings: dict[str, tuple[float, float]],
    order: int,
    levels: int,
    widest: float,
) -> Field:
    """`surroundings` has the h and the ambient temperature of each named surface."""
    import ngsolve as ng
    from netgen.occ import OCCGeometry

    ng.SetNumThreads(2)
    with ng.TaskManager():
        mesh = ng.Mesh(OCCGeometry(shape).GenerateMesh(maxh=widest, grading=0.9))
        if levels:
            mesh.RefineHP(levels, 0.25)
        space = ng.H1(mesh, order=order)
        u, v = space.TnT()
        a, f = ng.BilinearForm(space, condense=True, symmetric=True), ng.LinearForm(space)
        a += mesh.MaterialCF(conductivities) * ng.grad(u) * ng.grad(v) * ng.dx
        for name, (h, ambient) in surroundings.items():
            a += h * u * v * ng.ds(name)
            if ambient:
                f += h * ambient * v * ng.ds(name)
        a.Assemble()
        f.Assemble()
        T = ng.GridFunction(space)
        T.vec.data = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * f.vec
        T.vec.data += a.harmonic_extension * T.vec
    return Field(mesh, T)


def _bar_by_ngsolve(order: int, levels: int, widest: float) -> Field:
    from netgen.occ import Box, Glue

    bar = Box((0, 0, 0), (0.05, 0.2, 0.025)).mat("steel")
    shape = Glue([bar, (Box((0, 0, 0), (0.5, 0.2, 0.5)) - bar).mat("wool")])
    for face in shape.faces:
        face.name = {0.0: "cold", 0.2: "warm"}.get(round(face.center.y, 9), "other")
    for edge in shape.edges:
        x, y, z = (round(edge.center[n], 9) for n in range(3))
        on_planes = (x == 0.05) + (z == 0.025) + (y in (0, 0.2))
        if x <= 0.05 and z <= 0.025 and on_planes == 2:
            edge.hpref = edge.vertices.hpref = 1
    surroundings = {"cold": (10, 0), "warm": (10, 20)}
    return by_ngsolve(shape, {"steel": 50, "wool": 0.1}, surroundings, order, levels, widest)


def _spectral_ladders(case: hb.Case, grids: Sequence[Any]) -> list[Any]:
    solve = partial(hb.solve, case, "spectral", tolerance=1e-4)
    return [(partial(solve, cells, degree=degree) for cells in grids) for degree in (2, 3, 4, 5)]


def steel_bar(allowed: float, target: float, estimated: bool = False) -> Workload:
    """The error is the largest at points that close in on the bar's edges to 0.1 mm."""
    case = problem("steel-bar-in-wool")
    across = [graded((0, end, 0.5), 1e-4, 2.5) for end in (0.05, 0.025)]
    along = graded((-1, 0, 0.2, 1), 1e-4, 2.5)
    axes = [across[0], along[(along >= 0) & (along <= 0.2)], across[1]]
    points = np.meshgrid(*axes, indexing="ij")

    def sample(answer: Any) -> np.ndarray:
        return answer.at(*points) if isinstance(answer, Field) else answer.on_grid(axes)[0]

    truth = sample(hb.solve(case, tolerance=allowed / 5))

    def passes(run: Run) -> bool:
        return bool(np.abs(sample(run()) - truth).max() <= allowed)

    def theirs() -> Run:
        ladders = [[partial(_bar_by_ngsolve, p, n, 0.5) for n in (2, 3, 4, 5)] for p in (3, 4)]
        return quickest(ladders, passes, rounds=1)

    if estimated:
        ours: Run = partial(hb.solve, case, tolerance=allowed)
    else:
        grids = [(n, n * 3 // 4, n) for n in (6, 8, 10, 12, 14, 16, 20)]
        ours = quickest(_spectral_ladders(case, grids), passes, rounds=1)
    how = "solve(tolerance=)" if estimated else "spectral"
    peer = Peer("NGSolve", "ngsolve", theirs, target, tolerance=2 * allowed / truth.max())
    return Workload(f"{how}, steel-bar-in-wool to {allowed:g} K", ours, [peer], sample)


# ISO 10211's case 3: the flows from its two rooms and from outside, and its coldest surfaces.
_PUBLISHED = np.array([46.09, 13.89, -59.98, 11.32, 11.11])
_LIMITS = np.append(0.01 * np.abs(_PUBLISHED[:3]), [0.1, 0.1])
_ROOM_CORNERS = (0.3, 0.9, np.array([1.0, 1.2]))
_ROOMS = {"lower": (5, 20), "upper": (5, 15), "outside": (20, 0)}


def _corner_shape() -> Any:
    from netgen.occ import Box, Glue

    def from_corner(x: float, y: float, low: float = 0.0, high: float = 2.15) -> Any:
        return Box((x, y, low), (1.3, 1.9, high))

    slab, floor = from_corner(0.15, 0, 1, 1.15), from_corner(0.3, 0.9, 1.15, 1.2)
    outer, wool, inner, rooms = (from_corner(d, d + 0.6) for d in (0, 0.1, 0.15, 0.3))
    parts = {"outer": outer - wool - slab, "wool": wool - inner - slab}
    parts |= {"inner": inner - rooms - slab, "slab": slab, "floor": floor}
    shape = Glue([part.mat(name) for name, part in parts.items()])
    for face in shape.faces:
        corners = np.round([[vertex.p[n] for n in range(3)] for vertex in face.vertices], 9)
        low, high = corners.min(axis=0), corners.max(axis=0)
        if low[0] == 1.3 or low[1] == 1.9 or high[2] == 0 or low[2] == 2.15:
            continue  # The building is cut off there.
        if high[0] == 0 or high[1] <= 0.6:
            face.name = "outside"
        elif low[0] >= 0.3 and low[1] >= 0.9 and (high[2] <= 1 or low[2] >= 1.2):
            face.name = "lower" if high[2] <= 1 else "upper"
    return shape


def _corner_by_ngsolve(order: int, widest: float) -> np.ndarray:
    import ngsolve as ng

    conductivities = {"outer": 1, "wool": 0.04, "inner": 0.7, "slab": 2.5, "floor": 1}
    field = by_ngsolve(_corner_shape(), conductivities, _ROOMS, order, 0, widest)
    flows = [
        ng.Integrate(h * (ambient - field.T), field.mesh, definedon=field.mesh.Boundaries(name))
        for name, (h, ambient) in _ROOMS.items()
    ]
    return np.append(flows, field.at(*_ROOM_CORNERS))


def _corner_values(solve: Callable[[], hb.Solution]) -> np.ndarray:
    solution = solve()
    flow = {name: values[0] for name, values in solution.heat_flow.items()}
    outside = flow["outside"] + flow["x_min"] + flow["y_min"]
    return np.append([flow["lower-room"], flow["upper-room"], outside], solution.at(*_ROOM_CORNERS))


def room_corner(target: float) -> Workload:
    def passes(run: Run) -> bool:
        return bool((np.abs(run() - _PUBLISHED) <= _LIMITS).all())

    def theirs() -> Run:
        ladders = [[partial(_corner_by_ngsolve, p, h) for h in (2, 0.5, 0.25)] for p in (2, 3, 4)]
        return quickest(ladders, passes, rounds=1)

    grids = [(n, n + 1, n + 1) for n in (4, 5, 6, 7, 8, 10, 12, 16, 20)]
    ladders = _spectral_ladders(hb.load_case("iso10211-case3"), grids)
    ours = quickest([(partial(_corner_values, run) for run in each) for each in ladders], passes, 1)
    peer = Peer("NGSolve", "ngsolve", theirs, target, tolerance=0.02)
    return Workload("spectral, iso10211-case3 within its limits", ours, [peer])
