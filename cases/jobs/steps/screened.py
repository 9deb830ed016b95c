"""The sensors' signals as the intervals take them: shifted, without their glitches, and with short gaps bridged."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from cases.folder.settings import Settings
from cases.folder.tags import Tag
from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.threads import in_threads
from reconcile.history.resampling import longest_silence
from reconcile.history.runs import runs
from reconcile.signals.cleaning import FROZEN_SAMPLES, is_lively
from reconcile.signals.integrals import Filled, filled, open_gaps, without_glitches
from reconcile.signals.intervals import running_flow

FLOW_GAP = pd.Timedelta(minutes=15)  # the longest gap that is bridged in one flow meter while the others are logged
SLOW_GAP = pd.Timedelta(hours=24)  # and in a consistency, a temperature or a level
JUMP = 0.3  # of a meter's running flow, from one row to the next


class Screened:
    """A long history has no room for these signals, so each is made when it is asked for, from the rows of its glitches."""

    def __init__(
        self,
        settings: Settings,
        sensors: Sequence[Tag],
        history: pd.DataFrame,
        lags: Mapping[str, pd.Timedelta],
        threads: int,
    ) -> None:
        self.sensors, self.step = {tag.name: tag for tag in sensors}, history.index[1] - history.index[0]
        self._raw = {tag: history[tag] for tag in self.sensors}
        self._shifts = {tag: lag // self.step for tag, lag in lags.items()}
        self.max_gap = longest_silence(self.step, settings.cleaning.max_gap)
        longest = max(FROZEN_SAMPLES, duration(settings.cleaning.frozen_after) // self.step)
        lively, largest = is_lively(history[list(self.sensors)]), _largest_flows(sensors, history)

        def glitches(tag: Tag) -> np.ndarray:
            if tag.sampling in ("held", "lab"):
                return np.zeros((0, 2), dtype=int)
            values, peers = self._shifted(tag.name), largest.get(tag.measure.dimension, 0.0) / tag.measure.factor
            kept = without_glitches(
                values, tag.limits, longest, lively, tag.is_flow, tag.is_analyser, peers, FLOW_GAP / self.step
            )
            return runs(np.isnan(kept) & ~np.isnan(values))

        self._glitches = dict(zip(self.sensors, in_threads(glitches, sensors, threads), strict=True))

    def _shifted(self, tag: str) -> np.ndarray:
        return (self._raw[tag].shift(-self._shifts[tag]) if self._shifts.get(tag) else self._raw[tag]).to_numpy()

    def values(self, tag: str) -> np.ndarray:
        values = self._shifted(tag).copy()
        for first, stop in self._glitches[tag].tolist():
            values[first:stop] = np.nan
        return values

    def only(self, tags: Sequence[str]) -> Mapping[str, np.ndarray]:
        return _Some(self, tags)

    @cached_property
    def _jumps(self) -> np.ndarray:
        """The rows at which some flow meter starts, stops or surges."""
        found = np.zeros(len(next(iter(self._raw.values()))), dtype=bool)
        for values in (self.values(name) for name, tag in self.sensors.items() if tag.is_flow):
            if (usual := running_flow(values)) > 0:
                found[1:] |= np.abs(np.diff(values)) > JUMP * usual
        return found

    def _open_gaps(self, tag: str, values: np.ndarray) -> np.ndarray:
        """The rows of the gaps that no straight line bridges. Each is an interval of its own, in which the reading is estimated."""
        is_flow = self.sensors[tag].is_flow
        longest = max(self.max_gap, (FLOW_GAP if is_flow else SLOW_GAP) // self.step)
        return open_gaps(values, longest, self._jumps if is_flow and np.isnan(values).any() else None)

    def bridged(self, tag: str) -> Filled:
        return filled(values := self.values(tag), self._open_gaps(tag, values))

    def gap_edges(self, tag: str) -> np.ndarray:
        return runs(self._open_gaps(tag, self.values(tag))).ravel()


class _Some(Mapping[str, np.ndarray]):
    def __init__(self, screened: Screened, tags: Sequence[str]) -> None:
        self._screened, self._tags = screened, tags

    def __getitem__(self, tag: str) -> np.ndarray:
        return self._screened.values(tag)

    def __iter__(self) -> Iterator[str]:
        return iter(self._tags)

    def __len__(self) -> int:
        return len(self._tags)


def _largest_flows(sensors: Sequence[Tag], history: pd.DataFrame) -> dict[object, float]:
    """By dimension, in SI."""
    found: dict[object, float] = {}
    for tag in (tag for tag in sensors if tag.is_flow):
        flow = np.nan_to_num(running_flow(history[tag.name].to_numpy())) * tag.measure.factor
        found[tag.measure.dimension] = max(found.get(tag.measure.dimension, 0.0), flow)
    return found
