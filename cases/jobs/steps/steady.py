"""Reconciles the steady periods, and groups them into regimes."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from cases.folder.settings import Settings
from cases.folder.tags import Tags
from cases.jobs.steps.cleaning import key_tags
from cases.jobs.steps.periods import UNSURE, Job, Outcome, jobs_of
from cases.jobs.steps.preparing import Prepared
from cases.jobs.steps.regime_names import regime_words
from costing.costs import Costs
from costing.summary import ByPeriod
from flowsheet_lib.support.errors import choose
from flowsheet_lib.support.mistakes import located
from reconcile.faults.courses import FEWEST_PERIODS
from reconcile.faults.expectation import Expectation
from reconcile.faults.lasting import NOTICEABLE, Lasting, is_settled, lasting_faults
from reconcile.signals.regimes import Regimes, find_regimes

Solver = Callable[[dict[int, Job], str], dict[int, Outcome]]  # takes some periods, and what to call the work
FIGURES = ["objective", "dof", "passed", "faults", "alternatives", "at_bound", "widening"]


@dataclass
class SteadyResults:
    """By period. `good` are those that were reconciled, and `lasting` has each lasting bias's first period."""

    prepared: Prepared
    jobs: dict[int, Job]
    outcomes: dict[int, Outcome]
    lasting: dict[str, int]
    good: dict[int, Outcome]
    costs: dict[Hashable, Costs]
    regimes: Regimes | None
    periods: pd.DataFrame
    lasting_faults: Lasting
    regime_words: pd.DataFrame

    @property
    def regime_names(self) -> dict[str, str]:
        """By the label that the tables have, such as "48.8-1", the regime in words."""
        return self.regime_words["name"].to_dict()

    @property
    def typical_period(self) -> int:
        """The longest reconciled period of the commonest regime."""
        table = self.periods.loc[list(self.good)]
        return int(table.loc[table["regime"] == table.groupby("regime")["hours"].sum().idxmax(), "hours"].idxmax())


def steady_results(
    settings: Settings,
    tags: Tags,
    prepared: Prepared,
    solve: Solver,
    simulated: bool,
    expected: Expectation | None = None,
) -> SteadyResults:
    """Diagnose every period, then the whole history, then each period again where the history knows better.

    If the lasting faults are `expected` already, from a longer history, each period is diagnosed with those.
    """
    jobs = {period: replace(job, lasting=expected) for period, job in jobs_of(prepared).items()}
    first = {period: replace(job, only_if_sure=len(jobs) >= FEWEST_PERIODS) for period, job in jobs.items()}
    outcomes = solve(first, "Reconciling periods") if jobs else {}
    if expected and (mended := _with_repairs(jobs, outcomes, expected)):
        jobs, outcomes = jobs | mended, outcomes | solve(mended, "Allowing for repairs")
    faults = lasting_faults(
        {at: each.testimony for at, each in outcomes.items() if each.testimony}, prepared.periods["start"]
    )
    # Not by `query`, which would hold on to every local name's value, and so to the outcomes that are dropped below.
    lasting = faults.table["since"][(faults.table["kind"] == "bias") & (faults.table["course"] != "repaired")].to_dict()
    unsure = {period: jobs[period] for period, each in outcomes.items() if each.status == UNSURE}
    again = dict(sorted((unsure | _with_lasting_faults(jobs, outcomes, faults)).items()))
    # A year has no room for what is no longer needed.
    outcomes = {period: replace(each, testimony=None) for period, each in outcomes.items() if period not in again}
    if again:
        outcomes |= solve(again, "Allowing for lasting faults")
        outcomes = {period: replace(outcomes[period], testimony=None) for period in jobs}
    good = _reconciled(outcomes)
    costs: dict[Hashable, Costs] = {period: outcome.costs for period, outcome in good.items() if outcome.costs}
    regimes = _regimes(settings, tags, prepared, good) if good else None
    periods = _period_table(settings, prepared, outcomes, costs, regimes)
    periods = periods.assign(simulated=simulated, moved=prepared.periods["moved"], widening=periods.pop("widening"))
    periods["stock_drawn"] = pd.Series({at: each.figures.get("stock_drawn") for at, each in good.items()}, dtype=float)
    rates = periods.groupby("regime")["tonnes_per_hour"].mean()
    words = regime_words(regimes, tags, rates) if regimes else pd.DataFrame(columns=["name", "description"])
    return SteadyResults(prepared, jobs | again, outcomes, lasting, good, costs, regimes, periods, faults, words)


def _reconciled(outcomes: Mapping[int, Outcome]) -> dict[int, Outcome]:
    return {period: outcome for period, outcome in outcomes.items() if outcome.status == "reconciled"}


def _with_repairs(jobs: dict[int, Job], outcomes: Mapping[int, Outcome], expected: Expectation) -> dict[int, Job]:
    """An expected fault is named at any size. One that is sized at nothing, and not as it was, has been put right."""
    again = {}
    for period, outcome in outcomes.items():
        sized = outcome.faults[outcome.faults.index.isin(list(expected.faults))]
        repaired = {
            name
            for name, fault in sized.iterrows()
            if abs(fault["size"]) < NOTICEABLE * fault["sigma"] < abs(expected.faults[name].size - fault["size"])
        }
        if repaired:
            left = {name: each for name, each in expected.faults.items() if name not in repaired}
            again[period] = replace(jobs[period], lasting=Expectation(left, expected.scale))
    return again


def _with_lasting_faults(jobs: dict[int, Job], outcomes: Mapping[int, Outcome], lasting: Lasting) -> dict[int, Job]:
    order, again = list(jobs), {}
    for period, outcome in outcomes.items() if lasting.expected else ():
        expected = lasting.expected_in(period, order)
        if outcome.status != "failed" and not is_settled(outcome.testimony, expected):
            again[period] = replace(jobs[period], lasting=expected)
    return again


def _regimes(settings: Settings, tags: Tags, prepared: Prepared, good: Mapping[int, Outcome]) -> Regimes:
    values, sigmas = (
        pd.DataFrame({period: outcome.sensors[column] for period, outcome in good.items()}).T
        for column in ("reconciled", "reconciled_sigma")
    )
    with located(settings.place("regimes", "tags")):
        chosen = [choose("sensor", tag, values.columns) for tag in settings.regimes.tags]
    keys = [tag for members in key_tags(tags, prepared.cleaned).values() for tag in members if tag in values]
    chosen = chosen or keys
    if not values[chosen].notna().any().any():
        chosen = list(values.columns)
    periods, clusters = prepared.periods.loc[list(good)], settings.regimes.clusters
    return find_regimes(
        values[chosen], periods["hours"], periods["group"], clusters=clusters, sigmas=sigmas[chosen].median()
    )


def _period_table(
    settings: Settings, prepared: Prepared, outcomes: Mapping[int, Outcome], costs: ByPeriod, regimes: Regimes | None
) -> pd.DataFrame:
    table = prepared.periods.drop(columns=["group", "moved"]).rename(columns={"mode": "closed"})
    table["regime"] = regimes.labels if regimes else ""
    table["closed"] = table["closed"].map(settings.closed_in).map("; ".join)
    rows = [{"status": o.status, "reason": o.reason} | dict.fromkeys(FIGURES) | o.figures for o in outcomes.values()]
    table = table.join(pd.DataFrame(rows, table.index, ["status", "reason", *FIGURES]))
    return table.join(pd.DataFrame(_cost_columns(costs)))


def _cost_columns(costs: ByPeriod) -> dict[str, pd.Series]:
    first_product = pd.DataFrame({period: each.products.iloc[0] for period, each in costs.items()}).T
    first_product = first_product.reindex(columns=["tonnes_per_hour", "cost_per_tonne", "sigma", "margin_per_tonne"])
    columns = dict(first_product.astype(float).rename(columns={"sigma": "cost_per_tonne_sigma"}).items())
    return columns | {"cost_per_hour": pd.Series({period: each.total for period, each in costs.items()}, dtype=float)}


def with_costs(steady: SteadyResults, costs: dict[Hashable, Costs]) -> SteadyResults:
    """The same results, with the periods' costs restated."""
    outcomes = {period: replace(each, costs=costs.get(period)) for period, each in steady.outcomes.items()}
    periods = steady.periods.assign(**_cost_columns(costs))
    return replace(steady, outcomes=outcomes, good=_reconciled(outcomes), costs=costs, periods=periods)
