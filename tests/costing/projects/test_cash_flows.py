"""Each term of a project, against a table worked by hand or a closed form."""

import numpy as np
import pandas as pd
import pytest

from costing.projects.cash_flows import Outlook, Project, cash_flows, measures, worth, worth_of_one
from costing.projects.forecast import Running, forecast, yearly_budgets, years_in_profit
from costing.projects.risk import Exposure, Uncertain, Venture, simulate_worth, tornado
from flowsheet_lib import InputError

PLAIN = {"capital": 1000, "revenue": 700, "variable_cost": 200, "fixed_cost": 100}
ANNUITY = (1 - 1.08**-10) / 0.08


@pytest.mark.parametrize(
    ("terms", "outlook", "flows"),
    [
        ({}, {}, [-1000, 400, 400, 400]),
        ({"construction_years": 2}, {}, [-500, -500, 0, 400, 400, 400]),
        ({"construction_years": 1.25}, {}, [-800, -200, 300, 400, 400, 100]),
        ({"ramp_up": (0.4, 0.8)}, {}, [-1000, 100, 300, 400]),  # the crew is paid in full
        ({"construction_years": 0.5, "ramp_up": (0.4,)}, {}, [-1000, 50, 250, 400, 200]),
        ({"working_capital": 150, "construction_years": 1}, {}, [-1000, -150, 400, 400, 550]),
        ({"construction_years": 1}, {"price_trend": 0.1}, [-1000, 0, 470, 547, 631.7]),
        ({"capital": 900}, {"tax_rate": 0.25}, [-900, 375, 375, 375]),
        ({"capital": 900, "tie_in": 80}, {"tax_rate": 0.25}, [-960, 375, 375, 375]),
        ({"capital": 900, "grant": 300}, {"tax_rate": 0.25}, [-600, 350, 350, 350]),
        ({"capital": 900, "salvage": 200}, {"tax_rate": 0.25}, [-900, 375, 375, 525]),
        ({}, {"tax_rate": 0.25, "depreciation_rate": 0.4}, [-1000, 400, 360, 390]),  # writes off 400, 240 and 360
        ({}, {"tax_rate": 0.25, "depreciation_rate": 0.4, "half_year_rule": True}, [-1000, 350, 380, 420]),
    ],
)
def test_cash_flows_by_hand(terms, outlook, flows):
    assert list(cash_flows(Project(**PLAIN | terms), Outlook(3, **outlook))["cash_flow"]) == pytest.approx(flows)


def test_the_tax_shield_of_a_declining_balance():
    """The textbook formula for Canada's capital cost allowance, on an asset that is kept for ever."""
    shield = 1000 * 0.3 * 0.26 / (0.3 + 0.1) * (1 + 0.1 / 2) / (1 + 0.1)
    assert worth(Project(1000), Outlook(100, 0.1, 0, 0, 0.26, 0.3, True)) == pytest.approx(shield - 1000)


@pytest.mark.parametrize("seed", range(8))
def test_worth_is_the_sum_of_its_parts_and_undiscounted_cash_is_conserved(seed):
    random = np.random.default_rng(seed)
    names = ["capital", "revenue", "variable_cost", "fixed_cost", "grant", "salvage", "working_capital", "tie_in"]
    amounts, ramp = dict(zip(names, random.uniform(0, 100, 8), strict=True)), tuple(random.random(2))
    project = Project(**amounts, construction_years=random.uniform(0, 3), ramp_up=ramp)
    outlook = Outlook(7, *random.uniform(0.01, 0.3, 5), half_year_rule=True)
    assert worth(project, outlook) == pytest.approx(
        sum(size * worth_of_one(name, project, outlook) for name, size in amounts.items())
    )
    profit = (project.revenue - project.variable_cost) * (5 + sum(ramp)) - 7 * project.fixed_cost - project.tie_in
    profit += project.salvage + project.grant - project.capital
    assert worth(project, Outlook(7, 0, 0, 0, 0.3, 0.2)) == pytest.approx(0.7 * profit)


def budget(**rows):
    """Each row is (kind, price, quantity)."""
    index = pd.MultiIndex.from_tuples([(name, row[0]) for name, row in rows.items()], names=["name", "kind"])
    return pd.DataFrame(
        [(price * quantity, quantity) for _, price, quantity in rows.values()], index, ["money", "quantity"], float
    )


def venture(spreads, uncertain=None, **more):
    own = budget(pulp=("revenue", 50, 10), gas=("variable_cost", 10, 10), oil=("variable_cost", 10, 10))
    return Venture(Project(1000, 500, 200), Exposure(own, spreads, uncertain or {}), Exposure(0 * own, spreads), **more)


def draws(each, **options):
    return simulate_worth({"a": each}, Outlook(10, 0.08), 100_000, **options)["a"]


def test_the_mean_and_spread_of_the_draws():
    each = venture({"pulp": (-20, 5)}, capital_range=(0.8, 1.5), errors={"sensor": 10})
    assert measures(each.project, Outlook(10, 0.08))["npv"] == pytest.approx(300 * ANNUITY - 1000)
    assert draws(each).mean() == pytest.approx(250 * ANNUITY - 1100, abs=4)  # a triangle's mean is that of its corners
    variance = ANNUITY**2 * (100 * (400 + 25 + 100) / 18 + 100) + 1e6 * (0.04 + 0.25 + 0.1) / 18
    assert draws(each).std() == pytest.approx(variance**0.5, rel=0.01)
    bars = tornado(each, Outlook(10, 0.08))
    assert list(bars.stack()) == pytest.approx(
        [-200 * ANNUITY, 50 * ANNUITY, 200, -500, -19.6 * ANNUITY, 19.6 * ANNUITY]
    )


@pytest.mark.parametrize("correlation", [-1, 0, 0.7, 1])
def test_correlated_prices(correlation):
    found = draws(venture({"gas": (-6, 6), "oil": (-6, 6)}), correlations=[("gas", "oil", correlation)])
    assert found.std() == pytest.approx(10 * ANNUITY * np.sqrt(6 * (2 + 2 * correlation)), rel=0.01, abs=1e-3)


def test_correlations_that_cannot_hold():
    each = venture(dict.fromkeys(["gas", "oil", "pulp"], (-1, 1)))
    with pytest.raises(InputError, match="cannot all hold"):
        draws(each, correlations=[("gas", "oil", 0.9), ("gas", "pulp", 0.9), ("oil", "pulp", -0.5)])


def test_a_yield_and_a_price_multiply():
    own = venture({}).own.budget
    ends = tuple(
        own.mul([0, 0, 0], axis=0).add(budget(pulp=("revenue", 50, change)), fill_value=0) for change in (-6, 0)
    )
    found = draws(venture({"pulp": (-30, 0)}, {"yield": Uncertain((-0.3, 0), ends)}))
    assert found.mean() == pytest.approx((40 * 8 - 200) * ANNUITY - 1000, abs=5)


def regime(name, hours, tonnes, wood):
    money = budget(paper=("revenue", 500, tonnes), wood=("variable_cost", 100, wood), wages=("fixed_cost", 1500, 1))
    return Running(name, "A", hours, money, tonnes, (100 * wood + 1500) / tonnes)


def test_the_years_in_profit_with_and_without_the_dearest_regime():
    budgets = yearly_budgets([regime("fast", 6000, 10, 20), regime("slow", 2000, 8, 20)])
    outlook = Outlook(40, price_trend=-0.01, cost_trend=0.015)
    revenues, costs = np.array([38e6, 38e6, 40e6]), np.array([28e6, 27.2e6, 28e6])
    found = [years_in_profit(forecast(each, outlook)["ebitda"].to_numpy()) for each in budgets.values()]
    assert found == pytest.approx(np.log(revenues / costs) / np.log(1.015 / 0.99), abs=0.005)


def test_a_price_path_and_a_gain_in_efficiency():
    found = forecast(
        regime("a", 1, 10, 20).budget, Outlook(2, cost_trend=0.1, rises={"paper": np.array([0, -50, -150])}), 0.5
    )
    assert list(found["ebitda"]) == pytest.approx([1500, 4500 - 1650 - 1100, 3500 - 1815 - 605])
    assert (years_in_profit(np.array([-1.0, 1])), years_in_profit(np.array([1.0, 1]))) == (0, np.inf)
