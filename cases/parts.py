"""The body as a discretisation needs it: boxes that do not overlap, each of one material."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from heatbench.cases.expressions.expression import ZERO, Expression
from heatbench.cases.geometry import Extent, without
from heatbench.cases.material import Layer, Material
from heatbench.cases.model import Case
from heatbench.cases.sampling import extent, sample

# Of latent heat over capacity, which is a temperature. Narrower, and rounding T would lose heat.
_NARROWEST_MELT = 1e-8


class Part(NamedTuple):
    material: Material
    boxes: list[Extent]


@lru_cache(maxsize=256)
def parts(case: Case) -> list[Part]:
    """A contact is a layer too: a hair thick, and of the conductivity that gives its resistance."""
    joints = [_joint(case, layer) for layer in case.layers if layer.contact_resistance]
    found: list[Part] = []
    for material in (*case.materials, *joints):
        box = extent(case, material)
        if not isinstance(material, Layer) or material in joints:
            found = [Part(m, [b for old in own for b in without(old, box)]) for m, own in found]
        found.append(Part(material, [box]))
    return [part for part in found if part.boxes]


def _joint(case: Case, layer: Layer) -> Layer:
    contact = next(each for each in case.contacts if each.before == layer.stop)
    # The hair is taken out of the next layer, which may be so thin that its part counts.
    following, hair = case.layers[case.layers.index(layer) + 1], contact.after - contact.before
    k = sample(following.conductivity, case, following)
    return Layer(
        start=contact.before,
        stop=contact.after,
        conductivity=Expression.of(hair / (contact.resistance + hair / np.median(k[k > 0]))),
        capacity=Expression.of(_least_capacity(case, following)),
        key=layer.key,
    )


def _least_capacity(case: Case, material: Material) -> float:
    values = sample(material.capacity, case, material)
    return float(values[values > 0].min())


@lru_cache(maxsize=256)
def melting_range(case: Case, material: Material) -> tuple[float, float]:
    """Never quite one temperature, so that a node's T tells how much of it has melted."""
    assert material.melting is not None
    solidus, liquidus, heat, starts_liquid = material.melting
    rise = float(sample(heat, case, material).max()) / _least_capacity(case, material)
    width = max(_NARROWEST_MELT * rise, 1e-11 * abs(solidus))
    if liquidus - solidus >= width:
        return solidus, liquidus
    return (liquidus - width, liquidus) if starts_liquid else (solidus, solidus + width)


def liquid_fraction(case: Case, material: Material) -> Expression:
    """Over `melting_range`, so that round-off at the melting point melts nothing."""
    if material.melting is None:
        return ZERO
    low, high = melting_range(case, material)
    return material.melting._replace(solidus=low, liquidus=high).liquid_fraction


@lru_cache(maxsize=256)
def latent_held(case: Case) -> Expression:
    """As `case.latent`, by that fraction."""
    heats = (m.melting.heat if m.melting else ZERO for m in case.materials)
    fractions = (liquid_fraction(case, material) for material in case.materials)
    return case.piecewise([heat * share for heat, share in zip(heats, fractions, strict=True)])
