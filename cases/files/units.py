"""The key `units`, and whether a column of temperatures agrees with it."""

from heatbench.cases.errors import InputError, suggest, within
from heatbench.cases.files import schema
from heatbench.cases.files.csv_table import Column
from heatbench.cases.files.values import Values
from heatbench.cases.units import HOW_TO_STATE, NAMED_SYSTEMS, UNSTATED, UnitSystem

# Absolute zero, by the unit of a heading.
_ZEROS = {
    **dict.fromkeys(("k", "kelvin"), 0.0),
    **dict.fromkeys(("c", "oc", "celsius"), -273.15),
    **dict.fromkeys(("f", "fahrenheit"), -459.67),
}
_SAME_ZERO = 0.5  # degrees, so that −273 and −460 count too


def read_units(raw: object, values: Values) -> UnitSystem:
    if raw is None:
        return UNSTATED
    if isinstance(raw, str) and raw in NAMED_SYSTEMS:
        return NAMED_SYSTEMS[raw]
    if not isinstance(raw, dict):
        raise InputError(
            f"units: unknown system '{raw}'. {suggest(str(raw), NAMED_SYSTEMS)} For any other, "
            "write units = { absolute_zero = ..., stefan_boltzmann = ... }"
        )
    with within("units"):
        table = schema.validate(schema.UnitsTable, raw)
    if (zero := values.number("units.absolute_zero", table.absolute_zero)) > 0:
        raise InputError(
            f"units.absolute_zero: cannot be positive, but is {zero:g}; give the temperature of "
            "absolute zero on the case's scale, such as -273.15 in Celsius"
        )
    return UnitSystem(zero, values.positive("units.stefan_boltzmann", table.stefan_boltzmann))


def require_scale(temperatures: Column, units: UnitSystem | None) -> None:
    """Refuse a column whose heading names another scale than that of `units`, if any are given."""
    zero = _ZEROS.get(temperatures.unit)
    if units is None or zero is None or abs(zero - units.absolute_zero) <= _SAME_ZERO:
        return
    if units.is_stated:
        raise InputError(
            f"the column {temperatures.heading!r} is not on the scale of `units`, where absolute "
            f"zero is {units.absolute_zero:g}; convert the column, or correct `units`"
        )
    raise InputError(
        f"the column {temperatures.heading!r} is not in kelvin, which a radiating case without "
        f"`units` is taken to be in; convert the column, or {HOW_TO_STATE}"
    )
