"""From the texts of a cost file to its prices."""

from dataclasses import replace

import numpy as np
import pandas as pd

from costing.file import Band, Carbon, Changes, CostFile, Product, Resource
from costing.prices.calendar import DAYS, MONTHS, calendar_unit, members, minute_spans, on_clock
from costing.prices.tariff import Price, Steps, TimeOfUse
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import Measure, measure
from flowsheet_lib.support.mistakes import Mistakes


def read_prices(file: CostFile, mistakes: Mistakes) -> dict[str, Price]:
    """Those of the resources, of carbon and of the products."""
    found = {}
    for key, (place, item) in file.priced().items():
        with mistakes.at(file.place(*place)):
            found[key] = price_of(file, place[-1], item)
    return found


def plain_price(file: CostFile, text: str, assumed: bool = False, standing: bool = False) -> Price:
    value, unit = file.money(text)
    calendar, steps = calendar_unit(unit.name), Steps(pd.DatetimeIndex([]), np.array([value]))
    return Price(steps, unit, assumed or file.assumed, calendar, standing or bool(calendar))


def price_of(file: CostFile, name: str, item: Resource | Carbon | Product, basis: str = "") -> Price:
    """One that meets a wet flow has a `basis`, WET or DRIED, which all its later prices must keep to."""
    assert item.price
    price = plain_price(file, item.price, item.assumed)
    if basis:
        price = replace(price, measure=replace(price.measure, basis=basis))
    if not isinstance(item, Resource):
        price.measure.expect(measure(f"{file.currency}/t"), f"the price of {name}")
    price = replace(price, steps=_steps(file, name, item.price, item.changes, price.measure))
    price = replace(price, tabled=pd.DatetimeIndex(sorted(map(on_clock, item.tabled & item.changes.keys()))))
    if item.range:
        low, high = sorted(_value(file, name, end, price.measure) for end in item.range)
        price = replace(price, range=(low, high))
    if isinstance(item, Product):
        for text in item.standard_costs.values():
            _value(file, name, text, price.measure)
        by_grade = {grade: _value(file, name, text, price.measure) for grade, text in item.grade_prices.items()}
        return replace(price, by_grade=by_grade)
    if isinstance(item, Resource):
        bands = tuple(_band(file, name, band, price.measure) for band in item.time_of_use)
        return replace(price, bands=bands, holidays=pd.DatetimeIndex(item.holidays))
    return price


def _value(file: CostFile, name: str, text: str, like: Measure) -> float:
    value, unit = file.money(text)
    unit.expect(like, f"the price of {name}")
    return value


def _steps(file: CostFile, name: str, first: str, changes: Changes, like: Measure) -> Steps:
    if any(getattr(moment, "tzinfo", None) for moment in changes):
        raise InputError("Write the time of a change on the mill's own clock, with no offset from UTC.")
    by_start = dict(sorted((on_clock(moment), text) for moment, text in changes.items()))
    values = [_value(file, name, text, like) for text in (first, *by_start.values())]
    return Steps(pd.DatetimeIndex(list(by_start)).as_unit("us"), np.array(values))


def _band(file: CostFile, name: str, band: Band, like: Measure) -> TimeOfUse:
    steps = _steps(file, name, band.price, band.changes, like)
    return TimeOfUse(steps, minute_spans(band.hours), members(band.days, DAYS), members(band.months, MONTHS))
