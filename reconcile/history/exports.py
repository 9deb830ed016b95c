"""Reads a historian export."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from flowsheet_lib.support.durations import HOUR, in_words
from flowsheet_lib.support.errors import InputError, listing
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.memory import release_unused_memory
from flowsheet_lib.support.mistakes import Mistakes
from reconcile.history.cell_units import converted
from reconcile.history.columns import read_file
from reconcile.history.resampling import check_grid, on_grid
from reconcile.history.samples import Samples
from reconcile.history.strays import last_of_bulk

SUFFIXES = {".csv", ".txt", ".tsv", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq"}
COARSE = 0.25  # the share of a file's rows that repeat the stamp before them
MOST_LAYOUTS, MOST_TAGS = 5, 30  # that are described
A_FEW = 3  # values. A greater loss gets a note
LATEST_CHANGE = 4  # the hour by which every clock has gone back


def read_history(
    path: str | Path,
    *,
    step: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: str | None = None,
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
        columns: "wide", or a long file's, by heading or number, as in "tag=Name, value=3". Also `time`, `quality`, `unit`.

    Returns:
        A time index and a column for each tag, of floats or of text. `attrs` has `missing` (by tag, a count for each
        cause), `units`, `notes`, and `layouts`, which says how each file was understood.

    Raises:
        InputError: The file cannot be read, or is ambiguous. The message names the place and the setting to give.

    Example:
        >>> _ = Path("export.csv").write_text("Time;FI1\\n02.03.2026 08:00;101,5\\n02.03.2026 08:01;Bad Input\\n")
        >>> read_history("export.csv")["FI1"].tolist()
        [101.5, nan]
    """
    samples = read_samples(path, Dialect(decimal, date_order, encoding, sheet, columns), timezone)
    for note in samples.notes:
        warnings.warn(note, stacklevel=2)
    return as_frame(samples, step)


def data_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = (file for file in sorted(path.rglob("*")) if file.is_file())
    return [file for file in found if not any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)]


def read_samples(path: str | Path, dialect: Dialect, zone: str | None) -> Samples:
    return read_folder(Path(path), lambda file, into: read_file(file, dialect, zone, into))


def read_folder(path: Path, read: Callable[[Path, Samples], None]) -> Samples:
    samples, mistakes = Samples(), Mistakes()
    for file in data_files(path):
        if file != path and file.suffix.lower() not in SUFFIXES:
            samples.notes.append(f"{file}: Skipped, as it is not CSV, Excel or Parquet.")
            continue
        with mistakes.at():
            read(file, samples)
    release_unused_memory()
    mistakes.raise_if_any()
    if not samples.series:
        raise InputError(f"{path}: The folder holds no CSV, Excel or Parquet file.")
    return tidy(samples, str(path))


def tidy(samples: Samples, place: str) -> Samples:
    """Leaves each tag with one series, in time order and with no stamp twice."""
    read = {tag: sum(map(len, parts)) for tag, parts in samples.series.items()}
    _in_one_unit(samples, place)
    _average_coarse(samples, place)
    axes = {id(part.index): part.index for parts in samples.series.values() for part in parts}
    if len({axis.tz is None for axis in axes.values()}) > 1:
        raise InputError(
            f"{place}: Some stamps have an offset from UTC and some have none. Set timezone to the mill's."
        )
    first, last = _bulk(axes.values())
    clashes: list[pd.DatetimeIndex] = []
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
        samples.series[tag] = [_ordered(series, first, last, samples.missing[tag], clashes)]
    if strays := max(counts["stray stamp"] for counts in samples.missing.values()):
        samples.notes.append(
            f"{place}: {strays} stray stamps, far outside {first:%Y-%m-%d} to {last:%Y-%m-%d}, are set aside."
        )
    if clashes:
        samples.notes.append(f"{place}: {_clash_note(max(clashes, key=len))}")
    samples.notes += [f"{place}: {note}" for note in _loss_notes(samples, sum(read.values()))]
    return samples


def _in_one_unit(samples: Samples, place: str) -> None:
    """A tag's first file that states a unit sets it."""
    for tag, parts in samples.series.items():
        if unit := next((part.name for part in parts if part.name), ""):
            samples.units[tag] = unit
        for at, part in enumerate(parts):
            if part.name and part.name != unit and part.dtype == float:
                parts[at] = pd.Series(
                    converted(part.to_numpy(), part.name, unit, f"{place}: {tag}"), part.index, name=unit
                )


def _average_coarse(samples: Samples, place: str) -> None:
    """Where row after row has the same stamp, the stamps have lost their seconds or their minutes, and every row counts."""
    runs: dict[int, tuple[pd.DatetimeIndex, np.ndarray, pd.DatetimeIndex] | None] = {}
    for parts in samples.series.values():
        for at, part in enumerate(parts):
            if id(part.index) not in runs:
                fresh = np.r_[True, np.diff(part.index.asi8) != 0][: len(part)]
                runs[id(part.index)] = (
                    (part.index, fresh.cumsum(), part.index[fresh])
                    if (~fresh).sum() > max(COARSE * len(part), 1)
                    else None
                )
            if found := runs[id(part.index)]:
                by_stamp = pd.Series(part.to_numpy()).groupby(found[1])
                parts[at] = pd.Series(
                    (by_stamp.mean() if part.dtype == float else by_stamp.last()).to_numpy(), found[2], name=part.name
                )
    if coarse := [found for found in runs.values() if found]:
        rows, _, stamps = max(coarse, key=lambda found: len(found[0]))
        samples.notes.append(
            f"{place}: {len(rows):,} rows share {len(stamps):,} stamps, so the rows at each stamp are averaged. "
            "For the detail between them, export the stamps in full."
        )


def _clash_note(stamps: pd.DatetimeIndex) -> str:
    """The clock goes back for one hour of a night."""
    spans = pd.Series(stamps).groupby(stamps.normalize()).agg(lambda own: own.max() - own.min())
    is_clock = (
        stamps.tz is None
        and (stamps.hour < LATEST_CHANGE).all()
        and (spans <= HOUR).all()
        and len(spans) <= stamps.year.nunique()
    )
    cause = (
        "If the clock went back, set timezone." if is_clock else "Exports may overlap, or rows may have been corrected."
    )
    return f"{len(stamps):,} stamps from {stamps[0]:%Y-%m-%d %H:%M} come twice with different values, and the later row is kept. {cause}"


def _loss_notes(samples: Samples, read: int) -> list[str]:
    """On the cells that were no values. Stray and repeated stamps have notes of their own."""
    lost = {
        tag: Counter({cause: n for cause, n in counts.items() if not cause.endswith(" stamp")})
        for tag, counts in samples.missing.items()
    }
    causes, worst = sum(lost.values(), Counter[str]()), max(lost, key=lambda tag: lost[tag].total())
    if causes.total() <= A_FEW:
        return []
    named = listing((f"{count:,} {cause!r}" for cause, count in causes.most_common()), 4)
    return [
        f"{causes.total():,} of {read:,} values are set aside: {named}. {worst} loses most, {lost[worst].total():,}."
    ]


def _bulk(axes: Iterable[pd.DatetimeIndex]) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last stamp, leaving out the odd one that lies a year from all the rest, or well ahead of them."""
    days = (
        pd.concat([pd.Series(axis if axis.tz is None else axis.tz_convert("UTC")) for axis in axes])
        .drop_duplicates()
        .sort_values()
    )
    group = (days.diff() > pd.Timedelta(days=365)).cumsum()
    size = group.map(group.value_counts())
    kept = days[(size > max(2, 0.001 * len(days))) | (size == size.max())]
    first, last, zone = kept.iloc[0], last_of_bulk(pd.DatetimeIndex(kept)), next(iter(axes)).tz
    return (first, last) if zone is None else (first.tz_convert(zone), last.tz_convert(zone))


def _ordered(
    series: pd.Series, first: pd.Timestamp, last: pd.Timestamp, counts: dict[str, int], clashes: list[pd.DatetimeIndex]
) -> pd.Series:
    if not series.index.is_monotonic_increasing:
        series = series.sort_index(kind="stable")
    if len(series) and (series.index[0] < first or series.index[-1] > last):
        counts["stray stamp"] += len(series) - len(series.loc[first:last])
        series = series.loc[first:last]
    if not series.index.is_unique:
        repeated = series[series.index.duplicated(keep=False)].groupby(level=0)
        extra = (repeated.nunique() - 1).clip(lower=0)
        counts["repeated stamp"] += int(extra.sum())
        clashes += [extra.index[extra > 0]] * bool(extra.any())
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
        "layouts": samples.layouts,
    }
    return frame


def understanding(history: pd.DataFrame) -> list[str]:
    """How the files behind a history were read, and what came of them."""
    layouts, units, times = history.attrs["layouts"], history.attrs["units"], history.index
    more = [f"... and {len(layouts) - MOST_LAYOUTS} more files or sheets."] * (len(layouts) > MOST_LAYOUTS)
    step = f", every {in_words(times.to_series().diff().median())}" if len(times) > 1 else ""
    zone = f" ({times.tz})" if times.tz else ""
    kinds = {tag: "text" if history[tag].dtype != float else units.get(tag, "") for tag in history}
    tags = listing((f"{tag} ({kind})" if kind else tag for tag, kind in kinds.items()), MOST_TAGS)
    return [
        *layouts[:MOST_LAYOUTS],
        *more,
        f"From {times[0]:%Y-%m-%d %H:%M:%S} to {times[-1]:%Y-%m-%d %H:%M:%S}{zone}{step}. Tags ({len(kinds):,}): {tags}.",
    ]
