"""Costs over many periods. `periods` has a row for each, with its `hours` and labels such as `grade` and `regime`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from costing.allocation import TONNE
from costing.costs import VALUE, Costs

ByPeriod = Mapping[Hashable, Costs]
ROUND_OFF = 1e-6  # of a variance. The root of what is left would magnify it


def product_costs(periods: pd.DataFrame, costs: ByPeriod) -> pd.DataFrame:
    """A row for each period and product, loss or inventory."""
    table = pd.concat({period: each.products for period, each in costs.items()}, names=["period"]).reset_index()
    table = table.join(periods[[name for name in ("hours", "grade", "regime") if name in periods]], on="period")
    return table.assign(variable_per_hour=np.concatenate([each.variable.loc[VALUE] for each in costs.values()]))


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
    variances = rows["sigma"].to_numpy() ** 2
    beyond_sensors = variances - (slopes**2).sum(axis=1).to_numpy()
    doubt = np.sqrt(np.where(beyond_sensors < ROUND_OFF * variances, 0, beyond_sensors))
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
                part[["tonnes_per_hour", "cost_per_hour", "margin_per_hour", "assumed_share", "variable_per_hour"]]
                .mul(part["hours"], axis=0)
                .sum(skipna=False)
                / part["hours"].sum()
            )
            low, high = np.quantile(part["cost_per_tonne"], [0.05, 0.95], weights=part["hours"], method="inverted_cdf")
            row |= {"cost_per_tonne": mean, "sigma": np.hypot(np.linalg.norm(slopes), doubt), "low": low, "high": high}
            row |= {
                "sampling_sigma": sampling,
                "variable_per_tonne": hourly["variable_per_hour"] / hourly["tonnes_per_hour"],
            }
            row |= {"margin_per_tonne": hourly["margin_per_hour"] / hourly["tonnes_per_hour"], **hourly}
        rows.append(row | {"note": next(filter(None, everything["note"]), "")})
    columns = "periods hours probability cost_per_tonne sigma low high margin_per_tonne tonnes_per_hour cost_per_hour margin_per_hour assumed_share note sampling_sigma variable_per_tonne"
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
    hours, tonnes = _hours_and_tonnes(periods, costs, table[by], product)
    return table.assign(
        product=product, cost_per_hour=table["money"] / hours, cost_per_tonne=table["money"] / tonnes
    ).drop(columns="money")


def emissions(periods: pd.DataFrame, costs: ByPeriod, by: str, product: str) -> pd.DataFrame:
    """By label and resource: the whole mill's tonnes an hour, and the kg that follow its cost to a tonne of a product."""
    parts = []
    for period, each in costs.items():
        lines, hours = each.lines.loc[each.emissions.index], periods.at[period, "hours"]
        emitted = each.emissions * hours
        reaching = emitted * each.shares[product][lines["work_centre"]].to_numpy()
        parts.append(lines[["resource"]].assign(**{by: periods.at[period, by]}, emitted=emitted, reaching=reaching))
    table = pd.concat(parts).groupby([by, "resource"])[["emitted", "reaching"]].sum(skipna=False).reset_index()
    hours, tonnes = _hours_and_tonnes(periods, costs, table[by], product)
    columns = {
        "product": product,
        "emissions_per_hour": table["emitted"] / hours,
        "kg_per_tonne": TONNE * table["reaching"] / tonnes,
    }
    return table[[by, "resource"]].assign(**columns)


def _hours_and_tonnes(
    periods: pd.DataFrame, costs: ByPeriod, labels: pd.Series, product: str
) -> tuple[pd.Series, pd.Series]:
    """Of the periods that have each of the `labels`, which is named after a column of `periods`."""
    hours = periods.loc[list(costs), "hours"]
    tonnes = hours * [each.products.at[product, "tonnes_per_hour"] for each in costs.values()]
    by = periods[labels.name]
    return labels.map(hours.groupby(by).sum()).astype(float), labels.map(tonnes.groupby(by).sum()).astype(float)


def uncertainty_sources(periods: pd.DataFrame, costs: ByPeriod, product: str) -> pd.Series:
    """Each sensor's and assumption's share of the variance that they give the product's mean cost."""
    squares = pooled_error(periods, costs, list(costs), product).slopes ** 2
    return (squares / squares.sum()).sort_values(ascending=False).rename("share").rename_axis("source")
