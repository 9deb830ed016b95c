"""Finds the header and the time columns of a historian export, and takes each tag's samples from it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from flowsheet_lib.errors import InputError
from flowsheet_lib.files.dialect import Dialect, how_to_set
from flowsheet_lib.files.grid import Grid, grids, kind_of, read_parquet
from flowsheet_lib.files.numbers import decimal_marks
from flowsheet_lib.files.table import key_of, split_heading
from flowsheet_lib.files.times import CLOCK, from_numbers, in_zone, looks_like_time, to_times
from flowsheet_lib.measures import is_unit
from reconcile.signals.values import bad_quality, read_cells, without_sentinels

_TIME = r"(date|time|timestamp|datetime|stamp|ts|zeit|zeitstempel|datum|uhrzeit|aika|aikaleima|pvm|heure|horodatage|data|hora)"
_TIME_HEADING = rf"(.*[_.])?{_TIME}([_/.].*)?"
_ROLES = {
    "tag": r"tag|tag_?name|name|point|item|variable|signal",
    "value": r"value|val|reading|wert|valeur|arvo|valor",
    "quality": r"quality|status|qualität|qualité|laatu|qualidade",
    "unit": r"units?|uom|eng_?units?",
}


@dataclass
class Samples:
    """Each tag's samples, file by file. A NaN among them is a value known to be bad."""

    series: dict[str, list[pd.Series]] = field(default_factory=lambda: defaultdict(list))
    missing: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass
class _Sheet:
    place: str
    headings: list[str]
    columns: list[pd.Series]  # indexed by row; text, or typed if from Parquet
    units: list[str]
    grid: Grid | None = None


def read_file(path: Path, dialect: Dialect, zone: str | None, into: Samples, growing: bool = False) -> None:
    """If the file is `growing`, a last line with no line end is left for later."""
    if kind_of(path) == "parquet":
        frame = read_parquet(path)
        frame.index += 1
        columns = [_text_or_typed(frame.iloc[:, at]) for at in range(frame.shape[1])]
        sheets = [_Sheet(str(path), [name.strip() for name in frame.columns], columns, [""] * len(columns))]
    else:
        found = [(grid, _sheet(grid, growing)) for grid in grids(path, dialect)]
        sheets = [sheet for _, sheet in found if sheet]
        if not sheets:
            raise _no_times(max((grid for grid, _ in found), key=lambda grid: grid.cells.size))
        into.notes += [
            f"{grid.place}: Skipped, as it has no time column."
            for grid, sheet in found
            if not sheet and grid.cells.size
        ]
    for sheet in sheets:
        _take(sheet, dialect, zone, into)


def _text_or_typed(column: pd.Series) -> pd.Series:
    typed = pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column)
    return column if typed else column.astype("str").fillna("").str.strip()


def _no_times(grid: Grid) -> InputError:
    first = grid.cells.iloc[:, 0][lambda cells: cells != ""] if grid.cells.size else pd.Series()
    if len(first) < 2:
        return InputError(f"{grid.place}: It holds no rows of data.")
    row = first.index[min(len(first) - 1, 5)]
    return InputError(
        f"{grid.place}, row {row}: No column holds time stamps under a header. The first has {first[row][:40]!r}, which "
        "is not a full date: a stamp needs its year, month and day, as in 2025-03-31 14:00."
    )


def _is_serial(cell: str) -> bool:
    return (
        bool(re.fullmatch(r"\d{5,13}([.,]\d+)?", cell))
        and from_numbers(np.array([float(cell.replace(",", "."))])) is not None
    )


def _sheet(grid: Grid, growing: bool) -> _Sheet | None:
    cells = grid.cells.iloc[:-1] if growing and grid.unfinished else grid.cells
    rows = {number: row for number, *row in cells.head(300).itertuples() if any(row)}
    timed = {number: {at for at, cell in enumerate(row) if looks_like_time(cell)} for number, row in rows.items()}
    headed: set[int] = set()
    for number, row in rows.items():
        timed[number] |= {at for at in headed if _is_serial(row[at])}
        headed |= (
            {at for at, cell in enumerate(row) if re.fullmatch(_TIME_HEADING, key_of(cell))}
            if not timed[number]
            else set()
        )
    numbers = list(rows)
    tally = Counter(at for columns in timed.values() for at in columns)
    if not tally:
        return None
    main = min(at for at in tally if tally[at] >= 0.5 * max(tally.values()))
    widest = max(sum(map(bool, rows[number])) for number in numbers if main in timed[number])
    for at, number in enumerate(numbers):
        # A title may hold a date too, but no run of dates follows it.
        run = [main in timed[later] for later in numbers[at : at + 4]]
        above = [
            n
            for n in numbers[:at]
            if sum(map(bool, rows[n])) >= max(1, min(widest - 1, 0.45 * widest)) and not timed[n]
        ]
        if (
            run[0]
            and above
            and (all(run) or sum(map(bool, rows[number])) == widest > 2 or above[-1] == numbers[at - 1] and at == 1)
        ):
            return _headed(grid, cells.loc[number:], [rows[n] for n in above], timed[number])
    return None


def _headed(grid: Grid, body: pd.DataFrame, above: list[list[str]], times: set[int]) -> _Sheet:
    """Above the data may stand titles, the tags, their descriptions and their units."""
    data = [at for at in range(body.shape[1]) if at not in times]

    def named(row: list[str]) -> int:
        return len({row[at] for at in data if row[at]})

    def of_units(row: list[str]) -> bool:
        filled = [row[at].strip("[]() ") for at in data if row[at].strip("[]()- ")]
        return 2 * sum(map(is_unit, filled)) >= len(filled) > 0

    most = max(map(named, above))
    first = next((at for at, row in enumerate(above) if named(row) == most and any(row[t] for t in times)), None)
    first = (
        next(at for at, row in enumerate(above) if named(row) == most)
        if first is None or of_units(above[first]) and first
        else first
    )
    # Some historians put each tag's name over its time column, with "Value" beside it.
    pairs = [row for row in above if len(times) > 1 and len({row[at] for at in times if row[at]}) == len(times)]
    headings = list(above[first])
    if pairs and most < len(times):
        headings = [
            pairs[0][at - 1] if at - 1 in times else "time" if at in times else heading
            for at, heading in enumerate(headings)
        ]
    units = next((row for row in above[first + 1 :] if of_units(row)), [""] * len(headings))
    return _Sheet(grid.place, headings, [body[at] for at in body], [unit.strip("[]() ") for unit in units], grid)


def _time_columns(sheet: _Sheet, dialect: Dialect) -> Iterator[tuple[list[int], pd.DatetimeIndex]]:
    def sample(at: int) -> list[str]:
        column = sheet.columns[at]
        return [cell for cell in column.iloc[:40] if cell] if pd.api.types.is_string_dtype(column) else []

    def mostly(cells: list[str], test: object) -> bool:
        return 2 * sum(map(bool, map(test, cells))) > len(cells)  # type: ignore[call-overload]

    for at, column in enumerate(sheet.columns):
        headed = re.fullmatch(_TIME_HEADING, key_of(sheet.headings[at]))
        if pd.api.types.is_datetime64_any_dtype(column):
            yield [at], pd.DatetimeIndex(column).as_unit("us")
        elif pd.api.types.is_numeric_dtype(column):
            if headed and (times := from_numbers(column.to_numpy(float, na_value=np.nan))) is not None:
                yield [at], times
        elif mostly(sample(at), looks_like_time) or (headed and mostly(sample(at), _is_serial)):
            beside = [other for other in (at + 1, at - 1) if 0 <= other < len(sheet.columns)]
            clocks = [o for o in beside if mostly(sample(o), lambda cell: re.fullmatch(CLOCK, cell))]
            clocks = [
                o for o in clocks if ":" in sample(o)[0] or re.fullmatch(_TIME_HEADING, key_of(sheet.headings[o]))
            ]
            if clocks and mostly(sample(at), looks_like_time):
                column = (column.str.removesuffix(" 00:00:00") + " " + sheet.columns[clocks[0]]).str.strip()
                yield [at, clocks[0]], to_times(column, sheet.place, dialect)
                continue
            times = to_times(column, sheet.place, dialect)
            parts = [
                o
                for o in beside
                if re.fullmatch(_TIME, key_of(sheet.headings[o]))
                and mostly(sample(o), lambda c: re.fullmatch(r"0([.,]\d+)?", c))
            ]
            if parts:  # Excel's time of day is a fraction
                fractions = pd.to_numeric(sheet.columns[parts[0]].str.replace(",", "."), errors="coerce")
                times = times + pd.to_timedelta(np.round(fractions.to_numpy(float, na_value=np.nan) * 86_400), unit="s")
            yield [at, *parts[:1]], times


def _take(sheet: _Sheet, dialect: Dialect, zone: str | None, into: Samples) -> None:
    axes = list(_time_columns(sheet, dialect))
    if not axes:
        raise InputError(f"{sheet.place}: No column holds time stamps.")
    taken = {at for columns, _ in axes for at in columns}
    others = [
        at
        for at, column in enumerate(sheet.columns)
        if at not in taken and (sheet.headings[at] or (column != "").any())
    ]
    keys = {at: key_of(sheet.headings[at]) for at in others}
    roles = {role: at for role, pattern in _ROLES.items() for at in reversed(others) if re.fullmatch(pattern, keys[at])}
    if "tag" not in roles and len(axes) == 1 and 2 <= len(others) <= 4 and axes[0][1].duplicated().mean() > 0.25:
        roles = _unnamed_roles(sheet, [at for at in others if at not in roles.values()]) | roles
    long = "tag" in roles and "value" in roles
    exact = {
        at: cells.reindex(sheet.columns[at].index) for at, cells in (sheet.grid.exact if sheet.grid else {}).items()
    }
    texts = {
        at: sheet.columns[at]
        for at in ([roles["value"]] if long else others)
        if pd.api.types.is_string_dtype(sheet.columns[at])
    }
    written = {
        sheet.headings[at]: cells.mask(exact[at].notna(), "") if at in exact else cells for at, cells in texts.items()
    }
    marks = decimal_marks(written, sheet.place, sheet.grid.delimiter if sheet.grid else ",", dialect.decimal)

    def add(tag: str, at: int, rows: np.ndarray | slice, times: pd.DatetimeIndex, bad: np.ndarray | None) -> None:
        cells, counts = sheet.columns[at].iloc[rows], into.missing[tag]
        if at in texts:
            values = read_cells(cells, exact[at].iloc[rows] if at in exact else None, marks[sheet.headings[at]], counts)
        else:
            values = without_sentinels(cells.to_numpy(float, na_value=np.nan), counts)
        if bad is not None and bad[rows].any():
            counts["bad quality"] += int((bad[rows] & pd.notna(values)).sum())
            values = np.where(bad[rows], None if values.dtype == object else np.nan, values)  # type: ignore[arg-type]
        into.series[tag].append(pd.Series(values, index=times, copy=False))

    if long:
        tags, times = sheet.columns[roles["tag"]].astype("str"), axes[0][1]
        dated = _dated(sheet, axes[0][0], times, [roles["value"]], into)
        if len(nameless := tags.index[dated & (tags == "")]):
            raise InputError(f"{sheet.place}, row {nameless[0]}: The row has no tag.")
        bad = bad_quality(sheet.columns[roles["quality"]], into.notes, sheet.place) if "quality" in roles else None
        for tag, rows in tags.groupby(tags.where(dated), sort=False).indices.items():
            add(tag, roles["value"], rows, in_zone(times[rows], zone, sheet.place), bad)
            if "unit" in roles:
                into.units[tag] = str(sheet.columns[roles["unit"]].iloc[rows[0]])
        return
    flags = {
        at: match[1]
        for at in others
        if (match := re.fullmatch(rf"(?i)(.*?)[ ._:-]*(?:{_ROLES['quality']})", sheet.headings[at]))
    }
    flags = {at: tag for at, tag in flags.items() if tag and tag in sheet.headings}
    names: set[str] = set()
    for number, (columns, times) in enumerate(axes):
        start, end = (
            columns[0] if number else -1,
            axes[number + 1][0][0] if number + 1 < len(axes) else len(sheet.columns),
        )
        own = [at for at in others if start < at < end and at not in flags]
        dated = _dated(sheet, columns, times, own, into)
        rows = slice(None) if dated.all() else np.flatnonzero(dated)
        times = in_zone(times[rows], zone, sheet.place)
        for at in own:
            tag, unit = split_heading(sheet.headings[at])
            if not tag:
                filled = sheet.columns[at][lambda cells: cells != ""]
                if at == 0 and filled.str.fullmatch(r"\d+").all():
                    continue  # row numbers
                raise InputError(
                    f"{sheet.place}, row {filled.index[0]}: Column {at + 1} has a value and no heading. "
                    "A decimal comma in a comma-separated file needs quotes."
                )
            if tag in names:
                raise InputError(f"{sheet.place}: The tag {tag!r} heads two columns.")
            names.add(tag)
            flag = next((other for other, flagged in flags.items() if flagged == sheet.headings[at]), None)
            add(
                tag,
                at,
                rows,
                times,
                None if flag is None else bad_quality(sheet.columns[flag], into.notes, sheet.place),
            )
            if unit or sheet.units[at]:
                into.units[tag] = unit or sheet.units[at]
    if not names:
        raise InputError(f"{sheet.place}: It has time stamps and no tags.")


def _unnamed_roles(sheet: _Sheet, columns: list[int]) -> dict[str, int]:
    """Stamps repeat in a long layout. Whatever its headings, a column of words holds the tags and the next the values."""
    wordy = [
        at for at in columns if sheet.columns[at].iloc[:200].astype("str").str.contains(r"[A-DF-Za-df-z]").mean() > 0.9
    ]
    return (
        dict(zip(("tag", "value"), [wordy[0], *(at for at in columns if at not in wordy)], strict=False))
        if wordy
        else {}
    )


def _dated(sheet: _Sheet, columns: list[int], times: pd.DatetimeIndex, values: list[int], into: Samples) -> np.ndarray:
    """The rows that have a time. One with values and no time is a mistake, unless it is a footer or a header again."""
    dated = np.asarray(times.notna())
    if not dated.any():
        raise InputError(
            f"{sheet.place}: No time stamp can be read. {how_to_set('date_order', 'day-first', 'month-first')}"
        )
    last, skipped = np.flatnonzero(dated)[-1], []
    undated = np.flatnonzero(~dated)
    cells = pd.concat(
        [sheet.columns[at].iloc[undated].astype("str").fillna("") for at in [columns[0], *values]], axis=1
    )
    filled = (cells != "").any(axis=1).to_numpy()
    for at, (row, stamp, *rest) in zip(undated[filled], cells[filled].itertuples(), strict=True):
        numbers = any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in rest)
        if numbers and (at < last or stamp[:1].isdigit()):
            cause = f"{stamp[:40]!r} is not a date and time" if stamp else "The row has values and no time"
            raise InputError(f"{sheet.place}, row {row}: {cause}.")
        skipped.append(row)
    if skipped:
        into.notes.append(
            f"{sheet.place}: {len(skipped)} rows with no time, from row {skipped[0]}, are taken for a footer or titles."
        )
    return dated
