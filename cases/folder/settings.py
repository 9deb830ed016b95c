"""The keys of case.toml."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Literal

import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.times import zone_named
from flowsheet_lib.support.files.toml import Document, Section, load, read_toml
from flowsheet_lib.support.mistakes import located
from reconcile.history.sources.source import Source, check_source

FORMAT = 1


def _readable(read: Callable[[str], object]) -> AfterValidator:
    def check(text: str) -> str:
        read(text)
        return text

    return AfterValidator(check)


Duration = Annotated[str, _readable(lambda text: text == "auto" or duration(text))]
Margin = Annotated[str, _readable(lambda text: duration(text, zero=True))]


class Files(Section):
    stream_table: str = "streams.csv"
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    timezone: Annotated[str, _readable(zone_named)] | None = None
    columns: Annotated[str, _readable(lambda text: Dialect(columns=text))] | None = None

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.decimal, self.date_order, self.encoding, self.sheet, self.columns)


class Shutdown(Section):
    tag: str
    below: float
    before: Margin = "0min"
    after: Margin = "0min"


class Cleaning(Section):
    step: Duration = "auto"
    max_gap: Margin | None = None
    frozen_after: Duration = "1h"
    shutdowns: list[Shutdown] = []


class Periods(Section):
    method: Literal["wavelet", "cao-rhinehart", "kelly-hedengren", "interval", "rows"] = "wavelet"
    window: Duration = "1h"
    min_length: Duration | None = None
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

    def is_closed(self, values: pd.Series) -> pd.Series:
        if (self.equals is None) != (values.dtype == float):
            raise InputError(
                f"The switch {self.tag} is {'text: use equals' if self.equals is None else 'a number: use above or below'}."
            )
        if self.equals is not None:
            return values.str.casefold() == self.equals.casefold()
        return values < self.below if self.above is None else values > self.above


class Reconciliation(Section):
    method: Literal["search", "serial", "lad", "fair", "contaminated-normal", "hampel", "none"] = "search"
    alpha: float = Field(default=0.05, gt=0, le=0.5)  # so that a confidence level of 0.95 is refused
    leaks: bool = True
    constants: bool = True
    limits: dict[str, float] = {}
    time_limit: float = Field(default=60, gt=0)
    correlations: list[tuple[str, str, float]] = []


class Watch(Section):
    """`shifts` has the time of day at which each begins."""

    shifts: list[Annotated[str, Field(pattern=r"^([01]\d|2[0-3]):[0-5]\d$")]] = Field(
        default=["06:00", "14:00", "22:00"], min_length=1
    )


class Settings(Document):
    format: Literal[1]
    name: str = ""
    simulated: bool = False
    files: Files = Files()
    source: Source | None = None
    cleaning: Cleaning = Cleaning()
    periods: Periods = Periods()
    regimes: Regimes = Regimes()
    switches: list[Switch] = []
    reconciliation: Reconciliation = Reconciliation()
    watch: Watch = Watch()

    def mode_of(self, values: Mapping[str, float]) -> str:
        """A mode is written as the numbers of its closed switches, counted from 1."""
        switches = enumerate(self.switches, start=1)
        return " ".join(
            str(n) for n, s in switches if s.tag in values and s.is_closed(pd.Series([values[s.tag]])).iloc[0]
        )

    def closed_in(self, mode: str) -> list[str]:
        return [name for number in mode.split() for name in self.switches[int(number) - 1].closes]

    def released_in(self, mode: str) -> list[str]:
        return [name for number in mode.split() for name in self.switches[int(number) - 1].releases]


def read_settings(path: Path) -> Settings:
    stated = read_toml(path)[0].get("format")
    if isinstance(stated, int) and stated > FORMAT:
        raise InputError(
            f"{path}: The case has format {stated}, and this Millflow reads up to format {FORMAT}. Upgrade Millflow."
        )
    settings = load(path, Settings)
    if settings.source:
        with located(settings.place("source")):
            check_source(settings.source)
    return settings
