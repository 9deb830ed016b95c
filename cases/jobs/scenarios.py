"""Solves each scenario at each regime's operating point."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from cases.case import Case
from cases.folder.studies import Capital, Scenario, Studies
from cases.jobs.steps.appraisal import FailedScenario, OperatingPoint, SolvedScenario
from cases.jobs.steps.outlook import outlook_of
from cases.jobs.steps.product_quality import product_qualities, qualities_at
from cases.jobs.steps.project_terms import project_terms
from cases.jobs.variants import build
from costing.allocation import HOUR
from costing.costs import Costs, peak_loads, restated
from costing.model import CostModel, fix_prices
from costing.prices.tariff import end_of, prices_in_force
from costing.projects.budgets import budget_of, lasting_margin, standing_factors
from costing.projects.cash_flows import Outlook
from costing.projects.risk import Exposure, Spread, Uncertain
from costing.remarks import changes_to_come, doubtful_prices
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.simulation.results import Simulation
from flowsheet_lib.support.errors import InputError, MillflowError, SolveError
from flowsheet_lib.support.measures import si_value
from flowsheet_lib.support.mistakes import located


@dataclass
class _Variant:
    """A scenario's mill. Only the specifications that it left `untouched` follow the regimes."""

    mill: Flowsheet
    costs: CostModel
    parts: dict[str, Scenario]
    untouched: set[str]
    running_hours: float
    outlook: Outlook

    def scales(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for key, factor in (pair for part in self.parts.values() for pair in part.scale.items()):
            found[key] = found.get(key, 1.0) * factor
        return found

    def solve(self, point: OperatingPoint, instead: Mapping[str, float]) -> Simulation:
        """`instead` has other values for some specifications, or other factors for those that are scaled."""
        mill, plan, scales = self.mill, self.costs.plan, self.scales()
        factors = standing_factors(plan, self.running_hours)
        try:
            for key in self.untouched & point.values.keys():
                mill.specifications[key].variable.fix(point.values[key])
            stated = {key: point.held[key] for part in self.parts.values() for key in part.hold} | dict(instead)
            stated |= {
                key: mill.specified(key).variable.value * instead.get(key, factor) for key, factor in scales.items()
            }
            for key, value in stated.items():
                mill.specify(key, value)
            prices = prices_in_force(plan.prices, point.date, point.grade)
            fix_prices(self.costs, {key: price * factors[key] for key, price in prices.items()})
            return _possible(mill.simulate(), mill, point)
        except MillflowError as error:
            raise SolveError(f"At {point.regime}: {error}") from None

    def billed(self, costs: list[Costs]) -> list[Costs]:
        """Every month is taken to see the regime with the highest load."""
        peaks = pd.DataFrame([peak_loads(self.costs.plan, each) for each in costs]).max().to_dict()
        return [restated(self.costs.plan, each, {}, peaks) for each in costs] if peaks else costs

    def budgets(self, costs: list[Costs]) -> list[pd.DataFrame]:
        return [budget_of(self.costs.plan, each, self.running_hours) for each in costs]


def _possible(state: Simulation, mill: Flowsheet, point: OperatingPoint) -> Simulation:
    """Raises SolveError if a physical limit is broken, and by more than the base mill breaks it."""
    broken = [
        limit.in_words(margin)
        for limit, margin in state.broken(mill.limits()).items()
        if limit.physical and margin < point.broken.get((limit.unit, limit.name), 0.0) - limit.allowed
    ]
    if broken:
        raise SolveError(f"It cannot be done. {' '.join(broken)}")
    return state


@dataclass
class _AtPoint:
    costs: Costs
    kpis: pd.DataFrame
    slopes: pd.DataFrame
    sizes: list[float]  # of each item of capital, over the size that its cost is for
    warnings: list[str]
    qualities: pd.Series


def solve_scenario(case: Case, job: tuple[str, list[OperatingPoint]]) -> SolvedScenario | FailedScenario:
    name, points = job
    case.solve()
    try:
        mill, costs, parts, untouched = build(case, name)
        assert case.cost_model
        outlook = outlook_of(case.studies, case.cost_model, points[0].date or datetime.date.today())
        variant = _Variant(mill, costs, parts, untouched, case.studies.economics.hours_per_year, outlook)
        return _solved(name, variant, case.studies, points)
    except SolveError as error:
        return FailedScenario(name, str(error))


def _mean(points: list[OperatingPoint], tables: Iterable[pd.DataFrame | pd.Series]) -> pd.DataFrame | pd.Series:
    return sum(point.share * table for point, table in zip(points, tables, strict=True))


def _solved(name: str, variant: _Variant, studies: Studies, points: list[OperatingPoint]) -> SolvedScenario:
    mill, parts, found = variant.mill, variant.parts, []
    holds = [key for part in (parts or studies.scenarios).values() for key in part.hold]
    sold = product_qualities(mill, variant.costs.file)
    for point in points:
        with mill.unchanged():
            state = variant.solve(point, {})
            with located(studies.place("scenarios", name, "capital")):
                sizes = [_size(item, mill, state) for part in parts.values() for item in part.capital]
            found.append(
                _AtPoint(
                    variant.costs.evaluate(state),
                    state.kpis,
                    _slopes(variant, state, holds),
                    sizes,
                    state.warnings,
                    qualities_at(mill, sold, state),
                )
            )
    busiest = [
        max(each) for each in zip(*(at.sizes for at in found), strict=True)
    ]  # a plant is built for the busiest regime
    project, tie_in_hours = project_terms(studies, parts, busiest, variant.costs.file)
    costs = variant.billed([at.costs for at in found])
    budgets = variant.budgets(costs)
    year = variant.running_hours * _mean(points, budgets)
    uncertain = _uncertain(variant, studies, points, year)

    def with_revenue(products: pd.DataFrame) -> pd.DataFrame:
        revenue = (products["price"] * products["tonnes_per_hour"]).fillna(0)
        return products[["tonnes_per_hour", "cost_per_hour"]].assign(revenue_per_hour=revenue)

    by_regime = {
        point.regime: each.products.assign(share=point.share) for point, each in zip(points, costs, strict=True)
    }
    shared = [key for key in found[0].slopes if key in variant.untouched or key.startswith("held ")]
    return SolvedScenario(
        name=name,
        project=project,
        tie_in_hours=tie_in_hours,
        exposure=Exposure(year, _spreads(variant.costs, points[0]), uncertain),
        by_regime=pd.concat(by_regime, names=["regime"]),
        products=_mean(points, (with_revenue(each.products) for each in costs)).loc[list(variant.costs.file.products)],
        kpis=found[0].kpis.assign(value=_mean(points, (at.kpis["value"] for at in found))),
        qualities=_mean(points, (at.qualities for at in found)),
        budgets=budgets,
        slopes=[at.slopes[shared] for at in found],
        own_errors=_own_errors(variant, _mean(points, (at.slopes.iloc[0] for at in found))),
        remarks=[
            f"{studies.place('scenarios', name)}: {each}"
            for each in _remarks(variant, studies, points[0]) + max((at.warnings for at in found), key=len)
        ]
        if parts
        else [],
    )


def _remarks(variant: _Variant, studies: Studies, point: OperatingPoint) -> list[str]:
    plan = variant.costs.plan
    return doubtful_prices(plan) + (changes_to_come(plan, point.date, studies.economics.years) if point.date else [])


def _slopes(variant: _Variant, state: Simulation, holds: list[str]) -> pd.DataFrame:
    """The margin's and the held quantities', against the base mill's specifications and against what is held."""
    mill = variant.mill
    slopes = state.sensitivities([lasting_margin(variant.costs, variant.outlook), *dict.fromkeys(holds)])
    for key, factor in variant.scales().items():
        slopes[mill.specified(key).name] *= factor
    return slopes.rename(columns={mill.specified(key).name: f"held {key}" for key in holds if variant.parts})


def _own_errors(variant: _Variant, slopes: pd.Series) -> pd.Series:
    """From the tolerances of what the scenario adds or sets, unless a range is given for it."""
    ranged = [key for part in variant.parts.values() for key in part.uncertain]
    counted = variant.untouched | {variant.mill.specified(key).name for key in ranged}
    own = {
        key: s.sigma
        for key, s in variant.mill.specifications.items()
        if s.sigma and key not in counted and key in slopes
    }
    return pd.Series({f"{key} as changed": HOUR * slopes[key] * sigma for key, sigma in own.items()}, dtype=float)


def _size(item: Capital, mill: Flowsheet, state: Simulation) -> float:
    if not item.of:
        return 1.0
    return state.value(item.of) / si_value(item.size or "", mill.quantity(item.of).measure, "the size")


def _spreads(costs: CostModel, point: OperatingPoint) -> dict[str, Spread]:
    """A range stands as it is written, whatever the price has done since."""
    found = {}
    for key, name in costs.file.price_names().items():
        if (price := costs.plan.prices[key]).range:
            now = price.in_force(end_of(point.date))
            found[name] = price.range[0] - now, price.range[1] - now
    return found


def _uncertain(
    variant: _Variant, studies: Studies, points: list[OperatingPoint], year: pd.DataFrame
) -> dict[str, Uncertain]:
    """Each is solved again at both ends of its range. The plant stays as it was built."""

    def change_at(key: str, end: float) -> pd.DataFrame:
        costs = []
        for point in points:
            with variant.mill.unchanged():
                costs.append(variant.costs.evaluate(variant.solve(point, {key: end})))
        return variant.running_hours * _mean(points, variant.budgets(variant.billed(costs))) - year

    found = {}
    for name, part in variant.parts.items():
        for key, ends in part.uncertain.items():
            with located(studies.place("scenarios", name, "uncertain")):
                low, usual, high = _range_of(variant, part, key, ends)
            others = variant.scales()[key] / usual if key in part.scale else 1.0  # another part may scale it too
            shared = sum(key in each.uncertain for each in studies.scenarios.values()) > 1
            source = f"{key} in {name}" if shared and key in part.scale else key  # each part's factor is drawn apart
            try:
                found[source] = Uncertain(
                    (low - usual, high - usual), (change_at(key, others * low), change_at(key, others * high))
                )
            except SolveError as error:
                raise SolveError(f"At an end of the range of {key}. {error}") from None
    return found


def _range_of(
    variant: _Variant, part: Scenario, key: str, ends: tuple[str | float, str | float]
) -> tuple[float, float, float]:
    """The low end, the scenario's own value, and the high end."""
    stated, scales = variant.mill.specified(key), part.scale
    if key in scales and any(isinstance(end, str) for end in ends):
        raise InputError(f"{key} is scaled, so its range is of the factor, such as [0.7, 0.9].")
    if key not in scales and (stated.name in variant.untouched or key in variant.scales()):
        raise InputError(f"{key} is not this scenario's own. Only what it adds, sets or scales can be uncertain.")
    low, high = (si_value(end, stated.quantity.measure, key) for end in ends)
    usual = scales.get(key, stated.variable.value)
    if not low <= usual <= high:
        raise InputError(f"The range of {key} must run from low to high, and hold the scenario's own value.")
    return low, usual, high
