"""What it is worth to run a grade's cheapest regime in place of another. The costs must be at equal prices."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from costing.amounts import nudged, sigma_of
from costing.costs import Costs
from costing.prices.calendar import HOURS_A_YEAR
from costing.summary import STOCK_DRAWN, ByPeriod, by_source, difference, pooled_error
from costing.variances import costed_periods

COLUMNS = "regime grade instead per_tonne sigma variable_per_tonne per_hour per_year per_year_sigma per_year_if_sold per_year_if_sold_sigma hours_freed"


class Hourly(NamedTuple):
    """An hour of a regime, as amounts: the product's `tonnes`, its own `variable` cost, and the `cash` that it takes.

    The cash has the variable cost of losses too, and is net of what the other products earn over theirs.
    """

    tonnes: np.ndarray
    variable: np.ndarray
    cash: np.ndarray


def savings(periods: pd.DataFrame, costs: ByPeriod, product: str, running_hours: float = HOURS_A_YEAR) -> pd.DataFrame:
    """For each regime but its grade's cheapest. A year has `running_hours`, shared among the regimes as the periods are.

    `per_year` is the cash saved on the same tonnes, and `per_hour` that for each hour of the regime. `per_year_if_sold`
    is the margin gained in the same hours, if whatever is made in them sells.
    """
    table, rows = costed_periods(periods, costs, product), []
    table["tonnes"] = table["tonnes_per_hour"] * table["hours"]
    for grade, part in table.groupby("grade"):
        members = {regime: list(group.index) for regime, group in part.groupby("regime")}
        means = {
            name: np.average(part.loc[own, "cost_per_tonne"], weights=part.loc[own, "tonnes"])
            for name, own in members.items()
        }
        best = min(means, key=means.__getitem__)
        for regime in (name for name in members if name != best):
            hours = running_hours * part.loc[members[regime], "hours"].sum() / table["hours"].sum()
            gap, sigma = difference(periods, costs, members[best], members[regime], product)
            row = {"regime": regime, "grade": grade, "instead": best, "per_tonne": gap, "sigma": sigma}
            rows.append(row | _worth(periods, costs, members[regime], members[best], product, hours))
    return pd.DataFrame(rows, columns=COLUMNS.split()).sort_values("per_year", ascending=False, ignore_index=True)


def _worth(
    periods: pd.DataFrame,
    costs: ByPeriod,
    dear: Sequence[Hashable],
    best: Sequence[Hashable],
    product: str,
    hours: float,
) -> dict[str, float]:
    """Of running as in the `best` periods, in place of so many `hours` of the `dear` ones."""
    each = dict(zip((*dear, *best), _hourly([costs[period] for period in (*dear, *best)], product), strict=True))
    weights = periods["hours"]
    now, instead = (
        Hourly(*np.average([each[p] for p in own], axis=0, weights=weights[list(own)])) for own in (dear, best)
    )
    price = costs[best[0]].products.at[product, "price"]

    def scatter(own: Sequence[Hashable], per_tonne: float) -> float:
        """How far the mean of (cash less `per_tonne` on the tonnes) might move if other periods had been seen."""
        values, shares = np.array([each[p].cash[0] - per_tonne * each[p].tonnes[0] for p in own]), weights[list(own)]
        shares = (shares / shares.sum()).to_numpy()
        return float(np.sqrt(shares**2 @ (values - shares @ values) ** 2 * len(own) / max(len(own) - 1, 1)))

    ratio = now.tonnes / instead.tonnes
    same_tonnes = now.cash - ratio * instead.cash
    same_hours = price * (instead.tonnes - now.tonnes) - (instead.cash - now.cash)
    # The sensors' own moves leave out the faults that are still open, and the stock that one regime draws and not the other.
    pooled = [pooled_error(periods, costs, own, product) for own in (dear, best)]
    drawn = np.diff([each.slopes.get(STOCK_DRAWN, 0.0) for each in pooled])
    shared = now.tonnes[0] * np.r_[[each.doubt for each in pooled], drawn]
    cash_sigmas = [
        scatter(dear, instead.cash[0] / instead.tonnes[0]),
        ratio[0] * scatter(best, instead.cash[0] / instead.tonnes[0]),
    ]
    return {
        "variable_per_tonne": now.variable[0] / now.tonnes[0] - instead.variable[0] / instead.tonnes[0],
        "per_hour": same_tonnes[0],
        "per_year": hours * same_tonnes[0],
        "per_year_sigma": hours * math.hypot(sigma_of(same_tonnes), *cash_sigmas, *shared),
        "per_year_if_sold": hours * same_hours[0],
        "per_year_if_sold_sigma": hours
        * math.hypot(sigma_of(same_hours), scatter(dear, price), scatter(best, price), *shared),
        "hours_freed": hours * (1 - ratio[0]),
    }


def _hourly(costs: Sequence[Costs], product: str) -> list[Hourly]:
    """Their errors have the same sources."""
    tables = [_with_cash(each, product) for each in costs]
    moves = by_source(costs, [table[:, 1:] for table in tables])[1]
    return [Hourly(*nudged(table[:, 0], own)) for table, own in zip(tables, moves, strict=True)]


def _with_cash(costs: Costs, product: str) -> np.ndarray:
    """A row for each part of `Hourly`: its value, then its moves. The products are the first of the sinks."""
    made, variable, own = costs.made.to_numpy().T, costs.variable.to_numpy().T, costs.made.columns.get_loc(product)
    prices, kinds = costs.products["price"].to_numpy(), costs.products["kind"].tolist()
    sold = [at for at in range(len(made)) if at != own and not np.isnan(prices[at])]
    borne = [own, *sold, *(at for at, kind in enumerate(kinds) if kind == "loss")]
    return np.array([made[own], variable[own], variable[borne].sum(axis=0) - prices[sold] @ made[sold]])
