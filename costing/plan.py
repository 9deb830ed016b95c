"""Resolves a cost file against a model: who spends on what, and who passes cost to whom."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from costing.file import Centre, CostFile, Drivers
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.support.errors import InputError, choose, listing, suggestion
from flowsheet_lib.support.measures import Measure, measure, split_amount
from flowsheet_lib.support.mistakes import Mistakes


@dataclass(eq=False)
class Line:
    """Money that enters the mill's books: `price` (a key of the plan's prices) times `quantity`."""

    centre: str
    unit: str
    resource: str
    kind: str  # "variable", "fixed" or "credit"
    driver: str
    quantity: Quantity
    price: str


@dataclass(eq=False)
class Link:
    """`receiver` is charged `centre`'s rate on `quantity`. A supplier's credit has a negative `weight`."""

    centre: str
    receiver: str
    driver: str
    quantity: Quantity
    weight: float = 1.0


@dataclass
class Price:
    value: float  # per SI unit
    measure: Measure
    assumed: bool


@dataclass
class Plan:
    file: CostFile
    centres: dict[str, Centre]
    services: list[str]
    prices: dict[str, Price] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    flows: dict[str, Quantity] = field(default_factory=dict)

    @property
    def sinks(self) -> list[str]:
        return [*self.file.products, *self.file.losses, *self.file.inventories]

    def outputs(self, centre: str) -> list[Link]:
        return [link for link in self.links if link.centre == centre and link.weight > 0]


def resolve(plant: Plant, file: CostFile) -> Plan:
    services = [name for name, centre in file.centres.items() if centre.service]
    plan, mistakes = Plan(file, file.overheads | file.centres, [*file.overheads, *services]), Mistakes()
    names = [*file.overheads, *file.centres, *plan.sinks]
    for name in {name for name in names if names.count(name) > 1}:
        mistakes.add(file.place(), f"{name!r} names more than one centre, product or loss.")
    _prices(plan, mistakes)
    for name, product in file.products.items():
        with mistakes.at(file.place("products", name, "flow")):
            plan.flows[name] = _total(plant, product.flow)
            if plan.flows[name].unit is not None:
                plan.flows[name].measure.expect(measure("t/h"), "a product's flow")
    for name in plan.centres:
        where = "centres" if name in file.centres else "overheads", name
        _spending(plant, plan, name, where, mistakes)
        _passing(plant, plan, name, where, mistakes)
    mistakes.raise_if_any()
    _demand_charges(plan)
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


def _prices(plan: Plan, mistakes: Mistakes) -> None:
    file = plan.file
    for group, items in (("resources", file.resources), ("products", file.products)):
        for name, item in items.items():
            with mistakes.at(file.place(group, name)):
                if item.price is None:
                    continue
                price = Price(*file.money(item.price), item.assumed or file.assumed)
                plan.prices[name if group == "resources" else f"{name} sales"] = price
                graded = [*getattr(item, "grade_prices", {}).values(), *getattr(item, "standard_costs", {}).values()]
                for other in [*item.changes.values(), *(item.range or ()), *graded]:
                    file.money(other)[1].expect(price.measure, f"the price of {name}")
                if group == "products":
                    price.measure.expect(measure(f"{file.currency}/t"), f"the price of {name}")
    for name, resource in file.resources.items():
        with mistakes.at(file.place("resources", name, "demand_charge")):
            if resource.demand_charge and name in plan.prices:
                charge = Price(*file.money(resource.demand_charge), resource.assumed or file.assumed)
                charge.measure.expect(plan.prices[name].measure, "a demand charge, such as 12 CAD/kW/month,")
                plan.prices[f"{name} demand"] = charge
            if resource.billed_demand and name in plan.prices:
                _check_rate(plan, name, resource.billed_demand, Quantity(1, split_amount(resource.billed_demand)[1]))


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
            price = plan.prices[f"{name}: {item}"] = Price(*file.money(text), file.assumed)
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


def _demand_charges(plan: Plan) -> None:
    """The bill for peak load is shared by present use. With no billed demand, the present load stands for the peak."""
    for name, resource in plan.file.resources.items():
        users = [line for line in plan.lines if line.price == name and line.kind != "credit"]
        total = sum(line.quantity.expression for line in users)
        for line in users if resource.demand_charge else []:
            quantity, kind = line.quantity, line.kind
            if resource.billed_demand:
                billed, unit = split_amount(resource.billed_demand)
                quantity, kind = (
                    Quantity(measure(unit).to_si(billed) * quantity.expression / (total + 1e-9), unit),
                    "fixed",
                )
            plan.lines.append(
                Line(line.centre, line.unit, f"{name} demand", kind, line.driver, quantity, f"{name} demand")
            )


def _apply_method(plan: Plan) -> None:
    """Step-down and direct allocation leave out some of what service centres do for each other."""
    rank = {name: at for at, name in enumerate(plan.services)}

    def counts(link: Link) -> bool:
        if plan.file.method == "reciprocal" or link.centre not in rank or link.receiver not in rank:
            return True
        return plan.file.method == "step-down" and rank[link.receiver] > rank[link.centre]

    plan.links = [link for link in plan.links if counts(link)]
