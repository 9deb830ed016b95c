"""What the stored time hands on to the time after it: its stocks, its peaks of demand and its lasting faults."""

import json
from dataclasses import asdict

import numpy as np

from cases.jobs.steps.part import Opening
from cases.jobs.steps.sums import Kept
from cases.jobs.watch.clock import DAY
from cases.jobs.watch.store import Store
from costing.books import StockValue
from reconcile.estimation.intervals.stocks import TankStock
from reconcile.faults.expectation import Expectation, Expected

LONGEST_EXPECTED = 31 * DAY  # after the last period that a lasting fault was found in


def closing_text(kept: Kept) -> str | None:
    if not kept.balance.closing:
        return None
    stocks = {name: asdict(stock) | {"amounts": stock.amounts.tolist()} for name, stock in kept.balance.closing.items()}
    return json.dumps([stocks, kept.stock_value and asdict(kept.stock_value)], default=float)


def opening_at(store: Store, moment: int, model: str) -> Opening | None:
    """None unless the interval that ends then was balanced with the same `model`, and so with the same tanks."""
    query = "SELECT _closing FROM intervals JOIN _months USING (month) WHERE _to = ? AND model = ?"
    if (text := store.one(query, moment, model)) is None:
        return None
    stocks, value = json.loads(text)
    tanks = {name: TankStock(**own | {"amounts": np.array(own["amounts"])}) for name, own in stocks.items()}
    return Opening(store.clock.time(moment), tanks, value and StockValue(**value))


def stored_peaks(store: Store, before: str = "9999") -> dict[str, dict[str, np.ndarray]]:
    """By resource and month. They keep their errors, which a ratchet hands on to every later bill."""
    found: dict[str, dict[str, np.ndarray]] = {}
    for resource, month, amount in store.run(
        "SELECT resource, month, _amount FROM demand WHERE month < ? AND peak", before
    ):
        found.setdefault(resource, {})[month] = np.frombuffer(amount)
    return found


def expectation_text(expectation: Expectation) -> str:
    explanations = [(sorted(names), chance) for names, chance in expectation.explanations]
    return json.dumps([expectation.faults, expectation.scale, explanations], default=float)


def expected_at(store: Store, moment: int) -> Expectation | None:
    """What the last settled block says of the time from its last period on."""
    found = store.run("SELECT expected_from, expected FROM _months WHERE expected_from ORDER BY month DESC").fetchone()
    if not found or not found[0] <= moment < found[0] + LONGEST_EXPECTED:
        return None
    faults, scale, explanations = json.loads(found[1])
    expected = {name: Expected(*each) for name, each in faults.items()}
    return Expectation(expected, scale, [(frozenset(names), chance) for names, chance in explanations])
