"""Says why a method is slower than the winner, from the figures that the ranking shows.

Time need not grow in proportion to the cells or the steps, least of all on small grids. So having
more of them is named as a cause only if no other method has as many and is far quicker.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

_NOTABLY_MORE = 1.5  # So many times the winner's cells, steps or time is worth naming.
_AS_MANY = 0.9  # of a method's cells or steps
_FAR_QUICKER = 2  # Or by a ratio that is most of the method's slowness, if that is less.


class Figures(NamedTuple):
    """Those of one method that meets the tolerance."""

    label: str
    seconds: float
    cells: int  # in all
    steps: int  # 1 if it takes none
    is_held_by_stability: bool = False  # whether its step is near its stability limit


def why_slower(own: Figures, quicker: Sequence[Figures]) -> str:
    """Return how much slower a method is than the first of the quicker ones, and why.

    >>> winner, other = Figures("a", 1.0, 10, 8), Figures("b", 1.4, 50, 8)
    >>> print(why_slower(other, [winner]))
    1.4 times as slow as a: it needs 5.0 times the cells
    >>> print(why_slower(Figures("c", 6.0, 50, 8), [winner, other]))
    6.0 times as slow as a: it spends 4.3 times as long on each step as b, which has as many cells
    """
    winner = quicker[0]
    slowness = own.seconds / winner.seconds
    ratios = {"cells": own.cells / winner.cells, "steps": own.steps / winner.steps}
    more = [count for count, ratio in ratios.items() if ratio > _NOTABLY_MORE]
    far = min(_FAR_QUICKER, math.sqrt(slowness))
    far_quicker = [each for each in quicker[1:] if own.seconds > far * each.seconds]

    def with_as_many(counts: Sequence[str]) -> Figures | None:
        """Return the first far quicker method that has about as many of all these."""
        for each in far_quicker:
            if all(getattr(each, count) >= _AS_MANY * getattr(own, count) for count in counts):
                return each
        return None

    if more and (peer := with_as_many(more)):
        causes = [f"{_costlier(own, peer)} as {peer.label}, which has as many {' and '.join(more)}"]
    else:
        # If one method has as many cells and another as many steps, the cause is having both.
        blamed = [count for count in more if not with_as_many([count])] or more
        causes = [_more_of(count, own, ratios["cells"]) for count in blamed]
        unexplained = slowness / math.prod(ratios[count] for count in more)
        if not causes:
            causes = [_costlier(own, winner)]
        elif unexplained > _NOTABLY_MORE:
            each = "cell and step" if own.steps > 1 else "cell"
            per_unit = slowness / math.prod(ratios.values())
            causes.append(f"spends {format_ratio(per_unit)} as long on each {each}")
    return f"{format_ratio(slowness)} as slow as {winner.label}: it {' and '.join(causes)}"


def _more_of(count: str, own: Figures, cell_ratio: float) -> str:
    if count == "cells":
        return f"needs {format_ratio(cell_ratio)} the cells"
    purpose = "stay stable" if own.is_held_by_stability else "be accurate"
    return f"takes {own.steps:,} steps to {purpose}"


def _costlier(own: Figures, other: Figures) -> str:
    """Return how much longer a method takes than another: for a step, if that is what differs."""
    per_solve = own.seconds / other.seconds
    per_step = per_solve * other.steps / own.steps
    if min(own.steps, other.steps) > 1 and per_step**2 >= per_solve:
        return f"spends {format_ratio(per_step)} as long on each step"
    return f"spends {format_ratio(per_solve)} as long on each solve"


def format_ratio(ratio: float) -> str:
    """Return a ratio in words, such as "1.6 times" or "74 times"."""
    return f"{ratio:.1f} times" if ratio < 10 else f"{ratio:,.0f} times"
