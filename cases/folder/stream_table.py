"""A stream table: names, ends and perhaps readings."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cases.folder.stream_properties import COLUMNS, Properties, read_properties
from cases.folder.tags import accuracy_in
from cases.folder.workbook import STREAMS, on_sheet
from flowsheet_lib.support.errors import InputError, did_you_mean
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.table import Row, Table, read_table
from flowsheet_lib.support.measures import is_unit, measure, split_amount
from flowsheet_lib.support.unit_words import DRY_TONNES
from reconcile.estimation.measurement import Measurement


@dataclass
class StreamTable:
    """The flows' readings and sensors go by stream, and are in `unit`, which is empty if the table names none.

    `other_flows` has the quantity and the unit of each flow that is of another kind, as a volume is among masses.
    """

    place: str
    streams: list[tuple[str, str, str]]
    unit: str
    readings: dict[str, float]
    measurements: list[Measurement]
    notes: list[str]
    properties: Properties
    other_flows: dict[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def nodes(self) -> list[str]:
        return list(dict.fromkeys(node for _, *ends in self.streams for node in ends if node))

    def kind_of_flow(self, unit: str) -> str:
        """The quantity that a flow in this unit is. Dry tonnes are a kind of their own only beside consistencies."""
        if is_unit(unit) and measure(unit).dimension == measure("m3/h").dimension:
            return "volume_flow"
        return "dry_flow" if self.properties.units and re.fullmatch(DRY_TONNES, unit) else "mass_flow"


def read_stream_table(path: Path, dialect: Dialect, needs_flows: bool = True) -> StreamTable:
    numeric, required = ["flow", "sigma", "tolerance"], ["stream", "from", "to", *["flow"] * needs_flows]
    table = read_table(path, required, [*numeric, "unit"], numeric, on_sheet(path, STREAMS, dialect), COLUMNS)
    units = {row.place: row["flow"].partition(" ")[2] or row["unit"] or table.units.get("flow", "") for row in table}
    for row in table:
        if re.match(r"[A-Za-z]\d{2,}|[OoIl]\d", units[row.place]):  # a slip for a digit, as in 1O0
            table.mistakes.add(row.place, f"The flow {row['flow'].replace(' ', '')!r} is not a number.")
            row.cells["flow"] = units[row.place] = ""
    common = Counter(units[row.place] for row in table if row["flow"] or units[row.place]).most_common(1)
    found = StreamTable(table.place, [], common[0][0] if common else "", {}, [], table.notes, read_properties(table))
    first: dict[str, str] = {}
    for row in table:
        name, source, target = (
            row["stream"],
            row["from"].strip("-–—") and row["from"],
            row["to"].strip("-–—") and row["to"],
        )
        found.streams.append((name, source, target))
        if not name:
            table.mistakes.add(row.place, "The row has no stream name.")
        elif first.setdefault(name, row.place) != row.place:
            table.mistakes.add(
                row.place, f"The stream {name!r} is a duplicate of {first[name].rpartition(', ')[2]}. Rename one."
            )
        if source == target:
            cause = (
                f"runs from {source!r} to itself"
                if source
                else "goes from nowhere to nowhere: fill in its from or its to"
            )
            table.mistakes.add(row.place, f"The stream {name!r} {cause}.")
        with table.mistakes.at(row.place):
            if row["flow"] and (needs_flows or row["sigma"] or row["tolerance"]):
                _read_flow(row, units[row.place], table, found)
    _check_nodes(table, found.streams)
    table.mistakes.raise_if_any()
    return found


def _read_flow(row: Row, unit: str, table: Table, found: StreamTable) -> None:
    flow, factor = split_amount(row["flow"])[0], 1.0
    if unit and found.unit and found.kind_of_flow(unit) != found.kind_of_flow(found.unit):
        found.other_flows[row["stream"]] = found.kind_of_flow(unit), unit
    kept_in = unit if row["stream"] in found.other_flows else found.unit
    if unit != kept_in:
        if not (unit and kept_in):
            raise InputError(
                f"This flow is in {measure(unit).name or 'no unit'}, and the others in {kept_in or 'no unit'}. Give all a unit."
            )
        factor = measure(unit).expect(measure(kept_in), "this table's flows").factor / measure(kept_in).factor
    elif "ton" in unit.casefold():
        measure(unit)
    accuracy: dict[str, Any] = {
        key: stated * factor if isinstance(stated, float) else stated
        for key, stated in accuracy_in(row, table.units).items()
    }
    if (accuracy["sigma"] is None) == (accuracy["tolerance"] is None):
        raise InputError("A measured flow needs either a sigma or a tolerance.")
    for key, stated in accuracy.items():
        if isinstance(stated, str) and "%" not in stated:
            width, own = split_amount(stated)
            if own != kept_in and kept_in:
                width *= measure(own).expect(measure(kept_in), f"the {key}").factor / measure(kept_in).factor
            accuracy[key] = width
    found.readings[row["stream"]] = flow * factor
    found.measurements.append(Measurement(row["stream"], row["stream"], **accuracy))


def _check_nodes(table: Table, streams: list[tuple[str, str, str]]) -> None:
    sources, targets = {source for _, source, _ in streams}, {target for _, _, target in streams}
    uses = Counter(node for _, *ends in streams for node in ends)  # of two spellings, the rarer is the slip
    for row, (name, source, target) in zip(table, streams, strict=True):
        for node, others, cause in (
            (source, targets, "comes from {!r}, which nothing enters"),
            (target, sources, "goes to {!r}, which nothing leaves"),
        ):
            if node and node not in others:
                hint = (
                    did_you_mean(node, [each for each in others if each and uses[each] >= uses[node]])
                    or " Leave the cell empty for the outside."
                )
                table.mistakes.add(row.place, f"The stream {name!r} {cause.format(node)}.{hint}")
