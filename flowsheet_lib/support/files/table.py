"""Tables with named columns: stream tables, tags, prices, catalogues."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError, did_you_mean, listing
from flowsheet_lib.support.files.dialect import Dialect, how_to_set
from flowsheet_lib.support.files.grid import Grid, grids
from flowsheet_lib.support.files.money import CURRENCY_MARK, check_currency, plain_amounts
from flowsheet_lib.support.files.numbers import decimal_marks, to_numbers
from flowsheet_lib.support.measures import is_unit
from flowsheet_lib.support.mistakes import Mistakes

FOOTER = r"(?i)(grand )?(totals?|totaux|sum|summe|gesamt|yhteensä|soma|average|mean|min(imum)?|max(imum)?|count)\b:?"
_AMOUNT = "^(?:±|\\+/?-)?\\s*(?P<number>[-+−]?[\\d.,](?:[\\d.,'’ \u00a0\u202f\u2009]*\\d)?(?:[eE][-+]?\\d+)?)\\s*(?P<unit>.*)$"
_HEADING_UNIT = r"\s*[\[(](.*)[\])]$|[\s,]+(%|°[CF])$"
_WIDE = str.maketrans("０１２３４５６７８９．％", "0123456789.%")
_SUMS = {"amount", "cost"}
_REMARKS = {"note", "notes", "comment", "comments", "description", "remark", "remarks", "source"}


@dataclass
class Row:
    """Text by column. Numeric cells are rewritten with a decimal point, and keep any unit that follows them."""

    place: str
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float | None:
        try:
            return float(self[column]) if self[column] else None
        except ValueError:
            raise InputError(f"The {column} {self[column]!r} must be a plain number.") from None

    def money(self, column: str, currency: str) -> float | None:
        """A plain number, or one with a sign or a code of the `currency`."""
        number, _, mark = self[column].partition(" ")
        if not re.fullmatch(CURRENCY_MARK, mark):
            return self.number(column)
        check_currency(mark, currency)
        return float(number)

    def amount(self, column: str) -> float | str | None:
        """A number, or text if the cell has a unit."""
        return self[column] if " " in self[column] else self.number(column)


@dataclass
class Table:
    place: str
    columns: list[str]
    rows: list[Row]
    units: dict[str, str]
    mistakes: Mistakes  # found so far; the caller adds its own and raises them together
    notes: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def check_money(self, column: str, currency: str) -> None:
        """A column's heading may name its currency, but no other, and no multiple of it."""
        if stated := self.units.get(column):
            with self.mistakes.at(f"{self.place}, column {column!r}"):
                if re.search(rf"(?i:000|thousand|million|mio)|^[kMT] ?{CURRENCY_MARK}$", stated):
                    raise InputError(f"The amounts are in {stated}. Write them out in full.")
                check_currency(stated if re.fullmatch(CURRENCY_MARK, stated) else "", currency)

    def texts(self, column: str) -> pd.Series:
        """A column's cells, indexed by their row in the file."""
        return pd.Series([row[column] for row in self], [row.place.rpartition(" ")[2] for row in self], dtype="str")


def split_heading(text: str) -> tuple[str, str]:
    """'Flow [t/h]' as ('Flow', 't/h')."""
    match = re.fullmatch(r"(.+?)\s*[\[(]([^\[\]()]+)[\])]", text)
    return (match[1], match[2].strip()) if match and is_unit(match[2]) else (text, "")


def key_of(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", split_heading(heading)[0].strip().casefold())


def read_table(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    numeric: Sequence[str] = (),
    dialect: Dialect | None = None,
    more_numeric: str = "",
) -> Table:
    """Find the table by its `required` columns, wherever it starts and on whichever sheet.

    `more_numeric` is a pattern for optional columns whose names are the user's own.
    """
    dialect = dialect or Dialect()
    candidates = [(grid, *_header(grid, required)) for grid in grids(Path(path), dialect)]
    complete = [each for each in candidates if set(required) <= set(each[2])]
    if len(complete) > 1:
        sheets = [grid.place.rpartition("sheet ")[2].strip("'") for grid, _, _ in complete]
        raise InputError(f"{path}: Several sheets hold such a table. {how_to_set('sheet', *sheets)}")
    if not complete:
        grid, row, keys = max(candidates, key=lambda each: len(set(required) & set(each[2])))
        lacking = [name for name in required if name not in keys]
        found = f" Row {row} has: {listing(key for key in keys if key)}." if any(keys) else ""
        raise InputError(
            f"{grid.place}: The table needs the columns {listing(required)}, and lacks {listing(lacking)}.{found}"
        )
    more = [key for key in complete[0][2] if key and re.fullmatch(more_numeric, key)]
    return _table(*complete[0], [*required, *optional, *more], [*numeric, *more], dialect)


def _header(grid: Grid, required: Sequence[str]) -> tuple[int, list[str]]:
    head = grid.cells[(grid.cells != "").any(axis=1)].head(100)
    plain = ((row, [re.sub(_HEADING_UNIT, "", cell) for cell in cells]) for row, *cells in head.itertuples())
    rows = [(row, [key_of(cell) for cell in cells]) for row, cells in plain]
    return max(rows, key=lambda each: len(set(required) & set(each[1])), default=(0, []))


def _table(
    grid: Grid, header: int, keys: list[str], known: list[str], numeric: Sequence[str], dialect: Dialect
) -> Table:
    body = grid.cells.loc[header + 1 :]
    table = Table(grid.place, [key for key in keys if key in known], [], {}, Mistakes())
    places = {key: at for at, key in enumerate(keys) if key in known}
    body = _without_footer(body[(body != "").any(axis=1)], table, has_no_names=set(known) <= set(numeric))
    for at, key in enumerate(keys):
        filled = body.index[body[at] != ""]
        if key in known and places[key] != at:
            table.mistakes.add(f"{grid.place}, row {header}", f"The column {key!r} appears twice.")
        elif not key and len(filled):
            cause = "It has more cells than the header. A decimal comma in a comma-separated file needs quotes."
            table.mistakes.add(f"{grid.place}, row {filled[0]}", cause)
        elif key and key not in known and key not in _REMARKS:
            if hint := did_you_mean(key, [name for name in known if name not in keys]):
                table.mistakes.add(f"{grid.place}, row {header}", f"Unknown column {key!r}.{hint}")
            else:
                table.notes.append(f"{grid.place}: The column {key!r} is not used.")
    for key, at in places.items():
        if bracketed := re.search(_HEADING_UNIT, grid.cells.at[header, at]):
            table.units[key] = (bracketed[1] or bracketed[2] or "").strip()
    if len(body) and (units := _units_row(body.iloc[0], places, known[0], numeric)):
        table.units |= {key: unit for key, unit in units.items() if unit != "-"}
        body = body.iloc[1:]
    if body.empty:
        raise InputError(f"{grid.place}: The table has a header and no rows.")
    texts = {key: body[at] for key, at in places.items()}
    texts |= _numbers({key: texts[key] for key in numeric if key in places}, places, grid, dialect, table.mistakes)
    records = pd.DataFrame(texts).to_dict("index")
    table.rows = [Row(f"{grid.place}, row {number}", cells) for number, cells in records.items()]
    return table


def _without_footer(body: pd.DataFrame, table: Table, has_no_names: bool) -> pd.DataFrame:
    """Where rows have names, a full one that is called "Total" may be meant."""
    while len(body) > 1:
        row, filled = body.index[-1], [cell for cell in body.iloc[-1] if cell]
        apart = row - body.index[-2] > 1
        remark = (len(filled) == 1 and (apart or " " in filled[0] or filled[0][0] == "#")) or filled[0].endswith(":")
        is_sum = re.fullmatch(FOOTER, filled[0]) and (has_no_names or len(filled) < len(table.columns) - 1)
        if not (remark or is_sum):
            break
        table.notes.append(f"{table.place}, row {row}: Taken for a footer: {' '.join(filled)[:60]!r}.")
        body = body.iloc[:-1]
    return body


def _units_row(row: pd.Series, places: Mapping[str, int], first: str, numeric: Sequence[str]) -> dict[str, str]:
    units = {key: row[places[key]].strip("[]() ") for key in numeric if key in places and row[places[key]]}
    name = "" if first in numeric else row[places[first]]
    unnamed = name.strip("[]() ").casefold() in ("", "-", "unit", "units", "name", "text")
    return units if unnamed and not any(re.match(r"[-+±]?\s*[\d.,]+(?!/)", unit) for unit in units.values()) else {}


def _numbers(
    texts: Mapping[str, pd.Series], places: Mapping[str, int], grid: Grid, dialect: Dialect, mistakes: Mistakes
) -> dict[str, pd.Series]:
    parts = {
        key: plain_amounts(cells.str.translate(_WIDE)).str.extract(_AMOUNT).fillna("") for key, cells in texts.items()
    }
    exact = {
        key: grid.exact.get(places[key], pd.Series(dtype=float)).reindex(cells.index) for key, cells in texts.items()
    }
    written = {
        key: part["number"].mask(exact[key].notna() | part["number"].str.fullmatch(r"\d\.\d{12}e.*"), "")
        for key, part in parts.items()
    }
    marks = decimal_marks(written, grid.place, grid.delimiter, dialect.decimal, sums=bool(_SUMS & texts.keys()))
    rewritten = {}
    for key, cells in texts.items():
        values = np.where(
            written[key] == "", to_numbers(parts[key]["number"], "point"), to_numbers(written[key], marks[key])
        )
        blank = cells.str.fullmatch(r"(?i)|[-–—?]|#?n/?a|nan|null")
        for row in cells.index[~np.isfinite(values) & ~blank]:
            mistakes.add(f"{grid.place}, row {row}", f"The {key} {cells[row]!r} is not a number.")
        amounts = [
            f"{v:.15g} {unit}".strip() if np.isfinite(v) else ""
            for v, unit in zip(values, parts[key]["unit"], strict=True)
        ]
        rewritten[key] = pd.Series(amounts, index=cells.index)
    return rewritten
