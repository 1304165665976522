"""Shapes of height one, with their Fourier transforms and their blur by a Gaussian.

Each shape has a `reach`, beyond which it is zero, and two methods:

- `blurred(points, centres, sigma)`: for each row, its convolution with a normal distribution;
- `transform(k, centres)`: its integral against exp(i k·x), by centre and wave vector.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erf, i0e, j1, ndtr, owens_t, spherical_jn

from .quadrature import gauss


class Shape:
    def blurred(self, points, centres, sigma):
        return self._blurred(points - centres, sigma)

    def transform(self, k, centres):
        return self._transform(k) * np.exp(1j * centres @ k.T)

    def refined(self):
        """The same shape, with twice the nodes in any quadrature that it needs."""
        return self


class Point(Shape):
    """A delta function along one axis: on a face, it turns a source into a flux."""

    reach = 0.0

    def _blurred(self, offsets, sigma):
        return _normal(offsets[:, 0] / sigma) / sigma

    def _transform(self, k):
        return np.ones(len(k))


@dataclass(frozen=True)
class Interval(Shape):
    """The part of a top hat that lies between 0 and `length`."""

    reach: float
    length: float

    def _ends(self, centres):
        return np.clip([centres - self.reach, centres + self.reach], 0, self.length)

    def blurred(self, points, centres, sigma):
        low, high = (self._ends(centres) - points)[..., 0] / sigma
        return ndtr(high) - ndtr(low)

    def transform(self, k, centres):
        low, high = self._ends(centres)
        return (high - low) * _sinc(k.T * (high - low) / 2) * np.exp(0.5j * k.T * (low + high))


@dataclass(frozen=True)
class Bell(Shape):
    """The part of exp(-(x/half)²) that lies between 0 and `length`."""

    half: float
    length: float

    @property
    def reach(self):
        return 5 * self.half

    def blurred(self, points, centres, sigma):
        x, centre, own = points[:, 0], centres[:, 0], self.half**2 / 2
        both = own + sigma**2
        mean, deviation = (x * own + centre * sigma**2) / both, sigma * np.sqrt(own / both)
        inside = ndtr((self.length - mean) / deviation) - ndtr(-mean / deviation)
        return np.sqrt(own / both) * np.exp(-((x - centre) ** 2) / (2 * both)) * inside

    def transform(self, k, centres):
        shift = 0.5j * k.T * self.half
        low, high = (erf((end - centres) / self.half - shift) for end in (0, self.length))
        return np.sqrt(np.pi) / 2 * self.half * np.exp(shift**2 + 1j * k.T * centres) * (high - low)


@dataclass(frozen=True)
class Spot(Shape):
    """exp(-(distance/radius)²), in two or three dimensions."""

    radius: float
    dimension: int

    @property
    def reach(self):
        return 4.5 * self.radius

    def _blurred(self, offsets, sigma):
        square = self.radius**2 + 2 * sigma**2
        height = (self.radius**2 / square) ** (self.dimension / 2)
        return height * np.exp(-(offsets**2).sum(axis=1) / square)

    def _transform(self, k):
        volume = (np.sqrt(np.pi) * self.radius) ** self.dimension
        return volume * np.exp(-(k**2).sum(axis=1) * self.radius**2 / 4)


@dataclass(frozen=True)
class Disc(Shape):
    """A disc, or with a `hole` a ring."""

    reach: float
    hole: float = 0.0
    order: int = 28

    def _blurred(self, offsets, sigma):
        distance = np.linalg.norm(offsets, axis=1)
        low, high = np.clip([distance - 6.5 * sigma, distance + 6.5 * sigma], self.hole, self.reach)
        radii, weights = gauss(low / sigma, high / sigma, self.order)
        scaled = (distance / sigma)[:, None]
        density = radii * np.exp(-((radii - scaled) ** 2) / 2) * i0e(radii * scaled)
        return (density * weights).sum(axis=1)

    def _transform(self, k):
        size = np.linalg.norm(k, axis=1)
        return sum(
            sign * r**2 * _unit_disc(size * r) for sign, r in [(1, self.reach), (-1, self.hole)]
        )

    def refined(self):
        return replace(self, order=2 * self.order)


@dataclass(frozen=True)
class Ball(Shape):
    reach: float

    def _blurred(self, offsets, sigma):
        radius = self.reach / sigma
        distance = np.maximum(np.linalg.norm(offsets, axis=1) / sigma, 1e-12)
        rim = _normal(radius - distance) * np.expm1(-2 * radius * distance) / distance
        return ndtr(radius - distance) - ndtr(-radius - distance) + rim

    def _transform(self, k):
        phase = np.maximum(np.linalg.norm(k, axis=1) * self.reach, 1e-12)
        return 4 * np.pi * self.reach**3 * spherical_jn(1, phase) / phase


@dataclass(frozen=True)
class Ellipse(Shape):
    """The columns of `axes` are its semi-axes, anticlockwise. It is blurred along its rim."""

    axes: np.ndarray
    nodes: int = 512

    @property
    def reach(self):
        return np.linalg.norm(self.axes, axis=0).max()

    def _blurred(self, offsets, sigma):
        angles = 2 * np.pi * (np.arange(self.nodes) + 0.5) / self.nodes
        x, y = self.axes @ [np.cos(angles), np.sin(angles)]
        dx, dy = self.axes @ [-np.sin(angles), np.cos(angles)]
        x, y = x - offsets[:, :1], y - offsets[:, 1:]
        square = x**2 + y**2
        within = -np.expm1(-square / (2 * sigma[:, None] ** 2))
        return (within * (x * dy - y * dx) / square).mean(axis=1)

    def _transform(self, k):
        return np.linalg.det(self.axes) * _unit_disc(np.linalg.norm(k @ self.axes, axis=1))

    def refined(self):
        return replace(self, nodes=2 * self.nodes)


@dataclass(frozen=True)
class Polygon(Shape):
    """Its corners run anticlockwise. It is blurred by Owen's T function, edge by edge."""

    corners: np.ndarray

    @property
    def reach(self):
        return np.linalg.norm(self.corners, axis=1).max()

    def _edges(self):
        return zip(self.corners, np.roll(self.corners, -1, axis=0), strict=True)

    def _blurred(self, offsets, sigma):
        total = 0.0
        for start, stop in self._edges():
            along = (stop - start) / np.linalg.norm(stop - start)
            height = (start - offsets) @ [along[1], -along[0]]
            height = np.where(height == 0, 1e-30, height)
            for sign, corner in [(1, stop), (-1, start)]:
                slope = (corner - offsets) @ along / height
                total += sign * (np.arctan(slope) / (2 * np.pi) - owens_t(height / sigma, slope))
        return total

    def _transform(self, k):
        square, total, area = (k**2).sum(axis=1), 0.0, 0.0
        for start, stop in self._edges():
            edge = stop - start
            outward = k @ [edge[1], -edge[0]]
            total += -1j * outward * _sinc(k @ edge / 2) * np.exp(0.5j * k @ (start + stop))
            area += (start[0] * stop[1] - start[1] * stop[0]) / 2
        constant = square * self.reach**2 < 1e-16
        return np.where(constant, area, total / np.where(constant, 1, square))


def _normal(value):
    return np.exp(-(value**2) / 2) / np.sqrt(2 * np.pi)


def _sinc(phase):
    return np.sinc(phase / np.pi)


def _unit_disc(phase):
    phase = np.maximum(phase, 1e-12)
    return 2 * np.pi * j1(phase) / phase
