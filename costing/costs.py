"""The costs at one state of the mill, as tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from costing.allocation import HOUR, NOTHING, TONNE, Allocated, check_bases, reach
from costing.amounts import terms_of
from costing.estimates import Estimates, restate
from costing.plan import Plan
from flowsheet_lib.solver.scaling import NEGLIGIBLE
from flowsheet_lib.support.errors import SolveError, listing
from flowsheet_lib.support.measures import measure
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
        self.currency, self._estimates = plan.file.currency, found
        value, sigma, assumed = found.value, found.sigma, found.assumed
        self.sensitivities = pd.DataFrame(TONNE * found.terms["per_tonne"].T, found.sources, list(plan.flows))
        check_bases(plan, np.where(value["bases"] < sigma["bases"], 0, value["bases"]))
        prices = dict(zip(plan.prices, value["prices"], strict=True))
        self.total, self.total_sigma = float(value["total"][0]) * HOUR, float(sigma["total"][0]) * HOUR
        self.lines = _lines(plan, value, sigma, prices)
        self.products = _products(plan, value, sigma, assumed, prices)
        self.shares, self._fixed_shares = (
            _shares(plan, bases) for bases in (value["bases"], found.fixed_bases(plan)[:, 0])
        )
        variable, fixed = found.allocations(plan)
        self.charges = _charges(plan, value, sigma).assign(fixed_per_hour=fixed.charges[:, 0])
        self._parts = _parts(plan, variable, fixed)
        self.variable = _with_moves(variable.received, plan.sinks, found.sources)
        self.made = _with_moves(found.amounts("flows") * HOUR / TONNE, list(plan.flows), found.sources)
        self.emissions = _emissions(plan, found)
        unknown = [
            *self.lines.loc[self.lines["cost_per_hour"].isna(), "driver"],
            *self.charges.loc[self.charges["quantity"].isna(), "driver"],
        ]
        unknown += [
            str(plan.file.products[name].flow)
            for name, flow in zip(plan.flows, value["flows"], strict=True)
            if np.isnan(flow)
        ]
        self.to_measure = list(dict.fromkeys(unknown))
        lacking = (
            self.products["cost_per_tonne"].isna()
            & (self.products["kind"] == "product")
            & (self.products["note"] == "")
        )
        self.products.loc[lacking, "note"] = f"Unobservable: measure {listing(self.to_measure)}."
        self._services = plan.services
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
            variable, fixed = (table[product].to_dict() | {product: 1.0} for table in (self.shares, self._fixed_shares))
            shares = {"variable": variable, "credit": variable, "fixed": fixed}
            own = self.lines[["work_centre", "resource", "kind", "cost_per_hour", "price"]].itertuples(index=False)
            rows = [
                (c, r, kind, cost * shares[kind][c], price)
                for c, r, kind, cost, price in own
                if c not in self._services
            ]
            for source, target, kind, cost, price in self._parts:
                if source in self._services and target not in self._services:
                    rows.append((target, source, kind, cost * shares[kind].get(target, 0.0), price))
                elif target in self._services and source not in self._services:
                    rows.append((source, f"passed to {target}", kind, -cost * shares[kind][target], price))
            table = pd.DataFrame(rows, columns=["work_centre", "resource", "kind", "cost", "price"])
            table["quantity"] = (table["cost"] / table.pop("price")).where(table["cost"] != 0, 0.0)
            self._charged[product] = table.groupby(["work_centre", "resource", "kind"], sort=False).sum(skipna=False)
        return self._charged[product]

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
    return pd.DataFrame(shares, index=pd.Index(list(plan.centres), name="work_centre"), columns=plan.sinks)


def _parts(plan: Plan, variable: Allocated, fixed: Allocated) -> list[tuple[str, str, str, float, float]]:
    """Each charge's two parts, with their prices. The fixed part's is all that its centre has to share out, so that
    spreading the same money over less is no change of price."""
    senders, rows = plan.places(link.centre for link in plan.links), []
    pools = np.bincount(senders, np.abs(fixed.charges[:, 0]), len(plan.centres))
    for at, (link, sender) in enumerate(zip(plan.links, senders, strict=True)):
        rows.append((link.centre, link.receiver, "variable", variable.charges[at, 0], variable.rates[sender, 0]))
        rows.append((link.centre, link.receiver, "fixed", fixed.charges[at, 0], pools[sender]))
    return rows


def _with_moves(amounts: np.ndarray, names: list[str], sources: list[str]) -> pd.DataFrame:
    return pd.DataFrame(np.c_[amounts[:, 0], terms_of(amounts)].T, [VALUE, *sources], names)


def _emissions(plan: Plan, found: Estimates) -> pd.Series:
    factors = np.array([line.emits for line in plan.lines]) * HOUR / TONNE
    return pd.Series(factors * found.value["drivers"])[factors != 0]


def _lines(
    plan: Plan, value: dict[str, np.ndarray], sigma: dict[str, np.ndarray], prices: dict[str, float]
) -> pd.DataFrame:
    rows = []
    for line, amount, spread in zip(plan.lines, value["drivers"], sigma["drivers"], strict=True):
        price, stated, shown = prices[line.price], plan.prices[line.price], line.quantity.measure
        note = f"Unobservable: measure {line.driver}." if np.isnan(amount) else "assumed price" * stated.assumed
        rows.append(
            (
                line.centre,
                line.resource,
                price * amount * HOUR,
                abs(price) * spread * HOUR,
                line.unit,
                line.kind,
                line.driver,
            )
            + (amount / shown.factor, shown.name, stated.measure.from_si(price), stated.measure.name, note)
        )
    names = "work_centre resource cost_per_hour sigma unit kind driver quantity quantity_unit price price_unit note"
    return pd.DataFrame(rows, columns=names.split())


def _charges(plan: Plan, value: dict[str, np.ndarray], sigma: dict[str, np.ndarray]) -> pd.DataFrame:
    rows, measures = [], {name: measure(plan.rate_unit(name)) for name in plan.centres}
    rates = dict(zip(plan.centres, value["rates"], strict=True))
    for link, base, cost, spread in zip(plan.links, value["bases"], value["charges"], sigma["charges"], strict=True):
        shown, unit = measures[link.centre], plan.outputs(link.centre)[0].quantity.unit or ""
        kind = "fixed" if isinstance(link.quantity.numerator, float) else "variable"
        rows.append(
            (
                link.centre,
                link.receiver,
                cost,
                spread,
                kind,
                link.driver,
                base,
                unit,
                shown.from_si(rates[link.centre]),
                shown.name,
            )
        )
    return pd.DataFrame(
        rows,
        columns=[
            "from",
            "to",
            "cost_per_hour",
            "sigma",
            "kind",
            "driver",
            "quantity",
            "quantity_unit",
            "rate",
            "rate_unit",
        ],
    )


def _products(
    plan: Plan,
    value: dict[str, np.ndarray],
    sigma: dict[str, np.ndarray],
    assumed: dict[str, np.ndarray],
    prices: dict[str, float],
) -> pd.DataFrame:
    def padded(numbers: np.ndarray | list[float]) -> np.ndarray:
        return np.r_[numbers, np.full(len(plan.sinks) - len(plan.flows), np.nan)]

    tonnes, cost = padded(value["flows"]) * HOUR / TONNE, value["received"]
    price, per_tonne = (
        padded([prices.get(f"{name} sales", np.nan) for name in plan.flows]) * TONNE,
        padded(value["per_tonne"]) * TONNE,
    )
    columns = {
        "kind": ["product"] * len(plan.flows)
        + ["loss"] * len(plan.file.losses)
        + ["inventory"] * len(plan.file.inventories),
        "cost_per_tonne": per_tonne,
        "sigma": padded(sigma["per_tonne"]) * TONNE,
        "tonnes_per_hour": tonnes,
        "cost_per_hour": cost,
        "price": price,
        "margin_per_tonne": price - per_tonne,
        "margin_per_hour": price * tonnes - cost,
        "assumed_share": padded(assumed["per_tonne"]),
        "note": np.where(np.abs(tonnes) < NOTHING, "Production is zero, so there is no cost per tonne.", "").astype(
            object
        ),
    }
    return pd.DataFrame(columns, index=pd.Index(plan.sinks, name="product"))
