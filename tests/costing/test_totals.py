"""Two months of ten days each, with every amount given."""

import numpy as np
import pandas as pd
import pytest

from costing.books import Entry
from costing.ledger import gaps, tie_out
from costing.totals import Accounts, totals


def entry(spent, cost, tonnes, sales, stocked, revalued):
    by_item = (np.full((1, 2), float(amount)) for amount in (spent, cost, tonnes, sales))
    return Entry(*by_item, np.full(2, float(stocked)), np.full(2, float(revalued)), np.zeros((1, 2)), *np.zeros((4, 1)))


@pytest.fixture
def accounts():
    starts = pd.to_datetime(["2026-04-21", "2026-05-01"])
    intervals = pd.DataFrame({"start": starts, "end": starts + pd.Timedelta(days=10), "month": ["2026-04", "2026-05"]})
    intervals = intervals.assign(
        hours=240.0, kind="steady", campaign=1, grade="A", costed=True, opening_stock=0.0, closing_stock=0.0
    )
    entries = {("2026-04", 1): entry(1000, 900, 10, 1500, 100, 30), ("2026-05", 1): entry(800, 850, 9, 1200, -50, 0)}
    return Accounts(intervals, entries, ["wood"], ["paper"], opening_value=200)


def test_margin_is_on_the_cost_of_what_was_made_and_stock_values_chain(accounts):
    months = totals(accounts, "month")
    assert months["margin"].tolist() == [600, 350]
    assert months["opening_stock_value"].tolist() == [200, 330]
    assert months["closing_stock_value"].tolist() == [330, 280]


def test_what_the_ledger_holds_beyond_the_model_is_unexplained(accounts):
    ledger = pd.DataFrame({"month": ["2026-04"], "resource": "wood", "amount": 3300.0})
    assert tie_out(accounts, ledger)["unexplained"].tolist() == pytest.approx([3300 / 3 - 1000])


def test_gaps_of_opposite_sign_do_not_cancel(accounts):
    ledger = pd.DataFrame({"month": ["2026-04", "2026-05"], "resource": "wood", "amount": [3300.0, 700 * 3.1]})
    found = gaps(tie_out(accounts, ledger))
    assert (found.over, found.under, found.modelled) == pytest.approx((100, 100, 1800))
