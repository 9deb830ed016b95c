"""tags.csv: which sensor reads which quantity, and how well."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from cases.folder.workbook import TAGS, on_sheet
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.state import State
from flowsheet_lib.properties.qualities import USUAL
from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import InputError, choose, listing
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.table import Row, Table, read_table
from flowsheet_lib.support.measures import Measure, as_difference, is_flow, measure, split_amount
from reconcile.estimation.measurement import Measurement
from reconcile.history.resampling import SAMPLINGS

SLOPE_SIGMA = 0.1  # %/h, assumed; the scatter of the level adds to it
WHERE, GRADE = (
    "stream_or_node",
    "grade",
)  # a column that begins the quantity's name, and the quantity of the grade's tag
NUMERIC = ["sigma", "tolerance", "weight", "span", "low", "high", "largest_bias"]
_YES, _NO = (
    {"yes", "y", "x", "true", "1", "oui", "ja", "kyllä", "sim"},
    {"", "no", "n", "false", "0", "non", "nein", "ei", "não"},
)


@dataclass(frozen=True)
class Tag:
    """A tag with no quantity is context, such as the grade or a switch."""

    name: str
    place: str
    quantity: str
    unit: str
    measurement: Measurement | None
    work_centre: str
    limits: tuple[float, float] | None
    key: bool
    lag: str
    sampling: str
    is_grade: bool = False

    @property
    def measure(self) -> Measure:
        return measure(self.unit)

    @property
    def is_flow(self) -> bool:
        return self.measurement is not None and is_flow(self.unit)

    @property
    def is_level(self) -> bool:
        return self.quantity.endswith(".level")

    @property
    def is_carried(self) -> bool:
        """Whether it reads what a flow carries, such as a consistency, and not a rate or a level."""
        is_rate = self.is_flow or self.measure.dimension.get("[time]") == -1
        return self.measurement is not None and not (is_rate or self.is_level)

    @property
    def is_analyser(self) -> bool:
        """Whether a reading of exactly zero is one that a running mill never gives."""
        return self.quantity.endswith(("consistency", "moisture", "_concentration", "_fraction", *USUAL))


Tags: TypeAlias = Mapping[str, Tag]


def _table(path: Path, dialect: Dialect) -> Table:
    optional = [WHERE, "unit", *NUMERIC, "key", "lag", "sampling"]
    return read_table(path, ["tag", "quantity"], optional, NUMERIC, on_sheet(path, TAGS, dialect))


def quantity_in(row: Row, plant: Plant | None = None) -> str:
    """In full. It is empty if the table has a column for the stream or the node, and the row has yet to fill it.

    What the `plant` defines for itself belongs to no stream or node.
    """
    quantity = row["quantity"]
    if row[WHERE]:
        return f"{row[WHERE]}.{quantity}" if quantity else ""
    is_unplaced = WHERE in row.cells and quantity.isidentifier() and not (plant and quantity in plant.defined)
    return "" if is_unplaced else quantity


def quantities_in(path: Path, dialect: Dialect) -> list[str]:
    with suppress(InputError):  # reading the tags in their turn will say why
        return [name for row in _table(path, dialect) if (name := quantity_in(row))]
    return []


def read_tags(path: Path, plant: Plant | None, dialect: Dialect) -> tuple[dict[str, Tag], list[str]]:
    """The tags, and notes on the file. Without a `plant`, everything but the quantities is checked."""
    table = _table(path, dialect)
    grades = [row["tag"] for row in table if WHERE in row.cells and row["quantity"] == GRADE]
    if unplaced := [row["tag"] for row in table if row["quantity"] not in ("", GRADE) and not quantity_in(row, plant)]:
        table.notes.append(f"{table.place}: These tags have no {WHERE}, and are not used: {listing(unplaced)}.")
    if len(grades) > 1:
        table.mistakes.add(table.place, f"Only one tag can be the grade, and {listing(grades)} are.")
    for row in table:
        if row[WHERE] and not row["quantity"]:
            table.mistakes.add(
                row.place, f"{row['tag']} is on {row[WHERE]}, and has no quantity. Say what it measures."
            )
        row.cells["quantity"] = quantity_in(row, plant)
    tags: dict[str, Tag] = {}
    first: dict[str, str] = {}
    for row in table:
        name = row["tag"]
        if not name:
            table.mistakes.add(row.place, "The row has no tag.")
        elif first.setdefault(name, row.place) != row.place:
            table.mistakes.add(
                row.place,
                f"The tag {name!r} is a duplicate of {first[name].rpartition(', ')[2]}. Remove or rename one.",
            )
        quantity = None
        with table.mistakes.at(row.place):
            if row["quantity"] and plant is not None:
                quantity = plant.quantity(row["quantity"])
        with table.mistakes.at(row.place):
            if (
                quantity is not None
                and quantity.unit
                and not row["unit"]
                and (quantity.measure.dimension or quantity.unit == "%")
            ):
                raise InputError(f"{name} needs its unit, such as {quantity.unit}.")
            shown = measure(row["unit"]) if quantity is None else quantity.shown_in(row["unit"], row["quantity"])
            row.cells["unit"] = shown.name  # °C on a difference has become Δ°C
        with table.mistakes.at(row.place):
            tags[name] = replace(_tag(row, plant, table.units), is_grade=name in grades)
    table.mistakes.raise_if_any()
    return tags, table.notes


def slopes_of(tags: Tags) -> dict[str, str]:
    """For each tank level's tag, the name under which its slope is reconciled."""
    return {tag.name: f"{tag.name} slope" for tag in tags.values() if tag.is_level}


def measurements_of(tags: Tags) -> list[Measurement]:
    """The sensors, then the levels' slopes."""
    rates = [
        Measurement(name, f"{tags[tag].quantity}_rate", SLOPE_SIGMA, unit="%/h")
        for tag, name in slopes_of(tags).items()
    ]
    return [tag.measurement for tag in tags.values() if tag.measurement] + rates


def faultless_readings(measurements: Sequence[Measurement], state: State) -> pd.Series:
    """By tag, each in its own unit."""
    values = state.values([m.quantity for m in measurements])
    return pd.Series(
        {m.tag: measure(m.unit or "").from_si(value) for m, value in zip(measurements, values, strict=True)}
    )


def accuracy_in(row: Row, units: dict[str, str]) -> dict[str, Any]:
    """A row's sigma and tolerance, with the unit from the column's heading where the cell has none."""
    found = {}
    for column in ("sigma", "tolerance"):
        stated = row.amount(column)
        found[column] = f"{stated} {units[column]}" if isinstance(stated, float) and column in units else stated
    return found


def _in_unit(row: Row, column: str, difference: bool) -> float | None:
    stated = row.amount(column)
    if not isinstance(stated, str):
        return stated
    (number, unit), own = split_amount(stated), measure(row["unit"])
    given = measure(unit).expect(as_difference(own) if difference else own, f"the {column}")
    return number * given.factor / own.factor if difference else own.from_si(given.to_si(number))


def _tag(row: Row, plant: Plant | None, units: dict[str, str]) -> Tag:
    low, high = _in_unit(row, "low", False), _in_unit(row, "high", False)
    if low is not None and high is None:
        raise InputError("It has a low and no high.")
    limits = None if high is None else (low or 0.0, high)
    measurement = None
    if row["quantity"]:
        span = _in_unit(row, "span", True)
        measurement = Measurement(
            row["tag"],
            row["quantity"],
            **accuracy_in(row, units),
            span=limits if span is None else span,
            weight=row.number("weight"),
            unit=row["unit"] or None,
            largest_bias=_in_unit(row, "largest_bias", True),
        )
    if row["lag"] not in ("", "auto"):
        duration(row["lag"].lstrip("-"), "lag", zero=True)
    if row["key"].casefold() not in _YES | _NO:
        raise InputError(f"The key column takes yes or no, not {row['key']!r}.")
    sampling = row["sampling"] and choose("sampling", row["sampling"].casefold(), SAMPLINGS)
    centre = plant.work_centre_of(row["quantity"]) if plant else ""
    key = row["key"].casefold() in _YES
    return Tag(
        row["tag"], row.place, row["quantity"], row["unit"], measurement, centre, limits, key, row["lag"], sampling
    )
