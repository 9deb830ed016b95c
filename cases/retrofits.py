"""What `millflow optimize` does: scenarios with their economics, optimisations, sweeps and trade-offs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cases.case import Case
from cases.check import check_inputs
from cases.jobs.progress import Progress, silent, step
from cases.scenarios import BASE, OperatingPoint, Solved, scenario_names, solve_scenario
from cases.study import shared, steady_study
from costing.economics import Outlook, Project, simulate_worth, tornado
from flowsheet_lib.errors import InputError, SolveError
from flowsheet_lib.mistakes import located
from flowsheet_lib.optimisation import optimise
from flowsheet_lib.parallel import SERIAL, Workers
from flowsheet_lib.sweeps import sweep, trade_off

TABLES = [
    "scenarios",
    "scenario_products",
    "scenario_regimes",
    "scenario_kpis",
    "forecasts",
    "tornado",
    "optima",
    "curves",
]


@dataclass
class Comparison:
    case: Case
    points: list[OperatingPoint]
    tables: dict[str, pd.DataFrame] = field(
        default_factory=lambda: {name: pd.DataFrame(columns=["scenario"]) for name in TABLES}
    )
    curves: dict[str, pd.DataFrame] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)


def _operating_points(case: Case, workers: Workers, progress: Progress) -> tuple[list[OperatingPoint], pd.DataFrame]:
    """Each regime's mean reconciled specifications, commonest first, and how they move with each sensor's error."""
    if case.studies.at == "design":
        step(progress, "Reading the case", lambda: case.cost_model)
        return [OperatingPoint("the design point", 1.0, None, None, {}, {})], pd.DataFrame()
    study, points = steady_study(case, workers, progress), []
    if not study.good:
        raise SolveError(
            'No period could be reconciled, so there is no operating point. Set at = "design" in studies.toml.'
        )
    periods = study.periods.loc[list(study.good)]
    usual = periods[periods["closed"] == periods["closed"].mode()[0]]
    if usual["closed"].iloc[0]:
        case.notes.append("Scenarios are solved with every line open, at the set-points of the commonest mode.")
    for regime, part in usual.groupby("regime"):
        values = pd.DataFrame({period: study.good[period].specifications for period in part.index}) @ (
            part["hours"] / part["hours"].sum()
        )
        values = values[~values.index.str.endswith(".level_rate")].dropna()  # tanks neither fill nor drain for years
        points.append(
            OperatingPoint(
                regime,
                part["hours"].sum() / usual["hours"].sum(),
                part["grade"].iloc[0],
                periods["end"].max().date(),
                values.to_dict(),
                {},
            )
        )
    errors = study.typical.sensitivities(
        {name: case.mill.specifications[name].variable for name in points[0].values}
    ).fillna(0)
    return sorted(points, key=lambda point: -point.share), errors


def mill_at(case: Case | tuple[Path, Path | None], point: OperatingPoint) -> Any:
    opened = case if isinstance(case, Case) else Case(*case)
    if opened.cost_model:
        opened.cost_model.set_prices(point.date, point.grade)
    for name, value in point.values.items():
        opened.mill.specifications[name].variable.fix(value)
    return opened.mill


def weigh_studies(case: Case, workers: Workers = SERIAL, progress: Progress = silent) -> Comparison:
    studies = case.studies
    if (
        not (studies.scenarios or studies.optimisations or studies.sweeps or studies.trade_offs)
        or case.model_file.suffix != ".py"
    ):
        raise InputError(
            f"{studies.place()}: There is nothing to do. Add [scenarios], [optimisations], [sweeps] or [trade_offs]; they work on a flowsheet.py."
        )
    names = scenario_names(studies)
    if studies.at != "design":
        check_inputs(case, with_data=False)
    points, errors = _operating_points(case, workers, progress)
    found = Comparison(case, points)
    if studies.scenarios:
        for point in points:
            with case.mill.unchanged(), located(studies.place("scenarios")):
                state = mill_at(case, point).simulate()
                point.held = {key: state.value(key) for scenario in studies.scenarios.values() for key in scenario.hold}
        solved = list(
            progress(
                workers.map(solve_scenario, shared(case), [(name, points) for name in names]),
                "Solving scenarios",
                len(names),
            )
        )
        if solved[0].failure:
            raise SolveError(solved[0].failure)
        found.tables |= _economics(case, solved, points, errors)
        found.failures += [f"{each.name}: {each.failure}" for each in solved if each.failure]
    with case.mill.unchanged():
        step(progress, "Optimising", lambda: _optimise(found, mill_at(case, points[0]), workers))
    return found


def _optimise(found: Comparison, mill: Any, workers: Workers) -> None:
    case, studies, optima = found.case, found.case.studies, {}

    def attempt(kind: str, name: str, work: Callable[[], Any]) -> Any:
        try:
            with located(studies.place(kind, name)):
                return work()
        except SolveError as error:
            found.failures.append(f"{name}: {error}")
            return None

    for name, study in studies.optimisations.items():
        best = attempt(
            "optimisations", name, partial(optimise, mill, seed=studies.seed, **study.model_dump(exclude={"marginals"}))
        )
        if best:
            goal = study.minimise or study.maximise
            with located(studies.place("optimisations", name, "marginals")):
                held = [(mill.specified(key)).name for key in study.marginals]
            head = pd.DataFrame(
                {"kind": "objective", "value": best.objective, "unit": best.unit}, pd.Index([goal], name="name")
            )
            table, before = (
                pd.concat([head, best.limits, best.marginals.loc[held].assign(kind="held")]),
                mill.simulate(),
            )
            table.insert(1, "before", [before.value(key, unit) for key, unit in table["unit"].items()])
            optima[name] = table.assign(shadow_unit=[f"{best.unit} per {unit or 'unit'}" for unit in table["unit"]])
    for name, each in studies.sweeps.items():
        target = (
            mill if workers == SERIAL else partial(mill_at, (case.folder.resolve(), case.parameters), found.points[0])
        )
        found.curves[name] = attempt("sweeps", name, partial(sweep, target, each.values, each.report, workers))
    for name, curve in studies.trade_offs.items():
        if (table := attempt("trade_offs", name, partial(trade_off, mill, **curve.model_dump()))) is not None:
            found.curves[name] = table
    if optima:
        found.tables["optima"] = pd.concat(optima, names=["study"]).reset_index()
    if found.curves:
        long = {
            name: table.rename_axis("point").reset_index().melt(["point", "failure"], var_name="name")
            for name, table in found.curves.items()
        }
        table = pd.concat(long, names=["study", None]).reset_index(0)
        found.tables["curves"] = table.assign(unit=[mill.quantity(name).unit for name in table["name"]])


def _project(each: Solved, base: Solved, points: list[OperatingPoint], errors: pd.DataFrame, hours: float) -> Project:
    slope = pd.Series(dtype=float)
    for point, own, usual in zip(points, each.slopes, base.slopes, strict=True):
        through = [own.iloc[0][f"held {key}"] * usual.loc[key] for key in usual.index[1:] if f"held {key}" in own]
        slope = slope.add(
            point.share * (own.iloc[0].reindex(usual.columns, fill_value=0) + sum(through) - usual.iloc[0]),
            fill_value=0,
        )
    revenues = each.products["revenue_per_hour"].sub(base.products["revenue_per_hour"], fill_value=0)
    spread = 3600 * hours * slope.reindex(errors.index, fill_value=0) @ errors
    return Project(
        each.capital,
        (hours * revenues).to_dict(),
        (hours * each.spending.sub(base.spending, fill_value=0)).to_dict(),
        spread.to_dict(),
    )


def _economics(
    case: Case, solved: list[Solved], points: list[OperatingPoint], errors: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    terms, base, good = case.studies.economics, solved[0], {each.name: each for each in solved if not each.failure}
    outlook = Outlook(terms.years, terms.discount_rate, terms.price_trend, terms.cost_trend, terms.tax_rate)
    draws = case.parameter_draws
    if draws is not None:  # the bootstrap stands in for what the readings of one period say of these parameters
        spread = draws.std().replace(0, 1.0)
        errors = errors.drop(index=spread.index, errors="ignore")
        errors = pd.concat([errors, pd.DataFrame(np.diag(spread), spread.index, spread.index)]).fillna(0)
        draws = (draws - draws.mean()) / spread
    projects = {name: _project(each, base, points, errors, terms.hours_per_year) for name, each in good.items()}
    ranges = {"capital": terms.capital_range}
    for file in (each.file for each in good.values()):
        for name, item in (file.resources | file.products).items():
            if item.range and item.price and (usual := file.money(item.price)[0]):
                ranges[name] = tuple(sorted(file.money(end)[0] / usual for end in item.range))
    worth = simulate_worth(projects, outlook, ranges, terms.samples, case.studies.seed, draws)
    best, rows = worth.idxmax(axis=1).value_counts(normalize=True), []
    for each in solved:
        row: dict[str, Any] = {"scenario": each.name, "status": "failed" if each.failure else "solved"}
        if not each.failure:
            project, made = projects[each.name], each.products
            row |= {
                "capital": each.capital,
                "cost_per_tonne": made["cost_per_hour"].iloc[0] / made["tonnes_per_hour"].iloc[0],
            }
            row |= {
                "ebitda": (made["revenue_per_hour"].sum() - each.spending.sum()) * terms.hours_per_year,
                **project.measures(outlook),
            }
            row |= {
                "npv_sigma": worth[each.name].std(),
                "npv_low": worth[each.name].quantile(0.05),
                "npv_high": worth[each.name].quantile(0.95),
            }
            row["chance_best"] = best.get(each.name, 0.0)
            new = [name for name in made.index if name not in base.products.index and made.at[name, "revenue_per_hour"]]
            if len(new) == 1:
                price = made.at[new[0], "revenue_per_hour"] / made.at[new[0], "tonnes_per_hour"]
                row |= {"new_product": new[0], "break_even_price": price * project.break_even(outlook, new[0])}
        rows.append(row | {"reason": each.failure})
    columns = "scenario status capital cost_per_tonne ebitda ebitda_change npv npv_sigma npv_low npv_high irr payback_years chance_best new_product break_even_price reason"

    def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=["scenario"]).reset_index()

    products = stacked({name: each.products for name, each in good.items()})
    products["cost_per_tonne"] = products["cost_per_hour"] / products["tonnes_per_hour"]
    products["ebitda"] = (products["revenue_per_hour"] - products["cost_per_hour"]) * terms.hours_per_year
    return {
        "scenarios": pd.DataFrame(rows, columns=columns.split()),
        "scenario_products": products,
        "scenario_regimes": stacked(
            {name: each.by_regime.drop(columns=["sigma", "assumed_share"]) for name, each in good.items()}
        ),
        "scenario_kpis": stacked({name: each.kpis for name, each in good.items()}),
        "forecasts": stacked(
            {
                name: outlook.forecast(p.capital, sum(p.revenues.values()), sum(p.costs.values()))
                for name, p in projects.items()
            }
        ).loc[lambda table: table["scenario"] != BASE],
        "tornado": stacked({name: tornado(project, outlook, ranges) for name, project in projects.items()}),
    }
