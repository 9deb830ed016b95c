"""Reconciles a stream table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cases.folder.node_table import NodeTable, read_node_table
from cases.folder.stream_properties import weight_unit
from cases.folder.stream_table import StreamTable, read_stream_table
from cases.folder.tabled_mill import MORE_KNOWN, tabled_mill
from cases.folder.workbook import NODES, sheets_of
from flowsheet_lib.model.network import Network
from flowsheet_lib.stock_network import HEATER
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.measures import PLAIN, measure
from flowsheet_lib.support.mistakes import located
from reconcile.reconciler import Reconciler
from reconcile.result import Result

ANY_CAPACITY = "1000 t"  # one balance reads a tank's accumulation directly, so its size plays no part
USUAL_UNIT = "t/h"


def balance(
    path: Path, dialect: Dialect, diagnose: bool = True, node_file: Path | None = None
) -> tuple[pd.DataFrame, Result, list[str]]:
    """The reconciled table in the file's own units, the result behind it, and notes on the file."""
    table = read_stream_table(path, dialect)
    nodes = read_node_table(node_file or (path if NODES in sheets_of(path) else None), table.nodes, dialect)
    if table.properties.units or table.other_flows or nodes.readings:
        with located(table.place):
            return _with_components(table, nodes, diagnose)
    reconciler = Reconciler(Network(table.streams), table.measurements)
    result = (reconciler.diagnose if diagnose else reconciler.run)(table.readings)
    names = [name for name, _, _ in table.streams]
    found = _reconciled(result, names, names, [None] * len(names), diagnose)
    found.insert(0, "stream", names)
    return found, result, table.notes + nodes.notes + [f"Flows are in {table.unit}."] * bool(table.unit)


def _with_components(table: StreamTable, nodes: NodeTable, diagnose: bool) -> tuple[pd.DataFrame, Result, list[str]]:
    names, unit = [name for name, _, _ in table.streams], table.unit or USUAL_UNIT
    flows = {name: table.other_flows.get(name, (table.kind_of_flow(unit), unit)) for name in names}
    measurements = [replace(m, quantity=f"{m.tag}.{flows[m.tag][0]}", unit=flows[m.tag][1]) for m in table.measurements]
    measurements += table.properties.measurements + nodes.measurements
    kinds = {
        name: replace(node, capacity=ANY_CAPACITY if f"{name}.accumulation" in nodes.readings else None)
        for name, node in nodes.nodes.items()
    }
    mill, notes = tabled_mill(table, kinds, [str(m.quantity) for m in measurements])
    reconciler = Reconciler(mill, measurements)
    readings = table.readings | table.properties.readings | nodes.readings
    result = (reconciler.diagnose if diagnose else reconciler.run)(readings)

    quantities, units = [f"{name}.{key}" for name, (key, _) in flows.items()], [own for _, own in flows.values()]
    found = _reconciled(result, names, quantities, list(units), diagnose)
    found.insert(0, "stream", names)
    if table.other_flows:
        found["unit"] = units
    shown = dict(table.properties.units)
    if {"consistency", "moisture"} & shown.keys():
        shown.setdefault("dry_flow", "t/d" if table.kind_of_flow(unit) == "volume_flow" else unit)
    for key, own in shown.items():
        by_weight, factor = weight_unit(own)
        quantities = [f"{name}.{key}" for name in names]
        part = _reconciled(result, quantities, quantities, [by_weight] * len(names), diagnose)
        stated = {m.tag: measure(m.unit or "") for m in measurements}
        part["measured"] = [
            measure(by_weight).from_si(stated[name].to_si(readings[name])) if name in stated else np.nan
            for name in quantities
        ]
        part[["measured", "reconciled", "reconciled_sigma"]] /= factor
        exact = {*table.properties.zeros, *table.properties.wholes}
        part.loc[[name in exact for name in quantities], "status"] = "exact"
        part.columns = [f"measured_{key}", f"reconciled_{key}", f"reconciled_{key}_sigma", f"{key}_status"]
        found = found.join(part if key in table.properties.units else part.iloc[:, 1:3])
    for name in (name for name, node in kinds.items() if node.kind == HEATER and mill.stock.heat):
        notes.append(f"The duty of {name}, in MW, is {result.estimate(f'{name}.duty', 'MW')}.")
    if "consistency_status" in found and (found["consistency_status"] == "unobservable").any():
        notes.append(
            f"Some consistencies are unobservable. {MORE_KNOWN}" + " Give the nodes with --nodes." * (not kinds)
        )
    in_units = [f"{key} in {own}" for key, own in shown.items()]
    flow_unit = "each row's own unit" if table.other_flows else table.unit or f"{USUAL_UNIT} (assumed)"
    return (
        found,
        result,
        [*table.notes, *nodes.notes, *notes, "; ".join([f"Flows are in {flow_unit}", *in_units]) + "."],
    )


def _reconciled(
    result: Result, tags: list[str], quantities: list[str], units: list[str | None], diagnosed: bool
) -> pd.DataFrame:
    """A row for each quantity, beside the reading that has its tag."""
    found = result.estimates(quantities).reset_index(drop=True)
    sensors = result.sensors.reindex(tags).reset_index(drop=True)
    factors, offsets = np.array([(m.factor, m.offset) for m in (measure(u) if u else PLAIN for u in units)]).T
    status = sensors["status"].fillna(pd.Series(np.where(found["observable"], "estimated", "unobservable")))
    if diagnosed and not result.reliable:
        status = status.mask(status != "unobservable", "unreliable")
    columns = {
        "measured": sensors["measured"],
        "reconciled": ((found["value"] - offsets) / factors).mask(found["at_bound"] & (offsets == 0), 0.0),
        "reconciled_sigma": found["sigma"] / factors,
        "status": status.mask(found["at_bound"], status + " (at bound)"),
    }
    return pd.DataFrame(columns)
