"""Shapes placed in a body as a source, a flux or a start, and the problem that they pose."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from .bodies import HELD, INSULATED, Body
from .drawing import rounded, show
from .green import Spreading, axis_of
from .model import answer_of
from .outlines import Outline
from .paths import Path, at_rest
from .profiles import UNIFORM, Profile, product_text
from .quadrature import delays
from .shapes import Interval, Point


@dataclass
class Feature:
    """An outline on a path, as a term of the "source", of "initial", or of a face's flux.

    With no outline, it fills the body. A `share` of a half is for one that is centred on an
    insulated face, so that only half of it is inside.
    """

    body: Body
    target: str
    outline: Outline | None = None
    path: Path = field(default_factory=lambda: at_rest([]))
    pulse: Profile = UNIFORM
    share: float = 1.0
    amplitude: float = 1.0

    @property
    def text(self):
        outline = self.outline.text if self.outline else "1"
        return product_text(self.amplitude, outline, self.pulse.text)

    def factors(self):
        """The (axes, shape, path) whose product is the feature."""
        body = self.body
        if not self.outline:
            return [([n], Interval(L / 2, L), at_rest([L / 2])) for n, L in enumerate(body.size)]
        factors = [(axes_along(body, self.target), self.outline.shape, self.path)]
        if self.target in body.faces:
            axis = body.axes.index(self.target[0])
            position = body.size[axis] * self.target.endswith("max")
            factors.append(([axis], Point(), at_rest([position])))
        return factors

    def total(self, time):
        """The integral over the body or the face, at a time."""
        total = self.amplitude * self.share * self.pulse.function(time)
        for axes, shape, path in self.factors():
            total *= shape.transform(np.zeros((1, len(axes))), path.at(time)).real.item()
        return float(total)

    def scale_to(self, rise):
        """Set the amplitude so that the temperature goes up by roughly `rise`."""
        body, length = self.body, max(self.body.size)
        if self.target == "initial":
            self.amplitude = rise
            return
        lasts = min(self.pulse.width, body.end_time or np.inf, length**2 / body.diffusivity / 4)
        spans = lasts * np.logspace(-8, 0, 30)
        depth = np.minimum(2 * np.sqrt(body.diffusivity * spans), length)
        width = 2 * np.linalg.norm(self.outline.rim, axis=1).min() if self.outline else np.inf
        count = len(axes_along(body, self.target)) + (body.geometry == "cylinder")
        kept = (1 + depth / width) ** (1 - count) / (1 + (depth + self.path.speed * spans) / width)
        heat = spans * kept / (depth if self.target in body.faces else 1)
        self.amplitude = rounded(rise * body.capacity / heat.max())

    def landmarks(self):
        """The centre, the rim and places near them, at each output time."""
        if not self.outline:
            return np.empty((0, self.body.dimension))
        rim, times = self.outline.rim, self.body.times or [0.0]
        offsets = np.vstack([0 * rim[:1], rim, 0.5 * rim[:2], 2 * rim[:2], 5 * rim[:2]])
        places = (self.path.at(times)[:, None] + offsets).reshape(-1, rim.shape[1])
        trail = self.path.at(np.linspace(0, times[-1], 9))
        points = np.empty((len(places) + len(trail), self.body.dimension))
        (axes, _, _), *normal = self.factors()
        points[:, axes] = np.vstack([places, trail])
        for axis, _, path in normal:
            points[:, axis] = path.at(0)
            beneath = points[:3].copy()
            beneath[:, axis] = abs(beneath[:, axis] - np.linalg.norm(rim[0]))
            points = np.vstack([points, beneath])
        return points

    def rise(self, points, fine):
        """Its part of the temperature, by output time and point."""
        body, parts = self.body, []
        for indices, shape, path in self.factors():
            axes = [axis_of(body, index) for index in indices]
            parts.append((Spreading(axes, shape, path.at(0)[0], points[:, indices], fine), path))
        rows = []
        for time in body.times or [_settling_time(body)]:
            delay, weights = self._history(time, order=12 if fine else 6)
            sigma = np.sqrt(2 * body.diffusivity * delay)
            values = [spreading.at(sigma, path.at(time - delay)) for spreading, path in parts]
            rows.append(weights @ np.prod(values, axis=0))
        return self.amplitude * self.share * np.array(rows)

    def _history(self, time, order):
        """The delays since heat was released, and the rise that each release gave."""
        if self.target == "initial":
            return np.array([time]), np.ones(1)
        panels = 8 + int(2 * self.path.speed * np.sqrt(time / self.body.diffusivity))
        delay, weights = delays(time, [*self.pulse.knots, *self.path.knots], order, panels)
        weights = weights * self.pulse.function(time - delay) / self.body.capacity
        return delay[weights != 0], weights[weights != 0]


def axes_along(body, target):
    """The indices of the axes of a face, or of all the axes for any other target."""
    return [n for n, name in enumerate(body.axes) if not target.startswith(f"{name}_")]


def posed(draw, body, features):
    """The body, the case file and the function that answers it."""
    has_images = body.geometry == "slab" and set(body.h.values()) <= {INSULATED, HELD}
    if has_images and features[0].target != "initial" and draw.chance(0.3):
        features = [*features, Feature(body, "source")]
    for feature in features:
        feature.scale_to(draw.scale(20, 150) if feature.outline else draw.scale(5, 40))

    def total(target):
        return " + ".join(each.text for each in features if each.target == target) or None

    initial = total("initial") and f"{show(body.level)} + {total('initial')}"
    faces = {face: {"flux": total(face)} for face in body.faces if total(face)}
    scattered = body.random_points(draw, 12)
    text = body.text(total("source"), initial, faces)
    return body, text, lambda: _answer(body, features, scattered)


def _answer(body, features, scattered):
    points = np.vstack([feature.landmarks() for feature in features])
    on_faces = []
    for axis, end in product(range(body.dimension), (0, 1)):
        on_faces.append(points[0].copy())
        on_faces[-1][axis] = end * body.size[axis]
    points = np.unique(np.clip(np.vstack([points, on_faces, scattered]), 0, body.size), axis=0)
    coarse, fine = (sum(each.rise(points, fine) for each in features) for fine in (False, True))
    heat_in = {}
    for feature in features:
        if feature.target != "initial":
            power = feature.total(body.end_time or 0.0)
            heat_in[feature.target] = heat_in.get(feature.target, 0.0) + power
    return answer_of(points, body.level + fine, fine - coarse, heat_in)


def _settling_time(body):
    """The time in which the slowest mode decays to below rounding."""
    slowest = [axis_of(body, n).modes(0, [0])[0][0] for n in range(body.dimension)]
    return 32 / (body.diffusivity * np.sum(np.square(slowest)))
