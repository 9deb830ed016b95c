"""A scenario's capital, grants, timing and other terms, gathered from its parts."""

from collections.abc import Mapping
from itertools import zip_longest

from cases.folder.studies import Scenario, Studies
from costing.allocation import HOUR
from costing.economics import scaled_capital
from costing.file import CostFile
from costing.projects.cash_flows import Project
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import measure, si_value, split_amount
from flowsheet_lib.support.mistakes import located

LARGEST_TREND, LARGEST_OVERRUN = 0.2, 5.0  # assumed: anything beyond is more often a slip
BELIEVABLE_RATES = {"discount_rate": 0.5, "price_trend": LARGEST_TREND, "cost_trend": LARGEST_TREND}


def project_terms(
    studies: Studies, parts: Mapping[str, Scenario], sizes: list[float], file: CostFile
) -> tuple[Project, float]:
    """With the hours of its tie-in. `sizes` has each item of capital's, over the size that its cost is for.

    Amounts add up. The parts are built side by side and tied in during one stop, so the slowest sets the times.
    """
    capital = grant = salvage = working_capital = tie_in = 0.0
    remaining = iter(sizes)
    for name, part in parts.items():
        with located(studies.place("scenarios", name, "capital")):
            for item in part.capital:
                cost = scaled_capital(money_in(file, item.cost, "capital"), next(remaining), 1.0, item.exponent)
                capital += cost
                grant += _part_of(cost, item.grant, file, "a grant")
                salvage += _part_of(cost, item.salvage, file, "salvage")
        with located(studies.place("scenarios", name, "working_capital")):
            working_capital += money_in(file, part.working_capital, "working capital")
        with located(studies.place("scenarios", name, "tie_in")):
            hours = si_value(part.tie_in or "0 h", measure("h"), "the tie-in") / HOUR
            if hours < 0:
                raise InputError("A stop cannot last less than no time.")
            tie_in = max(tie_in, hours)
    project = Project(
        capital=capital,
        grant=grant,
        salvage=salvage,
        working_capital=working_capital,
        construction_years=max((part.construction_years for part in parts.values()), default=0.0),
        ramp_up=tuple(map(min, zip_longest(*(part.ramp_up for part in parts.values()), fillvalue=1.0))),
    )
    return project, tie_in


def money_in(file: CostFile, text: str | None, what: str) -> float:
    if text is None:
        return 0.0
    amount, unit = file.money(text)
    unit.expect(measure(file.currency), what)
    return amount


def _part_of(cost: float, text: str | None, file: CostFile, what: str) -> float:
    if text is None:
        return 0.0
    number, unit = split_amount(text) if text.strip()[:1].isdigit() else (0.0, "an amount")
    amount = cost * number / 100 if unit == "%" else money_in(file, text, what)
    if not unit or amount > abs(cost):
        raise InputError(f"Write {what} as '25 %' or with its currency, and no more than the cost; found {text!r}.")
    return amount


def doubtful_terms(studies: Studies) -> list[str]:
    """Remarks on the terms that look like slips, such as 10 for 10 %."""
    terms, found = studies.economics, []
    rates = [(("economics", key), getattr(terms, key), most) for key, most in BELIEVABLE_RATES.items()]
    rates += (
        [(("forecast", "efficiency_gain"), studies.forecast.efficiency_gain, LARGEST_TREND)] if studies.forecast else []
    )
    for keys, rate, most in rates:
        if abs(rate) > most:
            found.append(
                f"{studies.place(*keys)}: This is {100 * rate:g} % a year. A rate is a share, such as 0.1 for 10 %."
            )
    low, high = terms.capital_range
    if not 0 < low <= 1 <= high <= LARGEST_OVERRUN:
        found.append(
            f"{studies.place('economics', 'capital_range')}: These are factors on the capital, low and then high, such as [0.8, 1.4]."
        )
    for name, scenario in studies.scenarios.items():
        found += [
            f"{studies.place('scenarios', name, 'scale')}: This makes {key} {factor:g} times as large. For 80 %, write 0.8."
            for key, factor in scenario.scale.items()
            if not 0 <= factor <= LARGEST_OVERRUN
        ]
        if any(item.size and not item.of for item in scenario.capital):
            found.append(
                f"{studies.place('scenarios', name, 'capital')}: A size does nothing without `of`, the quantity that it is a size of."
            )
        texts = [text for item in scenario.capital for text in (item.cost, item.grant) if text]
        found += [
            f"{studies.place('scenarios', name, 'capital')}: {text!r} is negative."
            for text in texts
            if text.lstrip().startswith(("-", "−"))
        ]
    return found
