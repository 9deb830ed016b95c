"""The tables of one state's costs. A year has thousands, so the columns that its plan settles are made once."""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from costing.allocation import HOUR, MADE, NOTHING, TONNE
from costing.estimates import Estimates
from costing.plan import Plan
from flowsheet_lib.support.measures import measure

Columns = dict[str, pd.api.extensions.ExtensionArray]


class _Labels(NamedTuple):
    lines: Columns
    charges: Columns
    rate_factors: np.ndarray  # by link: what one of its centre's `rate_unit` is in SI


_known: WeakKeyDictionary[Plan, _Labels] = WeakKeyDictionary()


def _labels(plan: Plan) -> _Labels:
    if plan not in _known:
        lines, links, prices = plan.lines, plan.links, [plan.prices[line.price] for line in plan.lines]
        rates = [measure(plan.rate_unit(link.centre)) for link in links]
        of_lines = _as_text(
            work_centre=[line.centre for line in lines],
            resource=[line.resource for line in lines],
            unit=[line.unit for line in lines],
            kind=[line.kind for line in lines],
            driver=[line.driver for line in lines],
            quantity_unit=[line.quantity.measure.name for line in lines],
            price_unit=[price.measure.name for price in prices],
            note=["assumed price" * price.assumed for price in prices],
        )
        of_charges = _as_text(
            sender=[link.centre for link in links],
            receiver=[link.receiver for link in links],
            kind=["fixed" if isinstance(link.quantity.numerator, float) else "variable" for link in links],
            driver=[link.driver for link in links],
            quantity_unit=[plan.outputs(link.centre)[0].quantity.unit or "" for link in links],
            rate_unit=[rate.name for rate in rates],
        )
        _known[plan] = _Labels(of_lines, of_charges, np.array([rate.factor for rate in rates]))
    return _known[plan]


def _as_text(**columns: list[str]) -> Columns:
    return {name: pd.array(texts, "str") for name, texts in columns.items()}


def index_of(names: list[str], title: str | None = None) -> pd.Index:
    return _index(tuple(names)).rename(title)


@lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names))


def lines_table(plan: Plan, found: Estimates) -> pd.DataFrame:
    labels, amounts = _labels(plan).lines, found.value["drivers"]
    by_name = dict(zip(plan.prices, found.value["prices"].tolist(), strict=True))
    prices, notes = np.array([by_name[line.price] for line in plan.lines]), labels["note"].copy()
    for at in np.flatnonzero(np.isnan(amounts)):
        notes[at] = f"Unobservable: measure {plan.lines[at].driver}."
    columns = {
        "work_centre": labels["work_centre"],
        "resource": labels["resource"],
        "cost_per_hour": prices * amounts * HOUR,
        "sigma": np.abs(prices) * found.sigma["drivers"] * HOUR,
        "unit": labels["unit"],
        "kind": labels["kind"],
        "driver": labels["driver"],
        "quantity": amounts / [line.quantity.measure.factor for line in plan.lines],
        "quantity_unit": labels["quantity_unit"],
        "price": np.array([plan.prices[line.price].measure.from_si(by_name[line.price]) for line in plan.lines]),
        "price_unit": labels["price_unit"],
        "note": notes,
    }
    return pd.DataFrame(columns)


def charges_table(plan: Plan, found: Estimates, fixed_parts: np.ndarray) -> pd.DataFrame:
    _, labels, rate_factors = _labels(plan)
    columns = {
        "from": labels["sender"],
        "to": labels["receiver"],
        "cost_per_hour": found.value["charges"],
        "sigma": found.sigma["charges"],
        "kind": labels["kind"],
        "driver": labels["driver"],
        "quantity": found.value["bases"],
        "quantity_unit": labels["quantity_unit"],
        "rate": found.value["rates"][plan.routes.senders] / rate_factors,
        "rate_unit": labels["rate_unit"],
        "fixed_per_hour": fixed_parts,
    }
    return pd.DataFrame(columns)


def products_table(plan: Plan, found: Estimates, if_unknown: str) -> pd.DataFrame:
    """`if_unknown` is the note of a product that is made, but whose cost is not known."""

    def padded(numbers: np.ndarray | list[float]) -> np.ndarray:
        return np.concatenate([numbers, np.full(len(plan.sinks) - len(plan.flows), np.nan)])

    prices, cost = dict(zip(plan.prices, found.value["prices"], strict=True)), found.value["received"]
    tonnes, per_tonne = padded(found.value["flows"]) * HOUR / TONNE, padded(found.value["per_tonne"]) * TONNE
    is_idle = np.abs(tonnes) < np.fmax(NOTHING, MADE * padded(found.sigma["flows"]) * HOUR / TONNE)
    per_tonne[np.isnan(tonnes) | is_idle] = np.nan  # it would be the ratio of two zeros
    price = padded([prices.get(f"{name} sales", np.nan) for name in plan.flows]) * TONNE
    kinds = ["product"] * len(plan.flows) + ["loss"] * len(plan.file.losses)
    is_unknown = np.isnan(per_tonne) & (np.arange(len(plan.sinks)) < len(plan.flows))
    if_made = np.where(is_unknown, if_unknown, "")
    columns = {
        "kind": kinds + ["inventory"] * len(plan.file.inventories),
        "cost_per_tonne": per_tonne,
        "sigma": np.where(np.isnan(per_tonne), np.nan, padded(found.sigma["per_tonne"]) * TONNE),
        "tonnes_per_hour": tonnes,
        "cost_per_hour": cost,
        "price": price,
        "margin_per_tonne": price - per_tonne,
        "margin_per_hour": price * tonnes - cost,
        "assumed_share": padded(found.assumed["per_tonne"]),
        "note": np.where(is_idle, "Production is zero, so there is no cost per tonne.", if_made).tolist(),
    }
    return pd.DataFrame(columns, index_of(plan.sinks, "product"))
