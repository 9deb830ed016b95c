"""Why one regime or period costs more than another."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from costing.costs import VALUE
from costing.summary import ByPeriod, figures_of
from flowsheet_lib.support.errors import choose

PARTS = ["price", "usage", "volume"]
DEAR = 3.5  # robust sigmas above its regime
SIGMAS_IN_MEDIAN, FEWEST_CHEAP = 1.4826, 3  # the median of a half-normal, and how many it needs
LEAST_OF_SIGMA, LEAST_OF_COST = 0.3, 1e-4  # floors under the usual scatter


def _average(
    periods: pd.DataFrame, costs: ByPeriod, members: Sequence[Hashable], product: str
) -> tuple[pd.DataFrame, float]:
    hours, own = periods.loc[list(members), "hours"].to_numpy(float), [costs[period] for period in members]
    weights, [rates] = hours / hours.sum(), figures_of(own, product, ["tonnes_per_hour"])
    lines = sum(weight * each.as_charged(product) for weight, each in zip(weights, own, strict=True))
    return lines, float(weights @ rates)


def variance(
    periods: pd.DataFrame,
    costs: ByPeriod,
    first: Sequence[Hashable],
    second: Sequence[Hashable],
    product: str,
    per: str = "tonne",
) -> pd.DataFrame:
    """Split the change in a product's cost from some periods to others into price, usage and volume.

    Price is the change of price on the second's quantity. Volume is fixed cost spread over more or fewer tonnes,
    and per hour also the variable cost of those tonnes. Usage is the rest of the variable cost, at the first's price.

    Args:
        periods: A row for each period, with its `hours`.
        costs: By period, what `CostModel.evaluate` gave.
        first: The periods to compare from.
        second: And to.
        product: Its name.
        per: "tonne" or "hour".

    Returns:
        By work centre and resource: `price`, `usage`, `volume` and `total`, in the currency per tonne or per hour.

    Example:
        >>> from costing import CostModel
        >>> model = CostModel(None, {
        ...     "currency": "EUR",
        ...     "resources": {"wood": {"price": "100 EUR/t"}},
        ...     "centres": {"mill": {"uses": {"wood": "20 t/h"}, "sends": {"pulp": "10 t/h"}}},
        ...     "products": {"pulp": {"flow": "10 t/h"}},
        ... })
        >>> before = model.evaluate()
        >>> model.set_prices(prices={"wood": "110 EUR/t"})
        >>> costs, periods = {1: before, 2: model.evaluate()}, pd.DataFrame({"hours": 8}, [1, 2])
        >>> variance(periods, costs, [1], [2], "pulp")["price"].round().tolist()
        [20.0]
    """
    (old, old_tonnes), (new, new_tonnes) = (_average(periods, costs, members, product) for members in (first, second))
    old_price = (
        (old["cost"] / old["quantity"])
        .where(old["quantity"] != 0, new["cost"] / new["quantity"])
        .where((old["quantity"] != 0) | (new["quantity"] != 0), 0)
    )
    fixed = old.index.get_level_values("kind") == "fixed"
    before, after = (old_tonnes, new_tonnes) if choose("basis", per, ("tonne", "hour")) == "tonne" else (1.0, 1.0)
    total = new["cost"] / after - old["cost"] / before
    price = (new["cost"] - old_price * new["quantity"]) / after
    volume = (total - price).where(fixed, old["cost"] * (new_tonnes / old_tonnes - 1) if per == "hour" else 0.0)
    table = pd.DataFrame({"price": price, "usage": total - price - volume, "volume": volume, "total": total})
    return table.groupby(["work_centre", "resource"], sort=False).sum(skipna=False).reset_index()


def costed_periods(periods: pd.DataFrame, costs: ByPeriod, product: str) -> pd.DataFrame:
    names = ["cost_per_tonne", "sigma", "tonnes_per_hour"]
    found = pd.DataFrame(figures_of(costs.values(), product, names).T, list(costs), names)
    return periods.drop(columns=found.columns, errors="ignore").join(found, how="inner").dropna(subset="cost_per_tonne")


def _stands_out(per_tonne: pd.Series, table: pd.DataFrame) -> pd.Series:
    gaps = per_tonne - per_tonne.groupby(table["regime"]).transform("median")
    # The cheap side gives the usual scatter, since dear spells cannot widen it.
    usual = SIGMAS_IN_MEDIAN * gaps[gaps < 0].abs().median() if (gaps < 0).sum() >= FEWEST_CHEAP else np.inf
    least = np.maximum(LEAST_OF_SIGMA * table["sigma"], LEAST_OF_COST * table["cost_per_tonne"].abs())
    return gaps > DEAR * np.maximum(usual, least)


def dear_periods(periods: pd.DataFrame, costs: ByPeriod, product: str) -> pd.DataFrame:
    """Periods whose full or variable cost is clearly more than is usual for their regime, each with the largest part of the variance."""
    table, rows = costed_periods(periods, costs, product), []
    variable = (
        pd.Series({period: costs[period].variable.at[VALUE, product] for period in table.index})
        / table["tonnes_per_hour"]
    )
    # Waste shows far more clearly without the fixed cost, which moves with every small change of rate.
    dear = _stands_out(table["cost_per_tonne"], table) | _stands_out(variable, table)
    for period in table.index[dear]:
        regime = table.at[period, "regime"]
        parts = variance(periods, costs, list(table.index[(table["regime"] == regime) & ~dear]), [period], product)
        by_cause = parts.groupby("resource")[PARTS].sum().stack()
        (resource, part), size = by_cause.idxmax(), by_cause.max()
        centre = parts.loc[parts[part].where(parts["resource"] == resource).idxmax(), "work_centre"]
        rows.append((period, regime, parts["total"].sum(), f"{resource} {part}", centre, size))
    return pd.DataFrame(
        rows, columns=["period", "regime", "excess_per_tonne", "cause", "work_centre", "cause_per_tonne"]
    )
