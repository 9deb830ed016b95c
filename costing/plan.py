"""Resolves a cost file against a model: who spends on what, and who passes cost to whom."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from costing.file import CARBON, Centre, CostFile, Drivers
from costing.prices.reading import plain_price, read_prices
from costing.prices.tariff import Price
from costing.routes import Routes, routes_of
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.support.errors import InputError, choose, listing, suggestion
from flowsheet_lib.support.measures import Measure, measure, si_value, split_amount
from flowsheet_lib.support.mistakes import Mistakes

NO_LOAD = 1e-9  # in SI: keeps a share of the load finite when nothing runs


@dataclass(eq=False)
class Line:
    """Money that enters the mill's books: `price` (a key of the plan's prices) times `quantity`.

    It `emits` so many kg for each SI unit of its quantity.
    """

    centre: str
    unit: str
    resource: str
    kind: str  # "variable", "fixed" or "credit"
    driver: str
    quantity: Quantity
    price: str
    emits: float = 0.0


@dataclass(eq=False)
class Link:
    """`receiver` is charged `centre`'s rate on `quantity`. A supplier's credit has a negative `weight`."""

    centre: str
    receiver: str
    driver: str
    quantity: Quantity
    weight: float = 1.0


@dataclass
class Demand:
    """How a resource's peak is billed, in SI. `price` is the key of its charge, and `unit` the one to show it in.

    A month is billed on `contract` if there is one, and otherwise on its highest mean over `window` seconds, or on the
    `ratchet` share of the peaks in so many `months` before it.
    """

    price: str
    unit: Measure
    window: float
    contract: float | None = None
    ratchet: float = 0.0
    months: int = 0
    earlier_peaks: dict[str, float] = field(default_factory=dict)


@dataclass(eq=False)
class Plan:
    file: CostFile
    centres: dict[str, Centre]
    services: list[str]
    prices: dict[str, Price] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    flows: dict[str, Quantity] = field(default_factory=dict)
    demands: dict[str, Demand] = field(default_factory=dict)

    @property
    def sinks(self) -> list[str]:
        return [*self.file.products, *self.file.losses, *self.file.inventories]

    def outputs(self, centre: str) -> list[Link]:
        return [link for link in self.links if link.centre == centre and link.weight > 0]

    def base_size(self, centre: str) -> float:
        """Rates are per hour and per unit of the base as the mill writes it, which keeps them near one."""
        return self.outputs(centre)[0].quantity.measure.factor

    def rate_unit(self, centre: str) -> str:
        base = self.outputs(centre)[0].quantity
        usual = {"[mass] / [time]": "t", "[mass] * [length] ** 2 / [time] ** 3": "GJ"}
        unit = self.centres[centre].unit or usual.get(str(base.measure.dimension))
        return self.file.currency + (f"/{unit}" if unit else f"/h/({base.unit})" if base.unit else "/h")

    def users(self, resource: str) -> list[int]:
        """The places among the lines of those that buy a resource."""
        return [at for at, line in enumerate(self.lines) if line.price == resource and line.kind != "credit"]

    @cached_property
    def fixed(self) -> np.ndarray:
        """Which lines are fixed."""
        return np.array([line.kind == "fixed" for line in self.lines], dtype=bool)

    @cached_property
    def routes(self) -> Routes:
        return routes_of(
            self.places(line.centre for line in self.lines),
            self.places(link.centre for link in self.links),
            self.places(link.receiver for link in self.links),
            len(self.centres),
            len(self.sinks),
        )

    def places(self, names: Iterable[str]) -> np.ndarray:
        """Among the centres, and then the sinks."""
        order = [*self.centres, *self.sinks]
        return np.array([order.index(name) for name in names], dtype=int)


def resolve(plant: Plant, file: CostFile) -> Plan:
    services = [name for name, centre in file.centres.items() if centre.service]
    plan, mistakes = Plan(file, file.overheads | file.centres, [*file.overheads, *services]), Mistakes()
    names = [*file.overheads, *file.centres, *plan.sinks]
    for name in {name for name in names if names.count(name) > 1}:
        mistakes.add(file.place(), f"{name!r} names more than one centre, product or loss.")
    plan.prices = read_prices(file, mistakes)
    for name, product in file.products.items():
        with mistakes.at(file.place("products", name, "flow")):
            plan.flows[name] = _total(plant, product.flow)
            if plan.flows[name].unit is not None:
                plan.flows[name].measure.expect(measure("t/h"), "a product's flow")
    for name in plan.centres:
        where = "centres" if name in file.centres else "overheads", name
        _spending(plant, plan, name, where, mistakes)
        _passing(plant, plan, name, where, mistakes)
    for name in (name for name in file.resources if name in plan.prices):
        _demand_charge(plan, name, mistakes)
        with mistakes.at(file.place("resources", name, "emissions")):
            _emissions(plan, name)
    with mistakes.at(file.place(CARBON)):
        _carbon(plan)
    mistakes.raise_if_any()
    _apply_method(plan)
    for name, centre in plan.centres.items():
        for buyer, supply in centre.supplies.items():
            with mistakes.at(file.place("centres", name, "supplies", buyer)):
                quantity = _total(plant, supply.quantity)
                for output in plan.outputs(choose("centre", buyer, plan.centres))[:1]:
                    quantity.shown_in(output.quantity.unit, f"what {name} supplies")
                plan.links.append(Link(buyer, name, _text(supply.quantity), quantity, -supply.share))
    if trapped := without_exit(plan, [link for link in plan.links if link.weight > 0]):
        mistakes.add(file.place(), f"Cost has no way out of {listing(trapped)}: send it on to a product or a loss.")
    mistakes.raise_if_any()
    return plan


def without_exit(plan: Plan, links: list[Link]) -> list[str]:
    reached = set(plan.sinks)
    while more := {link.centre for link in links if link.receiver in reached} - reached:
        reached |= more
    return [name for name in plan.centres if name not in reached]


def _each(drivers: Drivers) -> Sequence[str | float]:
    return drivers if isinstance(drivers, list) else [drivers]


def _text(drivers: Drivers) -> str:
    return " + ".join(map(str, _each(drivers)))


def _driver(plant: Plant, driver: str | float) -> Quantity:
    if not isinstance(driver, str):
        return Quantity(float(driver), None)
    try:
        return plant.quantity(driver)
    except InputError:
        if not driver[:1].isdigit():
            raise
    number, unit = split_amount(driver)
    return Quantity(measure(unit).to_si(number), unit)


def _total(plant: Plant, drivers: Drivers) -> Quantity:
    parts = [_driver(plant, driver) for driver in _each(drivers)]
    if not parts:
        raise InputError("The list is empty.")
    for part, name in zip(parts, _each(drivers), strict=True):
        part.shown_in(parts[0].unit, str(name))
    return Quantity(sum(part.expression for part in parts), parts[0].unit)


def _check_rate(plan: Plan, resource: str, driver: str, quantity: Quantity) -> None:
    price = plan.prices[resource].measure
    wanted = measure(f"{plan.file.currency}/h").dimension
    if quantity.unit is not None and price.dimension * quantity.measure.dimension != wanted:
        raise InputError(
            f"{driver} is in {quantity.unit or 'plain numbers'}, and a price in {price.name} does not turn that into {plan.file.currency}/h."
        )


def _spending(plant: Plant, plan: Plan, name: str, where: tuple[str, str], mistakes: Mistakes) -> None:
    file, centre, units = plan.file, plan.centres[name], plant.work_centres()
    for key, kind, sign in (("uses", "variable", 1), ("sells", "credit", -1)):
        for resource, drivers in getattr(centre, key).items():
            for driver in _each(drivers):
                with mistakes.at(file.place(*where, key, resource)):
                    quantity = _driver(plant, driver)
                    if choose("resource", resource, file.resources) in plan.prices:
                        _check_rate(plan, resource, str(driver), quantity)
                    unit = plant.unit_of(driver) if isinstance(driver, str) else ""
                    constant = isinstance(quantity.numerator, float)
                    signed = Quantity(sign * quantity.expression, quantity.unit)
                    line_kind = "fixed" if constant and sign > 0 else kind
                    plan.lines.append(
                        Line(name, unit if unit in units else "", resource, line_kind, str(driver), signed, resource)
                    )
    for item, text in centre.fixed.items():
        with mistakes.at(file.place(*where, "fixed", item)):
            price = plan.prices[f"{name}: {item}"] = plain_price(file, text, standing=True)
            price.measure.expect(measure(f"{file.currency}/year"), "a fixed cost")
            plan.lines.append(Line(name, "", item, "fixed", "", Quantity(1.0, ""), f"{name}: {item}"))


def _passing(plant: Plant, plan: Plan, name: str, where: tuple[str, str], mistakes: Mistakes) -> None:
    file, centre = plan.file, plan.centres[name]
    sends: dict[str, Drivers] = dict(centre.sends)
    if centre.base is not None:
        sends |= {other: each.bases[centre.base] for other, each in plan.centres.items() if centre.base in each.bases}
        if sends == centre.sends:
            known = {base for each in plan.centres.values() for base in each.bases}
            mistakes.add(
                file.place(*where, "base"),
                f"No centre has {centre.base!r} among its bases.{suggestion(centre.base, known)}",
            )
    for receiver, drivers in sends.items():
        with mistakes.at(file.place(*where, "sends", receiver)):
            choose("centre, product or loss", receiver, [*plan.centres, *plan.sinks])
            quantity = _total(plant, drivers)
            if isinstance(quantity.numerator, float) and quantity.numerator < 0:
                raise InputError("A base cannot be negative.")
            for first in plan.outputs(name)[:1]:
                if (first.quantity.unit is None) != (quantity.unit is None) and plant.connections():
                    raise InputError(f"The bases of {name} mix plain numbers with quantities.")
                quantity.shown_in(first.quantity.unit, f"a base of {name} beside {first.driver}")
            plan.links.append(Link(name, receiver, centre.base or _text(drivers), quantity))
    if centre.unit and plan.outputs(name):
        with mistakes.at(file.place(*where, "unit")):
            plan.outputs(name)[0].quantity.shown_in(f"{centre.unit}/h", f"what {name} sends")


def _demand_charge(plan: Plan, name: str, mistakes: Mistakes) -> None:
    """The bill is shared by present use. In one state of the mill, with no contract, its load stands for the peak."""
    file, resource, key = plan.file, plan.file.resources[name], f"{name} demand"
    users = [plan.lines[at] for at in plan.users(name)]
    with mistakes.at(file.place("resources", name, "ratchet")):
        if resource.ratchet and (resource.billed_demand or not resource.demand_charge):
            raise InputError("A ratchet needs a demand_charge, and no billed_demand, since it follows the peaks.")
    if not resource.demand_charge:
        return
    with mistakes.at(file.place("resources", name, "demand_charge")):
        plan.prices[key] = plain_price(file, resource.demand_charge, resource.assumed, standing=True)
        plan.prices[key].measure.expect(plan.prices[name].measure, "a demand charge, such as 12 CAD/kW/month,")
        window = si_value(resource.demand_window, measure("min"), "demand_window")
        if window < 1:
            raise InputError("demand_window must be a time such as '15 min'.")
        demand = Demand(key, users[0].quantity.measure if users else measure(""), window)
        if resource.billed_demand:
            demand.contract = _load(plan, name, resource.billed_demand)
        if ratchet := resource.ratchet:
            demand.ratchet, demand.months = ratchet.share, ratchet.months
            demand.earlier_peaks = {month: _load(plan, name, text) for month, text in ratchet.earlier_peaks.items()}
        plan.demands |= {name: demand} if users else {}
        total = sum(line.quantity.expression for line in users)
        for line in users:
            quantity = line.quantity
            if demand.contract is not None:
                unit = split_amount(resource.billed_demand or "")[1]
                quantity = Quantity(demand.contract * quantity.expression / (total + NO_LOAD), unit)
            plan.lines.append(Line(line.centre, line.unit, key, "fixed", line.driver, quantity, key))


def _load(plan: Plan, resource: str, text: str) -> float:
    number, unit = split_amount(text)
    _check_rate(plan, resource, text, Quantity(1, unit))
    return measure(unit).to_si(number)


def _emissions(plan: Plan, name: str) -> None:
    if (text := plan.file.resources[name].emissions) is None:
        return
    number, unit = split_amount(re.sub(r"(?i)\s*CO[2₂](-?eq?)?", "", text))
    price = plan.prices[name].measure
    if (measure(unit).dimension / price.dimension) != measure(f"t/{plan.file.currency}").dimension:
        raise InputError(
            f"Emissions are a mass for each unit bought, such as '56 kg/{price.name.partition('/')[2]}'; found {text!r}."
        )
    for at in plan.users(name):
        plan.lines[at].emits = measure(unit).to_si(number)


def _carbon(plan: Plan) -> None:
    """Carbon is paid for where the resource that emits it is used."""
    if (carbon := plan.file.carbon) is None:
        return
    if CARBON in plan.file.resources:
        raise InputError(f"A resource is named {CARBON!r} too. Give it another name.")
    if not any(resource.emissions for resource in plan.file.resources.values()):
        raise InputError("No resource has emissions to pay on. Give each fuel's, as in emissions = '56 kg/GJ'.")
    exempt = [choose("resource", name, plan.file.resources) for name in carbon.exempt]
    for line in [line for line in plan.lines if line.emits and line.resource not in exempt]:
        emitted = Quantity(line.emits * line.quantity.expression, "t/h")
        plan.lines.append(Line(line.centre, line.unit, CARBON, line.kind, line.driver, emitted, CARBON))


def _apply_method(plan: Plan) -> None:
    """Step-down and direct allocation leave out some of what service centres do for each other."""
    rank = {name: at for at, name in enumerate(plan.services)}

    def counts(link: Link) -> bool:
        if plan.file.method == "reciprocal" or link.centre not in rank or link.receiver not in rank:
            return True
        return plan.file.method == "step-down" and rank[link.receiver] > rank[link.centre]

    plan.links = [link for link in plan.links if counts(link)]
