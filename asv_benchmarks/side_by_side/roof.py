"""ISO 10211, case 2, to a given error: blocks in heatbench, and a graded mesh in scikit-fem."""

from functools import partial
from itertools import pairwise

import numpy as np

import heatbench as hb

from .accuracy import Gauge, growing
from .race import Peer, Run, Workload

EDGES = ((0, 0.0015, 0.015, 0.5), (0, 0.0015, 0.035, 0.0365, 0.0415, 0.0475))
# Each with its largest x, its range in y, and its conductivity. A later one wins.
BLOCKS = (
    (0.5, 0.0415, 0.0475, 1.15),
    (0.015, 0.0365, 0.0415, 0.12),
    (0.5, 0, 0.0015, 230),
    (0.0015, 0, 0.0365, 230),
    (0.015, 0.035, 0.0365, 230),
)


def graded(edges: tuple[float, ...], first: float, growth: float) -> np.ndarray:
    """Widths grow geometrically from every inner edge."""
    points = [edges[:1]]
    for start, stop in pairwise(edges):
        inner = (start != edges[0], stop != edges[-1])
        reach = (stop - start) / sum(inner)
        count = max(1, round(np.log1p(reach / first * (growth - 1)) / np.log(growth)))
        away = reach * (growth ** np.arange(count + 1) - 1) / (growth**count - 1)
        points += [start + away] * inner[0] + [stop - away] * inner[1] + [[stop]]
    return np.unique(np.concatenate(points).round(12))


def by_scikit_fem(first: float, growth: float) -> hb.Solution:
    from skfem import Basis, BilinearForm, ElementQuad2, LinearForm, MeshQuad, solve
    from skfem.helpers import dot, grad

    edges = [graded(along, first, growth) for along in EDGES]
    mesh = MeshQuad.init_tensor(*edges)
    basis = Basis(mesh, ElementQuad2(), intorder=4)
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    k = np.full_like(x, 0.029)
    for right, low, high, value in BLOCKS:
        k[(x < right) & (low < y) & (y < high)] = value
    conduction = BilinearForm(lambda u, v, w: k[:, None] * dot(grad(u), grad(v)))
    A, b = conduction.assemble(basis), 0.0
    for level, resistance, ambient in ((0.0, 0.11, 20), (0.0475, 0.06, 0)):
        face = basis.boundary(mesh.facets_satisfying(lambda p, y=level: p[1] == y, True))
        A += BilinearForm(lambda u, v, w: u * v).assemble(face) / resistance
        b += LinearForm(lambda v, w: v).assemble(face) * ambient / resistance
    axes = [np.unique(np.r_[e, (e[1:] + e[:-1]) / 2]) for e in edges]
    index = [np.searchsorted(x, at - 1e-12) for x, at in zip(axes, basis.doflocs, strict=True)]
    frame = np.empty((1, *map(len, axes)))
    frame[0, *index] = solve(A, b)
    return hb.Solution(axes, [0.0], frame, degree=2)


def workload(allowed: float, target: float) -> Workload:
    # Both sides of every corner, from 10 µm away.
    points = [graded(edges, 1e-5, 1.5) for edges in EDGES]
    gauge = Gauge("iso10211-case2", allowed, points, margin=10)
    ours = gauge.spectral([(n, round(1.5 * n)) for n in growing(3, 40, 1.15)], [None], range(2, 7))

    def theirs() -> Run:
        return gauge.quickest(
            (partial(by_scikit_fem, 2e-3 / 1.5**n, growth) for n in range(16))
            for growth in (1.4, 1.55, 1.7, 2)
        )

    peer = Peer("scikit-fem", "skfem", theirs, target, gauge.agreement)
    return Workload(f"spectral, iso10211-case2 to {allowed:g} K", ours, [peer], gauge.sample)
