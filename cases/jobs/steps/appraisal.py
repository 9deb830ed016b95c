"""From solved scenarios to their economics."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cases.folder.studies import Economics, Studies
from costing.allocation import HOUR
from costing.projects.budgets import FIXED_COST, REVENUE, VARIABLE_COST, money_by_kind
from costing.projects.cash_flows import Outlook, Project, cash_flows, measures, worth, worth_of_one
from costing.projects.risk import Exposure, Venture, simulate_worth, tornado
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.mistakes import located

BASE = "base"
COLUMNS = "scenario status capital cost_per_tonne ebitda ebitda_change npv npv_sigma npv_low npv_high irr payback_years chance_best new_product break_even_price reason npv_mean chance_of_loss"
SAME_TONNAGE = 1e-3
RANGE = (0.05, 0.95)  # the quantiles that are given as low and high


@dataclass
class OperatingPoint:
    """`values` are specifications in SI. `held` has the base mill's quantities, for scenarios that keep them.

    `broken` has the margins of the physical limits that the base mill itself breaks there, by unit and limit.
    """

    regime: str
    share: float
    grade: str | None
    date: datetime.date | None
    values: dict[str, float]
    held: dict[str, float]
    name: str = ""  # the regime in words
    broken: dict[tuple[str, str], float] = field(default_factory=dict)


@dataclass
class SolvedScenario:
    """`products` has hourly means over the regimes, and `exposure` a year's money. `project` has only its own terms.

    By regime: `budgets` has an hour's money, and `slopes` the margin's and the held quantities' slopes. `own_errors` has
    an hour's margin per sigma of each value that the scenario assumes.
    """

    name: str
    project: Project
    tie_in_hours: float
    exposure: Exposure
    by_regime: pd.DataFrame
    products: pd.DataFrame
    kpis: pd.DataFrame
    qualities: pd.Series
    budgets: list[pd.DataFrame]
    slopes: list[pd.DataFrame]
    own_errors: pd.Series
    remarks: list[str]


@dataclass
class FailedScenario:
    name: str
    reason: str


def appraise(
    studies: Studies,
    outlook: Outlook,
    scenarios: Sequence[SolvedScenario | FailedScenario],
    points: list[OperatingPoint],
    errors: pd.DataFrame,
    draws: pd.DataFrame | None,
) -> dict[str, pd.DataFrame]:
    """`errors` has how the specifications move with each sensor's error, and `draws` a calibration's bootstrap."""
    terms, solved = studies.economics, {each.name: each for each in scenarios if isinstance(each, SolvedScenario)}
    base, hours = solved[BASE], terms.hours_per_year
    if draws is not None:
        errors, draws = _with_bootstrap(errors, draws)
    for each in (each for each in solved.values() if each.tie_in_hours and not base.products["revenue_per_hour"].any()):
        raise InputError(
            f"{studies.place('scenarios', each.name)}: A tie-in costs the margin that it stops, so the products need prices."
        )
    ventures = {name: _venture(each, base, points, errors, terms, outlook) for name, each in solved.items()}
    with located(studies.place("economics", "correlations")):
        ranged = {name for venture in ventures.values() for name in venture.sources}
        # A scenario that failed takes its own prices with it.
        pairs = [pair for pair in terms.correlations if len(solved) == len(scenarios) or set(pair[:2]) <= ranged]
        worths = simulate_worth(ventures, outlook, terms.samples, studies.seed, pairs, draws)
    rows = [
        _row(each, base, ventures[each.name].project, outlook, worths, hours)
        if isinstance(each, SolvedScenario)
        else {"scenario": each.name, "status": "failed", "reason": each.reason}
        for each in scenarios
    ]

    def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(dict(zip(solved, tables, strict=True)), names=["scenario"]).reset_index()

    products = stacked(each.products for each in solved.values())
    products["cost_per_tonne"] = products["cost_per_hour"] / products["tonnes_per_hour"]
    products["ebitda"] = (products["revenue_per_hour"] - products["cost_per_hour"]) * hours
    forecasts = stacked(cash_flows(venture.project, outlook) for venture in ventures.values())
    return {
        "scenarios": pd.DataFrame(rows, columns=COLUMNS.split()),
        "scenario_products": products,
        "scenario_regimes": stacked(
            each.by_regime.drop(columns=["sigma", "assumed_share"]) for each in solved.values()
        ),
        "scenario_kpis": stacked(each.kpis for each in solved.values()),
        "forecasts": forecasts[forecasts["scenario"] != BASE],
        "tornado": stacked(tornado(venture, outlook) for venture in ventures.values()),
    }


def _with_bootstrap(errors: pd.DataFrame, draws: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The bootstrap stands in for what one period's readings say of its parameters. Its draws come back in sigmas."""
    spread = draws.std().replace(0, 1.0)
    own = pd.DataFrame(np.diag(spread), spread.index, spread.index)
    return pd.concat([errors.drop(index=spread.index, errors="ignore"), own]).fillna(0), (draws - draws.mean()) / spread


def _venture(
    each: SolvedScenario,
    base: SolvedScenario,
    points: list[OperatingPoint],
    errors: pd.DataFrame,
    terms: Economics,
    outlook: Outlook,
) -> Venture:
    slope = pd.Series(dtype=float)
    for point, own, usual in zip(points, each.slopes, base.slopes, strict=True):
        through = [own.iloc[0][f"held {key}"] * usual.loc[key] for key in usual.index[1:] if f"held {key}" in own]
        slope = slope.add(
            point.share * (own.iloc[0].reindex(usual.columns, fill_value=0) + sum(through) - usual.iloc[0]),
            fill_value=0,
        )
    hourly = pd.concat([HOUR * slope.reindex(errors.index, fill_value=0) @ errors, each.own_errors])
    before, after = (money_by_kind(mill.exposure.budget) for mill in (base, each))
    contribution = (before[REVENUE] - before[VARIABLE_COST]) / terms.hours_per_year
    changes = {kind: after[kind] - before[kind] for kind in after}
    usual_spreads, spreads = base.exposure.spreads, each.exposure.spreads
    contracts = [
        name for name, (low, high) in spreads.items() if low == high and usual_spreads.get(name) != (low, high)
    ]
    exposure = replace(each.exposure, spreads={**usual_spreads, **spreads}, contracts=contracts)
    on_paths = exposure.on_paths(outlook).sub(base.exposure.on_paths(outlook), fill_value=0)
    project = replace(
        each.project,
        tie_in=contribution * each.tie_in_hours,
        on_paths={line: (money, quantity) for line, money, quantity in on_paths.itertuples()},
        **changes,  # type: ignore[arg-type]
    )
    return Venture(project, exposure, base.exposure, terms.capital_range, (terms.hours_per_year * hourly).to_dict())


def _row(
    scenario: SolvedScenario,
    base: SolvedScenario,
    project: Project,
    outlook: Outlook,
    worths: pd.DataFrame,
    hours: float,
) -> dict[str, object]:
    name, made, money = scenario.name, scenario.products, money_by_kind(scenario.exposure.budget)
    row = {
        "scenario": name,
        "status": "solved",
        "capital": project.capital,
        "cost_per_tonne": made["cost_per_hour"].iloc[0] / made["tonnes_per_hour"].iloc[0],
        "ebitda": money[REVENUE] - money[VARIABLE_COST] - money[FIXED_COST],
        **measures(project, outlook),
        "npv_mean": worths[name].mean(),
        "npv_sigma": worths[name].std(),
        "npv_low": worths[name].quantile(RANGE[0]),
        "npv_high": worths[name].quantile(RANGE[1]),
        "chance_of_loss": (worths[name] < 0).mean(),
        "chance_best": (worths.idxmax(axis=1) == name).mean(),
        "reason": "",
    }
    new = [
        product for product in made.index if product not in base.products.index and made.at[product, "revenue_per_hour"]
    ]
    if len(new) == 1:
        revenue, tonnes = made.loc[new[0], ["revenue_per_hour", "tonnes_per_hour"]]
        spare = worth(project, outlook) / (hours * worth_of_one(REVENUE, project, outlook))
        row |= {"new_product": new[0], "break_even_price": (revenue - spare) / tonnes}
    return row


def unpriced_changes(studies: Studies, scenario: SolvedScenario, base: SolvedScenario) -> list[str]:
    """Remarks on the products whose tonnes a scenario changes, where those tonnes count for nothing."""
    unpriced = base.products.loc[base.products["revenue_per_hour"] == 0, "tonnes_per_hour"]
    changes = (scenario.products["tonnes_per_hour"] / unpriced - 1).dropna()
    return [
        f"{studies.place('scenarios', scenario.name)}: {scenario.name} changes the tonnes of {name} by {change:+.1%}, "
        "which counts for nothing, since it has no price. Give it one, or hold its flow."
        for name, change in changes[changes.abs() > SAME_TONNAGE].items()
    ]
