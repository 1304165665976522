"""The Thomas algorithm. Rows of `bands` are the diagonal, the lower and the upper band."""

from heatbench.cases.expressions.tree import Array
from heatbench.methods.kernels import fused


@fused
def eliminate(bands: Array) -> None:
    """Overwrite the bands with their LU factors, the pivots as reciprocals."""
    diagonal, lower, upper = bands[0], bands[1], bands[2]
    pivot = diagonal[0] = 1 / diagonal[0]
    for i in range(1, len(diagonal)):
        coupling = lower[i] * upper[i - 1]
        lower[i] *= pivot
        upper[i - 1] *= pivot
        pivot = diagonal[i] = 1 / (diagonal[i] - coupling * pivot)


@fused
def substitute(factors: Array, x: Array) -> None:
    """Overwrite a right-hand side with the solution."""
    pivot, lower, upper = factors[0], factors[1], factors[2]
    value = 0.0
    for i in range(len(x)):
        value = x[i] - lower[i] * value
        x[i] = value * pivot[i]
    value = x[-1]
    for i in range(len(x) - 2, -1, -1):
        value = x[i] = x[i] - upper[i] * value
