"""Costs over many periods. `periods` has a row for each, with its `hours` and labels such as `grade` and `regime`."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from costing.allocation import TONNE
from costing.costs import Costs, estimates_of, reaching_shares

ByPeriod = Mapping[Hashable, Costs]
STOCK_DRAWN = "stock drawn down"  # among the sources of error
# Assumed: the sigma of what a tonne from the tanks had cost, as a share of the product's cost. If cost is sent to an inventory,
# a period draws it back at its own rate, which is roughly right. Otherwise that tonne looks free.
VALUED_STOCK, UNVALUED_STOCK = 0.1, 0.5
ROUND_OFF = 1e-6  # of a variance. The root of what is left would magnify it


def product_costs(periods: pd.DataFrame, costs: ByPeriod) -> pd.DataFrame:
    """A row for each period and product, loss or inventory."""
    table = pd.concat({period: each.products for period, each in costs.items()}, names=["period"]).reset_index()
    table = table.join(periods[[name for name in ("hours", "grade", "regime") if name in periods]], on="period")
    return table.assign(variable_per_hour=np.concatenate([each.variable.to_numpy()[0] for each in costs.values()]))


class PooledCost(NamedTuple):
    """The cost per tonne of some periods together. A sensor's error recurs in every period, so it does not average out.

    `slopes` is per sigma of each sensor and of the stock that is drawn down, and `doubt` the sigma from the faults
    still open. `sampling` is no error of sensors or model: it is how far the mean might move if other periods had been seen.
    """

    mean: float
    slopes: pd.Series
    doubt: float
    sampling: float


def figures_of(costs: Iterable[Costs], product: str, names: Sequence[str]) -> np.ndarray:
    """A row for each of these columns of `products`, and a column for each period."""
    found = [[each.products.at[product, name] for name in names] for each in costs]
    return np.array(found, dtype=float).reshape(-1, len(names)).T


def by_source(costs: Sequence[Costs], moves: Sequence[np.ndarray]) -> tuple[list[str], np.ndarray]:
    """Each period's `moves` end in an axis by its own sources of error. Gives all the sources, and the moves by those."""
    own_sources = [tuple(estimates_of(each).sources) for each in costs]
    sources = {name: at for at, name in enumerate(dict.fromkeys(chain.from_iterable(dict.fromkeys(own_sources))))}
    places = {own: np.array([sources[name] for name in own], dtype=int) for own in set(own_sources)}
    found = np.zeros((len(costs), *moves[0].shape[:-1], len(sources)))
    for row, own, given in zip(found, own_sources, moves, strict=True):
        row[..., places[own]] = given
    return list(sources), found


def pooled_error(periods: pd.DataFrame, costs: ByPeriod, members: Sequence[Hashable], product: str) -> PooledCost:
    own = [costs[period] for period in members]
    per_tonne, sigmas, rates = figures_of(own, product, ["cost_per_tonne", "sigma", "tonnes_per_hour"])
    weights = rates * periods.loc[list(members), "hours"].to_numpy()
    weights /= weights.sum()
    sources, slopes = by_source(own, [each.sensitivities[product].to_numpy() for each in own])
    slopes[np.isnan(slopes)] = 0
    mean, beyond_sensors = float(weights @ per_tonne), sigmas**2 - (slopes**2).sum(axis=1)
    doubt = np.sqrt(np.where(beyond_sensors < ROUND_OFF * sigmas**2, 0, beyond_sensors))
    scatter = weights**2 @ (per_tonne - mean) ** 2 * len(own) / max(len(own) - 1, 1)
    moves = pd.Series(weights @ slopes, sources)
    if "stock_drawn" in periods and (drawn := periods.loc[list(members), "stock_drawn"].fillna(0).to_numpy()).any():
        moves[STOCK_DRAWN] = (
            (VALUED_STOCK if len(_into_tanks(own[0])) else UNVALUED_STOCK) * weights @ (drawn * per_tonne)
        )
    return PooledCost(mean, moves, float(weights @ doubt), float(np.sqrt(scatter)))


def summarise(periods: pd.DataFrame, costs: ByPeriod, by: str) -> pd.DataFrame:
    """Cost and margin of each product by regime, grade or any other label. `low` and `high` span 90 % of the tonnes.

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
            tonnes = (part["hours"] * part["tonnes_per_hour"]).abs()
            low, high = np.quantile(part["cost_per_tonne"], [0.05, 0.95], weights=tonnes, method="inverted_cdf")
            row |= {"cost_per_tonne": mean, "sigma": np.hypot(np.linalg.norm(slopes), doubt), "low": low, "high": high}
            row |= {
                "sampling_sigma": sampling,
                "variable_per_tonne": hourly["variable_per_hour"] / hourly["tonnes_per_hour"],
            }
            row |= {"margin_per_tonne": hourly["margin_per_hour"] / hourly["tonnes_per_hour"], **hourly}
            if by == "grade":
                more = _stock_at_one_rate(periods, costs, list(part["period"]), product)
                for per, amount in (("tonne", more), ("hour", more * row["tonnes_per_hour"])):
                    row[f"cost_per_{per}"] += amount
                    row[f"margin_per_{per}"] -= amount
        rows.append(row | {"note": next(filter(None, everything["note"]), "")})
    columns = "periods hours probability cost_per_tonne sigma low high margin_per_tonne tonnes_per_hour cost_per_hour margin_per_hour assumed_share note sampling_sigma variable_per_tonne"
    return pd.DataFrame(rows, columns=[by, "product", *columns.split()])


def _into_tanks(costs: Costs) -> np.ndarray:
    """Each charge, per hour, that goes with the stock which builds up in tanks."""
    charges = costs.charges
    return charges["cost_per_hour"].to_numpy()[
        [driver.endswith("accumulation") for driver in charges["driver"].tolist()]
    ]


def _stock_at_one_rate(periods: pd.DataFrame, costs: ByPeriod, members: Sequence[Hashable], product: str) -> float:
    """What it adds to a product's cost per tonne if stock is drawn down at the rate at which it was put by.

    Each period passes stock on at its own rate. That is highest while the tanks drain, so the periods together draw
    more value than they put in.
    """
    hours, drawn = periods.reindex(index=members, columns=["hours", "stock_drawn"]).fillna(0).to_numpy().T
    if not drawn.any():
        return 0.0
    own = [costs[period] for period in members]
    made = {name: hours * figures_of(own, name, ["cost_per_hour", "tonnes_per_hour"]) for name in own[0].made}
    (cost, tonnes), stocked = (
        np.nansum(list(made.values()), axis=0),
        hours * [np.nansum(_into_tanks(each)) for each in own],
    )
    rate = min(np.abs(stocked).sum() / np.abs(drawn * tonnes).sum(), cost.sum() / tonnes.sum())
    own_cost, own_tonnes = made[product].sum(axis=1)
    return float((stocked.sum() + rate * drawn @ tonnes) * own_cost / (cost.sum() or np.inf) / own_tonnes)


def difference(
    periods: pd.DataFrame, costs: ByPeriod, first: Sequence[Hashable], second: Sequence[Hashable], product: str
) -> tuple[float, float]:
    """The second's cost per tonne less the first's, with a sigma from which their shared errors cancel."""
    a, b = (pooled_error(periods, costs, members, product) for members in (first, second))
    errors = [*b.slopes.sub(a.slopes, fill_value=0), a.doubt, b.doubt, a.sampling, b.sampling]
    return b.mean - a.mean, float(np.linalg.norm(errors))


def breakdown(periods: pd.DataFrame, costs: ByPeriod, by: str, product: str) -> pd.DataFrame:
    """The money that reaches a product, by label, work centre, unit and resource. An unobservable line stays NaN."""
    lines = _all_lines(periods, costs, by, product)
    money = lines["cost_per_hour"] * lines["reaching"] * lines["hours"]
    keys = [lines[name] for name in (by, "work_centre", "unit", "resource", "kind")]
    table = money.rename("money").groupby(keys, sort=False).sum(skipna=False).reset_index()
    hours, tonnes = _hours_and_tonnes(periods, costs, table[by], product)
    return table.assign(
        product=product, cost_per_hour=table["money"] / hours, cost_per_tonne=table["money"] / tonnes
    ).drop(columns="money")


def emissions(periods: pd.DataFrame, costs: ByPeriod, by: str, product: str) -> pd.DataFrame:
    """By label and resource: the whole mill's tonnes an hour, and the kg that follow its cost to a tonne of a product."""
    firsts = np.cumsum([0, *(len(each.lines) for each in costs.values())])
    rows = [first + each.emissions.index.to_numpy() for first, each in zip(firsts[:-1], costs.values(), strict=True)]
    lines = _all_lines(periods, costs, by, product).iloc[np.concatenate(rows)]
    emitted = lines["hours"] * np.concatenate([each.emissions.to_numpy() for each in costs.values()])
    lines = lines.assign(emitted=emitted, reaching=emitted * lines["reaching"])
    table = lines.groupby([by, "resource"])[["emitted", "reaching"]].sum(skipna=False).reset_index()
    hours, tonnes = _hours_and_tonnes(periods, costs, table[by], product)
    columns = {
        "product": product,
        "emissions_per_hour": table["emitted"] / hours,
        "kg_per_tonne": TONNE * table["reaching"] / tonnes,
    }
    return table[[by, "resource"]].assign(**columns)


def _all_lines(periods: pd.DataFrame, costs: ByPeriod, by: str, product: str) -> pd.DataFrame:
    """Every period's, with its label, its `hours`, and the share of each line that is `reaching` the product."""
    lines = pd.concat([each.lines for each in costs.values()], ignore_index=True)
    of_periods = periods.loc[list(costs)].iloc[np.repeat(range(len(costs)), [len(c.lines) for c in costs.values()])]
    reaching = np.concatenate([reaching_shares(each, product) for each in costs.values()])
    return lines.assign(**{name: of_periods[name].array for name in (by, "hours")}, reaching=reaching)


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
