"""Costs an interval, whatever state the mill is in, and carries the value of its stocks to the next.

A work centre pools the value of its opening stock with what it spends and is charged, and passes that on at one rate
to what it sends and what it keeps: the weighted-average method of process costing. A centre that is idle passes on
only what it draws from stock, at that stock's own rate. What it spends meanwhile falls straight on the products.

Every amount is a vector: its value, then its value with each independent error moved a little. The arithmetic is the
same for all, so sums and ratios of amounts carry their errors with them.
"""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from costing.allocation import HOUR, TONNE, reach
from costing.model import CostModel
from costing.plan import Link
from flowsheet_lib.model.quantity import Quantity

NUDGE = 1e-3  # sigmas
IDLE = 0.02  # of a centre's usual base
TOLERABLE = 0.02  # of the usual spending or production: an unobservable figure that is as near as this still counts


def sigma_of(amounts: np.ndarray) -> np.ndarray:
    return np.linalg.norm(amounts[..., 1:] - amounts[..., :1], axis=-1) / NUDGE


@dataclass
class Entry:
    """Amounts over some time: `spent` by resource, `cost` by product and then loss, `tonnes` and `sales` by product.

    `stocked` is the rise in the stocks' value, and `revalued` the rise in it over time that was not costed.
    """

    spent: np.ndarray
    cost: np.ndarray
    tonnes: np.ndarray
    sales: np.ndarray
    stocked: np.ndarray
    revalued: np.ndarray

    def __add__(self, other: "Entry") -> "Entry":
        return Entry(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Figures:
    """An interval's `quantities` in SI: their values, their error terms, and which of them are observable."""

    values: np.ndarray
    terms: np.ndarray
    observable: np.ndarray


Held = Mapping[str, tuple[float, float]]  # by tank: its kg in all, and its dry kg


class Books:
    """Give `set_usual` the `quantities` in normal running, then `post` each interval in order of time."""

    def __init__(self, model: CostModel, tanks: Collection[str]) -> None:
        self.model, self.plan = model, model.plan
        plan = self.plan
        bases = [Quantity(link.weight * link.quantity.expression, None) for link in plan.links]
        self.quantities = [*(line.quantity for line in plan.lines), *bases, *plan.flows.values()]
        self.resources = list(dict.fromkeys(line.resource for line in plan.lines))
        self.bearers = [*plan.file.products, *plan.file.losses]
        place = {name: at for at, name in enumerate([*plan.centres, *plan.sinks])}
        self._stocks = [_tanks_behind(link, plan.file.inventories, tanks) for link in plan.links]
        self._into_stock = np.array([bool(each) for each in self._stocks], dtype=bool)
        self._senders = np.array([place[link.centre] for link in plan.links], dtype=int)
        self._receivers = np.array([place[link.receiver] for link in plan.links], dtype=int)
        self._by_centre = np.eye(len(plan.centres))[:, [place[line.centre] for line in plan.lines]]
        self._resource_of = np.array([self.resources.index(line.resource) for line in plan.lines], dtype=int)
        self._worth: np.ndarray | None = None  # of each centre's stock
        self._kept = np.zeros(len(plan.centres))  # the base that each centre's stock stood at last
        self.opening_value = 0.0

    def _parts(self, array: np.ndarray) -> list[np.ndarray]:
        return np.split(array, np.cumsum([len(self.plan.lines), len(self.plan.links)]))

    def set_usual(self, usual: Figures) -> None:
        """What cannot be observed in normal running is never known, and nor is any amount that rests on it."""
        self._usual_drivers, bases, self._usual_flows = self._parts(np.nan_to_num(usual.values))
        self._known = usual.observable
        forward = np.array([link.weight > 0 for link in self.plan.links], dtype=bool)
        bases = np.where(self._into_stock, 0, np.where(forward, np.maximum(bases, 1e-12), bases))
        self._usual_bases = np.bincount(self._senders, bases, len(self.plan.centres))
        self._usual_reach, shares = reach(self.plan, bases)
        shares = shares[:, : len(self.bearers)]
        self._idle_shares = shares / shares.sum(axis=1, keepdims=True).clip(1e-300)
        known_bases = self._parts(usual.observable)[1] | self._into_stock
        self._allocable = len(self.bearers) == 1 or bool(known_bases.all())

    def post(self, figures: Figures, hours: float, opening: Held, date: datetime.date, grade: str) -> Entry | None:
        """None if too little is known of the interval to cost it."""
        prices, selling = self._prices(date, grade)
        if not self._enough_known(figures, prices):
            return None
        amounts = np.nan_to_num(np.c_[figures.values, figures.values[:, None] + NUDGE * figures.terms]) * hours * HOUR
        drivers, bases, flows = self._parts(amounts)
        fixed = np.array([line.kind == "fixed" for line in self.plan.lines], dtype=bool)
        drivers[fixed] = self._usual_drivers[fixed, None] * hours * HOUR  # a demand charge is shared as it usually is
        known_drivers, _, known_flows = self._parts(self._known)
        money = prices[:, None] * drivers
        kept = self._bases_in_stock(opening)
        revalued = self._revalue(kept, prices, amounts.shape[1])
        cost, stocked = self._allocate(self._by_centre @ money, bases, kept, hours * HOUR)
        spent = np.zeros((len(self.resources), amounts.shape[1]))
        np.add.at(spent, self._resource_of, np.where((known_drivers | fixed)[:, None], money, np.nan))
        if np.isnan(spent).any() or not self._allocable:
            cost, stocked = cost * np.nan, stocked * np.nan
        flows = np.where(known_flows[:, None], flows, np.nan)
        return Entry(spent, cost, flows / TONNE, selling[:, None] * flows, stocked, revalued)

    def _prices(self, date: datetime.date, grade: str) -> tuple[np.ndarray, np.ndarray]:
        self.model.set_prices(date, grade)
        price = {name: variable.value for name, variable in self.model.block.price.items()}
        selling = [price.get(f"{name} sales", np.nan) for name in self.plan.flows]
        return np.array([price[line.price] for line in self.plan.lines]), np.array(selling)

    def _enough_known(self, figures: Figures, prices: np.ndarray) -> bool:
        doubt = np.nan_to_num(np.linalg.norm(figures.terms, axis=1)) * (self._known & ~figures.observable)
        drivers, _, flows = self._parts(doubt)
        spending = np.abs(prices * self._usual_drivers).sum()
        return bool(np.abs(prices) @ drivers <= TOLERABLE * spending and (flows <= TOLERABLE * self._usual_flows).all())

    def _bases_in_stock(self, held: Held) -> np.ndarray:
        by_link = [sum(held[tank][dry] for tank, dry in stocks) for stocks in self._stocks]
        return np.bincount(self._senders, by_link, len(self.plan.centres))

    def _revalue(self, kept: np.ndarray, prices: np.ndarray, width: int) -> np.ndarray:
        """Stock that no costed interval made is valued like the stock before it, or else at the usual rate."""
        usual = (self._by_centre @ (prices * self._usual_drivers)) @ self._usual_reach
        if self._worth is None:
            self._worth, self._kept = np.repeat((usual * kept)[:, None], width, axis=1), kept
            self.opening_value = float(self._worth[:, 0].sum())
        rates = np.where(self._kept[:, None] > 0, self._worth / self._kept.clip(1e-9)[:, None], usual[:, None])
        change = rates * (kept - self._kept)[:, None]
        self._worth = self._worth + change
        return change.sum(axis=0)

    def _allocate(
        self, spent: np.ndarray, bases: np.ndarray, kept: np.ndarray, seconds: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """What falls on each product and loss, and the rise in the stocks' value. Sets the closing stocks."""
        assert self._worth is not None
        count, width = spent.shape
        passed, added = np.zeros((width, count, count + len(self.plan.sinks))), np.zeros((count, width))
        sent = ~self._into_stock
        np.add.at(passed.transpose(1, 2, 0), (self._senders[sent], self._receivers[sent]), bases[sent])
        np.add.at(added, self._senders[~sent], bases[~sent])
        throughput = passed.sum(axis=2).T + added
        working = self._working(passed[0], throughput[:, 0], kept, seconds)
        carrying = self._worth / np.where(kept > 0, kept, np.inf)[:, None]
        matrix = np.eye(count) * (kept[:, None] + throughput).T[:, :, None] - passed[:, :, :count].transpose(0, 2, 1)
        matrix[:, ~working] = np.eye(count)[~working]
        right = np.where(working[:, None], self._worth + spent, carrying)
        rates = np.linalg.solve(matrix, right.T[:, :, None])[:, :, 0].T
        charged = np.einsum("cw,wcr->rw", rates, passed)
        worth = np.where(working[:, None], rates * (kept[:, None] + added), self._worth + rates * added)
        idle_cost = (spent + charged[:count] - rates * throughput) * ~working[:, None]
        cost, inventories = np.split(charged[count:], [len(self.bearers)])
        stocked = (worth - self._worth).sum(axis=0) + inventories.sum(axis=0)
        self._worth, self._kept = worth, kept + added[:, 0]
        return cost + self._idle_shares.T @ idle_cost, stocked

    def _working(self, passed: np.ndarray, throughput: np.ndarray, kept: np.ndarray, seconds: float) -> np.ndarray:
        """The centres that have something to spread their cost over, and somewhere for it to end."""
        count, least = len(kept), IDLE * np.abs(self._usual_bases) * seconds
        busy, carries = (throughput > least) & (kept + throughput > least), passed > least[:, None]
        ends = ~busy | (kept > least) | carries[:, count:].any(axis=1)
        for _ in range(count):
            ends |= (carries[:, :count] & ends).any(axis=1)
        return busy & ends


def _tanks_behind(link: Link, inventories: Collection[str], tanks: Collection[str]) -> list[tuple[str, int]]:
    """The tanks whose accumulation a link sends to an inventory, each with 1 if that is the dry part and 0 if not."""
    parts = [driver.rpartition(".") for driver in link.driver.split(" + ")]
    kinds = {"accumulation": 0, "dry_accumulation": 1}
    if link.receiver in inventories and all(tank in tanks and key in kinds for tank, _, key in parts):
        return [(tank, kinds[key]) for tank, _, key in parts]
    return []
