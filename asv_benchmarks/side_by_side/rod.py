"""The rods: lagged conductivity, steady quadratic elements, and residual descent."""

from collections.abc import Sequence
from functools import partial

import numpy as np

import heatbench as hb

from ..problems import problem
from .race import Peer, Run, Workload

# The uranium dioxide rod.
LENGTH, CAPACITY, START, LEFT, RIGHT, END = 0.5, 10950.0 * 236, 323.0, 500.0, 750.0, 1500


def _conductivity(T: np.ndarray) -> np.ndarray:
    return 5500 / (560 + T) + 0.942e-10 * T * T * T


def lagged(cells: int) -> Workload:
    case = hb.load_case("uo2-rod")

    def ours() -> np.ndarray:
        return hb.solve(case, "semi-implicit", cells, 1.0, times=[END]).temperature[0]

    small = cells <= 100
    peers = [Peer("solve_banded loop", "scipy", partial(_banded, cells), 40 if small else 5)]
    if small:
        peers.append(Peer("FiPy", "fipy", partial(_fipy, cells), 5000, tolerance=1e-3))
    else:
        peers.append(Peer("LSODA, equal error", "scipy", partial(_lsoda, cells, ours), 2, 3e-4))
    return Workload(f"semi-implicit, uo2-rod, {cells:,} cells", ours, peers)


def _start(cells: int) -> np.ndarray:
    return np.r_[LEFT, np.full(cells - 1, START), RIGHT]


def _banded(cells: int) -> Run:
    from scipy.linalg import solve_banded

    scale = 0.5 / (CAPACITY * (LENGTH / cells) ** 2)

    def run() -> np.ndarray:
        T, bands = _start(cells), np.zeros((3, cells - 1))
        for _ in range(END):
            k = _conductivity(T)
            G = (k[1:] + k[:-1]) * -scale
            bands[0], bands[1], bands[2] = G[:-1], 1 - G[:-1] - G[1:], G[1:]
            T[1] -= G[0] * LEFT
            T[-2] -= G[-1] * RIGHT
            T[1:-1] = solve_banded(
                (1, 1), bands, T[1:-1], overwrite_ab=True, overwrite_b=True, check_finite=False
            )
        return T

    return run


def _fipy(cells: int) -> Run:
    """One LU solve a step, with the conductivity of the old level."""
    import fipy

    mesh = fipy.Grid1D(nx=cells, dx=LENGTH / cells)
    T = fipy.CellVariable(mesh=mesh, value=START)
    T.constrain(LEFT, mesh.facesLeft)
    T.constrain(RIGHT, mesh.facesRight)
    equation = fipy.TransientTerm(CAPACITY) == fipy.DiffusionTerm(_conductivity(T.faceValue))
    solver = fipy.LinearLUSolver(tolerance=1e-12, iterations=1)

    def run() -> np.ndarray:
        T.value = START
        for _ in range(END):
            equation.solve(var=T, dt=1.0, solver=solver)
        return np.array(T.faceValue)

    return run


def by_lsoda(cells: int, times: Sequence[float], tolerance: float) -> np.ndarray:
    """Finite volumes in NumPy, and `odeint` with a banded Jacobian. A row a time."""
    from scipy.integrate import odeint

    scale = 0.5 / (CAPACITY * (LENGTH / cells) ** 2)

    def rate(T: np.ndarray, _: float) -> np.ndarray:
        k, out = _conductivity(T), np.zeros_like(T)
        flow = (k[1:] + k[:-1]) * (T[1:] - T[:-1])
        out[1:-1] = scale * (flow[1:] - flow[:-1])
        return out

    return odeint(rate, _start(cells), [0, *times], ml=1, mu=1, rtol=tolerance, mxstep=10**6)[1:]


def _lsoda(cells: int, ours: Run) -> Run:
    """At the loosest tolerance, of a ladder, whose error in time is within heatbench's."""

    def run(tolerance: float) -> np.ndarray:
        return by_lsoda(cells, [END], tolerance)[0]

    converged = run(1e-9)
    allowed = np.abs(ours() - converged).max()
    ladder = (10 ** (-n / 4) for n in range(8, 37))
    return partial(run, next(t for t in ladder if np.abs(run(t) - converged).max() <= allowed))


def elements(count: int = 100_000) -> Workload:
    case = problem("steady-rod")

    def ours() -> np.ndarray:
        return hb.solve(case, "fem-quadratic", count).temperature[0, ::2]

    # The matrix's condition number is near 1e11, and the peer's answer has that round-off.
    peer = Peer("scikit-fem", "skfem", partial(_scikit_fem, count), 10, tolerance=1e-4)
    return Workload(f"fem-quadratic, steady, {count:,} elements", ours, [peer])


def _scikit_fem(count: int) -> Run:
    """Mesh, assembly and solution, as for heatbench; the ends' terms go straight in."""
    import skfem

    conduction = skfem.BilinearForm(lambda u, v, w: (1 + w.x[0]) * u.grad[0] * v.grad[0])
    source = skfem.LinearForm(lambda v, w: (1 + w.x[0] ** 2) * v)

    def run() -> np.ndarray:
        basis = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, count + 1)), skfem.ElementLineP2())
        K, B = conduction.assemble(basis), source.assemble(basis)
        K[count, count] += 2
        B[[0, count]] += 1, 2
        return skfem.solve(K, B)[: count + 1]

    run()
    return run


def descent() -> Workload:
    case = hb.load_case("plant-tissue-listing")

    def ours() -> np.ndarray:
        return hb.solve(case, "residual-descent", optimizer="sgd").history

    peer = Peer("torch, loop over levels", "torch", _torch_loop, 3)
    return Workload("residual-descent, the published run", ours, [peer])


def _torch_loop() -> Run:
    """On one thread, which is faster at this size, and without an optimiser object."""
    import torch

    x = torch.linspace(0, 0.1, 6, dtype=torch.float64)[1:-1]
    heating = [20 * x * (0.1 - x) / (1 + 20 * n) ** 2 for n in range(5)]
    torch.set_num_threads(1)

    def run() -> np.ndarray:
        torch.manual_seed(0)
        U, losses = (0.001 * torch.randn(5, 4, dtype=torch.float64)).requires_grad_(), []
        for _ in range(4500):
            loss, old = 0.0, torch.zeros(4, dtype=torch.float64)
            for new, heat in zip(U, heating, strict=True):
                padded = torch.nn.functional.pad(old, (1, 1))
                residual = new - old - 0.5 * (padded[2:] - 2 * old + padded[:-2]) - heat
                loss, old = loss + residual.square().sum(), new
            losses.append(loss.item())
            U.detach().sub_(torch.autograd.grad(loss, U)[0], alpha=0.01)
        return np.array(losses)

    return run
