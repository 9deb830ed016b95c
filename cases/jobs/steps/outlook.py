"""The one future that the mill's forecast and its projects share."""

import datetime
from dataclasses import fields

import numpy as np
import pandas as pd

from cases.folder.studies import Studies
from costing.model import CostModel
from costing.prices.tariff import end_of
from costing.projects.cash_flows import Outlook
from costing.remarks import JUMP
from flowsheet_lib.support.mistakes import located


def outlook_of(studies: Studies, costs: CostModel, day: datetime.date) -> Outlook:
    terms = studies.economics.model_dump(include={each.name for each in fields(Outlook)})
    return Outlook(**terms, rises=_rises(studies, costs, day))


def _rises(studies: Studies, costs: CostModel, day: datetime.date) -> dict[str, np.ndarray]:
    """A path runs straight from today's price through the stated years, and stays at the last."""
    if not studies.forecast:
        return {}
    building = sum(each.construction_years for each in studies.scenarios.values())
    found, years = {}, day.year + np.arange(max(studies.forecast.years, studies.economics.years + building) + 1)
    for name, path in studies.forecast.prices.items():
        with located(studies.place("forecast", "prices", name)):
            price = costs.plan.prices[costs.file.price_key(name)]
            points = {}
            for year, text in path.items():
                points[year], unit = costs.file.money(text)
                unit.expect(price.measure, f"the price of {name}")
        now = price.in_force(end_of(day))
        known = pd.Series({day.year: now} | points).sort_index()
        found[name] = np.interp(years, known.index, known) - now
    return found


def doubtful_paths(studies: Studies, costs: CostModel, day: datetime.date) -> list[str]:
    """Remarks on the paths that go far from today's price."""
    found = []
    for name, rises in _rises(studies, costs, day).items():
        price = costs.plan.prices[costs.file.price_key(name)]
        now = price.in_force(end_of(day))
        if now > 0 and not 1 / JUMP < (far := now + rises[np.argmax(np.abs(rises))]) / now < JUMP:
            found.append(
                f"{studies.place('forecast', 'prices', name)}: The price goes from {price.measure.show(now)} to {price.measure.show(far)}. Check its unit."
            )
    return found
