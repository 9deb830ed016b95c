"""Solves each scenario at each regime's operating point."""

import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cases.case import Case, flowsheet_of
from cases.folder.flowsheet import blaming
from cases.folder.studies import Capital, Scenario, Studies
from cases.jobs.steps.appraisal import BASE, FailedScenario, OperatingPoint, SolvedScenario
from costing.costs import Costs
from costing.economics import scaled_capital
from costing.file import CostFile
from costing.model import CostModel
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.simulation.results import Simulation
from flowsheet_lib.support.errors import InputError, MillflowError, SolveError, choose
from flowsheet_lib.support.files.toml import load
from flowsheet_lib.support.measures import measure, si_value
from flowsheet_lib.support.mistakes import located


def scenario_names(studies: Studies) -> list[str]:
    """Each scenario, and every way to take at most one from each list of `options`."""
    with located(studies.place("options")):
        groups = [[None, *(choose("scenario", name, studies.scenarios) for name in group)] for group in studies.options]
    combined = [" + ".join(filter(None, chosen)) for chosen in itertools.product(*groups)]
    return list(
        dict.fromkeys([BASE, *(name for name, s in studies.scenarios.items() if not s.part), *filter(None, combined)])
    )


def parts_of(studies: Studies, name: str) -> dict[str, Scenario]:
    found: dict[str, Scenario] = {}

    def visit(each: str, above: tuple[str, ...]) -> None:
        if each in above:
            raise InputError(f"{studies.place('scenarios', each, 'includes')}: The scenario includes itself.")
        for other in studies.scenarios[each].includes:
            with located(studies.place("scenarios", each, "includes")):
                choose("scenario", other, studies.scenarios)
            visit(other, (*above, each))
        found[each] = studies.scenarios[each]

    for each in [] if name == BASE else [name] if name in studies.scenarios else name.split(" + "):
        visit(each, ())
    return found


def merged(base: Any, change: Any, key: str = "") -> Any:
    """Tables merge and values replace, but head counts and other bases add."""
    if isinstance(base, dict) and isinstance(change, dict):
        adds = key == "bases"
        return base | {
            k: base.get(k, 0) + v if adds and isinstance(v, int | float) else merged(base.get(k), v, k)
            for k, v in change.items()
        }
    return change


def build(case: Case, name: str) -> tuple[Flowsheet, CostModel, dict[str, Scenario]]:
    """The changed flowsheet, with its own cost equations. The case's own mill is left as it is."""
    base, parts, costs = flowsheet_of(case), parts_of(case.studies, name), case.cost_model
    if costs is None:
        raise InputError(f"{case.folder}: Scenarios need a costs.toml.")
    if not parts:
        return base, costs, parts
    with blaming(case.model_file):
        mill = base.variant(*(part for part in parts if part in base.scenarios))
    data = costs.file.model_dump(exclude_none=True)
    for part, scenario in parts.items():
        data = merged(data, scenario.costs)
        with located(case.studies.place("scenarios", part)):
            for key in [*scenario.scale, *scenario.hold.values()]:
                base.specified(key)
            for key, value in scenario.set.items():
                mill.specify(key, value)
            for key, freed in (pair for pair in scenario.hold.items() if mill.specification(pair[1])):
                mill.release(freed)
                mill.specify(key, base.simulate().value(key))
    with located(case.studies.place("scenarios", name)):
        return mill, CostModel(mill, load(data, CostFile, "costs")), parts


@dataclass
class _AtPoint:
    costs: Costs
    kpis: pd.DataFrame
    slopes: pd.DataFrame
    sizes: list[float]  # of each item of capital, over the size that its cost is for


def solve_scenario(case: Case, job: tuple[str, list[OperatingPoint]]) -> SolvedScenario | FailedScenario:
    name, points = job
    case.solve()
    design = {key: s.variable.value for key, s in case.mill.specifications.items()}
    try:
        mill, costs, parts = build(case, name)
    except SolveError as error:
        return FailedScenario(name, str(error))
    untouched = {key for key, s in mill.specifications.items() if design.get(key) == s.variable.value}
    holds = [key for part in (parts or case.studies.scenarios).values() for key in part.hold]
    capital, capital_place = (
        [item for part in parts.values() for item in part.capital],
        case.studies.place("scenarios", name, "capital"),
    )
    found = []
    for point in points:
        with mill.unchanged():
            try:
                _move_to(point, mill, untouched, parts.values())
                costs.set_prices(point.date, point.grade)
                state = mill.simulate()
            except MillflowError as error:
                return FailedScenario(name, f"At {point.regime}: {error}")
            slopes = _slopes(mill, state, parts.values(), holds, untouched)
            with located(capital_place):
                sizes = [_size(item, mill, state) for item in capital]
            found.append(_AtPoint(costs.evaluate(state), state.kpis, slopes, sizes))
    with located(capital_place):
        return _averaged(name, _capital(capital, found, costs.file), costs.file, points, found)


def _move_to(point: OperatingPoint, mill: Flowsheet, untouched: Collection[str], parts: Collection[Scenario]) -> None:
    """Only the specifications that the scenario left `untouched` follow the regime."""
    for key, value in point.values.items():
        if key in untouched:
            mill.specifications[key].variable.fix(value)
    for part in parts:
        held = [(key, point.held[key]) for key in part.hold]
        scaled = [(key, mill.specified(key).variable.value * factor) for key, factor in part.scale.items()]
        for key, value in held + scaled:
            mill.specify(key, value)


def _slopes(
    mill: Flowsheet, state: Simulation, parts: Collection[Scenario], holds: list[str], untouched: Collection[str]
) -> pd.DataFrame:
    """The margin's and the held quantities', against the base mill's specifications and against what is held."""
    sells = "margin" in mill.defined
    slopes = state.sensitivities(["margin" if sells else "total_cost", *dict.fromkeys(holds)])
    slopes.iloc[0] *= 1 if sells else -1
    for key, factor in (pair for part in parts for pair in part.scale.items()):
        slopes[mill.specified(key).name] *= factor
    slopes = slopes.rename(columns={mill.specified(key).name: f"held {key}" for key in holds if parts})
    return slopes[[key for key in slopes if key in untouched or key.startswith("held ")]]


def _size(item: Capital, mill: Flowsheet, state: Simulation) -> float:
    if not item.of:
        return 1.0
    return state.value(item.of) / si_value(item.size or "", mill.quantity(item.of).measure, "the size")


def _capital(items: list[Capital], found: list[_AtPoint], file: CostFile) -> float:
    """A plant is built for the busiest regime."""
    total = 0.0
    for at, item in enumerate(items):
        cost, unit = file.money(item.cost)
        unit.expect(measure(file.currency), "capital")
        total += scaled_capital(cost, max(each.sizes[at] for each in found), 1.0, item.exponent)
    return total


def _averaged(
    name: str, capital: float, file: CostFile, points: list[OperatingPoint], found: list[_AtPoint]
) -> SolvedScenario:
    def mean(tables: Iterable[pd.DataFrame | pd.Series]) -> pd.DataFrame | pd.Series:
        return sum(point.share * table for point, table in zip(points, tables, strict=True))

    def with_revenue(products: pd.DataFrame) -> pd.DataFrame:
        revenue = (products["price"] * products["tonnes_per_hour"]).fillna(0)
        return products[["tonnes_per_hour", "cost_per_hour"]].assign(revenue_per_hour=revenue)

    by_regime = {
        point.regime: each.costs.products.assign(share=point.share) for point, each in zip(points, found, strict=True)
    }
    return SolvedScenario(
        name=name,
        capital=capital,
        file=file,
        by_regime=pd.concat(by_regime, names=["regime"]),
        products=mean(with_revenue(each.costs.products) for each in found).loc[list(file.products)],
        spending=mean(each.costs.lines.groupby("resource")["cost_per_hour"].sum() for each in found),
        kpis=found[0].kpis.assign(value=mean(each.kpis["value"] for each in found)),
        slopes=[each.slopes for each in found],
    )
