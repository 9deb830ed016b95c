"""Reconciles a stream table."""

from pathlib import Path

import numpy as np
import pandas as pd

from cases.folder.stream_table import read_stream_table
from flowsheet_lib.model.network import Network
from flowsheet_lib.support.files.dialect import Dialect
from reconcile.reconciler import Reconciler
from reconcile.result import Result


def balance(path: Path, dialect: Dialect, diagnose: bool = True) -> tuple[pd.DataFrame, Result, list[str]]:
    """The reconciled table in the file's own unit, the result behind it, and notes on the file."""
    table = read_stream_table(path, dialect)
    reconciler = Reconciler(Network(table.streams), table.measurements)
    result = (reconciler.diagnose if diagnose else reconciler.run)(table.readings)
    names = [name for name, _, _ in table.streams]
    found, sensors = result.estimates(names), result.sensors.reindex(names)
    status = sensors["status"].fillna(pd.Series(np.where(found["observable"], "estimated", "unobservable"), names))
    if diagnose and not result.reliable:
        status = status.mask(status != "unobservable", "unreliable")
    columns = {
        "stream": names,
        "measured": sensors["measured"],
        "reconciled": found["value"].mask(found["at_bound"], 0.0),
        "reconciled_sigma": found["sigma"],
        "status": status.mask(found["at_bound"], status + " (at bound)"),
    }
    unit = [f"Flows are in {table.unit}."] if table.unit else []
    return pd.DataFrame(columns).reset_index(drop=True), result, table.notes + unit
