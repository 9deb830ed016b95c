"""The cost equations, written on the mill's own model."""

import datetime
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, Var, value
from pyomo.core.base.block import BlockData

from costing.allocation import HOUR, check_bases, reach
from costing.costs import Costs, Reconciled
from costing.file import CostFile
from costing.plan import resolve
from costing.prices import with_price_table
from flowsheet_lib.model.plant import Plant, plant_of
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.model.state import State
from flowsheet_lib.support.errors import choose
from flowsheet_lib.support.files.toml import load
from flowsheet_lib.support.pyomo_types import Expr

TRACE = 1e-11  # keeps a rate finite when its base is zero, so that the cause can be named afterwards


class CostModel:
    """Adds a cost file's equations to a model, in place of any earlier ones.

    Each centre has one unknown, its rate, and one equation: rate × the sum of its bases = everything charged to it.
    The model gains the quantities `<product>.cost_per_tonne`, `<centre>.rate`, `total_cost` and `margin`.

    Args:
        model: A flowsheet, a Pyomo model, or None if every driver is a constant.
        costs: The path of a costs.toml, or the same keys as a dict.

    Raises:
        InputError: A key, a driver or a unit is wrong, or some cost reaches no product.

    Example:
        >>> costs = {
        ...     "currency": "EUR",
        ...     "centres": {"mill": {"fixed": {"wages": "500 EUR/h"}, "sends": {"pulp": "10 t/h"}}},
        ...     "products": {"pulp": {"flow": "10 t/h"}},
        ... }
        >>> CostModel(None, costs).evaluate()
        pulp: 50.000 EUR/t
        total: 500.00 EUR/h
    """

    def __init__(self, model: Plant | BlockData | None, costs: str | Path | Mapping[str, Any] | CostFile) -> None:
        self.subject = plant = plant_of(ConcreteModel() if model is None else model)
        plant.drop_costs()
        self.file, notes = with_price_table(load(costs, CostFile, "costs"))
        for note in notes:
            warnings.warn(note, stacklevel=2)
        self.plan = plan = resolve(plant, self.file)
        self.currency = self.file.currency
        solved = plant.prepare()
        self.block = block = Block(concrete=True)
        block.price = Var(list(plan.prices), initialize={name: price.value for name, price in plan.prices.items()})
        block.price.fix()
        block.rate = Var(list(plan.centres), initialize=1.0)
        # Rates are per hour and per unit of the base as the mill writes it, which keeps them near one.
        self.base_sizes = {name: plan.outputs(name)[0].quantity.measure.factor for name in plan.centres}
        self.bases = [link.weight * link.quantity.expression / self.base_sizes[link.centre] for link in plan.links]
        self.line_costs = [
            Quantity(HOUR * block.price[line.price] * line.quantity.expression, None) for line in plan.lines
        ]
        self.charges = [
            Quantity(block.rate[link.centre] * base, None) for link, base in zip(plan.links, self.bases, strict=True)
        ]
        block.balance = Constraint(list(plan.centres), rule=lambda _, name: self._balance(name))
        self.received = {name: Quantity(self._charged_to(name), None) for name in plan.sinks}
        self._start(solved)
        plant.model.costing = block
        plant.revision += 1
        self._name_results()
        self.reported = self._reported()

    def _charged_to(self, name: str) -> Expr:
        spent = [cost for line, cost in zip(self.plan.lines, self.line_costs, strict=True) if line.centre == name]
        passed = [charge for link, charge in zip(self.plan.links, self.charges, strict=True) if link.receiver == name]
        return sum(each.numerator for each in spent + passed)

    def _balance(self, name: str) -> Expr:
        # What a centre pays its suppliers has a negative base, which is the same as adding it to its costs.
        base = sum(base for link, base in zip(self.plan.links, self.bases, strict=True) if link.centre == name)
        return self.block.rate[name] * (base + TRACE) == self._charged_to(name)

    def _start(self, solved: bool) -> None:
        bases = np.array([value(base, exception=False) for base in self.bases], dtype=float)
        constant = all(isinstance(base, float) for base in self.bases)
        if solved or constant:
            check_bases(self.plan, bases)
        if solved or constant or (bases * [link.weight for link in self.plan.links] > 0).all():
            spent = dict.fromkeys(self.plan.centres, 0.0)
            for line, cost in zip(self.plan.lines, self.line_costs, strict=True):
                spent[line.centre] += value(cost.numerator, exception=False) or 0.0
            for name, rate in zip(spent, np.array(list(spent.values())) @ reach(self.plan, bases)[0], strict=True):
                self.block.rate[name].set_value(float(rate))

    def _name_results(self) -> None:
        plan, currency, named = self.plan, self.currency, {}
        for name, flow in plan.flows.items():
            named[f"{name}.cost_per_tonne"] = Quantity(
                self.received[name].numerator / HOUR, f"{currency}/t", flow.expression
            )
        for name, centre in plan.centres.items():
            base = plan.outputs(name)[0].quantity
            unit = centre.unit or {"[mass] / [time]": "t", "[mass] * [length] ** 2 / [time] ** 3": "GJ"}.get(
                str(base.measure.dimension)
            )
            per = f"/{unit}" if unit else f"/h/({base.unit})" if base.unit else "/h"
            named[f"{name}.rate"] = Quantity(self.block.rate[name] / self.base_sizes[name] / HOUR, currency + per)
        total = sum(cost.numerator for cost in self.line_costs) / HOUR
        sales = [
            self.block.price[f"{name} sales"] * flow.expression
            for name, flow in plan.flows.items()
            if f"{name} sales" in plan.prices
        ]
        named["total_cost"] = Quantity(total, f"{currency}/h")
        if sales:
            named["margin"] = Quantity(sum(sales) - total, f"{currency}/h")
        self.named, self.block.quantity_names = named, set(named)
        self.subject.defined |= {
            key: q for key, q in named.items() if key.removesuffix(".rate") not in self.file.overheads
        }

    def _reported(self) -> dict[str, list[Quantity]]:
        plan = self.plan
        return {
            "prices": [Quantity(self.block.price[name], None) for name in plan.prices],
            "drivers": [line.quantity for line in plan.lines],
            "bases": [Quantity(base, None) for base in self.bases],
            "rates": [self.named[f"{name}.rate"] for name in plan.centres],
            "charges": self.charges,
            "received": list(self.received.values()),
            "flows": list(plan.flows.values()),
            "per_tonne": [self.named[f"{name}.cost_per_tonne"] for name in plan.flows],
            "total": [self.named["total_cost"]],
        }

    def set_prices(
        self, date: datetime.date | None = None, grade: str | None = None, prices: Mapping[str, str] | None = None
    ) -> None:
        """Take the file's prices for a date and a grade, then any `prices` given here by resource or product."""
        file, wanted = self.file, dict(prices or {})
        for name in wanted:
            choose(
                "resource or product", name, [*file.resources, *(p for p in file.products if file.products[p].price)]
            )
        day = date.date() if isinstance(date, datetime.datetime) else date
        for suffix, items in (("", file.resources), (" sales", file.products)):
            for name, item in items.items():
                changes = [text for start, text in sorted(item.changes.items()) if day is not None and start <= day]
                text = wanted.get(name) or getattr(item, "grade_prices", {}).get(grade) or [item.price, *changes][-1]
                if item.price and text:
                    number, unit = file.money(text)
                    unit.expect(self.plan.prices[name + suffix].measure, f"the price of {name}")
                    self.block.price[name + suffix].fix(number)

    def evaluate(self, state: Reconciled | State | None = None) -> Costs:
        """The costs in a reconciliation's result or a simulation. With neither, the model is solved as it stands."""
        return Costs(self.plan, self.reported, self.subject.simulate() if state is None else state)
