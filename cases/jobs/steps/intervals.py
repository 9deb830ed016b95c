"""From a case's history to one row of readings for each interval."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.folder.tags import Tag
from cases.jobs.steps.at_rest import without_false_zeros
from cases.jobs.steps.loads import Loads, loads_of
from cases.jobs.steps.part import WHOLE, Part
from cases.jobs.steps.preparing import Prepared
from cases.jobs.steps.screened import Screened
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.support.threads import in_threads
from reconcile.balancer import Interval, Level
from reconcile.estimation.intervals.weighting import weighting_meters
from reconcile.history.attributes import without_attrs
from reconcile.signals.gaps import Estimates, estimate_gaps
from reconcile.signals.integrals import DELAY, Filled, Weights, interval_means, levels_at_cuts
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
LEVEL_REPEATABILITY = 0.3  # assumed: the part of a gauge's sigma that does not cancel between two of its readings
LONG_ENOUGH = 1e3  # h. So long a flow replaces what any tank held

WithSigmas = tuple[np.ndarray, np.ndarray]


@dataclass
class Logged:
    """A row for each interval. `intervals` has its span, `kind`, `period`, `month`, `campaign`, `grade` and `mode`.

    `readings` and `noise` have a column for each sensor. `levels` and `level_sigmas` have one for each tank with a
    gauge, and a row more: each interval's opening, then the last one's closing. `usual` has the sensors' readings in
    normal running. `loads` has the meters that show how costs' drivers moved within an interval, and is None if each
    row of the history is a period. `estimates` stand in for the readings that are missing. If these intervals are only
    some of a history's, `whole` has them all.
    """

    intervals: pd.DataFrame
    readings: pd.DataFrame
    noise: pd.DataFrame
    levels: pd.DataFrame
    level_sigmas: pd.DataFrame
    usual: pd.Series
    loads: Loads | None = None
    estimates: Estimates | None = None
    whole: "Logged | None" = None

    def only(self, chosen: np.ndarray) -> "Logged":
        """A run of the intervals, numbered from 1."""
        rows = np.flatnonzero(chosen)
        numbers, edges = pd.RangeIndex(1, len(rows) + 1, name="interval"), [*rows, rows[-1] + 1]
        by_interval = (table.iloc[rows].set_axis(numbers) for table in (self.intervals, self.readings, self.noise))
        by_edge = (table.iloc[edges].reset_index(drop=True) for table in (self.levels, self.level_sigmas))
        estimates = self.estimates and Estimates(*(table.iloc[rows].set_axis(numbers) for table in self.estimates))
        return Logged(*by_interval, *by_edge, self.usual, self.loads, estimates, self)  # type: ignore[call-arg]

    def interval(self, number: int, steady: bool) -> Interval:
        ends = slice(number - 1, number + 1)
        at_ends = np.vstack([self.levels.to_numpy()[ends], self.level_sigmas.to_numpy()[ends]]).T.tolist()
        levels = {tank: Level(*each) for tank, each in zip(self.levels.columns.tolist(), at_ends, strict=True)}
        readings, noise = (
            dict(zip(table.columns.tolist(), table.to_numpy()[number - 1].tolist(), strict=True))
            for table in (self.readings, self.noise)
        )
        estimates = self.estimates.of(number) if self.estimates else {}
        return Interval(self.intervals.at[number, "hours"], steady, readings, noise, levels, estimates)

    @property
    def means(self) -> pd.Series:
        """Each sensor's mean over the whole history's running time."""
        whole = self.whole or self
        hours = _running_hours(whole.intervals)
        return whole.readings.mul(hours, axis=0).sum() / whole.readings.notna().mul(hours, axis=0).sum()

    def running(self) -> Interval:
        """All of the running time as one interval, in which the tanks fill or drain at their mean rates.

        It is drawn out, so that the stock which they usually hold is of no account.
        """
        hours = _running_hours(self.intervals).to_numpy()
        length, levels = max(float(hours.sum()), LONG_ENOUGH), {}
        for tank, level in self.levels.items():
            changes = np.diff(level)
            if (known := hours * ~np.isnan(changes)).any():
                stretch = length / known.sum()
                change, sigma = stretch * changes[known > 0].sum(), stretch * float(self.level_sigmas[tank].median())
                opening = level.median() + max(-change, 0)
                levels[tank] = Level(opening, opening + change, sigma, sigma)
        return Interval(length, False, self.means.to_dict(), {}, levels)


def _running_hours(intervals: pd.DataFrame) -> pd.Series:
    """A history with no running time has to make do with the time that was logged."""
    running = intervals["kind"].isin([STEADY, TRANSIENT])
    return intervals["hours"] * (running if running.any() else intervals["kind"] != NO_DATA)


def log_intervals(
    model: CaseModel, history: pd.DataFrame, prepared: Prepared, part: Part = WHOLE, threads: int = 1
) -> Logged:
    by_rows = model.settings.periods.method == "rows"
    found = _of_rows(prepared) if by_rows else _of_signals(model, without_attrs(history), prepared, part, threads)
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
    found.estimates = _estimates(model, found)
    return found.only(part.is_solved(intervals["start"])) if part.solved else found


def _estimates(model: CaseModel, found: Logged) -> Estimates:
    sensors = [tag for tag in model.tags.values() if tag.measurement and not tag.is_level]
    rates, mill = [tag for tag in sensors if not tag.is_carried], model.mill
    made = {mill.stream_of(name) for name in model.cost_file.product_flows} if model.cost_file else set()
    carried = {
        tag.name: float(np.dot(tag.measurement.accuracy(), [1, abs(found.usual[tag.name])]))
        for tag in sensors
        if tag.is_carried and tag.measurement
    }
    ends = {name: {source, target} for name, source, target in mill.connections()}
    # The two sides of a tank run at their own rates.
    units = {
        tag.name: ends.get(mill.stream_of(tag.quantity), {mill.unit_of(tag.quantity)}) - {"", *mill.holdups()}
        for tag in rates
    }
    production = [tag.name for tag in rates if mill.stream_of(tag.quantity) in made - {""}]
    leaders = {
        tag: [[other for other in units if units[other] & own], production, list(units)] for tag, own in units.items()
    }
    hours = found.intervals["hours"] * (found.intervals["kind"] != NO_DATA)
    return estimate_gaps(found.readings, hours.to_numpy(), leaders, carried)


def _of_rows(prepared: Prepared) -> Logged:
    """A row that stands for a period is taken to be steady, so its tanks keep their levels."""
    intervals = intervals_of_rows(prepared.periods)
    readings, noise = (
        table.iloc[intervals["first"]].set_axis(intervals.index) for table in (prepared.readings, prepared.noise)
    )
    intervals[["first", "stop"]] += prepared.timeline.index.searchsorted(prepared.periods["start"].iloc[0])
    no_gauges = pd.DataFrame(index=range(len(intervals) + 1))
    return Logged(intervals, readings.copy(), noise, no_gauges, no_gauges, pd.Series(np.nan, readings.columns))


def _of_signals(model: CaseModel, history: pd.DataFrame, prepared: Prepared, part: Part, threads: int) -> Logged:
    sensors = [tag for tag in model.tags.values() if tag.measurement and tag.name in history]
    screened = Screened(model.settings, sensors, history, prepared.cleaned.lags, threads)
    intervals = _cut(model, screened, prepared, part, threads)
    design = model.mill.simulate().streams if isinstance(model.mill, Flowsheet) else None
    means, gauges = _integrals(screened, intervals, _weights(model, sensors, design), threads)
    names = [m.tag for m in model.measurements]
    readings, noise = (
        pd.DataFrame({tag: pair[at] for tag, pair in means.items()}, intervals.index).reindex(columns=names).copy()
        for at in (0, 1)
    )
    readings, noise = without_false_zeros(model, readings, noise)
    levels, sigmas = _tank_levels(model, gauges, readings, noise, intervals["hours"])
    loads = loads_of(model, screened, design)
    return Logged(intervals, readings, noise, levels, sigmas, pd.Series(np.nan, names), loads)


def _cut(model: CaseModel, screened: Screened, prepared: Prepared, part: Part, threads: int) -> pd.DataFrame:
    sensors, timeline, times = screened.sensors, prepared.timeline, prepared.timeline.index
    meters = [name for name, tag in sensors.items() if tag.is_flow]
    witnesses = [name for name in meters if sensors[name].sampling != "held"] or meters or list(sensors)
    is_logged, down = logged(times, screened.only(witnesses), screened.max_gap), timeline["down"].to_numpy()
    # A sensor speaks only for the time in which it was read, so an interval ends where one drops out.
    edges = in_threads(screened.gap_edges, [name for name, tag in sensors.items() if not tag.is_level], threads)
    dropouts = {row for rows in edges for row in rows.tolist() if 0 < row < len(times) and is_logged[row]}
    cuts = [*part.cut_rows(times), *part.cut_stops(times, down | ~is_logged)]
    return cut_intervals(
        times,
        prepared.periods,
        down,
        is_logged,
        labels=[timeline["grade"], timeline["mode"]],
        cuts=[*price_changes(model, times), *dropouts, *cuts],
        longest=max(SHIFT, 8 * screened.step),
        periods_are_steady=model.settings.periods.method != "interval",
    )


def _integrals(
    screened: Screened, intervals: pd.DataFrame, meter_of: dict[str, str], threads: int
) -> tuple[dict[str, WithSigmas], dict[str, WithSigmas]]:
    """By tag: each interval's mean, and for a gauge the level at each cut. Tags that one meter weights are taken together."""
    means, gauges, delay = {}, {}, DELAY / screened.step
    lots: dict[str, list[str]] = {}
    for tag in screened.sensors:
        lots.setdefault(meter_of.get(tag, tag), []).append(tag)

    def integrate(leader: str) -> None:
        leading = screened.bridged(leader)
        is_meter = any(tag in meter_of for tag in lots[leader])
        weights = Weights(leading.values, running_flow(leading.values)) if is_meter else None
        for tag in lots[leader]:
            own = leading if tag == leader else screened.bridged(tag)
            means[tag] = interval_means(own, intervals, delay, weights if tag in meter_of else None)
            if screened.sensors[tag].is_level:
                gauges[tag] = _gauge(screened.sensors[tag], own, intervals)

    in_threads(integrate, lots, threads)
    return means, {tag: gauges[tag] for tag in screened.sensors if tag in gauges}


def price_changes(model: CaseModel, times: pd.DatetimeIndex) -> list[int]:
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


def _gauge(tag: Tag, signal: Filled, intervals: pd.DataFrame) -> WithSigmas:
    """The level at each cut and its sigma, as shares of the capacity."""
    assert tag.measurement
    absolute, relative = tag.measurement.accuracy()
    least = LEVEL_REPEATABILITY * (absolute + relative * 0.5 / tag.measure.factor)
    levels, sigmas = levels_at_cuts(signal, intervals, least)
    return levels * tag.measure.factor, sigmas * tag.measure.factor


def _tank_levels(
    model: CaseModel, gauges: dict[str, WithSigmas], readings: pd.DataFrame, noise: pd.DataFrame, hours: pd.Series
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
