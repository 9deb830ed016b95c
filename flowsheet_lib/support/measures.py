"""Units of measure as mills write them. Everything inside Millflow is SI."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
import pandas as pd
import pint

from flowsheet_lib.support.errors import InputError, suggestion
from flowsheet_lib.support.unit_words import spelled_out

ATMOSPHERE = 101_325.0
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"

_GAUGE = {"kpag": "kPa", "mpag": "MPa", "barg": "bar", "psig": "psi"}
_COMMON = ["t/d", "t/h", "kg/s", "L/min", "L/s", "m3/h", "USgpm", "%", "°C", "°F", "kPa", "kPag", "MW", "kWh/t", "GJ/d"]


Range = tuple[float | str | None, float | str | None]  # a low and a high end. An open one is None or ""
Amounts = TypeVar("Amounts", float, np.ndarray, pd.Series)


@dataclass(frozen=True)
class Measure:
    """SI value = `factor` x value + `offset`."""

    name: str
    factor: float
    offset: float
    dimension: pint.util.UnitsContainer

    def to_si(self, value: Amounts) -> Amounts:
        return value * self.factor + self.offset

    def from_si(self, value: Amounts) -> Amounts:
        return (value - self.offset) / self.factor

    def show(self, si_value: float) -> str:
        return f"{self.from_si(si_value):.5g} {self.name}".strip()

    def expect(self, other: "Measure", what: str) -> "Measure":
        if self.dimension != other.dimension:
            raise InputError(
                f"{self.name or 'A plain number'} has the wrong dimension for {what}, which takes a unit like {other.name or '%'}."
            )
        return self


PLAIN = Measure("", 1.0, 0.0, None)


@cache
def _registry() -> pint.UnitRegistry:
    registry = pint.UnitRegistry()
    registry.define("currency = [currency]")
    return registry


@cache
def measure(unit: str) -> Measure:
    """The conversion to SI for a unit such as 'm³/h', 'ADt/d', 'kPag' or '°F'."""
    name = unit.strip()
    gauge = re.sub(r"[\s()]", "", name).casefold()
    if gauge in _GAUGE:
        absolute = measure(_GAUGE[gauge])
        return Measure(name, absolute.factor, ATMOSPHERE, absolute.dimension)
    registry = _registry()
    try:
        text = spelled_out(name, registry)
        if text in ("degC", "degF"):
            zero, one = (registry.Quantity(value, text).to_base_units() for value in (0.0, 1.0))
            return Measure(name, 1.0 if text == "degC" else 5 / 9, zero.magnitude, one.dimensionality)
        text = text.replace("degC", "K").replace("degF", "degR")
        base = (registry.Quantity(1.0) * registry.parse_expression(text)).to_base_units()
        if not 0 < base.magnitude < math.inf:
            raise ValueError(text)
    except InputError:
        raise
    except Exception:  # pint's parser raises a dozen unrelated types
        raise InputError(f"Unknown unit {name!r}.{suggestion(name, _COMMON)}") from None
    return Measure(name, float(base.magnitude), 0.0, base.dimensionality)


def is_flow(unit: str | None) -> bool:
    """Whether amounts in this unit add up over time: a flow of mass, volume or energy."""
    return bool(unit) and measure(unit).dimension in [measure(each).dimension for each in ("kg/s", "m3/s", "W")]


def split_amount(text: str) -> tuple[float, str]:
    """'700 t/d' as (700.0, 't/d')."""
    match = re.fullmatch(rf"\s*({NUMBER})\s*(.*?)\s*", text.replace("−", "-"))
    if not match or re.match(r"[\d,.]", match[2]) or not math.isfinite(float(match[1])):
        raise InputError(f"Cannot read {text!r}: write a number with a decimal point, then its unit, as in '12.5 t/d'.")
    return float(match[1]), match[2]


def si_value(amount: float | str, like: Measure, what: str) -> float:
    """An amount in SI. Text carries its unit; a plain number is SI already."""
    if not isinstance(amount, str):
        if not math.isfinite(amount):
            raise InputError(f"{what} must be a finite number, not {amount}.")
        return float(amount)
    number, unit = split_amount(amount)
    return measure(unit).expect(like, what).to_si(number)


def range_in_si(name: str, ends: Range, like: Measure) -> tuple[float, float]:
    if isinstance(ends, str) or len(ends) != 2:
        raise InputError(f"The range of {name} must be a low and a high end.")
    low, high = (
        far if end is None or end == "" else si_value(end, like, name)
        for end, far in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if low > high:
        raise InputError(f"The low end of {name}, {ends[0]}, lies above its high end, {ends[1]}.")
    return low, high


def is_unit(text: str) -> bool:
    try:
        return bool(re.search(r"[^\d\s.,-]", text)) and "currency" not in str(measure(text).dimension)
    except InputError as error:
        return "ambiguous" in str(error)
