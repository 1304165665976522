"""Where the centre of a feature is, at rest or in motion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .drawing import rounded, show


@dataclass(frozen=True)
class Path:
    """An expression for each coordinate, and their function of time, smooth between `knots`."""

    texts: list
    function: Callable
    speed: float = 0.0
    knots: tuple = ()

    def at(self, times):
        """A row for each time, or a single row if at rest."""
        return np.atleast_2d(self.function(np.reshape(times, (-1, 1))))


def at_rest(centre):
    return Path([show(value) for value in centre], lambda t: np.array(centre, float))


def straight(start, stop, duration):
    """At a constant velocity, from `start` to about `stop`."""
    velocity = np.array([rounded((b - a) / duration) for a, b in zip(start, stop, strict=True)])
    texts = [
        f"({show(a)} {'-' if v < 0 else '+'} {show(abs(v))}*t)" if v else show(a)
        for a, v in zip(start, velocity, strict=True)
    ]
    return Path(texts, lambda t: start + velocity * t, np.linalg.norm(velocity))


def crossing(draw, length, reach, duration):
    """Into a rod from outside, and in most cases out of its other end."""
    start = -rounded(reach + length * draw.uniform(0.02, 0.5))
    stop = draw.one_of(draw.uniform(0.4, 0.9) * length, *[length - start * draw.uniform(1, 2)] * 2)
    if draw.chance(0.3):
        start, stop = length - start, length - stop
    path = straight([start], [stop], duration)
    places = np.add.outer([0, length], reach * np.linspace(-1, 1, 11)).ravel()
    knots = (places - start) / np.copysign(path.speed, stop - start)
    return Path(path.texts, path.function, path.speed, tuple(knots))


def orbit(centre, radius, period):
    """A sine along one axis, or a circle in two."""
    waves = [("sin", np.sin), ("cos", np.cos)][: len(centre)]
    texts = [
        f"({show(middle)} + {show(radius)}*{word}(2*pi*t/{show(period)}))"
        for middle, (word, _) in zip(centre, waves, strict=True)
    ]

    def function(t):
        return centre + radius * np.hstack([wave(2 * np.pi * t / period) for _, wave in waves])

    return Path(texts, function, 2 * np.pi * radius / period)


def shuttle(draw, start, stroke, period, duration):
    """Repeated passes along one axis: back and forth, or each from the start."""
    knots = tuple(np.arange(0, duration, period / 2))
    phase = f"mod(t, {show(period)})/{show(period)}"
    if draw.chance(0.5):
        text = f"({show(start)} + {show(stroke)}*{phase})"
        return Path([text], lambda t: start + stroke * (t / period % 1), stroke / period, knots)

    def function(t):
        return start + stroke * abs(2 * (t / period % 1) - 1)

    text = f"({show(start)} + {show(stroke)}*abs(2*{phase} - 1))"
    return Path([text], function, 2 * stroke / period, knots)
