"""Counting work, so that every machine gives up at the same point."""

import math
from dataclasses import dataclass

from heatbench.cases.errors import MethodError

SPENT = "the work allowed is spent"
TOO_LARGE = "a finer mesh would take too much memory"


class OutOfWork(MethodError):
    """The budget is spent, or the memory would be."""


@dataclass
class Budget:
    """In evaluations of the heat flow at a node."""

    limit: float = math.inf
    spent: float = 0.0

    def spend(self, work: float) -> None:
        self.spent += work
        if self.spent > self.limit:
            raise OutOfWork(SPENT)
