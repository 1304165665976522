"""Linear problems with round, slanted or moving features, answered by Green's functions."""

import numpy as np

from . import outlines, paths
from .bodies import INSULATED, random_body
from .drawing import rounded
from .features import Feature, axes_along, posed
from .profiles import UNIFORM, random_pulse

ROUND = (outlines.disc, outlines.disc, outlines.ring, outlines.ellipse, outlines.spot)
ANGULAR = (outlines.triangle, outlines.diamond, outlines.bar)
SOLID = (outlines.ball, outlines.ball, outlines.ball, outlines.spot)
MOVING = (outlines.disc, outlines.disc, outlines.spot)


def resting(draw, dimension, target, forms, pulsed=False):
    """One or two shapes at rest, as a "source", as "initial", or as the "flux" of a face."""
    body = _body(draw, dimension, "slab", target, transient=pulsed)
    target = _face(draw, body) if target == "flux" else target
    convection = len(axes_along(body, target)) < 3 and draw.chance(0.5)
    body.draw_faces(draw, convection, insulated=[target])
    pulse = random_pulse(draw, body, 1e-3) if pulsed else UNIFORM
    count = draw.one_of(1, 1, 1, 2)
    features = [_placed(draw, body, target, draw.choice(forms), pulse) for _ in range(count)]
    return posed(draw, body, features)


def slanted_strip(draw, dimension):
    """A strip right across a plate, or across a face of a box."""
    target = draw.one_of("source", "source", "initial") if dimension == 2 else "flux"
    body = _body(draw, dimension, "slab", target)
    target = _face(draw, body) if target == "flux" else target
    body.draw_faces(draw, convection=False, insulated=[target])
    names, size = _extent(body, target)
    centre = [draw.between(0.25 * L, 0.75 * L) for L in size]
    outline = outlines.strip(draw, names, centre, _radius(draw, size, 0.1), size)
    _watch_start(draw, body, target, outline)
    return posed(draw, body, [Feature(body, target, outline, paths.at_rest(centre))])


def on_axis(draw):
    """In r and z: a ball on the axis, or a disc, ring or spot of flux on an end."""
    target = draw.one_of("source", "source", "initial", "z_min", "z_max")
    body = _body(draw, 2, "cylinder", target)
    body.draw_faces(draw, insulated=[target])
    names, size = _extent(body, target)
    path = paths.at_rest([0, draw.between(0.35 * size[-1], 0.65 * size[-1])][: len(names)])
    form = draw.choice(SOLID if "z" in names else (outlines.disc, outlines.ring, outlines.spot))
    outline = form(draw, names, path.texts, _radius(draw, size))
    pulsed = body.times and target != "initial" and draw.chance(0.4)
    pulse = random_pulse(draw, body, 1e-3) if pulsed else UNIFORM
    _watch_start(draw, body, target, outline)
    return posed(draw, body, [Feature(body, target, outline, path, pulse)])


def edge_flux(draw):
    """A top hat or a Gaussian of flux on the edge of a plate, at rest or moving along it."""
    moves = draw.chance(0.4)
    body = _body(draw, 2, "slab", "flux", transient=moves)
    face = _face(draw, body)
    body.draw_faces(draw, convection=False, insulated=[face])
    names, size = _extent(body, face)
    centre = [draw.between(0.1 * size[0], 0.9 * size[0])]
    path = _traverse(draw, size, body.end_time) if moves else paths.at_rest(centre)
    outline = outlines.segment(draw, names, path.texts, _radius(draw, size, 0.1), size[0])
    return posed(draw, body, [Feature(body, face, outline, path)])


def moving_on_rod(draw, repeats=False):
    """A top hat or a Gaussian that passes along a rod once, or that repeats its pass."""
    body = random_body(draw, 1)
    body.draw_times(draw, 2e-3, 0.3)
    body.draw_faces(draw, convection=False)
    length, end = body.size[0], body.end_time
    radius = rounded(length * draw.scale(1e-4, 0.1) / 2, 2)
    if repeats:
        period, stroke = rounded(end / draw.uniform(1.2, 4)), draw.between(0.2, 0.6) * length
        start = draw.between(0.1 * length, 0.3 * length)
        sine = paths.orbit([start + stroke / 2], stroke / 2, period)
        path = draw.one_of(sine, paths.shuttle(draw, start, stroke, period, end))
        radius = min(radius, rounded(length / 60, 2))
    elif draw.chance(0.7):
        path = paths.crossing(draw, length, 5 * radius, end)
    else:
        path = _traverse(draw, body.size, end)
    outline = outlines.segment(draw, "x", path.texts, radius, length)
    return posed(draw, body, [Feature(body, "source", outline, path)])


def moving_spot(draw, dimension):
    """A disc or a Gaussian on a line or a circle, in a plate or on a face of a box."""
    body = random_body(draw, dimension)
    body.draw_times(draw, 5e-3, 0.2)
    target = "source" if dimension == 2 else _face(draw, body)
    body.draw_faces(draw, convection=False, insulated=[target])
    names, size = _extent(body, target)
    if draw.chance(0.3):
        centre = [draw.between(0.45 * L, 0.55 * L) for L in size]
        period = rounded(body.end_time / draw.uniform(0.5, 1.5))
        path = paths.orbit(centre, rounded(min(size) * draw.uniform(0.15, 0.27)), period)
    else:
        path = _traverse(draw, size, body.end_time)
    outline = draw.choice(MOVING)(draw, names, path.texts, _radius(draw, size, least=0.02))
    return posed(draw, body, [Feature(body, target, outline, path)])


def _body(draw, dimension, geometry, target, transient=False):
    body = random_body(draw, dimension, geometry)
    if target == "initial":
        body.draw_times(draw, 5e-4, 0.03)
    elif transient or draw.chance(0.55):
        body.draw_times(draw)
    return body


def _face(draw, body):
    return draw.one_of(body.faces[-1], draw.choice(body.faces))


def _extent(body, target):
    """The names and the lengths of the axes along which a target extends."""
    axes = axes_along(body, target)
    return "".join(body.axes[n] for n in axes), [body.size[n] for n in axes]


def _radius(draw, size, most=0.16, least=None):
    """Half of a width between two shares of the shortest side."""
    least = least or draw.one_of(3e-3, 1e-2, 1e-2, 3e-2)
    return rounded(min(size) * draw.scale(least, most) / 2, 2)


def _traverse(draw, size, duration):
    start = [draw.between(0.18 * L, 0.35 * L) for L in size]
    stop = [draw.between(0.6 * L, 0.82 * L) for L in size]
    if len(size) > 1 and draw.chance(0.4):
        start[1] = stop[1]
    return paths.straight(*draw.one_of((start, stop), (stop, start)), duration)


def _placed(draw, body, target, form, pulse):
    """A shape clear of the faces, or in some cases a round one halved by an insulated face."""
    names, size = _extent(body, target)
    margin = 0.18 if np.isin(list(body.h.values()), [INSULATED, np.inf]).all() else 0.32
    centre, share = [draw.between(margin * L, (1 - margin) * L) for L in size], 1.0
    symmetric = form in (outlines.disc, outlines.ring, outlines.spot, outlines.ball)
    if symmetric and body.h[f"{names[0]}_min"] == INSULATED and draw.chance(0.25):
        centre[0], share = 0, 0.5
    path = paths.at_rest(centre)
    outline = form(draw, names, path.texts, _radius(draw, size))
    _watch_start(draw, body, target, outline)
    return Feature(body, target, outline, path, pulse, share)


def _watch_start(draw, body, target, outline):
    """Add an output time at which a shape in the initial temperature has not yet faded."""
    if target == "initial":
        radius = np.linalg.norm(outline.rim, axis=1).min()
        body.add_times([rounded(draw.scale(0.1, 3) * radius**2 / body.diffusivity)])
