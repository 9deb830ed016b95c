"""From a case's history to one row of readings for each interval."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.folder.tags import Tag
from cases.jobs.steps.cleaning import flow_meters
from cases.jobs.steps.loads import Loads, loads_of
from cases.jobs.steps.part import WHOLE, Part
from cases.jobs.steps.preparing import Prepared
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.support.durations import duration
from reconcile.balancer import Interval, Level
from reconcile.estimation.intervals.weighting import weighting_meters
from reconcile.history.attributes import without_attrs
from reconcile.history.resampling import GAP_STEPS
from reconcile.signals.cleaning import FROZEN_SAMPLES, is_lively
from reconcile.signals.integrals import DELAY, Filled, filled, interval_means, levels_at_cuts, without_glitches
from reconcile.signals.intervals import (
    NO_DATA,
    STEADY,
    TRANSIENT,
    cut_intervals,
    intervals_of_rows,
    logged,
    running_flow,
)

SHIFT = pd.Timedelta(hours=8)  # moving time is cut into pieces of about this, so that a fault can be dated
FLOW_GAP = pd.Timedelta(hours=2)  # the longest gap that is bridged in one flow meter while the others are logged
DROPOUT = pd.Timedelta(minutes=15)  # a longer gap in one flow meter is an interval of its own
SLOW_GAP = pd.Timedelta(hours=24)  # and in a consistency, a temperature or a level
LEVEL_REPEATABILITY = 0.3  # assumed: the part of a gauge's sigma that does not cancel between two of its readings


@dataclass
class Logged:
    """A row for each interval. `intervals` has its span, `kind`, `period`, `month`, `campaign`, `grade` and `mode`.

    `readings` and `noise` have a column for each sensor. `levels` and `level_sigmas` have one for each tank with a
    gauge, and a row more: each interval's opening, then the last one's closing. `usual` has the sensors' readings in
    normal running. `loads` has the meters that show how costs' drivers moved within an interval, and is None if each
    row of the history is a period. If these intervals are only some of a history's, `whole` has them all.
    """

    intervals: pd.DataFrame
    readings: pd.DataFrame
    noise: pd.DataFrame
    levels: pd.DataFrame
    level_sigmas: pd.DataFrame
    usual: pd.Series
    loads: Loads | None = None
    whole: "Logged | None" = None

    def only(self, chosen: np.ndarray) -> "Logged":
        """A run of the intervals, numbered from 1."""
        rows = np.flatnonzero(chosen)
        numbers, edges = pd.RangeIndex(1, len(rows) + 1, name="interval"), [*rows, rows[-1] + 1]
        by_interval = (table.iloc[rows].set_axis(numbers) for table in (self.intervals, self.readings, self.noise))
        by_edge = (table.iloc[edges].reset_index(drop=True) for table in (self.levels, self.level_sigmas))
        return Logged(*by_interval, *by_edge, self.usual, self.loads, self)  # type: ignore[call-arg]

    def interval(self, number: int, steady: bool) -> Interval:
        ends = slice(number - 1, number + 1)
        at_ends = np.vstack([self.levels.to_numpy()[ends], self.level_sigmas.to_numpy()[ends]]).T.tolist()
        levels = {tank: Level(*each) for tank, each in zip(self.levels, at_ends, strict=True)}
        readings, noise = (table.loc[number].to_dict() for table in (self.readings, self.noise))
        return Interval(self.intervals.at[number, "hours"], steady, readings, noise, levels)

    def running(self) -> Interval:
        """All of the running time as one interval, over which the tanks neither fill nor drain."""
        hours = _running_hours(self.intervals)
        readings = self.readings.mul(hours, axis=0).sum() / self.readings.notna().mul(hours, axis=0).sum()
        return Interval(max(float(hours.sum()), 1e3), False, readings.to_dict(), {})


def _running_hours(intervals: pd.DataFrame) -> pd.Series:
    """A history with no running time has to make do with the time that was logged."""
    running = intervals["kind"].isin([STEADY, TRANSIENT])
    return intervals["hours"] * (running if running.any() else intervals["kind"] != NO_DATA)


def log_intervals(model: CaseModel, history: pd.DataFrame, prepared: Prepared, part: Part = WHOLE) -> Logged:
    by_rows = model.settings.periods.method == "rows"
    found = _of_rows(prepared) if by_rows else _of_signals(model, without_attrs(history), prepared, part)
    intervals, at_start = found.intervals, prepared.timeline.iloc[found.intervals["first"]]
    intervals["month"] = intervals["start"].dt.strftime("%Y-%m")
    intervals[["grade", "mode"]] = at_start[["grade", "mode"]].to_numpy()
    intervals["campaign"] = (intervals["grade"] != intervals["grade"].shift()).cumsum()
    found.readings.loc[intervals["kind"] == NO_DATA] = np.nan
    hours = _running_hours(intervals).to_numpy()
    for tag, column in found.readings.items():
        known = column.notna().to_numpy() & (hours > 0)
        if known.any():
            found.usual[tag] = np.quantile(column[known], 0.5, weights=hours[known], method="inverted_cdf")
    return found.only(part.is_solved(intervals["start"])) if part.solved else found


def _of_rows(prepared: Prepared) -> Logged:
    """A row that stands for a period is taken to be steady, so its tanks keep their levels."""
    intervals = intervals_of_rows(prepared.periods)
    readings, noise = (
        table.iloc[intervals["first"]].set_axis(intervals.index) for table in (prepared.readings, prepared.noise)
    )
    intervals[["first", "stop"]] += prepared.timeline.index.searchsorted(prepared.periods["start"].iloc[0])
    no_gauges = pd.DataFrame(index=range(len(intervals) + 1))
    return Logged(intervals, readings.copy(), noise, no_gauges, no_gauges, pd.Series(np.nan, readings.columns))


def _of_signals(model: CaseModel, history: pd.DataFrame, prepared: Prepared, part: Part) -> Logged:
    settings = model.settings
    step, sensors = (
        history.index[1] - history.index[0],
        [t for t in model.tags.values() if t.measurement and t.name in history],
    )
    lively, largest = is_lively(history[[tag.name for tag in sensors]]), _largest_flows(sensors, history)

    glitches: dict[str, np.ndarray] = {}  # by tag, their rows. A long history has no room for the screened values

    def screened(tag: Tag) -> np.ndarray:
        values = history[tag.name].shift(-(prepared.cleaned.lags.get(tag.name, 0 * step) // step)).to_numpy(copy=True)
        if tag.sampling in ("held", "lab"):
            return values
        if tag.name not in glitches:
            longest = max(FROZEN_SAMPLES, duration(settings.cleaning.frozen_after) // step)
            peers = largest.get(tag.measure.dimension, 0.0) / tag.measure.factor
            kept = without_glitches(values, tag.limits, longest, lively, tag.is_flow, tag.is_analyser, peers)
            glitches[tag.name] = np.flatnonzero(np.isnan(kept) & ~np.isnan(values))
        values[glitches[tag.name]] = np.nan
        return values

    meters = {tag: screened(model.tags[tag]) for tag in flow_meters(model.tags, history)}
    witnesses = {tag: values for tag, values in meters.items() if model.tags[tag].sampling != "held"} or meters
    witnesses = witnesses or {tag.name: screened(tag) for tag in sensors}
    max_gap = GAP_STEPS if settings.cleaning.max_gap is None else duration(settings.cleaning.max_gap, zero=True) // step
    is_logged = logged(pd.DataFrame(witnesses, history.index, copy=False), max_gap)
    flows = {
        tag: filled(values, max(max_gap, FLOW_GAP // step), max(max_gap, DROPOUT // step))
        for tag, values in meters.items()
    }

    def bridged(tag: Tag) -> Filled:
        return flows[tag.name] if tag.name in flows else filled(screened(tag), max(max_gap, SLOW_GAP // step))

    # A sensor speaks only for the time in which it was read, so an interval ends where one drops out.
    edges = {row for tag in sensors if not tag.is_level for row in bridged(tag).edges}
    gap_edges = [row for row in edges if 0 < row < len(history) and is_logged[row]]
    down = prepared.timeline["down"].to_numpy()
    cuts = [*part.cut_rows(history.index), *part.cut_stops(history.index, down | ~is_logged)]
    intervals = cut_intervals(
        history.index,
        prepared.periods,
        down,
        is_logged,
        labels=[prepared.timeline["grade"], prepared.timeline["mode"]],
        cuts=[*_price_changes(model, history.index), *gap_edges, *cuts],
        longest=max(SHIFT, 8 * step),
        periods_are_steady=settings.periods.method != "interval",
    )
    design = model.mill.simulate().streams if isinstance(model.mill, Flowsheet) else None
    weights, means, gauges = _weights(model, sensors, design), {}, {}
    for tag in sensors:
        own = bridged(tag)
        flow = flows[weights[tag.name]].values if tag.name in weights else None
        means[tag.name] = interval_means(own, intervals, max(DELAY / step, 0.5), flow)
        if tag.is_level:
            gauges[tag.name] = _gauge(tag, own, intervals)
    names = [m.tag for m in model.measurements]
    readings, noise = (
        pd.DataFrame({tag: pair[at] for tag, pair in means.items()}, intervals.index).reindex(columns=names)
        for at in (0, 1)
    )
    levels, sigmas = _tank_levels(model, gauges, readings, noise, intervals["hours"])
    loads = loads_of(model, {tag: signal.values for tag, signal in flows.items()}, design)
    return Logged(intervals, readings, noise, levels, sigmas, pd.Series(np.nan, names), loads)


def _largest_flows(sensors: list[Tag], history: pd.DataFrame) -> dict[object, float]:
    """By dimension, in SI."""
    found: dict[object, float] = {}
    for tag in (tag for tag in sensors if tag.is_flow):
        flow = np.nan_to_num(running_flow(history[tag.name].to_numpy())) * tag.measure.factor
        found[tag.measure.dimension] = max(found.get(tag.measure.dimension, 0.0), flow)
    return found


def _price_changes(model: CaseModel, times: pd.DatetimeIndex) -> list[int]:
    """A price that changes by the hour cuts nothing, since the books weigh it by the load."""
    prices = model.cost_model.plan.prices.values() if model.cost_model else ()
    clock = times.tz_localize(None)
    return [
        int(np.argmax(clock >= start)) for start in {start for price in prices for start in price.lasting_changes()}
    ]


def _weights(model: CaseModel, sensors: list[Tag], design: pd.DataFrame | None) -> dict[str, str]:
    carried = {tag.name: tag.quantity for tag in sensors if tag.is_carried}
    mill = model.mill
    if not (carried and mill.has_make_up):
        return {}
    meters = {tag.name: tag.quantity for tag in sensors if tag.is_flow and not tag.quantity.endswith("enthalpy_flow")}
    if design is not None:
        return weighting_meters(mill, design, meters, carried)
    on_stream = {stream: tag for tag, name in meters.items() if (stream := mill.stream_of(name))}
    return {tag: on_stream[stream] for tag, name in carried.items() if (stream := mill.stream_of(name)) in on_stream}


def _gauge(tag: Tag, signal: Filled, intervals: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The level at each cut and its sigma, as shares of the capacity."""
    assert tag.measurement
    absolute, relative = tag.measurement.accuracy()
    least = LEVEL_REPEATABILITY * (absolute + relative * 0.5 / tag.measure.factor)
    levels, sigmas = levels_at_cuts(signal, intervals, least)
    return levels * tag.measure.factor, sigmas * tag.measure.factor


def _tank_levels(
    model: CaseModel,
    gauges: dict[str, tuple[np.ndarray, np.ndarray]],
    readings: pd.DataFrame,
    noise: pd.DataFrame,
    hours: pd.Series,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Twin gauges are averaged. A user's own unit with a level keeps no stock, and gets its rate among the `readings`."""
    tank_of = {tag: model.tags[tag].quantity.removesuffix(".level") for tag in gauges}
    for tag in [tag for tag in gauges if tank_of[tag] not in model.mill.holdups()]:
        levels, sigmas = gauges.pop(tag)
        readings[model.slopes[tag]], noise[model.slopes[tag]] = (
            100 * np.diff(levels) / hours,
            100 * np.hypot(sigmas[1:], sigmas[:-1]) / hours,
        )
    rows = range(len(hours) + 1)
    levels_by_tag, sigmas_by_tag = (
        pd.DataFrame({tag: pair[at] for tag, pair in gauges.items()}, rows) for at in (0, 1)
    )
    return levels_by_tag.T.groupby(tank_of).mean().T, sigmas_by_tag.T.groupby(tank_of).max().T
