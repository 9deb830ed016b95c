"""A table as a CSV file, with ten significant digits."""

import re

import numpy as np
import pandas as pd

from cases.report.cell_texts import Texts, number_texts, rows_of, texts_by

ROWS_AT_ONCE = 50_000  # which keeps a year's cells out of memory
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    pieces = [(",".join(_field(name) or "" for name in table.columns) + "\n").encode()]
    empty = '""' if table.shape[1] == 1 else ""  # a blank line would be skipped
    for first in range(0, len(table) if table.shape[1] else 0, ROWS_AT_ONCE):
        columns = [_fields(column).fill_null(empty) for _, column in table.iloc[first : first + ROWS_AT_ONCE].items()]
        pieces.append(rows_of(columns, "", ",", "\n"))
    return b"".join(pieces)


def _fields(column: pd.Series) -> Texts:
    if column.dtype.kind == "f":
        return number_texts(column.to_numpy(float, na_value=np.nan))
    return texts_by(_of_cells if column.dtype.kind == "O" else _as_pandas_writes, column)


def _of_cells(column: pd.Series) -> list[str | None]:
    """A column of Python objects may hold only numbers or only times, and is then written as such."""
    if column.dtype == object and (typed := column.infer_objects()).dtype.kind != "O" and column.notna().any():
        return _fields(typed).to_pylist()
    return [None if is_empty else _field(cell) for cell, is_empty in zip(column.tolist(), column.isna(), strict=True)]


def _as_pandas_writes(column: pd.Series) -> list[str | None]:
    return column.astype("str").to_numpy(object, na_value=None).tolist()


def _field(cell: object) -> str | None:
    text = f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else str(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text or None
