"""Totals over all of the time, steady or not, and their tie to the ledger."""

from pathlib import Path

import numpy as np
import pandas as pd

from costing.file import CostFile
from costing.summary import ByPeriod
from flowsheet_lib.errors import InputError
from flowsheet_lib.files.dialect import Dialect
from flowsheet_lib.files.table import read_table
from flowsheet_lib.files.times import to_times

METHOD = (
    "Time outside the costed periods is costed as the nearest period of its grade. "
    "Downtime bears that period's fixed costs alone, and makes nothing."
)


def spread_over_time(timeline: pd.DataFrame, periods: pd.DataFrame, costs: ByPeriod) -> pd.DataFrame:
    """Hours by month, campaign, grade, state and the period whose costs they take.

    `timeline` has a regular time index, `grade` and `down`. A campaign is an unbroken run of one grade.
    """
    costed, times = periods.loc[list(costs)].sort_values("start"), timeline.index
    source, inside = np.zeros(len(times), dtype=int), np.zeros(len(times), dtype=bool)
    for grade, rows in timeline.groupby("grade").indices.items():
        own = np.flatnonzero(costed["grade"] == grade) if (costed["grade"] == grade).any() else np.arange(len(costed))
        starts, ends, now = (
            pd.DatetimeIndex(each).as_unit("us").asi8
            for each in (costed["start"].iloc[own], costed["end"].iloc[own], times[rows])
        )
        nearest = np.searchsorted((ends[:-1] + starts[1:]) // 2, now)
        source[rows], inside[rows] = own[nearest], (now >= starts[nearest]) & (now <= ends[nearest])
    table = pd.DataFrame(
        {
            "month": times.year * 100 + times.month,
            "campaign": (timeline["grade"] != timeline["grade"].shift()).cumsum().to_numpy(),
            "grade": timeline["grade"].to_numpy(),
            "state": np.where(timeline["down"], "down", np.where(inside, "steady", "transient")),
            "period": costed.index[source],
            "time": times,
        }
    )
    found = table.groupby(list(table.columns[:-1]))["time"].agg(start="min", end="max", hours="size").reset_index()
    months = found["month"].map(lambda month: f"{month // 100}-{month % 100:02}")
    return found.assign(month=months, hours=found["hours"] * ((times[1] - times[0]) / pd.Timedelta(hours=1)))


def _spending(time: pd.DataFrame, costs: ByPeriod) -> pd.DataFrame:
    """For each row of `time`, the money spent on each resource."""
    rates = {
        down: pd.DataFrame(
            {
                period: each.lines["cost_per_hour"]
                .where((each.lines["kind"] == "fixed") | (not down), 0)
                .groupby(each.lines["resource"])
                .sum(skipna=False)
                for period, each in costs.items()
            }
        ).T
        for down in (False, True)
    }
    hourly = np.where(
        (time["state"] == "down").to_numpy()[:, None], rates[True].loc[time["period"]], rates[False].loc[time["period"]]
    )
    return pd.DataFrame(hourly * time["hours"].to_numpy()[:, None], time.index, rates[False].columns)


def totals(time: pd.DataFrame, costs: ByPeriod, by: str, product: str) -> pd.DataFrame:
    """By "campaign", "month" or "grade". `spent` is all the money; `cost` is what falls on this product."""
    running, rows = time["state"] != "down", [costs[period].products for period in time["period"]]
    spent = _spending(time, costs).sum(axis=1, skipna=False)
    own = pd.DataFrame(
        [row.loc[product, ["tonnes_per_hour", "cost_per_hour", "price"]] for row in rows], time.index, dtype=float
    )
    part = [
        row.at[product, "cost_per_hour"] / (row.loc[row["kind"] == "product", "cost_per_hour"].sum() or 1)
        for row in rows
    ]
    tonnes, cost = (
        own["tonnes_per_hour"] * time["hours"] * running,
        (own["cost_per_hour"] * time["hours"]).where(running, spent * part),
    )
    amounts = pd.DataFrame(
        {f"{state}_hours": time["hours"] * (time["state"] == state) for state in ("steady", "transient", "down")}
    )
    table = (
        amounts.assign(tonnes=tonnes, spent=spent, cost=cost, margin=tonnes * own["price"] - cost)
        .groupby(time[by])
        .sum(skipna=False)
    )
    spans = time.groupby(by).agg(
        start=("start", "min"), end=("end", "max"), **({"grade": ("grade", "first")} if by == "campaign" else {})
    )
    per_tonne = (
        table[["cost", "margin"]].div(table["tonnes"].where(table["tonnes"] > 0), axis=0).add_suffix("_per_tonne")
    )
    return spans.join(table).join(per_tonne).assign(product=product, method=METHOD).reset_index()


def read_ledger(path: Path, dialect: Dialect, notes: list[str]) -> pd.DataFrame:
    table = read_table(path, ["month", "resource", "amount"], [], ["amount"], dialect)
    notes += table.notes
    texts = table.texts("month")
    rows = []
    for row, stamp in zip(
        table, to_times(texts.str.replace(r"^(\d{4}-\d\d)$", r"\1-01", regex=True), table.place, dialect), strict=True
    ):
        with table.mistakes.at(row.place):
            if pd.isna(stamp) or not row["resource"] or not row["amount"]:
                raise InputError("The row needs a month such as 2026-03, a resource and an amount.")
            rows.append((f"{stamp:%Y-%m}", row["resource"], row.number("amount")))
    table.mistakes.raise_if_any()
    return pd.DataFrame(rows, columns=["month", "resource", "amount"])


def tie_out(time: pd.DataFrame, costs: ByPeriod, ledger: pd.DataFrame) -> pd.DataFrame:
    """The ledger beside the model. Where the data cover part of a month, that share of its ledger is compared."""
    modelled = (
        _spending(time, costs).groupby(time["month"]).sum(skipna=False).stack().rename_axis(["month", "resource"])
    )
    covered = time.groupby("month")["hours"].sum()
    covered = (covered / (24 * pd.PeriodIndex(covered.index, freq="M").days_in_month)).clip(upper=1)
    booked = ledger[ledger["month"].isin(covered.index)].groupby(["month", "resource"])["amount"].sum()
    modelled = modelled[modelled.index.get_level_values("month").isin(ledger["month"])]
    both = booked.index.union(modelled.index)
    table = pd.DataFrame(
        {"ledger": booked.reindex(both, fill_value=0), "modelled": modelled.reindex(both, fill_value=0)}
    ).reset_index()
    table.insert(2, "share_of_month", table["month"].map(covered))
    return table.assign(unexplained=table["ledger"] * table["share_of_month"] - table["modelled"])


def three_views(
    file: CostFile, by_grade: pd.DataFrame, all_time: pd.DataFrame, tie: pd.DataFrame | None, months: pd.DataFrame
) -> pd.DataFrame:
    """Each grade's standard cost, the traditional actual cost (the books over all tonnes) and the operations-driven one."""
    product = all_time["product"].iloc[0]
    cost, tonnes = months["cost"].sum(skipna=False), months["tonnes"].sum()
    if tie is not None and len(tie):
        booked = months[months["month"].isin(tie["month"])]
        cost, tonnes = (
            (tie["ledger"] * tie["share_of_month"]).sum() * booked["cost"].sum() / booked["spent"].sum(),
            booked["tonnes"].sum(),
        )
    steady, standards = (
        by_grade[by_grade["product"] == product].set_index("grade"),
        file.products[product].standard_costs,
    )
    table = all_time[["grade", "product"]].copy()
    table["standard"] = [
        1000 * file.money(standards[grade])[0] if grade in standards else np.nan for grade in table["grade"]
    ]
    table["traditional_actual"] = cost / tonnes if tonnes else np.nan
    table["operations_driven"], table["sigma"] = (
        table["grade"].map(steady[name]) for name in ("cost_per_tonne", "sigma")
    )
    return table.assign(with_transients_and_downtime=all_time["cost_per_tonne"])
