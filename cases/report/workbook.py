"""results.xlsx: the same tables as the CSV files, with units in the cells' formats."""

import datetime
import io
from collections.abc import Mapping

import pandas as pd
import xlsxwriter

from cases.case import Case
from cases.report.sheet_rows import with_rows
from reconcile.estimation.streams import UNITS

SHEET_ROWS = 1_000_000
ALWAYS_THERE = ("periods", "sensors", "costs")  # any other empty table has no sheet
_SHARES = {
    "probability",
    "share",
    "assumed_share",
    "frequency",
    "chance",
    "gain",
    "stock_drawn",
    "share_of_month",
    "steady_share",
    "centre_steady_share",
}
_PER_TONNE = {
    "sigma",
    "sampling_sigma",
    "effect",
    "low",
    "high",
    "standard",
    "traditional_actual",
    "operations_driven",
    "with_transients_and_downtime",
    "price",
    "usage",
    "volume",
    "total",
}


def _unit_of(sheet: str, column: str, currency: str) -> str:
    """For the tables of intervals, whose columns share names with others."""
    amount = column.removesuffix("_sigma")
    if sheet == "balances":
        return UNITS.get(amount.removeprefix("estimated_"), "")
    if sheet in ("totals", "stocks", "imbalances") and not column.endswith(("hours", "interval")):
        return "%" if column.endswith("level") else "t"
    if column in ("emissions_per_hour", "kg_per_tonne"):
        return "t/h" if column == "emissions_per_hour" else "kg/t"
    if amount in ("tonnes", "estimated_tonnes", "emissions", "opening_stock", "closing_stock"):
        return "t"
    is_money = (
        "stock_" in column
        or amount in ("spent", "cost", "margin", "losses", "variable_cost", "fixed_cost")
        or column in ("unlogged_cost", "estimated_spent", "estimated", "unlogged")
        or (sheet, column) == ("ledger_tie_out", "sigma")
    )
    return currency if is_money else f"{currency}/t" * (column in ("all_time_sigma", "comparable_sigma"))


def _number_format(sheet: str, column: str, currency: str) -> str:
    if column in _SHARES:
        return "0.0%"
    if unit := _unit_of(sheet, column, currency):
        return f'#,##0.00{"0" * (sheet == "balances")} "{unit}"'
    lines = sheet in ("costs", "charges")
    units = [
        (column == "tonnes_per_hour", "t/h"),
        (column.endswith("hours") or column == "hours_freed", "h"),
        (column == "tonnes", "t"),
        (
            "per_tonne" in column or (column in _PER_TONNE and not lines and sheet not in ("sensors", "faults")),
            f"{currency}/t",
        ),
        ("per_hour" in column or (lines and column == "sigma"), f"{currency}/h"),
        ("per_year" in column, f"{currency}/year"),
        (column in ("spent", "cost", "margin", "ledger", "modelled", "unexplained"), currency),
    ]
    return next((f'#,##0.00 "{unit}"' for matches, unit in units if matches), "General")


def workbook(tables: Mapping[str, pd.DataFrame], case: Case) -> bytes:
    """XlsxWriter lays out the sheets, with their headings and formats. The rows are then put in."""
    sheets = {
        name + f" {part + 1}" * bool(part): (name, table.iloc[first : first + SHEET_ROWS])
        for name, table in tables.items()
        for part, first in enumerate(range(0, len(table) or name in ALWAYS_THERE, SHEET_ROWS))
    }
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties(
            {"title": case.name + " (simulated data)" * case.simulated, "created": datetime.datetime(2000, 1, 1)}
        )
        bold = book.add_format({"bold": True, "bg_color": "#eef3f7"})
        for title, (name, rows) in sheets.items():
            sheet = book.add_worksheet(title)
            for at, (column, kind) in enumerate(rows.dtypes.items()):
                style = "yyyy-mm-dd hh:mm" if kind.kind == "M" else _number_format(name, column, case.currency)
                width = max(len(column) + 3, 10 if kind.kind in "ib" else 19)
                sheet.set_column(at, at, width, book.add_format({"num_format": style}))
                sheet.write_string(0, at, column, bold)
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, max(len(rows), 1), rows.shape[1] - 1)
    return with_rows(buffer.getvalue(), [rows for _, rows in sheets.values()])
