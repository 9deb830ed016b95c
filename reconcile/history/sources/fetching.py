"""Brings the kept copy of a source up to date."""

import time
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pandas as pd
from filelock import FileLock
from pydantic import BaseModel, ValidationError

from flowsheet_lib.support.durations import HOUR, duration
from flowsheet_lib.support.errors import InputError
from reconcile.history.sources.kept import keep, kept_days, kept_rows, on_clock
from reconcile.history.sources.source import Ask, Request, Source, SourceError
from reconcile.history.strays import last_of_bulk

DAY = pd.Timedelta(days=1)
PAUSES = (1.0, 2.0, 4.0)  # s, before each further try
OVERLAP = 2 * HOUR  # with what is kept, in every fetch. It spans the hour that a clock shows twice
LONGEST_ASK = 16 * DAY  # a day is asked for at a time, and more only after days that held nothing
HOLES_WITHIN = 31 * DAY  # of the newest value: so far back, a day that held nothing is asked for again
LAST_DAYS = 4  # of those that are kept, among which the newest value is sought
PACKAGES = {"sql": "sqlalchemy", "opcua": "asyncua", "pi": "httpx"}

Span = tuple[pd.Timestamp, pd.Timestamp]


class Coverage(BaseModel):
    """What the kept copy covers: these `tags`, from `start` to `end`, as the source had them when it was last `asked`."""

    tags: list[str]
    start: str
    end: str
    asked: str = ""


def fetch(request: Request, folder: Path, thorough: bool = True, busy: Callable[[], None] = lambda: None) -> None:
    """What is new, however long ago the last fetch was. A `thorough` one also looks for late and corrected values.

    `busy` is called after each day.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):
        for seconds in (*PAUSES, None):
            try:
                return _fetch(request, folder, thorough, busy)
            except InputError as error:
                raise InputError(request.without_password(error)) from None
            except SourceError as error:
                if seconds is None:
                    cause = request.without_password(error).rstrip(".")
                    raise SourceError(
                        f"{request.source.url} did not answer in {len(PAUSES) + 1} tries: {cause}"
                    ) from None
                time.sleep(seconds)


def _fetch(request: Request, folder: Path, thorough: bool, busy: Callable[[], None]) -> None:
    source, record, now = request.source, folder / ".coverage.json", pd.Timestamp.now("UTC")
    tags = [] if source.kind == "sql" else sorted(request.tags)  # a query names its own
    wanted = Coverage(tags=tags, start=str(source.start), end=str(source.end))
    if not kept_days(folder):
        record.write_text(wanted.model_dump_json())  # so that a first fetch that is cut short is resumed
    known = _covering(record, wanted)
    if known and known.asked and source.end and known.end == wanted.end:
        final = on_clock(source.end, True, request.zone) + duration(source.look_back, zero=True)
        if pd.Timestamp(known.asked) > final:
            return
    spans = _spans(request, folder, now, thorough, resume=known is not None)
    empty_until = min(start for start, _ in spans)
    if known and known.asked and not thorough:
        empty_until = on_clock(pd.Timestamp(known.asked) - DAY, empty_until.tz is not None, request.zone).floor("D")
    with _module(source.kind).connect(request) as ask:
        for start, end in spans:
            for rows in _day_by_day(ask, start, end, empty_until):
                keep(rows, folder)
                busy()
    if not kept_days(folder):
        request.notes.append(nothing_from(source))
    record.write_text(wanted.model_copy(update={"asked": now.isoformat()}).model_dump_json())


def nothing_from(source: Source) -> str:
    hint = " In SQLite, times must be text such as 2026-03-02 08:00:00." * source.url.startswith("sqlite")
    return f"The source has no values from {source.start} on.{hint}"


def _covering(record: Path, wanted: Coverage) -> Coverage | None:
    """None if the kept copy lacks some tag or the earliest days, so that the fetch must begin at the start."""
    try:
        known = Coverage.model_validate_json(record.read_bytes())
    except (FileNotFoundError, ValidationError):
        return None
    return known if set(wanted.tags) <= set(known.tags) and wanted.start >= known.start else None


def _spans(request: Request, folder: Path, now: pd.Timestamp, thorough: bool, resume: bool) -> list[Span]:
    """They end at midnight, which compares rightly even with times that are stored as text."""
    source, newest = request.source, _newest(folder)
    has_zone = source.kind != "sql" or (newest is not None and newest.tz is not None)
    start, today = (on_clock(time, has_zone, request.zone) for time in (source.start, now))
    end = (today + DAY).ceil("D")  # the historian's clock may be a zone or two ahead
    if source.end:
        end = min(end, on_clock(source.end, has_zone, request.zone).ceil("D"))
    if newest is None or not resume:
        return [(start, end)]
    newest = min(newest, today, end)
    if not thorough:
        return [(max(start, newest - OVERLAP), end)]
    again = newest - OVERLAP - duration(source.look_back, zero=True)
    return [*_holes(folder, newest), (max(start, again), end)]


def _module(kind: str) -> ModuleType:
    try:
        return import_module(f"{__package__}.{kind}")
    except ImportError:
        raise InputError(f"This source needs {PACKAGES[kind]}: install Millflow with its {kind} extra.") from None


def _newest(folder: Path) -> pd.Timestamp | None:
    times = [kept_rows(path, ["time"])["time"].drop_duplicates() for path in kept_days(folder)[-LAST_DAYS:]]
    return last_of_bulk(pd.DatetimeIndex(pd.concat(times)).sort_values()) if times else None


def _holes(folder: Path, newest: pd.Timestamp) -> list[Span]:
    """Each run of days with no values, with the day on either side, in which the outage began and ended."""
    days = [pd.Timestamp(path.stem, tz=newest.tz) for path in kept_days(folder)]
    pairs = zip(days, days[1:], strict=False)
    return [
        (before, after + DAY)
        for before, after in pairs
        if after - before > DAY and newest - HOLES_WITHIN < after <= newest
    ]


def _day_by_day(ask: Ask, start: pd.Timestamp, end: pd.Timestamp, empty_until: pd.Timestamp) -> Iterator[pd.DataFrame]:
    """After a day with nothing, it skips to `empty_until`, since earlier fetches found nothing before that."""
    length = DAY
    while start < end:
        stop = min(start.floor("D") + length, end)
        if len(rows := ask(start, stop)):
            yield rows
            start, length = stop, DAY
        else:
            start, length = max(stop, empty_until), min(2 * length, LONGEST_ASK)
