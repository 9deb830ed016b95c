"""Sums over the stored intervals, for a shift or for a month that is not settled.

The store keeps each interval's sigma, but not where its errors came from. So sigmas are added, as if every error
persisted. That is the most that a sum's sigma can be.
"""

import numpy as np
import pandas as pd

from cases.jobs.run import T_PER_HOUR
from cases.jobs.steps.balance_tables import RECONCILED
from cases.jobs.watch.clock import HOUR, Span
from cases.jobs.watch.store import Store
from costing.allocation import MADE
from reconcile.signals.intervals import DOWN, NO_DATA, STEADY, TRANSIENT

AMOUNTS = ["tonnes", "tonnes_sigma", "spent", "spent_sigma", "cost", "cost_sigma"]
_SHARE = "(min(_to, ?2) - max(_from, ?1)) * 1.0 / (_to - _from)"
UNLOGGED_COST = f"SELECT total(spent * {_SHARE}), total(spent_sigma * {_SHARE}) FROM intervals WHERE _to > ?1 AND _from < ?2 AND kind = '{NO_DATA}'"


def money_in(store: Store, span: Span) -> pd.DataFrame:
    """By product. An interval that lies partly in the span counts by its share of the time."""
    rows = (
        store.table(
            "SELECT product, tonnes, tonnes_sigma, spent, spent_sigma, cost, cost_sigma, _covariance, _from, _to "
            "FROM intervals JOIN interval_costs USING (interval) WHERE _to > ? AND _from < ? ORDER BY _to, interval_costs.rowid",
            *span,
        )
        .set_index("product")
        .astype(float)
    )
    inside = rows["_to"].clip(upper=span.end) - rows["_from"].clip(lower=span.start)
    share = inside / (rows["_to"] - rows["_from"])
    sums = rows[AMOUNTS].mul(share, axis=0).groupby(level=0, sort=False).sum(skipna=False)
    sums[["spent", "spent_sigma"]] += np.array(store.run(UNLOGGED_COST, *span).fetchone())
    sums["cost_per_tonne"] = sums["cost"] / sums["tonnes"].where(sums["tonnes"] > MADE * sums["tonnes_sigma"])
    rate = sums["cost_per_tonne"].reindex(rows.index)
    # A flow meter's error moves the cost and the tonnes together, and mostly cancels in their ratio.
    variances = rows["cost_sigma"] ** 2 - 2 * rate * rows["_covariance"] + (rate * rows["tonnes_sigma"]) ** 2
    spread = (share * np.sqrt(variances.clip(lower=0))).groupby(level=0).sum(skipna=False)
    return sums.assign(cost_per_tonne_sigma=spread / sums["tonnes"], hours=inside.groupby(level=0).sum() / HOUR)


def add_up_month(store: Store, month: str, inputs: int) -> None:
    intervals = store.table(
        "SELECT start, end, hours, kind, status, _from, _to FROM intervals WHERE month = ? ORDER BY _from", month
    )
    for name in ("totals", "months"):
        store.run(f"DELETE FROM {name} WHERE month = ?", month)
    if intervals.empty:
        return
    origin = {"month": month, "inputs": inputs, "provisional": 1}
    store.insert("totals", _totals(store, month, intervals).assign(**origin))
    money = money_in(store, Span(int(intervals["_from"].iloc[0]), int(intervals["_to"].iloc[-1]))).reset_index()
    by_kind = intervals.groupby("kind")["hours"].sum().reindex([STEADY, TRANSIENT, DOWN, NO_DATA], fill_value=0.0)
    hours = dict(zip(["steady_hours", "transient_hours", "down_hours", "unlogged_hours"], by_kind, strict=True))
    uncosted = (by_kind.drop(NO_DATA).sum() - money["hours"]).round(6).abs()
    span = {"start": intervals["start"].iloc[0], "end": intervals["end"].iloc[-1]}
    store.insert("months", money.assign(**origin, **span, **hours, uncosted_hours=uncosted))


def _totals(store: Store, month: str, intervals: pd.DataFrame) -> pd.DataFrame:
    """As in totals.csv, a stream that is unobservable in any interval has no total."""

    def summed(flow: str, tonnes: str, sigma: str, hours: str) -> str:
        is_known = f"count({flow}) = count(*)"
        return (
            f"CASE WHEN {is_known} THEN {T_PER_HOUR} * sum(hours * {flow}) END AS {tonnes}, "
            f"CASE WHEN {is_known} THEN {T_PER_HOUR} * sum(hours * {flow}_sigma) END AS {sigma}, "
            f"total(hours * ({flow} IS NOT NULL)) AS {hours}"
        )

    found = store.table(
        f"SELECT stream, {summed('mass_flow', 'tonnes', 'sigma', 'observed')}, {summed('dry_flow', 'dry_tonnes', 'dry_sigma', 'dry_hours')} "
        "FROM intervals JOIN balances USING (interval) WHERE month = ? GROUP BY stream ORDER BY min(balances.rowid)",
        month,
    ).rename(columns={"observed": "hours"})
    by_status = intervals.groupby("status")["hours"].sum()
    logged = by_status.drop(NO_DATA, errors="ignore").sum()
    return found.assign(
        unobservable_hours=(logged - found["hours"].astype(float)).round(6).abs(),
        unbalanced_hours=logged - by_status.get(RECONCILED, 0.0),
        unlogged_hours=by_status.get(NO_DATA, 0.0),
    )


def raise_peaks(store: Store, demand: pd.DataFrame) -> None:
    """Some hours of a month can only show a higher peak than the one that is stored."""
    for at, row in enumerate(demand.itertuples()):
        if pd.notna(row.peak_at):
            store.run("DELETE FROM demand WHERE month = ? AND resource = ?", row.month, row.resource)
            store.insert("demand", demand.iloc[[at]])
