"""Costs over many periods. `periods` has a row for each, with its `hours` and labels such as `grade` and `regime`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from costing.costs import Costs

ByPeriod = Mapping[Hashable, Costs]


def product_costs(periods: pd.DataFrame, costs: ByPeriod) -> pd.DataFrame:
    """A row for each period and product, loss or inventory."""
    table = pd.concat({period: each.products for period, each in costs.items()}, names=["period"]).reset_index()
    return table.join(periods[[name for name in ("hours", "grade", "regime") if name in periods]], on="period")


class PooledCost(NamedTuple):
    """The cost per tonne of some periods together. A sensor's error recurs in every period, so it does not average out.

    `slopes` is per sigma of each sensor, and `doubt` the sigma from the faults still open. `sampling` is no error of
    sensors or model: it is how far the mean might move if other periods had been seen.
    """

    mean: float
    slopes: pd.Series
    doubt: float
    sampling: float


def pooled_error(periods: pd.DataFrame, costs: ByPeriod, members: Sequence[Hashable], product: str) -> PooledCost:
    rows = pd.DataFrame(
        [costs[period].products.loc[product, ["cost_per_tonne", "sigma", "tonnes_per_hour"]] for period in members],
        dtype=float,
    )
    weights = rows["tonnes_per_hour"].to_numpy() * periods.loc[list(members), "hours"].to_numpy()
    weights /= weights.sum()
    slopes = pd.DataFrame([costs[period].sensitivities[product] for period in members]).fillna(0)
    mean = float(weights @ rows["cost_per_tonne"])
    doubt = np.sqrt(np.maximum(rows["sigma"].to_numpy() ** 2 - (slopes**2).sum(axis=1).to_numpy(), 0))
    scatter = weights**2 @ (rows["cost_per_tonne"] - mean) ** 2 * len(rows) / max(len(rows) - 1, 1)
    return PooledCost(mean, weights @ slopes, float(weights @ doubt), float(np.sqrt(scatter)))


def summarise(periods: pd.DataFrame, costs: ByPeriod, by: str) -> pd.DataFrame:
    """Cost and margin of each product by regime, grade or any other label. `low` and `high` span 90 % of the periods.

    `sigma` is from sensors and model, and `sampling_sigma` from the scatter between the periods.
    """
    table, rows = product_costs(periods, costs).query("kind == 'product'"), []
    table[by] = table["period"].map(periods[by])
    for (product, label), everything in table.groupby(["product", by]):
        part = everything.dropna(subset="cost_per_tonne")
        row = {by: label, "product": product, "periods": len(part), "hours": everything["hours"].sum()}
        row["probability"] = row["hours"] / periods.loc[list(costs), "hours"].sum()
        if len(part):
            mean, slopes, doubt, sampling = pooled_error(periods, costs, list(part["period"]), product)
            hourly = (
                part[["tonnes_per_hour", "cost_per_hour", "margin_per_hour", "assumed_share"]]
                .mul(part["hours"], axis=0)
                .sum(skipna=False)
                / part["hours"].sum()
            )
            low, high = np.quantile(part["cost_per_tonne"], [0.05, 0.95], weights=part["hours"], method="inverted_cdf")
            row |= {"cost_per_tonne": mean, "sigma": np.hypot(np.linalg.norm(slopes), doubt), "low": low, "high": high}
            row["sampling_sigma"] = sampling
            row |= {"margin_per_tonne": hourly["margin_per_hour"] / hourly["tonnes_per_hour"], **hourly}
        rows.append(row | {"note": next(filter(None, everything["note"]), "")})
    columns = "periods hours probability cost_per_tonne sigma low high margin_per_tonne tonnes_per_hour cost_per_hour margin_per_hour assumed_share note sampling_sigma"
    return pd.DataFrame(rows, columns=[by, "product", *columns.split()])


def difference(
    periods: pd.DataFrame, costs: ByPeriod, first: Sequence[Hashable], second: Sequence[Hashable], product: str
) -> tuple[float, float]:
    """The second's cost per tonne less the first's, with a sigma from which their shared errors cancel."""
    a, b = (pooled_error(periods, costs, members, product) for members in (first, second))
    errors = [*b.slopes.sub(a.slopes, fill_value=0), a.doubt, b.doubt, a.sampling, b.sampling]
    return b.mean - a.mean, float(np.linalg.norm(errors))


def breakdown(periods: pd.DataFrame, costs: ByPeriod, by: str, product: str) -> pd.DataFrame:
    """The money that reaches a product, by label, work centre, unit and resource. An unobservable line stays NaN."""
    parts = []
    for period, each in costs.items():
        lines, hours = each.lines, periods.at[period, "hours"]
        reaching = lines["cost_per_hour"] * lines["work_centre"].map(each.shares[product]) * hours
        parts.append(
            lines[["work_centre", "unit", "resource", "kind"]].assign(**{by: periods.at[period, by]}, money=reaching)
        )
    table = (
        pd.concat(parts)
        .groupby([by, "work_centre", "unit", "resource", "kind"], sort=False)["money"]
        .sum(skipna=False)
        .reset_index()
    )
    hours = periods.loc[list(costs), "hours"]
    tonnes = hours * [each.products.at[product, "tonnes_per_hour"] for each in costs.values()]
    hours, tonnes = (table[by].map(amount.groupby(periods[by]).sum()) for amount in (hours, tonnes))
    return table.assign(
        product=product, cost_per_hour=table["money"] / hours, cost_per_tonne=table["money"] / tonnes
    ).drop(columns="money")


def uncertainty_sources(periods: pd.DataFrame, costs: ByPeriod, product: str) -> pd.Series:
    """Each sensor's and assumption's share of the variance that they give the product's mean cost."""
    squares = pooled_error(periods, costs, list(costs), product).slopes ** 2
    return (squares / squares.sum()).sort_values(ascending=False).rename("share").rename_axis("source")
