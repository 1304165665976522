"""The cube with fixed faces: explicit steps, and the matrix exponential."""

from functools import partial

import numpy as np

import heatbench as hb
from heatbench.methods.numerics.schedule import thread_limit

from ..problems import problem
from .race import Peer, Run, Workload, timed

FOURIER = 0.15  # dt/dx²
INNER = (slice(1, -1),) * 3


def explicit(cells: int, steps: int, targets: tuple[float, float, float]) -> Workload:
    case, dt = problem("cube"), FOURIER / cells**2

    def ours() -> np.ndarray:
        return hb.solve(case, "ftcs", cells, dt, times=[steps * dt]).temperature[0]

    # py-pde's points are cell centres. Averaging to them costs dx²·|∇²T|/8, at most 30 dx² here.
    peers = [
        Peer("Devito", "devito", partial(_devito, cells, steps), targets[0]),
        Peer("py-pde", "pde", partial(_py_pde, cells, steps), targets[1], 30 / cells**2),
        Peer("NumPy slices", "numpy", partial(_slices, cells, steps), targets[2]),
    ]
    return Workload(f"ftcs, {cells}³, {steps:,} steps", ours, peers)


def exponential(method: str, target: float, cells: int = 48) -> Workload:
    case, t = problem("cube"), 2000 / (12 * cells**2)  # t‖A‖ = 2000

    def ours() -> np.ndarray:
        return hb.solve(case, method, cells, t, times=[t], tolerance=1e-10).temperature[0]

    peer = Peer("expm_multiply", "scipy", partial(_expm_multiply, cells, t), target, 1e-10)
    return Workload(f"{method}, {cells}³, t‖A‖ = 2000", ours, [peer])


def _initial(x: np.ndarray) -> np.ndarray:
    return problem("cube").initial(x=x[:, None, None], y=x[:, None], z=x)


def _on_nodes(cells: int) -> np.ndarray:
    return np.pad(_initial(np.linspace(0, 1, cells + 1)[1:-1]), 1)


def _devito(cells: int, steps: int) -> Run:
    """The fastest of its serial and OpenMP code, with and without autotuned blocks."""
    import devito

    devito.configuration["log-level"] = "ERROR"
    grid = devito.Grid(shape=(cells + 1,) * 3, extent=(1.0,) * 3, dtype=np.float64)
    u = devito.TimeFunction(name="u", grid=grid, space_order=2)
    spacing = {dimension.spacing: 1 for dimension in grid.dimensions}
    step = devito.Eq(u.forward, u + FOURIER * u.laplace.subs(spacing), subdomain=grid.interior)
    start = _on_nodes(cells)

    def run(operator: devito.Operator, settings: dict[str, int], steps: int) -> np.ndarray:
        u.data[0] = start
        operator.apply(time_M=steps - 1, **settings)
        return np.asarray(u.data[steps % 2])

    candidates = []
    for language, threads in (("C", {}), ("openmp", {"nthreads": thread_limit()})):
        operator = devito.Operator([step], language=language)
        blocks = [p.name for p in operator.parameters if p.name.endswith("_blk0_size")]
        tuned = operator.arguments(time_M=steps, autotune=("aggressive", "preemptive"), **threads)
        sizes = [[tuned[name] for name in blocks], (8, 8), (16, 16), (32, 32), (8, cells - 1)]
        candidates += [
            partial(run, operator, threads | dict(zip(blocks, size, strict=False)))
            for size in sizes
        ]
    trial = max(20, steps // 8)
    return partial(min(candidates, key=lambda run: timed(partial(run, trial))[0]), steps)


def _py_pde(cells: int, steps: int) -> Run:
    """Its numba stepper, compiled beforehand; threaded if that is faster."""
    import pde

    dt, grid = FOURIER / cells**2, pde.CartesianGrid([(0, 1)] * 3, cells)
    start = pde.ScalarField(grid, _initial(grid.axes_coords[0]))

    def run(stepper: object, steps: int) -> np.ndarray:
        state = start.copy()
        stepper(state, 0.0, steps * dt)
        return state.data

    candidates = []
    for threading in ("never", "always"):
        with pde.config({"backend.numba.multithreading": threading}):
            start = pde.ScalarField(pde.CartesianGrid([(0, 1)] * 3, cells), start.data)
            solver = pde.EulerSolver(pde.DiffusionPDE(1.0, bc={"value": 0}), backend="numba")
            candidates.append(partial(run, solver.make_stepper(start, dt)))
            candidates[-1](1)
    best = min(candidates, key=lambda run: timed(partial(run, 4))[0])
    return lambda: _Centres(best(steps))


class _Centres:
    """Values at cell centres, which the nodes' values are averaged to, untimed, when compared."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __sub__(self, at_nodes: np.ndarray) -> np.ndarray:
        for axis in range(3):
            at_nodes = (np.delete(at_nodes, 0, axis) + np.delete(at_nodes, -1, axis)) / 2
        return self.values - at_nodes


def _slices(cells: int, steps: int) -> Run:
    """In place, so that no step allocates."""
    start = _on_nodes(cells)

    def run() -> np.ndarray:
        T, total = start.copy(), np.empty_like(start[INNER])
        for _ in range(steps):
            np.add(T[2:, 1:-1, 1:-1], T[:-2, 1:-1, 1:-1], out=total)
            total += T[1:-1, 2:, 1:-1]
            total += T[1:-1, :-2, 1:-1]
            total += T[1:-1, 1:-1, 2:]
            total += T[1:-1, 1:-1, :-2]
            total *= FOURIER
            T[INNER] *= 1 - 6 * FOURIER
            T[INNER] += total
        return T

    return run


def _expm_multiply(cells: int, t: float) -> Run:
    """With the matrix built beforehand. It has no tolerance to set."""
    from scipy import sparse
    from scipy.sparse.linalg import expm_multiply

    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(cells - 1,) * 2)
    A = (t * cells**2 * sparse.kronsum(sparse.kronsum(line, line), line)).tocsr()
    start = _on_nodes(cells)[INNER]
    return lambda: np.pad(expm_multiply(A, start.ravel()).reshape(start.shape), 1)
