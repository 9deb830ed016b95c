"""Reads a historian export."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.mistakes import Mistakes
from reconcile.history.columns import read_file
from reconcile.history.resampling import check_grid, on_grid
from reconcile.history.samples import Samples

SUFFIXES = {".csv", ".txt", ".tsv", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq"}


def read_history(
    path: str | Path,
    *,
    step: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a historian's export.

    Args:
        path: A CSV, Excel or Parquet file, or a folder of them.
        step: Such as "1min", or "auto", to put the tags on a regular grid. Without it, the rows are the stamps found
            and nothing is filled in.
        timezone: The mill's, such as "America/Toronto".
        decimal: "point" or "comma". This and the rest are needed only where the file leaves them open.
        date_order: "day-first", "month-first" or "year-first".
        encoding: Such as "cp1250".
        sheet: Of a workbook.

    Returns:
        A time index and a column for each tag, of floats or of text. `attrs` has `missing` (by tag, a count for each
        cause), `units` and `notes`.

    Raises:
        InputError: The file cannot be read, or is ambiguous. The message names the place and the setting to give.

    Example:
        >>> _ = Path("export.csv").write_text("Time;FI1\\n02.03.2026 08:00;101,5\\n02.03.2026 08:01;Bad Input\\n")
        >>> read_history("export.csv")["FI1"].tolist()
        [101.5, nan]
    """
    samples = read_samples(path, Dialect(decimal, date_order, encoding, sheet), timezone)
    for note in samples.notes:
        warnings.warn(note, stacklevel=2)
    return as_frame(samples, step)


def data_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = (file for file in sorted(path.rglob("*")) if file.is_file())
    return [file for file in found if not any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)]


def read_samples(path: str | Path, dialect: Dialect, zone: str | None) -> Samples:
    path, samples, mistakes = Path(path), Samples(), Mistakes()
    for file in data_files(path):
        if file != path and file.suffix.lower() not in SUFFIXES:
            samples.notes.append(f"{file}: Skipped, as it is not CSV, Excel or Parquet.")
            continue
        with mistakes.at():
            read_file(file, dialect, zone, samples)
    mistakes.raise_if_any()
    if not samples.series:
        raise InputError(f"{path}: The folder holds no CSV, Excel or Parquet file.")
    return tidy(samples, str(path))


def tidy(samples: Samples, place: str) -> Samples:
    """Leaves each tag with one series, in time order and with no stamp twice."""
    axes = {id(part.index): part.index for parts in samples.series.values() for part in parts}
    if len({axis.tz is None for axis in axes.values()}) > 1:
        raise InputError(
            f"{place}: Some stamps have an offset from UTC and some have none. Set timezone to the mill's."
        )
    first, last = _bulk(axes.values())
    joined: dict[tuple[int, ...], pd.DatetimeIndex] = {}
    for tag, parts in samples.series.items():
        key = tuple(id(part.index) for part in parts)  # the tags of wide files share their stamps
        if key not in joined:
            zone = first.tz
            indexes = [
                part.index if zone is None or part.index.tz == zone else part.index.tz_convert(zone) for part in parts
            ]
            joined[key] = indexes[0].append(indexes[1:]) if len(parts) > 1 else indexes[0]
        text = any(part.dtype != float for part in parts)
        pieces = [
            part.map("{:g}".format, na_action="ignore") if text and part.dtype == float else part for part in parts
        ]
        values = (
            np.concatenate([piece.to_numpy(object if text else float) for piece in pieces])
            if len(parts) > 1
            else parts[0].to_numpy()
        )
        series = pd.Series(values, index=joined[key], dtype="str" if text else float, copy=False)
        samples.series[tag] = [_ordered(series, first, last, samples.missing[tag])]
    if strays := max(counts["stray stamp"] for counts in samples.missing.values()):
        samples.notes.append(
            f"{place}: {strays} stray stamps, far outside {first:%Y-%m-%d} to {last:%Y-%m-%d}, are set aside."
        )
    if clashes := max(counts["repeated stamp"] for counts in samples.missing.values()):
        samples.notes.append(
            f"{place}: {clashes} stamps come twice with different values, and the later row is kept. "
            "If the clock went back, set timezone."
        )
    return samples


def _bulk(axes: Iterable[pd.DatetimeIndex]) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last stamp, leaving out the odd one that lies a year or more from all the rest."""
    days = (
        pd.concat([pd.Series(axis if axis.tz is None else axis.tz_convert("UTC")) for axis in axes])
        .drop_duplicates()
        .sort_values()
    )
    group = (days.diff() > pd.Timedelta(days=365)).cumsum()
    size = group.map(group.value_counts())
    kept = days[(size > max(2, 0.001 * len(days))) | (size == size.max())]
    zone = next(iter(axes)).tz
    return tuple(stamp if zone is None else stamp.tz_convert(zone) for stamp in kept.iloc[[0, -1]])  # type: ignore[return-value]


def _ordered(series: pd.Series, first: pd.Timestamp, last: pd.Timestamp, counts: dict[str, int]) -> pd.Series:
    if not series.index.is_monotonic_increasing:
        series = series.sort_index(kind="stable")
    if len(series) and (series.index[0] < first or series.index[-1] > last):
        counts["stray stamp"] += len(series) - len(series.loc[first:last])
        series = series.loc[first:last]
    if not series.index.is_unique:
        repeated = series[series.index.duplicated(keep=False)].groupby(level=0)
        counts["repeated stamp"] += int((repeated.nunique() - 1).clip(lower=0).sum())
        series = series.groupby(level=0).last()
    return series


def as_frame(
    samples: Samples, step: str | None, sampling: dict[str, str] | None = None, max_gap: str | None = None
) -> pd.DataFrame:
    series = {tag: parts[0] for tag, parts in samples.series.items()}
    if step is not None:
        frame = on_grid(series, None if step == "auto" else step, sampling or {}, max_gap)
    else:
        axes = list({id(each.index): each.index for each in series.values()}.values())
        stamps = axes[0].append(axes[1:]).unique().sort_values()
        check_grid(len(stamps), len(series))
        frame = pd.DataFrame(
            {tag: each if len(each) == len(stamps) else each.reindex(stamps) for tag, each in series.items()},
            copy=False,
        )
    frame.index.name = "time"
    missing = {tag: {cause: int(n) for cause, n in counts.items() if n} for tag, counts in samples.missing.items()}
    frame.attrs |= {
        "missing": {tag: counts for tag, counts in missing.items() if counts},
        "units": samples.units,
        "notes": samples.notes,
    }
    return frame
