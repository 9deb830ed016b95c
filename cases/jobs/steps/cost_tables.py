"""The cost tables of a study."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.jobs.steps.balance_tables import accounts_of, interval_costs
from cases.jobs.steps.bookkeeping import Balanced
from cases.jobs.steps.omissions import Omissions
from cases.jobs.steps.periods import Job, without_faults
from cases.jobs.steps.restating import Comparable
from cases.jobs.steps.steady import SteadyResults
from costing.allocation import TONNE
from costing.costs import reaching_shares
from costing.file import CostFile
from costing.ledger import tie_out
from costing.prices.calendar import HOURS_A_YEAR
from costing.savings import savings
from costing.summary import ByPeriod, breakdown, emissions, product_costs, summarise, uncertainty_sources
from costing.totals import spending, three_views, totals
from costing.variances import dear_periods, variance
from reconcile.result import Result

_ALWAYS = {"costs": ["period", "work_centre", "resource", "cost_per_hour"]}
NAMES = [
    "costs",
    "charges",
    "products",
    "grades",
    "breakdown",
    "variances",
    "savings",
    "dear_periods",
    "uncertainty",
    "price_sensitivity",
    "campaigns",
    "months",
    "ledger_tie_out",
    "views",
    "spending",
    "demand",
    "emissions",
    "all_in",
]
ALL_IN = ["grade", "product", "tonnes", "tonnes_sigma", "cost", "cost_sigma", "cost_per_tonne", "cost_per_tonne_sigma"]
PRICE_RISE = 0.1


def cost_tables(
    file: CostFile | None,
    steady: SteadyResults,
    comparable: Comparable | None,
    balanced: Balanced,
    ledger: pd.DataFrame | None,
    tables: Mapping[str, pd.DataFrame],
    omissions: Omissions,
) -> dict[str, pd.DataFrame]:
    """Every table is there even when empty, so that none is left over from an earlier run.

    `tables` has the `regimes`, which get their costs, and the `stocks`. Variances are the first product's.
    """
    found = {name: pd.DataFrame(columns=_ALWAYS.get(name, ["note"])) for name in NAMES}
    if file and steady.costs:
        with omissions.making("the costs in steady running"):
            found |= _by_period(steady.periods, steady.costs, list(file.products), tables["regimes"])
    if file and steady.costs and comparable:
        with omissions.making("the comparison of regimes"):
            found["regimes"] = _with_comparable(found["regimes"], steady.periods, comparable.costs)
            found |= _comparisons(steady, comparable.costs, next(iter(file.products)))
    if balanced.peaks:
        found["demand"] = balanced.peaks.table()
    found["interval_costs"] = interval_costs(balanced.sums)
    if file is None or (accounts := accounts_of(balanced, tables["stocks"])) is None:
        return found
    found["campaigns"], found["months"], whole = (totals(accounts, by) for by in ("campaign", "month", "grade"))
    found["spending"], tie = spending(accounts), None
    if ledger is not None:
        with omissions.making("ledger_tie_out.csv"):
            tie = found["ledger_tie_out"] = tie_out(accounts, ledger)
    with omissions.making("views.csv"):
        in_steady_running = found["grades"].reindex(columns=["grade", "product", "cost_per_tonne", "sigma"])
        found["views"] = three_views(file, in_steady_running, whole, tie, found["months"])
    found["all_in"] = whole[ALL_IN]
    return found


def _by_period(
    periods: pd.DataFrame, costs: ByPeriod, products: list[str], regimes: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(dict(zip(costs, tables, strict=True)), names=["period", None]).reset_index(0)

    lines = stacked(each.lines for each in costs.values())
    tonnes = lines["period"].map(periods["tonnes_per_hour"])
    reaching = np.concatenate([reaching_shares(each, products[0]) for each in costs.values()])
    lines.insert(
        5, "cost_per_tonne", lines["cost_per_hour"].to_numpy() * reaching / tonnes.where(tonnes > 0).to_numpy()
    )
    return {
        "costs": lines,
        "charges": stacked(each.charges for each in costs.values()),
        "products": product_costs(periods, costs),
        "grades": summarise(periods, costs, "grade"),
        "regimes": regimes.drop(columns=["periods", "hours", "share"]).merge(summarise(periods, costs, "regime")),
        "breakdown": pd.concat([breakdown(periods, _known(costs, name) or costs, "regime", name) for name in products]),
        "emissions": pd.concat([emissions(periods, costs, "regime", name) for name in products]),
    }


def _known(costs: ByPeriod, product: str) -> ByPeriod:
    """The periods in which a product has a cost per tonne."""
    return {period: each for period, each in costs.items() if pd.notna(each.products.at[product, "cost_per_tonne"])}


def _with_comparable(regimes: pd.DataFrame, periods: pd.DataFrame, comparable: ByPeriod) -> pd.DataFrame:
    names = {"cost_per_tonne": "comparable_cost_per_tonne", "sigma": "comparable_sigma"}
    return regimes.merge(summarise(periods, comparable, "regime")[["regime", "product", *names]].rename(columns=names))


def _comparisons(steady: SteadyResults, comparable: ByPeriod, product: str) -> dict[str, pd.DataFrame]:
    periods = steady.periods
    known, equal = _known(steady.costs, product), _known(comparable, product)
    if not known:
        return {}
    by_resource = breakdown(periods.assign(all=""), known, "all", product).groupby("resource")["cost_per_tonne"]
    rises = (PRICE_RISE * by_resource.sum(skipna=False)).sort_values(ascending=False)
    found = {
        "uncertainty": uncertainty_sources(periods, known, product).dropna().reset_index(),
        "price_sensitivity": rises.rename("per_tonne_for_10_percent").reset_index(),
    }
    if not equal:
        return found
    found["savings"] = savings(periods, equal, product, HOURS_A_YEAR * (1 - steady.prepared.timeline["down"].mean()))
    found["dear_periods"] = dear_periods(periods, equal, product)
    members = {regime: list(part.index) for regime, part in periods.loc[list(equal)].groupby("regime")}
    pairs = zip(found["savings"]["instead"], found["savings"]["regime"], strict=True)
    if parts := {(best, dear): variance(periods, equal, members[best], members[dear], product) for best, dear in pairs}:
        found["variances"] = pd.concat(parts, names=["from", "to", None]).reset_index([0, 1])
    return found


def bias_effects(model: CaseModel, job: Job, result: Result, product: str, biases: pd.Series) -> pd.Series:
    """What each bias would add to the cost per tonne if it were left in, in the period that gave this result."""
    plain = without_faults(model, job, result)
    slopes = TONNE * plain.sensitivities([f"{product}.cost_per_tonne"]).iloc[0] / plain.sensors["sigma"]
    return biases * slopes.reindex(biases.index).to_numpy(float, na_value=np.nan)
