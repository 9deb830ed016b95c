"""Keeps what each interval's balance gives, and the months' totals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from costing.amounts import sigma_of, terms_of
from costing.books import Books, Entry, StockValue
from flowsheet_lib.model.plant import Plant
from reconcile.balances import Balance
from reconcile.estimation.intervals.errors import Errors
from reconcile.estimation.intervals.stocks import TankStock, dry_kilograms
from reconcile.estimation.streams import StreamColumns

NO_FLOW = 1e-9  # in SI


@dataclass
class Kept:
    """One interval, with no error terms. `values` and `sigmas` are the streams', and `openings` the leaks and inflows, in SI."""

    balance: Balance
    values: np.ndarray
    sigmas: np.ndarray
    openings: np.ndarray
    money: dict[str, np.ndarray] | None = None  # each amount's value and sigma
    covariance: np.ndarray | None = None  # by product, of its cost with its tonnes
    stock_value: StockValue | None = None  # at its close


def kept_of(balance: Balance, streams: int, openings: int) -> tuple[Kept, np.ndarray]:
    """The balance begins with so many figures of each. Also gives those that are observable, each with its error terms."""
    own = slice(streams + openings)
    values, sigmas = balance.values[own], balance.errors.sigmas[own]
    values = np.where(np.isnan(sigmas), np.nan, np.where(np.abs(values) < NO_FLOW, 0.0, values))
    unknown, flows = np.isnan(values), np.c_[values, balance.errors.terms[own]]
    flows[unknown] = 0
    bare = replace(balance, values=np.zeros(0), errors=Errors(np.zeros(0), np.zeros((0, 0))))
    return Kept(bare, values[:streams], np.where(unknown, np.nan, sigmas)[:streams], values[streams:]), flows


class Sums:
    """`amounts` has each month's streams and openings in SI, each a value and its error terms, over their observable time.

    `entries` has the books of each (month, campaign).
    """

    def __init__(self, plant: Plant, books: Books | None) -> None:
        self.streams, self.openings = StreamColumns(plant), list(plant.openings)
        self.holdups, self.books = plant.holdups(), books
        self.kept: dict[int, Kept] = {}
        self.failures: dict[int, str] = {}
        self.amounts: dict[str, np.ndarray] = {}
        self.entries: dict[tuple[str, int], Entry] = {}

    def held(self, stocks: Mapping[str, TankStock]) -> dict[str, tuple[float, float]]:
        """Each tank's kg in all, and its dry kg."""
        return {
            name: (float(stock.amounts.sum()), dry_kilograms(self.holdups[name], stock))
            for name, stock in stocks.items()
        }

    def enter(self, number: int, key: tuple[str, int], entry: Entry) -> None:
        """The books of an interval that has been kept."""
        self.entries[key] = self.entries[key] + entry if key in self.entries else entry
        parts = {"spent": entry.spent.sum(axis=0), "cost": entry.cost, "tonnes": entry.tonnes}
        self.kept[number].money = {name: np.array([part[..., 0], sigma_of(part)]) for name, part in parts.items()}
        self.kept[number].covariance = (terms_of(entry.cost[: len(entry.tonnes)]) * terms_of(entry.tonnes)).sum(axis=1)
