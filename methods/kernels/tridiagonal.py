"""The Thomas algorithm. Rows of `bands` are the diagonal, the lower and the upper band."""

from heatbench.cases.tree import Array
from heatbench.methods.kernels import leaf


@leaf
def eliminate(bands: Array) -> None:
    """Overwrite the bands with their LU factors, the pivots as reciprocals."""
    diagonal, lower, upper = bands[0], bands[1], bands[2]
    diagonal[0] = 1 / diagonal[0]
    for i in range(1, len(diagonal)):
        lower[i] *= diagonal[i - 1]
        diagonal[i] = 1 / (diagonal[i] - lower[i] * upper[i - 1])


@leaf
def substitute(factors: Array, x: Array) -> None:
    """Overwrite a right-hand side with the solution."""
    pivot, lower, upper = factors[0], factors[1], factors[2]
    n = len(x)
    for i in range(1, n):
        x[i] -= lower[i] * x[i - 1]
    x[n - 1] *= pivot[n - 1]
    for i in range(n - 2, -1, -1):
        x[i] = (x[i] - upper[i] * x[i + 1]) * pivot[i]
