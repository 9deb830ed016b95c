"""Each month's peak load, and the demand that its bill charges for."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from costing.amounts import sigma_of
from costing.books import Span
from costing.plan import Demand, Plan

COLUMNS = ["month", "resource", "peak", "peak_sigma", "peak_at", "billed", "unit", "set_by"]


class Load(NamedTuple):
    """One resource's over a `span`: its `mean` as an amount, and its `course` in equal steps."""

    span: Span
    mean: np.ndarray
    course: np.ndarray


def ratchet_floor(demand: Demand, month: str, peaks: dict[str, float]) -> tuple[float, str]:
    """The least that a month can be billed for, and the earlier month whose peak sets that."""
    before = [str(pd.Period(month, "M") - back) for back in range(1, demand.months + 1)]
    highest = max((each for each in before if each in peaks), key=peaks.__getitem__, default="")
    return demand.ratchet * peaks.get(highest, 0.0), highest


class Peaks:
    """`add` each costed interval of a month, then `bill` that month. `billed` keeps the values, by resource and month.

    `peaks` keeps the peaks in the same way, as amounts. `known` has those of time that is not added: earlier months, or
    the rest of this one.
    """

    def __init__(self, plan: Plan, known: Mapping[str, Mapping[str, np.ndarray]] | None = None) -> None:
        self.plan, self._known = plan, known or {}
        self.billed: dict[str, dict[str, float]] = {name: {} for name in plan.demands}
        self._loads: dict[str, list[Load]] = {name: [] for name in plan.demands}
        self.peaks: dict[str, dict[str, np.ndarray]] = {name: {} for name in plan.demands}
        self._rows: list[tuple[object, ...]] = []

    def add(self, drivers: np.ndarray, span: Span) -> None:
        count = max(map(len, span.shapes.values()), default=1)
        for name, loads in self._loads.items():
            users = self.plan.users(name)
            course = sum(drivers[at, 0] * span.shapes.get(self.plan.lines[at].driver, np.ones(count)) for at in users)
            loads.append(Load(span, drivers[users].sum(axis=0), np.asarray(course)))

    def bill(self, month: str) -> dict[str, np.ndarray]:
        """By resource, as an amount."""
        found = {}
        for name, demand in self.plan.demands.items():
            peak, when = _peak(self._loads[name], pd.Timedelta(seconds=demand.window))
            known = {each: _like(peak, load) for each, load in self._known.get(name, {}).items()}
            if month in known and known[month][0] > peak[0]:
                peak, when = known[month], pd.NaT
            self._loads[name], self.peaks[name] = [], known | self.peaks[name] | {month: peak}
            found[name], set_by = _billed(demand, month, self.peaks[name])
            self.billed[name][month] = float(found[name][0])
            shown = np.array([peak[0], sigma_of(peak), found[name][0]]) / demand.unit.factor
            self._rows.append((month, name, shown[0], shown[1], when, shown[2], demand.unit.name, set_by))
        return found

    def least_bill(self, month: str, width: int) -> dict[str, np.ndarray]:
        """For a month in which no load was logged: what a contract, a ratchet or a known peak makes certain."""
        found = {}
        for name, demand in self.plan.demands.items():
            peaks = {month: np.zeros(width)} | dict(self._known.get(name, {})) | self.peaks[name]
            peaks = {each: _like(np.zeros(width), load) for each, load in peaks.items()}
            found[name] = _billed(demand, month, peaks)[0]
        return found

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=COLUMNS)


def _billed(demand: Demand, month: str, peaks: dict[str, np.ndarray]) -> tuple[np.ndarray, str]:
    """The demand that a month is billed for, and what sets it. `peaks` has that month's own too."""
    if demand.contract is not None:
        return np.full_like(peaks[month], demand.contract), "billed_demand"
    # A peak that the user states is from a bill, so it stands even where the history has part of that month.
    peaks = peaks | {each: np.full_like(peaks[month], load) for each, load in demand.earlier_peaks.items()}
    floor, earlier = ratchet_floor(demand, month, {each: float(load[0]) for each, load in peaks.items()})
    if floor > peaks[month][0]:
        return demand.ratchet * peaks[earlier], f"ratchet on {earlier}"
    return peaks[month], "stated peak" if month in demand.earlier_peaks else "peak"


def _like(amount: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Error terms that were found with other sensors cannot be lined up with these."""
    return known if len(known) == len(amount) else np.full_like(amount, known[0])


def _peak(loads: list[Load], window: pd.Timedelta) -> tuple[np.ndarray, pd.Timestamp]:
    """The highest mean over the clock's windows, and when that began. It has the errors of its interval's mean."""
    if any(np.isnan(load.course).any() for load in loads):
        return np.full_like(loads[0].mean, np.nan), pd.NaT
    midnight, length = loads[0].span.start.normalize(), window.total_seconds()
    starts = np.array([(load.span.start - midnight).total_seconds() for load in loads])
    knots = np.concatenate(
        [
            start + np.linspace(0, load.span.seconds, len(load.course) + 1)
            for start, load in zip(starts, loads, strict=True)
        ]
    )
    edges, lengths = np.arange(0, knots[-1] + length, length), np.diff(knots, prepend=knots[0])

    def by_window(courses: Iterable[np.ndarray]) -> np.ndarray:
        """The integral. Nothing is added between one load's end and the next one's start."""
        rates = np.concatenate([np.r_[0, course] for course in courses])
        return np.diff(np.interp(edges, knots, np.cumsum(rates * lengths)))

    longest = by_window(np.ones(len(load.course)) for load in loads).max()
    means = by_window(load.course for load in loads) / longest
    at = int(np.argmax(means))
    mean = loads[max(np.searchsorted(starts, edges[at] + length / 2) - 1, 0)].mean
    return means[at] + mean - mean[0], midnight + at * window
