"""A case's mill: its flowsheet.py, or else its stream table."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from cases.folder.cost_sheet import drivers_in
from cases.folder.flowsheet import run_flowsheet
from cases.folder.node_table import NodeTable, read_node_table
from cases.folder.settings import Files
from cases.folder.stream_table import StreamTable, read_stream_table
from cases.folder.tabled_mill import tabled_mill
from cases.folder.tags import Tag, quantities_in, read_tags
from cases.folder.workbook import NODES, STREAMS, TAGS, table_file
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.network import Network
from flowsheet_lib.model.quantity import SIGMAS_IN_TOLERANCE
from flowsheet_lib.stock_network import TANK, StockNetwork
from flowsheet_lib.support.errors import InputError, listing
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.measures import measure
from flowsheet_lib.support.mistakes import located

CaseMill: TypeAlias = Flowsheet | Network | StockNetwork


def mill_file(folder: Path, files: Files) -> Path:
    if (folder / "flowsheet.py").exists():
        return folder / "flowsheet.py"
    if (path := table_file(folder, files.stream_table, STREAMS)).exists():
        return path
    raise InputError(f"{folder}: A case needs a flowsheet.py or a stream table, {files.stream_table}.")


def node_file(folder: Path) -> Path | None:
    path = table_file(folder, "nodes.csv", NODES)
    return path if path.exists() else None


def read_mill(folder: Path, files: Files, tag_list: Path | None = None) -> tuple[CaseMill, list[str]]:
    """The mill, and notes on its files. A table gets components only if the case has some use for them."""
    path, dialect = mill_file(folder, files), files.dialect
    if path.suffix == ".py":
        return run_flowsheet(path), []
    table = read_stream_table(path, dialect, needs_flows=False)
    nodes = read_node_table(node_file(folder), table.nodes, dialect)
    tag_list = tag_list or table_file(folder, "tags.csv", TAGS)
    read, drivers = quantities_in(tag_list, dialect), drivers_in(folder, dialect)
    flows, owners = Network(table.streams), {*table.nodes, *(name for name, _, _ in table.streams)}
    if nodes.nodes or any(name.rpartition(".")[0] in owners and not flows.stream_of(name) for name in read + drivers):
        return _with_components(table, nodes, read, drivers)
    return Network(table.streams, table.unit or _unit_of_meters(tag_list, dialect)), table.notes


def _with_components(
    table: StreamTable, nodes: NodeTable, read: list[str], drivers: list[str]
) -> tuple[StockNetwork, list[str]]:
    """A consistency or the like in the table is an assumed value, unless a tag reads it."""
    solids_read = {name.rpartition(".")[0] for name in read if re.search(r"\.(consistency|moisture)$", name)}

    def is_read(name: str) -> bool:
        stream, _, key = name.rpartition(".")
        return name in read or (key in ("consistency", "moisture") and stream in solids_read)

    assumed = [m for m in table.properties.measurements if not is_read(m.tag) and not m.tag.endswith("_flow")]
    kinds, notes = dict(nodes.nodes), []
    for name, node in nodes.nodes.items():
        if node.kind == TANK and f"{name}.level" not in read:
            kinds[name] = replace(node, capacity=None)
            notes.append(f"{nodes.places[name]}: No tag reads the level of {name}, so it is taken to stay the same.")
        elif node.kind == TANK and not node.capacity:
            raise InputError(f"{nodes.places[name]}: A tag reads the level of {name}, so it needs a capacity.")
    with located(table.place):
        mill, more = tabled_mill(table, kinds, [*read, *(m.tag for m in assumed)], drivers)
        for m in assumed:
            value, unit, (absolute, relative) = table.properties.readings[m.tag], measure(m.unit or ""), m.accuracy()
            tolerance = SIGMAS_IN_TOLERANCE * (absolute + relative * abs(value)) * unit.factor
            mill.specify(m.tag, unit.to_si(value), tolerance=tolerance)
    if assumed:
        notes.append(
            f"{table.place}: No tag reads {listing(m.tag for m in assumed)}, so the table's values are assumed."
        )
    return mill, [*table.notes, *nodes.notes, *notes, *more]


def _unit_of_meters(tag_list: Path, dialect: Dialect) -> str:
    """A stream table that names no unit is in t/h, unless every meter on it reads a volume."""
    tags: dict[str, Tag] = {}
    with suppress(InputError):  # reading the tags in their turn will say why
        tags, _ = read_tags(tag_list, None, dialect)
    meters = [tag for tag in tags.values() if tag.is_flow]
    volumes = bool(meters) and all(tag.measure.dimension == measure("m3/h").dimension for tag in meters)
    return meters[0].unit if volumes else "t/h"
