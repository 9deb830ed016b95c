"""From a case's history to one row of readings for each period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cases.case import Case
from flowsheet_lib.errors import InputError
from flowsheet_lib.mistakes import located
from reconcile.signals.cleaning import CAUSES, Cleaned, Shutdown, clean
from reconcile.signals.steady import HOUR, fixed_intervals, steady_periods, summarise_periods

ONE_GRADE = "all"
SEASONS = np.array(["Dec-Feb"] * 2 + ["Mar-May"] * 3 + ["Jun-Aug"] * 3 + ["Sep-Nov"] * 3 + ["Dec-Feb"])


@dataclass
class Prepared:
    """`periods`, `readings` and `noise` have a row for each period, numbered from 1."""

    cleaned: Cleaned
    timeline: pd.DataFrame
    periods: pd.DataFrame
    readings: pd.DataFrame
    noise: pd.DataFrame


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
    labels = timeline["grade"] + "|" + timeline["mode"]
    with located(case.settings.place("periods")):
        if settings.method == "rows":
            return pd.DataFrame({"start": values.index, "end": values.index, "trend_error": np.nan})
        if settings.method == "interval":
            return fixed_intervals(
                values[[tag for tag in values if case.tags[tag].measurement]], settings.window, labels
            )
        options: dict[str, Any] = settings.model_dump(include={"method", "min_length", "thresholds"})
        return steady_periods(
            values, settings.window, tags=key_tags(case, values), relax=relax or settings.relax, modes=labels, **options
        )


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
    timeline = timeline_of(case, cleaned)
    periods = find_periods(case, cleaned, timeline, relax)
    if periods.empty:
        shares = periods.attrs.get("steady_share", {})
        least = (
            f" {min(shares, key=shares.__getitem__)} is steady least, {min(shares.values()):.0%} of the time."
            if shares
            else ""
        )
        raise InputError(
            f"{case.settings.place('periods')}: The data hold no steady period of {case.settings.periods.window}.{least} "
            'Mark fewer key tags, shorten the window or raise relax. If each row is a period, set method = "rows".'
        )
    return summarise(case, cleaned, timeline, periods)
