"""Seeded problems with narrow, round, slanted or moving features, or with bands in T.

No answer comes from heatbench. A family is a function of a `Draw` that returns a body, the text
of its case file, and a function that computes the answer.
"""

from functools import partial

from . import bands, inclusions, rods, shaped, waves
from .drawing import Draw
from .model import Answer, Problem
from .shaped import ANGULAR, ROUND, SOLID, resting

__all__ = ["COUNT", "Answer", "Problem", "problem"]


def _resting(dimension, target, forms, pulsed=False):
    return partial(resting, dimension=dimension, target=target, forms=forms, pulsed=pulsed)


_FAMILIES = {  # kind: (count, family)
    "rod-source": (26, rods.narrow_source),
    "rod-start": (16, rods.narrow_start),
    "rod-source-pulse": (14, rods.source_pulse),
    "rod-flux-pulse": (14, rods.flux_pulse),
    "rod-moving": (20, shaped.moving_on_rod),
    "rod-oscillating": (10, partial(shaped.moving_on_rod, repeats=True)),
    "rod-cooling-zone": (5, waves.cooling_zone),
    "rod-cooling-jet": (4, waves.cooling_jet),
    "rod-reaction-front": (4, waves.reaction_front),
    "rod-uniform-source-band": (7, partial(bands.uniform_source, dimension=1)),
    "rod-side-h-band": (6, bands.uniform_side),
    "rod-face-h-band": (11, bands.quench),
    "rod-flux-band": (8, bands.flux_band),
    "rod-steady-source-band": (9, bands.steady_source),
    "rod-source-band": (5, bands.transient_source),
    "rod-thermostat": (6, bands.thermostat),
    "rod-steady-thermostat": (5, bands.steady_thermostat),
    "plate-round-source": (17, _resting(2, "source", ROUND)),
    "plate-angular-source": (9, _resting(2, "source", ANGULAR)),
    "plate-start": (11, _resting(2, "initial", ROUND + ANGULAR)),
    "plate-pulse": (8, _resting(2, "source", ROUND + ANGULAR, pulsed=True)),
    "plate-strip": (7, partial(shaped.slanted_strip, dimension=2)),
    "plate-edge-flux": (7, shaped.edge_flux),
    "plate-moving": (10, partial(shaped.moving_spot, dimension=2)),
    "plate-uniform-source-band": (2, partial(bands.uniform_source, dimension=2)),
    "plate-inclusion": (3, partial(inclusions.round_inclusion, dimension=2)),
    "plate-slanted-layer": (2, inclusions.slanted_layer),
    "rz-on-axis": (13, shaped.on_axis),
    "rz-inclusion": (1, partial(inclusions.round_inclusion, dimension=2, geometry="cylinder")),
    "box-round-flux": (9, _resting(3, "flux", ROUND)),
    "box-angular-flux": (4, _resting(3, "flux", ANGULAR)),
    "box-strip-flux": (2, partial(shaped.slanted_strip, dimension=3)),
    "box-flux-pulse": (3, _resting(3, "flux", ROUND, pulsed=True)),
    "box-ball-source": (7, _resting(3, "source", SOLID)),
    "box-ball-start": (5, _resting(3, "initial", SOLID)),
    "box-ball-pulse": (2, _resting(3, "source", SOLID, pulsed=True)),
    "box-moving": (6, partial(shaped.moving_spot, dimension=3)),
    "box-uniform-source-band": (1, partial(bands.uniform_source, dimension=3)),
    "box-inclusion": (1, partial(inclusions.round_inclusion, dimension=3)),
}


def _interleaved():
    """Each (kind, number), with the members of a family spread evenly over the seeds."""
    places = {}
    for index, (kind, (count, _)) in enumerate(_FAMILIES.items()):
        offset = index * 0.618034 % 1
        places |= {(kind, number): (number + offset) / count for number in range(count)}
    return sorted(places, key=places.get)


_MEMBERS = _interleaved()
COUNT = len(_MEMBERS)


def problem(seed):
    """The problem of a seed in range(COUNT). Its answer is computed only when asked for."""
    kind, number = _MEMBERS[seed]
    _, family = _FAMILIES[kind]
    body, text, answer = family(Draw(f"{kind} {number}"))
    return Problem(kind, text, body.dimension, answer)
