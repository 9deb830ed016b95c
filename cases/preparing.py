"""From a case's history to one row of readings for each period."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cases.case import Case
from cases.tags import Tag
from flowsheet_lib.errors import InputError
from flowsheet_lib.measures import measure
from flowsheet_lib.mistakes import located
from flowsheet_lib.quantity import SIGMAS_IN_TOLERANCE
from reconcile.signals.cleaning import CAUSES, Cleaned, Shutdown, clean
from reconcile.signals.intervals import running_flow, stopped
from reconcile.signals.steady import TooCoarse, fixed_intervals, steady_periods, summarise_periods
from reconcile.signals.synchronise import HOUR, TooLittleData
from reconcile.signals.voting import USUAL_SHARE

ONE_GRADE = "all"
STEADINESS = ["work_centre", "centre_steady_share", "tag", "steady_share", "left_out"]
DECOUPLED = 0.5  # of a tank's design throughput. If it fills or drains this fast, one side of it is stopped
SEASONS = np.array(["Dec-Feb"] * 2 + ["Mar-May"] * 3 + ["Jun-Aug"] * 3 + ["Sep-Nov"] * 3 + ["Dec-Feb"])


@dataclass
class Prepared:
    """`periods`, `readings` and `noise` have a row for each period, numbered from 1."""

    cleaned: Cleaned
    timeline: pd.DataFrame
    periods: pd.DataFrame
    readings: pd.DataFrame
    noise: pd.DataFrame
    steadiness: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STEADINESS))
    why_no_periods: str = ""


def cleaned_history(case: Case, history: pd.DataFrame) -> Cleaned:
    settings, tags = case.settings, [tag for tag in case.tags.values() if tag.name in history]
    history = history[[tag.name for tag in tags]]
    if settings.periods.method == "rows":
        nothing = pd.Series(False, history.index)
        return Cleaned(
            history, pd.DataFrame(0, history.columns, CAUSES).assign(missing=history.isna().sum()), nothing, nothing, {}
        )
    with located(settings.place("cleaning")):
        return clean(
            history,
            key_tags=[tag for tags in key_tags(case, history).values() for tag in tags],
            ranges={tag.name: tag.limits for tag in tags if tag.limits},
            lags={tag.name: tag.lag for tag in tags if tag.lag},
            shutdowns=[Shutdown(**rule.model_dump()) for rule in settings.cleaning.shutdowns],
            untouched=[tag.name for tag in tags if not tag.measurement or tag.sampling in ("held", "lab")],
            frozen_after=settings.cleaning.frozen_after,
            analysers=[tag.name for tag in tags if tag.is_analyser],
        )


def key_tags(case: Case, history: pd.DataFrame) -> dict[str, list[str]]:
    """By work centre. If none is marked, every sensor that is neither a level nor mostly empty is key."""
    tags = [tag for tag in case.tags.values() if tag.name in history]
    counts = history.iloc[:: 1 + len(history) // 5000].count()
    dense = [
        tag
        for tag in tags
        if tag.measurement and tag.name not in case.slopes and counts[tag.name] >= 0.5 * counts.max()
    ]
    groups: dict[str, list[str]] = {}
    for tag in [tag for tag in tags if tag.key] or dense:
        groups.setdefault(tag.work_centre or "mill", []).append(tag.name)
    return groups


def timeline_of(case: Case, cleaned: Cleaned) -> pd.DataFrame:
    """For each moment: the grade, the group that the rules put it in, the mode, and whether the mill is down."""
    settings, values = case.settings.regimes, cleaned.values

    def held(tag: str, *place: object) -> pd.Series:
        if tag not in values:
            raise InputError(f"{case.settings.place(*place)}: The tag {tag!r} must be in the tag list and in the data.")
        return values[tag].ffill().bfill()

    grade = pd.Series(ONE_GRADE, values.index)
    if settings.grade:
        codes, names = pd.factorize(held(settings.grade, "regimes", "grade"), use_na_sentinel=False)
        grade[:] = np.array([f"{name:.6g}" if isinstance(name, float) else name for name in names], dtype=object)[codes]
    group = grade.where(bool(settings.grade) | pd.Series(False, values.index), "")
    if settings.seasons:
        group = group + " " + SEASONS[values.index.month - 1]
    switched = {s.tag: held(s.tag, "switches", at) for at, s in enumerate(case.settings.switches)}
    mode = pd.Series("", values.index)
    if switched:
        closed = np.array([s.is_closed(switched[s.tag]) for s in case.settings.switches]).T
        patterns, codes = np.unique(closed, axis=0, return_inverse=True)
        mode[:] = np.array([" ".join(map(str, np.flatnonzero(pattern) + 1)) for pattern in patterns], dtype=object)[
            codes
        ]
    for at, rule in enumerate(settings.rules):
        held(rule.tag, "regimes", "rules", at)
    return pd.DataFrame({"grade": grade, "group": group, "mode": mode, "down": cleaned.down, "margin": cleaned.margin})


def find_periods(case: Case, cleaned: Cleaned, timeline: pd.DataFrame, relax: float | None = None) -> pd.DataFrame:
    settings, values = case.settings.periods, cleaned.values
    labels = timeline["grade"] + "|" + timeline["mode"] + np.where(timeline["down"], "|down", "")
    with located(case.settings.place("periods")):
        if settings.method == "rows":
            return pd.DataFrame({"start": values.index, "end": values.index, "trend_error": np.nan})
        if settings.method == "interval":
            return fixed_intervals(
                values[[tag for tag in values if case.tags[tag].measurement]], settings.window, labels
            )
        options: dict[str, Any] = settings.model_dump(include={"method", "min_length", "thresholds"})
        groups = key_tags(case, values)
        options |= {"tags": groups, "relax": relax or settings.relax, "modes": labels}
        options["share"] = 1.0 if any(tag.key for tag in case.tags.values() if tag.name in values) else USUAL_SHARE
        sensors = [case.tags[tag] for tags in groups.values() for tag in tags]
        options["tolerances"] = {tag.name: _tolerance(tag, values[tag.name]) for tag in sensors if tag.measurement}
        return steady_periods(values, settings.window, **options)


def _tolerance(tag: Tag, values: pd.Series) -> float:
    assert tag.measurement
    absolute, relative = tag.measurement.accuracy()
    return SIGMAS_IN_TOLERANCE * (absolute + relative * np.nan_to_num(running_flow(values.to_numpy())))


def flow_meters(case: Case, history: pd.DataFrame) -> list[str]:
    return [tag.name for tag in case.tags.values() if tag.is_flow and tag.name in history]


def summarise(case: Case, cleaned: Cleaned, timeline: pd.DataFrame, periods: pd.DataFrame) -> Prepared:
    values, periods = cleaned.values, periods.set_axis(pd.RangeIndex(1, len(periods) + 1, name="period"))
    summary = summarise_periods(values, periods, [tag.name for tag in case.tags.values() if tag.sampling == "lab"])
    step = values.index.to_series().diff().median() if len(values) > 1 else HOUR
    periods = periods.assign(hours=(periods["end"] - periods["start"] + step) / HOUR)
    periods[["grade", "group", "mode"]] = timeline.loc[periods["start"], ["grade", "group", "mode"]].to_numpy()
    for rule in case.settings.regimes.rules:
        means = summary.means[rule.tag].fillna(
            pd.Series(values[rule.tag].ffill().bfill()[periods["end"]].to_numpy(), periods.index)
        )
        periods["group"] += " " + np.array(rule.names, dtype=object)[np.searchsorted(rule.edges, means, "right")]
    periods["group"] = periods["group"].astype("str").str.strip()
    sensors, levels = [m.tag for m in case.measurements], [tag for tag in case.slopes if tag in values]
    to_percent = [100 * case.tags[tag].measure.factor for tag in levels]
    rates = [
        (table[levels] * to_percent).rename(columns=case.slopes) for table in (summary.slopes, summary.slope_noise)
    ]
    if case.settings.periods.method == "rows":
        rates = [table.fillna(0.0) for table in rates]  # a row that stands for a period is taken to be steady
    readings, noise = (
        table.join(rate).reindex(columns=sensors)
        for table, rate in zip((summary.means, summary.noise), rates, strict=True)
    )
    return Prepared(cleaned, timeline, periods, readings, noise.replace(np.inf, np.nan))


def prepare(case: Case, relax: float | None = None) -> Prepared:
    cleaned = cleaned_history(case, case.history)
    timeline, method = timeline_of(case, cleaned), case.settings.periods.method
    if method != "rows":
        timeline["down"] |= stopped(case.history[flow_meters(case, case.history)])
    try:
        periods, why = find_periods(case, cleaned, timeline, relax), ""
    except (TooCoarse, TooLittleData) as error:
        periods, why = (
            pd.DataFrame({"start": timeline.index[:0], "end": timeline.index[:0], "trend_error": np.nan}),
            str(error),
        )
    found, periods.attrs = periods.attrs, {}
    periods["moved"] = ["; ".join(tags) for tags in found["moved"]] if found else ""
    periods = periods[~timeline.loc[periods["start"], "down"].to_numpy()]
    prepared = summarise(case, cleaned, timeline, periods)
    if method not in ("rows", "interval") and (coupled := _coupled(case, prepared.readings)).size > coupled.sum():
        prepared = summarise(case, cleaned, timeline, periods[coupled])
    if found:
        prepared.steadiness = _steadiness(key_tags(case, cleaned.values), found)
    if prepared.periods.empty:
        prepared.why_no_periods = why or _why_never_steady(case, prepared.steadiness)
    return prepared


def _coupled(case: Case, readings: pd.DataFrame) -> np.ndarray:
    """False for a period in which half of the mill runs on a tank. That is no regime, however flat its tags are."""
    coupled, holdups = np.ones(len(readings), dtype=bool), case.mill.holdups()
    design = case.mill.simulate() if holdups else None
    for tag, slope in case.slopes.items():
        if design and (holdup := holdups.get(case.tags[tag].quantity.removesuffix(".level"))):
            filling = readings[slope].abs() * measure("%/h").factor * holdup.capacity
            coupled &= ~(filling > DECOUPLED * design.value(holdup.feed.mass_flow)).to_numpy()
    return coupled


def _steadiness(groups: dict[str, list[str]], found: dict[Hashable, Any]) -> pd.DataFrame:
    rows = [
        (centre, found["steady_share"].get(centre), tag, found["tag_share"].get(tag), found["left_out"].get(tag, ""))
        for centre, tags in groups.items()
        for tag in tags
    ]
    return pd.DataFrame(rows, columns=STEADINESS).astype({"centre_steady_share": float, "steady_share": float})


def _why_never_steady(case: Case, steadiness: pd.DataFrame) -> str:
    settings, voters = case.settings.periods, steadiness[steadiness["left_out"] == ""].dropna(subset="steady_share")
    least = voters.sort_values("steady_share").head(3)
    named = ", ".join(f"{row.tag} ({row.steady_share:.0%})" for row in least.itertuples())
    return (
        f"The key tags are never steady together for {settings.min_length or settings.window} while the mill runs."
        + f" Steady for the least time are {named}." * bool(named)
        + " To compare regimes, mark fewer key tags, or shorten the window or raise relax under [periods] in case.toml."
    )
