"""Months, campaigns and grades, as sums of intervals."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from costing.allocation import MADE
from costing.amounts import sigma_of
from costing.books import Entry
from costing.file import CostFile

METHOD = (
    "Each interval is costed on its own balance. Stock is carried at its average cost, and what an idle work centre "
    "spends falls on the products. The fixed cost of hours that were not logged is spent, and falls on no product."
)


@dataclass
class Accounts:
    """`entries` holds the sum of the intervals of each (month, campaign). A campaign is a run of one grade.

    `intervals` has `start`, `end`, `hours`, `kind`, `month`, `campaign`, `grade`, whether each could be `costed`, and its
    `opening_stock` and `closing_stock` in dry tonnes. `opening_value` is the stocks' value at the start.
    """

    intervals: pd.DataFrame
    entries: dict[tuple[str, int], Entry]
    resources: list[str]
    products: list[str]
    opening_value: float

    def summed(self, part: pd.DataFrame) -> Entry:
        """The sum over some intervals, which must make up whole months or campaigns."""
        keys = dict.fromkeys(zip(part["month"], part["campaign"], strict=True))
        nothing = Entry(*(np.zeros_like(amounts) for amounts in vars(next(iter(self.entries.values()))).values()))
        return reduce(add, (self.entries[key] for key in keys if key in self.entries), nothing)


def totals(accounts: Accounts, by: str) -> pd.DataFrame:
    """By "campaign", "month" or "grade", and by product. `spent` is all the money, and `cost` what falls on the product.

    spent = the products' cost + `losses` + `unlogged_cost` + closing value - opening value - `stock_value_not_costed`
    """
    rows, value = [], accounts.opening_value
    for label, part in accounts.intervals.groupby(by):
        entry = accounts.summed(part)
        spent, closing = entry.spent.sum(axis=0), value + entry.stocked[0] + entry.revalued[0]
        stocks = {
            "opening_stock": part["opening_stock"].iloc[0],
            "closing_stock": part["closing_stock"].iloc[-1],
            "opening_stock_value": value,
            "closing_stock_value": closing,
            "stock_value_not_costed": entry.revalued[0],
            "stock_change_sigma": sigma_of(entry.stocked),
        }
        for at, product in enumerate(accounts.products):
            tonnes, cost = entry.tonnes[at], entry.cost[at]
            margin, made = entry.sales[at] - cost, np.where(tonnes[0] > MADE * sigma_of(tonnes), tonnes, np.nan)
            amounts = {"tonnes": tonnes, "spent": spent, "cost": cost, "margin": margin}
            amounts |= {"cost_per_tonne": cost / made, "margin_per_tonne": margin / made}
            row = _span(by, label, part) | {name: amount[0] for name, amount in amounts.items()}
            row |= {"product": product, "method": METHOD}
            row |= {f"{name}_sigma": float(sigma_of(amount)) for name, amount in amounts.items()}
            row["unlogged_hours"] = part.loc[part["kind"] == "no data", "hours"].sum()
            row["uncosted_hours"] = part.loc[~part["costed"], "hours"].sum()
            row["losses"] = entry.cost[len(accounts.products) :, 0].sum()
            row |= stocks if by != "grade" else {}  # a grade's time is not one stretch
            row |= {"variable_cost": cost[0] - entry.fixed[at], "fixed_cost": entry.fixed[at]}
            row |= {"unlogged_cost": entry.unlogged.sum(), "estimated_spent": entry.estimated.sum()}
            rows.append(row | {"estimated_tonnes": entry.estimated_tonnes[at]})
        value = closing
    return pd.DataFrame(rows).sort_values(
        "product", key=lambda names: names.map(accounts.products.index), kind="stable"
    )


def spending(accounts: Accounts) -> pd.DataFrame:
    """By month and resource: the money, and the tonnes emitted."""
    parts = {}
    for month, part in accounts.intervals.groupby("month"):
        entry = accounts.summed(part)
        columns = {"spent": entry.spent[:, 0], "spent_sigma": sigma_of(entry.spent)}
        columns |= {"emissions": entry.emitted[:, 0], "emissions_sigma": sigma_of(entry.emitted)}
        columns |= {"hours": part.loc[part["kind"] != "no data", "hours"].sum()}
        parts[month] = pd.DataFrame(
            columns | {"estimated": entry.estimated, "unlogged": entry.unlogged}, accounts.resources
        )
    return pd.concat(parts, names=["month", "resource"]).reset_index()


def _span(by: str, label: Hashable, part: pd.DataFrame) -> dict[str, object]:
    span = {by: label, "start": part["start"].iloc[0], "end": part["end"].iloc[-1]}
    span |= {"grade": part["grade"].iloc[0]} if by == "campaign" else {}
    return span | {
        f"{kind}_hours": part.loc[part["kind"] == kind, "hours"].sum() for kind in ("steady", "transient", "down")
    }


def three_views(
    file: CostFile, by_grade: pd.DataFrame, all_time: pd.DataFrame, tie: pd.DataFrame | None, months: pd.DataFrame
) -> pd.DataFrame:
    """Each grade's standard cost, the traditional actual cost (the books over all tonnes) and the operations-driven one."""
    product = all_time["product"].iloc[0]
    all_time, months = (table[table["product"] == product] for table in (all_time, months))
    cost, tonnes = months["cost"].sum(skipna=False), months["tonnes"].sum()
    if tie is not None and len(tie):
        booked = months[months["month"].isin(tie["month"])]
        spent = booked["spent"].sum() or np.nan  # nothing, if no month's spending is known
        cost = (tie["ledger"] * tie["share_of_month"]).sum() * booked["cost"].sum() / spent
        tonnes = booked["tonnes"].sum()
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
    return table.assign(
        with_transients_and_downtime=all_time["cost_per_tonne"], all_time_sigma=all_time["cost_per_tonne_sigma"]
    )
