"""What a problem and its answer hold."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Answer:
    """Temperatures by output time and point, their error, and known inflows at the last time."""

    points: np.ndarray
    temperature: np.ndarray
    uncertainty: float
    heat_in: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    """The text of a case file, and a function that computes its answer."""

    kind: str
    text: str
    dimension: int
    answer: Callable[[], Answer]


def answer_of(points, temperature, change=0.0, heat_in=None):
    """An answer as uncertain as its largest `change` on refinement, plus the text's rounding."""
    temperature = np.atleast_2d(temperature)
    uncertainty = np.abs(change).max() + 1e-8 * np.ptp(temperature) + 1e-10 * temperature.max()
    points = np.reshape(points, (temperature.shape[1], -1))
    return Answer(points, temperature, float(uncertainty), heat_in or {})
