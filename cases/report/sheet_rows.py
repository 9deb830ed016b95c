"""Puts tables' rows into a workbook, a column at a time. XlsxWriter's cell at a time is ten times slower."""

import io
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import chain
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

ROWS_AT_ONCE = 10_000  # which keeps a year's markup out of memory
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
                markup = empty.read(name).decode()
                for piece in _sheet(markup, by_file[name]) if name in by_file else [markup]:
                    file.write(piece.encode())
    return buffer.getvalue()


def _sheet(markup: str, table: pd.DataFrame) -> Iterator[str]:
    letters = [xl_col_to_name(at) for at in range(table.shape[1])]
    styles = [
        style.replace("style", "s")
        for first, last, style in _COLUMNS.findall(markup)
        for _ in range(int(first), int(last) + 1)
    ]
    head, tail = markup.split(_END_OF_ROWS)
    yield re.sub(r'(?<=<dimension ref=")[^"]*', f"A1:{letters[-1]}{len(table) + 1}", head)
    for first in range(0, len(table), ROWS_AT_ONCE):
        rows = table.iloc[first : first + ROWS_AT_ONCE]
        numbers = [str(number) for number in range(first + 2, first + 2 + len(rows))]
        columns = [
            [
                content and f'<c r="{letter}{number}"{style}{content}</c>'
                for number, content in zip(numbers, _contents(column), strict=True)
            ]
            for (_, column), letter, style in zip(rows.items(), letters, styles, strict=True)
        ]
        starts, ends = [f'<row r="{number}">' for number in numbers], ["</row>"] * len(rows)
        yield "".join(chain.from_iterable(zip(starts, *columns, ends, strict=True)))
    yield _END_OF_ROWS + tail


def _contents(column: pd.Series) -> list[str]:
    """Each cell's markup from its type on, or nothing if it is empty."""
    if column.dtype == float:
        return [f"><v>{cell:.10g}</v>" if math.isfinite(cell) else "" for cell in column.tolist()]
    if column.dtype == object:
        return [_content(cell) for cell in column.tolist()]
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    contents = [_content(cell) for cell in distinct.tolist()]
    return [contents[code] for code in codes.tolist()]


def _content(cell: object) -> str:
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
    return ""
