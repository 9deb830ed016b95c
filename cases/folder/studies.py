"""The keys of studies.toml, which `optimize`, `place`, `calibrate` and `simulate --scenario` read."""

import datetime
import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from flowsheet_lib.support.files.toml import Document, Section


def _needing_a_unit(amount: str | float) -> str | float:
    """As text, a number with no unit is refused for a flow or the like. As a number it would be taken for SI."""
    return amount if isinstance(amount, str) or amount in (0, math.inf, -math.inf) else repr(amount)


Amount = Annotated[str | float, AfterValidator(_needing_a_unit)]
Ranges = dict[str, tuple[Amount, Amount]]


class Economics(Section):
    years: int = Field(default=15, ge=1, le=100)
    discount_rate: float = Field(default=0.1, gt=-1)
    hours_per_year: float = Field(default=8400, gt=0, le=8784)
    price_trend: float = 0
    cost_trend: float = 0
    tax_rate: float = Field(default=0, ge=0, lt=1)
    capital_range: tuple[float, float] = (0.8, 1.4)
    samples: int = Field(default=4000, ge=10, le=1_000_000)
    depreciation_rate: float | None = Field(default=None, gt=0, le=1)
    half_year_rule: bool = False
    correlations: list[tuple[str, str, float]] = []
    prices_on: datetime.date | None = None

    @model_validator(mode="after")
    def _rule_needs_a_rate(self) -> "Economics":
        if self.half_year_rule and self.depreciation_rate is None:
            raise ValueError("The half-year rule needs a depreciation_rate")
        return self


class Capital(Section):
    """`cost` is for a plant in which the quantity `of` has this `size`. The last two are amounts, or % of the cost."""

    cost: str
    of: str | None = None
    size: str | None = None
    exponent: float = Field(default=0.6, ge=0, le=2)
    grant: str | None = None
    salvage: str | None = None


class Scenario(Section):
    includes: list[str] = []
    part: bool = False  # only for others to include
    set: dict[str, Amount] = {}
    scale: dict[str, float] = {}
    hold: dict[str, str] = {}
    capital: list[Capital] = []
    costs: dict[str, Any] = {}
    construction_years: float = Field(default=0, ge=0, le=30)
    tie_in: str | None = None
    ramp_up: list[Annotated[float, Field(ge=0, le=1)]] = []
    working_capital: str | None = None
    uncertain: dict[str, tuple[str | float, str | float]] = {}


class Forecast(Section):
    """`prices` has, by resource or product, its price in some calendar years."""

    years: int = Field(default=20, ge=1, le=100)
    efficiency_gain: float = Field(default=0, gt=-1, lt=1)
    prices: dict[str, dict[Annotated[int, Field(ge=1900, le=2300)], str]] = {}


class PlannedOrder(Section):
    amount: str
    grade: str | None = None
    product: str | None = None
    due: datetime.date | datetime.datetime | None = None


class ProductionPlan(Section):
    """`may_stop` gives, for some of `vary` and `limits`, what it costs to start again."""

    start: datetime.date | datetime.datetime
    length: str
    step: str = "1h"
    vary: Ranges = {}
    limits: Ranges = {}
    may_stop: dict[str, str] = {}
    towers: Ranges = {}
    opening_levels: dict[str, Amount] = {}
    orders: list[PlannedOrder] = []
    extra_sells: bool = False
    grade_change: str | None = None
    costs: dict[str, Any] = {}
    time_limit: float = Field(default=60, gt=0)


class Optimisation(Section):
    minimise: str | None = None
    maximise: str | None = None
    vary: Ranges
    limits: Ranges = {}
    starts: int = Field(default=1, ge=1, le=1000)
    marginals: list[str] = []


class Sweep(Section):
    """`includes` names scenario functions of flowsheet.py, and `costs` is merged into costs.toml."""

    includes: list[str] = []
    costs: dict[str, Any] = {}
    values: dict[str, list[Amount]] = Field(min_length=1)
    report: list[str] = Field(min_length=1)


class TradeOff(Section):
    minimise: str
    against: str
    more_is_better: bool = False
    vary: Ranges
    limits: Ranges = {}
    points: int = Field(default=7, ge=2, le=200)


class Placement(Section):
    """`targets` maps quantities to their largest sigma, such as "2 t/h" or "5 % of value". Names may hold `*`."""

    targets: dict[str, str] = {}
    observable: list[str] = []
    redundant: list[str] = []
    survive_loss: bool = False
    budget: float | None = Field(default=None, ge=0)
    fewest: bool = False
    types: list[str] = []
    free: list[str] = []


class Calibration(Section):
    parameters: list[str] = Field(min_length=1)
    per_regime: list[str] = []
    priors: bool = False
    most_periods: int = Field(default=12, ge=1)
    bootstrap: int = Field(default=200, ge=0, le=100_000)


class GradeChange(Section):
    to: dict[str, Amount] = Field(min_length=1)
    product: str
    bands: dict[str, Amount] = Field(min_length=1)
    rates: dict[str, Amount] = Field(min_length=1)
    limits: Ranges = {}


class TankSize(Section):
    tank: str
    vary: Ranges
    rates: dict[str, Amount] = {}
    levels: tuple[Amount, Amount] = ("10 %", "90 %")
    limits: Ranges = {}


class Timed(Section):
    """`includes` names scenario functions of flowsheet.py. `changes` has, by time, new values by quantity."""

    duration: str
    step: str | None = None
    includes: list[str] = []
    hold: dict[str, str] = {}
    changes: dict[str, dict[str, Amount]] = {}
    plot: list[str] = []
    grade_change: GradeChange | None = None
    size: TankSize | None = None

    @model_validator(mode="after")
    def _one_job(self) -> "Timed":
        if self.grade_change and (self.size or self.changes or self.step):
            raise ValueError("A grade change takes no size, changes or step")
        return self


class Studies(Document):
    seed: int = Field(default=0, ge=0)
    at: Literal["regimes", "design"] = "regimes"
    options: list[list[str]] = []
    economics: Economics = Economics()
    scenarios: dict[str, Scenario] = {}
    optimisations: dict[str, Optimisation] = {}
    sweeps: dict[str, Sweep] = {}
    trade_offs: dict[str, TradeOff] = {}
    placements: dict[str, Placement] = {}
    calibration: Calibration | None = None
    forecast: Forecast | None = None
    plans: dict[str, ProductionPlan] = {}
    timed: dict[str, Timed] = {}
