"""What `millflow optimize` does: scenarios with their economics, the forecast, plans, optimisations and sweeps."""

import datetime
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from cases.case import Case, flowsheet_of, model_of
from cases.folder.flowsheet import blaming
from cases.folder.studies import Optimisation
from cases.jobs.check import check_inputs, price_remarks
from cases.jobs.plans import plan_production
from cases.jobs.scenarios import solve_scenario
from cases.jobs.steady import require_steady_periods
from cases.jobs.steps.appraisal import FailedScenario, OperatingPoint, SolvedScenario, appraise, unpriced_changes
from cases.jobs.steps.base_forecast import base_forecast
from cases.jobs.steps.outlook import doubtful_paths, outlook_of
from cases.jobs.steps.periods import reconcile
from cases.jobs.steps.prices_used import prices_used
from cases.jobs.steps.product_quality import product_qualities, unpriced_quality
from cases.jobs.steps.progress import Progress, silent, step
from cases.jobs.steps.project_terms import doubtful_terms
from cases.jobs.variants import scenario_names, with_changes
from costing.model import fix_prices
from costing.prices.tariff import prices_in_force
from costing.projects.budgets import yearly_margin
from costing.remarks import changes_to_come
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.studies.optimisation import Optimum, optimise
from flowsheet_lib.studies.sweeps import sweep, trade_off
from flowsheet_lib.support.errors import FlowsheetWarning, InputError, SolveError, choose, suggestion
from flowsheet_lib.support.mistakes import located
from flowsheet_lib.support.workers import SERIAL, Shared, Workers

TABLES = [
    "scenarios",
    "scenario_products",
    "scenario_regimes",
    "scenario_kpis",
    "forecasts",
    "tornado",
    "optima",
    "curves",
    "prices_used",
    "base_forecast",
    "years_in_profit",
    "plans",
    "plan_steps",
]
YEARLY_MARGIN = "margin for a year"
Found = TypeVar("Found")
MOST_DOUBTS = 3  # for each study, since every point of a sweep may have its own


@dataclass
class Comparison:
    case: Case
    points: list[OperatingPoint]
    tables: dict[str, pd.DataFrame] = field(
        default_factory=lambda: {name: pd.DataFrame(columns=["scenario"]) for name in TABLES}
    )
    curves: dict[str, pd.DataFrame] = field(default_factory=dict)
    units: dict[str, str | None] = field(default_factory=dict)  # of what the curves show
    failures: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # on the inputs that look wrong

    def name_of(self, regime: str) -> str:
        """In words, from its label."""
        return next((point.name for point in self.points if point.regime == regime and point.name), regime)


def _operating_points(case: Case, workers: Workers, progress: Progress) -> tuple[list[OperatingPoint], pd.DataFrame]:
    """Each regime's mean reconciled specifications, commonest first, and how they move with each sensor's error."""
    if case.studies.at == "design":
        step(progress, "Reading the case", lambda: case.cost_model)
        day = case.studies.economics.prices_on or datetime.date.today()
        sigmas = pd.Series({name: s.sigma for name, s in case.mill.specifications.items() if s.sigma}, dtype=float)
        return [OperatingPoint("the design point", 1.0, None, day, {}, {})], pd.DataFrame(
            np.diag(sigmas), sigmas.index, sigmas.index
        )
    study, points = require_steady_periods(case, workers, progress), []
    if not study.good:
        raise SolveError(
            'No period could be reconciled, so there is no operating point. Set at = "design" in studies.toml.'
        )
    periods = study.periods.loc[list(study.good)]
    usual = periods[periods["closed"] == periods["closed"].mode()[0]]
    day = case.studies.economics.prices_on or max(datetime.date.today(), periods["end"].max().date())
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
                day,
                values.to_dict(),
                {},
                study.regime_names[regime],
            )
        )
    typical = reconcile(model_of(case), study.jobs[study.typical_period])
    errors = typical.sensitivities({name: case.mill.specifications[name].variable for name in points[0].values}).fillna(
        0
    )
    return sorted(points, key=lambda point: -point.share), errors


def mill_at(case: Case | tuple[Path, Path | None], point: OperatingPoint) -> Flowsheet:
    opened = case if isinstance(case, Case) else Case(*case)
    if opened.cost_model:
        fix_prices(opened.cost_model, prices_in_force(opened.cost_model.plan.prices, point.date, point.grade))
    for name, value in point.values.items():
        opened.mill.specifications[name].variable.fix(value)
    return flowsheet_of(opened)


def weigh_studies(case: Case, workers: Workers = SERIAL, progress: Progress = silent) -> Comparison:
    """Solve the scenarios, forecast, plans, optimisations, sweeps and trade-offs in a case's studies.toml.

    Args:
        case: The case.
        workers: Where the periods, scenarios and sweeps are solved.
        progress: As for `run_case`.

    Returns:
        The `tables` that `millflow optimize` writes, by name, and the `failures` of single studies.

    Raises:
        InputError: The case's files are wrong, or there is nothing to do.
        SolveError: There is no operating point, or the base mill has no solution there.

    Example:
        >>> weigh_studies(Case("screening")).failures
        []
    """
    studies = case.studies
    wanted = [
        studies.scenarios,
        studies.forecast,
        studies.plans,
        studies.optimisations,
        studies.sweeps,
        studies.trade_offs,
    ]
    if not any(wanted) or case.model_file.suffix != ".py":
        raise InputError(
            f"{studies.place()}: There is nothing to do. Add [scenarios], [forecast], [plans], [optimisations], [sweeps] or [trade_offs]; they work on a flowsheet.py."
        )
    names = scenario_names(studies)
    if studies.at != "design":
        check_inputs(case, with_data=False)
    points, errors = _operating_points(case, workers, progress)
    found = Comparison(case, points, remarks=price_remarks(case) + doubtful_terms(studies))
    if case.cost_model and points[0].date:
        found.tables["prices_used"] = prices_used(case.cost_model, points[0].date)
        if studies.scenarios or studies.forecast:
            found.remarks += changes_to_come(case.cost_model.plan, points[0].date, studies.economics.years)
    if studies.scenarios or studies.forecast:
        _appraise(found, _solve_scenarios(case, names, points, workers, progress), errors)
    if studies.plans:
        _plan(found, progress)
    with case.mill.unchanged():
        step(progress, "Optimising", lambda: _optimise(found, mill_at(case, points[0]), workers))
    case.notes += found.remarks
    return found


def _solve_scenarios(
    case: Case, names: list[str], points: list[OperatingPoint], workers: Workers, progress: Progress
) -> list[SolvedScenario | FailedScenario]:
    for point in points:
        with case.mill.unchanged(), located(case.studies.place("scenarios")):
            mill = mill_at(case, point)
            state = mill.simulate()
            point.broken = {(limit.unit, limit.name): margin for limit, margin in state.broken(mill.limits()).items()}
            point.held = {
                key: state.value(key) for scenario in case.studies.scenarios.values() for key in scenario.hold
            }
    shared = Shared(partial(Case, case.folder.resolve(), case.parameters), case)
    solving = workers.map(solve_scenario, shared, [(name, points) for name in names])
    return list(progress(solving, "Solving scenarios", len(names)))


def _appraise(found: Comparison, scenarios: list[SolvedScenario | FailedScenario], errors: pd.DataFrame) -> None:
    case, points, base = found.case, found.points, scenarios[0]
    if isinstance(base, FailedScenario):
        raise SolveError(base.reason)
    assert case.cost_model and points[0].date
    outlook = outlook_of(case.studies, case.cost_model, points[0].date)
    if case.studies.scenarios:
        found.tables |= appraise(case.studies, outlook, scenarios, points, errors, case.parameter_draws)
    if case.studies.forecast:
        found.tables |= base_forecast(case.studies, outlook, base, points, points[0].date)
        found.remarks += doubtful_paths(case.studies, case.cost_model, points[0].date)
    for each in scenarios:
        if isinstance(each, FailedScenario):
            found.failures.append(f"{each.name}: {each.reason}")
        else:
            _remark(found, each.remarks + unpriced_changes(case.studies, each, base))
            place = case.studies.place("scenarios", each.name)
            found.remarks += unpriced_quality(place, each.name, base.qualities, each.qualities)


def _remark(found: Comparison, remarks: Iterable[str]) -> None:
    """A scenario or a plan repeats the base mill's prices, and so its remarks."""
    told = {remark.rpartition("): ")[2] for remark in found.remarks}
    found.remarks += [remark for remark in remarks if remark.rpartition("): ")[2] not in told]


def _attempt(found: Comparison, kind: str, name: str, work: Callable[[], Found]) -> Found | None:
    place = found.case.studies.place(kind, name)
    try:
        with located(place), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FlowsheetWarning)
            result = work()
        doubts = dict.fromkeys(str(each.message) for each in caught if each.category is FlowsheetWarning)
        found.remarks += [f"{place}: {doubt}" for doubt in list(doubts)[:MOST_DOUBTS]]
        return result
    except SolveError as error:
        found.failures.append(f"{name}: {error}")
        return None


def _plan(found: Comparison, progress: Progress) -> None:
    names = list(found.case.studies.plans)
    attempts = (
        _attempt(found, "plans", name, partial(plan_production, found.case, name, found.points)) for name in names
    )
    if plans := [plan for plan in progress(attempts, "Planning production", len(names)) if plan]:
        rows, steps, remarks = zip(*plans, strict=True)
        found.tables |= {"plans": pd.DataFrame(rows), "plan_steps": pd.concat(steps, ignore_index=True)}
        _remark(found, (remark for each in remarks for remark in each))


def _outcomes(case: Case) -> list[str]:
    """What every optimum shows besides its objective, so that none lowers a cost unseen by making less, or worse."""
    names = (
        [*(f"{name}.production" for name in case.cost_file.products), "total_cost", "margin"] if case.cost_file else []
    )
    return [name for name in names if name in case.mill.defined] + product_qualities(flowsheet_of(case), case.cost_file)


def _optimise(found: Comparison, mill: Flowsheet, workers: Workers) -> None:
    case, studies, optima = found.case, found.case.studies, {}

    attempt, outcomes = partial(_attempt, found), _outcomes(case)
    for name, study in studies.optimisations.items():
        best = attempt(
            "optimisations", name, partial(optimise, mill, seed=studies.seed, **study.model_dump(exclude={"marginals"}))
        )
        if best:
            with located(studies.place("optimisations", name, "marginals")):
                optima[name] = _optimum_table(case, study, best, outcomes)
    for name in studies.sweeps:
        if (table := attempt("sweeps", name, partial(_sweep, found, name, workers))) is not None:
            found.curves[name] = table
    for name, curve in studies.trade_offs.items():
        if (
            table := attempt("trade_offs", name, partial(trade_off, mill, report=outcomes, **curve.model_dump()))
        ) is not None:
            found.curves[name] = table
            found.units |= {key: mill.quantity(key).unit for key in table if key != "failure"}
    if optima:
        found.tables["optima"] = pd.concat(optima, names=["study"]).reset_index()
    if found.curves:
        long = {
            name: table.rename_axis("point").reset_index().melt(["point", "failure"], var_name="name")
            for name, table in found.curves.items()
        }
        table = pd.concat(long, names=["study", None]).reset_index(0)
        found.tables["curves"] = table.assign(unit=table["name"].map(found.units))


def _swept_mill(case: Case | tuple[Path, Path | None], point: OperatingPoint, name: str) -> Flowsheet:
    opened = case if isinstance(case, Case) else Case(*case)
    mill, study = mill_at(opened, point), opened.studies.sweeps[name]
    if not (study.includes or study.costs):
        return mill
    for scenario in study.includes:
        choose("scenario", scenario, mill.scenarios)
    with blaming(opened.model_file):
        mill = mill.variant(*study.includes)
    if opened.cost_file:
        costs = with_changes(opened, mill, [study.costs])
        used = {line.resource for line in costs.plan.lines}
        for unused in study.costs.get("resources", {}).keys() - used - opened.cost_file.resources.keys():
            raise InputError(f"No centre uses the resource {unused!r}.{suggestion(unused, opened.cost_file.resources)}")
        fix_prices(costs, prices_in_force(costs.plan.prices, point.date, point.grade))
    elif study.costs:
        raise InputError("`costs` changes costs.toml, and the case has none.")
    return mill


def _sweep(found: Comparison, name: str, workers: Workers) -> pd.DataFrame:
    case, point, study = found.case, found.points[0], found.case.studies.sweeps[name]
    mill = _swept_mill(case, point, name)
    found.units |= {key: mill.quantity(key).unit for key in [*study.values, *study.report]}
    elsewhere = partial(_swept_mill, (case.folder.resolve(), case.parameters), point, name)
    if workers == SERIAL or (
        workers.least_seconds and not workers.scheduler
    ):  # a point takes less than a worker's start
        return sweep(mill, study.values, study.report)
    return sweep(elsewhere, study.values, study.report, workers)


def _optimum_table(case: Case, study: Optimisation, best: Optimum, outcomes: list[str]) -> pd.DataFrame:
    mill = flowsheet_of(case)
    goal = pd.Index([study.minimise or study.maximise], name="name")
    head = pd.DataFrame({"kind": "objective", "value": best.objective, "unit": best.unit}, goal)
    held = best.marginals.loc[[mill.specified(key).name for key in study.marginals]]
    units = pd.Series(
        {name: mill.quantity(name).unit for name in outcomes if name not in goal}, dtype=object
    ).rename_axis("name")
    results = pd.DataFrame(
        {"kind": "outcome", "value": [best.simulation.value(*pair) for pair in units.items()], "unit": units}
    )
    table, before = pd.concat([head, best.limits, held.assign(kind="held"), results]), mill.simulate()
    table.insert(
        1,
        "before",
        [float("nan") if row.kind == "physical" else before.value(row.Index, row.unit) for row in table.itertuples()],
    )
    if case.cost_model and "margin" in outcomes:
        yearly = yearly_margin(case.cost_model, case.studies.economics.hours_per_year)
        row = {
            "kind": "outcome",
            "before": before.value(yearly),
            "value": best.simulation.value(yearly),
            "unit": f"{case.currency}/year",
        }
        table = pd.concat([table, pd.DataFrame(row, pd.Index([YEARLY_MARGIN], name="name"))])
    return table.assign(shadow_unit=[f"{best.unit} per {unit or 'unit'}" for unit in table["unit"]])
