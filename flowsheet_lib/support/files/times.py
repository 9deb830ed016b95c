"""Dates and times in the forms that historians and spreadsheets write."""

import datetime
import re
import unicodedata
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError, suggestion
from flowsheet_lib.support.files.dialect import Dialect, how_to_set
from flowsheet_lib.support.files.width import narrow

# The first letters of each month in English, French, German, Finnish, Portuguese and Spanish, without accents.
_MONTHS = [
    "jan|tammi|ene", "feb|fev|helmi", "mar|mrz|maalis", "apr|avr|huhti|abr", "may|mai|touko", "jun|juin|kesa",
    "jul|juil|heina", "aug|aou|elo|ago", "sep|syys|set", "oct|okt|loka|out", "nov|marras", "dec|dez|joulu|dic",
]  # fmt: skip
_WORD = r"[^\d\s.,/:;-]{3,12}\.?"
DATE = rf"(?:\d{{1,4}}|{_WORD})(?:[-/., ]+| de )(?:\d{{1,2}}|{_WORD})(?:[-/., ]+| de )\d{{1,4}}"
CLOCK = r"\d{1,2}(?:[:.]| ?h ?)\d\d(?:[:.]\d\d(?:[.,]\d+)?)? ?(?:[AaPp]\.? ?[Mm]\.?)?"
_ZONE = r" ?(?:Z|UTC|[A-Z]{2,3}[TKZ]|GMT)?(?: ?[+-]\d\d?(?::?\d\d)?)?"
STAMP = rf"(?:[A-Za-z]{{3,9}}, )?(?P<date>{DATE})(?:(?:,? +(?:klo )?|T|_)(?P<clock>{CLOCK})(?P<zone>{_ZONE}))?"
_COMPACT = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?:[T_ -]?([01]\d|2[0-4]):?([0-5]\d)(?::?([0-5]\d(?:[.,]\d+)?))?)?( ?[A-Z+-][A-Z\d:+-]*)?$"
# Hours from UTC. CST and IST are each several zones, so they need the mill's own.
_ZONE_NAMES = {
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "SAST": 2, "EEST": 3, "MSK": 3, "ICT": 7,
    "AWST": 8, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "ACST": 9.5, "AEST": 10, "ACDT": 10.5, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "NDT": -2.5, "ADT": -3, "ART": -3, "BRT": -3, "CLST": -3, "UYT": -3, "NST": -3.5, "AST": -4, "CLT": -4, "EDT": -4, "EST": -5,
    "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "": 0, "Z": 0, "UTC": 0, "GMT": 0,
}  # fmt: skip
_EXCEL_ZERO = pd.Timestamp("1899-12-30")


def looks_like_time(cell: str) -> bool:
    cell = narrow(cell)
    match = re.fullmatch(STAMP, cell if cell.isdigit() else _spread(cell))
    if not match or re.fullmatch(r"\d{1,3}([., ]\d{3})+([.,]\d+)?", cell):  # 1.234,5 is a number
        return False
    return all(part.isdigit() or _month(part) for part in _parts(match["date"]))


def is_compact(cell: str) -> bool:
    """As 20250104 and 20250104T060000 are."""
    return bool(re.match(_COMPACT, cell))


def _spread(cell: str) -> str:
    """A compact stamp with its dashes and colons."""
    if not (match := re.match(_COMPACT, cell)):
        return cell
    year, month, day, hour, minute, second, zone = match.groups("")
    return (
        f"{year}-{month}-{day}" + f" {hour}:{minute}:{second or '00'}{zone}" * bool(hour) if hour or not zone else cell
    )


def _parts(date: str) -> list[str]:
    return [part for part in re.split(r"[-/., ]+", date) if part not in ("", "de")]


def _month(word: str) -> int:
    plain = unicodedata.normalize("NFKD", word.casefold()).encode("ascii", "ignore").decode()
    return max((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, plain)), default=0)


def from_numbers(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Excel's day numbers, or Unix time from seconds to nanoseconds, if the numbers are of that size."""
    middle = np.nanmedian(numbers) if np.isfinite(numbers).any() else 0
    for low, high, milliseconds in (
        (2e4, 8e4, 86_400e3),
        (3e8, 4.2e9, 1e3),
        (3e11, 4.2e12, 1.0),
        (3e14, 4.2e15, 1e-3),
        (3e17, 4.2e18, 1e-6),
    ):
        if low < middle < high:
            ticks = np.where(np.abs(numbers) < 10 * high, numbers * milliseconds, np.nan)
            if low > 2e4:
                return pd.DatetimeIndex(pd.to_datetime(np.round(ticks), unit="ms", utc=True)).as_unit("us")
            # A day number saved with five decimals is good to half a second.
            ticks = (
                np.round(ticks, -3) if len(np.unique(np.round(ticks, -3))) == len(np.unique(ticks)) else np.round(ticks)
            )
            return pd.DatetimeIndex(_EXCEL_ZERO + pd.to_timedelta(ticks, unit="ms")).as_unit("us")
    return None


def to_times(cells: pd.Series, place: str, dialect: Dialect, zone: str | None = None) -> pd.DatetimeIndex:
    """NaT where a cell is no time. Stamps that carry an offset come back in UTC. Cells are indexed by row.

    `zone` is the mill's, which settles what a name such as CST stands for.
    """
    if 2 * sum(map(is_compact, filled := cells.iloc[:50][lambda first: first != ""])) > len(filled):
        cells = cells.map(_spread)
    plain = cells.str.fullmatch(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?|")
    if plain.all():
        return pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601", errors="coerce")).as_unit("us")
    serial = cells.str.fullmatch(r"\d+([.,]\d+)?")
    if serial.sum() > (cells != "").sum() / 2:
        found = from_numbers(pd.to_numeric(cells.where(serial).str.replace(",", ".")).to_numpy(float, na_value=np.nan))
        if found is not None:
            return found
    codes, distinct = pd.factorize(cells)
    parts = pd.Series(distinct).map(narrow).str.extract(f"^{STAMP}$").fillna("")
    offsets = parts["zone"].str.strip()
    if (offsets != "").any() and len(bare := parts.index[(offsets == "") & (parts["clock"] != "")]):
        row = cells.index[np.argmax(codes == bare[0])]
        raise InputError(
            f"{place}, row {row}: {distinct[bare[0]]!r} has no offset from UTC, but other stamps have one."
        )
    names = _zone_hours({re.sub("[^A-Z]", "", each) for each in offsets.unique()}, zone, place)
    seconds = _by_distinct(parts["clock"], _seconds) - _by_distinct(offsets, lambda each: _offset(each, names))
    days = _days(parts["date"], seconds, place, dialect)
    times = pd.DatetimeIndex(days + pd.to_timedelta(np.round(seconds * 1e6), unit="us")).as_unit("us")[codes]
    return times.tz_localize("UTC") if (offsets != "").any() else times


def _by_distinct(cells: pd.Series, read: object) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    return pd.Series(distinct).map(read).to_numpy(float)[codes]


def _seconds(clock: str) -> float:
    if not clock:
        return 0.0
    hour, minute, second, fraction = [*re.findall(r"\d+", clock), "0", "0"][:4]
    half = re.search(r"[ap]", clock.casefold())
    if int(minute) > 59 or int(second) > 60 or int(hour) > (12 if half else 24):
        return np.nan
    hours = int(hour) % 12 + 12 * (half[0] == "p") if half else int(hour)
    return hours * 3600 + int(minute) * 60 + float(f"{second}.{fraction}")


def _zone_hours(names: set[str], zone: str | None, place: str) -> dict[str, float]:
    known = _ZONE_NAMES | ({"CST": -6} if "CDT" in names else {})
    for month in (1, 7) if zone else ():
        moment = datetime.datetime(datetime.date.today().year, month, 1, tzinfo=zone_named(zone or ""))
        known[moment.tzname() or ""] = (moment.utcoffset() or datetime.timedelta()).total_seconds() / 3600
    if unknown := sorted(names - known.keys()):
        raise InputError(
            f"{place}: The stamps are in {unknown[0]}, which could be several zones. {how_to_set('timezone', 'America/Chicago', 'Asia/Shanghai', '...')}"
        )
    return known


def _offset(zone: str, names: dict[str, float]) -> float:
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    return int(f"{match[1]}1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60) if match else 3600 * names[zone]


def _day(date: str, order: str) -> pd.Timestamp:
    parts = _parts(date)
    words = [at for at, part in enumerate(parts) if not part.isdigit()]
    if len(parts) != 3 or len(words) > 1:
        return pd.NaT
    if parts[0].isdigit() and (len(parts[0]) == 4 or order == "year-first"):
        year, month, day = parts
    elif words == [0] or (not words and order == "month-first"):
        month, day, year = parts
    else:
        day, month, year = parts
    try:
        century = {4: 0, 2: 1900 if int(year) >= 70 else 2000}[len(year)]
        return pd.Timestamp(int(year) + century, int(month) if month.isdigit() else _month(month), int(day))
    except (ValueError, KeyError):
        return pd.NaT


def _days(dates: pd.Series, seconds: np.ndarray, place: str, dialect: Dialect) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(dates)
    orders = [dialect.date_order] if dialect.date_order else ["day-first", "month-first"]
    first, *others = (pd.DatetimeIndex([_day(date, order) for date in distinct]).as_unit("us") for order in orders)
    if others and len(distinct) > 1:
        by_year = pd.DatetimeIndex([_day(date, "year-first") for date in distinct]).as_unit("us")
        spans = [days.max() - days.min() for days in (first, others[0]) if days.notna().sum() >= by_year.notna().sum()]
        if (
            by_year.notna().sum() > 1
            and spans
            and min(spans) > 10 * (by_year.max() - by_year.min()) + pd.Timedelta(days=300)
        ):
            raise InputError(
                f"{place}: {distinct[0]} is ambiguous: it may have the year first. {how_to_set('date_order', 'year-first', *orders)}"
            )
    if not others or first.equals(second := others[0]):
        return first[codes]
    only_first, only_second = first.notna() & second.isna(), second.notna() & first.isna()
    if only_first.any() and only_second.any():
        raise InputError(
            f"{place}: {distinct[only_first][0]} has the day first and {distinct[only_second][0]} the month first. "
            "A spreadsheet may have swapped some of them: export the file again."
        )
    if only_first.any() or only_second.any():
        return (second if only_second.any() else first)[codes]
    doubtful = distinct[(first != second) & first.notna()]
    if all("." in date for date in doubtful):  # no country writes the month first with dots
        return first[codes]
    # Readings that run on through midnight show which part is the day.
    gaps = [_longest_gap(days[codes], seconds) for days in (first, second)]
    if min(gaps) < 86_400 and max(gaps) > 20 * 86_400:
        return (first, second)[int(np.argmin(gaps))][codes]
    raise InputError(
        f"{place}: {doubtful[0]} is ambiguous: it may have the day or the month first. {how_to_set('date_order', *orders)}"
    )


def _longest_gap(days: pd.DatetimeIndex, seconds: np.ndarray) -> float:
    moments = (days - _EXCEL_ZERO).total_seconds().to_numpy() + seconds
    return float(np.diff(np.sort(moments[np.isfinite(moments)])).max(initial=0))


def to_months(cells: pd.Series, place: str, dialect: Dialect, zone: str | None = None) -> pd.DatetimeIndex:
    """As `to_times`, but a cell may lack its day: 2025-04, 04/2025, 202504, Apr 2025 and Apr-25 are all April 2025."""

    def first_day(cell: str) -> str:
        spaced = re.sub(r"^([^\W\d]{3,})[ '’]*(\d\d|\d{4})$", r"\1 \2", cell)
        parts = _parts(re.sub(r"^(\d{4})M?(\d\d)$", r"\1 \2", spaced))
        if len(parts) != 2 or not any(map(str.isdigit, parts)):
            return cell
        year, month = parts if parts[0].isdigit() and (int(parts[0]) > 12 or not parts[1].isdigit()) else parts[::-1]
        day = _day(f"1 {month} {year}", "day-first")
        return cell if pd.isna(day) else f"{day:%Y-%m-%d}"

    return to_times(cells.map(first_day), place, dialect, zone)


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"Unknown time zone {name!r}.{suggestion(name, available_timezones())}") from None


def in_zone(times: pd.DatetimeIndex, zone: str | None, place: str) -> pd.DatetimeIndex:
    """Where the clock goes back, stamps are summer time until the file's order first steps backwards."""
    if zone is None:
        return times
    if times.tz is not None:
        return times.tz_convert(zone_named(zone))
    skipped = times.tz_localize(zone_named(zone), ambiguous=np.ones(len(times), dtype=bool), nonexistent="NaT").isna()
    if skipped.any():
        raise InputError(
            f"{place}: The clock in {zone} skipped {times[skipped][0]}, so the stamps are in another time zone."
        )
    twice = np.flatnonzero(times.tz_localize(zone_named(zone), ambiguous="NaT").isna())
    if len(times) and times[0] > times[-1]:
        twice = twice[::-1]
    summer = np.ones(len(times), dtype=bool)
    for day in times[twice].normalize().unique():
        rows = twice[times[twice].normalize() == day]
        steps = np.diff(times[rows].asi8)
        back = np.flatnonzero(steps < 0 if (steps < 0).any() or (steps > 0).any() else steps == 0)
        summer[rows[back[0] + 1 :] if len(back) else []] = False
    return times.tz_localize(zone_named(zone), ambiguous=summer)
