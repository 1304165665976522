"""Features of height one along a single variable, written in the ways that users write them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from .drawing import rounded, show


@dataclass(frozen=True)
class Profile:
    """An expression and its function, which is smooth and mild between the `knots`."""

    text: str
    function: Callable
    knots: tuple = ()
    centre: float = 0.0
    width: float = np.inf


UNIFORM = Profile("1", np.ones_like)


def between_text(draw, name, low, high):
    """An expression that is 1 between the two ends, and 0 elsewhere."""
    return draw.one_of(
        f"where({low} < {name} < {high}, 1, 0)",
        f"({name} > {low})*({name} < {high})",
        f"({low} <= {name} <= {high})",
        f"({name} >= {low} and {name} < {high})",
        f"where({name} < {low} or {name} > {high}, 0, 1)",
        f"(not ({name} < {low} or {name} > {high}))",
        f"(({name} > {low}) - ({name} > {high}))",
        f"0.5*(sign({name} - {low}) - sign({name} - {high}))",
        f"where({name} < {low}, 0, where({name} < {high}, 1, 0))",
        f"(({name} - {low})*({high} - {name}) > 0)",
        f"(min({name} - {low}, {high} - {name}) > 0)",
    )


def near_text(draw, name, centre, half):
    """An expression that is 1 within `half` of the centre, and 0 elsewhere."""
    return draw.one_of(
        f"where(abs({name} - {centre}) < {half}, 1, 0)",
        f"(abs({name} - {centre}) <= {half})",
        f"(({name} - {centre})^2 < {half}^2)",
        f"({name}^2 - 2*{centre}*{name} + {centre}^2 < {half}^2)",
        f"max(0, sign({half} - abs({name} - {centre})))",
        between_text(draw, name, f"({centre} - {half})", f"({centre} + {half})"),
    )


def gaussian_text(draw, name, centre, half):
    return draw.one_of(
        f"exp(-(({name} - {centre})/{half})^2)",
        f"exp(-({name} - {centre})^2/{half}^2)",
        f"exp(-0.5*(({name} - {centre})/({half}/sqrt(2)))**2)",
        f"exp(-({name} - {centre})*({name} - {centre})/({half}*{half}))",
        f"e^(-(abs({centre} - {name})/{half})^2)",
    )


def top_hat(draw, name, centre, half):
    low, high = centre - half, centre + half
    if draw.chance(0.6):
        text = between_text(draw, name, show(low), show(high))
    else:
        text = near_text(draw, name, show(centre), show(half))
    return Profile(text, lambda v: 1.0 * (abs(v - centre) < half), (low, high), centre, 2 * half)


def gaussian(draw, name, centre, half):
    text = gaussian_text(draw, name, show(centre), show(half))
    knots = tuple(centre + half * np.array([-5, -3, -2, -1, 0, 1, 2, 3, 5]))
    return Profile(text, lambda v: np.exp(-(((v - centre) / half) ** 2)), knots, centre, 2 * half)


def lorentzian(draw, name, centre, half):
    c, w = show(centre), show(half)
    text = draw.one_of(f"1/(1 + (({name} - {c})/{w})^2)", f"{w}^2/(({name} - {c})^2 + {w}^2)")
    knots = _spreading(centre, half, 16)
    return Profile(text, lambda v: 1 / (1 + ((v - centre) / half) ** 2), knots, centre, 2 * half)


def triangle(draw, name, centre, half):
    knots = (centre - half, centre, centre + half)
    text = draw.one_of(
        _table_text(name, knots, (0, 1, 0)),
        f"max(0, 1 - abs({name} - {show(centre)})/{show(half)})",
    )
    return Profile(text, lambda v: np.interp(v, knots, (0, 1, 0)), knots, centre, half)


def trapezium(draw, name, centre, half):
    top = half * draw.one_of(0.5, 0.8, 0.95)
    knots, values = (centre - half, centre - top, centre + top, centre + half), (0, 1, 1, 0)
    text = _table_text(name, knots, values)
    return Profile(text, lambda v: np.interp(v, knots, values), knots, centre, 2 * half)


def soft_hat(draw, name, centre, half):
    """A top hat with edges of tanh or erf."""
    low, high, edge = centre - half, centre + half, half * draw.one_of(0.1, 0.25, 0.5)
    word, step = draw.one_of(("tanh", np.tanh), ("erf", erf))
    rise, fall = (f"{word}(({name} - {show(end)})/{show(edge)})" for end in (low, high))

    def function(v):
        return (step((v - low) / edge) - step((v - high) / edge)) / 2

    knots = (*_spreading(low, edge, 5), *_spreading(high, edge, 5))
    return Profile(f"0.5*({rise} - {fall})", function, knots, centre, 2 * half)


def comb(draw, name, length, half):
    """Two to four equal top hats, evenly spaced along `length`."""
    period = rounded(length / draw.uniform(2.2, 3.5))
    width = min(2 * half, period / 4)
    start = draw.between(0.1 * period, 0.7 * period)
    remainder = draw.one_of(f"mod({name}, {show(period)})", f"({name} % {show(period)})")
    text = between_text(draw, remainder, show(start), show(start + width))
    knots = tuple(n * period + start + end for n in range(4) for end in (0, width))

    def function(v):
        return 1.0 * ((v - start) % period < width)

    return Profile(text, function, knots, period + start + width / 2, width)


def random_profile(draw, name, length, narrowest=1e-4):
    """A feature at a random place between 0 and `length`."""
    half = rounded(length * draw.scale(narrowest, 0.1) / 2, 2)
    if draw.chance(0.1):
        return comb(draw, name, length, half)
    form = draw.one_of(*[top_hat] * 4, *[gaussian] * 2, lorentzian, triangle, trapezium, soft_hat)
    return form(draw, name, draw.between(0.08 * length, 0.92 * length), half)


def random_pulse(draw, body, narrowest=1e-4):
    """A feature in time. Two bodies in three get an output time during it or just after it."""
    pulse = random_profile(draw, "t", body.end_time, narrowest)
    shares = draw.one_of([], [draw.uniform(-0.2, 0.4)], [0.2, draw.uniform(0.7, 5)])
    body.add_times(rounded(pulse.centre + share * pulse.width, 8) for share in shares)
    return pulse


def product_text(amplitude, *factors):
    return "*".join([show(amplitude), *(factor for factor in factors if factor != "1")])


def _table_text(name, knots, values):
    pairs = ", ".join(f"{show(knot)}, {value}" for knot, value in zip(knots, values, strict=True))
    return f"table({name}, {pairs})"


def _spreading(centre, step, count):
    distances = step * 2.0 ** np.arange(count)
    return (*(centre - distances), centre, *(centre + distances))
