"""Keeps what each interval's balance gives, and adds it up as it goes, since the errors are too many to keep."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from costing.amounts import sigma_of, terms_of
from costing.books import Books, Entry, StockValue
from flowsheet_lib.model.plant import Plant
from reconcile.balancer import Balance
from reconcile.estimation.intervals.stocks import Tanks, TankStock
from reconcile.estimation.streams import StreamColumns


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


class Sums:
    """`amounts` has each month's streams and openings in SI, each a value and its error terms, over their observable time.

    `entries` has the books of each (month, campaign).
    """

    def __init__(self, plant: Plant, streams: StreamColumns, tanks: Tanks, books: Books | None) -> None:
        self.streams, self.tanks, self.books, self.openings = streams, tanks, books, list(plant.openings)
        self.kept: dict[int, Kept] = {}
        self.failures: dict[int, str] = {}
        self.amounts: dict[str, np.ndarray] = {}
        self.entries: dict[tuple[str, int], Entry] = {}

    def held(self, stocks: Mapping[str, TankStock]) -> dict[str, tuple[float, float]]:
        """Each tank's kg in all, and its dry kg."""
        return {name: (float(stock.amounts.sum()), self.tanks.dry(name, stock)) for name, stock in stocks.items()}

    def add(self, number: int, month: str, hours: float, balance: Balance) -> None:
        count = len(self.streams.quantities)
        own = slice(count + len(self.openings))
        values, sigmas = balance.values[own], balance.errors.sigmas[own]
        values = np.where(np.isnan(sigmas), np.nan, np.where(np.abs(values) < 1e-9, 0.0, values))
        amounts = np.where(np.isnan(values)[:, None], 0, np.c_[values, balance.errors.terms[own]]) * 3600 * hours
        self.amounts[month] = self.amounts.get(month, 0) + amounts
        balance.errors.terms = np.zeros((0, 0))
        self.kept[number] = Kept(
            balance, values[:count], np.where(np.isnan(values), np.nan, sigmas)[:count], values[count:]
        )

    def enter(self, number: int, key: tuple[str, int], entry: Entry) -> None:
        """The books of an interval that has been added."""
        self.entries[key] = self.entries[key] + entry if key in self.entries else entry
        parts = {"spent": entry.spent.sum(axis=0), "cost": entry.cost, "tonnes": entry.tonnes}
        self.kept[number].money = {name: np.array([part[..., 0], sigma_of(part)]) for name, part in parts.items()}
        self.kept[number].covariance = (terms_of(entry.cost[: len(entry.tonnes)]) * terms_of(entry.tonnes)).sum(axis=1)
