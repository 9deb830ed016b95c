"""The store's own copy of every reading, so that an export may be overwritten or moved away once it has been read.

Readings are kept by day and by file, as rows of `tag`, `time`, `number`, `text` and `unit`. Where two files give the same
time, the later name wins, as in `run`. What no file holds any longer is kept under an empty name, which comes first.
"""

import io
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from cases.jobs.watch.clock import DAY, LATEST, Clock, Span, ticks
from cases.jobs.watch.store import Store
from reconcile.history.samples import Samples
from reconcile.history.strays import GAPS_COMPARED, MOST_STRAYS, last_of_bulk

GONE = ""
KEY = ["tag", "time"]
KINDS = {"tag": "str", "time": np.int64, "number": float, "text": "str", "unit": "str"}
NO_ROWS = pd.DataFrame(columns=list(KINDS)).astype(KINDS)
LAST_STAMPS = GAPS_COMPARED + MOST_STRAYS + 1
FAR_BEHIND = 365  # days. A first stamp or two that lie so far before the rest are set aside, as in `run`


class Extent(NamedTuple):
    """The `first` and the `newest` stamp, strays aside, and the usual `spacing` of the last few."""

    first: int
    newest: int
    spacing: int


def in_force(store: Store, day: int, span: Span) -> pd.DataFrame:
    """The value that counts, for each tag and time."""
    files = files_in(store, day, span) if span.length else []
    rows = pd.concat([NO_ROWS, *(between(rows_in(store, day, name), span) for name in files)])
    return rows.dropna(subset=["number", "text"], how="all").drop_duplicates(KEY, keep="last")


def span_of(rows: pd.DataFrame) -> Span:
    return Span(int(rows["time"].min()), int(rows["time"].max()) + 1)


def between(rows: pd.DataFrame, span: Span) -> pd.DataFrame:
    return rows[rows["time"].between(*span, "left")]


def files_in(store: Store, day: int, span: Span) -> list[str]:
    found = store.run("SELECT file FROM _samples WHERE day = ? AND _to > ? AND _from < ?", day, *span)
    return sorted((name for (name,) in found), key=_order)


def _order(name: str) -> list[str]:
    return name.split("/")


def rows_in(store: Store, day: int, file: str) -> pd.DataFrame:
    packed = store.one("SELECT rows FROM _samples WHERE day = ? AND file = ?", day, file)
    return NO_ROWS if packed is None else pd.read_parquet(io.BytesIO(packed))


def write(store: Store, day: int, file: str, rows: pd.DataFrame) -> None:
    store.run("DELETE FROM _samples WHERE day = ? AND file = ?", day, file)
    if rows.empty:
        return
    rows = rows.iloc[np.argsort(pd.factorize(rows["tag"])[0], kind="stable")]  # each tag's together, as `load` needs
    packed = rows.to_parquet(index=False, compression="zstd")
    last_stamps = np.sort(rows["time"].unique())[-LAST_STAMPS:].tobytes()
    store.run("INSERT INTO _samples VALUES (?, ?, ?, ?, ?, ?)", day, file, *span_of(rows), last_stamps, packed)
    _note_latest(store, day, rows)


def recount_latest(store: Store, day: int) -> None:
    """After a value has been withdrawn or overruled."""
    store.run("DELETE FROM _latest WHERE day = ?", day)
    _note_latest(store, day, in_force(store, day, whole_day(day)))


def whole_day(day: int) -> Span:
    return Span(day * DAY, (day + 1) * DAY)


def _note_latest(store: Store, day: int, rows: pd.DataFrame) -> None:
    valued = rows[rows["number"].notna() | rows["text"].notna()].reset_index(drop=True)
    latest = valued.loc[valued.groupby("tag", sort=False)["time"].idxmax()].astype(object)
    store.connection.executemany(
        f"INSERT INTO _latest (day, {', '.join(KINDS)}) VALUES ({day}, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET "
        "(time, number, text, unit) = (excluded.time, excluded.number, excluded.text, excluded.unit) WHERE excluded.time >= time",
        latest.where(latest.notna(), None).itertuples(index=False),
    )


def extent(store: Store) -> Extent | None:
    tails = store.run("SELECT last_stamps FROM _samples ORDER BY _to DESC LIMIT ?", LAST_STAMPS).fetchall()
    if not tails:
        return None
    stamps = np.unique(np.concatenate([np.frombuffer(each, np.int64) for (each,) in tails]))[-LAST_STAMPS:]
    newest = ticks(last_of_bulk(Clock(None).times(stamps)))
    days = store.run(
        "SELECT day, min(_from), sum(length(last_stamps)) / 8 FROM _samples GROUP BY day LIMIT ?", MOST_STRAYS + 1
    ).fetchall()
    first, earlier = days[0][1], 0
    for (day, _, count), (following, start, _) in zip(days, days[1:], strict=False):
        earlier += count
        if following - day > FAR_BEHIND and earlier <= MOST_STRAYS and len(stamps) > 2 * MOST_STRAYS:
            first = start
    gaps = np.diff(stamps[stamps <= newest])
    return Extent(first, newest, int(np.median(gaps)) if len(gaps) else 0)


def last_value(store: Store, tag: str, before: int = LATEST) -> tuple[int, float | None, str | None, str] | None:
    """A tag's last on an earlier day, or on that day: its time, number, text and unit."""
    return store.run(
        "SELECT time, number, text, unit FROM _latest WHERE tag = ? AND day <= ? AND time < ? ORDER BY day DESC LIMIT 1",
        *(tag, before // DAY, before),
    ).fetchone()


def next_value_at(store: Store, tag: str, moment: int) -> int | None:
    """The time of a tag's first value from a moment on."""
    day = store.one(
        "SELECT day FROM _latest WHERE tag = ? AND day >= ? AND time >= ? ORDER BY day", tag, moment // DAY, moment
    )
    if day is None:
        return None
    rows = in_force(store, day, Span(moment, LATEST))
    return int(rows.loc[rows["tag"] == tag, "time"].min())


def states_unit(store: Store, tag: str) -> bool:
    return store.one("SELECT 1 FROM _latest WHERE tag = ? AND unit != '' LIMIT 1", tag) is not None


def load(store: Store, span: Span, held: Collection[str]) -> Samples:
    """As if the files had been read for this time alone. A tag that is `held` begins with the last value before it."""
    pieces: dict[str, dict[tuple[str, str], list[tuple[np.ndarray, np.ndarray]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    days = span.start // DAY, span.end // DAY
    wanted = "SELECT day, file FROM _samples WHERE day BETWEEN ? AND ? AND _to > ? AND _from < ? ORDER BY day"
    earlier = NO_ROWS
    for day, file in store.run(wanted, days[0], days[1], days[0] * DAY, span.end).fetchall():
        rows = rows_in(store, day, file)
        if day == days[0]:
            earlier = pd.concat([earlier, rows[(rows["time"] < span.start) & rows["tag"].isin(held)]])
        for key, times, values in _by_tag(between(rows, span)):
            pieces[file][key].append((times, values))
    samples, clock, axes = Samples(), store.clock, dict[bytes, pd.DatetimeIndex]()
    for file in sorted(pieces, key=_order):
        for (tag, unit), own in pieces.pop(file).items():
            times = np.concatenate([each for each, _ in own])
            if (stamps := times.tobytes()) not in axes:  # tags that share their stamps are put on the grid faster
                axes[stamps] = clock.times(times)
            samples.series[tag].append(
                pd.Series(_joined([each for _, each in own]), axes[stamps], name=unit, copy=False)
            )
    if axes:
        _carry_in(store, samples, held, min(axis.min() for axis in axes.values()), earlier, days[0] * DAY)
    return samples


def _by_tag(rows: pd.DataFrame) -> Iterator[tuple[tuple[str, str], np.ndarray, np.ndarray]]:
    starts = np.flatnonzero((rows["tag"] != rows["tag"].shift()) | (rows["unit"] != rows["unit"].shift()))
    times, numbers, is_text = rows["time"].to_numpy(), rows["number"].to_numpy(), rows["text"].notna().to_numpy()
    keys = zip(rows["tag"].iloc[starts], rows["unit"].iloc[starts], strict=True)
    for key, first, stop in zip(keys, starts, [*starts[1:], len(rows)], strict=False):
        values = numbers[first:stop]
        if is_text[first:stop].any():
            values = np.where(is_text[first:stop], rows["text"].iloc[first:stop].to_numpy(object), _as_text(values))
        yield key, times[first:stop], values


def _as_text(values: np.ndarray) -> np.ndarray:
    return (
        values
        if values.dtype == object
        else np.array([None if each != each else f"{each:g}" for each in values], object)
    )


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    has_text = any(each.dtype == object for each in pieces)
    return np.concatenate([_as_text(each) for each in pieces] if has_text else pieces)


def _carry_in(
    store: Store, samples: Samples, held: Collection[str], first: pd.Timestamp, earlier: pd.DataFrame, midnight: int
) -> None:
    """`earlier` has the rows of the first day that lie before the span."""
    earlier = earlier.dropna(subset=["number", "text"], how="all").sort_values("time", kind="stable")
    for tag in held:
        own = earlier[earlier["tag"] == tag]
        last = tuple(own.iloc[-1])[1:] if len(own) else last_value(store, tag, midnight)
        if last and not any(first in part.index for part in samples.series.get(tag, [])):
            _, number, text, unit = last
            value = np.array([text], dtype=object) if isinstance(text, str) else np.array([number], dtype=float)
            samples.series[tag].insert(0, pd.Series(value, pd.DatetimeIndex([first]), name=unit))
