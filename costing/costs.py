"""The costs at one state of the mill, as tables."""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from costing.allocation import HOUR, NOTHING, TONNE, check_bases, reach
from costing.plan import Plan
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.model.state import State
from flowsheet_lib.solver.scaling import NEGLIGIBLE
from flowsheet_lib.support.errors import SolveError, listing
from flowsheet_lib.support.rounding import with_sigma

CONSERVED = 1e-6  # of all the money spent: how nearly it must add up to what arrives


@runtime_checkable
class Reconciled(Protocol):
    """What costing needs of a reconciliation's result."""

    def estimates(self, quantities: Sequence[Quantity]) -> pd.DataFrame: ...
    def sensitivities(self, quantities: Sequence[Quantity]) -> pd.DataFrame: ...


class Costs:
    """`lines` is the money spent, `charges` the money passed on, and `products` where it ends, losses included.

    `shares` gives, for each centre, the part of its spending that reaches each product or loss.
    """

    def __init__(self, plan: Plan, wanted: Mapping[str, list[Quantity]], state: Reconciled | State) -> None:
        self.currency = plan.file.currency
        flat = [quantity for group in wanted.values() for quantity in group]
        self.sensitivities = pd.DataFrame(columns=list(plan.flows), dtype=float)  # of cost per tonne, per sigma
        if isinstance(state, Reconciled):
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
        self.charges = _charges(plan, wanted["rates"], value, sigma)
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
        if abs(arrived - self.total) > CONSERVED * np.abs(spent).sum() + NEGLIGIBLE:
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


def _charges(
    plan: Plan, named_rates: list[Quantity], value: dict[str, np.ndarray], sigma: dict[str, np.ndarray]
) -> pd.DataFrame:
    rows, measures = [], {name: rate.measure for name, rate in zip(plan.centres, named_rates, strict=True)}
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
