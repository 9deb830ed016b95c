"""Takes a file's readings into the archive, and tells what has changed.

A reading that a file no longer has may have been deleted because it was wrong, or may only have scrolled off or been
moved away. In doubt it is kept.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from cases.jobs.watch.archive import (
    GONE,
    KEY,
    KINDS,
    NO_ROWS,
    files_in,
    in_force,
    recount_latest,
    rows_in,
    span_of,
    write,
)
from cases.jobs.watch.clock import DAY, EARLIEST, LATEST, Clock, Span, all_ticks, ticks
from cases.jobs.watch.store import Store
from flowsheet_lib.support.files.times import zone_named
from reconcile.history.samples import Samples
from reconcile.history.strays import LEAST_LEAP, last_of_bulk

LATE, CORRECTED = "late data", "corrected data"
AS_DENSE = 0.5  # a file with fewer rows than this share of those kept for its time only adds to them


class Change(NamedTuple):
    span: Span
    cause: str
    tags: frozenset[str] = frozenset()


def append(store: Store, file: str, samples: Samples) -> list[Change]:
    """Rows that were added to the end of a file."""
    changes = []
    for day, rows in _by_day(samples):
        changes += _rewrite(store, day, file, pd.concat([rows_in(store, day, file), rows]), span_of(rows))
    return changes


def replace(store: Store, file: str, samples: Samples) -> list[Change]:
    """A file that is new, or was written again. With no samples, it has been taken away."""
    covered, days = _coverage(samples), _days_of(store, file, Span(EARLIEST, LATEST))
    answers_for = (
        covered.assign(last=LATEST)
        if len(covered) and days and _ends_were_misdated(store, file, samples, covered)
        else covered
    )

    def with_emptied() -> Iterator[tuple[int, pd.DataFrame]]:
        emptied = set(days)
        for day, rows in _by_day(samples):
            emptied.discard(day)
            yield day, rows
        yield from ((day, NO_ROWS) for day in sorted(emptied))

    changes = []
    for day, rows in with_emptied():
        dropped, added = _differing(rows_in(store, day, file), rows)
        if len(dropped) or len(added):
            retired = dropped[~_is_covered(dropped, answers_for)]
            changes += _rewrite(store, day, file, rows, span_of(pd.concat([dropped, added])), retired)
    return changes + (_supersede(store, covered) if len(covered) else [])


def forget(store: Store, span: Span) -> list[Change]:
    """Drops the readings of some time that no file holds any longer."""
    return _drop_gone(store, span, lambda rows: rows["time"].between(*span, "left"))


def forget_files(store: Store, zone: str | None) -> None:
    """Before the files are read again with other settings. What is gone from them cannot be, so it only gets the new `zone`."""
    old, had_offsets = store.clock, store.state("offsets")
    store.run("DELETE FROM _samples WHERE file != ?", GONE)
    store.run("DELETE FROM _latest")
    store.run("UPDATE _samples SET file = '/'")  # no file has this name
    for day in _days_of(store, "/", Span(EARLIEST, LATEST)):
        rows = rows_in(store, day, "/")
        if not had_offsets and zone != old.zone:
            rows["time"] = _on_another_clock(rows["time"].to_numpy(), old, zone)
        for new_day, own in rows.groupby(rows["time"] // DAY):
            write(store, int(new_day), GONE, pd.concat([rows_in(store, int(new_day), GONE), own]))
    store.run("DELETE FROM _samples WHERE file = '/'")
    has_rows = store.one("SELECT count(*) FROM _samples")
    store.set_state("zone", (zone or ("UTC" if had_offsets else "")) if has_rows else None)
    store.set_state("offsets", had_offsets if has_rows else None)


def _on_another_clock(times: np.ndarray, old: Clock, zone: str | None) -> np.ndarray:
    shown = old.times(times).tz_localize(None)
    return all_ticks(
        shown.tz_localize(zone_named(zone), np.ones(len(shown), dtype=bool), "shift_forward") if zone else shown
    )


def _days_of(store: Store, file: str, span: Span) -> list[int]:
    return [
        day for (day,) in store.run("SELECT day FROM _samples WHERE file = ? AND _to > ? AND _from < ?", file, *span)
    ]


def _coverage(samples: Samples) -> pd.DataFrame:
    """By tag: its `first` and `last` stamps and its `rows`. A stray stamp at either end covers nothing."""
    axes = {id(part.index): all_ticks(part.index) for parts in samples.series.values() for part in parts}
    found = {}
    if len(stamps := np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *axes.values()]))):
        last, mirrored = (ticks(last_of_bulk(Clock(None).times(each))) for each in (stamps, -stamps[::-1]))
        for tag, parts in samples.series.items():
            times = np.concatenate([axes[id(part.index)] for part in parts])
            if len(times := times[(times >= -mirrored) & (times <= last)]):
                found[tag] = times.min(), times.max(), len(times)
    return pd.DataFrame(list(found.values()), list(found), ["first", "last", "rows"])


def _is_covered(rows: pd.DataFrame, coverage: pd.DataFrame) -> np.ndarray:
    own = coverage.reindex(rows["tag"], fill_value=EARLIEST)
    return ((own["first"] <= rows["time"].to_numpy()) & (rows["time"].to_numpy() <= own["last"])).to_numpy(bool)


def _ends_were_misdated(store: Store, file: str, samples: Samples, covered: pd.DataFrame) -> bool:
    """Whether the file's old rows, beyond its new last one, had leapt ahead of the rest or are the same rows at other times."""
    first, last = int(covered["first"].min()), int(covered["last"].max())
    old_first = store.one("SELECT min(_from) FROM _samples WHERE file = ?", file)
    if old_first <= last:
        return not _days_of(store, file, Span(last + 1, last + ticks(LEAST_LEAP))) and old_first <= first
    old = _hashes(rows_in(store, day, file) for day in _days_of(store, file, Span(EARLIEST, LATEST)))
    is_telling = old.nunique() > len(old) / 2  # a few values that recur could match by chance
    return bool(is_telling and old.isin(_hashes(rows for _, rows in _by_day(samples))).all())


def _hashes(days: Iterator[pd.DataFrame]) -> pd.Series:
    """Of each row but for its time."""
    return pd.concat([pd.util.hash_pandas_object(rows.drop(columns="time"), index=False) for rows in days])


def _supersede(store: Store, covered: pd.DataFrame) -> list[Change]:
    """An export of some time replaces what was kept of it from files that are gone."""
    span = Span(int(covered["first"].min()), int(covered["last"].max()) + 1)
    kept = pd.Series(0, covered.index)
    for rows in (rows_in(store, day, GONE) for day in _days_of(store, GONE, span)):
        kept += rows.loc[_is_covered(rows, covered), "tag"].value_counts().reindex(kept.index, fill_value=0)
    dense = covered[(kept > 0) & (covered["rows"] >= AS_DENSE * kept)]
    return _drop_gone(store, span, lambda rows: _is_covered(rows, dense)) if len(dense) else []


def _drop_gone(store: Store, span: Span, is_dropped: Callable[[pd.DataFrame], np.ndarray | pd.Series]) -> list[Change]:
    changes = []
    for day in _days_of(store, GONE, span):
        if (dropped := is_dropped(rows := rows_in(store, day, GONE))).any():
            changes += _rewrite(store, day, GONE, rows[~dropped], span_of(rows[dropped]))
    return changes


def _rewrite(
    store: Store, day: int, file: str, rows: pd.DataFrame, span: Span, retired: pd.DataFrame = NO_ROWS
) -> list[Change]:
    """Gives one file's `rows` for one day, and those that it had and that are to be kept. Nothing differs outside the `span`."""
    before = in_force(store, day, span)
    write(store, day, file, rows)
    files = files_in(store, day, span)
    if file != GONE and (len(retired) or GONE in files):
        present = pd.concat([NO_ROWS, *(rows_in(store, day, name) for name in files if name != GONE)])
        write(store, day, GONE, _without(pd.concat([_without(rows_in(store, day, GONE), retired), retired]), present))
    if len(before):
        recount_latest(store, day)
    known = store.state("newest")
    if known is None or span.start > known:  # nothing has been worked out from this time
        return []
    return _differences(*(each[each["time"] <= known] for each in (before, in_force(store, day, span))))


def _differing(old: pd.DataFrame, new: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows that only the old has, and those that only the new has."""
    if old.empty or new.empty:
        return old, new
    old_hashes, new_hashes = (pd.util.hash_pandas_object(rows, index=False) for rows in (old, new))
    return old[~old_hashes.isin(new_hashes)], new[~new_hashes.isin(old_hashes)]


def _without(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    return rows[~pd.MultiIndex.from_frame(rows[KEY]).isin(pd.MultiIndex.from_frame(others[KEY]))]


def _differences(before: pd.DataFrame, after: pd.DataFrame) -> list[Change]:
    """A file that only repeats what is known changes nothing."""
    both = before.merge(after, "outer", list(KINDS), indicator="side")
    withdrawn, added = (both[both["side"] == side] for side in ("left_only", "right_only"))
    found = {CORRECTED: withdrawn, LATE: _without(added, withdrawn)}
    return [Change(span_of(rows), cause, frozenset(rows["tag"])) for cause, rows in found.items() if len(rows)]


def _by_day(samples: Samples) -> Iterator[tuple[int, pd.DataFrame]]:
    """One day at a time, since a year of rows in this form would take several times the file's memory."""
    parts = [(tag, part, part.to_numpy()) for tag, own in samples.series.items() for part in own]
    axes = {id(part.index): all_ticks(part.index) for _, part, _ in parts}
    places = {key: pd.Series(times).groupby(times // DAY).indices for key, times in axes.items()}
    for day in sorted({day for own in places.values() for day in own}):
        today = [(tag, part, values[rows], axes[id(part.index)][rows]) for tag, part, values in parts
                 if (rows := places[id(part.index)].get(day)) is not None]  # fmt: skip
        tags, series, values, times = zip(*today, strict=True)
        source = np.repeat(np.arange(len(today)), [len(each) for each in times])
        texts = pd.array([None], "str").take(np.zeros(len(source), dtype=int))
        if worded := [at for at, each in enumerate(values) if each.dtype != float]:
            texts[np.isin(source, worded)] = np.concatenate([values[at] for at in worded])
        columns = {
            "tag": pd.array(tags, "str").take(source),
            "time": np.concatenate(times),
            "number": np.concatenate([each if each.dtype == float else np.full(len(each), np.nan) for each in values]),
            "text": texts,
            "unit": pd.array([part.name or "" for part in series], "str").take(source),
        }
        yield int(day), pd.DataFrame(columns)
