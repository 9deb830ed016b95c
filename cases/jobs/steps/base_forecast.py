"""The tables of the base mill's own forecast."""

import datetime
from dataclasses import replace

import pandas as pd

from cases.folder.studies import Studies
from cases.jobs.steps.appraisal import OperatingPoint, SolvedScenario
from costing.projects.budgets import REVENUE, money_by_kind
from costing.projects.cash_flows import Outlook
from costing.projects.forecast import AS_RUN, Running, dearest, forecast, yearly_budgets, years_in_profit
from flowsheet_lib.support.errors import InputError


def base_forecast(
    studies: Studies, outlook: Outlook, base: SolvedScenario, points: list[OperatingPoint], day: datetime.date
) -> dict[str, pd.DataFrame]:
    assert studies.forecast
    if not money_by_kind(base.exposure.budget)[REVENUE]:
        raise InputError(f"{studies.place('forecast')}: A forecast needs a product with a price in costs.toml.")
    outlook, product = replace(outlook, years=studies.forecast.years), base.products.index[0]
    regimes = [
        Running(
            point.regime,
            point.grade,
            studies.economics.hours_per_year * point.share,
            budget,
            *base.by_regime.loc[(point.regime, product), ["tonnes_per_hour", "cost_per_tonne"]],
        )
        for point, budget in zip(points, base.budgets, strict=True)
    ]
    years = {
        case: forecast(budget, outlook, studies.forecast.efficiency_gain)
        for case, budget in yearly_budgets(regimes).items()
    }
    names = [regime.name for regime in dearest(regimes) or ()]
    rows = [
        (
            case,
            *(["", ""] if case == AS_RUN else names),
            table["ebitda"].iloc[0],
            years_in_profit(table["ebitda"].to_numpy()),
        )
        for case, table in years.items()
    ]
    by_year = pd.concat(years, names=["case"]).reset_index()
    return {
        "base_forecast": by_year.assign(year=by_year["year"] + day.year),
        "years_in_profit": pd.DataFrame(rows, columns=["case", "without", "instead", "ebitda", "years"]),
    }
