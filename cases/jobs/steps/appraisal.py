"""From solved scenarios to their economics."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.folder.studies import Studies
from costing.economics import Outlook, Project, simulate_worth, tornado
from costing.file import CostFile

BASE = "base"
COLUMNS = "scenario status capital cost_per_tonne ebitda ebitda_change npv npv_sigma npv_low npv_high irr payback_years chance_best new_product break_even_price reason"


@dataclass
class OperatingPoint:
    """`values` are specifications in SI. `held` has the base mill's quantities, for scenarios that keep them."""

    regime: str
    share: float
    grade: str | None
    date: datetime.date | None
    values: dict[str, float]
    held: dict[str, float]


@dataclass
class SolvedScenario:
    """Hourly averages over the regimes. `slopes` has the margin's and the held quantities' slopes by regime."""

    name: str
    capital: float
    file: CostFile
    by_regime: pd.DataFrame
    products: pd.DataFrame
    spending: pd.Series
    kpis: pd.DataFrame
    slopes: list[pd.DataFrame]


@dataclass
class FailedScenario:
    name: str
    reason: str


def appraise(
    studies: Studies,
    scenarios: Sequence[SolvedScenario | FailedScenario],
    points: list[OperatingPoint],
    errors: pd.DataFrame,
    draws: pd.DataFrame | None,
) -> dict[str, pd.DataFrame]:
    """`errors` has how the specifications move with each sensor's error, and `draws` a calibration's bootstrap."""
    terms, solved = studies.economics, {each.name: each for each in scenarios if isinstance(each, SolvedScenario)}
    outlook = Outlook(terms.years, terms.discount_rate, terms.price_trend, terms.cost_trend, terms.tax_rate)
    if draws is not None:
        errors, draws = _with_bootstrap(errors, draws)
    projects = {
        name: _project(each, solved[BASE], points, errors, terms.hours_per_year) for name, each in solved.items()
    }
    ranges = {"capital": terms.capital_range} | _price_ranges(each.file for each in solved.values())
    worth = simulate_worth(projects, outlook, ranges, terms.samples, studies.seed, draws)
    rows = [
        _row(each, solved[BASE], projects[each.name], outlook, worth, terms.hours_per_year)
        if isinstance(each, SolvedScenario)
        else {"scenario": each.name, "status": "failed", "reason": each.reason}
        for each in scenarios
    ]

    def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(dict(zip(solved, tables, strict=True)), names=["scenario"]).reset_index()

    products = stacked(each.products for each in solved.values())
    products["cost_per_tonne"] = products["cost_per_hour"] / products["tonnes_per_hour"]
    products["ebitda"] = (products["revenue_per_hour"] - products["cost_per_hour"]) * terms.hours_per_year
    forecasts = stacked(
        outlook.forecast(p.capital, sum(p.revenues.values()), sum(p.costs.values())) for p in projects.values()
    )
    return {
        "scenarios": pd.DataFrame(rows, columns=COLUMNS.split()),
        "scenario_products": products,
        "scenario_regimes": stacked(
            each.by_regime.drop(columns=["sigma", "assumed_share"]) for each in solved.values()
        ),
        "scenario_kpis": stacked(each.kpis for each in solved.values()),
        "forecasts": forecasts[forecasts["scenario"] != BASE],
        "tornado": stacked(tornado(project, outlook, ranges) for project in projects.values()),
    }


def _with_bootstrap(errors: pd.DataFrame, draws: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The bootstrap stands in for what one period's readings say of its parameters. Its draws come back in sigmas."""
    spread = draws.std().replace(0, 1.0)
    own = pd.DataFrame(np.diag(spread), spread.index, spread.index)
    return pd.concat([errors.drop(index=spread.index, errors="ignore"), own]).fillna(0), (draws - draws.mean()) / spread


def _price_ranges(files: Iterable[CostFile]) -> dict[str, tuple[float, float]]:
    """As factors on the usual price."""
    ranges = {}
    for file in files:
        for name, item in (file.resources | file.products).items():
            if item.range and item.price and (usual := file.money(item.price)[0]):
                low, high = sorted(file.money(end)[0] / usual for end in item.range)
                ranges[name] = low, high
    return ranges


def _project(
    each: SolvedScenario, base: SolvedScenario, points: list[OperatingPoint], errors: pd.DataFrame, hours: float
) -> Project:
    slope = pd.Series(dtype=float)
    for point, own, usual in zip(points, each.slopes, base.slopes, strict=True):
        through = [own.iloc[0][f"held {key}"] * usual.loc[key] for key in usual.index[1:] if f"held {key}" in own]
        slope = slope.add(
            point.share * (own.iloc[0].reindex(usual.columns, fill_value=0) + sum(through) - usual.iloc[0]),
            fill_value=0,
        )
    revenues = each.products["revenue_per_hour"].sub(base.products["revenue_per_hour"], fill_value=0)
    spread = 3600 * hours * slope.reindex(errors.index, fill_value=0) @ errors
    return Project(
        each.capital,
        (hours * revenues).to_dict(),
        (hours * each.spending.sub(base.spending, fill_value=0)).to_dict(),
        spread.to_dict(),
    )


def _row(
    scenario: SolvedScenario,
    base: SolvedScenario,
    project: Project,
    outlook: Outlook,
    worth: pd.DataFrame,
    hours: float,
) -> dict[str, object]:
    name, made = scenario.name, scenario.products
    row = {
        "scenario": name,
        "status": "solved",
        "capital": scenario.capital,
        "cost_per_tonne": made["cost_per_hour"].iloc[0] / made["tonnes_per_hour"].iloc[0],
        "ebitda": (made["revenue_per_hour"].sum() - scenario.spending.sum()) * hours,
        **project.measures(outlook),
        "npv_sigma": worth[name].std(),
        "npv_low": worth[name].quantile(0.05),
        "npv_high": worth[name].quantile(0.95),
        "chance_best": (worth.idxmax(axis=1) == name).mean(),
        "reason": "",
    }
    new = [
        product for product in made.index if product not in base.products.index and made.at[product, "revenue_per_hour"]
    ]
    if len(new) == 1:
        price = made.at[new[0], "revenue_per_hour"] / made.at[new[0], "tonnes_per_hour"]
        row |= {"new_product": new[0], "break_even_price": price * project.break_even(outlook, new[0])}
    return row
