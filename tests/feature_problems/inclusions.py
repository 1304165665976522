"""Steady bodies with a round or slanted region of another conductivity.

Each has an exact solution in an unbounded body, at which its faces are held.
"""

import numpy as np

from . import outlines
from .bodies import random_body
from .drawing import rounded, show
from .model import answer_of
from .profiles import near_text


def round_inclusion(draw, dimension, geometry="slab"):
    """A disc or a ball in a uniform gradient along the last axis."""
    body = random_body(draw, dimension, geometry)
    centre = [0 if name == "r" else draw.between(0.3 * L, 0.7 * L) for name, L in _sides(body)]
    texts, radius = list(map(show, centre)), rounded(min(body.size) * draw.scale(0.02, 0.2), 2)
    outline = outlines.ball(draw, body.axes, texts, radius)
    ratio, gradient = _contrast(draw), rounded(draw.scale(20, 300) / body.size[-1])
    power = dimension + (geometry == "cylinder")
    dipole, middle = (1 - ratio) / (ratio + power - 1), body.level + 300

    def exact(points):
        distance = np.maximum(np.linalg.norm(points - centre, axis=1), radius)
        along = points[:, -1] - centre[-1]
        return middle + gradient * along * (1 + dipole * (radius / distance) ** power)

    square = " + ".join(f"({x} - {c})^2" for x, c in zip(body.axes, texts, strict=True))
    falloff = f"({show(radius**2)}/max({square}, {show(radius**2)}))^{power / 2:g}"
    along = f"({body.axes[-1]} - {texts[-1]})"
    held = f"{show(middle)} + {show(gradient)}*{along}*(1 + {show(dipole)}*{falloff})"
    poles = radius * np.outer([1, -1], np.eye(dimension)[-1])
    rim = np.vstack([outline.rim, poles])
    near = centre + np.vstack([share * rim for share in (0, 0.5, 1, 1.2, 2)])
    return _posed(draw, body, outline.text, ratio, held, exact, near)


def slanted_layer(draw):
    """A layer across a plate, with heat flowing both through it and along it."""
    body = random_body(draw, 2)
    centre = np.array([draw.between(0.3 * L, 0.7 * L) for L in body.size])
    angle, half = draw.between(0.2, 1.4), rounded(min(body.size) * draw.scale(0.005, 0.05), 2)
    normal, tangent = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    ratio, middle = _contrast(draw), body.level + 300
    through = rounded(draw.scale(20, 200) / (max(body.size) + 2 * half / ratio))
    along = rounded(through * draw.uniform(-0.5, 0.5))

    def exact(points):
        depth, side = (points - centre) @ normal, (points - centre) @ tangent
        resistance = depth + (1 / ratio - 1) * np.clip(depth, -half, half)
        return middle + through * resistance + along * side

    x, y = (f"({name} - {show(c)})" for name, c in zip("xy", centre, strict=True))
    depth = f"({x}*cos({angle}) + {y}*sin({angle}))"
    side = f"({y}*cos({angle}) - {x}*sin({angle}))"
    resistance = f"{depth} + {show(1 / ratio - 1)}*max({show(-half)}, min({depth}, {show(half)}))"
    held = f"{show(middle)} + {show(through)}*({resistance}) + {show(along)}*{side}"
    steps = min(body.size) * np.array([-0.25, 0, 0.25])
    near = [centre + n * half * normal + s * tangent for n in (-2, -1, 0, 1, 2) for s in steps]
    return _posed(draw, body, near_text(draw, depth, "0", show(half)), ratio, held, exact, near)


def _sides(body):
    return zip(body.axes, body.size, strict=True)


def _contrast(draw):
    return draw.one_of(draw.scale(0.01, 0.3), draw.scale(3, 100))


def _posed(draw, body, region, ratio, held, exact, near):
    k, other = show(body.conductivity), show(body.conductivity * ratio)
    conductivity = draw.one_of(f"where({region}, {other}, {k})", f"{k} + ({other} - {k})*{region}")
    faces = {face: {"temperature": held} for face in body.faces}
    corners = [np.zeros(body.dimension), body.size]
    points = np.vstack([near, corners, body.random_points(draw, 20)])
    points = np.unique(np.clip(points, 0, body.size), axis=0)
    text = body.text(faces=faces, conductivity=conductivity)
    return body, text, lambda: answer_of(points, exact(points))
