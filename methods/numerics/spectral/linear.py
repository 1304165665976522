"""Solving (shift·C + tangent) x = b on a plate or a box.

There are four preconditioners. Each is used until it takes too many iterations, and then the next.

1. The body's averaged cross-sections, unless it has voids, a front or very different materials.
2. In a transient, incomplete factors. They cost next to nothing to renew, and the shorter the step,
   the better they serve.
3. Geometric multigrid, except on a steady plate or a small grid.
4. Sparse LU factors if they are small, and algebraic multigrid if not. Both are dear, so they are
   kept while the tangent changes.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from heatbench.cases.expressions.expression import Expression
from heatbench.cases.model import Case
from heatbench.cases.sampling import sample
from heatbench.methods.kernels.spectral import incomplete
from heatbench.methods.kernels.spectral.balance import COMPLEX, REAL, Complex, Tangent, respond
from heatbench.methods.kernels.spectral.incomplete import Stencil, Vector
from heatbench.methods.memory import require_memory
from heatbench.methods.numerics.periodic import joined
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.fronts import has_fronts
from heatbench.methods.numerics.spectral.krylov import gmres
from heatbench.methods.numerics.spectral.matrices import Matrices
from heatbench.methods.numerics.spectral.multigrid import Inverse, Level, levels_of, multigrid
from heatbench.methods.numerics.spectral.sections import Sections

_REDUCTION = 0.01  # of the residual; Newton's method, outside, does the rest
_REDUCTION_AT_FRONTS = 1e-3  # where Newton's method is to take few iterations
_LEAST_REDUCTION = 0.3  # however small the change, so that a bad preconditioner shows
_FINAL_REDUCTION = 1e-6  # for a linear steady state; round-off may stall a smaller one
_CLOSE_REDUCTION = 1e-10
# The GMRES iterations after which the next preconditioner is preferred, and the most in all.
_ITERATIONS_BEFORE_FACTORING = 12
_ITERATIONS_BEFORE_ALGEBRAIC_MULTIGRID = 80
_MOST_ITERATIONS = 400
# Incomplete factors are given up once a solve takes as long as multigrid would. That is after
# _PRODUCTS_BEFORE_MULTIGRID + _OVERHEAD_OF_MULTIGRID / nodes matrix-vector products. The second
# term stands for multigrid's fixed cost in Python, which outweighs the rest on a small grid.
_PRODUCTS_BEFORE_MULTIGRID, _OVERHEAD_OF_MULTIGRID = 20, 100_000
# The share of their fill that incomplete factors ignore. With none, the last pivot of a good
# conductor would be nearly zero.
_DROPPED_FILL = 0.005
_MOST_FACTORED = {2: 400_000, 3: 2_000}  # nodes
# In evaluations of the heat flows, for real vectors. Complex ones cost twice as much.
_FACTORING_COST, _ALGEBRAIC_CYCLE_COST = 60, 6
_GEOMETRIC_SETUP_COST, _INCOMPLETE_PRODUCT_COST = 4, 0.5
# The modes of a cross-section are dense. Along an axis of n nodes they cost n³ times this many
# evaluations at one node, so they are found only up to so many nodes.
_MODES_COST, _MOST_NODES_IN_MODES = 1 / 40, 1000
_LITTLE_FILL = 15_000  # nodes of a plate
_MOST_MILD_CONTRAST = 30  # a ratio of properties; the iterations grow as its root
_STALE_SHIFT_RATIO = 3.0  # the change of shift at which factors are renewed


@lru_cache(maxsize=64)
def is_mild(case: Case) -> bool:
    """Whether k and the capacity vary little over a cross-section."""
    if case.dimension == 1:
        return True
    if case.voids or (has_fronts(case) and not case.steady):
        return False
    ratios = []
    if case.blocks:
        ratios.append(_contrast(case, [m.capacity for m in case.materials]))
        for axis in range(case.dimension):
            ratios.append(_contrast(case, [m.conductivity_along(axis) for m in case.materials]))
    return all(0 <= ratio <= _MOST_MILD_CONTRAST for ratio in ratios)


def _contrast(case: Case, values: Sequence[Expression]) -> float:
    """The largest over the least, of one value for each material."""
    spans = zip(values, case.materials, strict=True)
    found = np.concatenate([sample(value, case, material) for value, material in spans])
    return float(found.max() / found.min()) if found.min() > 0 else math.inf


def factor_fields(shape: Sequence[int]) -> float:
    """The arrays that real LU factors take, or multigrid. Complex ones take twice as many."""
    return 28 * math.log2(min(shape)) if len(shape) == 2 else 75


class LinearSolver:
    def __init__(self, grid: Discretisation, tangent: Tangent) -> None:
        self.grid, self.tangent = grid, tangent
        self.evaluations = 0.0  # its work so far
        self._unknowns = np.count_nonzero(grid.in_body)
        self._share = self._unknowns / grid.size  # Factors and multigrid leave out the voids.
        self._can_factor = self._unknowns <= _MOST_FACTORED[len(grid.axes)]
        self._averages = is_mild(grid.case) and max(grid.shape[1:]) <= _MOST_NODES_IN_MODES
        self._factors_incompletely = not grid.case.steady
        # As a front passes a node, the tangent changes utterly.
        self._has_fronts = has_fronts(grid.case) and not grid.case.steady
        self._reduction = _REDUCTION_AT_FRONTS if self._has_fronts else _REDUCTION
        self._closely = False
        is_direct = self._can_factor and (grid.case.steady or self._unknowns <= _MOST_FACTORED[3])
        # The coarse levels of geometric multigrid cannot join the two ends of a periodic axis.
        self._uses_levels = not (is_direct or grid.case.periodic)
        self._shifts = np.empty(0, dtype=complex)
        self._averaged: list[Inverse] = []
        self._pivots: dict[int, Vector] = {}  # of the incomplete factors, by the shift's number
        self._cycles: dict[int, Inverse] = {}  # of geometric multigrid, likewise
        self._stencil_is_stale = True
        self._factored: dict[int, tuple[complex, Inverse]] = {}
        self._exact: set[int] = set()  # those that are of the present tangent

    def factorise(self, shifts: Complex) -> None:
        """After the tangent has changed."""
        self._shifts, self._exact, self._pivots, self._cycles = shifts, set(), {}, {}
        self._stencil_is_stale = True
        if self._has_fronts:
            self._factored.clear()
        if self._averages:
            self._averaged = self._sections.inverses(shifts)
            self.evaluations += 2 * len(shifts)

    @property
    def is_rough(self) -> bool:
        """Whether a large error may hide behind a small residual, as in a conducting block."""
        return not self._closely

    def solve_closely(self) -> None:
        """From now on."""
        self._averages, self._factors_incompletely, self._closely = False, False, True

    def solve(self, number: int, b: Vector, negligible: float = 0.0) -> Vector:
        """With one of the shifts. NaN if that fails. A `negligible` error may be left.

        If the shift is real, so is the result, and only the real part of b counts.
        """
        shift, x = complex(self._shifts[number]), None
        if not shift.imag:
            shift, b = shift.real, np.ascontiguousarray(b.real)
        if self._averages:
            x = self._iterate(
                shift, self._averaged[number], b, _ITERATIONS_BEFORE_FACTORING, negligible
            )
            self._averages = x is not None
        if x is None and self._factors_incompletely:
            x = self._solve_by_incomplete_factors(number, shift, b, negligible)
            self._factors_incompletely = x is not None
        if x is None and self._uses_levels:
            x = self._solve_by_geometric_multigrid(number, shift, b, negligible)
            self._uses_levels = x is not None
        if x is None and number in self._factored:
            x = self._solve_by_known_factors(number, shift, b, negligible)
        if x is None:
            x = self._solve_by_new_factors(number, shift, b, negligible)
        if x is None:
            return np.full_like(b, np.nan)
        return self._conserving(shift, b, x) if self._has_fronts and not self.grid.holders else x

    def _conserving(self, shift: complex, b: Vector, x: Vector) -> Vector:
        """Return x, raised evenly so that the residuals sum to zero.

        An error in T soon fades, but heat that the steps lose from a closed body would add up.
        """
        free = self.grid.body.free
        sinks = self._sinks(shift) * free
        if not sinks.real.min() >= 0:  # A source rises with T, so the divisor might be zero.
            return x
        return np.asarray(x + free * ((b @ free - sinks @ x) / sinks.sum()))

    @property
    def _patience(self) -> int:
        """The GMRES iterations that cost about as much as new factors, or a new multigrid."""
        if self._can_factor:
            return _ITERATIONS_BEFORE_FACTORING
        return _ITERATIONS_BEFORE_ALGEBRAIC_MULTIGRID

    def _stencil(self) -> Stencil:
        """Return the two-point differences of the present tangent."""
        if self._stencil_is_stale:
            self._matrices.renew_stencil()
            self._stencil_is_stale = False
        return self._matrices.stencil

    def _sinks(self, shift: complex) -> Vector:
        return shift * self.tangent.capacity + self.tangent.loss

    def _solve_by_incomplete_factors(
        self, number: int, shift: complex, b: Vector, negligible: float
    ) -> Vector | None:
        body, stencil = self.grid.body, self._stencil()
        if number not in self._pivots:
            self._pivots[number] = self._sinks(shift)
            incomplete.factorise(stencil, _DROPPED_FILL, self._pivots[number])
        vectors = np.empty((6, len(b)), dtype=b.dtype)
        vectors[0], units = b, _units_of(b)
        products = incomplete.bicgstab(
            *(body, self.tangent, stencil, self._pivots[number], shift, units, vectors),
            (self._reduction, _LEAST_REDUCTION),
            negligible,
            _PRODUCTS_BEFORE_MULTIGRID + _OVERHEAD_OF_MULTIGRID // len(b),
        )
        self.evaluations += _INCOMPLETE_PRODUCT_COST * len(units) * abs(products)
        return vectors[0] if products > 0 else None

    def _solve_by_geometric_multigrid(
        self, number: int, shift: complex, b: Vector, negligible: float
    ) -> Vector | None:
        if number not in self._cycles:
            self.evaluations += _GEOMETRIC_SETUP_COST
            self._cycles[number] = multigrid(
                self.grid, self._levels, self._stencil(), self._sinks(shift)
            )
        most = _ITERATIONS_BEFORE_ALGEBRAIC_MULTIGRID
        return self._iterate(shift, self._cycles[number], b, most, negligible)

    def _solve_by_known_factors(
        self, number: int, shift: complex, b: Vector, negligible: float
    ) -> Vector | None:
        """Return None if they are too old to serve."""
        known, inverse = self._factored[number]
        if number in self._exact and self._can_factor:
            self.evaluations += 4 * self._share
            return inverse(b)
        if number in self._exact:
            return self._iterate(shift, inverse, b, _MOST_ITERATIONS, negligible)
        is_near = abs(known) / _STALE_SHIFT_RATIO <= abs(shift) <= abs(known) * _STALE_SHIFT_RATIO
        if is_near and type(known) is type(shift):
            return self._iterate(shift, inverse, b, self._patience, negligible)
        return None

    def _solve_by_new_factors(
        self, number: int, shift: complex, b: Vector, negligible: float
    ) -> Vector | None:
        fill = 1.0
        if self._can_factor:  # the factors grow faster than the nodes
            fill = 10 if self.grid.shape[2:] else max(1, self._unknowns / _LITTLE_FILL) ** 0.8
        self.evaluations += _FACTORING_COST * fill * self._share
        shape = self.grid.shape
        self._factored.pop(number, None)  # before the new ones take their memory
        require_memory([n - 1 for n in shape], factor_fields(shape) * len(_units_of(b)))
        if self._can_factor:
            inverse = self._matrices.factors(shift)
        else:
            inverse = multigrid(self.grid, [], self._stencil(), self._sinks(shift))
        self._factored[number] = shift, inverse
        self._exact.add(number)
        return self._solve_by_known_factors(number, shift, b, negligible)

    @cached_property
    def _levels(self) -> list[Level]:
        return levels_of(self.grid)

    @cached_property
    def _sections(self) -> Sections:
        self.evaluations += _MODES_COST * sum(n**3 for n in self.grid.shape[1:]) / self.grid.size
        return Sections(self.grid, self.tangent)

    @cached_property
    def _matrices(self) -> Matrices:
        return Matrices(self.grid, self.tangent)

    def _iterate(
        self, shift: complex, inverse: Inverse, b: Vector, most: int, negligible: float
    ) -> Vector | None:
        """GMRES on the preconditioned system, whose residual is a temperature on any mesh."""
        grid, units = self.grid, _units_of(b)

        def approximately(b: Vector) -> Vector:
            return joined(grid.case, inverse(b).reshape(grid.shape)).ravel()

        is_algebraic = not (self._averages or self._uses_levels or self._can_factor)
        cost = len(units) * (_ALGEBRAIC_CYCLE_COST * self._share if is_algebraic else 1)
        guess = approximately(b)
        self.evaluations += cost
        size = np.abs(guess).max()
        if not 0 < size < np.inf:
            return guess if size == 0 else None

        def times(x: Vector) -> Vector:
            self.evaluations += len(units) + cost
            respond(grid.body, self.tangent, shift, units, x, product)
            return approximately(product)

        product = np.empty_like(b)
        # A linear steady state is the answer itself. Restarting would lose what GMRES has learnt.
        is_final = grid.case.steady and grid.case.linear and not self._averages
        tightest = _FINAL_REDUCTION if is_final else self._reduction
        reduction = min(max(negligible / size, tightest), _LEAST_REDUCTION)
        x = gmres(times, guess * (1 / size), _CLOSE_REDUCTION if self._closely else reduction, most)
        return None if x is None else x * size


def _units_of(vector: Vector) -> tuple[complex, ...]:
    return COMPLEX if vector.dtype.kind == "c" else REAL
