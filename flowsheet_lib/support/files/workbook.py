"""What the workbook reader does not tell: which cells Excel shows as percentages, and how far a sheet reaches."""

import re
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

from flowsheet_lib.support.errors import InputError

MOST_SHEET_CELLS = 100_000_000
_BUILT_IN_PERCENT = {"9", "10"}


def inspect_workbook(path: Path, archive: ZipFile) -> dict[str, set[tuple[int, int]]]:
    """By sheet, the (row, column) of each percentage, counted from zero."""
    names = archive.namelist()
    if "xl/workbook.xml" not in names:
        return {}
    styles = _percent_styles(archive) if "xl/styles.xml" in names else set()
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet"):
        target = targets[next(value for key, value in sheet.items() if key.endswith("}id"))]
        text = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        filled = rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*>'
        # One stray cell far from the table would have the reader fill everything between.
        width = max(map(_column, {match[1] for match in re.finditer(filled, text)}), default=0) + 1
        height = max((int(row) for _, row in re.findall(filled, text[-(2**16) :])), default=0)
        if width * height > MOST_SHEET_CELLS:
            raise InputError(
                f"{path}, sheet {sheet.get('name')!r}: It reaches to row {height:,} and column {width:,}, past the "
                f"limit of {MOST_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV or Parquet."
            )
        cells = re.findall(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*? s="(\d+)"', text) if styles else []
        found[sheet.get("name", "")] = {(int(row) - 1, _column(at)) for at, row, style in cells if int(style) in styles}
    return found


def _percent_styles(archive: ZipFile) -> set[int]:
    root = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = root.iterfind("{*}numFmts/{*}numFmt")
    percent = _BUILT_IN_PERCENT | {
        f.get("numFmtId") for f in own if "%" in re.sub(r'"[^"]*"|\\.', "", f.get("formatCode", ""))
    }
    return {at for at, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in percent}


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1
