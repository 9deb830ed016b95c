"""Times as the store keeps them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.times import zone_named

HOUR, DAY = 3_600_000_000, 86_400_000_000  # microseconds
DAY_LENGTH = len("2026-03-02")
EARLIEST, LATEST = -(2**62), 2**62


class Span(NamedTuple):
    """From `start` up to `end`, in microseconds."""

    start: int
    end: int

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end

    def within(self, other: "Span") -> "Span":
        return Span(max(self.start, other.start), min(self.end, other.end))

    @property
    def length(self) -> int:
        return max(self.end - self.start, 0)


def ticks(time: pd.Timestamp | pd.Timedelta) -> int:
    """Microseconds: in UTC if the time has a zone, and otherwise by the mill's clock."""
    return int(time.as_unit("us").asm8.astype(np.int64))


def all_ticks(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    return pd.DatetimeIndex(times).as_unit("us").asi8


@dataclass(frozen=True)
class Clock:
    """The history's. It has no `zone` if the stamps have none."""

    zone: str | None

    def times(self, values: np.ndarray) -> pd.DatetimeIndex:
        found = pd.DatetimeIndex(np.asarray(values, dtype=np.int64).view("M8[us]"))
        return found.tz_localize("UTC").tz_convert(zone_named(self.zone)) if self.zone else found

    def time(self, value: int) -> pd.Timestamp:
        return self.times(np.array([value]))[0]

    def at(self, shown: pd.Timestamp) -> int:
        """The moment at which the mill's clock shows this."""
        if shown.tz is None and self.zone:
            shown = shown.tz_localize(zone_named(self.zone), True, "shift_forward")
        return ticks(shown if self.zone else shown.tz_localize(None))

    def read(self, text: str, flag: str, ends: bool = False) -> int:
        """A day or a time from the command line. A day that `ends` a span counts whole."""
        text = text.strip()
        try:
            time = pd.to_datetime(text, format="ISO8601")
            if len(text) < DAY_LENGTH:
                raise ValueError(text)
        except ValueError:
            raise InputError(
                f"{flag} takes a day such as 2026-03-02, or a time such as '2026-03-02 06:00', not {text!r}."
            ) from None
        return self.at(time + pd.Timedelta(days=int(ends and len(text) == DAY_LENGTH)))

    def month_of(self, value: int) -> str:
        return f"{self.time(value):%Y-%m}"

    def month(self, name: str) -> Span:
        month = pd.Period(name, "M")
        return Span(self.at(month.start_time), self.at((month + 1).start_time))

    def months_in(self, span: Span) -> list[str]:
        if not span.length:
            return []
        return list(pd.period_range(self.month_of(span.start), self.month_of(span.end - 1), freq="M").astype(str))

    def now(self) -> pd.Timestamp:
        """With no zone, the mill's clock is taken to be this machine's."""
        return pd.Timestamp.now(zone_named(self.zone) if self.zone else None).floor("s", ambiguous=True)


def this_moment() -> str:
    return pd.Timestamp.now("UTC").isoformat(timespec="seconds")
