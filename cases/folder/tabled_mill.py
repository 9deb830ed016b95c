"""Builds a mill with components from its tables. The quantities that are asked for decide what it must carry."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from cases.folder.stream_table import StreamTable
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.stock_network import Node, StockNetwork
from flowsheet_lib.support.errors import listing

MORE_KNOWN = "It helps to give clean water a consistency of 0, and to list each tee among the nodes as a split."
_OF_SOLIDS = r"consistency|moisture|dry_flow|dry_accumulation|\w+_share"
_OF_HEAT = ("temperature", "enthalpy_flow", "duty")


def tabled_mill(
    table: StreamTable, nodes: Mapping[str, Node], read: Collection[str], wanted: Collection[str] = ()
) -> tuple[StockNetwork, list[str]]:
    """The mill, and notes. `read` names the quantities that are measured or assumed, and `wanted` any others."""
    names = [name for name, _, _ in table.streams]
    named = [name.rpartition(".")[::2] for name in (*read, *wanted, *table.properties.zeros, *table.properties.wholes)]
    keys = list(dict.fromkeys(key for owner, key in named if owner in names or key in _OF_HEAT))
    stock, notes = _stock_for(keys), []
    lacking: dict[str, list[str]] = {name: [] for name in names}
    if not any(re.fullmatch(_OF_SOLIDS, key) for key in keys):
        lacking = {name: list(stock.suspended) for name in names}
    for stream, _, key in (name.rpartition(".") for name in table.properties.zeros):
        lacking[stream] += stock.suspended if key == "consistency" else [key.rpartition("_")[0]]
    for stream, _, key in (name.rpartition(".") for name in table.properties.wholes):
        lacking[stream] += [name for name in stock.suspended if f"{name}_share" != key]
    motors = {owner: replace(nodes.get(owner, Node()), has_motor=True) for owner, key in named if key == "motor_load"}
    analysed = [
        name for name in names if any(f"{name}.{key}" in read for key in ("consistency", "moisture", "dry_flow"))
    ]
    mill = StockNetwork(table.streams, {**nodes, **motors}, stock, lacking, analysed)
    if unknown := [name for name in names if name in mill.of_unknown_density and f"{name}.volume_flow" in read]:
        notes.append(
            f"{table.place}: Nothing tells the consistency of {listing(unknown)}, so a cubic metre there is taken to be a tonne."
        )
    return mill, notes


def _stock_for(keys: list[str]) -> Stock:
    """Fibre is whatever is suspended and has no share of its own."""

    def with_suffix(suffix: str) -> list[str]:
        found = (key.removesuffix(suffix) for key in keys if key.endswith(suffix))
        return [name for name in found if name.isidentifier() and name != "water"]

    shares, solutes = (
        with_suffix("_share"),
        with_suffix("_concentration") + ["dissolved"] * ("dissolved_solids" in keys),
    )
    rest = "other_solids" if "fibre" in shares else "fibre"
    return Stock(rest, *shares, solutes=solutes, heat=any(key in _OF_HEAT for key in keys))
