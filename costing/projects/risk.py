"""How a project's worth spreads with its prices, yields, capital and measurements."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats

from costing.projects.budgets import KINDS
from costing.projects.cash_flows import Outlook, Project, worth, worth_of_line, worth_of_one
from flowsheet_lib.model.quantity import SIGMAS_IN_TOLERANCE
from flowsheet_lib.support.errors import InputError, choose

CAPITAL, ERRORS = "capital", "sensors and model"
ROUND_OFF = 1e-9  # in an eigenvalue of the correlations
NO_EFFECT = 1e-6  # of the widest bar of a tornado

Spread = tuple[float, float]  # the ends of a range, less the value that was used


@dataclass
class Uncertain:
    """A yield or the like. `changes` are those of the year's budget at the two ends of its `spread`."""

    spread: Spread
    changes: tuple[pd.DataFrame, pd.DataFrame]


@dataclass
class Exposure:
    """A mill's year: its `budget`, the `spreads` of its prices by name, and what else is `uncertain`.

    The prices under `contracts` are fixed, and follow no path.
    """

    budget: pd.DataFrame
    spreads: Mapping[str, Spread]
    uncertain: Mapping[str, Uncertain] = field(default_factory=dict)
    contracts: Collection[str] = ()

    def on_paths(self, outlook: Outlook) -> pd.DataFrame:
        """The lines of the budget whose prices have paths."""
        names = self.budget.index.get_level_values("name")
        found = self.budget.assign(quantity=self.budget["quantity"] * ~names.isin(list(self.contracts)))
        return found[names.isin(list(outlook.rises))]


@dataclass
class Venture:
    """A `project` that turns the `base` mill into its `own`. `capital_range` has factors on its capital.

    `errors` holds the change in a year's EBITDA per sigma of each independent error, such as a sensor's.
    """

    project: Project
    own: Exposure
    base: Exposure
    capital_range: tuple[float, float] = (1.0, 1.0)
    errors: Mapping[str, float] = field(default_factory=dict)

    @property
    def sources(self) -> list[str]:
        return list(dict.fromkeys([*self.base.spreads, *self.own.spreads, *self.own.uncertain]))


def _shifts(spread: Spread, quantiles: np.ndarray) -> np.ndarray:
    """From a triangle over the spread, with its peak at the value that was used, or else at the nearer end."""
    low, high = spread
    if high <= low:
        return np.full(len(quantiles), low)
    return stats.triang.ppf(quantiles, np.clip(-low / (high - low), 0, 1), low, high - low)


def _moves(mill: Exposure, weights: Callable[[str, str], tuple[float, float]], quantiles: pd.DataFrame) -> np.ndarray:
    """The change in a mill's worth. A source with no column among the `quantiles` stays as it was."""
    ends = []  # how far each draw goes towards one end of one yield, and what that end changes
    for name, each in mill.uncertain.items():
        shifts = _shifts(each.spread, quantiles[name].to_numpy()) if name in quantiles else 0.0
        ends += [
            (np.maximum(shifts / end, 0), change) for end, change in zip(each.spread, each.changes, strict=True) if end
        ]
    moves = np.zeros(len(quantiles))
    for (name, kind), quantity in mill.budget["quantity"].items():
        money = sum(part * change.at[(name, kind), "money"] for part, change in ends)
        more = sum(part * change.at[(name, kind), "quantity"] for part, change in ends)
        if name in mill.spreads and name in quantiles:
            money = money + (quantity + more) * _shifts(mill.spreads[name], quantiles[name].to_numpy())
        of_money, of_quantity = weights(name, kind)
        moves += of_money * money + of_quantity * more * (name not in mill.contracts)
    return moves


def _change_in_worth(venture: Venture, outlook: Outlook, quantiles: pd.DataFrame) -> np.ndarray:
    project = venture.project
    plain = {kind: worth_of_one(kind, project, outlook) for kind in (*KINDS, CAPITAL)}

    def weights(name: str, kind: str) -> tuple[float, float]:
        return worth_of_line(name, kind, project, outlook) if name in outlook.rises else (plain[kind], 0.0)

    change = _moves(venture.own, weights, quantiles) - _moves(venture.base, weights, quantiles)
    if CAPITAL in quantiles:
        low, high = sorted(venture.capital_range)
        change += plain[CAPITAL] * project.capital * _shifts((low - 1, high - 1), quantiles[CAPITAL].to_numpy())
    return change


def correlated_quantiles(
    names: Sequence[str], correlations: Sequence[tuple[str, str, float]], samples: int, random: np.random.Generator
) -> pd.DataFrame:
    """Uniform draws, joined by a Gaussian copula."""
    matrix = pd.DataFrame(np.eye(len(names)), names, names)
    for first, second, value in correlations:
        first, second = (choose("price or yield with a range", name, names) for name in (first, second))
        if first == second or abs(value) > 1:
            raise InputError(
                f"A correlation joins two different names, and lies from -1 to 1; found {first}, {second}, {value}."
            )
        matrix.loc[first, second] = matrix.loc[second, first] = value
    sizes, directions = np.linalg.eigh(matrix.to_numpy())
    if sizes.min(initial=0) < -ROUND_OFF:
        raise InputError(
            "These correlations cannot all hold at once. If two prices both follow a third, they follow each other too."
        )
    root = directions * np.sqrt(sizes.clip(0)) @ directions.T
    return pd.DataFrame(stats.norm.cdf(random.normal(size=(samples, len(names))) @ root), columns=list(names))


def simulate_worth(
    ventures: Mapping[str, Venture],
    outlook: Outlook,
    samples: int = 4000,
    seed: int = 0,
    correlations: Sequence[tuple[str, str, float]] = (),
    errors: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Draws of each venture's net present value. All meet the same prices, yields and errors, and each its own capital.

    `errors` gives draws, in sigmas, to use in place of independent normal ones, such as a bootstrap's.
    """
    random = np.random.default_rng(seed)
    names = sorted({name for venture in ventures.values() for name in venture.sources})
    quantiles = correlated_quantiles(names, correlations, samples, random)
    sources = sorted({name for venture in ventures.values() for name in venture.errors})
    draws = pd.DataFrame(random.normal(size=(samples, len(sources))), columns=sources)
    if errors is not None:
        draws[list(errors)] = errors.to_numpy()[random.integers(len(errors), size=samples)]
    found = {}
    for name, venture in ventures.items():
        slopes, own = pd.Series(venture.errors, dtype=float), quantiles.assign(**{CAPITAL: random.random(samples)})
        measured = _worth_of_margin(venture, outlook) * (draws[slopes.index] @ slopes).to_numpy()
        found[name] = worth(venture.project, outlook) + _change_in_worth(venture, outlook, own) + measured
    return pd.DataFrame(found)


def _worth_of_margin(venture: Venture, outlook: Outlook) -> float:
    return -worth_of_one("variable_cost", venture.project, outlook)


def tornado(venture: Venture, outlook: Outlook) -> pd.DataFrame:
    """The change in net present value at each end of each range, widest first. Errors span 95 %."""
    rows = {
        name: _change_in_worth(venture, outlook, pd.DataFrame({name: [0.0, 1.0]}))
        for name in [CAPITAL, *venture.sources]
    }
    sigma = np.linalg.norm(list(venture.errors.values())) * _worth_of_margin(venture, outlook)
    rows[ERRORS] = np.array([-1, 1]) * SIGMAS_IN_TOLERANCE * sigma
    table = pd.DataFrame(rows, ["at_low", "at_high"]).T.rename_axis("source")
    width = (table["at_high"] - table["at_low"]).abs()
    return table.loc[width[width > NO_EFFECT * width.max()].sort_values(ascending=False).index]
