"""Solves each scenario at each regime's operating point."""

import datetime
import itertools
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cases.case import Case
from cases.studies_file import Scenario, Studies
from cases.user_code import blaming
from costing.economics import scaled_capital
from costing.file import CostFile
from costing.model import CostModel
from flowsheet_lib.errors import InputError, MillflowError, SolveError, choose
from flowsheet_lib.files.toml import load
from flowsheet_lib.measures import measure, si_value
from flowsheet_lib.mistakes import located

BASE = "base"


@dataclass
class OperatingPoint:
    """`values` are specifications in SI. `held` has the base mill's quantities, for scenarios that keep them."""

    regime: str
    share: float
    grade: str | None
    date: datetime.date | None
    values: dict[str, float]
    held: dict[str, float]


@dataclass
class Solved:
    """Hourly averages over the regimes. `slopes` has the margin's and the held quantities' slopes by regime."""

    name: str
    failure: str = ""
    capital: float = 0.0
    file: Any = None
    by_regime: Any = None
    products: Any = None
    spending: Any = None
    kpis: Any = None
    slopes: Any = None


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


def build(case: Case, name: str) -> tuple[Any, CostModel, dict[str, Scenario]]:
    """The changed flowsheet, with its own cost equations. The case's own mill is left as it is."""
    parts, costs = parts_of(case.studies, name), case.cost_model
    if costs is None:
        raise InputError(f"{case.folder}: Scenarios need a costs.toml.")
    if not parts:
        return case.mill, costs, parts
    with blaming(case.model_file):
        mill = case.mill.variant(*(part for part in parts if part in case.mill.scenarios))
    data = costs.file.model_dump(exclude_none=True)
    for part, scenario in parts.items():
        data = merged(data, scenario.costs)
        with located(case.studies.place("scenarios", part)):
            for key in [*scenario.scale, *scenario.hold.values()]:
                case.mill.specified(key)
            for key, value in scenario.set.items():
                mill.specify(key, value)
            for key, freed in (pair for pair in scenario.hold.items() if mill.specification(pair[1])):
                mill.release(freed)
                mill.specify(key, case.mill.simulate().value(key))
    with located(case.studies.place("scenarios", name)):
        return mill, CostModel(mill, load(data, CostFile, "costs")), parts


def solve_scenario(case: Case, job: tuple[str, list[OperatingPoint]]) -> Solved:
    name, points = job
    case.solve()
    design = {key: s.variable.value for key, s in case.mill.specifications.items()}
    try:
        mill, costs, parts = build(case, name)
    except SolveError as error:
        return Solved(name, str(error))
    untouched = {key for key, s in mill.specifications.items() if design.get(key) == s.variable.value}
    holds = [key for part in (parts or case.studies.scenarios).values() for key in part.hold]
    found, sized = [], [item for part in parts.values() for item in part.capital]
    for point in points:
        with mill.unchanged():
            try:
                for key, value in point.values.items():
                    if key in untouched:
                        mill.specifications[key].variable.fix(value)
                for part in parts.values():
                    for key, value in [
                        *((key, point.held[key]) for key in part.hold),
                        *((key, mill.specification(key).variable.value * f) for key, f in part.scale.items()),
                    ]:
                        mill.specify(key, value)
                costs.set_prices(point.date, point.grade)
                state = mill.simulate()
            except MillflowError as error:
                return Solved(name, f"At {point.regime}: {error}")
            slopes = state.sensitivities(
                ["margin" if "margin" in mill.defined else "total_cost", *dict.fromkeys(holds)]
            )
            slopes.iloc[0] *= 1 if "margin" in mill.defined else -1
            for key, factor in (pair for part in parts.values() for pair in part.scale.items()):
                slopes[mill.specification(key).name] *= factor
            slopes = slopes.rename(columns={mill.specification(key).name: f"held {key}" for key in holds if parts})
            with located(case.studies.place("scenarios", name, "capital")):
                sizes = [
                    state.value(item.of) / si_value(item.size or "", mill.quantity(item.of).measure, "the size")
                    if item.of
                    else 1.0
                    for item in sized
                ]
            found.append(
                (
                    costs.evaluate(state),
                    state.kpis,
                    slopes[[key for key in slopes if key in untouched or key.startswith("held ")]],
                    sizes,
                )
            )
    with located(case.studies.place("scenarios", name, "capital")):
        amounts = [costs.file.money(item.cost) for item in sized]
        for _, unit in amounts:
            unit.expect(measure(costs.currency), "capital")
    # A plant is built for the busiest regime.
    capital = sum(
        scaled_capital(amounts[at][0], max(each[3][at] for each in found), 1.0, item.exponent)
        for at, item in enumerate(sized)
    )

    def mean(tables: Any) -> Any:
        return sum(point.share * table for point, table in zip(points, tables, strict=True))

    products = mean(
        each.products[["tonnes_per_hour", "cost_per_hour"]].assign(
            revenue_per_hour=(each.products["price"] * each.products["tonnes_per_hour"]).fillna(0)
        )
        for each, *_ in found
    )
    spending = mean(each.lines.groupby("resource")["cost_per_hour"].sum() for each, *_ in found)
    kpis = found[0][1].assign(value=mean(each[1]["value"] for each in found))
    by_regime = pd.concat(
        {point.regime: each[0].products.assign(share=point.share) for point, each in zip(points, found, strict=True)},
        names=["regime"],
    )
    return Solved(
        name,
        "",
        capital,
        costs.file,
        by_regime,
        products.loc[list(costs.file.products)],
        spending,
        kpis,
        [each[2] for each in found],
    )
