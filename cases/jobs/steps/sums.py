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
    """One interval, with no error terms. `values`, `sigmas` and `estimated` are the streams', and `openings` the leaks and inflows, in SI."""

    balance: Balance
    values: np.ndarray
    sigmas: np.ndarray
    estimated: np.ndarray
    openings: np.ndarray
    money: dict[str, np.ndarray] | None = None  # each amount's value and sigma
    covariance: np.ndarray | None = None  # by product, of its cost with its tonnes
    stock_value: StockValue | None = None  # at its close


def kept_of(balance: Balance, streams: int, openings: int) -> tuple[Kept, np.ndarray]:
    """The balance begins with so many figures of each. Also gives those, each with its error terms and its estimated part."""
    own, errors = slice(streams + openings), balance.errors
    values, sigmas, estimated = balance.values[own], errors.sigmas[own], errors.estimated[own]
    values = np.where(np.isnan(sigmas), np.nan, np.where(np.abs(values) < NO_FLOW, 0.0, values))
    estimated = np.minimum(estimated, np.abs(values))
    bare = replace(balance, values=np.zeros(0), errors=Errors(np.zeros(0), np.zeros((0, 0)), np.zeros(0)))
    kept = Kept(bare, values[:streams], sigmas[:streams], estimated[:streams], values[streams:])
    return kept, np.c_[values, errors.terms[own], estimated]


class Sums:
    """`amounts` has each month's streams and openings in SI: a value, its error terms, and its estimated part.

    `entries` has the books of each (month, campaign), and `unlogged` the fixed cost of each interval with no data, with its sigma.
    """

    def __init__(self, plant: Plant, books: Books | None) -> None:
        self.streams, self.openings = StreamColumns(plant), list(plant.openings)
        self.holdups, self.books = plant.holdups(), books
        self.kept: dict[int, Kept] = {}
        self.amounts: dict[str, np.ndarray] = {}
        self.entries: dict[tuple[str, int], Entry] = {}
        self.unlogged: dict[int, np.ndarray] = {}

    def held(self, stocks: Mapping[str, TankStock]) -> dict[str, tuple[float, float]]:
        """Each tank's kg in all, and its dry kg."""
        return {
            name: (float(stock.amounts.sum()), dry_kilograms(self.holdups[name], stock))
            for name, stock in stocks.items()
        }

    def enter(self, number: int, key: tuple[str, int], entry: Entry) -> None:
        """The books of one interval."""
        self.entries[key] = self.entries[key] + entry if key in self.entries else entry
        parts = {"spent": entry.spent.sum(axis=0), "cost": entry.cost, "tonnes": entry.tonnes}
        money = {name: np.array([part[..., 0], sigma_of(part)]) for name, part in parts.items()}
        if number not in self.kept:
            self.unlogged[number] = money["spent"]
            return
        self.kept[number].money = money
        self.kept[number].covariance = (terms_of(entry.cost[: len(entry.tonnes)]) * terms_of(entry.tonnes)).sum(axis=1)
