"""Finds where an export's data begin, and what stands above them."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flowsheet_lib.support.files.grid import Grid
from flowsheet_lib.support.files.table import key_of
from flowsheet_lib.support.files.times import from_numbers, is_compact, looks_like_time
from flowsheet_lib.support.measures import is_unit

TIME = r"(date|time|timestamp|datetime|stamp|ts|zeit|zeitstempel|datum|uhrzeit|aika|aikaleima|pvm|heure|horodatage|data|hora|fecha|tid|czas|время|дата|时间戳?|時間|時刻|日時|日期|시간)"
_TIME_HEADING = rf"(.*[_.])?{TIME}(string|str|text|utc|local)?([_/.].*)?"
SEARCHED_ROWS = 300
RUN = 4  # rows with a time, one after another, that mark the data. A title may hold a date too
STAMP_DIGITS = 6  # a cell with so many, where the stamps are, was meant for one
WIDEST_TITLE = 2  # cells, as in "Exported by;Anna"

Rows = dict[int, list[str]]  # by the number that an editor shows


@dataclass
class Sheet:
    place: str
    headings: list[str]
    columns: list[pd.Series]  # indexed by row; text, or typed if from Parquet
    units: list[str]
    grid: Grid | None = None
    has_header: bool = True
    notes: list[str] = field(default_factory=list)


def is_time_heading(heading: str) -> bool:
    return bool(re.fullmatch(_TIME_HEADING, key_of(heading)))


def is_serial(cell: str) -> bool:
    """A number that is a time only if its column's heading says so."""
    return is_compact(cell) or (
        bool(re.fullmatch(r"\d{5,19}([.,]\d+)?", cell))
        and from_numbers(np.array([float(cell.replace(",", "."))])) is not None
    )


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*", cell))


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def sheet_of(grid: Grid, growing: bool) -> Sheet | None:
    """None if no column holds times. If the file is `growing`, a last line with no line end is left for later."""
    cells = grid.cells.iloc[:-1] if growing and grid.unfinished else grid.cells
    rows = {number: row for number, *row in cells.head(SEARCHED_ROWS).itertuples() if any(row)}
    timed = _timed_cells(rows)
    if not (tally := Counter(at for columns in timed.values() for at in columns)):
        return None
    main = min(at for at in tally if tally[at] >= max(tally.values()) / 2)
    widest = max(_filled(row) for number, row in rows.items() if main in timed[number])
    numbers, narrowest_header = list(rows), max(1, min(widest - 1, 0.45 * widest))
    first_run = None
    for at, number in enumerate(numbers):
        if main not in timed[number]:
            continue
        begins_run = all(main in timed[later] for later in numbers[at : at + RUN])
        start = _first_of_data(rows, numbers[: at + 1], main)
        first_run = first_run or (start if begins_run else None)
        above = {
            n: rows[n] for n in numbers[:at] if n < start and _filled(rows[n]) >= narrowest_header and not timed[n]
        }
        if above and (begins_run or _filled(rows[number]) == widest > 2 or at == 1):
            if first_run and _are_titles(above, rows[number], timed[number]):
                break
            return _headed(grid, cells.loc[start:], above, timed[number])
    return _headless(grid, cells.loc[first_run:], numbers[0]) if first_run and first_run != numbers[-1] else None


def _timed_cells(rows: Rows) -> dict[int, set[int]]:
    """Each row's columns that hold a time."""
    timed = {number: {at for at, cell in enumerate(row) if looks_like_time(cell)} for number, row in rows.items()}
    headed: set[int] = set()
    for number, row in rows.items():
        timed[number] |= {at for at in headed if is_serial(row[at])}
        if not timed[number]:
            headed |= {at for at, cell in enumerate(row) if is_time_heading(cell)}
    return timed


def _first_of_data(rows: Rows, numbers: list[int], stamps: int) -> int:
    """From the last of the `numbers`, back over rows with a broken stamp, which must not pass for headings."""
    start = numbers[-1]
    values = [at for at, cell in enumerate(rows[start]) if at != stamps and _is_number(cell)]
    for number in reversed(numbers[:-1]):
        row = rows[number]
        if sum(map(str.isdigit, row[stamps])) < STAMP_DIGITS or not any(_is_number(row[at]) for at in values):
            break
        start = number
    return start


def _are_titles(above: Rows, first: list[str], times: set[int]) -> bool:
    """Whether what stands above a row with a tag's name and a value is too narrow to be their headings."""
    has_name = any(cell and not _is_number(cell) for at, cell in enumerate(first) if at not in times)
    return has_name and all(_filled(row) <= WIDEST_TITLE < _filled(first) for row in above.values())


def _headless(grid: Grid, body: pd.DataFrame, first_row: int) -> Sheet:
    headings = [f"column {at + 1}" * bool((body[at] != "").any()) for at in body]
    sheet = Sheet(grid.place, headings, [body[at] for at in body], [""] * len(headings), grid, has_header=False)
    if body.index[0] > first_row:
        sheet.notes.append(f"{grid.place}: It has no header. The rows above row {body.index[0]} are taken for titles.")
    return sheet


def _headed(grid: Grid, body: pd.DataFrame, rows_above: Rows, times: set[int]) -> Sheet:
    """Above the data may stand titles, the tags, their descriptions and their units."""
    above, data = list(rows_above.values()), [at for at in range(body.shape[1]) if at not in times]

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
    if pairs and most < len(times) and all(at + 1 in data for at in times):
        headings = [
            pairs[0][at - 1] if at - 1 in times else "time" if at in times else heading
            for at, heading in enumerate(headings)
        ]
    units = next((row for row in above[first + 1 :] if of_units(row)), [""] * len(headings))
    sheet = Sheet(grid.place, headings, [body[at] for at in body], [unit.strip("[]() ") for unit in units], grid)
    below = list(rows_above.items())[first + 1 :]
    if unused := [number for number, row in below if any(_is_number(row[at]) for at in data) and not of_units(row)]:
        sheet.notes.append(
            f"{grid.place}, row {unused[0]}: It has numbers and no time, and is taken for part of the header."
        )
    return sheet
