"""Pyomo's units, which let its checker test every equation's dimensions. They are all SI, and worth one."""

from functools import cache
from typing import Any

from pyomo.environ import units

from flowsheet_lib.measures import measure, split_amount

_BASES = {"[mass]": "kg", "[length]": "m", "[time]": "s", "[temperature]": "K"}


@cache
def si_units(unit: str) -> Any:
    """The SI units of the same dimension as `unit`."""
    product = units.dimensionless
    for base, power in measure(unit).dimension.items():
        if base != "[currency]":
            product = product * getattr(units, _BASES[base]) ** power
    return product


def amount(text: str) -> Any:
    """A constant for use in an equation, such as '2.2 GJ/t'."""
    number, unit = split_amount(text)
    return measure(unit).to_si(number) * si_units(unit)
