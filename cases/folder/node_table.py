"""The table of nodes, which says which of a stream table's nodes are splits, tanks and heaters."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from cases.folder.workbook import NODES, on_sheet, sheets_of
from flowsheet_lib.stock_network import KINDS, SEPARATOR, SPLIT, TANK, WATER_DENSITY, Node
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.table import Row, read_table
from flowsheet_lib.support.measures import measure, split_amount
from reconcile.estimation.measurement import Measurement

NUMERIC = ["capacity", "accumulation", "accumulation_sigma", "accumulation_tolerance"]
_OTHER_NAMES = {"": SEPARATOR, "mixer": SEPARATOR, "splitter": SPLIT, "tee": SPLIT, "chest": TANK, "tower": TANK}


@dataclass
class NodeTable:
    """`measurements` and `readings` are those of the tanks' accumulation, for a single balance."""

    nodes: dict[str, Node] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    measurements: list[Measurement] = field(default_factory=list)
    readings: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_node_table(path: Path | None, known: Collection[str], dialect: Dialect) -> NodeTable:
    """`known` are the stream table's nodes. With no `path`, or an empty sheet, they all have the usual kind."""
    if path is None or sheets_of(path).get(NODES) is False:
        return NodeTable()
    table = read_table(path, ["node", "kind"], [*NUMERIC, "work_centre"], NUMERIC, on_sheet(path, NODES, dialect))
    found = NodeTable(notes=table.notes)
    for row in table:
        with table.mistakes.at(row.place):
            name, kind = choose("node", row["node"], known), row["kind"].casefold()
            if name in found.nodes:
                raise InputError(f"The node {name!r} is a duplicate of {found.places[name].rpartition(', ')[2]}.")
            kind = choose("kind of node", _OTHER_NAMES.get(kind, kind), KINDS)
            if kind != TANK and (row["capacity"] or row["accumulation"]):
                raise InputError(f"Only a tank has a capacity or an accumulation, and {name} is a {kind}.")
            found.nodes[name], found.places[name] = (
                Node(kind, _capacity(row, table.units), row["work_centre"]),
                row.place,
            )
            if row["accumulation"]:
                _add_accumulation(row, table.units, found)
    table.mistakes.raise_if_any()
    return found


def _with_unit(row: Row, column: str, units: dict[str, str], example: str) -> tuple[float, str]:
    number, unit = split_amount(row[column])
    if not (unit := unit or units.get(column, "")):
        raise InputError(f"The {column} needs its unit, as in '{number:g} {example}'.")
    return number, unit


def _capacity(row: Row, units: dict[str, str]) -> str | None:
    """What lies between 0 and 100 % on the gauge. A cubic metre is taken to hold a tonne."""
    if not row["capacity"]:
        return None
    number, unit = _with_unit(row, "capacity", units, "m3")
    if not number > 0:
        raise InputError("The capacity must be above zero.")
    if measure(unit).dimension == measure("m3").dimension:
        return f"{measure(unit).to_si(number) * WATER_DENSITY} kg"
    return f"{measure(unit).expect(measure('t'), 'a capacity').to_si(number)} kg"


def _add_accumulation(row: Row, units: dict[str, str], found: NodeTable) -> None:
    name, (number, unit) = f"{row['node']}.accumulation", _with_unit(row, "accumulation", units, "t/h")
    measure(unit).expect(measure("t/h"), "an accumulation")
    sigma, tolerance = row.amount("accumulation_sigma"), row.amount("accumulation_tolerance")
    found.measurements.append(Measurement(name, name, sigma, tolerance=tolerance, unit=unit))
    found.readings[name] = number
