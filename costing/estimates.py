"""The numbers behind the costs of one state of the mill, and the same numbers at other prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from costing.allocation import HOUR, MADE, Allocated, allocate, bypassing_stock
from costing.amounts import nudged, sigma_of, terms_of
from costing.plan import NO_LOAD, Plan
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.model.state import State

Groups = dict[str, np.ndarray]
INPUTS = ("drivers", "bases", "flows")  # with the prices, these give every other group


@runtime_checkable
class Reconciled(Protocol):
    """What costing needs of a reconciliation's result."""

    def estimates(self, quantities: Sequence[Quantity]) -> pd.DataFrame: ...
    def sensitivities(self, quantities: Sequence[Quantity]) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Estimates:
    """By the groups that a `CostModel` reports. `terms` has the inputs' and the cost per tonne's, per sigma of each of the `sources`.

    Unless `fixed_in_stock`, all fixed cost falls on what is made now, whether the tanks fill or drain.
    """

    value: Groups
    sigma: Groups
    assumed: Groups
    terms: Groups
    sources: list[str]
    fixed_in_stock: bool = True

    def amounts(self, group: str) -> np.ndarray:
        return nudged(self.value[group], self.terms[group])

    def fixed_bases(self, plan: Plan) -> np.ndarray:
        return self.amounts("bases") if self.fixed_in_stock else bypassing_stock(plan, self.amounts("bases"))

    def allocations(self, plan: Plan) -> tuple[Allocated, Allocated]:
        """Of the variable and of the fixed cost, per hour."""
        prices = dict(zip(plan.prices, self.value["prices"], strict=True))
        money = HOUR * np.array([prices[line.price] for line in plan.lines])[:, None] * self.amounts("drivers")
        fixed = plan.fixed[:, None]
        return (
            allocate(plan, np.where(fixed, 0, money), self.amounts("bases")),
            allocate(plan, np.where(fixed, money, 0), self.fixed_bases(plan)),
        )


def estimate(wanted: Mapping[str, list[Quantity]], state: Reconciled | State) -> Estimates:
    def by_group(rows: np.ndarray, groups: Sequence[str]) -> Groups:
        return dict(zip(groups, np.split(rows, np.cumsum([len(wanted[group]) for group in groups])[:-1]), strict=True))

    flat, moving = [quantity for group in wanted.values() for quantity in group], [*INPUTS, "per_tonne"]
    traced = [quantity for group in moving for quantity in wanted[group]]
    if isinstance(state, Reconciled):
        table, slopes = state.estimates(flat), state.sensitivities(traced)
    else:
        table = pd.DataFrame({"value": state.values(flat), "sigma": 0.0, "assumed_share": 0.0})
        slopes = pd.DataFrame(np.zeros((len(traced), 0)))
    value, sigma, assumed = (
        by_group(table[name].to_numpy(), list(wanted)) for name in ("value", "sigma", "assumed_share")
    )
    terms = by_group(slopes.to_numpy(), moving)
    terms |= {group: terms[group].astype(np.float32) for group in INPUTS}  # every period keeps them
    terms["per_tonne"] = terms["per_tonne"].copy()
    return Estimates(value, sigma, assumed, terms, list(slopes.columns))


def restate(
    plan: Plan, old: Estimates, prices: Mapping[str, float], billed: Mapping[str, float], fixed_in_stock: bool
) -> Estimates:
    """The same flows at other `prices`, and with each resource's demand as it was `billed`. All are in SI."""
    drivers, scales = old.value["drivers"].copy(), np.ones(len(plan.lines))
    for name, demand in billed.items():
        lines = plan.users(plan.demands[name].price)
        load, shares = drivers[lines].sum(), np.abs(drivers[lines]) + NO_LOAD
        # The bill has the load's relative error, unless nothing runs. It is paid all the same.
        scales[lines] = 0.0 if load <= MADE * old.sigma["drivers"][lines].sum() else demand / load
        drivers[lines] = demand * shares / shares.sum()
    stated = dict(zip(plan.prices, old.value["prices"], strict=True)) | dict(prices)
    terms = old.terms["drivers"]  # shared where it can be, since every period has them
    if terms[scales != 1].any():
        terms = (scales[:, None] * terms).astype(np.float32)
    new = replace(
        old,
        value=old.value | {"prices": np.array(list(stated.values())), "drivers": drivers},
        sigma=old.sigma | {"drivers": scales * old.sigma["drivers"]},
        terms=old.terms | {"drivers": terms},
        fixed_in_stock=fixed_in_stock,
    )
    before, after = results_of(plan, old), results_of(plan, new)
    value, sigma = dict(new.value), dict(new.sigma)
    for group, amounts in after.items():
        # The terms leave out the faults that are still open, so the old sigma is scaled and not replaced.
        was, now = sigma_of(before[group]), sigma_of(amounts)
        value[group] = amounts[:, 0]
        sigma[group] = np.where(was > 0, old.sigma[group] * now / np.where(was > 0, was, 1), now)
    # The terms are scaled in the same way, or what parts them from the sigma would pass for a fault that is still open.
    stated_size, was = np.linalg.norm(old.terms["per_tonne"], axis=1), sigma_of(before["per_tonne"])
    per_tonne = terms_of(after["per_tonne"]) * np.divide(stated_size, was, np.ones(len(was)), where=was > 0)[:, None]
    return replace(new, value=value, sigma=sigma, terms=new.terms | {"per_tonne": per_tonne})


def results_of(plan: Plan, found: Estimates) -> Groups:
    """Every group that the prices move, as amounts."""
    rates, charges, received = (one + other for one, other in zip(*found.allocations(plan), strict=True))
    sizes = np.array([plan.base_size(name) for name in plan.centres])
    flows, made = found.amounts("flows"), ~np.isnan(found.value["per_tonne"])
    prices = dict(zip(plan.prices, found.value["prices"], strict=True))
    return {
        "rates": rates / (HOUR * sizes[:, None]),
        "charges": charges,
        "received": received,
        "per_tonne": received[: len(flows)] / (HOUR * np.where(made[:, None] & (flows != 0), flows, np.nan)),
        "total": np.array([[prices[line.price] for line in plan.lines]]) @ found.amounts("drivers"),
    }
