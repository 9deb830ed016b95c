"""Finds the tables in a historian export, and their time columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.encoding import WESTERN
from flowsheet_lib.support.files.grid import Grid, grids, kind_of, read_parquet
from flowsheet_lib.support.files.table import key_of
from flowsheet_lib.support.files.times import CLOCK, from_numbers, is_compact, looks_like_time, to_times
from reconcile.history.header import TIME, Sheet, is_serial, is_time_heading, sheet_of

_DAY = ("day", "production_day", "jour", "dia", "päivä")
_HOUR = r"hour|hr|hour_ending|he|stunde|heure|hora|tunti"

Axis = tuple[list[int], pd.DatetimeIndex]  # the columns that hold some times, and those times


def read_sheets(path: Path, dialect: Dialect, growing: bool) -> tuple[list[Sheet], list[str]]:
    """The file's tables that have times, and notes on any others."""
    if kind_of(path) == "parquet":
        frame = read_parquet(path)
        frame.index += 1
        columns = [_text_or_typed(frame.iloc[:, at]) for at in range(frame.shape[1])]
        return [Sheet(str(path), [name.strip() for name in frame.columns], columns, [""] * len(columns))], []
    found = [(grid, sheet_of(grid, growing)) for grid in grids(path, dialect)]
    if not (sheets := [part for _, sheet in found if sheet for part in _sections(sheet)]):
        raise _no_times(max((grid for grid, _ in found), key=lambda grid: grid.cells.size))
    skipped = [grid for grid, sheet in found if not sheet and grid.cells.size]
    notes = [f"{grid.place}: Skipped, as it has no time column." for grid in skipped]
    notes += [note for _, sheet in found if sheet for note in sheet.notes]
    guessed = [grid for grid, _ in found if grid.encoding and grid.encoding not in WESTERN and not dialect.encoding]
    return sheets, notes + [
        f"{grid.place}: The text is taken to be {grid.encoding}. If the names look wrong, set encoding."
        for grid in guessed
    ]


def _sections(sheet: Sheet) -> list[Sheet]:
    """Tables that follow each other in one file, as InfluxDB's do, may each have other columns."""
    timed = [at for at, heading in enumerate(sheet.headings) if is_time_heading(heading)]
    if not (timed and sheet.grid):
        return [sheet]
    wordy = ~sheet.columns[timed[-1]].str.contains(r"\d") & (sheet.columns[timed[-1]] != "")
    rows = sheet.grid.cells.loc[wordy.index[wordy]]
    again = rows[(rows == sheet.headings[timed[-1]]).any(axis=1)]
    headers = {sheet.columns[0].index[0] - 1: sheet.headings} | {row: cells for row, *cells in again.itertuples()}
    if all(cells == sheet.headings for cells in headers.values()):
        return [sheet]
    ends, no_units = [*(row - 1 for row in again.index), None], [""] * len(sheet.units)
    return [
        replace(
            sheet,
            headings=cells,
            columns=[each.loc[row + 1 : end] for each in sheet.columns],
            units=sheet.units if cells is sheet.headings else no_units,
        )
        for (row, cells), end in zip(headers.items(), ends, strict=True)
    ]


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


def _clock_apart(sheet: Sheet, dates: int) -> tuple[int, pd.Series] | None:
    """For a column of bare days: a later one headed as the time or the hour, such as 06:00, 060000 or 6, and its cells as a clock's."""
    days = sheet.columns[dates].iloc[:200].str.removesuffix(" 00:00:00")
    if days.str.contains(":").any() or not all(
        looks_like_time(day) or is_compact(day) and len(day) == 8 for day in days if day
    ):
        return None
    for at in range(dates + 1, len(sheet.columns)):
        key, cells = key_of(sheet.headings[at]), sheet.columns[at]
        if not (pd.api.types.is_string_dtype(cells) and re.fullmatch(f"{TIME}|{_HOUR}", key)):
            continue
        filled = cells[cells != ""]
        if filled.str.fullmatch(CLOCK).all() and filled.str.contains(":").all():
            return at, cells
        if re.fullmatch(_HOUR, key) and filled.str.fullmatch(r"[01]?\d|2[0-4]").all():
            return at, cells.mask(cells != "", cells + ":00")
        if filled.str.fullmatch(r"\d{1,6}").all() and filled.str.len().max() >= 4:
            digits = cells.str.zfill(4 if filled.str.len().max() == 4 else 6)
            return at, cells.mask(cells != "", digits.str.replace(r"(\d\d)\B", r"\1:", regex=True))
    return None


def time_columns(sheet: Sheet, dialect: Dialect, zone: str | None) -> Iterator[Axis]:
    """Every column of dates, with the time of day if that stands beside it."""

    def sample(at: int) -> list[str]:
        column = sheet.columns[at]
        return [cell for cell in column.iloc[:40] if cell] if pd.api.types.is_string_dtype(column) else []

    def mostly(cells: list[str], test: Callable[[str], object]) -> bool:
        return 2 * sum(map(bool, map(test, cells))) > len(cells)

    taken: set[int] = set()
    for at, column in enumerate(sheet.columns):
        heading = sheet.headings[at]
        headed = (is_time_heading(heading) or key_of(heading) in _DAY) and at not in taken
        if pd.api.types.is_datetime64_any_dtype(column):
            yield [at], pd.DatetimeIndex(column).as_unit("us")
        elif pd.api.types.is_numeric_dtype(column):
            if (
                headed
                and pd.api.types.is_integer_dtype(column)
                and mostly(list(map(str, column.iloc[:40])), is_compact)
            ):
                yield [at], to_times(column.astype("str").fillna(""), sheet.place, dialect)
            elif headed and (times := from_numbers(column.to_numpy(float, na_value=np.nan))) is not None:
                yield [at], times
        elif mostly(sample(at), looks_like_time) or (headed and mostly(sample(at), is_serial)):
            beside = [other for other in (at + 1, at - 1) if 0 <= other < len(sheet.columns)]
            clocks = [o for o in beside if mostly(sample(o), lambda cell: re.fullmatch(CLOCK, cell))]
            clocks = [o for o in clocks if ":" in sample(o)[0] or is_time_heading(sheet.headings[o])]
            if clocks and mostly(sample(at), looks_like_time):
                column = (column.str.removesuffix(" 00:00:00") + " " + sheet.columns[clocks[0]]).str.strip()
                yield [at, clocks[0]], to_times(column, sheet.place, dialect, zone)
                continue
            if clock := _clock_apart(sheet, at):
                taken.add(clock[0])
                days = column.str.removesuffix(" 00:00:00")
                yield [at, clock[0]], to_times((days + " " + clock[1]).str.strip(), sheet.place, dialect, zone)
                continue
            times = to_times(column, sheet.place, dialect, zone)
            parts = [
                o
                for o in beside
                if re.fullmatch(TIME, key_of(sheet.headings[o]))
                and mostly(sample(o), lambda c: re.fullmatch(r"0([.,]\d+)?", c))
            ]
            if parts:  # Excel's time of day is a fraction
                fractions = pd.to_numeric(sheet.columns[parts[0]].str.replace(",", "."), errors="coerce")
                times = times + pd.to_timedelta(np.round(fractions.to_numpy(float, na_value=np.nan) * 86_400), unit="s")
            yield [at, *parts[:1]], times
