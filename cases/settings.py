"""The keys of case.toml."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from flowsheet_lib.errors import InputError
from flowsheet_lib.files.dialect import Dialect
from flowsheet_lib.files.toml import Document, Section, load, read_toml

FORMAT = 1


class Files(Section):
    stream_table: str = "streams.csv"
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    timezone: str | None = None

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.decimal, self.date_order, self.encoding, self.sheet)


class Shutdown(Section):
    tag: str
    below: float
    before: str = "0min"
    after: str = "0min"


class Cleaning(Section):
    step: str = "auto"
    max_gap: str | None = None
    frozen_after: str = "1h"
    shutdowns: list[Shutdown] = []


class Periods(Section):
    method: Literal["wavelet", "cao-rhinehart", "kelly-hedengren", "interval", "rows"] = "wavelet"
    window: str = "1h"
    min_length: str | None = None
    relax: float = Field(default=1, gt=0)
    thresholds: dict[str, float] = {}


class Rule(Section):
    tag: str
    edges: list[float]
    names: list[str]

    @model_validator(mode="after")
    def _fits(self) -> "Rule":
        if len(self.names) != len(self.edges) + 1 or self.edges != sorted(self.edges):
            raise ValueError("A rule needs rising edges, and one name more than it has edges")
        return self


class Regimes(Section):
    grade: str | None = None
    seasons: bool = False
    rules: list[Rule] = []
    tags: list[str] = []
    clusters: int | None = Field(default=None, ge=1)


class Switch(Section):
    """Closed when the tag is `above` or `below` a number, or `equals` a text."""

    tag: str
    closes: list[str]
    releases: list[str] = []
    above: float | None = None
    below: float | None = None
    equals: str | None = None

    @model_validator(mode="after")
    def _one_test(self) -> "Switch":
        if [self.above, self.below, self.equals].count(None) != 2:
            raise ValueError("A switch needs one of above, below and equals")
        return self

    def is_closed(self, values: Any) -> Any:
        if (self.equals is None) != (values.dtype == float):
            raise InputError(
                f"The switch {self.tag} is {'text: use equals' if self.equals is None else 'a number: use above or below'}."
            )
        if self.equals is not None:
            return values.str.casefold() == self.equals.casefold()
        return values < self.below if self.above is None else values > self.above


class Reconciliation(Section):
    method: Literal["search", "serial", "lad", "fair", "contaminated-normal", "hampel", "none"] = "search"
    alpha: float = Field(default=0.05, gt=0, lt=1)
    leaks: bool = True
    limits: dict[str, float] = {}
    time_limit: float = Field(default=60, gt=0)
    correlations: list[tuple[str, str, float]] = []


class Settings(Document):
    format: Literal[1]
    name: str = ""
    simulated: bool = False
    files: Files = Files()
    cleaning: Cleaning = Cleaning()
    periods: Periods = Periods()
    regimes: Regimes = Regimes()
    switches: list[Switch] = []
    reconciliation: Reconciliation = Reconciliation()


def read_settings(path: Path) -> Settings:
    stated = read_toml(path)[0].get("format")
    if isinstance(stated, int) and stated > FORMAT:
        raise InputError(
            f"{path}: The case has format {stated}, and this Millflow reads up to format {FORMAT}. Upgrade Millflow."
        )
    return load(path, Settings)
