"""What an hour of running earns and spends, by the price that each amount rests on."""

import pandas as pd

from costing.allocation import HOUR, TONNE
from costing.costs import Costs, drivers_of
from costing.model import CostModel
from costing.plan import Plan
from costing.prices.calendar import HOURS_A_YEAR
from costing.projects.cash_flows import Outlook, Project, worth_of_line, worth_of_one
from flowsheet_lib.model.quantity import Quantity

REVENUE, VARIABLE_COST, FIXED_COST = KINDS = ("revenue", "variable_cost", "fixed_cost")


def standing_factors(plan: Plan, running_hours: float) -> dict[str, float]:
    """By price. A standing cost is paid all year, so each running hour must bear more than an hour of it."""
    return {key: HOURS_A_YEAR / running_hours if price.standing else 1.0 for key, price in plan.prices.items()}


def budget_of(plan: Plan, costs: Costs, running_hours: float) -> pd.DataFrame:
    """By `name` and `kind`: the `money`, and the `quantity` that a rise in its price per SI unit is paid on.

    `costs` must be at prices that have their `standing_factors`.
    """
    factors = standing_factors(plan, running_hours)
    rows = [
        (line.price, FIXED_COST if fixed else VARIABLE_COST, money, HOUR * driver * factors[line.price])
        for line, fixed, money, driver in zip(
            plan.lines, plan.fixed, costs.lines["cost_per_hour"], drivers_of(costs), strict=True
        )
    ]
    for name, row in costs.products.dropna(subset="price").iterrows():
        rows.append(
            (
                plan.file.price_names()[f"{name} sales"],
                REVENUE,
                row["price"] * row["tonnes_per_hour"],
                TONNE * row["tonnes_per_hour"],
            )
        )
    return (
        pd.DataFrame(rows, columns=["name", "kind", "money", "quantity"]).groupby(["name", "kind"]).sum().astype(float)
    )


def money_by_kind(budget: pd.DataFrame) -> dict[str, float]:
    return budget["money"].groupby("kind").sum().reindex(KINDS, fill_value=0.0).to_dict()


def yearly_margin(costs: CostModel, running_hours: float) -> Quantity:
    """Of running so many hours as the model does, with the standing costs of the other hours too."""
    lines = zip(costs.plan.lines, costs.line_costs, strict=True)
    standing = sum(cost.expression for line, cost in lines if costs.plan.prices[line.price].standing)
    return Quantity(
        running_hours * HOUR * costs.named["margin"].expression - (HOURS_A_YEAR - running_hours) * standing, None
    )


def lasting_margin(costs: CostModel, outlook: Outlook) -> Quantity:
    """The margin, with each price that has a path at the level price of the same worth over a project's life."""
    plan, names = costs.plan, costs.file.price_names()
    margin = costs.named["margin"].expression if "margin" in costs.named else -costs.named["total_cost"].expression
    amounts = [(line.price, VARIABLE_COST, line.quantity) for line in plan.lines]
    amounts += [(names.get(f"{name} sales", ""), REVENUE, flow) for name, flow in plan.flows.items()]
    for name, kind, quantity in (each for each in amounts if each[0] in outlook.rises):
        rise = worth_of_line(name, kind, Project(), outlook)[1] / -worth_of_one(VARIABLE_COST, Project(), outlook)
        margin = margin + rise * quantity.expression
    return Quantity(margin, None)
