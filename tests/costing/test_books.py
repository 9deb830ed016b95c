"""Intervals costed by hand. The pulp mill sends to the machine through a tower."""

import numpy as np
import pandas as pd
import pytest

from costing import CostModel
from costing.amounts import sigma_of
from costing.books import Books, Figures, Span
from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Tank

COSTS = {
    "currency": "EUR",
    "inventories": ["stock"],
    "resources": {"wood": {"price": "100 EUR/t"}},
    "centres": {
        "pulping": {
            "uses": {"wood": "chips.dry_flow"},
            "fixed": {"wages": "200 EUR/h"},
            "sends": {"machine": "paper.dry_flow", "stock": "tower.dry_accumulation"},
        },
        "machine": {"fixed": {"upkeep": "500 EUR/h"}, "sends": {"paper": "paper.dry_flow"}},
    },
    "products": {"paper": {"flow": "paper.dry_flow"}},
}


def figures(chips, paper, chips_sigma=0.0, observable=True, estimated=0.0):
    """Flows are dry t/h. The quantities are the three lines, the three bases and the product."""
    values = np.array([chips, 3.6, 3.6, paper, chips - paper, paper, paper]) / 3.6
    terms = chips_sigma / 3.6 * np.array([[1.0, 0, 0, 0, 1, 0, 0]]).T
    return Figures(values, terms, np.r_[observable, np.ones(6, dtype=bool)], np.r_[estimated / 3.6, np.zeros(6)])


@pytest.fixture
def books():
    mill = Flowsheet(Stock("fibre"))
    chips = mill.feed("chips", dry_flow="10 t/h", consistency="5 %")
    mill.product("paper", mill.add("tower", Tank, feed=chips, capacity="2000 t").discharge)
    books = Books(CostModel(mill, COSTS).plan, ["tower"])
    books.set_usual(figures(10, 10))
    return books


@pytest.fixture
def post(books):
    start = pd.Timestamp("2026-01-01")
    return lambda flows, hours, stock: books.post(
        flows, Span(start, start + pd.Timedelta(hours=hours)), {"tower": (0, 1000 * stock)}, {}
    )


def amounts(entry):
    return [entry.spent[:, 0].sum(), entry.cost[0, 0], entry.tonnes[0, 0], entry.stocked[0], entry.revalued[0]]


def test_stock_is_carried_at_its_average_cost(post):
    assert amounts(post(figures(10, 10), 2, 50)) == pytest.approx([3400, 3400, 20, 0, 0])  # pulp is worth 120 EUR/t
    # A break: 10 t go to the tower, for 1,000 of wood and 400 of wages. The idle machine's 1,000 falls on the paper.
    assert amounts(post(figures(5, 0), 2, 50)) == pytest.approx([2400, 1000, 0, 1400, 0])
    # The pulp mill stops. The machine draws 20 t at 7,400 / 60, and bears the idle pulp mill's wages.
    drawn = 20 * 7400 / 60
    assert amounts(post(figures(0, 10), 2, 60)) == pytest.approx([1400, 1400 + drawn, 20, -drawn, 0])
    # After an outage the tower holds 10 t more, which no costed hour made.
    assert amounts(post(figures(0, 0), 1, 50)) == pytest.approx([700, 700, 0, 0, 10 * 7400 / 60])


def test_the_fixed_part_of_a_stock_is_still_fixed_when_it_is_drawn(post):
    assert post(figures(10, 10), 2, 50).fixed[0] == pytest.approx(1400)  # the 50 t hold 20 EUR/t of wages
    assert post(figures(5, 0), 2, 50).fixed[0] == pytest.approx(1000)
    entry = post(figures(0, 10), 2, 60)
    assert entry.fixed[0] == pytest.approx(1400 + 20 * (1000 + 400) / 60)
    assert entry.cost[0, 0] - entry.fixed[0] == pytest.approx(20 * 100)  # wood alone


def test_an_error_reaches_the_money(post):
    entry = post(figures(10, 10, chips_sigma=0.5), 2, 0)
    assert sigma_of(entry.spent.sum(axis=0)) == pytest.approx(100)
    assert sigma_of(entry.cost[0]) == pytest.approx(
        20 * 400 / 20**2, rel=1e-3
    )  # the wages, over one tonne more or less


def test_an_unknown_driver_leaves_its_own_money_unknown_and_the_tonnes_known(post):
    entry = post(figures(10, 10, chips_sigma=5, observable=False), 2, 50)
    assert list(entry.spent[:, 0]) == pytest.approx([np.nan, 400, 1000], nan_ok=True)
    assert np.isnan(entry.cost[0, 0]) and entry.tonnes[0, 0] == pytest.approx(20)


def test_the_estimated_part_of_a_driver_is_shown_in_money(post):
    assert list(post(figures(10, 10, estimated=4), 2, 50).estimated) == pytest.approx([800, 0, 0])


def test_unlogged_time_spends_its_fixed_cost_and_charges_no_product(books):
    entry = books.post_unlogged(Span(pd.Timestamp("2026-01-01"), pd.Timestamp("2026-01-01 03:00")), {})
    assert amounts(entry) == pytest.approx([2100, 0, 0, 0, 0]) and list(entry.unlogged) == pytest.approx([0, 600, 1500])
