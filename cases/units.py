"""A case's system of units, as far as the physics depends on it."""

from dataclasses import dataclass

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m² K⁴)


@dataclass(frozen=True)
class UnitSystem:
    """The two constants that radiation needs, in the case's own units.

    Only a system with a `name` is known to be SI: σ has the same value in millimetres, kilograms
    and seconds.
    """

    absolute_zero: float = 0.0
    stefan_boltzmann: float = STEFAN_BOLTZMANN
    name: str | None = None
    is_stated: bool = True  # by the case; otherwise kelvin and SI are assumed


SI_KELVIN = UnitSystem(name="SI-kelvin")
SI_CELSIUS = UnitSystem(absolute_zero=-273.15, name="SI-celsius")
UNSTATED = UnitSystem(name="SI-kelvin", is_stated=False)
NAMED_SYSTEMS = {"SI-kelvin": SI_KELVIN, "SI-celsius": SI_CELSIUS}

HOW_TO_STATE = (
    'add the line that applies above the first [section]: units = "SI-kelvin", or '
    'units = "SI-celsius"; or for any other system, such as kelvin, watts and millimetres, '
    "units = { absolute_zero = 0, stefan_boltzmann = 5.670374e-14 }"
)
