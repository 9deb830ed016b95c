"""The mill's own years to come, as it runs now and without its dearest regime (Korbel 2011, figure 4.20)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from costing.projects.budgets import FIXED_COST, REVENUE, VARIABLE_COST
from costing.projects.cash_flows import Outlook

AS_RUN, SAME_TONNES, SAME_HOURS = "as run", "same tonnes", "same hours"


@dataclass
class Running:
    """A regime: its `hours` in a year, an hour's `budget`, and the main product's rate and cost."""

    name: str
    grade: str | None
    hours: float
    budget: pd.DataFrame
    tonnes_per_hour: float
    cost_per_tonne: float


def dearest(regimes: Sequence[Running]) -> tuple[Running, Running] | None:
    """The regime that costs most above its grade's cheapest, and that cheapest. None if no grade has two."""
    pairs = [(dear, best) for dear in regimes for best in regimes if dear.grade == best.grade and dear is not best]
    return max(pairs, key=lambda pair: pair[0].cost_per_tonne - pair[1].cost_per_tonne, default=None)


def yearly_budgets(regimes: Sequence[Running]) -> dict[str, pd.DataFrame]:
    """As the mill runs. Then with the cheapest regime making the dearest one's tonnes, or running for its hours."""
    found = {AS_RUN: sum(regime.hours * regime.budget for regime in regimes)}
    if pair := dearest(regimes):
        dear, best = pair
        moves = dear.budget.index.get_level_values("kind") != FIXED_COST
        for name, scale in ((SAME_TONNES, dear.tonnes_per_hour / best.tonnes_per_hour), (SAME_HOURS, 1.0)):
            found[name] = found[AS_RUN] + dear.hours * (scale * best.budget - dear.budget).mul(moves, axis=0)
    return found


def forecast(budget: pd.DataFrame, outlook: Outlook, efficiency_gain: float = 0.0) -> pd.DataFrame:
    """By year, from 0 for this one, on constant tonnes. Each year uses less of every resource, by the `efficiency_gain`."""
    age, rises = np.arange(outlook.years + 1), outlook.rises
    revenue, cost = np.zeros((2, len(age)))
    for (name, kind), (money, quantity) in budget.iterrows():
        trend = outlook.price_trend if kind == REVENUE else outlook.cost_trend
        amounts = money + quantity * rises[name][age] if name in rises else money * (1 + trend) ** age
        if kind == REVENUE:
            revenue += amounts
        else:
            cost += amounts * (1 - efficiency_gain * (kind == VARIABLE_COST and money > 0)) ** age
    return pd.DataFrame(
        {"revenue": revenue, "cost": cost, "ebitda": revenue - cost}, pd.RangeIndex(len(age), name="year")
    )


def years_in_profit(ebitda: np.ndarray) -> float:
    """Until EBITDA first falls below zero, on a straight line between years. Infinite if it never does."""
    losing = np.flatnonzero(ebitda < 0)
    if not len(losing) or losing[0] == 0:
        return 0.0 if len(losing) else np.inf
    last = losing[0] - 1
    return float(last + ebitda[last] / (ebitda[last] - ebitda[last + 1]))
