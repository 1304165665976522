"""Random shapes, written in the ways that users write them.

Each function takes the names of the axes, the expressions of the centre, and a radius.
"""

from dataclasses import dataclass

import numpy as np

from .drawing import rounded, show
from .profiles import between_text, gaussian_text, near_text
from .shapes import Ball, Bell, Disc, Ellipse, Interval, Polygon, Shape, Spot


@dataclass(frozen=True)
class Outline:
    """A shape, its expression, and offsets from its centre to places on its rim."""

    text: str
    shape: Shape
    rim: np.ndarray


def segment(draw, names, centre, radius, length):
    """A top hat or a Gaussian along one axis."""
    write, shape = draw.one_of((near_text, Interval), (near_text, Interval), (gaussian_text, Bell))
    text = write(draw, names, centre[0], show(radius))
    return Outline(text, shape(radius, length), np.array([[-radius], [radius]]))


def disc(draw, names, centre, radius):
    text = _within_text(draw, names, centre, radius)
    return Outline(text, Disc(radius), radius * _directions(draw, len(names)))


def ball(draw, names, centre, radius):
    text = _within_text(draw, names, centre, radius)
    return Outline(text, Ball(radius), radius * _directions(draw, len(names)))


def spot(draw, names, centre, radius):
    """A Gaussian whose tails end within about twice the radius."""
    half = rounded(radius / 2.25)
    square, w = _square_text(draw, names, centre), show(half)
    text = draw.one_of(
        f"exp(-({square})/{w}^2)",
        f"exp(-(sqrt({_square_text(draw, names, centre, False)})/{w})^2)",
        "*".join(gaussian_text(draw, *pair, w) for pair in zip(names, centre, strict=True)),
    )
    shape = Spot(half, len(names) + ("r" in names))
    return Outline(text, shape, half * _directions(draw, len(names)))


def ring(draw, names, centre, radius):
    hole = rounded(radius * draw.uniform(0.5, 0.9))
    distance = f"sqrt({_square_text(draw, names, centre, False)})"
    outer, inner = (_within_text(draw, names, centre, each) for each in (radius, hole))
    text = draw.one_of(
        between_text(draw, distance, show(hole), show(radius)),
        f"(abs({distance} - {show((radius + hole) / 2)}) < {show((radius - hole) / 2)})",
        f"({outer} - {inner})",
    )
    directions = _directions(draw, len(names))
    rim = np.vstack([each * directions[:3] for each in (radius, hole, (radius + hole) / 2)])
    return Outline(text, Disc(radius, hole), rim)


def ellipse(draw, names, centre, radius):
    minor, angle = rounded(radius * draw.uniform(0.25, 0.7)), draw.one_of(0, draw.between(0, 3))
    u, v = _turned_texts(names, centre, angle)
    form = f"({u}/{show(radius)})^2 + ({v}/{show(minor)})^2"
    text = draw.one_of(f"({form} < 1)", f"where({form} <= 1, 1, 0)", f"(sqrt({form}) < 1)")
    axes = _rotation(angle) * [radius, minor]
    return Outline(text, Ellipse(axes), _directions(draw, 2) @ axes.T)


def diamond(draw, names, centre, radius):
    minor = rounded(radius * draw.one_of(1, draw.uniform(0.4, 0.9)))
    u, v = _turned_texts(names, centre, 0)
    form = f"abs{u}/{show(radius)} + abs{v}/{show(minor)}"
    text = draw.one_of(f"({form} < 1)", f"where({form} > 1, 0, 1)")
    return _polygon(text, [(radius, 0), (0, minor), (-radius, 0), (0, -minor)])


def bar(draw, names, centre, radius):
    """A slanted rectangle."""
    long, short = rounded(0.85 * radius), rounded(radius * draw.uniform(0.15, 0.5))
    angle = draw.between(0.2, 2.9)
    u, v = _turned_texts(names, centre, angle)
    text = draw.one_of(
        f"(abs{u} < {show(long)})*(abs{v} < {show(short)})",
        f"where(abs{u} < {show(long)} and abs{v} < {show(short)}, 1, 0)",
        f"(max(abs{u}/{show(long)}, abs{v}/{show(short)}) < 1)",
    )
    corners = np.array([(long, short), (-long, short), (-long, -short), (long, -short)])
    return _polygon(text, corners @ _rotation(angle).T)


def triangle(draw, names, centre, radius):
    first, sides, corners = draw.uniform(0, 6), [], []
    for turn in range(3):
        angle = first + 2 * np.pi * turn / 3 + draw.uniform(-0.4, 0.4)
        corners.append([rounded(0.99 * radius * wave(angle)) for wave in (np.cos, np.sin)])
    u, v = _turned_texts(names, centre, 0)
    for (a, b), (c, d) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        sides.append(f"{show(c - a)}*({v} - {show(b)}) - {show(d - b)}*({u} - {show(a)})")
    text = draw.one_of(
        "*".join(f"({side} > 0)" for side in sides),
        f"where({' and '.join(f'{side} >= 0' for side in sides)}, 1, 0)",
        f"(min({sides[0]}, min({sides[1]}, {sides[2]})) > 0)",
    )
    return _polygon(text, corners)


def strip(draw, names, centre, radius, size):
    """A slanted strip through the point `centre`, which runs right across a rectangle."""
    slope = draw.one_of(1, -1) * draw.scale(0.2, 3)
    half = rounded(radius * np.hypot(1, slope), 2)
    line = f"({show(centre[1])} + {show(slope)}*({names[0]} - {show(centre[0])}))"
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * size - centre
    for sign in (1, -1):
        corners = _cut(corners, sign * np.array([-slope, 1]), half)
    return _polygon(near_text(draw, names[1], line, show(half)), corners)


def _cut(corners, normal, limit):
    """The part of a convex polygon where normal·x is below the limit."""
    kept = []
    for start, stop in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        before, after = start @ normal - limit, stop @ normal - limit
        if before <= 0:
            kept.append(start)
        if before * after < 0:
            kept.append(start + (stop - start) * before / (before - after))
    return np.array(kept)


def _polygon(text, corners):
    corners = np.array(corners, float)
    middles = (corners + np.roll(corners, 1, axis=0)) / 2
    return Outline(text, Polygon(corners), np.vstack([corners, middles]))


def _within_text(draw, names, centre, radius):
    square, R = _square_text(draw, names, centre), show(radius)
    distance = f"sqrt({_square_text(draw, names, centre, False)})"
    return draw.one_of(
        f"where({square} < {R}^2, 1, 0)",
        f"({square} <= {show(radius**2)})",
        f"({distance} < {R})",
        f"where({distance} > {R}, 0, 1)",
        f"0.5*(1 + sign({R} - {distance}))",
        f"(({square})/{R}^2 < 1)",
    )


def _square_text(draw, names, centre, may_expand=True):
    """The square of the distance. Expanded, it may round to below zero, and so has no root."""
    forms = ["({x} - {c})^2", "({x} - {c})**2", "({x} - {c})*({x} - {c})"]
    form = draw.choice(forms + ["{x}^2 - 2*{c}*{x} + {c}^2"] * may_expand)
    pairs = zip(names, centre, strict=True)
    return " + ".join(f"{x}^2" if c == "0" else form.format(x=x, c=c) for x, c in pairs)


def _turned_texts(names, centre, angle):
    """The coordinates from the centre, along axes that are turned by an angle."""
    x, y = (f"({name} - {middle})" for name, middle in zip(names, centre, strict=True))
    if not angle:
        return x, y
    return f"({x}*cos({angle}) + {y}*sin({angle}))", f"({y}*cos({angle}) - {x}*sin({angle}))"


def _rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _directions(draw, dimension):
    """Unit vectors: one along the first axis, and five at random."""
    vectors = np.array([[draw.gauss() for _ in range(dimension)] for _ in range(5)])
    return np.vstack([np.eye(dimension)[0], vectors / np.linalg.norm(vectors, axis=1)[:, None]])
