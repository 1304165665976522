"""Rods with a zone that travels: one of h on the side, or the place of a band in the source.

The sharp zones are exact travelling waves, at which the start and both ends are set.
"""

import numpy as np

from . import paths, profiles
from .bodies import random_body
from .drawing import rounded, show
from .finite_volumes import extrapolated
from .model import answer_of


def cooling_zone(draw):
    """A top hat of h that enters a hot rod, and leaves it cooler behind."""
    body = random_body(draw, 1)
    length, span = body.size[0], draw.scale(100, 900)
    speed = rounded(draw.scale(5, 100) * body.diffusivity / length)
    width = rounded(length * draw.scale(1e-4, 0.1), 2)
    start = -rounded(width + draw.uniform(0.05, 0.3) * length)
    body.end_at(draw, (draw.uniform(0.5, 0.9) * length - start) / speed)
    storage = body.capacity * body.rod_radius / 2
    h = rounded(draw.scale(0.2, 2) * storage * speed / width)

    # At a distance s ahead of the zone's rear, α θ'' + speed θ' = θ h / storage within the zone.
    decay = speed / body.diffusivity
    roots = np.roots([1, decay, -h / storage / body.diffusivity])
    weights = np.array([roots[1], -roots[0]]) / (roots[1] - roots[0])
    front, slope = weights @ np.exp(roots * width), (weights * roots) @ np.exp(roots * width)
    behind = span / (front + slope / decay)
    weights, deficit = behind * weights, behind * slope / decay

    def exact(s):
        inside = np.exp(np.clip(s, 0, width)[..., None] * roots) @ weights
        ahead = span - deficit * np.exp(-decay * np.maximum(s - width, 0))
        return body.level + np.where(s < width, inside, ahead)

    def exact_text(s):
        terms = zip(weights, roots, strict=True)
        within = f"min(max({s}, 0), {show(width)})"
        inside = " + ".join(f"{show(a)}*exp({show(root)}*{within})" for a, root in terms)
        ahead = f"{show(span)} - {show(deficit)}*exp(-{show(decay)}*max({s} - {show(width)}, 0))"
        return f"{show(body.level)} + where({s} < {show(width)}, {inside}, {ahead})"

    centre = f"({show(start + width / 2)} + {show(speed)}*t)"
    zone = profiles.near_text(draw, "x", centre, show(width / 2))
    side = {"h": f"{show(h)}*{zone}", "ambient": body.level}
    return _posed(draw, body, (start, speed, width), exact, exact_text, side=side)


def reaction_front(draw):
    """A source that acts only within a band of T, which travels down a falling profile."""
    body = random_body(draw, 1)
    length, span = body.size[0], draw.scale(30, 150)
    speed = rounded(draw.scale(0.5, 2) * body.diffusivity / length)
    width, start = rounded(length * draw.scale(1e-4, 0.1), 2), draw.between(0.1, 0.3) * length
    body.end_at(draw, draw.uniform(0.2, 0.5) * length / speed)
    decay, low = speed / body.diffusivity, body.level + span
    source = rounded(draw.uniform(0.15, 0.4) * body.conductivity * span * decay / width)

    # At a distance s ahead of the band's hot edge, α T'' + speed T' = -source/ρc within the band.
    drift = source / body.capacity / speed
    inner = span - drift / decay

    def within(s):
        return low + inner * np.expm1(decay * (width - s)) + drift * (width - s)

    high, outer = within(0), inner * np.exp(decay * width) + drift / decay

    def exact(s):
        ahead = body.level + span * np.exp(decay * (width - s))
        return np.select(
            [s < 0, s < width], [high + outer * np.expm1(-decay * s), within(s)], ahead
        )

    def exact_text(s):
        left = f"({show(width)} - {s})"
        behind = f"{show(high)} + {show(outer)}*(exp(-{show(decay)}*{s}) - 1)"
        inside = (
            f"{show(low)} + {show(inner)}*(exp({show(decay)}*{left}) - 1) + {show(drift)}*{left}"
        )
        ahead = f"{show(body.level)} + {show(span)}*exp({show(decay)}*{left})"
        return f"where({s} < 0, {behind}, where({s} < {show(width)}, {inside}, {ahead}))"

    band = f"{show(source)}*{profiles.between_text(draw, 'T', show(low), show(high))}"
    return _posed(draw, body, (start, speed, width), exact, exact_text, source=band)


def cooling_jet(draw):
    """A Gaussian of h that crosses a hot rod with insulated ends, by the method of lines."""
    body = random_body(draw, 1)
    body.draw_times(draw, 0.01, 0.2)
    length, span, end = body.size[0], draw.scale(100, 900), body.end_time
    half = rounded(length * draw.scale(0.01, 0.05), 2)
    path = paths.crossing(draw, length, 5 * half, end)
    storage = body.capacity * body.rod_radius / 2
    h = rounded(draw.scale(0.1, 1) * storage * path.speed / half)

    def solve(grid):
        def rate(t, T):
            jet = h * np.exp(-(((grid.nodes - path.function(t)) / half) ** 2))
            return grid.conducted(T) / grid.capacity + jet * (body.level - T) / storage

        return grid.march(rate, body.level + span, longest_step=half / path.speed)

    def answer():
        nodes = np.linspace(0, length, max(100, int(2 * length / half)))
        return answer_of(nodes, *extrapolated(solve, body, nodes, most_cells=2700))

    jet = profiles.gaussian_text(draw, "x", path.texts[0], show(half))
    side = {"h": f"{show(h)}*{jet}", "ambient": body.level}
    return body, body.text(initial=body.level + span, side=side), answer


def _posed(draw, body, zone, exact, exact_text, **terms):
    """The problem of a wave, which is a function of the distance ahead of the zone's rear."""
    (start, speed, width), length = zone, body.size[0]
    faces = {
        face: {"temperature": exact_text(f"({show(x - start)} - {show(speed)}*t)")}
        for face, x in zip(body.faces, (0, length), strict=True)
    }
    text = body.text(initial=exact_text(f"(x - {show(start)})"), faces=faces, **terms)
    rears = start + speed * np.array(body.times)[:, None]
    near = (rears + width * np.array([-3, 0, 0.5, 1, 4])).ravel()
    x = np.unique(np.clip([0, length, *near, *body.random_points(draw, 20).ravel()], 0, length))
    return body, text, lambda: answer_of(x, exact(x - rears))
