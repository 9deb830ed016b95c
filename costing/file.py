"""The keys of costs.toml."""

import datetime
import re
from typing import Literal

from pydantic import Field

from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.toml import Document, Section
from flowsheet_lib.support.measures import CURRENCY, Measure, is_unit, measure, split_amount

Drivers = str | float | list[str]


class Resource(Section):
    price: str
    changes: dict[datetime.date, str] = {}
    range: tuple[str, str] | None = None
    demand_charge: str | None = None
    billed_demand: str | None = None
    assumed: bool = False


class Supply(Section):
    quantity: Drivers
    share: float = Field(default=1.0, ge=0, le=1)


class Centre(Section):
    uses: dict[str, Drivers] = {}
    sells: dict[str, Drivers] = {}
    fixed: dict[str, str] = {}
    sends: dict[str, Drivers] = {}
    base: str | None = None
    bases: dict[str, float] = {}
    supplies: dict[str, Supply] = {}
    service: bool = False
    unit: str | None = None


class Product(Section):
    flow: Drivers
    price: str | None = None
    changes: dict[datetime.date, str] = {}
    range: tuple[str, str] | None = None
    grade_prices: dict[str, str] = {}
    standard_costs: dict[str, str] = {}
    assumed: bool = False


class CostFile(Document):
    currency: str = Field(pattern=r"^([A-Z]{3}|[$€£])$")
    method: Literal["reciprocal", "step-down", "direct"] = "reciprocal"
    assumed: bool = False
    price_table: str | None = None
    losses: list[str] = []
    inventories: list[str] = []
    resources: dict[str, Resource] = {}
    centres: dict[str, Centre] = {}
    overheads: dict[str, Centre] = {}
    products: dict[str, Product] = Field(min_length=1)

    def money(self, text: str) -> tuple[float, Measure]:
        """'45 CAD/MWh' as its value per SI unit, and its measure."""
        leading = re.fullmatch(rf"\s*({CURRENCY})\s*([\d.]+)\s*(/.*)?", text)
        number, unit = split_amount(f"{leading[2]} {leading[1]}{leading[3] or ''}" if leading else text)
        unit = self.currency + unit if unit.startswith("/") or not unit else unit
        named = [code for code in re.findall(CURRENCY, unit) if not is_unit(code)]
        if named != [self.currency]:
            raise InputError(
                f"{text!r} must be in {self.currency}, the file's currency, as in '12.5 {self.currency}/t'."
            )
        return measure(unit).to_si(number), measure(unit)
