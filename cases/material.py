"""What a body is made of: layers along its first axis, and blocks set into them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from heatbench.cases.expressions.expression import Expression, combine, symbol
from heatbench.cases.geometry import Extent


class Melting(NamedTuple):
    """Latent heat, taken up evenly from the solidus to the liquidus. The two may be equal."""

    solidus: float
    liquidus: float
    heat: Expression  # per volume
    starts_liquid: bool = False  # what the material is at exactly its one melting temperature

    @property
    def liquid_fraction(self) -> Expression:
        T = symbol("T")
        if self.solidus == self.liquidus:
            return combine("<=" if self.starts_liquid else "<", self.solidus, T)
        share = (T - self.solidus) / (self.liquidus - self.solidus)
        return combine("min", combine("max", share, 0), 1)


@dataclass(frozen=True, kw_only=True)
class Material:
    conductivity: Expression  # along the first axis
    capacity: Expression
    transverse: tuple[Expression, ...] = ()  # the conductivities along the others, if they differ
    melting: Melting | None = None
    has_kelvin_law: bool = False  # a property is a built-in material's, tabulated in kelvin
    key: str = field(default="material", compare=False)  # in the case file

    def conductivity_along(self, axis: int) -> Expression:
        return self.transverse[axis - 1] if axis and self.transverse else self.conductivity

    @property
    def conductivities(self) -> tuple[Expression, ...]:
        """One, or one for each axis."""
        return (self.conductivity, *self.transverse)


@dataclass(frozen=True, kw_only=True)
class Layer(Material):
    """From `start` to `stop` along the first axis."""

    start: float
    stop: float
    contact_resistance: float = 0.0  # to the next layer


@dataclass(frozen=True, kw_only=True)
class Block(Material):
    """It replaces the layers, and the blocks before it."""

    extent: Extent


class Contact(NamedTuple):
    """The temperature has a value on either side, so a solution has two points, a hair apart."""

    before: float
    after: float
    resistance: float
