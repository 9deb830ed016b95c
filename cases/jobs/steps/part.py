"""How a stretch of a longer history is worked out, so that it joins on to the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from costing.books import StockValue
from reconcile.estimation.intervals.stocks import TankStock
from reconcile.faults.expectation import Expectation


@dataclass(frozen=True)
class Opening:
    """What the tanks hold at one of the cuts, and its `value`, as the time before has left them."""

    time: pd.Timestamp
    stocks: Mapping[str, TankStock]
    value: StockValue | None


@dataclass(frozen=True)
class Part:
    """No period or interval crosses one of the `cuts`, and none lasts longer than the `longest`.

    If only some of the time is `solved`, the rest just shows each tag's noise and usual size. The rest of the history
    gives the `opening` stocks, the faults that are `expected`, and the `peaks` of demand, as amounts by resource and month.
    """

    cuts: tuple[pd.Timestamp, ...] = ()
    longest: pd.Timedelta | None = None
    solved: tuple[pd.Timestamp, pd.Timestamp] | None = None
    opening: Opening | None = None
    expected: Expectation | None = None
    peaks: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)

    def cut_rows(self, times: pd.DatetimeIndex) -> list[int]:
        return [int(times.searchsorted(cut)) for cut in self.cuts]

    def cut_stops(self, times: pd.DatetimeIndex, is_stopped: np.ndarray) -> list[int]:
        """The rows at which to cut time that is down or has no data. They follow the clock, so every part agrees on them."""
        if not self.longest:
            return []
        pieces = times.as_unit("us").asi8 // (self.longest // pd.Timedelta(microseconds=1))
        return (1 + np.flatnonzero((np.diff(pieces) > 0) & is_stopped[1:])).tolist()

    def is_solved(self, starts: pd.Series) -> np.ndarray:
        return starts.between(*self.solved, "left").to_numpy() if self.solved else np.ones(len(starts), dtype=bool)

    def cut_periods(self, periods: pd.DataFrame, times: pd.DatetimeIndex, shortest: pd.Timedelta) -> pd.DataFrame:
        """A piece that is less than the `shortest` is no period."""
        if self is WHOLE or periods.empty:
            return periods
        cuts, pieces = sorted(self.cut_rows(times)), []
        for at, (start, end) in enumerate(zip(periods["start"], periods["end"], strict=True)):
            first, stop = whole = int(times.searchsorted(start)), int(times.searchsorted(end, "right"))
            while first < stop:
                reach = times.searchsorted(times[first] + self.longest, "right") if self.longest else stop
                until = min(stop, reach, *(cut for cut in cuts if cut > first))
                if (first, until) == whole or times[until - 1] - times[first] >= shortest:
                    pieces.append((at, first, until - 1))
                first = until
        rows, firsts, lasts = np.array(pieces, dtype=int).reshape(-1, 3).T
        found = periods.iloc[rows].assign(start=times[firsts], end=times[lasts])
        return found[self.is_solved(found["start"])]


WHOLE = Part()
