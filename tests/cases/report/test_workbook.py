import datetime
import io
import re
import zipfile
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from cases.report import sheet_rows, workbook

CASE = SimpleNamespace(name="Mill", simulated=False, currency="EUR")
TEXTS = ["=1+1", " a & <b> ", "bell\x07", "_x0041_"]


def table():
    return pd.DataFrame(
        {
            "start": pd.to_datetime(["2026-03-29 01:30", "2026-03-29 03:30", None, "2026-04-01 00:00"]).tz_localize(
                "Europe/Helsinki", nonexistent="shift_forward"
            ),
            "tonnes": [1 / 3, np.nan, np.inf, -2e-30],
            "cost": [1.0, 2.0, 3.0, 4.0],
            "spent": [1.0, 2.0, 3.0, 4.0],
            "period": pd.array([1, None, 3, 4], "Int64"),
            "passed": [True, False, True, True],
            "note": TEXTS,
            "mixed": [np.True_, np.int64(1), None, 2.5],
        }
    )


def test_another_reader_finds_every_kind_of_cell(monkeypatch):
    monkeypatch.setattr(sheet_rows, "ROWS_AT_ONCE", 3)
    book = CalamineWorkbook.from_filelike(
        io.BytesIO(workbook.workbook({"months": table(), "costs": table()[:0]}, CASE))
    )
    heading, *rows = book.get_sheet_by_name("months").to_python()
    found = dict(zip(heading, map(list, zip(*rows, strict=True)), strict=True))
    assert found["start"][:3] == [datetime.datetime(2026, 3, 29, 1, 30), datetime.datetime(2026, 3, 29, 4), ""]
    assert found["tonnes"] == [0.3333333333, "", "", -2e-30] and found["period"] == [1, "", 3, 4]
    assert found["passed"] == [True, False, True, True] and found["note"][:2] == TEXTS[:2]
    assert list(map(type, found["mixed"])) == [bool, float, str, float]
    assert book.get_sheet_by_name("costs").to_python() == [heading]


def test_cells_are_well_formed_and_have_their_columns_formats():
    with zipfile.ZipFile(io.BytesIO(workbook.workbook({"months": table()}, CASE))) as book:
        markup, styles = (book.read(f"xl/{name}.xml").decode() for name in ("worksheets/sheet1", "styles"))
    cells = {cell.get("r"): cell for cell in ElementTree.fromstring(markup).iterfind(".//{*}c")}
    codes = {each.get("numFmtId"): each.get("formatCode") for each in ElementTree.fromstring(styles).find("{*}numFmts")}
    formats = [codes.get(each.get("numFmtId")) for each in ElementTree.fromstring(styles).find("{*}cellXfs")]
    found = [formats[int(cells[f"{letter}2"].get("s", 0))] for letter in "ABCDE"]
    assert found == ["yyyy-mm-dd hh:mm", '#,##0.00 "t"', '#,##0.00 "EUR"', '#,##0.00 "EUR"', None]
    assert ["".join(cells[at].itertext()) for at in ("G4", "G5")] == ["bell_x0007_", "_x005F_x0041_"]
    assert re.search('<dimension ref="A1:H5"/>', markup)


def test_a_long_table_goes_on_in_another_sheet(monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 3)
    book = CalamineWorkbook.from_filelike(io.BytesIO(workbook.workbook({"months": table()}, CASE)))
    costs = {name: [row[2] for row in book.get_sheet_by_name(name).to_python()] for name in book.sheet_names}
    assert costs == {"months": ["cost", 1, 2, 3], "months 2": ["cost", 4]}
