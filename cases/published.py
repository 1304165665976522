"""What a case's source prints: tables, converged values and errata, as data for a check."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case

Quantity: TypeAlias = Literal[
    "temperature",
    "exact",
    "loss",
    "control",
    "H",
    "K",
    "B",
    "step-bound",
    "critical-step",
    "round-off",
]


@dataclass(frozen=True)
class Precision:
    """How close a number must be to a printed one. One of the first three is set."""

    tolerance: float | None = None
    decimals: int | None = None
    digits: int | None = None
    cut: bool = False  # digits were dropped, not rounded

    def __str__(self) -> str:
        if self.tolerance is not None:
            return f"within {self.tolerance:g}"
        return "in every printed digit"

    def excess(self, printed: Array, computed: Array) -> Array:
        """How far each computed value lies outside what would print as the printed one."""
        if self.tolerance is not None:
            unit = np.full_like(printed, 2 * self.tolerance)
        elif self.digits is not None:
            with np.errstate(divide="ignore"):
                unit = 10 ** (np.floor(np.log10(np.abs(printed))) + 1 - self.digits)
        else:
            unit = np.full_like(printed, 10.0 ** -(self.decimals or 0))
        middle = printed + np.sign(printed) * unit / 2 if self.cut else printed
        reach = np.where(self.cut & (printed == 0), unit, unit / 2)
        beyond: Array = np.abs(computed - middle) - reach - 1e-12 * np.abs(printed)
        return np.maximum(beyond, 0)


@dataclass(frozen=True)
class Setup:
    """How a source obtained a value. None stands for the case and the method under test."""

    case: Case | None
    method: str | None
    options: tuple[tuple[str, bool | int | float | str], ...]
    cells: tuple[int, ...]
    dt: float


@dataclass(frozen=True, eq=False)
class Readings:
    """Where each row of a table is read, and from which run."""

    at: Mapping[str, Array]  # by column: x, y, z, t, iteration, target, row, column
    setups: tuple[Setup, ...]
    setup_of_row: NDArray[np.intp]

    def by_setup(self) -> Iterator[tuple[Setup, NDArray[np.bool_], dict[str, Array]]]:
        for n, setup in enumerate(self.setups):
            rows = self.setup_of_row == n
            yield setup, rows, {name: column[rows] for name, column in self.at.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class PublishedTable:
    """Values of the named methods or, without any, converged values. With a cause, an erratum."""

    name: str
    citation: str
    recomputed: bool
    quantity: Quantity
    methods: tuple[str, ...]
    labels: Mapping[str, Array]  # the columns that tell its rows apart, as printed
    printed: Array
    precision: Precision
    scale: float
    readings: Readings
    cause: str = ""
    correct: Array | None = None
    as_printed: Readings | None = None  # under which the mistake is reproduced

    def restricted_to(self, rows: NDArray[np.bool_]) -> "PublishedTable":
        """Some of the rows of a table that is no erratum."""
        at = {name: column[rows] for name, column in self.readings.at.items()}
        return replace(
            self,
            labels={name: column[rows] for name, column in self.labels.items()},
            printed=self.printed[rows],
            readings=Readings(at, self.readings.setups, self.readings.setup_of_row[rows]),
        )

    def where(self, row: int) -> str:
        places = (f"{name} = {column[row]:g}" for name, column in self.labels.items())
        return ", ".join(places) or self.quantity
