"""Project economics. Cash flows fall at the ends of years, and the first entry is today's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


def scaled_capital(cost: float, size: float, reference_size: float, exponent: float = 0.6) -> float:
    return float(cost * (size / reference_size) ** exponent)


def npv(rate: float, flows: Sequence[float] | np.ndarray) -> float:
    """The net present value of some cash flows, in their own currency.

    Args:
        rate: The yearly discount rate, such as 0.1.
        flows: Today's, then one at the end of each year.

    Example:
        >>> round(npv(0.1, [-100, 121]), 6)
        10.0
    """
    return float(np.asarray(flows) @ (1 + rate) ** -np.arange(len(flows), dtype=float))


def irr(flows: Sequence[float] | np.ndarray) -> float:
    """The yearly rate at which the net present value is zero. NaN if there is none, or several.

    Args:
        flows: Today's, then one at the end of each year.

    Example:
        >>> round(irr([-100, 121]), 6)
        0.21
    """
    roots = np.roots(np.asarray(flows, dtype=float)[::-1])
    real = roots[(np.abs(roots.imag) < 1e-9) & (roots.real > 0)].real
    return float(1 / real[0] - 1) if len(real) == 1 else np.nan


def payback(flows: Sequence[float] | np.ndarray) -> float:
    """The years until the undiscounted total stays above zero. NaN if it never does.

    Args:
        flows: Today's, then one for each year.

    Example:
        >>> payback([-100, 40, 40, 40])
        2.5
    """
    total = np.cumsum(flows)
    short = np.flatnonzero(total < 0)
    if not len(short) or short[-1] == len(total) - 1:
        return np.nan if len(short) else 0.0
    return float(short[-1] - total[short[-1]] / flows[short[-1] + 1])


@dataclass(frozen=True)
class Outlook:
    """Trends are yearly, from the second year. Capital is written off evenly, and a loss lowers the mill's other tax."""

    years: int = 15
    discount_rate: float = 0.1
    price_trend: float = 0.0
    cost_trend: float = 0.0
    tax_rate: float = 0.0

    def forecast(self, capital: float, revenue: float, cost: float) -> pd.DataFrame:
        year = np.arange(self.years + 1)
        sales, spending = (
            amount * (1 + trend) ** (year - 1.0) * (year > 0)
            for amount, trend in ((revenue, self.price_trend), (cost, self.cost_trend))
        )
        tax = self.tax_rate * (sales - spending - capital / self.years * (year > 0))
        columns = {
            "revenue": sales,
            "cost": spending,
            "ebitda": sales - spending,
            "tax": tax,
            "cash_flow": sales - spending - tax - capital * (year == 0),
        }
        return pd.DataFrame(columns, pd.Index(year, name="year"))

    def worth(self, capital: float = 0, revenue: float = 0, cost: float = 0) -> float:
        return npv(self.discount_rate, self.forecast(capital, revenue, cost)["cash_flow"].to_numpy())


@dataclass
class Project:
    """Changes against doing nothing. `revenues` and `costs` are a year's, by the price that each rests on.

    `errors` holds the change in a year's EBITDA per sigma of each independent error, such as a sensor's.
    """

    capital: float
    revenues: Mapping[str, float]
    costs: Mapping[str, float]
    errors: Mapping[str, float] = field(default_factory=dict)

    def measures(self, outlook: Outlook) -> dict[str, float]:
        revenue, cost = sum(self.revenues.values()), sum(self.costs.values())
        flows = outlook.forecast(self.capital, revenue, cost)["cash_flow"].to_numpy()
        return {
            "ebitda_change": revenue - cost,
            "npv": npv(outlook.discount_rate, flows),
            "irr": irr(flows),
            "payback_years": payback(flows),
        }

    def break_even(self, outlook: Outlook, product: str) -> float:
        """The factor on a product's price at which the net present value is zero."""
        return 1 - self.measures(outlook)["npv"] / outlook.worth(revenue=self.revenues[product])

    def exposures(self, outlook: Outlook) -> pd.Series:
        """The net present value, divided among the capital and the prices."""
        sales, spending = (
            pd.Series(self.revenues, dtype=float) * outlook.worth(revenue=1),
            pd.Series(self.costs, dtype=float) * outlook.worth(cost=1),
        )
        return pd.concat(
            [sales.add(spending, fill_value=0), pd.Series({"capital": outlook.worth(capital=self.capital)})]
        )


def simulate_worth(
    projects: Mapping[str, Project],
    outlook: Outlook,
    ranges: Mapping[str, tuple[float, float]],
    samples: int = 4000,
    seed: int = 0,
    errors: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Draws of each project's net present value. `ranges` are factors on prices and on "capital", drawn as triangles.

    All projects meet the same prices and errors, and each its own capital. `errors` gives draws, in sigmas, to use in
    place of independent normal ones, such as a bootstrap's with their correlations.
    """
    random = np.random.default_rng(seed)

    def factors(name: str) -> np.ndarray:
        low, high = ranges.get(name, (1, 1))
        return random.triangular(low, np.clip(1, low, high), high, samples) if high > low else np.full(samples, low)

    prices = pd.DataFrame({name: factors(name) for name in sorted(ranges) if name != "capital"}, range(samples))
    sources = sorted({name for project in projects.values() for name in project.errors})
    draws = pd.DataFrame(random.normal(size=(samples, len(sources))), columns=sources)
    if errors is not None:
        draws[list(errors)] = errors.to_numpy()[random.integers(len(errors), size=samples)]
    worth = {}
    for name, project in projects.items():
        exposures, slopes = project.exposures(outlook), pd.Series(project.errors, dtype=float)
        scale = prices.assign(capital=factors("capital")).reindex(columns=exposures.index, fill_value=1.0)
        worth[name] = scale @ exposures - outlook.worth(cost=1) * (draws[slopes.index] @ slopes)
    return pd.DataFrame(worth)


def tornado(project: Project, outlook: Outlook, ranges: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    """The change in net present value at each end of each range, widest first. Errors span 1.96 sigmas."""
    exposures = project.exposures(outlook)
    rows = {name: (np.array(ends) - 1) * exposures[name] for name, ends in ranges.items() if name in exposures}
    rows["sensors and model"] = (
        np.array([1.96, -1.96]) * np.linalg.norm(list(project.errors.values())) * outlook.worth(cost=1)
    )
    table = pd.DataFrame(rows, ["at_low", "at_high"]).T.rename_axis("source")
    width = (table["at_high"] - table["at_low"]).abs()
    return table.loc[width[width > 1e-6 * width.max()].sort_values(ascending=False).index]
