"""Steady periods as the data arrive."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pandas as pd

from flowsheet_lib.support.durations import duration
from reconcile.history.resampling import TooLittleData
from reconcile.signals.steady import steady_periods

DELAY, LONGEST, LOOK_BACK = 3, 24, 48  # in windows

Finder = Callable[[pd.DataFrame], pd.DataFrame]


class SteadyStream:
    """Finds steady periods as the data arrive.

    Once a window, it looks back over the last 48 and reports the periods that ended at least three windows ago. So a
    period rests on no data later than six windows after its end, and how the rows are batched changes nothing. A
    period still running after 24 windows is closed there.

    Args:
        window: As for `steady_periods`.
        resume: The last period's `end` and `decided`, to carry on after a restart.
        find: A function from recent rows to their periods, in place of `steady_periods`.
        options: For `steady_periods`.

    Example:
        >>> import numpy as np
        >>> times = pd.date_range("2026-03-02", periods=600, freq="min")
        >>> history = pd.DataFrame({"FI1": np.repeat([100, 120], 300) + np.random.default_rng(0).normal(size=600)}, times)
        >>> len(SteadyStream().push(history))
        1
    """

    def __init__(
        self,
        window: str = "1h",
        *,
        resume: tuple[pd.Timestamp, pd.Timestamp] | None = None,
        find: Finder | None = None,
        **options: Any,
    ) -> None:
        self.window = duration(window, "window")
        self.shortest = duration(options.get("min_length") or window, "min_length")
        self.delay = DELAY * self.window
        self._find = find or (lambda recent: steady_periods(recent, window, **options))
        self._end: pd.Timestamp = resume and resume[0]
        self._next: pd.Timestamp = resume and resume[1]
        self._rows = pd.DataFrame()

    @property
    def needs_from(self) -> pd.Timestamp | None:
        """Rows before this time are no longer used."""
        return None if self._next is None else self._next - LOOK_BACK * self.window

    def push(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Add rows, and get the periods that they finish: `start`, `end`, `trend_error` and when it was `decided`."""
        self._rows = (
            pd.concat([self._rows[~self._rows.index.isin(rows.index)], rows]).sort_index()
            if len(self._rows)
            else rows.sort_index()
        )
        finished = []
        if len(self._rows) and self._next is None:
            ticks = self._rows.index[0].value // self.window.value + DELAY + 2
            self._next = pd.Timestamp(ticks * self.window.value, tz=self._rows.index.tz).as_unit("us")
        while len(self._rows) and self._next <= self._rows.index[-1]:
            finished += self._decide(self._next)
            self._next += self.window
        if len(self._rows):
            self._rows = self._rows.loc[self.needs_from :]
        return pd.DataFrame(finished, columns=["start", "end", "trend_error", "decided"])

    def _decide(self, now: pd.Timestamp) -> list[tuple[pd.Timestamp, pd.Timestamp, float, pd.Timestamp]]:
        recent, periods, finished = self._rows.loc[now - LOOK_BACK * self.window : now], pd.DataFrame(), []
        with suppress(TooLittleData):  # an outage: there is nothing to report, and data may come again
            periods = self._find(recent)
        for start, end, trend in periods.itertuples(index=False):
            if self._end is not None and start <= self._end:
                start = recent.index[min(recent.index.searchsorted(self._end, "right"), len(recent) - 1)]
            end = min(end, recent.index[recent.index.searchsorted(start + LONGEST * self.window, "right") - 1])
            if now - 2 * self.delay < end <= now - self.delay and end - start >= self.shortest:
                finished.append((start, end, trend, now))
                self._end = end
        return finished
