"""The keys of simulation.toml."""

import datetime
from typing import Literal

from pydantic import Field

from cases.folder.settings import Duration, Margin
from flowsheet_lib.support.files.toml import Document, Section

Values = dict[str, str | float]


class Regime(Section):
    name: str
    grade: str = ""
    share: float = Field(default=1, gt=0)
    set: Values = {}


class Spell(Section):
    name: str
    from_day: float
    to_day: float
    set: Values


class Fault(Section):
    """`size` is in the sensor's sigmas for an offset, and for a drift at its end; for a gain it is a fraction."""

    tag: str
    kind: Literal["offset", "gain", "drift", "frozen"]
    size: float = 0
    from_day: float = 0
    to_day: float = 1e9


class Stop(Section):
    """The flows, loads and speeds of these work centres, or of all, fall to zero."""

    count: int = Field(ge=0)
    lasts: tuple[Duration, Duration]
    work_centres: list[str] = []


class Cycle(Section):
    """The tag reads 1 while the cycle lasts and 0 otherwise, or the reverse if `inverted`."""

    tag: str
    every: Duration
    lasts: Duration
    first: Margin = "0min"
    inverted: bool = False


class Wander(Section):
    """A quantity drifts about its value by the share `size`, with the time constant `time`, or `swings` with that period.

    With a `count` it does so only in that many spells.
    """

    name: str
    size: float = Field(gt=0, lt=1)
    time: Duration
    swings: bool = False
    count: int = Field(default=0, ge=0)
    lasts: tuple[Duration, Duration] = ("3h", "8h")


class Episode(Section):
    """Some quantities are scaled for a while, `count` times at random or `daily_at` a time after midnight."""

    scale: dict[str, float]
    lasts: tuple[Duration, Duration]
    count: int = Field(default=0, ge=0)
    daily_at: Margin | None = None
    ramp: Margin = "0min"


class Control(Section):
    """A tank's level is brought back `by` a quantity, with the time constant `time`. An operator looks `every` so often."""

    tank: str
    by: str
    time: Duration
    every: Duration | None = None


class Recipe(Document):
    seed: int = Field(ge=0)
    start: datetime.date
    days: float = Field(gt=0, le=4000)
    step: Duration
    hold: tuple[Duration, Duration]
    transition: tuple[Margin, Margin]
    lag: Margin = "0min"
    campaign: Duration = "4d"
    scatter: float = 0.004
    exact: list[str] = []
    level_rate: float = 0.5  # %/h, at most
    model_error: float = 0.8  # of each assumption's sigma
    calibration_error: float = 0.9  # of each sensor's sigma
    overshoot: float = 6  # sigmas, at most: each sensor's own swing during a change, which no balance explains
    gaps: int = 2
    true: Values = {}
    regimes: list[Regime] = Field(min_length=1)
    spells: list[Spell] = []
    faults: list[Fault] = []
    stops: list[Stop] = []
    cycles: list[Cycle] = []
    holds: dict[str, str] = {}  # quantities that keep their own rate, each with the specification that gives way
    wanders: list[Wander] = []
    episodes: list[Episode] = []
    controls: list[Control] = []
