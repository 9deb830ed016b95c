"""The costs at one state of the mill, as tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from costing.plan import Plan, without_exit
from flowsheet_lib.errors import InputError, SolveError, listing
from flowsheet_lib.quantity import Quantity
from flowsheet_lib.rounding import with_sigma

if TYPE_CHECKING:
    from costing.model import CostModel

HOUR, TONNE = 3600.0, 1000.0
NOTHING = 1e-8


def check_bases(plan: Plan, bases: np.ndarray) -> None:
    """An unknown base passes: the costs that depend on it say so."""
    carrying = [link for link, base in zip(plan.links, bases, strict=True) if link.weight > 0 and not base <= NOTHING]
    for name in plan.centres:
        if not any(link.centre == name for link in carrying):
            drivers = listing(dict.fromkeys(link.driver for link in plan.outputs(name)))
            nothing_made = any(link.receiver in plan.file.products for link in plan.outputs(name))
            cause = "production is zero" if nothing_made else "its base is zero"
            raise InputError(
                f"{plan.file.place()}: The cost of {name} cannot be passed on, because {cause} ({drivers}), or too near it to tell."
            )
    if trapped := without_exit(plan, carrying):
        raise InputError(
            f"{plan.file.place()}: Cost circles among {listing(trapped)}: every way out has a base of zero."
        )


def reach(plan: Plan, bases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What one unit of money spent in each centre adds to each centre's rate, and the share of it each sink gets."""
    position = {name: at for at, name in enumerate([*plan.centres, *plan.sinks])}
    count = len(plan.centres)
    passed = np.zeros((count, len(position)))
    for link, base in zip(plan.links, bases, strict=True):
        passed[position[link.centre], position[link.receiver]] += base
    try:
        rates = np.linalg.inv(np.diag(passed.sum(axis=1)) - passed[:, :count])
    except np.linalg.LinAlgError:
        raise InputError(
            f"{plan.file.place()}: The internal prices have no solution: a centre buys all that it sells."
        ) from None
    return rates, rates @ passed[:, count:]


class Costs:
    """`lines` is the money spent, `charges` the money passed on, and `products` where it ends, losses included.

    `shares` gives, for each centre, the part of its spending that reaches each product or loss.
    """

    def __init__(self, model: "CostModel", state: Any) -> None:
        plan, self.currency = model.plan, model.currency
        wanted = model.reported
        flat = [quantity for group in wanted.values() for quantity in group]
        self.sensitivities = pd.DataFrame(columns=list(plan.flows), dtype=float)  # of cost per tonne, per sigma
        if hasattr(state, "estimates"):
            table = state.estimates(flat)
            self.sensitivities = TONNE * state.sensitivities(wanted["per_tonne"]).set_axis(list(plan.flows)).T
        else:
            table = pd.DataFrame({"value": state.values(flat), "sigma": 0.0, "assumed_share": 0.0})
        ends = np.cumsum([0, *map(len, wanted.values())])
        columns = {column: table[column].to_numpy() for column in ("value", "sigma", "assumed_share")}
        value, sigma, assumed = (
            {key: column[ends[at] : ends[at + 1]] for at, key in enumerate(wanted)} for column in columns.values()
        )
        check_bases(plan, np.where(value["bases"] < sigma["bases"], 0, value["bases"]))
        prices = dict(zip(plan.prices, value["prices"], strict=True))
        self.total, self.total_sigma = float(value["total"][0]) * HOUR, float(sigma["total"][0]) * HOUR
        self.lines = _lines(plan, value, sigma, prices)
        self.charges = _charges(model, value, sigma)
        self.products = _products(plan, value, sigma, assumed, prices)
        shares = reach(plan, value["bases"])[1] if np.isfinite(value["bases"]).all() else np.nan
        if len(plan.sinks) == 1:
            shares = 1.0
        self.shares = pd.DataFrame(shares, index=pd.Index(list(plan.centres), name="work_centre"), columns=plan.sinks)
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
        if abs(arrived - self.total) > 1e-6 * np.abs(spent).sum() + 1e-9:
            raise SolveError(
                f"Cost is not conserved: {self.total:.6g} {self.currency}/h is spent and {arrived:.6g} arrives."
            )

    def as_charged(self, product: str) -> pd.DataFrame:
        """A product's cost per hour as the process centres see it: a service, such as steam, is a resource with a price.

        `quantity` is cost over price, so it adds up across drivers in different units.
        """
        if product not in self._charged:
            shares = self.shares[product].to_dict() | {product: 1.0}
            own = self.lines[["work_centre", "resource", "kind", "cost_per_hour", "price"]].itertuples(index=False)
            rows = [(c, r, kind, cost * shares[c], price) for c, r, kind, cost, price in own if c not in self._services]
            for source, target, kind, cost, rate in self.charges[
                ["from", "to", "kind", "cost_per_hour", "rate"]
            ].itertuples(index=False):
                if source in self._services and target not in self._services:
                    rows.append((target, source, kind, cost * shares.get(target, 0.0), rate))
                elif target in self._services and source not in self._services:
                    rows.append((source, f"passed to {target}", kind, -cost * shares[target], rate))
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


def reported_quantities(model: "CostModel") -> dict[str, list[Quantity]]:
    plan = model.plan
    return {
        "prices": [Quantity(model.block.price[name], None) for name in plan.prices],
        "drivers": [line.quantity for line in plan.lines],
        "bases": [Quantity(base, None) for base in model.bases],
        "rates": [model.named[f"{name}.rate"] for name in plan.centres],
        "charges": model.charges,
        "received": list(model.received.values()),
        "flows": list(plan.flows.values()),
        "per_tonne": [model.named[f"{name}.cost_per_tonne"] for name in plan.flows],
        "total": [model.named["total_cost"]],
    }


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


def _charges(model: "CostModel", value: dict[str, np.ndarray], sigma: dict[str, np.ndarray]) -> pd.DataFrame:
    plan, rows = model.plan, []
    rates = dict(zip(plan.centres, value["rates"], strict=True))
    for link, base, cost, spread in zip(plan.links, value["bases"], value["charges"], sigma["charges"], strict=True):
        shown, unit = model.named[f"{link.centre}.rate"].measure, plan.outputs(link.centre)[0].quantity.unit or ""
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
    def padded(numbers: Any) -> np.ndarray:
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
