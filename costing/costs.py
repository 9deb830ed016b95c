"""The costs at one state of the mill, as tables."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from costing.allocation import HOUR, TONNE, Allocated, check_bases, reach
from costing.amounts import terms_of
from costing.cost_frames import charges_table, index_of, lines_table, products_table
from costing.estimates import Estimates, Groups, restate
from costing.plan import Plan
from flowsheet_lib.solver.scaling import NEGLIGIBLE
from flowsheet_lib.support.errors import SolveError, listing
from flowsheet_lib.support.rounding import with_sigma

VALUE = ""  # heads the row of values, since no sensor has this name
CONSERVED = 1e-6  # of all the money spent: how nearly it must add up to what arrives


class Costs:
    """`lines` is the money spent, `charges` the money passed on, and `products` where it ends, losses included.

    `shares` gives, for each centre, the part of its spending that reaches each product or loss. `variable` has the
    variable cost per hour that each receives, and `made` each product's tonnes per hour. Their first row is the value,
    and the others are its moves per sigma of each sensor. `emissions` is in t/h, for each line that has any.
    """

    def __init__(self, plan: Plan, found: Estimates) -> None:
        self.currency, self._estimates, self._services = plan.file.currency, found, plan.services
        value, sigma = found.value, found.sigma
        check_bases(plan, np.where(value["bases"] < sigma["bases"], 0, value["bases"]))
        variable, fixed = found.allocations(plan)
        self.total, self.total_sigma = float(value["total"][0]) * HOUR, float(sigma["total"][0]) * HOUR
        self.to_measure = _unknown_drivers(plan, value)
        self.lines, self.charges = lines_table(plan, found), charges_table(plan, found, fixed.charges[:, 0])
        self.products = products_table(plan, found, f"Unobservable: measure {listing(self.to_measure)}.")
        self.shares, self._fixed_shares = (
            _shares(plan, bases) for bases in (value["bases"], found.fixed_bases(plan)[:, 0])
        )
        self._spenders, self._parts = plan.routes.spenders, _parts(plan, variable, fixed)
        products, per_tonne = list(plan.flows), TONNE * found.terms["per_tonne"]
        self.sensitivities = pd.DataFrame(per_tonne.T, index_of(found.sources), index_of(products))
        self.variable = _with_moves(variable.received, plan.sinks, found.sources)
        self.made = _with_moves(found.amounts("flows") * HOUR / TONNE, products, found.sources)
        self.emissions = _emissions(plan, found)
        self._charged: dict[str, pd.DataFrame] = {}
        self._check_conservation()

    def _check_conservation(self) -> None:
        arrived, spent = self.products["cost_per_hour"].to_numpy().sum(), self.lines["cost_per_hour"].to_numpy()
        if abs(arrived - self.total) > CONSERVED * np.abs(spent).sum() + NEGLIGIBLE:
            raise SolveError(
                f"Cost is not conserved: {self.total:.6g} {self.currency}/h is spent and {arrived:.6g} arrives."
            )

    def as_charged(self, product: str) -> pd.DataFrame:
        """A product's cost per hour as the process centres see it: a service, such as steam, is a resource with a price.

        A service's charge has a fixed and a variable row. `quantity` is cost over price, so it adds up across drivers
        in different units.
        """
        if product not in self._charged:
            sums: dict[tuple[str, str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
            for key, cost, price in self._charged_rows(product):
                sums[key][0] += cost
                sums[key][1] += _quantity(cost, price)
            index = _charged_index(tuple(sums))
            self._charged[product] = pd.DataFrame(np.reshape(list(sums.values()), (-1, 2)), index, ["cost", "quantity"])
        return self._charged[product]

    def _charged_rows(self, product: str) -> Iterator[tuple[tuple[str, str, str], float, float]]:
        """Each with its work centre, resource and kind, its cost and its price."""
        variable, fixed = (table[product].to_dict() | {product: 1.0} for table in (self.shares, self._fixed_shares))
        shares, services = {"variable": variable, "credit": variable, "fixed": fixed}, self._services
        columns = (self.lines[name].tolist() for name in ("work_centre", "resource", "kind", "cost_per_hour", "price"))
        for centre, resource, kind, cost, price in zip(*columns, strict=True):
            if centre not in services:
                yield (centre, resource, kind), cost * shares[kind][centre], price
        ends, charges, prices = self._parts
        for (source, target), own_charges, own_prices in zip(ends, charges.T.tolist(), prices.T.tolist(), strict=True):
            for kind, cost, price in zip(("variable", "fixed"), own_charges, own_prices, strict=True):
                if source in services and target not in services:
                    yield (target, source, kind), cost * shares[kind].get(target, 0.0), price
                elif target in services and source not in services:
                    yield (source, f"passed to {target}", kind), -cost * shares[kind][target], price

    def __repr__(self) -> str:
        products = self.products[self.products["kind"] == "product"]
        lines = [
            f"{name}: {row.note or f'{with_sigma(row.cost_per_tonne, row.sigma)} {self.currency}/t'}"
            for name, row in zip(products.index, products.itertuples(), strict=True)
        ]
        return "\n".join([*lines, f"total: {with_sigma(self.total, self.total_sigma)} {self.currency}/h"])


def restated(
    plan: Plan, costs: Costs, prices: Mapping[str, float], billed: Mapping[str, float], fixed_in_stock: bool = True
) -> Costs:
    """The same state at other `prices`, and with each resource's demand as it was `billed`. All are in SI."""
    return Costs(plan, restate(plan, costs._estimates, prices, billed, fixed_in_stock))


def estimates_of(costs: Costs) -> Estimates:
    return costs._estimates


def reaching_shares(costs: Costs, product: str) -> np.ndarray:
    """The part of each line's cost that reaches a product."""
    return costs.shares[product].to_numpy()[costs._spenders]


def drivers_of(costs: Costs) -> np.ndarray:
    """Each line's quantity, in SI."""
    return costs._estimates.value["drivers"]


def peak_loads(plan: Plan, costs: Costs) -> dict[str, float]:
    """The load, in SI, of each resource that is billed by its peak."""
    drivers = drivers_of(costs)
    return {
        name: float(drivers[plan.users(name)].sum()) for name, demand in plan.demands.items() if demand.contract is None
    }


def _shares(plan: Plan, bases: np.ndarray) -> pd.DataFrame:
    shares = 1.0 if len(plan.sinks) == 1 else reach(plan, bases)[1] if np.isfinite(bases).all() else np.nan
    return pd.DataFrame(shares, index_of(list(plan.centres), "work_centre"), index_of(plan.sinks))


class _Parts(NamedTuple):
    """By link: its sender and receiver, and a row each for the variable and the fixed part of its charge and its price."""

    ends: list[tuple[str, str]]
    charges: np.ndarray
    prices: np.ndarray


def _parts(plan: Plan, variable: Allocated, fixed: Allocated) -> _Parts:
    """The fixed part's price is all that its centre has to share out, so that spreading the same money over less is no
    change of price."""
    senders, charges = plan.routes.senders, np.array([variable.charges[:, 0], fixed.charges[:, 0]])
    pools = np.bincount(senders, np.abs(charges[1]), len(plan.centres))
    prices = np.array([variable.rates[senders, 0], pools[senders]])
    return _Parts([(link.centre, link.receiver) for link in plan.links], charges, prices)


def _with_moves(amounts: np.ndarray, names: list[str], sources: list[str]) -> pd.DataFrame:
    return pd.DataFrame(np.c_[amounts[:, 0], terms_of(amounts)].T, index_of([VALUE, *sources]), index_of(names))


def _emissions(plan: Plan, found: Estimates) -> pd.Series:
    factors = np.array([line.emits for line in plan.lines]) * HOUR / TONNE
    emitting = np.flatnonzero(factors)
    return pd.Series((factors * found.value["drivers"])[emitting], emitting)


def _quantity(cost: float, price: float) -> float:
    if cost == 0:
        return 0.0
    return cost / price if price else cost * np.inf


def _unknown_drivers(plan: Plan, value: Groups) -> list[str]:
    drivers = [line.driver for line in plan.lines] + [link.driver for link in plan.links]
    drivers += [str(plan.file.products[name].flow) for name in plan.flows]
    is_unknown = np.isnan(np.concatenate([value["drivers"], value["bases"], value["flows"]]))
    return list(dict.fromkeys(compress(drivers, is_unknown)))


@lru_cache(maxsize=8)
def _charged_index(keys: tuple[tuple[str, str, str], ...]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(keys, names=["work_centre", "resource", "kind"])
