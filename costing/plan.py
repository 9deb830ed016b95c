"""Resolves a cost file against a model: who spends on what, and who passes cost to whom."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from costing.drivers import driver_of, each_of, forward_part, may_turn, text_of, total_of
from costing.file import CARBON, Centre, CostFile, Drivers
from costing.prices.reading import plain_price, price_of, read_prices
from costing.prices.tariff import Price
from costing.routes import Routes, routes_of
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.support.errors import InputError, choose, listing, suggestion
from flowsheet_lib.support.measures import DRIED, DRY, WET, Measure, gas_advice, measure, si_value, split_amount
from flowsheet_lib.support.mistakes import Mistakes, located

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
    for name in file.resources:
        with located(file.place("resources", name, "sold_as")):
            _check_sold_as(file, name)
    plan.prices = read_prices(file, mistakes)
    for name, product in file.products.items():
        with mistakes.at(file.place("products", name, "flow")):
            plan.flows[name] = _on_basis_of(plan, f"{name} sales", total_of(plant, product.flow))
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
                quantity = total_of(plant, supply.quantity)
                for output in plan.outputs(choose("centre", buyer, plan.centres))[:1]:
                    quantity.shown_in(output.quantity.unit, f"what {name} supplies")
                plan.links.append(Link(buyer, name, text_of(supply.quantity), quantity, -supply.share))
    if trapped := without_exit(plan, [link for link in plan.links if link.weight > 0]):
        mistakes.add(file.place(), f"Cost has no way out of {listing(trapped)}: send it on to a product or a loss.")
    mistakes.raise_if_any()
    return plan


def without_exit(plan: Plan, links: list[Link]) -> list[str]:
    reached = set(plan.sinks)
    while more := {link.centre for link in links if link.receiver in reached} - reached:
        reached |= more
    return [name for name in plan.centres if name not in reached]


def _on_basis_of(plan: Plan, key: str, quantity: Quantity) -> Quantity:
    """A price for a dry or an air-dry tonne is paid on the dry part of a flow."""
    if quantity.dry is None or key not in plan.prices:
        return quantity
    (place, item), is_dry = plan.file.priced()[key], plan.prices[key].measure.basis in (DRY, DRIED)
    plan.prices[key] = price_of(plan.file, place[-1], item, DRIED if is_dry else WET)
    return Quantity(quantity.dry, quantity.unit) if is_dry else quantity


def _check_rate(plan: Plan, resource: str, driver: str, quantity: Quantity) -> None:
    price = plan.prices[resource].measure
    mismatch = price.dimension * quantity.measure.dimension / measure(f"{plan.file.currency}/h").dimension
    if quantity.unit is not None and mismatch:
        raise InputError(
            f"{driver} is in {quantity.unit or 'plain numbers'}, and a price in {price.name} does not turn that into "
            f"{plan.file.currency}/h.{gas_advice(mismatch)}"
        )


def _lines(plant: Plant, plan: Plan, stated: Line, sign: int) -> Iterator[Line]:
    """The line of a driver that is used (`sign` 1) or sold (-1), and another for when its flow turns, if that is on other terms."""
    resources = plan.file.resources
    bought = next((name for name, each in resources.items() if each.sold_as == stated.resource), stated.resource)
    sold = resources[bought].sold_as or bought
    has_own_terms = sold != bought or resources[bought].emissions or resources[bought].demand_charge
    turns = bool(has_own_terms) and (sign < 0 or stated.driver in plant.defined) and may_turn(plant, stated.quantity)
    for side in (sign, -sign) if turns else (sign,):
        resource = bought if side > 0 else sold
        if resource not in plan.prices:  # its own mistake has been noted
            continue
        _check_rate(plan, resource, stated.driver, stated.quantity)
        quantity = _on_basis_of(plan, resource, stated.quantity)
        amount = forward_part(side * sign * quantity.expression, quantity.unit) if turns else quantity.expression
        kind = "credit" if side < 0 else "fixed" if isinstance(quantity.numerator, float) else "variable"
        driver, signed = stated.driver if side == sign else f"-{stated.driver}", Quantity(side * amount, quantity.unit)
        yield replace(stated, resource=resource, kind=kind, driver=driver, quantity=signed, price=resource)


def _check_sold_as(file: CostFile, name: str) -> None:
    if (sold := file.resources[name].sold_as) is None:
        return
    choose("resource", sold, file.resources)
    if file.resources[sold].sold_as or sum(each.sold_as == sold for each in file.resources.values()) > 1:
        raise InputError(f"{sold} must stand for the sales of {name} alone, and have no sold_as of its own.")


def _spending(plant: Plant, plan: Plan, name: str, where: tuple[str, str], mistakes: Mistakes) -> None:
    file, centre, units = plan.file, plan.centres[name], plant.work_centres()
    for key, sign in (("uses", 1), ("sells", -1)):
        for resource, drivers in getattr(centre, key).items():
            for driver in each_of(drivers):
                with mistakes.at(file.place(*where, key, resource)):
                    choose("resource", resource, file.resources)
                    unit = plant.unit_of(driver) if isinstance(driver, str) else ""
                    plan.lines += _lines(
                        plant,
                        plan,
                        Line(
                            name,
                            unit if unit in units else "",
                            resource,
                            "",
                            str(driver),
                            driver_of(plant, driver),
                            resource,
                        ),
                        sign,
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
            quantity = total_of(plant, drivers)
            if isinstance(quantity.numerator, float) and quantity.numerator < 0:
                raise InputError("A base cannot be negative.")
            for first in plan.outputs(name)[:1]:
                if (first.quantity.unit is None) != (quantity.unit is None) and plant.connections():
                    raise InputError(f"The bases of {name} mix plain numbers with quantities.")
                quantity.shown_in(first.quantity.unit, f"a base of {name} beside {first.driver}")
            plan.links.append(Link(name, receiver, centre.base or text_of(drivers), quantity))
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
    price, factor = plan.prices[name].measure, measure(unit)
    if mismatch := factor.dimension / price.dimension / measure(f"t/{plan.file.currency}").dimension:
        raise InputError(
            f"Emissions are a mass for each unit bought, such as '56 kg/{price.name.partition('/')[2]}'; found {text!r}.{gas_advice(mismatch)}"
        )
    if (factor.basis, price.basis) in ((DRY, WET), ("", DRIED)):
        raise InputError(f"One of {text!r} and the price in {price.name} is for a dry tonne. Give both on one basis.")
    is_for_sales = any(each.sold_as == name for each in plan.file.resources.values())
    for line in plan.lines:
        if line.price == name and (line.kind != "credit" or is_for_sales):
            line.emits = factor.to_si(number)


def _carbon(plan: Plan) -> None:
    """Carbon is paid for where the resource that emits it is used."""
    if (carbon := plan.file.carbon) is None:
        return
    if CARBON in plan.file.resources:
        raise InputError(f"A resource is named {CARBON!r} too. Give it another name.")
    if not any(resource.emissions for resource in plan.file.resources.values()):
        raise InputError("No resource has emissions to pay on. Give each fuel's, as in emissions = '56 kg/GJ'.")
    exempt = [choose("resource", name, plan.file.resources) for name in carbon.exempt]
    for line in [line for line in plan.lines if line.emits and line.kind != "credit" and line.resource not in exempt]:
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
