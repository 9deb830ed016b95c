"""The Costs sheet of mill.xlsx: a plain list of what the mill buys and sells, in place of a costs.toml."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from cases.folder.tags import WHERE, quantity_in
from cases.folder.workbook import COSTS, WORKBOOK, on_sheet, sheets_of
from costing.file import CostFile
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.table import Row, Table, read_table
from flowsheet_lib.support.files.toml import load, read_toml
from flowsheet_lib.support.measures import is_unit, measure
from flowsheet_lib.support.unit_words import CURRENCY, DRY_TONNES

BOUGHT, FIXED, BY_PRODUCT, PRODUCT = KINDS = "bought", "fixed", "by-product", "product"
WHOLE_MILL, STOCK = "whole mill", "stock in tanks"


def has_cost_sheet(folder: Path) -> bool:
    filled = sheets_of(folder / WORKBOOK).get(COSTS, False)
    if filled and (folder / "costs.toml").exists():
        raise InputError(f"{folder}: It holds both costs.toml and a filled {COSTS} sheet in {WORKBOOK}. Keep one.")
    return filled


def _table(folder: Path, dialect: Dialect) -> Table:
    path, optional = folder / WORKBOOK, ["quantity", WHERE, "unit", "work_centre"]
    return read_table(path, ["item", "kind", "price"], optional, ["price"], on_sheet(path, COSTS, dialect))


def drivers_in(folder: Path, dialect: Dialect) -> list[str]:
    """Whatever in a case's costs could be the name of a quantity."""
    with suppress(InputError):  # reading the costs in their turn will say why
        if has_cost_sheet(folder):
            return [quantity_in(row) for row in _table(folder, dialect)]
        if (folder / "costs.toml").exists():
            return _texts_in(read_toml(folder / "costs.toml")[0])
    return []


def _texts_in(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        return [text for each in (value.values() if isinstance(value, dict) else value) for text in _texts_in(each)]
    return [value] if isinstance(value, str) else []


def read_cost_sheet(folder: Path, mill: Plant, dialect: Dialect) -> tuple[CostFile, list[str]]:
    """Every work centre passes its cost to one pool, which the products and the tanks' stock share by weight."""
    table = _table(folder, dialect)
    file: dict[str, Any] = {"resources": {}, "products": {}, "centres": {WHOLE_MILL: {}}}
    if currencies := Counter(filter(None, map(_currency, table))):
        file["currency"] = currencies.most_common(1)[0][0]
    first: dict[tuple[str, ...], str] = {}
    for row in table:
        with table.mistakes.at(row.place):
            item, name = row["item"], quantity_in(row)
            if name and (earlier := first.setdefault((item, name), row.place)) != row.place:
                raise InputError(f"This repeats {earlier.rpartition(', ')[2]}, and would be counted twice.")
            _add_row(row, mill, file)
            is_wet = name.endswith(".mass_flow") and _holds_solids(mill, mill.stream_of(name))
            if is_wet and row["kind"].casefold() == BOUGHT:
                table.notes.append(f"{row.place}: {item} is priced by the wet tonne. For dry tonnes, use dry_flow.")
    table.mistakes.raise_if_any()
    if not file["products"]:
        raise InputError(f"{table.place}: No row has the kind {PRODUCT!r}, so there is nothing to cost.")
    if "currency" not in file:
        raise InputError(f"{table.place}: No row has a price.")
    for name, centre in file["centres"].items():
        centre["sends"] = {WHOLE_MILL: 1.0} if name != WHOLE_MILL else _bearers(file, mill)
    file["inventories"] = [STOCK] * (STOCK in file["centres"][WHOLE_MILL]["sends"])
    return load(file, CostFile, table.place), table.notes


def _add_row(row: Row, mill: Plant, file: dict[str, Any]) -> None:
    item, kind = row["item"], choose("kind", row["kind"].casefold(), KINDS)
    if not item:
        raise InputError("The row has no item.")
    price = _price(row, file) if row["price"] or kind != PRODUCT else None
    driver = "" if kind == FIXED else _driver(row, mill, kind, price)
    if kind == PRODUCT:
        if item in file["products"]:
            raise InputError(f"The product {item!r} is listed twice.")
        file["products"][item] = {"flow": driver, "price": price}
        return
    centre = file["centres"].setdefault(row["work_centre"] or mill.work_centre_of(driver) or WHOLE_MILL, {})
    if kind == FIXED:
        if item in centre.setdefault("fixed", {}):
            raise InputError(f"The fixed cost {item!r} is listed twice for one work centre.")
        centre["fixed"][item] = price
    elif file["resources"].setdefault(item, {"price": price})["price"] != price:
        raise InputError(f"{item} has another price in a row above. Give it one price, or another name.")
    else:
        centre.setdefault("uses" if kind == BOUGHT else "sells", {}).setdefault(item, []).append(driver)


def _price_unit(row: Row) -> str:
    own = row["price"].partition(" ")[2]
    return own if "/" in own else row["unit"]


def _currency(row: Row) -> str:
    return next((code for code in re.findall(CURRENCY, _price_unit(row)) if not is_unit(code)), "")


def _price(row: Row, file: dict[str, Any]) -> str:
    number, unit, currency = row["price"].partition(" ")[0], _price_unit(row), _currency(row)
    if not (number and currency and "/" in unit):
        raise InputError("It needs a price, and a unit with the currency, such as EUR/t, EUR/MWh or EUR/month.")
    if currency != file["currency"]:
        raise InputError(f"The price is in {currency}, and most are in {file['currency']}. Use one currency.")
    measure(unit)
    return f"{number} {unit}"


def _driver(row: Row, mill: Plant, kind: str, price: str | None) -> str:
    name = quantity_in(row, mill)
    if not name:
        raise InputError(
            f"It needs a quantity and its {WHERE}, to say how much is {'made' if kind == PRODUCT else 'used'}."
        )
    if name[0].isdigit() and not row[WHERE]:  # a steady amount, such as 2 MW
        return name
    quantity, per = mill.quantity(name).measure, _price_unit(row).partition("/")[2].strip()
    if re.fullmatch(DRY_TONNES, per) and name.endswith(".mass_flow"):
        raise InputError(f"The price is by the {per}, which is dry, and mass_flow counts the water too. Use dry_flow.")
    if price and measure(price.partition(" ")[2]).dimension * quantity.dimension != measure("EUR/h").dimension:
        raise InputError(
            f"{name} is in a unit like {quantity.name}, so it cannot be priced in {price.partition(' ')[2]}."
        )
    return name


def _bearers(file: dict[str, Any], mill: Plant) -> dict[str, Any]:
    """By dry weight where tanks hold stock, so that what is made for stock is not charged to the products."""
    flows = {name: product["flow"] for name, product in file["products"].items()}
    streams, tanks = {name: mill.stream_of(flow) for name, flow in flows.items()}, mill.holdups()
    if not (tanks and all(streams.values()) and all(_holds_solids(mill, stream) for stream in streams.values())):
        return flows
    dry = {name: f"{stream}.dry_flow" for name, stream in streams.items()}
    return dry | {STOCK: [f"{tank}.dry_accumulation" for tank in tanks]}


def _holds_solids(mill: Plant, stream: str) -> bool:
    return mill.has_make_up and bool(stream) and not getattr(mill[f"{stream}.dry_flow"], "is_fixed", bool)()
