"""From a case's history to one row of readings for each period."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.folder.settings import Settings
from cases.folder.tags import Tag, Tags, measurements_of, slopes_of
from cases.jobs.steps.at_rest import where_flowing, without_false_zeros
from cases.jobs.steps.cleaning import COUNTED_ROWS, cleaned_history, flow_meters, key_tags, timeline_of
from cases.jobs.steps.part import WHOLE, Part
from cases.jobs.steps.turnover import turnover_noise
from flowsheet_lib.model.quantity import SIGMAS_IN_TOLERANCE, Quantity
from flowsheet_lib.support.durations import HOUR, duration
from flowsheet_lib.support.measures import measure
from flowsheet_lib.support.mistakes import located
from flowsheet_lib.support.threads import in_threads
from reconcile.history.attributes import without_attrs
from reconcile.history.resampling import TooLittleData
from reconcile.signals.cleaned import Removals
from reconcile.signals.intervals import running_flow, stopped
from reconcile.signals.steady import PeriodSummary, TooCoarse, fixed_intervals, steady_periods, summarise_periods
from reconcile.signals.voting import USUAL_SHARE

STEADINESS = ["work_centre", "centre_steady_share", "tag", "steady_share", "left_out"]
VALUES_AT_ONCE = 20_000_000
SELDOM = 0.2  # of the rows. A tag with fewer values is sampled as a laboratory would, and has no gaps
DECOUPLED = 0.5  # of a tank's usual throughput. If it fills or drains this fast, one side of it is stopped


@dataclass
class Prepared:
    """`periods`, `readings` and `noise` have a row for each period, numbered from 1."""

    cleaned: Removals
    timeline: pd.DataFrame
    periods: pd.DataFrame
    readings: pd.DataFrame
    noise: pd.DataFrame
    steadiness: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STEADINESS))
    why_no_periods: str = ""


def find_periods(
    settings: Settings, tag_list: Tags, cleaned: Removals, timeline: pd.DataFrame, relax: float | None = None
) -> pd.DataFrame:
    wanted, times = settings.periods, timeline.index
    labels = timeline["grade"] + "|" + timeline["mode"] + np.where(timeline["down"], "|down", "")
    with located(settings.place("periods")):
        if wanted.method == "rows":
            return pd.DataFrame({"start": times, "end": times, "trend_error": np.nan})
        if wanted.method == "interval":
            return fixed_intervals(
                cleaned.columns(tag for tag in tag_list if tag_list[tag].measurement), wanted.window, labels
            )
        options: dict[str, Any] = wanted.model_dump(include={"method", "min_length", "thresholds"})
        groups = key_tags(tag_list, cleaned)
        values = cleaned.columns(tag for tags in groups.values() for tag in tags) if groups else cleaned.values
        options |= {"tags": groups, "relax": relax or wanted.relax, "modes": labels}
        options["share"] = 1.0 if any(tag.key for tag in tag_list.values() if tag.name in values) else USUAL_SHARE
        sensors = [tag_list[tag] for tags in groups.values() for tag in tags]
        options["tolerances"] = {tag.name: _tolerance(tag, values[tag.name]) for tag in sensors if tag.measurement}
        return steady_periods(values, wanted.window, **options)


def _tolerance(tag: Tag, values: pd.Series) -> float:
    assert tag.measurement
    absolute, relative = tag.measurement.accuracy()
    return SIGMAS_IN_TOLERANCE * (absolute + relative * np.nan_to_num(running_flow(values.to_numpy())))


def summarise(
    settings: Settings, tag_list: Tags, cleaned: Removals, timeline: pd.DataFrame, periods: pd.DataFrame, threads: int
) -> Prepared:
    times, periods = timeline.index, periods.set_axis(pd.RangeIndex(1, len(periods) + 1, name="period"))
    summary = _summary(tag_list, cleaned, periods, threads)
    step = times.to_series().diff().median() if len(times) > 1 else HOUR
    periods = periods.assign(hours=(periods["end"] - periods["start"] + step) / HOUR)
    periods[["grade", "group", "mode"]] = timeline.loc[periods["start"], ["grade", "group", "mode"]].to_numpy()
    for rule in settings.regimes.rules:
        means = summary.means[rule.tag].fillna(
            pd.Series(cleaned.column(rule.tag).ffill().bfill()[periods["end"]].to_numpy(), periods.index)
        )
        periods["group"] += " " + np.array(rule.names, dtype=object)[np.searchsorted(rule.edges, means, "right")]
    periods["group"] = periods["group"].astype("str").str.strip()
    sensors, levels = (
        [m.tag for m in measurements_of(tag_list)],
        [tag for tag in slopes_of(tag_list) if tag in cleaned.raw],
    )
    to_percent = [100 * tag_list[tag].measure.factor for tag in levels]
    rates = [
        (table[levels] * to_percent).rename(columns=slopes_of(tag_list))
        for table in (summary.slopes, summary.slope_noise)
    ]
    if settings.periods.method == "rows":
        rates = [table.fillna(0.0) for table in rates]  # a row that stands for a period is taken to be steady
    readings, noise = (
        table.join(rate).reindex(columns=sensors)
        for table, rate in zip((summary.means, summary.noise), rates, strict=True)
    )
    return Prepared(cleaned, timeline, periods, readings, noise.replace(np.inf, np.nan))


def _summary(tag_list: Tags, cleaned: Removals, periods: pd.DataFrame, threads: int) -> PeriodSummary:
    """Some of the tags at a time."""
    tags, stride = list(cleaned.raw), 1 + len(cleaned.raw) // COUNTED_ROWS
    labs = [
        tag
        for tag in tags
        if tag_list[tag].sampling == "lab" or cleaned.raw[tag].iloc[::stride].notna().mean() < SELDOM
    ]
    count = max(VALUES_AT_ONCE // len(cleaned.raw), 1)
    lots = [tags[first : first + count] for first in range(0, len(tags) or 1, count)]
    parts = in_threads(lambda lot: summarise_periods(cleaned.columns(lot), periods, labs), lots, threads)
    return PeriodSummary(
        *(pd.concat(each, axis=1) for each in zip(*(vars(part).values() for part in parts), strict=True))
    )


def prepare(
    model: CaseModel, history: pd.DataFrame, relax: float | None = None, part: Part = WHOLE, threads: int = 1
) -> Prepared:
    settings, tag_list, history = model.settings, model.tags, without_attrs(history)
    cleaned = cleaned_history(settings, tag_list, history, threads)
    timeline, method = timeline_of(settings, cleaned), settings.periods.method
    if method != "rows":
        timeline["down"] |= stopped(history[flow_meters(model.mill, tag_list, history)])
    try:
        periods, why = find_periods(settings, tag_list, cleaned, timeline, relax), ""
    except (TooCoarse, TooLittleData) as error:
        periods, why = (
            pd.DataFrame({"start": timeline.index[:0], "end": timeline.index[:0], "trend_error": np.nan}),
            str(error),
        )
    found, periods.attrs = periods.attrs, {}
    periods["moved"] = ["; ".join(tags) for tags in found["moved"]] if found else ""
    periods = periods[~timeline.loc[periods["start"], "down"].to_numpy()]
    periods = part.cut_periods(periods, history.index, _shortest_period(settings))
    prepared = summarise(settings, tag_list, cleaned, timeline, periods, threads)
    if method not in ("rows", "interval") and (coupled := _coupled(model, prepared.readings)).size > coupled.sum():
        prepared = _only(prepared, coupled)
    prepared.readings = where_flowing(model, history, prepared.readings)
    prepared.readings, prepared.noise = without_false_zeros(model, prepared.readings, prepared.noise)
    if method != "rows":
        for tag, sigmas in turnover_noise(model, cleaned, prepared.periods).items():
            prepared.noise[tag] = np.hypot(prepared.noise[tag].fillna(0), sigmas)
    if found:
        prepared.steadiness = _steadiness(key_tags(tag_list, cleaned), found)
    if prepared.periods.empty:
        prepared.why_no_periods = why or _why_never_steady(settings, prepared.steadiness)
    return prepared


def _only(prepared: Prepared, kept: np.ndarray) -> Prepared:
    numbers = pd.RangeIndex(1, int(kept.sum()) + 1, name="period")
    periods, readings, noise = (
        each[kept].set_axis(numbers) for each in (prepared.periods, prepared.readings, prepared.noise)
    )
    return replace(prepared, periods=periods, readings=readings, noise=noise)


def _shortest_period(settings: Settings) -> pd.Timedelta:
    wanted = settings.periods
    return 0 * HOUR if wanted.method in ("rows", "interval") else duration(wanted.min_length or wanted.window)


def _coupled(model: CaseModel, readings: pd.DataFrame) -> np.ndarray:
    """False for a period in which half of the mill runs on a tank. That is no regime, however flat its tags are."""
    coupled, holdups = np.ones(len(readings), dtype=bool), model.mill.holdups()
    if not (holdups and len(readings)):
        return coupled
    feeds = [Quantity(holdup.feed.mass_flow, None) for holdup in holdups.values()]
    usual = model.reconciler.typical_instance(readings.mean()).start()
    throughputs = dict(zip(holdups, model.reconciler.problem.probe(feeds).values(usual), strict=True))
    for tag, slope in model.slopes.items():
        if (tank := model.tags[tag].quantity.removesuffix(".level")) in holdups:
            filling = readings[slope].abs() * measure("%/h").factor * holdups[tank].capacity
            coupled &= ~(filling > DECOUPLED * throughputs[tank]).to_numpy()
    return coupled


def _steadiness(groups: dict[str, list[str]], found: dict[Hashable, Any]) -> pd.DataFrame:
    rows = [
        (centre, found["steady_share"].get(centre), tag, found["tag_share"].get(tag), found["left_out"].get(tag, ""))
        for centre, tags in groups.items()
        for tag in tags
    ]
    return pd.DataFrame(rows, columns=STEADINESS).astype({"centre_steady_share": float, "steady_share": float})


def _why_never_steady(settings: Settings, steadiness: pd.DataFrame) -> str:
    wanted, voters = settings.periods, steadiness[steadiness["left_out"] == ""].dropna(subset="steady_share")
    least = voters.sort_values("steady_share").head(3)
    named = ", ".join(f"{row.tag} ({row.steady_share:.0%})" for row in least.itertuples())
    return (
        f"The key tags are never steady together for {wanted.min_length or wanted.window} while the mill runs."
        + f" Steady for the least time are {named}." * bool(named)
        + " To compare regimes, mark fewer key tags, or shorten the window or raise relax under [periods] in case.toml."
    )
