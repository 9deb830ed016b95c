"""Remarks on prices that can be read, but look like slips. Each names its line, and none stops a run."""

import datetime
import math
from collections.abc import Iterator

import pandas as pd

from costing.file import Carbon, CostFile, Product, Resource
from costing.plan import Plan
from costing.prices.calendar import on_clock
from costing.prices.tariff import Price
from flowsheet_lib.support.measures import DRIED, measure

# Assumed, and good to a factor of two or three: how many of each make a US dollar.
PER_DOLLAR = {
    **dict.fromkeys(["USD", "CAD", "EUR", "GBP", "CHF", "AUD", "NZD", "$", "€", "£"], 1),
    **dict.fromkeys(["BRL", "CNY", "DKK", "PLN", "MYR"], 5),
    **dict.fromkeys(["SEK", "NOK", "CZK", "MXN", "ZAR", "THB", "TRY", "UYU"], 15),
    **dict.fromkeys(["JPY", "INR", "RUB"], 100),
    **dict.fromkeys(["KRW", "CLP"], 1000),
    **dict.fromkeys(["IDR", "VND"], 20_000),
}
# In dollars, and wide: they are to catch a slip of a thousand, such as kWh for MWh or kg for t.
BELIEVABLE = {"MWh": (0.5, 3000.0), "t": (0.0, 100_000.0), "m3": (0.0, 100_000.0)}
BELIEVABLE_DEMAND = {"kW/month": (0.1, 300.0)}
BELIEVABLE_SALES = {"t": (2.0, 100_000.0)}
JUMP = 8  # times: a lasting change this large is more often a slipped decimal point
LONGEST_HOLD = 4  # of a table's usual steps: daily prices may skip a long weekend
BEYOND_SALES = 2  # times all sales: no one cost is this large in a mill that runs
BEYOND_COSTS = 50  # times all costs: nor are sales


def doubtful_prices(plan: Plan) -> list[str]:
    """From the file alone."""
    file, found = plan.file, []
    for key, (place, item) in file.priced().items():
        price, bands = plan.prices[key], BELIEVABLE_SALES if isinstance(item, Product) else BELIEVABLE
        for text, where in _stated(item):
            found += [f"{file.place(*place, *where)}: {cause}" for cause in _out_of_band(file, text, bands)]
        found += [f"{file.place(*place, 'changes')}: {cause}" for cause in _odd_changes(price)]
        found += [f"{file.place(*place, 'range')}: {cause}" for cause in _odd_range(file, item, price)]
        if isinstance(item, Product) and price.measure.basis == DRIED:
            found.append(
                f"{file.place(*place, 'flow')}: The price is in {price.measure.name}, so the tonnes of {place[-1]} "
                "and its costs per tonne are dry. Name its dry_flow to say so."
            )
        if isinstance(item, Product) and item.changes and item.grade_prices:
            found.append(f"{file.place(*place, 'changes')}: The changes do not move the grades that have grade_prices.")
    for name, resource in file.resources.items():
        if resource.demand_charge:
            causes = _out_of_band(file, resource.demand_charge, BELIEVABLE_DEMAND)
            found += [f"{file.place('resources', name, 'demand_charge')}: {cause}" for cause in causes]
        elif resource.billed_demand:
            found.append(
                f"{file.place('resources', name, 'billed_demand')}: With no demand_charge, this costs nothing."
            )
    for name, centre in plan.centres.items():
        negative = [(item, text) for item, text in centre.fixed.items() if file.money(text)[0] < 0]
        found += [
            f"{_centre_place(file, name, 'fixed', item)}: The fixed cost {text!r} is negative."
            for item, text in negative
        ]
    return found


def _centre_place(file: CostFile, name: str, *keys: str) -> str:
    return file.place("centres" if name in file.centres else "overheads", name, *keys)


def _stated(item: Resource | Carbon | Product) -> Iterator[tuple[str, tuple[str, ...]]]:
    yield item.price or "", ("price",)
    if isinstance(item, Product):
        yield from ((text, ("grade_prices", grade)) for grade, text in item.grade_prices.items())
    if isinstance(item, Resource):
        yield from ((band.price, ("time_of_use",)) for band in item.time_of_use)


def _out_of_band(file: CostFile, text: str, bands: dict[str, tuple[float, float]]) -> Iterator[str]:
    value, unit = file.money(text)
    if value < 0:
        yield f"The price {text!r} is negative. What the mill sells goes under `sells`, at a positive price."
    for per, (low, high) in bands.items() if value > 0 and file.currency in PER_DOLLAR else ():
        usual = measure(f"{file.currency}/{per}")
        if usual.dimension == unit.dimension and not low <= usual.from_si(value) / PER_DOLLAR[file.currency] <= high:
            side = "low" if usual.from_si(value) / PER_DOLLAR[file.currency] < low else "high"
            yield f"The price {text!r} is {usual.from_si(value):,.6g} {usual.name}, which is implausibly {side}. Check its unit."


def _odd_changes(price: Price) -> Iterator[str]:
    """A market's price may spike or go negative for some hours, so it is judged by its median."""
    steps, lasting = price.steps, set(price.lasting_changes())
    for start, before, after in zip(steps.starts, steps.values[:-1], steps.values[1:], strict=True):
        if start in lasting and before > 0 and (after < 0 or (after and not 1 / JUMP < after / before < JUMP)):
            yield f"On {start:%Y-%m-%d} the price goes from {price.measure.show(before)} to {price.measure.show(after)}."
            return
    if len(steps.starts) > len(lasting):
        middle, first = pd.Series(steps.values[1:]).median(), steps.values[0]
        if first > 0 and middle > 0 and abs(math.log(middle / first)) > math.log(JUMP):
            yield f"The table's prices are about {price.measure.show(middle)}, against {price.measure.show(first)} here. Check their unit."


def _odd_range(file: CostFile, item: Resource | Carbon | Product, price: Price) -> Iterator[str]:
    if not (item.range and price.range):
        return
    if file.money(item.range[0])[0] > file.money(item.range[1])[0]:
        yield f"The range runs from {item.range[0]} down to {item.range[1]}. It is taken the other way round."
    latest = price.in_force(price.steps.starts[-1] if len(price.steps.starts) else None)
    if not (price.range[0] <= latest <= price.range[1] or any(math.isclose(latest, end) for end in price.range)):
        yield f"The price of {price.measure.show(latest)} lies outside its range, within which projects draw it."


def doubtful_costs(plan: Plan, lines: pd.DataFrame, sales: float) -> list[str]:
    """From the cost `lines` of a running mill, beside its `sales` per hour. This needs no idea of the currency."""
    file, spent = plan.file, lines["cost_per_hour"].abs().groupby([line.price for line in plan.lines]).sum()
    if not sales > 0 or not spent.sum() > 0:
        return []
    places = {line.price: _centre_place(file, line.centre, "fixed", line.resource) for line in plan.lines}
    places |= {demand.price: file.place("resources", name, "demand_charge") for name, demand in plan.demands.items()}
    places |= {key: file.place(*place, "price") for key, (place, _) in file.priced().items()}
    found = [
        f"{places[key]}: This alone comes to {cost:,.0f} {file.currency}/h, which is {cost / sales:,.0f} times all sales."
        for key, cost in spent[spent > BEYOND_SALES * sales].items()
    ]
    if sales > BEYOND_COSTS * spent.sum():
        found.append(
            f"{file.place('products')}: Sales are {sales / spent.sum():,.0f} times all costs. Check the prices' units."
        )
    return found


def uncovered(plan: Plan, start: pd.Timestamp, end: pd.Timestamp) -> list[str]:
    """Where a table of market prices does not reach over some span of time, or has a hole in it."""
    found, start, end = [], on_clock(start), on_clock(end)
    for key, (place, _) in plan.file.priced().items():
        price, starts = plan.prices[key], plan.prices[key].tabled
        if not (len(starts) and price.market_span(starts[-1])):
            continue
        spacing = (starts[1:] - starts[:-1]).median()
        allowed, stated = LONGEST_HOLD * spacing, price.steps.starts[price.steps.starts > starts[-1]]
        gaps = [(start, starts[0])] + [
            (a + spacing, b)
            for a, b in zip(starts, [*starts[1:], stated[0] if len(stated) else end], strict=True)
            if b - a > allowed
        ]
        missing = [(max(a, start), min(b, end)) for a, b in gaps if min(b, end) - max(a, start) > spacing]
        if missing:
            hours = sum((b - a) / pd.Timedelta(hours=1) for a, b in missing)
            found.append(
                f"{plan.file.place(*place)}: The table has no price for {hours:,.0f} h, first from {missing[0][0]:%Y-%m-%d %H:%M}. "
                "The price before each gap is used."
            )
    return found


def changes_to_come(plan: Plan, day: datetime.date, years: int) -> list[str]:
    """A study of the years ahead keeps one day's prices, even where the file knows of later ones."""
    found, now = [], on_clock(day)
    for key, (place, _) in plan.file.priced().items():
        price = plan.prices[key]
        later = [start for start in price.lasting_changes() if day < start.date() and start.year <= now.year + years]
        if later and not price.market_span(later[0]):
            found.append(
                f"{plan.file.place(*place, 'changes')}: The price of {place[-1]} changes on {min(later):%Y-%m-%d}, which is left out. "
                "To take it in, set prices_on in studies.toml to that day or later."
            )
    return found
