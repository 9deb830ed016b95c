"""Costs an interval, whatever state the mill is in, and carries the value of its stocks to the next.

A work centre pools the value of its opening stock with what it spends and is charged, and passes that on at one rate
to what it sends and what it keeps: the weighted-average method of process costing. A centre that is idle passes on
only what it draws from stock, at that stock's own rate. What it spends meanwhile falls straight on the products.

Fixed cost goes the same way in a ledger of its own, so the fixed part of a stock's value is still fixed when it is drawn.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from costing.allocation import TONNE, reach
from costing.amounts import nudged
from costing.plan import NO_LOAD, Link, Plan
from costing.prices.tariff import prices_over
from flowsheet_lib.model.quantity import Quantity

IDLE = 0.02  # of a centre's usual base


@dataclass
class Entry:
    """Amounts over some time: `spent` by resource, `cost` by product and then loss, `tonnes` and `sales` by product.

    `stocked` is the rise in the stocks' value, and `revalued` the rise in it over time that was not costed. `emitted`
    is in tonnes, by resource. The rest are plain values: the `fixed` part of each `cost`, the parts of `spent` that are
    `estimated` and that fell in `unlogged` time, and the `estimated_tonnes`.
    """

    spent: np.ndarray
    cost: np.ndarray
    tonnes: np.ndarray
    sales: np.ndarray
    stocked: np.ndarray
    revalued: np.ndarray
    emitted: np.ndarray
    fixed: np.ndarray
    estimated: np.ndarray
    unlogged: np.ndarray
    estimated_tonnes: np.ndarray

    def __add__(self, other: "Entry") -> "Entry":
        return Entry(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Figures:
    """An interval's `quantities_of` the plan, in SI: their values, their error terms, and which of them are known.

    `estimated` is the part of each value that rests on no reading.
    """

    values: np.ndarray
    terms: np.ndarray
    observable: np.ndarray
    estimated: np.ndarray


@dataclass(frozen=True)
class Span:
    """An interval's time and grade. `shapes` has, by driver, its course over equal steps of that time, as a share of its mean."""

    start: pd.Timestamp
    end: pd.Timestamp
    grade: str = ""
    shapes: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return (self.end - self.start).total_seconds()

    def middles(self, count: int) -> pd.DatetimeIndex:
        return self.start + pd.to_timedelta((np.arange(count) + 0.5) * self.seconds / count, "s").as_unit("us")


@dataclass(frozen=True)
class StockValue:
    """By centre, at one moment: its stock's `worth`, the `fixed` part of that, and the base that it is `kept` at."""

    worth: list[float]
    fixed: list[float]
    kept: list[float]


Held = Mapping[str, tuple[float, float]]  # by tank: its kg in all, and its dry kg


def quantities_of(plan: Plan) -> list[Quantity]:
    """What the books must know of an interval: each line's driver, each link's base and each product's flow."""
    bases = [Quantity(link.weight * link.quantity.expression, None) for link in plan.links]
    return [*(line.quantity for line in plan.lines), *bases, *plan.flows.values()]


def standing_drivers(plan: Plan, billed: Mapping[str, np.ndarray], width: int) -> np.ndarray:
    """Each line's quantity, as an amount, if the line runs by the calendar. Otherwise it is zero."""
    drivers = np.zeros((len(plan.lines), width))
    for at, line in enumerate(plan.lines):
        if line.kind == "fixed" and isinstance(line.quantity.numerator, float):
            drivers[at] = line.quantity.numerator
    for name, demand in plan.demands.items():
        users = plan.users(demand.price)
        drivers[users] = billed[name] / len(users)
    return drivers


class Books:
    """Give `set_usual` the figures in normal running, then `post` each interval in order of time, or `post_unlogged`."""

    def __init__(self, plan: Plan, tanks: Collection[str]) -> None:
        self.plan = plan
        self.resources = list(dict.fromkeys(line.resource for line in plan.lines))
        self.bearers = [*plan.file.products, *plan.file.losses]
        self._stocks = [_tanks_behind(link, plan.file.inventories, tanks) for link in plan.links]
        self._into_stock = np.array([bool(each) for each in self._stocks], dtype=bool)
        self._senders = plan.routes.senders
        self._receivers = plan.places(link.receiver for link in plan.links)
        self._by_centre = np.eye(len(plan.centres))[:, plan.routes.spenders]
        self._resource_of = np.array([self.resources.index(line.resource) for line in plan.lines], dtype=int)
        self._emits = np.array([line.emits for line in plan.lines])
        self._worth: np.ndarray | None = None  # of each centre's stock: an amount, then its fixed part
        self._kept = np.zeros(len(plan.centres))  # the base that each centre's stock stood at last
        self.opening_value, self.width = 0.0, 1  # the second is the length of an amount

    def _parts(self, array: np.ndarray) -> list[np.ndarray]:
        return np.split(array, np.cumsum([len(self.plan.lines), len(self.plan.links)]))

    def set_usual(self, usual: Figures) -> None:
        """Sets the rates at which the first stocks are valued, and the shares in which an idle centre's cost falls."""
        self._usual_drivers, bases, self._usual_flows = self._parts(np.nan_to_num(usual.values))
        self.width = 1 + usual.terms.shape[1]
        forward = np.array([link.weight > 0 for link in self.plan.links], dtype=bool)
        stocked = np.bincount(self._senders, bases * self._into_stock, len(self.plan.centres))
        bases = np.where(self._into_stock, 0, np.where(forward, np.maximum(bases, 1e-12), bases))
        self._usual_bases = np.bincount(self._senders, bases, len(self.plan.centres))
        self._usual_reach, shares = reach(self.plan, bases)
        # A history that lives on its stock buys for less than it sends on, and that does not make a tonne cheaper.
        made = np.maximum(self._usual_bases + stocked, IDLE * self._usual_bases)
        self._usual_drivers = (
            self._usual_drivers
            * np.divide(self._usual_bases, made, out=np.ones(len(made)), where=made > 0)[self.plan.routes.spenders]
        )
        shares = shares[:, : len(self.bearers)]
        self._idle_shares = shares / shares.sum(axis=1, keepdims=True).clip(1e-300)
        known_bases = self._parts(usual.observable)[1] | self._into_stock
        self._allocable = len(self.bearers) == 1 or bool(known_bases.all())

    def drivers(self, figures: Figures) -> np.ndarray:
        """Each line's quantity, as an amount. It is NaN if it is not known."""
        count = len(self.plan.lines)
        amounts = np.nan_to_num(nudged(figures.values[:count], figures.terms[:count]))
        return np.where(figures.observable[:count, None], amounts, np.nan)

    def post(
        self,
        figures: Figures,
        span: Span,
        opening: Held,
        billed: Mapping[str, np.ndarray],
        carried: StockValue | None = None,
    ) -> Entry:
        """`billed` has the demand that this month's bill charges for, by resource.

        `carried` is the stocks' opening value, if other books have already closed the time before.
        """
        plan, seconds = self.plan, span.seconds
        _, bases, flows = self._parts(np.nan_to_num(nudged(figures.values, figures.terms)) * seconds)
        drivers = self._with_demand(self.drivers(figures), billed) * seconds
        prices, selling = self._prices(span)
        money = prices[:, None] * drivers
        kept = self._bases_in_stock(opening)
        revalued = self._revalue(
            kept,
            prices * np.where(plan.fixed, np.nan_to_num(drivers[:, 0]) / seconds, self._usual_drivers),
            money.shape[1],
            carried,
        )
        ledgers = np.nan_to_num(np.c_[money, money[:, 0] * plan.fixed])
        cost, stocked = self._allocate(self._by_centre @ ledgers, np.c_[bases, bases[:, 0]], kept, seconds)
        spent, emitted = self._by_resource(money), self._emitted(drivers)
        if np.isnan(spent).any() or not self._allocable:
            cost, stocked = cost * np.nan, stocked * np.nan
        flows = np.where(self._parts(figures.observable)[2][:, None], flows, np.nan)
        guessed_drivers, _, guessed_flows = self._parts(figures.estimated * seconds)
        return Entry(
            spent,
            cost[:, :-1],
            flows / TONNE,
            selling[:, None] * flows,
            stocked[:-1],
            revalued[:-1],
            emitted,
            fixed=cost[:, -1],
            estimated=self._by_resource(
                np.where(np.isnan(money[:, 0]), np.nan, prices * guessed_drivers * ~plan.fixed)
            ),
            unlogged=np.zeros(len(self.resources)),
            estimated_tonnes=np.where(np.isnan(flows[:, 0]), np.nan, guessed_flows / TONNE),
        )

    def post_unlogged(self, span: Span, billed: Mapping[str, np.ndarray]) -> Entry:
        """Time that nothing logged. Its fixed cost is spent all the same, and falls on no product."""
        drivers = standing_drivers(self.plan, billed, self.width) * span.seconds
        spent = self._by_resource(self._prices(span)[0][:, None] * drivers)
        cost, tonnes = (np.zeros((len(names), self.width)) for names in (self.bearers, self.plan.flows))
        nothing = np.zeros(self.width)
        return Entry(
            spent,
            cost,
            tonnes,
            tonnes,
            nothing,
            nothing,
            self._emitted(drivers),
            fixed=cost[:, 0],
            estimated=np.zeros(len(spent)),
            unlogged=spent[:, 0],
            estimated_tonnes=tonnes[:, 0],
        )

    def _by_resource(self, by_line: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self.resources), *by_line.shape[1:]))
        np.add.at(sums, self._resource_of, by_line)
        return sums

    def _emitted(self, drivers: np.ndarray) -> np.ndarray:
        return self._by_resource(np.where(self._emits[:, None] != 0, self._emits[:, None] * drivers / TONNE, 0))

    def stock_value(self) -> StockValue:
        """At the close of the last interval that was posted."""
        assert self._worth is not None
        return StockValue(self._worth[:, 0].tolist(), self._worth[:, -1].tolist(), self._kept.tolist())

    def _with_demand(self, drivers: np.ndarray, billed: Mapping[str, np.ndarray]) -> np.ndarray:
        """A demand charge is shared as the load usually is."""
        for name, demand in self.plan.demands.items():
            usual = np.abs(self._usual_drivers[self.plan.users(name)]) + NO_LOAD
            drivers[self.plan.users(demand.price)] = (usual / usual.sum())[:, None] * billed[name]
        return drivers

    def _prices(self, span: Span) -> tuple[np.ndarray, np.ndarray]:
        """Each line's, weighted by its own load where the price moves within the span, and each product's."""
        means = prices_over(self.plan.prices, span.start, span.end, span.grade)
        found, courses = np.array([means[line.price] for line in self.plan.lines]), {}
        for at, line in enumerate(self.plan.lines):
            price, shape = self.plan.prices[line.price], span.shapes.get(line.driver)
            if shape is not None and not price.is_constant:
                if line.price not in courses:
                    courses[line.price] = price.at(span.middles(len(shape)).tz_localize(None))
                found[at] += np.mean(courses[line.price] * (shape - 1))
        return found, np.array([means.get(f"{name} sales", np.nan) for name in self.plan.flows])

    def _bases_in_stock(self, held: Held) -> np.ndarray:
        by_link = [sum(held[tank][dry] for tank, dry in stocks) for stocks in self._stocks]
        return np.bincount(self._senders, by_link, len(self.plan.centres))

    def _revalue(self, kept: np.ndarray, usual_money: np.ndarray, width: int, carried: StockValue | None) -> np.ndarray:
        """Stock that no costed interval made is valued like the stock before it, or else at the usual rate."""
        ledgers = np.c_[np.repeat(usual_money[:, None], width, axis=1), usual_money * self.plan.fixed]
        usual = self._usual_reach.T @ (self._by_centre @ ledgers)
        if self._worth is None:
            self._worth, self._kept = usual * kept[:, None], kept
            self.opening_value = float(self._worth[:, 0].sum())
        if carried:  # its errors stay those that these books have found
            errors = self._worth[:, :-1] - self._worth[:, :1]
            self._worth, self._kept = np.c_[errors + np.c_[carried.worth], carried.fixed], np.array(carried.kept)
        rates = np.where(self._kept[:, None] > 0, self._worth / self._kept.clip(1e-9)[:, None], usual)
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
