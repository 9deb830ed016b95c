"""The keys of studies.toml, which `optimize`, `place` and `calibrate` read."""

from typing import Any, Literal

from pydantic import Field

from flowsheet_lib.support.files.toml import Document, Section

Amount = str | float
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


class Capital(Section):
    """`cost` is for a plant in which the quantity `of` has this `size`."""

    cost: str
    of: str | None = None
    size: str | None = None
    exponent: float = 0.6


class Scenario(Section):
    includes: list[str] = []
    part: bool = False  # only for others to include
    set: dict[str, Amount] = {}
    scale: dict[str, float] = {}
    hold: dict[str, str] = {}
    capital: list[Capital] = []
    costs: dict[str, Any] = {}


class Optimisation(Section):
    minimise: str | None = None
    maximise: str | None = None
    vary: Ranges
    limits: Ranges = {}
    starts: int = Field(default=1, ge=1, le=1000)
    marginals: list[str] = []


class Sweep(Section):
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
