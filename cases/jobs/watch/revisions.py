"""The record of what was stored and has since been changed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.jobs.watch.backlog import NEW
from cases.jobs.watch.clock import Span, this_moment
from cases.jobs.watch.running_totals import money_in
from cases.jobs.watch.splicing import BETWEEN, Place
from cases.jobs.watch.store import Store

NOTICEABLE = 0.1  # sigmas. A period whose cost per tonne moves by less, and is otherwise the same, is not listed
SAME = 1e-6  # relative: the solver's precision
FIGURES = ["hours", "tonnes", "spent", "cost_per_tonne"]


@dataclass
class Snapshot:
    """Some time's `periods`, and its `figures` for the first product."""

    periods: pd.DataFrame
    figures: pd.Series


def stored_span(store: Store, place: Place) -> Span | None:
    """The time in a place that has results."""
    edges = [
        store.run(f"SELECT min(_from), max(_to) FROM {name} WHERE {BETWEEN}", *place).fetchone()
        for name in ("intervals", "period_details")
    ]
    known = [edge for pair in edges for edge in pair if edge is not None]
    return Span(min(known), max(known)) if known else None


def snapshot(store: Store, place: Place, span: Span | None) -> Snapshot:
    first_product = "(SELECT min(rowid) FROM products WHERE period = periods.period)"
    periods = store.table(
        "SELECT periods.period, start, end, status, reason, faults, cost_per_tonne, sigma, inputs, _from, _to FROM period_details "
        f"JOIN periods USING (period) LEFT JOIN products ON products.rowid = {first_product} WHERE {BETWEEN} ORDER BY _from",
        *place,
    ).astype({"cost_per_tonne": float, "sigma": float})
    figures = pd.Series(np.nan, FIGURES)
    if span:
        if len(money := money_in(store, span)):
            figures = money.iloc[0][FIGURES]
        balanced = "SELECT total(min(_to, ?2) - max(_from, ?1)) / 3.6e9 FROM intervals WHERE _to > ?1 AND _from < ?2 AND status IN ('reconciled', 'unbalanced')"
        figures["hours"] = store.one(balanced, *span)
    return Snapshot(periods, figures)


def new_periods(before: Snapshot, after: Snapshot) -> pd.DataFrame:
    """Those in time that had none."""
    old, new = before.periods, after.periods
    overlaps = (new["_from"].to_numpy()[:, None] < old["_to"].to_numpy()) & (
        new["_to"].to_numpy()[:, None] > old["_from"].to_numpy()
    )
    return new[~overlaps.any(axis=1)]


def record(
    store: Store, cause: str | None, span: Span, before: Snapshot, after: Snapshot, inputs: int
) -> pd.Series | None:
    """Gives the revision, if anything has changed. With no `cause`, only a change in a stored period counts."""
    same = ["start", "end", "status", "faults"]
    both = before.periods.merge(after.periods, "left", same, suffixes=("", "_after"), indicator="side")
    moved = (both["cost_per_tonne"] - both["cost_per_tonne_after"]).abs() > NOTICEABLE * both["sigma"] + SAME * both[
        "cost_per_tonne"
    ].abs()
    changed = both[moved | (both["side"] == "left_only")]
    if changed.empty and (cause is None or np.allclose(before.figures, after.figures, rtol=SAME, equal_nan=True)):
        return None
    number = (store.one("SELECT max(revision) FROM revisions") or 0) + 1
    row = {"revision": number, "made": this_moment(), "cause": cause or NEW, "inputs": inputs}
    row |= {"start": store.clock.time(span.start), "end": store.clock.time(span.end)}
    revision = pd.concat([pd.Series(row), before.figures.add_suffix("_before"), after.figures.add_suffix("_after")])
    store.insert("revisions", revision.to_frame().T)
    store.insert("revised_periods", changed.assign(revision=number))
    return revision
