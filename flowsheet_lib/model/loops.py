"""Sensors, controllers and actuators. They act only through time, and add nothing to the steady equations."""

import math
import re
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import Measure, measure, split_amount

Length: TypeAlias = str | pd.Timedelta  # of time


@dataclass(frozen=True)
class Sensor:
    """In SI. The sigma of its noise is `noise`, plus `relative_noise` of the reading."""

    quantity: str
    lag: float
    noise: float
    relative_noise: float


@dataclass(frozen=True)
class Controller:
    """In SI. It has no integral action if its `integral_time` is infinite."""

    measured: str
    manipulated: str
    gain: float
    integral_time: float
    low: float
    high: float


@dataclass(frozen=True)
class Actuator:
    """In SI. Its stem breaks free once the command is `stiction + hysteresis` away, and stops `hysteresis` short of it."""

    lag: float
    stiction: float
    hysteresis: float


@dataclass
class Loops:
    """Sensors and controllers by their own names, and actuators by the quantity that they move."""

    sensors: dict[str, Sensor] = field(default_factory=dict)
    controllers: dict[str, Controller] = field(default_factory=dict)
    actuators: dict[str, Actuator] = field(default_factory=dict)


def seconds(length: Length | None, what: str) -> float:
    return 0.0 if length is None else duration(length, what, zero=True).total_seconds()


def difference(amount: float | str | None, like: Measure, what: str) -> float:
    """A change of a quantity, in SI, so that "2 °C" is 2 K. It cannot be negative."""
    if isinstance(amount, str):
        number, unit = split_amount(amount)
        amount = number * measure(unit).expect(like, what).factor
    if amount is not None and not 0 <= amount < math.inf:
        raise InputError(f"The {what} must be a finite amount that is not below zero.")
    return float(amount or 0)


def read_sensor(quantity: str, like: Measure, lag: Length | None, noise: float | str | None) -> Sensor:
    share = re.fullmatch(r"(.*%)\s*of reading\s*", noise) if isinstance(noise, str) else None
    if share:
        return Sensor(quantity, seconds(lag, "lag"), 0.0, difference(share[1], measure("%"), "noise"))
    return Sensor(quantity, seconds(lag, "lag"), difference(noise, like, "noise"), 0.0)


def read_actuator(
    like: Measure, lag: Length | None, stiction: float | str | None, hysteresis: float | str | None
) -> Actuator:
    return Actuator(
        seconds(lag, "lag"), difference(stiction, like, "stiction"), difference(hysteresis, like, "hysteresis")
    )


def ratio(text: float | str, top: Measure, bottom: Measure, what: str) -> float:
    """In SI, from text such as "5 t/h per %" or "20 m/min per 10 s"."""
    if not isinstance(text, str):
        if not math.isfinite(text):
            raise InputError(f"The {what} must be a finite number, not {text}.")
        return float(text)
    above, per, below = text.partition(" per ")
    if not per:
        raise InputError(f"Write the {what} {text!r} with the word 'per', as in '2 {top.name} per {bottom.name}'.")
    number, unit = split_amount(above)
    count, other = split_amount(below) if re.match(r"\s*[\d.]", below) else (1.0, below)
    if count <= 0:
        raise InputError(f"The {what} {text!r} is per nothing.")
    return number * measure(unit).expect(top, what).factor / (count * measure(other).expect(bottom, what).factor)
