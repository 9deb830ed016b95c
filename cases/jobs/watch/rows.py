"""From the results of `run`'s steps to the rows of the store."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cases.jobs.steps.bookkeeping import Balanced
from cases.jobs.steps.periods import Outcome
from cases.jobs.steps.steady import SteadyResults
from cases.jobs.watch.carried import closing_text
from cases.jobs.watch.clock import HOUR, Clock, Span, all_ticks
from cases.jobs.watch.schema import OF_BLOCKS, OF_INTERVALS, OF_MONTHS
from costing.books import Books
from costing.books import Span as Stretch
from costing.demand import Peaks
from reconcile.faults.findings import CLEAR
from reconcile.faults.maintenance import rivals_of
from reconcile.faults.survey import Survey
from reconcile.signals.intervals import NO_DATA

Rows = dict[str, pd.DataFrame]  # by the store's table, with periods and intervals still numbered as they were solved


def rows_of(
    steady: SteadyResults,
    balanced: Balanced,
    tables: Mapping[str, pd.DataFrame],
    wanted: Span,
    finished_by: int,
    delay: int,
) -> Rows:
    """Those that begin in the `wanted` time. A period that is not `finished_by` then may yet go on, and is left out."""
    periods = _placed(steady.periods.reset_index(), wanted)
    intervals = _placed(tables["intervals"], wanted)
    of_period = periods.set_index("period").reindex(intervals["period"].astype(float)).set_axis(intervals.index)
    for name, widest in (("from", np.fmin), ("to", np.fmax)):
        intervals[f"_redo_{name}"] = widest(of_period[f"_{name}"], intervals[f"_{name}"]).astype(np.int64)
    intervals["_closing"] = intervals["interval"].map(
        {number: closing_text(each) for number, each in balanced.sums.kept.items()}
    )
    rows = {"intervals": intervals, "_diagnoses": _diagnoses(steady, balanced, periods, intervals)}
    for name in OF_INTERVALS[1:]:
        table = _with_covariance(tables[name], balanced) if name == "interval_costs" else tables[name]
        rows[name] = table[table["interval"].isin(intervals["interval"])]
    for name in (name for name in OF_MONTHS if "month" in tables.get(name, ())):
        rows[name] = tables[name][tables[name]["month"].isin(intervals["month"])]
    if balanced.peaks and "demand" in rows:
        bills = zip(rows["demand"]["resource"], rows["demand"]["month"], strict=True)
        rows["demand"] = rows["demand"].assign(
            _amount=[balanced.peaks.peaks[name][month].tobytes() for name, month in bills]
        )
    rows |= {name: tables[name] for name in OF_BLOCKS if name in tables}
    return rows | _of_periods(steady, periods[periods["_to"] <= finished_by], delay)


def _placed(table: pd.DataFrame, wanted: Span) -> pd.DataFrame:
    first = all_ticks(table["start"])
    last = first + (table["hours"].to_numpy(float) * HOUR).round().astype(np.int64)
    placed = table.assign(month=pd.DatetimeIndex(table["start"]).strftime("%Y-%m"), _from=first, _to=last)
    return placed[placed["_from"].between(*wanted, "left")]


def _with_covariance(costs: pd.DataFrame, balanced: Balanced) -> pd.DataFrame:
    found = [kept.covariance for kept in balanced.sums.kept.values() if kept.covariance is not None]
    return costs.assign(_covariance=np.concatenate(found) if found else np.nan)


def _of_periods(steady: SteadyResults, periods: pd.DataFrame, delay: int) -> Rows:
    outcomes = {period: steady.outcomes[period] for period in periods["period"]}
    costs = {period: each.costs for period, each in outcomes.items() if each.costs}
    parts = {
        "sensors": {period: each.sensors.reset_index() for period, each in outcomes.items() if len(each.sensors)},
        "costs": {period: each.lines for period, each in costs.items()},
        "products": {period: each.products.reset_index() for period, each in costs.items()},
    }
    rows = {
        name: pd.concat(own, names=["period", None]).reset_index(0) if own else pd.DataFrame(columns=["period"])
        for name, own in parts.items()
    }
    decided = periods["end"] + pd.Timedelta(microseconds=delay)
    return rows | {
        "periods": periods.assign(decided=decided),
        "period_details": periods.assign(regime=periods["regime"].replace("", None)),
    }


def _diagnoses(
    steady: SteadyResults, balanced: Balanced, periods: pd.DataFrame, intervals: pd.DataFrame
) -> pd.DataFrame:
    """What each period and each long moving interval named, and which sensors it could test."""

    def rows(table: pd.DataFrame, key: str, verdicts: Mapping[int, Outcome] | Mapping[int, Survey]) -> Iterator[dict]:
        for row in table[table[key].isin(list(verdicts))].to_dict("records"):
            sensors = verdicts[row[key]].sensors
            named = {name: _described(name, verdicts[row[key]]) for name in verdicts[row[key]].named}
            yield row | {
                "named": json.dumps(named, default=float),
                "tested": json.dumps(list(sensors.index[sensors["redundant"]])),
            }

    return pd.DataFrame([*rows(periods, "period", steady.good), *rows(intervals, "interval", balanced.surveys)])


def _described(name: str, verdict: Outcome | Survey) -> dict[str, object]:
    size, sigma, unit = np.nan, np.nan, ""
    if name in verdict.sensors.index:
        size, sigma, unit = verdict.sensors.loc[name, ["bias", "bias_sigma", "unit"]]
    elif isinstance(verdict, Outcome):
        size, sigma, unit = verdict.faults.loc[name, ["size", "sigma", "unit"]]
    is_clear = bool(name in verdict.findings and verdict.findings[name].z >= CLEAR)
    return {
        "size": size,
        "sigma": sigma,
        "unit": unit,
        "alternatives": "; ".join(rivals_of(name, [verdict])),
        "is_clear": is_clear,
    }


def unlogged(clock: Clock, span: Span, streams: list[str], simulated: bool, peaks: Peaks | None) -> Rows:
    """For time with no readings in it, nor near it. If there are costs, `peaks` has the demand that is known."""
    pieces = [clock.month(month).within(span) for month in clock.months_in(span)]
    first, last = np.array(pieces, dtype=np.int64).reshape(-1, 2).T
    columns = {"start": clock.times(first), "end": clock.times(last), "hours": (last - first) / HOUR}
    intervals = pd.DataFrame(columns | {"kind": NO_DATA, "status": NO_DATA, "period": np.nan, "simulated": simulated})
    intervals = _placed(intervals.assign(interval=intervals.index + 1, _redo_from=first, _redo_to=last), span)
    totals = (
        intervals[["month"]].assign(unlogged_hours=intervals["hours"]).merge(pd.DataFrame({"stream": streams}), "cross")
    )
    amounts = ["tonnes", "sigma", "hours", "dry_hours", "unobservable_hours", "unbalanced_hours"]
    rows = {"intervals": intervals, "totals": totals.assign(**dict.fromkeys(amounts, 0.0))}
    if peaks:
        books = Books(peaks.plan, ())
        spans = {row.month: Stretch(row.start, row.end) for row in intervals.itertuples()}
        entries = [books.post_unlogged(each, peaks.least_bill(month, books.width)) for month, each in spans.items()]
        intervals["spent"], intervals["spent_sigma"] = [each.unlogged.sum() for each in entries], 0.0
        nothing = dict.fromkeys(["tonnes", "tonnes_sigma", "cost", "cost_sigma", "uncosted_hours"], 0.0)
        months = intervals.assign(**nothing, steady_hours=0.0, transient_hours=0.0, down_hours=0.0)
        products = pd.DataFrame({"product": list(peaks.plan.flows)})
        rows["months"] = months.rename(columns={"hours": "unlogged_hours"}).merge(products, "cross")
    return rows
