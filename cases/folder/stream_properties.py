"""What a stream table says of its streams besides their flows: consistencies, other components and temperatures."""

import re
from dataclasses import dataclass, field
from typing import Any

from flowsheet_lib.support.errors import InputError, listing
from flowsheet_lib.support.files.table import Row, Table
from flowsheet_lib.support.measures import measure, split_amount
from reconcile.estimation.measurement import Measurement

PROPERTY = r"consistency|moisture|temperature|dry_flow|volume_flow|[a-z]\w*_(?:share|concentration)"
COLUMNS = rf"(?:{PROPERTY})(?:_sigma|_tolerance)?"
ASSUMED_TOLERANCE = "10 % of reading"  # for a consistency that is given none
_PER_LITRE = {"mg/l": ("ppm", 1.0), "g/l": ("%", 0.1)}  # a litre of white water weighs a kilogram


@dataclass
class Properties:
    """`units` has each column's. `measurements` and `readings` go by a quantity's name, and so do the shares and
    concentrations that are exactly nothing (`zeros`) or exactly all of the solids (`wholes`).
    """

    units: dict[str, str] = field(default_factory=dict)
    measurements: list[Measurement] = field(default_factory=list)
    readings: dict[str, float] = field(default_factory=dict)
    zeros: list[str] = field(default_factory=list)
    wholes: list[str] = field(default_factory=list)


def read_properties(table: Table) -> Properties:
    """Mistakes and notes go to the table's own."""
    found = Properties()
    for key in (key for key in table.columns if re.fullmatch(PROPERTY, key)):
        guessed, unused = [], []
        for row in (row for row in table if row[key]):
            with table.mistakes.at(row.place):
                value, unit = _value(row, key, table)
                accuracy = _accuracy(row, key, table)
                if value == 0 and _names_a_component(key) and _is_relative(accuracy):
                    found.zeros.append(f"{row['stream']}.{key}")
                elif key.endswith("_share") and measure(unit).to_si(value) == 1:
                    found.wholes.append(f"{row['stream']}.{key}")
                elif accuracy or key == "consistency":
                    guessed += [row["stream"]] * (not accuracy)
                    _add(found, f"{row['stream']}.{key}", value, unit, accuracy or {"tolerance": ASSUMED_TOLERANCE})
                else:
                    unused.append(row["stream"])
                    continue
                found.units.setdefault(key, unit)
        asked = f"no {key}_tolerance or {key}_sigma"
        if guessed:
            table.notes.append(
                f"{table.place}: The {key} of {listing(guessed)} has {asked}, so a tolerance of {ASSUMED_TOLERANCE} is assumed."
            )
        if unused:
            table.notes.append(f"{table.place}: The {key} of {listing(unused)} is not used, since it has {asked}.")
    return found


def _names_a_component(key: str) -> bool:
    return key == "consistency" or key.endswith(("_share", "_concentration"))


def _is_relative(accuracy: dict[str, Any]) -> bool:
    """A share of a reading of zero is no doubt at all."""
    return all(isinstance(stated, str) and "%" in stated for stated in accuracy.values())


def _value(row: Row, key: str, table: Table) -> tuple[float, str]:
    value, unit = split_amount(row[key])
    usual = "°C" if key == "temperature" else "" if key.endswith("_flow") else "%"
    unit = unit or table.units.get(key) or usual
    if not unit:
        raise InputError(f"The {key} needs its unit, in the cell or in brackets after the heading.")
    if key.endswith("_concentration") and unit.casefold() in _PER_LITRE:
        return value, unit
    like = measure({"dry_flow": "t/d", "volume_flow": "L/min"}.get(key, usual))
    in_si = measure(unit).expect(like, f"the {key}").to_si(value)
    if in_si < 0 or (usual == "%" and in_si > 1):
        raise InputError(f"The {key} cannot be {value:g} {unit}.")
    return value, unit


def _accuracy(row: Row, key: str, table: Table) -> dict[str, Any]:
    """Under a heading in %, a number is in points if the value is in % too."""
    found: dict[str, Any] = {}
    for kind in ("sigma", "tolerance"):
        stated, unit = row.amount(f"{key}_{kind}"), table.units.get(f"{key}_{kind}", "")
        in_points = unit == "%" and _names_a_component(key.replace("moisture", "consistency"))
        if stated is not None:
            found[kind] = f"{stated} {unit}" if isinstance(stated, float) and unit and not in_points else stated
    return found


def _add(found: Properties, name: str, value: float, unit: str, accuracy: dict[str, Any]) -> None:
    by_weight, factor = weight_unit(unit)
    for kind, stated in accuracy.items():
        width, own = split_amount(stated) if isinstance(stated, str) else (stated, unit)
        if own.casefold() in _PER_LITRE:
            own, per_litre = weight_unit(own)
            accuracy[kind] = width * per_litre * measure(own).factor / measure(by_weight).factor
    found.measurements.append(Measurement(name, name, **accuracy, unit=by_weight))
    found.readings[name] = value * factor


def weight_unit(unit: str) -> tuple[str, float]:
    """For a concentration by the litre: a unit by weight, and how many of those one of it is."""
    return _PER_LITRE.get(unit.casefold(), (unit, 1.0))
