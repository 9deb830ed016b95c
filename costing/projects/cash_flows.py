"""A project's cash, year by year. Year 0 is today, and each later year's cash falls at its end."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from costing.economics import irr, npv, payback


@dataclass(frozen=True)
class Outlook:
    """`years` is a project's life from start-up. Trends are yearly, from the second year, and a loss lowers the mill's other tax.

    Capital is written off evenly, or at a `depreciation_rate` on the declining balance. Under the `half_year_rule`, the
    first year gets half of that rate. A price in `rises` follows no trend: it has each year's price less today's, from today.
    """

    years: int = 15
    discount_rate: float = 0.1
    price_trend: float = 0.0
    cost_trend: float = 0.0
    tax_rate: float = 0.0
    depreciation_rate: float | None = None
    half_year_rule: bool = False
    rises: Mapping[str, np.ndarray] = field(default_factory=dict)

    def written_off(self) -> np.ndarray:
        """The share of the capital by each year of age, from 0. What is left goes in the last year."""
        if self.depreciation_rate is None:
            return np.linspace(0, 1, self.years + 1)
        rates = np.full(self.years - 1, self.depreciation_rate)
        rates[:1] /= 2 if self.half_year_rule else 1
        return np.r_[0, 1 - np.cumprod(1 - rates), 1]


@dataclass(frozen=True)
class Project:
    """Changes against doing nothing. `revenue` and the two costs are a year's, at the full rate and today's prices.

    `ramp_up` has the share of that rate in each first year. `tie_in` is the margin lost in the stop to connect it.
    `on_paths` has the parts of those three whose prices follow a path: by name and kind, the money and its quantity.
    """

    capital: float = 0.0
    revenue: float = 0.0
    variable_cost: float = 0.0
    fixed_cost: float = 0.0
    grant: float = 0.0
    salvage: float = 0.0
    working_capital: float = 0.0
    tie_in: float = 0.0
    construction_years: float = 0.0
    ramp_up: tuple[float, ...] = ()
    on_paths: Mapping[tuple[str, str], tuple[float, float]] = field(default_factory=dict)


def cash_flows(project: Project, outlook: Outlook) -> pd.DataFrame:
    """Capital is spent evenly over construction, each year's part at that year's start.

    The grant, the working capital and the tie-in fall at the start of the year of start-up. The grant lowers what is
    written off. Working capital comes back in the last year with the salvage, which is taxed.
    """
    building, life = project.construction_years, outlook.years
    year = np.arange(math.ceil(building + life) + 1)

    def yearly(by_age: np.ndarray) -> np.ndarray:
        """From a running total at each year of the plant's age."""
        return np.diff(np.interp(year - building, np.arange(life + 1), by_age), prepend=0.0)

    rates = np.r_[project.ramp_up, np.ones(life)][:life]
    staffed, running = yearly(np.arange(life + 1.0)), yearly(np.r_[0, np.cumsum(rates)])
    at_start_up, at_end = year == math.floor(building), year == year[-1]
    built = np.diff(np.minimum(np.r_[year, len(year)] / building, 1)) if building else at_start_up

    def full_rate(kind: str, trend: float) -> np.ndarray:
        paths = [(outlook.rises[name], *each) for (name, own), each in project.on_paths.items() if own == kind]
        trending = (getattr(project, kind) - sum(money for _, money, _ in paths)) * (1 + trend) ** (year - 1.0)
        return trending + sum(money + quantity * rises[np.maximum(year - 1, 0)] for rises, money, quantity in paths)

    revenue = full_rate("revenue", outlook.price_trend) * running
    cost = (
        full_rate("variable_cost", outlook.cost_trend) * running + full_rate("fixed_cost", outlook.cost_trend) * staffed
    )
    once = {
        "capital": -project.capital * built,
        "grant": project.grant * at_start_up,
        "working_capital": project.working_capital * (1.0 * at_end - at_start_up),
        "tie_in": -project.tie_in * at_start_up,
        "salvage": project.salvage * at_end,
    }
    depreciation = (project.capital - project.grant) * yearly(outlook.written_off())
    tax = outlook.tax_rate * (revenue - cost + once["tie_in"] + once["salvage"] - depreciation)
    cash = revenue - cost - tax + sum(once.values())
    columns = {"revenue": revenue, "cost": cost, "ebitda": revenue - cost, "tax": tax, "cash_flow": cash}
    return pd.DataFrame(columns | once | {"depreciation": depreciation}, pd.Index(year, name="year")) + 0.0


def worth(project: Project, outlook: Outlook) -> float:
    return npv(outlook.discount_rate, cash_flows(project, outlook)["cash_flow"].to_numpy())


def worth_of_one(amount: str, project: Project, outlook: Outlook) -> float:
    """What one more of an amount, such as "revenue", adds to the net present value, which is linear in each."""
    unit = Project(construction_years=project.construction_years, ramp_up=project.ramp_up)
    return worth(replace(unit, **{amount: 1.0}), outlook)  # type: ignore[arg-type]


def worth_of_line(name: str, kind: str, project: Project, outlook: Outlook) -> tuple[float, float]:
    """What one more of a budget line's money adds to the net present value, and one more of its quantity."""
    if name not in outlook.rises:
        return worth_of_one(kind, project, outlook), 0.0
    unit = Project(construction_years=project.construction_years, ramp_up=project.ramp_up)
    money = replace(unit, on_paths={(name, kind): (1.0, 0.0)}, **{kind: 1.0})  # type: ignore[arg-type]
    return worth(money, outlook), worth(replace(unit, on_paths={(name, kind): (0.0, 1.0)}), outlook)


def measures(project: Project, outlook: Outlook) -> dict[str, float]:
    flows = cash_flows(project, outlook)["cash_flow"].to_numpy()
    return {
        "ebitda_change": project.revenue - project.variable_cost - project.fixed_cost,
        "npv": npv(outlook.discount_rate, flows),
        "irr": irr(flows),
        "payback_years": payback(flows),
    }
