"""The keys of costs.toml."""

import datetime
import re
from typing import Annotated, Literal

from pydantic import Field, PrivateAttr

from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.files.money import in_currency
from flowsheet_lib.support.files.toml import Document, Section
from flowsheet_lib.support.measures import Measure, is_unit, measure, split_amount
from flowsheet_lib.support.unit_words import CURRENCY

Drivers = str | float | list[str]
Changes = dict[datetime.date | datetime.datetime, str]  # each price holds from its day, or its time, onwards
CARBON = "carbon"


class Band(Section):
    """Part of a time-of-use tariff, such as "07:00-11:00, 17:00-19:00" on "Mon-Fri" in "Nov-Apr"."""

    price: str
    changes: Changes = {}
    hours: str = "00:00-24:00"
    days: str = "Mon-Sun"
    months: str = "Jan-Dec"


class Ratchet(Section):
    """A month's billed demand is at least this `share` of the highest peak in the `months` before it."""

    share: float = Field(gt=0, le=1)
    months: int = Field(default=11, ge=1, le=120)
    earlier_peaks: dict[Annotated[str, Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")], str] = {}


class Priced(Section):
    _tabled: set[datetime.date] = PrivateAttr(default_factory=set)

    @property
    def tabled(self) -> set[datetime.date]:
        """Those of its changes that came from the price table."""
        return self._tabled


class Resource(Priced):
    price: str
    changes: Changes = {}
    range: tuple[str, str] | None = None
    demand_charge: str | None = None
    billed_demand: str | None = None
    assumed: bool = False
    time_of_use: list[Band] = []
    holidays: list[datetime.date] = []
    demand_window: str = "15 min"
    ratchet: Ratchet | None = None
    emissions: str | None = None
    sold_as: str | None = None  # the resource whose price and emissions apply when the mill sells this one


class Carbon(Priced):
    """The price is paid on the emissions of every resource that is not `exempt`."""

    price: str
    changes: Changes = {}
    range: tuple[str, str] | None = None
    exempt: list[str] = []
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


class Product(Priced):
    flow: Drivers
    price: str | None = None
    changes: Changes = {}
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
    carbon: Carbon | None = None

    @property
    def product_flows(self) -> list[str]:
        """The names of the quantities that the products are made of."""
        flows = [product.flow for product in self.products.values()]
        return [
            name for flow in flows for name in (flow if isinstance(flow, list) else [flow]) if isinstance(name, str)
        ]

    def priced(self) -> dict[str, tuple[tuple[str, ...], Resource | Carbon | Product]]:
        """Whatever has a price that may change, with its keys in the file. A product's name is followed by "sales"."""
        found: dict[str, tuple[tuple[str, ...], Resource | Carbon | Product]] = {}
        found |= {name: (("resources", name), item) for name, item in self.resources.items()}
        found |= {CARBON: ((CARBON,), self.carbon)} if self.carbon else {}
        return found | {
            f"{name} sales": (("products", name), item) for name, item in self.products.items() if item.price
        }

    def price_names(self) -> dict[str, str]:
        """By each key of `priced`, what users call it. A product keeps "sales" only if a resource has its name."""
        priced = self.priced()
        return {key: key if place[-1] in priced else place[-1] for key, (place, _) in priced.items()}

    def price_key(self, name: str) -> str:
        keys = {name: key for key, name in self.price_names().items()}
        return keys[choose("resource or product", name, keys)]

    def money(self, text: str) -> tuple[float, Measure]:
        """'45 CAD/MWh' as its value per SI unit, and its measure."""
        leading = re.fullmatch(rf"\s*({CURRENCY})\s*([\d.]+)\s*(/.*)?", text)
        number, unit = split_amount(f"{leading[2]} {leading[1]}{leading[3] or ''}" if leading else text)
        unit = self.currency + unit if unit.startswith("/") or not unit else in_currency(unit, self.currency)
        named = [code for code in re.findall(CURRENCY, unit) if not is_unit(code)]
        if named != [self.currency]:
            raise InputError(
                f"{text!r} must be in {self.currency}, the file's currency, as in '12.5 {self.currency}/t'."
            )
        return measure(unit).to_si(number), measure(unit)
