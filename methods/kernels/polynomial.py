"""Polynomials in the matrix A of dT/dt = A·T + b, applied without forming it."""

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import kernel
from heatbench.methods.kernels.balance import CAPACITY, LOSS, System, conduct, join


@kernel
def sum_series(
    system: System, shift: float, chebyshev: bool, weights: Array, vectors: Array
) -> Array:
    """Σₖ Pₖ(I + A/shift) Σⱼ weights[k, j]·vectors[j].

    Pₖ is the k-th power, summed by Horner's rule, or the Chebyshev polynomial, by Clenshaw's.
    """
    n = vectors.shape[1]
    loss, scale = system.fields[LOSS], 1 / (shift * system.fields[CAPACITY])
    newer, older, flow = np.zeros(n), np.zeros(n), np.empty(n)
    back = 1.0 if chebyshev else 0.0
    for k in range(len(weights) - 1, -1, -1):
        for p in range(n):
            flow[p] = -loss[p] * newer[p]
        conduct(system, newer, flow)
        join(system.twins, flow)
        forward = 2.0 if chebyshev and k else 1.0
        for p in range(n):
            older[p] = forward * (newer[p] + scale[p] * flow[p]) - back * older[p]
        for j in range(len(vectors)):
            weight, vector = weights[k, j], vectors[j]
            for p in range(n):
                older[p] += weight * vector[p]
        newer, older = older, newer
    return newer
