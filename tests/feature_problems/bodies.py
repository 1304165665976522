"""Uniform bodies of random size and material, and their case files."""

import math
from dataclasses import dataclass, field

import numpy as np

from .drawing import rounded, show

INSULATED, HELD = 0.0, math.inf

_MATERIALS = [  # conductivity, density, specific heat
    (401, 8933, 385),  # copper
    (167, 2700, 896),  # aluminium
    (148, 2330, 712),  # silicon
    (45, 7850, 475),  # carbon steel
    (14.9, 7900, 477),  # stainless steel
    (6.7, 4430, 526),  # titanium alloy
    (1.4, 2300, 880),  # concrete
    (0.19, 1180, 1470),  # acrylic
    (0.035, 30, 1400),  # foam
]


@dataclass
class Body:
    """A body at `level`. Each face has an h to that level, which may be INSULATED or HELD."""

    geometry: str
    size: list
    conductivity: float
    density: float
    specific_heat: float
    level: float
    h: dict = field(default_factory=dict)
    times: list = field(default_factory=list)

    @property
    def dimension(self):
        return len(self.size)

    @property
    def axes(self):
        return ("xyz" if self.geometry == "slab" else "rz")[: self.dimension]

    @property
    def faces(self):
        names = [f"{axis}_{end}" for axis in self.axes for end in ("min", "max")]
        return [name for name in names if name != "r_min"]

    @property
    def capacity(self):
        return self.density * self.specific_heat

    @property
    def diffusivity(self):
        return self.conductivity / self.capacity

    @property
    def end_time(self):
        return self.times[-1] if self.times else None

    @property
    def exponent(self):
        """The power of the first coordinate to which the area across it is proportional."""
        return ("slab", "cylinder", "sphere").index(self.geometry)

    def area(self, position):
        """The area across the first axis, per unit length of any other."""
        return (1, 2 * np.pi, 4 * np.pi)[self.exponent] * position**self.exponent

    def h_at_ends(self, axis):
        return [self.h.get(f"{self.axes[axis]}_{end}", INSULATED) for end in ("min", "max")]

    def draw_faces(self, draw, convection=True, insulated=()):
        """Give each face a condition, so that a steady body can lose heat."""
        free = [face for face in self.faces if face not in insulated]
        for face in free:
            h = rounded(draw.scale(0.2, 20) * self.conductivity / max(self.size))
            self.h[face] = draw.one_of(INSULATED, HELD, h if convection else INSULATED)
        if not self.times and not any(self.h.values()):
            self.h[draw.choice(free)] = HELD

    def draw_times(self, draw, least=3e-3, most=0.5):
        """End the run at a Fourier number between the two, with up to two earlier outputs."""
        self.end_at(draw, draw.scale(least, most) * max(self.size) ** 2 / self.diffusivity)

    def end_at(self, draw, end):
        self.times = [rounded(end)]
        self.add_times(rounded(end * draw.uniform(0.1, 0.9)) for _ in range(draw.randrange(3)))

    def add_times(self, times):
        self.times = sorted({*self.times, *(t for t in times if 0 < t < self.end_time)})

    def random_points(self, draw, count):
        return np.array([[draw.uniform(0, L) for L in self.size] for _ in range(count)])

    def text(self, source=None, initial=None, faces=None, conductivity=None, side=None):
        """The case file. `faces` and `side` map keys to values, which add to a face's own."""
        top = {"geometry": self.geometry} if self.geometry != "slab" else {}
        top["size"] = self.size
        if self.times:
            top |= {"end_time": self.end_time, "times": self.times[:-1] or None}
            initial = initial or self.level
        material = {"conductivity": conductivity or self.conductivity}
        if self.times:
            material |= {"density": self.density, "specific_heat": self.specific_heat}
        tables = {"": top | {"initial": initial, "source": source}, "[material]": material}
        for face in self.faces:
            tables[f"[boundary.{face}]"] = self._condition(face) | (faces or {}).get(face, {})
        if side:
            tables |= {"[rod]": {"radius": self.rod_radius}, "[[rod.side]]": side}
        return "\n".join(_table(*table) for table in tables.items() if table[1]).lstrip()

    @property
    def rod_radius(self):
        return rounded(self.size[0] / 40, 2)

    def _condition(self, face):
        h = self.h.get(face, INSULATED)
        if h == HELD:
            return {"temperature": self.level}
        return {"h": h, "ambient": self.level} if h else {}


def random_body(draw, dimension, geometry="slab"):
    """A steady, insulated body between 2 mm and 2 m."""
    length = draw.scale(2e-3, 2)
    size = [rounded(length * draw.uniform(0.5, 1), 2) for _ in range(dimension)]
    return Body(geometry, size, *draw.choice(_MATERIALS), draw.one_of(0, 20, 20, 25, 293.15, 300))


def random_rod(draw):
    """A slab, or less often a cylinder or a sphere."""
    return random_body(draw, 1, draw.one_of("slab", "slab", "slab", "cylinder", "sphere"))


def _table(heading, values):
    lines = [f"{key} = {_value(value)}" for key, value in values.items() if value is not None]
    return "\n".join([heading, *lines, ""])


def _value(value):
    if isinstance(value, list):
        return f"[{', '.join(map(show, value))}]"
    return f'"{value}"' if isinstance(value, str) else f"{value:.13g}"
