"""Prices by date, from a table."""

import datetime
from pathlib import Path

import pandas as pd

from costing.file import CostFile
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.table import read_table
from flowsheet_lib.support.files.times import to_times


def with_price_table(file: CostFile, dialect: Dialect | None = None) -> tuple[CostFile, list[str]]:
    """The file with its `price_table` merged into each resource's and product's changes, and notes on that table."""
    if file.price_table is None:
        return file, []
    table = read_table(
        Path(file.place()).parent / file.price_table, ["resource", "date", "price"], ["unit"], ["price"], dialect
    )
    file = file.model_copy(deep=True, update={"price_table": None})
    for row, stamp in zip(table, to_times(table.texts("date"), table.place, dialect or Dialect()), strict=True):
        with table.mistakes.at(row.place):
            name = choose("resource or product", row["resource"], [*file.resources, *file.products])
            item = file.resources.get(name) or file.products[name]
            if pd.isna(stamp) or not row["price"] or not item.price:
                raise InputError("The row needs a date and a price, and the item a price in the cost file.")
            usual = file.money(item.price)[1]
            unit = row["unit"] or table.units.get("price") or usual.name
            price = row["price"] if " " in row["price"] else f"{row['price']} {unit}"
            file.money(price)[1].expect(usual, f"the price of {name}")
            day: datetime.date = stamp.date()
            if item.changes.setdefault(day, price) != price:
                raise InputError(f"{name} has two prices from {day}.")
    table.mistakes.raise_if_any()
    return file, table.notes
