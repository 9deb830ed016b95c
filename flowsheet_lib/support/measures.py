"""Units of measure as mills write them. Everything inside Millflow is SI."""

import math
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

import numpy as np
import pandas as pd
import pint

from flowsheet_lib.support.errors import InputError, suggestion
from flowsheet_lib.support.unit_words import DRY_TONNES, spelled_out

ATMOSPHERE = 101_325.0
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
DELTA = "Δ"  # begins the unit of a difference, as in ΔK or ΔkPa
NORMAL_VOLUME = "[normal_volume]"  # of gas. It is an amount of gas, and no length cubed
LARGEST_PLAIN_SHARE = 2  # a plain number above this is a percentage that has lost its sign
DIFFERENCE, DRY, WET, DRIED = "difference", "dry", "wet", "dried"

_GAUGE = {"kpag": "kPa", "mpag": "MPa", "barg": "bar", "psig": "psi"}
_COMMON = ["t/d", "t/h", "kg/s", "L/min", "L/s", "m3/h", "USgpm", "%", "°C", "°F", "kPa", "kPag", "MW", "kWh/t", "GJ/d"]


Range = tuple[float | str | None, float | str | None]  # a low and a high end. An open one is None or ""
Amounts = TypeVar("Amounts", float, np.ndarray, pd.Series)


@dataclass(frozen=True)
class Measure:
    """SI value = `factor` x value + `offset`.

    The `basis` tells apart what dimensions cannot: a DIFFERENCE of temperatures or pressures, a unit in DRY tonnes, a
    flow that is WET, since it counts the water too, and a price that is paid on the DRIED part of such a flow.
    """

    name: str
    factor: float
    offset: float
    dimension: pint.util.UnitsContainer
    basis: str = ""

    def to_si(self, value: Amounts) -> Amounts:
        return value * self.factor + self.offset

    def from_si(self, value: Amounts) -> Amounts:
        return (value - self.offset) / self.factor

    def show(self, si_value: float) -> str:
        return f"{self.from_si(si_value):.5g} {self.name.removeprefix(DELTA)}".strip()

    def expect(self, other: "Measure", what: str) -> "Measure":
        """This unit as it applies to `what`, whose own measure is `other`. For a difference, 15 °C is 15 K."""
        if self.dimension != other.dimension:
            like, advice = other.name.removeprefix(DELTA) or "%", gas_advice(self.dimension / other.dimension)
            raise InputError(
                f"{self.name or 'A plain number'} has the wrong dimension for {what}, which takes a unit like {like}.{advice}"
            )
        if {self.basis, other.basis} == {DRY, WET}:
            raise InputError(
                f"{self.name} counts dry tonnes, and {what} counts the water too. Give the whole amount in plain tonnes, or use a dry quantity."
            )
        if other.basis == DRIED and self.basis not in (DRY, DRIED):
            raise InputError(
                f"{self.name} could count the water or not, since {what} is in {other.name}. Write it so too."
            )
        if self.basis == DIFFERENCE and other.offset:
            raise InputError(f"{self.name} is a difference, and {what} is not.")
        return as_difference(self) if other.basis == DIFFERENCE and self.offset else self


PLAIN = Measure("", 1.0, 0.0, None)


def as_difference(unit: Measure) -> Measure:
    return replace(unit, name=DELTA + unit.name, offset=0.0, basis=DIFFERENCE)


def gas_advice(mismatch: pint.util.UnitsContainer) -> str:
    """A sentence to add to a refusal, if two dimensions differ only in that one has Nm3 where the other has m3."""
    power = mismatch.get(NORMAL_VOLUME, 0)
    if not power or dict(mismatch) != {NORMAL_VOLUME: power, "[length]": -3 * power}:
        return ""
    return " Is the plain volume of gas at 0 °C, at 15 °C, or as it flows? Write Nm3 or Sm3 for the first two, and convert the last."


@cache
def _registry() -> pint.UnitRegistry:
    registry = pint.UnitRegistry()
    registry.define("currency = [currency]")
    registry.define(f"normal_cube = {NORMAL_VOLUME}")
    return registry


@cache
def measure(unit: str) -> Measure:
    """The conversion to SI for a unit such as 'm³/h', 'ADt/d', 'kPag', '°F' or 'Δ°F'."""
    name = unit.strip()
    if name.startswith(DELTA):
        return as_difference(measure(name.lstrip(DELTA)))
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
    is_dry = any(re.fullmatch(DRY_TONNES, part) for part in re.split("[/*()]", name.replace(" ", "")))
    return Measure(name, float(base.magnitude), 0.0, base.dimensionality, DRY if is_dry else "")


def is_flow(unit: str | None) -> bool:
    """Whether amounts in this unit add up over time: a flow of mass, volume or energy."""
    return bool(unit) and measure(unit).dimension in [
        measure(each).dimension for each in ("kg/s", "m3/s", "Nm3/s", "W")
    ]


def split_amount(text: str) -> tuple[float, str]:
    """'700 t/d' as (700.0, 't/d')."""
    match = re.fullmatch(rf"\s*({NUMBER})\s*(.*?)\s*", text.replace("−", "-"))
    if not match or re.match(r"[\d,.]", match[2]) or not math.isfinite(float(match[1])):
        raise InputError(f"Cannot read {text!r}: write a number with a decimal point, then its unit, as in '12.5 t/d'.")
    return float(match[1]), match[2]


def si_value(amount: float | str, like: Measure, what: str) -> float:
    """An amount in SI. Text carries its unit; a plain number is SI already."""
    if not isinstance(amount, str) and not math.isfinite(amount):
        raise InputError(f"{what} must be a finite number, not {amount}.")
    number, unit = split_amount(amount) if isinstance(amount, str) else (float(amount), "")
    if like.name == "%" and not unit and number > LARGEST_PLAIN_SHARE:
        raise InputError(
            f"A plain {number:g} would make {what} {100 * number:g} %. Write '{number:g} %' if that is meant."
        )
    if not isinstance(amount, str) or (not unit and like.factor == 1 and not like.offset):
        return number
    return applied(unit, like, what).to_si(number)


def wet_tonnes() -> Measure:
    """The measure of an amount of stock with its water."""
    return replace(measure("t"), basis=WET)


def applied(unit: str, like: Measure, what: str) -> Measure:
    """The conversion for a `unit` that is written for a quantity, whose own measure is `like`. Refuses one with two meanings."""
    found = measure(unit).expect(like, what)
    if found.offset and like.name == "K" and not what.endswith("temperature"):
        raise InputError(
            f"{what} is declared in K, so {found.name} could be a temperature or a difference. Declare it in °C, or in {DELTA}K."
        )
    if like.name == "kg/kg" and found.name == "%":
        raise InputError(
            f"{what} is a mass for each kg of dry gas, and % could be a relative humidity. Write kg/kg or g/kg."
        )
    if what.endswith("moisture") and found.name in ("kg/kg", "g/g", "t/t", "lb/lb"):
        raise InputError(
            f"{what} is a share of the whole flow, and {found.name} could be for a kg of dry solids. Write it in %."
        )
    return found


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
