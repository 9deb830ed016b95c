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

ATMOSPHERE = 101_325.0
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
CURRENCY = r"\b[A-Z]{3}\b|[$€£]"

_GAUGE = {"kpag": "kPa", "mpag": "MPa", "barg": "bar", "psig": "psi"}
_WORDS = {
    **dict.fromkeys(("bdt", "bdmt", "odt", "odmt", "tonnes", "tonne"), "t"),
    **dict.fromkeys(("adt", "admt"), "(0.9*t)"),  # an air-dry tonne holds 900 kg of dry pulp
    **dict.fromkeys(("usgpm", "gpm"), "(gallon/min)"),
    **dict.fromkeys(("degc", "°c", "ºc", "c"), "degC"),
    **dict.fromkeys(("degf", "°f", "ºf", "f"), "degF"),
    **dict.fromkeys(("a", "y", "yr", "year"), "(365*day)"),
    **dict.fromkeys(("month", "mo"), "(365*day/12)"),
    **dict.fromkeys(("h", "hr"), "hour"),
    **{"lpm": "(L/min)", "lps": "(L/s)", "igpm": "(imperial_gallon/min)", "usgal": "gallon", "igal": "imperial_gallon"},
    **{"tpd": "(t/day)", "tph": "(t/hour)", "d": "day", "gsm": "(g/m**2)", "fpm": "(ft/min)", "rpm": "(1/min)"},
    **{"kw": "kW", "kwh": "kWh", "mwh": "MWh", "gj": "GJ", "kpa": "kPa", "kpaa": "kPa", "bara": "bar", "psia": "psi"},
    **{
        "kg": "kg",
        "t": "t",
        "min": "min",
        "mmbtu": "(1e6*Btu)",
        "btu": "Btu",
        "psi": "psi",
        "bar": "bar",
        "day": "day",
        "csf": "1",
        "ppm": "ppm",
        "sec": "s",
        "deg": "deg",
    },
}
_AMBIGUOUS = {
    **dict.fromkeys(("ton", "tons", "mt"), "write t for 1,000 kg, short_ton for 2,000 lb or long_ton for 2,240 lb"),
    **dict.fromkeys(("gal", "gallons"), "write USgal or igal (imperial)"),
}
_COMMON = ["t/d", "t/h", "kg/s", "L/min", "L/s", "m3/h", "USgpm", "%", "°C", "°F", "kPa", "kPag", "MW", "kWh/t", "GJ/d"]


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


def _spell_out(match: re.Match[str]) -> str:
    word = match.group().casefold()
    if word in _AMBIGUOUS:
        raise InputError(f"The unit {match.group()!r} is ambiguous: {_AMBIGUOUS[word]}.")
    return _WORDS.get(word, "currency" if re.fullmatch(CURRENCY, match.group()) else match.group())


@cache
def measure(unit: str) -> Measure:
    """The conversion to SI for a unit such as 'm³/h', 'ADt/d', 'kPag' or '°F'."""
    name = unit.strip()
    gauge = re.sub(r"[\s()]", "", name).casefold()
    if gauge in _GAUGE:
        absolute = measure(_GAUGE[gauge])
        return Measure(name, absolute.factor, ATMOSPHERE, absolute.dimension)
    text = name.replace("³", "3").replace("²", "2").replace("·", "*").replace("%", "percent").replace("℃", "°C")
    text = re.sub(r"(?i)\b(deg|us|ad|bd|od) (?=\w)", r"\1", text.replace("° ", "°"))
    text = re.sub(r"(?<=[A-Za-z])\^?([23])\b", r"**\1", text)
    text = re.sub(r"[°º]?[A-Za-z_]+|[$€£]", _spell_out, text)
    registry = _registry()
    try:
        if len(text) > 80 or re.search(r"\*\*(?![23]\b(?!\s*[*^]{2}))|\^", text):
            raise ValueError(text)
        if text in ("degC", "degF"):
            zero, one = (registry.Quantity(value, text).to_base_units() for value in (0.0, 1.0))
            return Measure(name, 1.0 if text == "degC" else 5 / 9, zero.magnitude, one.dimensionality)
        text = text.replace("degC", "K").replace("degF", "degR")
        base = registry.Quantity(1.0) * registry.parse_expression(
            re.sub("^/", "1/", text) if text not in ("", "-") else "1"
        )
        base = base.to_base_units()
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


def is_unit(text: str) -> bool:
    try:
        return bool(re.search(r"[^\d\s.,-]", text)) and "currency" not in str(measure(text).dimension)
    except InputError as error:
        return "ambiguous" in str(error)
