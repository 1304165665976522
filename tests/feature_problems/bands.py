"""Problems whose source, h or flux changes within a band of temperature."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from . import profiles
from .bodies import HELD, random_body, random_rod
from .drawing import rounded, show
from .face_laws import Law, solve_face_law
from .finite_volumes import extrapolated, graded_nodes
from .model import answer_of
from .quadrature import gauss

_FORMS = (*[profiles.top_hat] * 3, profiles.gaussian, profiles.triangle, profiles.trapezium)


def uniform_source(draw, dimension):
    """An insulated body, which stays uniform as its source drives it through a band."""
    body = random_rod(draw) if dimension == 1 else random_body(draw, dimension)
    span, duration = draw.scale(50, 500), draw.scale(1, 1e4)
    base = rounded(body.capacity * span / duration)
    band = _band(draw, body.level, span)
    extra = rounded(base * draw.one_of(draw.scale(2, 50), -0.9, -0.99, -0.999), 6)
    delay = max(0, -extra / (base + extra)) * band.width / span
    body.end_at(draw, duration * (1 + delay))

    def rate(T):
        return (base + extra * band.function(T)) / body.capacity

    text = body.text(source=f"{show(base)} + {show(extra)}*{band.text}")
    limit = body.level + 60 * span
    return body, text, _uniform_answer(draw, body, rate, band, body.level, limit)


def uniform_side(draw):
    """A rod with insulated ends, which stays uniform as it cools through a band in h."""
    body = random_body(draw, 1)
    span, base = draw.scale(100, 900), draw.scale(5, 200)
    band = _band(draw, body.level, span, least=0.4, narrowest=1e-3)
    extra = rounded(base * draw.scale(3, 300))
    storage = body.capacity * body.rod_radius / 2
    body.end_at(draw, draw.uniform(1, 2) * storage / base)

    def rate(T):
        return (base + extra * band.function(T)) * (body.level - T) / storage

    side = {"h": f"{show(base)} + {show(extra)}*{band.text}", "ambient": body.level}
    start = body.level + span
    answer = _uniform_answer(draw, body, rate, band, start, body.level + 1e-3 * span)
    return body, body.text(initial=start, side=side), answer


def quench(draw):
    """A body, nearly lumped or not, that cools through a band in the h of its outer face."""
    body = random_rod(draw)
    length, span = body.size[0], draw.scale(100, 900)
    biot = draw.one_of(draw.scale(1e-3, 2e-2), draw.scale(0.1, 2))
    base = rounded(biot * body.conductivity / length)
    band, extra = _band(draw, body.level, span, 0.45, 1e-3), rounded(base * draw.scale(2, 30))
    cooling = length**2 / body.diffusivity * (1 / biot + 0.3) / (body.exponent + 1)
    body.end_at(draw, draw.uniform(0.9, 1.6) * cooling)
    knots, value = _pieces(band)
    law = Law(knots, lambda T, piece: (base + extra * value(T, piece)) * (body.level - T))
    face = {"h": f"{show(base)} + {show(extra)}*{band.text}", "ambient": body.level}
    return _with_face_law(body, face, law, body.level + span)


def flux_band(draw):
    """A body, nearly lumped or not, that is heated through a band in the flux of its face."""
    body = random_rod(draw)
    length, span = body.size[0], draw.scale(50, 500)
    drop = span * draw.one_of(draw.scale(2e-3, 2e-2), draw.scale(0.2, 1))
    base = rounded(drop * body.conductivity / length)
    band = _band(draw, body.level, span, narrowest=1e-3)
    extra = rounded(base * draw.one_of(draw.scale(1, 10), -0.5, -0.9))
    body.end_at(draw, span * body.capacity * length / (body.exponent + 1) / base)
    knots, value = _pieces(band)
    law = Law(knots, lambda T, piece: base + extra * value(T, piece))
    face = {"flux": f"{show(base)} + {show(extra)}*{band.text}"}
    return _with_face_law(body, face, law, body.level)


def thermostat(draw):
    """A heater on a face that cuts out at a set temperature, and so holds the face there."""
    body = random_rod(draw)
    length, span = body.size[0], draw.scale(20, 200)
    flux, setting = (
        rounded(draw.scale(0.7, 6) * span * body.conductivity / length),
        body.level + span,
    )
    h = draw.one_of(0, rounded(draw.uniform(0.1, 0.5) * flux / span))
    body.draw_times(draw, 0.3, 2)
    body.add_times([rounded(body.end_time * draw.scale(0.01, 0.2))])
    law = Law([setting], lambda T, piece: flux * (piece == 0) + h * (body.level - T))
    face = {"flux": _switch_text(draw, flux, setting)}
    face |= {"h": h, "ambient": body.level} if h else {}
    return _with_face_law(body, face, law, body.level)


def steady_thermostat(draw):
    """A wall whose heater fades out over a band, or at once. Its temperature is linear."""
    body = random_body(draw, 1)
    length, span = body.size[0], draw.scale(20, 200)
    h = rounded(draw.scale(0.3, 10) * body.conductivity / length)
    body.h["x_min"] = draw.one_of(HELD, h)
    film = 1 / body.h["x_min"]
    resistance = film + length / body.conductivity
    flux, setting = rounded(draw.scale(1.3, 20) * span / resistance), body.level + span
    width = rounded(span * draw.scale(1e-4, 0.1), 2)
    q, low, high = show(flux), show(setting), show(setting + width)
    text, share = draw.one_of(
        (_switch_text(draw, flux, setting), lambda T: setting > T),
        (f"table(T, {low}, {q}, {high}, 0)", lambda T: np.clip(1 - (T - setting) / width, 0, 1)),
        (
            f"{q}*0.5*(1 - tanh((T - {low})/{show(width)}))",
            lambda T: (1 - np.tanh((T - setting) / width)) / 2,
        ),
    )
    x = np.append([0, length], body.random_points(draw, 8))

    def answer():
        rise = brentq(lambda up: flux * share(body.level + up) - up / resistance, 0, 3 * span)
        flow = rise / resistance
        temperature = body.level + flow * (film + x / body.conductivity)
        return answer_of(x, temperature, heat_in={"x_min": -flow, "x_max": flow})

    return body, body.text(faces={"x_max": {"flux": text}}), answer


def steady_source(draw):
    """A source with a band that lies between the temperatures of the centre and the face.

    The band only adds heat, and too little to make a second steady state.
    """
    body = random_rod(draw)
    length, span = body.size[0], draw.scale(50, 500)
    body.h[body.faces[-1]] = HELD
    base = rounded(2 * (body.exponent + 1) * body.conductivity * span / length**2)
    band = _band(draw, body.level, 0.8 * span)
    extra = rounded(base * draw.uniform(0.05, 0.3) * span / band.width)
    knots, value = _pieces(band)
    scattered = body.random_points(draw, 20).ravel()

    def solve(tolerance):
        def runs(centre):
            return _shoot(body, knots, lambda T, n: base + extra * value(T, n), centre, tolerance)

        hottest = body.level + span * np.array([0.98, 3])
        return runs(brentq(lambda T: runs(T)[-1].y[0, -1] - body.level, *hottest, xtol=1e-9))

    def answer():
        coarse, fine = solve(1e-9), solve(1e-11)
        x = np.concatenate([[0], [run.t[-1] for run in fine], scattered])
        before, last = ([_on_runs(runs, place) for place in x] for runs in (coarse, fine))
        flow = float(body.conductivity * fine[-1].y[1, -1] * body.area(length))
        heat_in = {"source": -flow, body.faces[-1]: flow}
        return answer_of(x, last, np.subtract(last, before), heat_in)

    return body, body.text(source=f"{show(base)} + {show(extra)}*{band.text}"), answer


def transient_source(draw):
    """A cooled body that heats itself through a smooth band, which then moves outwards."""
    body = random_rod(draw)
    length, span, face = body.size[0], draw.scale(50, 500), body.faces[-1]
    body.h[face] = rounded(draw.scale(3, 30) * body.conductivity / length)
    body.draw_times(draw, 0.3, 1)
    base = rounded(2 * (body.exponent + 1) * body.conductivity * span / length**2)
    centre, half = (
        body.level + rounded(span * draw.uniform(0.3, 0.5)),
        span * draw.scale(0.01, 0.05),
    )
    band = profiles.gaussian(draw, "T", centre, rounded(half, 2))
    extra = rounded(base * draw.uniform(0.05, 0.15) * span / band.width)

    def solve(grid):
        loss = body.h[face] * grid.on_face(face)

        def rate(_, T):
            source = (base + extra * band.function(T)) * grid.volume
            return (grid.conducted(T) + source + loss * (body.level - T)) / grid.capacity

        return grid.march(rate, body.level, longest_step=body.end_time / 500)

    def answer():
        nodes = np.linspace(0, length, 151)
        return answer_of(nodes, *extrapolated(solve, body, nodes, most_cells=1300))

    return body, body.text(source=f"{show(base)} + {show(extra)}*{band.text}"), answer


def _band(draw, level, span, least=0.25, narrowest=1e-4):
    """A profile in T, well within `span` above the level."""
    centre = level + rounded(span * draw.uniform(least, 0.75))
    form = draw.choice(_FORMS)
    widest = 0.04 if form is profiles.gaussian else 0.1
    return form(draw, "T", centre, rounded(span * draw.scale(narrowest, widest) / 2, 2))


def _pieces(band):
    """The knots of a band, and its value(T, piece), in which no piece has a jump at its ends."""
    knots, inset = sorted(band.knots), 1e-7 * band.width
    edges = [-np.inf, *knots, np.inf]

    def value(T, piece):
        return band.function(min(max(T, edges[piece] + inset), edges[piece + 1] - inset))

    return knots, value


def _switch_text(draw, flux, setting):
    q, limit = show(flux), show(setting)
    return draw.one_of(
        f"where(T < {limit}, {q}, 0)",
        f"where(T >= {limit}, 0, {q})",
        f"{q}*(T < {limit})",
        f"{q}*0.5*(1 - sign(T - {limit}))",
    )


def _uniform_answer(draw, body, rate, band, start, limit):
    """The function that answers dT/dt = rate(T), by inverting the integral of 1/rate."""
    points = np.vstack([np.zeros(body.dimension), body.size, body.random_points(draw, 4)])

    def elapsed(T, panels):
        cuts = [knot for knot in band.knots if min(start, T) < knot < max(start, T)]
        cuts = sorted([start, T, *cuts])
        # Cosine spacing follows 1/rate where the rate nearly vanishes at a knot.
        shares = (1 - np.cos(np.linspace(0, np.pi, panels + 1))) / 2
        edges = np.concatenate([low + (high - low) * shares for low, high in pairwise(cuts)])
        nodes, weights = gauss(edges[:-1], edges[1:], 8)
        return abs((weights / rate(nodes)).sum())

    def reached(time, panels):
        return brentq(lambda T: elapsed(T, panels) - time, start, limit)

    def answer():
        coarse, fine = (np.array([reached(t, n) for t in body.times]) for n in (100, 200))
        return answer_of(points, np.outer(fine, np.ones(len(points))), fine - coarse)

    return answer


def _with_face_law(body, face, law, start):
    def answer():
        length = body.size[0]
        nodes = graded_nodes(length, [], [(length, length / 1000)])
        found = extrapolated(lambda grid: solve_face_law(grid, law, start), body, nodes, 300)
        return answer_of(nodes, *found)

    return body, body.text(initial=start, faces={body.faces[-1]: face}), answer


def _shoot(body, knots, source, centre, tolerance):
    """Runs of (T, dT/dx) from the centre to the face, one for each piece of the source."""
    length, runs = body.size[0], []
    x, state, piece = 0.0, [centre, 0.0], int(np.searchsorted(knots, centre))

    def slopes(x, state):
        bend = -source(state[0], piece) / body.conductivity
        return state[1], bend - body.exponent * state[1] / x if x else bend / (body.exponent + 1)

    def next_knot(_, state):
        return state[0] - knots[piece - 1] if piece else 1.0

    next_knot.terminal = True
    options = {"events": next_knot, "dense_output": True, "rtol": tolerance, "atol": tolerance}
    while not runs or runs[-1].status == 1:
        runs.append(solve_ivp(slopes, (x, length), state, "DOP853", **options))
        x, state, piece = runs[-1].t[-1], runs[-1].y[:, -1], piece - 1
    return runs


def _on_runs(runs, x):
    return next(run for run in runs if x <= run.t[-1]).sol(x)[0]
