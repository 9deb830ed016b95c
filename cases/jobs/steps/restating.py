"""The periods' costs once the whole history is known: with each month's demand bill, and all at equal prices."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from cases.folder.model import CaseModel
from cases.jobs.steps.steady import Solver, SteadyResults, with_costs
from costing.costs import Costs, restated
from costing.demand import Peaks
from costing.prices.tariff import prices_in_force
from costing.repricing import repriced


@dataclass
class Comparable:
    """The periods' `costs` at the prices in force on one `day`, with one demand bill, and with no fixed cost in the tanks."""

    costs: dict[Hashable, Costs]
    day: datetime.date


def at_present_prices(model: CaseModel, steady: SteadyResults, solve: Solver) -> SteadyResults:
    """For results that were kept from a run with other prices. A period is solved again only if it must be."""
    if not (cost_model := model.cost_model):
        return steady
    costs, again = dict(steady.costs), {}
    for period in steady.good:
        job, old = steady.jobs[period], steady.costs[period]
        cost_model.set_prices(job.start, job.grade, until=job.end)
        prices = {name: price.value for name, price in cost_model.block.price.items()}
        if found := repriced(cost_model.plan, old, prices, steady.good[period].input_errors):
            costs[period] = found
        else:
            again[period] = job
    if again:
        costs |= {period: each.costs for period, each in solve(again, "Costing periods again").items() if each.costs}
    return with_costs(steady, costs)


def as_billed(steady: SteadyResults, peaks: Peaks) -> SteadyResults:
    """A period was first costed as if its own load were its month's peak."""
    by_peak = {name: months for name, months in peaks.billed.items() if peaks.plan.demands[name].contract is None}
    if not (by_peak and steady.costs):
        return steady
    costs = {}
    for period, each in steady.costs.items():
        start, end = steady.periods.loc[period, ["start", "end"]]
        month = f"{start + (end - start) / 2:%Y-%m}"
        billed = {name: months[month] for name, months in by_peak.items() if np.isfinite(months.get(month, np.nan))}
        costs[period] = restated(peaks.plan, each, {}, billed)
    return with_costs(steady, costs)


def at_equal_prices(steady: SteadyResults, peaks: Peaks) -> Comparable:
    """Advice is for the time to come, so the prices are those at the end of the history."""
    plan, day = peaks.plan, steady.prepared.timeline.index[-1].date()
    billed = {name: float(np.mean(list(months.values()))) for name, months in peaks.billed.items() if months}
    billed = {name: demand for name, demand in billed.items() if np.isfinite(demand)}
    grades = steady.periods["grade"]
    prices = {grade: prices_in_force(plan.prices, day, grade) for grade in grades.unique()}
    costs = {
        period: restated(plan, each, prices[grades[period]], billed, fixed_in_stock=False)
        for period, each in steady.costs.items()
    }
    return Comparable(costs, day)
