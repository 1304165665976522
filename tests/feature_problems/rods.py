"""Linear 1-D problems with features at rest, answered by finite volumes exact in time."""

from dataclasses import dataclass

import numpy as np

from .bodies import HELD, random_rod
from .drawing import rounded, show
from .finite_volumes import Grid, Modes, extrapolated, graded_nodes
from .model import answer_of
from .profiles import UNIFORM, Profile, product_text, random_profile, random_pulse


@dataclass(frozen=True)
class _Load:
    """A term of the "source", of the "initial" temperature, or of the flux through a face."""

    target: str
    amplitude: float
    profile: Profile = UNIFORM
    pulse: Profile = UNIFORM

    @property
    def text(self):
        return product_text(self.amplitude, self.profile.text, self.pulse.text)

    def on(self, grid):
        """The heat or the power that each control volume gets."""
        if self.target in grid.body.faces:
            return self.amplitude * grid.on_face(self.target)
        per_volume = self.amplitude * (grid.body.capacity if self.target == "initial" else 1)
        return per_volume * grid.integrals(self.profile.function)


def narrow_source(draw):
    """One to three features in a source, at times beside a uniform one."""
    body = random_rod(draw)
    if draw.chance(0.6):
        body.draw_times(draw)
    body.draw_faces(draw)
    loads = [_source(draw, body, _feature(draw, body)) for _ in range(draw.one_of(1, 1, 2, 3))]
    return _posed(draw, body, loads + _background(draw, body))


def narrow_start(draw):
    """One to three features in the initial temperature."""
    body = random_rod(draw)
    body.draw_times(draw, 1e-4, 0.1)
    body.draw_faces(draw)
    features = [_feature(draw, body) for _ in range(draw.one_of(1, 1, 2, 3))]
    if draw.chance(0.5):
        body.add_times([rounded(draw.scale(0.3, 30) * features[0].width ** 2 / body.diffusivity)])
    return _posed(draw, body, [_Load("initial", draw.scale(30, 900), each) for each in features])


def source_pulse(draw):
    """A pulse in time of a source that is uniform or narrow."""
    body = random_rod(draw)
    body.draw_times(draw, 1e-2)
    body.draw_faces(draw)
    profile = _feature(draw, body) if draw.chance(0.6) else UNIFORM
    load = _source(draw, body, profile, random_pulse(draw, body))
    return _posed(draw, body, [load, *_background(draw, body)])


def flux_pulse(draw):
    """One or two pulses in time of the flux through a face."""
    body = random_rod(draw)
    body.draw_times(draw, 1e-2)
    body.draw_faces(draw)
    face, loads = draw.choice(body.faces), []
    if body.h[face] == HELD:
        del body.h[face]
    for _ in range(draw.one_of(1, 1, 2)):
        pulse = random_pulse(draw, body)
        depth = np.sqrt(body.diffusivity * pulse.width)
        flux = rounded(draw.scale(50, 500) * body.conductivity / depth)
        loads.append(_Load(face, flux, pulse=pulse))
    return _posed(draw, body, loads + _background(draw, body))


def _feature(draw, body):
    return random_profile(draw, body.axes, body.size[0])


def _source(draw, body, profile, pulse=UNIFORM):
    """A source that raises the temperature by tens or hundreds of degrees."""
    length = body.size[0]
    lasts = min(pulse.width, body.end_time or np.inf, length**2 / body.diffusivity / 4)
    width = min(profile.width, length)
    dilution = min(length, width + 2 * np.sqrt(body.diffusivity * lasts)) / width
    amplitude = rounded(draw.scale(20, 300) * body.capacity * dilution / lasts)
    return _Load("source", amplitude, profile, pulse)


def _background(draw, body):
    return [_source(draw, body, UNIFORM)] if draw.chance(0.3) else []


def _posed(draw, body, loads):
    """The body, the case file and the function that answers it."""

    def total(target):
        return " + ".join(load.text for load in loads if load.target == target) or None

    initial = total("initial") and f"{show(body.level)} + {total('initial')}"
    faces = {face: {"flux": total(face)} for face in body.faces if total(face)}
    scattered = body.random_points(draw, 8).ravel()
    text = body.text(total("source"), initial, faces)
    return body, text, lambda: _answer(body, loads, scattered)


def _answer(body, loads, scattered):
    nodes = _nodes(body, loads, scattered)

    def solve(grid):
        modes = Modes(grid)
        return body.level + sum(_rise(modes, grid, load) for load in loads)

    temperature, change = extrapolated(solve, body, nodes, most_cells=2400)
    return answer_of(nodes, temperature, change, _heat_in(Grid(body, nodes), loads))


def _rise(modes, grid, load):
    amounts, times = load.on(grid), grid.body.times
    if not times:
        return modes.steady(amounts)[None]
    if load.target == "initial":
        return np.array([modes.released(amounts, t) for t in times])
    return np.array([modes.driven(amounts, load.pulse, t) for t in times])


def _nodes(body, loads, scattered):
    """A grid with a node on each knot, fine enough for the most recent change at any output."""
    length = body.size[0]
    changes = [0, *(knot for load in loads for knot in load.pulse.knots)]
    waits = [t - change for t in body.times for change in changes if change < t]
    depth = min(np.sqrt(body.diffusivity * min(waits, default=np.inf)), length)
    fixed, foci = list(scattered), []
    for profile in (load.profile for load in loads if load.profile is not UNIFORM):
        fixed += [*profile.knots, profile.centre]
        foci += [(knot, depth / 4) for knot in profile.knots]
        foci += [(profile.centre, profile.width / 2)]
    foci += [(0, min(depth / 4, length / 200)), (length, depth / 4)]
    return graded_nodes(length, fixed, foci)


def _heat_in(grid, loads):
    body, flows = grid.body, {}
    for load in loads:
        if load.target != "initial" and not body.h.get(load.target):
            power = load.on(grid).sum() * load.pulse.function(body.end_time or 0.0)
            flows[load.target] = flows.get(load.target, 0.0) + float(power)
    return flows
