"""A file as a grid of cells, before anything is known of its header."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet
from python_calamine import CalamineWorkbook

from flowsheet_lib.support.errors import InputError, suggestion
from flowsheet_lib.support.files.dialect import MOST_CELLS, MOST_COLUMNS, MOST_UNPACKED_BYTES, Dialect, check_file
from flowsheet_lib.support.files.encoding import encoding_of, undecodable
from flowsheet_lib.support.files.width import with_narrow_figures
from flowsheet_lib.support.files.workbook import inspect_workbook
from flowsheet_lib.support.memory import release_unused_memory

LONGEST_LINE = 2**22


@dataclass
class Grid:
    """`cells` holds stripped text, indexed by the row numbers that an editor shows.

    `exact` holds, by column, the cells that a workbook stored as numbers, which no decimal mark can confuse.
    """

    place: str
    cells: pd.DataFrame
    delimiter: str = ""
    exact: dict[int, pd.Series] = field(default_factory=dict)
    unfinished: bool = False  # the last line has no line end, so a writer may still be at work on it
    encoding: str = ""
    sheet: str = ""


def kind_of(path: Path) -> str:
    check_file(path)
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    return {b"PAR1": "parquet", b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook"}.get(start, "text")


def grids(path: Path, dialect: Dialect) -> Iterator[Grid]:
    """One grid for a text or Parquet file, and one for each sheet of a workbook."""
    kind = kind_of(path)
    if kind == "text":
        yield _text(path, dialect)
    elif kind == "workbook":
        yield from _sheets(path, dialect)
    else:
        frame = read_parquet(path)
        rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
        yield _typed(str(path), [list(frame.columns), *rows], set())


def check_size(place: object, rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"{place}: It has {columns:,} columns, and the limit is {MOST_COLUMNS:,}.")
    if rows * columns > MOST_CELLS:
        raise InputError(f"{place}: It has {rows * columns:,} cells, and the limit is {MOST_CELLS:,}.")


def read_parquet(path: Path) -> pd.DataFrame:
    try:
        with parquet.ParquetFile(path, pre_buffer=False) as file:
            check_size(path, file.metadata.num_rows, file.metadata.num_columns)
            frame = file.read().to_pandas(split_blocks=True, self_destruct=True)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: The Parquet file is damaged or unfinished ({error}).") from None
    release_unused_memory()
    unnamed_numbers = frame.index.names == [None] and not isinstance(frame.index, pd.DatetimeIndex)
    with warnings.catch_warnings(
        action="ignore", category=pd.errors.PerformanceWarning
    ):  # columns stay apart, uncopied
        return frame.reset_index(drop=unnamed_numbers).rename(columns=str)


def _lines(path: Path, file: io.TextIOBase) -> Iterator[str]:
    while line := file.readline(LONGEST_LINE):
        if len(line) >= LONGEST_LINE:
            raise InputError(f"{path}: A line is longer than the limit of {LONGEST_LINE:,} characters.")
        yield line


def _delimiter(lines: list[str]) -> str:
    """The mark that cuts the most lines into the same number of cells. Commas come last: they may be decimal marks."""

    def score(mark: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=mark) if len(row) > 1)
        return widths.total() + max(widths.values(), default=0)

    scores = {mark: score(mark) for mark in "\t;,|"}
    return next(mark for mark in scores if scores[mark] >= 0.75 * max(scores.values()))


def _text(path: Path, dialect: Dialect) -> Grid:
    encoding = encoding_of(path, dialect.encoding)
    blocks, last, number = [], "\n", 0
    record: list[str] = []  # the lines of the row being read

    def remembering(lines: Iterator[str]) -> Iterator[str]:
        nonlocal last
        for line in lines:
            last = line
            record.append(line)
            yield line

    try:
        with path.open(encoding=encoding, newline=None) as file:
            head = list(itertools.islice(_lines(path, file), 200))
            stated = re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', head[0], re.IGNORECASE) if head else None
            if stated:
                head[0] = "\n"
            delimiter = stated[1] if stated else _delimiter(head)
            lines = remembering(itertools.chain(head, _lines(path, file)))
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
            width = 1
            while True:
                rows, numbers = [], []
                for row in itertools.islice(reader, max(200, 2_000_000 // max(width, 100))):
                    if len(record) > 1 and _swallows_rows(record, delimiter):
                        raise csv.Error("a quotation mark is never closed")
                    record.clear()
                    rows.append(row)
                    numbers.append(number + 1)
                    number = reader.line_num
                if not rows:
                    break
                width = max(width, *map(len, rows))
                check_size(path, number, width)
                blocks.append(_frame(list(itertools.zip_longest(*rows, fillvalue="")), numbers))
    except UnicodeError:
        raise undecodable(path, encoding) from None
    except csv.Error as error:
        raise InputError(f"{path}, row {number + 1}: Cannot split the row into cells: {error}.") from None
    cells = pd.concat(blocks).fillna("") if blocks else pd.DataFrame()
    return Grid(str(path), cells, delimiter, unfinished=not last.endswith("\n"), encoding=encoding)


def _swallows_rows(lines: list[str], delimiter: str) -> bool:
    """Whether a row of several lines has a stray quotation mark, and not a quoted remark."""
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=True))
    except csv.Error:
        return True
    # Two stray marks close each other. The lines between them then have the first line's shape.
    shapes = [re.sub(r"\d+", "0", line.partition(delimiter)[0]) for line in lines]
    alike = [
        shape == shapes[0] and line.count(delimiter) == lines[0].count(delimiter)
        for shape, line in zip(shapes, lines, strict=True)
    ]
    return delimiter in lines[0] and all(alike)


def _frame(columns: Sequence[Sequence[str]], numbers: Sequence[int]) -> pd.DataFrame:
    texts = {at: pd.array(pa.array(column, pa.large_string()), dtype="str") for at, column in enumerate(columns)}
    cells = {at: with_narrow_figures(pd.Series(text, index=numbers).str.strip()) for at, text in texts.items()}
    return pd.DataFrame(cells, index=numbers)


def _sheets(path: Path, dialect: Dialect) -> Iterator[Grid]:
    try:
        percents = {}
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                unpacked = sum(entry.file_size for entry in archive.infolist())
                if unpacked > MOST_UNPACKED_BYTES:
                    raise InputError(
                        f"{path}: The workbook unpacks to {unpacked / 2**30:.1f} GiB, and the limit is "
                        f"{MOST_UNPACKED_BYTES // 2**30} GiB. Save it as CSV or Parquet."
                    )
                percents = inspect_workbook(path, archive)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if dialect.sheet not in (None, *book.sheet_names):
            raise InputError(
                f"{path}: There is no sheet {dialect.sheet!r}.{suggestion(dialect.sheet, book.sheet_names)}"
            )
        for name in [dialect.sheet] if dialect.sheet else book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield replace(_typed(f"{path}, sheet {name!r}", rows, percents.get(name, set())), sheet=name)
    except InputError:
        raise
    except Exception as error:  # the zip, XML and workbook readers each have errors of their own
        raise InputError(f"{path}: The workbook is damaged, unfinished or locked with a password ({error}).") from None


def _cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return cell.isoformat(" ") if isinstance(cell, datetime.datetime) else str(cell)


def _typed(place: str, rows: list[list[Any]], percents: set[tuple[int, int]]) -> Grid:
    for row, column in percents:
        if row < len(rows) and column < len(rows[row]) and type(rows[row][column]) in (int, float):
            rows[row][column] = f"{rows[row][column] * 100:.12e}%"  # Excel shows 2% and stores 0.02
    columns, numbers = list(zip(*rows, strict=True)), range(1, len(rows) + 1)
    check_size(place, len(rows), len(columns))
    exact = {
        at: pd.Series([cell if type(cell) in (int, float) else np.nan for cell in column], index=numbers, dtype=float)
        for at, column in enumerate(columns)
    }
    return Grid(place, _frame([[_cell_text(cell) for cell in column] for column in columns], numbers), exact=exact)
