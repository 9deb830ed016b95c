"""What an operator is shown."""

import time
from dataclasses import dataclass

import pandas as pd

from cases.case import Case
from cases.jobs.watch import archive
from cases.jobs.watch.clock import DAY, HOUR, LATEST, Clock, Span
from cases.jobs.watch.running_totals import money_in
from cases.jobs.watch.store import Store

SILENT = 2 * HOUR  # behind the newest data. A lab's tag, and one that is logged on change, may be silent for longer
MOST_LISTED = 10  # intervals, and revisions
MOST_MONTHS = 13
OVERDUE, LEAST_OVERDUE = 3, 1800.0  # times the usual wait between deliveries, and the fewest seconds
FADING = 0.9  # the usual wait is the longest of late, and shrinks by this at each delivery


@dataclass
class Spell:
    """A shift or a month, so far. `money` is by product, and `hours` by the intervals' status."""

    start: pd.Timestamp
    money: pd.DataFrame
    hours: dict[str, float]
    is_provisional: bool


@dataclass
class Figures:
    """They change only when something is stored. `silent` has the time of each such sensor's last value."""

    shift: Spell
    month: Spell
    worked_until: pd.Timestamp
    is_diagnosed: bool
    alarms: pd.DataFrame
    silent: dict[str, pd.Timestamp | None]
    months: pd.DataFrame
    intervals: pd.DataFrame
    revisions: pd.DataFrame


@dataclass
class Status:
    """`newest` is the newest reading's stamp, and `waited` the time since a reading came. `doing` is any long work in hand.

    `next_by` is the number of seconds within which a running watch shows its status again.
    """

    case: Case
    now: pd.Timestamp
    newest: pd.Timestamp | None
    waited: pd.Timedelta | None
    problems: list[str]
    doing: str
    next_by: float | None
    figures: Figures | None

    @property
    def age(self) -> pd.Timedelta | None:
        return None if self.newest is None else max(self.now - self.newest, pd.Timedelta(0))


def note_delivery(store: Store) -> None:
    now, last = time.time(), store.state("arrived")
    with store.transaction():
        store.set_state("arrived", now)
        if last is not None:
            store.set_state("usual wait", max(now - last, FADING * (store.state("usual wait") or 0)))


def waited(store: Store) -> tuple[pd.Timedelta | None, bool]:
    """The time since readings last came, and whether that is far longer than usual."""
    if (last := store.state("arrived")) is None:
        return None, False
    seconds, usual = max(time.time() - last, 0), store.state("usual wait")
    return pd.Timedelta(seconds=seconds), usual is not None and seconds > max(OVERDUE * usual, LEAST_OVERDUE)


def figures_of(store: Store, case: Case) -> Figures | None:
    """The shift and the month are those of the newest results, which is not always now."""
    if (until := store.one("SELECT max(_to) FROM intervals")) is None:
        return None
    clock, latest = store.clock, min(until - 1, store.state("newest") or until)
    month = clock.month_of(latest)
    this_month = _spell(store, clock.month(month).start)
    if len(settled := store.table("SELECT * FROM months WHERE month = ? AND NOT provisional", month)):
        this_month.money = (
            settled.set_index("product")[this_month.money.columns.drop("hours")]
            .astype(float)
            .join(this_month.money["hours"])
        )
    first_product = "(SELECT min(rowid) FROM interval_costs WHERE interval = intervals.interval)"
    return Figures(
        shift=_spell(store, _shift_start(clock, case.settings.watch.shifts, latest)),
        month=this_month,
        worked_until=clock.time(until),
        is_diagnosed=bool(store.one("SELECT 1 FROM _diagnoses")),
        alarms=store.table("SELECT * FROM alarms WHERE cleared IS NULL ORDER BY abs(size / sigma) DESC"),
        silent=_silent(store, case),
        months=store.table(
            "SELECT * FROM months WHERE month > ? ORDER BY month DESC, rowid", str(pd.Period(month, "M") - MOST_MONTHS)
        ),
        intervals=store.table(
            f"SELECT intervals.*, tonnes, tonnes_sigma FROM intervals LEFT JOIN interval_costs ON interval_costs.rowid = {first_product} "
            "ORDER BY intervals.interval DESC LIMIT ?",
            MOST_LISTED,
        ),
        revisions=store.table("SELECT * FROM revisions ORDER BY revision DESC LIMIT ?", MOST_LISTED),
    )


def _spell(store: Store, start: int) -> Spell:
    hours = "SELECT status, total(_to - max(_from, ?1)) / ?2 FROM intervals WHERE _to > ?1 GROUP BY status"
    is_provisional = bool(store.one("SELECT max(provisional) FROM intervals WHERE _to > ?", start))
    return Spell(
        store.clock.time(start),
        money_in(store, Span(start, LATEST)),
        dict(store.run(hours, start, HOUR)),
        is_provisional,
    )


def _shift_start(clock: Clock, shifts: list[str], moment: int) -> int:
    days = [clock.time(each).date() for each in (moment - DAY, moment)]
    starts = [clock.at(pd.Timestamp(f"{day} {time}")) for day in days for time in shifts]
    return max((start for start in starts if start <= moment), default=min(starts))


def last_heard(store: Store, case: Case, newest: int) -> dict[str, int | None]:
    """By sensor that is logged all the time: the stamp of its last value, up to the newest data."""
    sensors = [tag.name for tag in case.tags.values() if tag.measurement and tag.sampling not in ("lab", "held")]
    lasts = {tag: archive.last_value(store, tag, newest + 1) for tag in sensors}
    return {tag: last and last[0] for tag, last in lasts.items()}


def _silent(store: Store, case: Case) -> dict[str, pd.Timestamp | None]:
    newest = store.state("newest") or 0
    silent = {
        tag: last for tag, last in last_heard(store, case, newest).items() if last is None or last < newest - SILENT
    }
    return {tag: None if last is None else store.clock.time(last) for tag, last in silent.items()}
