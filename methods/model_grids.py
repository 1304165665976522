"""The grids on which a method with no order, such as a trained model, is asked for its values.

Such a method has no grid to refine. The cells only say where it is read.
"""

import math

from heatbench.cases.detail import intervals_needed
from heatbench.cases.model import Case
from heatbench.methods.interface import Method

FINE_CELLS = {1: 1000, 2: 80, 3: 22}  # along each axis, by dimension
_MOST_CELLS = {1: 4000, 2: 160, 3: 32}  # if the data have fine detail
_CELLS_PER_DETAIL = 8
_SHRINKING = 0.9  # of the cells along each axis, until the method takes them


def fine_cells(case: Case, method: Method, share: float = 1.0) -> tuple[int, ...]:
    """Return a fine grid that the method takes, or one with a `share` of its cells on each axis.

    The counts are different primes if it allows that. No inner node then lies on a regular grid
    that it may have been trained on.
    """
    usual, most = FINE_CELLS[case.dimension], _MOST_CELLS[case.dimension]
    needed = [_CELLS_PER_DETAIL * intervals_needed(case, axis) for axis in case.axes]
    wanted = [share * min(max(usual, count), most) for count in needed]
    restrictions = method.restrictions
    fewest, greatest = restrictions.ranges.allowed("cells")
    while True:
        primes: list[int] = []
        for count in wanted:
            prime = next_prime(count)
            while prime in primes:
                prime = next_prime(prime + 1)
            primes.append(prime)
        cells = restrictions.grid(case, tuple(int(min(max(n, fewest), greatest)) for n in primes))
        if max(wanted) < 2 or not restrictions.ranges.grid_objection(case, cells):
            return cells
        wanted = [_SHRINKING * count for count in wanted]


def next_prime(least: float) -> int:
    """Return the first prime that is no less than a number.

    >>> next_prime(1000)
    1009
    """
    number = max(math.ceil(least), 2)
    while any(number % factor == 0 for factor in range(2, math.isqrt(number) + 1)):
        number += 1
    return number
