"""Pyomo's units, which let its checker test every equation's dimensions. They are all SI, and worth one."""

from functools import cache

from pyomo.environ import units

from flowsheet_lib.support.measures import NORMAL_VOLUME, measure, split_amount
from flowsheet_lib.support.pyomo_types import Expr

_BASES = {"[mass]": "kg", "[length]": "m", "[time]": "s", "[temperature]": "K", "[current]": "A", "[substance]": "mol"}
_BASES[NORMAL_VOLUME] = "normal_cube"
units.load_definitions_from_strings([f"normal_cube = {NORMAL_VOLUME}"])


@cache
def si_units(unit: str) -> Expr:
    """The SI units of the same dimension as `unit`."""
    product = units.dimensionless
    for base, power in measure(unit).dimension.items():
        if base != "[currency]":
            product = product * getattr(units, _BASES[base]) ** power
    return product


def amount(text: str) -> Expr:
    """A constant for use in an equation: its value in SI, with Pyomo's units.

    Args:
        text: A number and its unit.

    Raises:
        InputError: The unit is unknown or ambiguous.

    Example:
        >>> from pyomo.environ import value
        >>> round(value(amount("2.2 GJ/t")))
        2200000
    """
    number, unit = split_amount(text)
    return measure(unit).to_si(number) * si_units(unit)
