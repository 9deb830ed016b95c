"""Puts tables' rows into a workbook, a column at a time. XlsxWriter's cell at a time is ten times slower."""

import io
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pyarrow as pa
from xlsxwriter.utility import xl_col_to_name

from cases.report.cell_texts import Texts, joined, number_texts, rows_of, texts_by

ROWS_AT_ONCE = 20_000  # which keeps a year's markup out of memory
LONGEST_TEXT = 32_767  # characters in one of Excel's cells
QUICKEST = 1  # of the levels of compression
EPOCH, DAY = pd.Timestamp("1899-12-30"), pd.Timedelta(days=1)
_END_OF_ROWS = "</sheetData>"
_COLUMNS = re.compile(r'<col min="(\d+)" max="(\d+)"[^>]*?( style="\d+")?(?: customWidth="1")?/>')
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


def with_rows(book: bytes, tables: Sequence[pd.DataFrame]) -> bytes:
    """The `book` has a sheet for each table, with a row of headings and a format for each column."""
    by_file = {f"xl/worksheets/sheet{number}.xml": table for number, table in enumerate(tables, start=1)}
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(book)) as empty,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=QUICKEST) as filled,
    ):
        for name in empty.namelist():
            with filled.open(name, "w") as file:
                markup = empty.read(name)
                for piece in _sheet(markup.decode(), by_file[name]) if name in by_file else [markup]:
                    file.write(piece)
    return buffer.getvalue()


def _sheet(markup: str, table: pd.DataFrame) -> Iterator[bytes]:
    letters = [xl_col_to_name(at) for at in range(table.shape[1])]
    styles = [
        style.replace("style", "s")
        for first, last, style in _COLUMNS.findall(markup)
        for _ in range(int(first), int(last) + 1)
    ]
    head, tail = markup.split(_END_OF_ROWS)
    yield re.sub(r'(?<=<dimension ref=")[^"]*', f"A1:{letters[-1]}{len(table) + 1}", head).encode()
    for first in range(0, len(table), ROWS_AT_ONCE):
        rows = table.iloc[first : first + ROWS_AT_ONCE]
        numbers = pa.array(np.arange(first + 2, first + 2 + len(rows))).cast(pa.string())
        columns = [
            _cells(column, f'<c r="{letter}', numbers, f'"{style}')
            for (_, column), letter, style in zip(rows.items(), letters, styles, strict=True)
        ]
        yield rows_of(columns, joined('<row r="', numbers, '">'), "", "</row>")
    yield (_END_OF_ROWS + tail).encode()


def _cells(column: pd.Series, *opening: Texts | str) -> Texts:
    if column.dtype == float:
        values = column.to_numpy()
        return joined(*opening, "><v>", number_texts(np.where(np.isinf(values), np.nan, values)), "</v></c>")
    return joined(*opening, texts_by(lambda own: [_content(cell) for cell in own.tolist()], column), "</c>")


def _content(cell: object) -> str | None:
    """A cell's markup from its type on, or None if it is empty."""
    cell = cell.item() if isinstance(cell, np.number | np.bool_) else cell
    if isinstance(cell, bool):
        return f' t="b"><v>{cell:d}</v>'
    if isinstance(cell, int):
        return f"><v>{cell}</v>"
    if isinstance(cell, float) and math.isfinite(cell):
        return f"><v>{cell:.10g}</v>"
    if isinstance(cell, pd.Timestamp):
        return f"><v>{(cell.tz_localize(None) - EPOCH) / DAY:.16g}</v>"
    if isinstance(cell, str) and cell:  # never as a formula or a link
        text = _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", cell[:LONGEST_TEXT])
        return f' t="inlineStr"><is><t xml:space="preserve">{escape(text)}</t></is>'
    return None
