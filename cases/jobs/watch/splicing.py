"""Puts new rows in place of the store's for some time. Periods and intervals stay numbered in order of time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from cases.jobs.watch.clock import EARLIEST, LATEST, Span
from cases.jobs.watch.rows import Rows
from cases.jobs.watch.schema import OF_BLOCKS, OF_INTERVALS, OF_MONTHS, OF_PERIODS
from cases.jobs.watch.store import Store
from reconcile.signals.intervals import NO_DATA

BETWEEN = "(month, _from) >= (?, ?) AND (month, _from) < (?, ?)"
NO_PERIODS = pd.DataFrame(columns=["period", "_from", "_to"], dtype=int)


class Place(NamedTuple):
    """A stretch of the store, from a moment in one month to a moment in another."""

    first_month: str
    start: int
    last_month: str
    end: int


def whole_months(first: str, last: str) -> Place:
    return Place(first, EARLIEST, last, LATEST)


def splice(store: Store, place: Place, rows: Rows, origin: Mapping[str, int]) -> None:
    """`origin` has the `inputs` that gave the rows, and whether they are `provisional`."""
    rows = {name: table.assign(**origin) for name, table in rows.items()}
    intervals = rows.get("intervals", pd.DataFrame(columns=["interval", "period", "kind", "_from", "_to"]))
    numbers = _splice_periods(store, place, rows, intervals)
    first, stop = _numbers_at(store, "intervals", "interval", place)
    renumbered = dict(zip(intervals["interval"], range(first, first + len(intervals)), strict=True))
    _make_room(store, OF_INTERVALS, "interval", range(first, stop), len(intervals))
    rows["intervals"] = intervals.assign(period=intervals["period"].astype(float).map(numbers))
    for name in (name for name in OF_INTERVALS if name in rows):
        store.insert(name, rows[name].assign(interval=rows[name]["interval"].map(renumbered)))
    store.run(f"DELETE FROM _diagnoses WHERE {BETWEEN}", *place)
    store.insert("_diagnoses", rows.get("_diagnoses", pd.DataFrame()))


def splice_months(store: Store, first: str, last: str, rows: Rows, origin: Mapping[str, int]) -> None:
    """The tables that only a settled block gives. Those that are about the whole block go under its last month."""
    for name in (*OF_MONTHS, *OF_BLOCKS):
        store.run(f"DELETE FROM {name} WHERE month BETWEEN ? AND ?", first, last)
        if name in rows:
            month = {"month": rows["intervals"]["month"].iloc[-1]} if name in OF_BLOCKS else {}
            store.insert(name, rows[name].assign(**origin, **month))


def _splice_periods(store: Store, place: Place, rows: Rows, intervals: pd.DataFrame) -> dict[int, int]:
    """Gives each new period's number. One that overlaps a period kept from format 1 is not stored, and gets that one's."""
    first, stop = _numbers_at(store, "period_details", "period", place)
    new, standing = rows.get("period_details", NO_PERIODS), _standing(store, range(first, stop), intervals)
    overlapped = {
        period: standing.loc[shared, "period"].iloc[0]
        for period, start, end in zip(new["period"], new["_from"], new["_to"], strict=True)
        if (shared := (standing["_to"] > start) & (standing["_from"] < end)).any()
    }
    kept = standing[standing["period"].between(first, stop, "left")]
    kept_rows = {
        name: store.table(f"SELECT * FROM {name} WHERE period >= ? AND period < ? ORDER BY rowid", first, stop)
        if len(kept)
        else NO_PERIODS
        for name in OF_PERIODS
    }
    in_order = sorted(
        [(start, False, period) for period, start in zip(kept["period"], kept["_from"], strict=True)]
        + [
            (start, True, period)
            for period, start in zip(new["period"], new["_from"], strict=True)
            if period not in overlapped
        ]
    )
    of_kept, of_new = (
        {period: first + at for at, (_, is_new, period) in enumerate(in_order) if is_new == wanted}
        for wanted in (False, True)
    )
    moved = _make_room(store, OF_PERIODS, "period", range(first, stop), len(in_order))
    if moved:
        store.run("UPDATE intervals SET period = period + ? WHERE period >= ?", moved, stop)
    for name in OF_PERIODS:
        for table, numbers in ((kept_rows[name], of_kept), (rows.get(name, NO_PERIODS), of_new)):
            own = table[table["period"].isin(numbers)]
            store.insert(name, own.assign(period=own["period"].map(numbers)))
    _keep_in_order(store, first if of_kept else first + len(in_order))
    return of_new | {period: of_kept.get(old, old + moved * (old >= stop)) for period, old in overlapped.items()}


def _keep_in_order(store: Store, after: int) -> None:
    """Format 1's rows came in order of time, and a program that reads them with no ORDER BY relies on that."""
    for name in ("sensors", "costs", "products"):
        last = store.one(f"SELECT max(rowid) FROM {name}")
        store.run(f"INSERT INTO {name} SELECT * FROM {name} WHERE period >= ? ORDER BY period, rowid", after)
        store.run(f"DELETE FROM {name} INDEXED BY _{name}_by_period WHERE period >= ? AND rowid <= ?", after, last)


def _standing(store: Store, replaced: range, intervals: pd.DataFrame) -> pd.DataFrame:
    """Format 1's periods in or beside these, without any that is outdated and has readings to be worked out from."""
    found = store.table(
        "SELECT period, provisional, _from, _to FROM period_details WHERE period BETWEEN ? AND ? AND inputs IS NULL",
        *(replaced.start - 1, replaced.stop),
    )
    logged = [Span(*each) for each in intervals.loc[intervals["kind"] != NO_DATA, ["_from", "_to"]].to_numpy()]
    is_replaced = [
        period in replaced and outdated and any(Span(start, end).overlaps(each) for each in logged)
        for period, outdated, start, end in found.itertuples(index=False)
    ]
    return found[~pd.Series(is_replaced, dtype=bool)]


def _numbers_at(store: Store, table: str, key: str, place: Place) -> tuple[int, int]:
    """The first number in a place, and the first after it."""
    before = f"SELECT {key} FROM {table} WHERE (month, _from) < (?, ?) ORDER BY month DESC, _from DESC LIMIT 1"
    first, stop = ((store.one(before, *edge) or 0) + 1 for edge in (place[:2], place[2:]))
    return first, stop


def _make_room(store: Store, tables: Sequence[str], key: str, old: range, count: int) -> int:
    """Deletes the `old` numbers, and moves those after them so that `count` fit. Gives by how much."""
    moved = count - len(old)
    for name in tables:
        store.run(f"DELETE FROM {name} WHERE {key} >= ? AND {key} < ?", old.start, old.stop)
        if moved:  # by way of negative numbers, so that no two rows ever have the same one
            store.run(f"UPDATE {name} SET {key} = -({key} + ?) WHERE {key} >= ?", moved, old.stop)
            store.run(f"UPDATE {name} SET {key} = -{key} WHERE {key} < 0")
    return moved
