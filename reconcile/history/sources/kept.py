"""What a source gave, kept as a Parquet file for each day."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow

from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.times import in_zone
from reconcile.history.cell_units import in_one_unit
from reconcile.history.samples import Samples
from reconcile.history.sources.source import Source, typed
from reconcile.history.values import read_cells

KEY = ["tag", "time"]


def kept_days(folder: Path) -> list[Path]:
    return [folder / name for name in sorted(os.listdir(folder)) if name.endswith(".parquet") and name[0] != "."]


def kept_rows(path: Path, columns: list[str] | None = None) -> pd.DataFrame:
    try:
        return pd.read_parquet(path, columns=columns)
    except pyarrow.ArrowException:
        raise InputError(f"{path}: The file is damaged. Delete its folder, and the history is fetched again.") from None


def keep(rows: pd.DataFrame, folder: Path) -> None:
    """A new value replaces the one kept for its time. One that the historian has since purged stays."""
    for day, new in rows.groupby(rows["time"].dt.floor("D")):
        path = folder / f"{day:%Y-%m-%d}.parquet"
        old = typed(kept_rows(path)) if path.exists() else new.iloc[:0]
        if (old["time"].dt.tz is None) != (new["time"].dt.tz is None):
            raise InputError(
                f"The times {'now' if day.tz else 'no longer'} have a zone. Delete {folder} to fetch them all again."
            )
        replaced = pd.MultiIndex.from_frame(old[KEY]).isin(pd.MultiIndex.from_frame(new[KEY]))
        merged = pd.concat([old[~replaced], new]).sort_values(KEY, kind="stable", ignore_index=True)
        if not merged.equals(old):
            draft = path.with_name(f".{path.name}")
            merged.to_parquet(draft)
            draft.replace(path)


def on_clock(time: object, has_zone: bool, zone: str | None) -> pd.Timestamp:
    """A time as it compares with a source's: in UTC if those have a zone, and otherwise by the mill's clock."""
    stamp = pd.Timestamp(time)
    if stamp.tz is None:
        return stamp.tz_localize(zone or "UTC", True, "shift_forward").tz_convert("UTC") if has_zone else stamp
    return stamp.tz_convert("UTC") if has_zone else stamp.tz_convert(zone or "UTC").tz_localize(None)


def read_kept(path: Path, source: Source, zone: str | None, into: Samples) -> None:
    """One day's samples, as far as they lie between the source's start and its end."""
    rows = kept_rows(path)
    has_zone = rows["time"].dt.tz is not None
    rows = rows[rows["time"] >= on_clock(source.start, has_zone, zone)]
    if source.end:
        rows = rows[rows["time"] < on_clock(source.end, has_zone, zone)]
    times, into.has_offsets = pd.DatetimeIndex([]), into.has_offsets or has_zone
    for tag, own in rows.groupby("tag", sort=False):
        stamps = in_zone(pd.DatetimeIndex(own["time"]), zone, str(path))
        times = times if stamps.equals(times) else stamps  # tags that share their stamps are read faster
        counts, good = into.missing[tag], own["good"]
        counts.update(own.loc[~good, "text"].value_counts().to_dict())
        values = read_cells(own["text"].where(good).fillna(""), own["value"].where(good), "point", counts)
        unit = ""
        if values.dtype == float:
            values, unit = in_one_unit(values, own["unit"].to_numpy(object), "", f"{path}: {tag}")
        else:  # a grade may be a number on some days
            values = np.where(good & own["value"].notna(), own["value"].map("{:g}".format), values)
        into.series[tag].append(pd.Series(values, times, name=unit, copy=False))
