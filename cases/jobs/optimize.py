"""What `millflow optimize` does: scenarios with their economics, optimisations, sweeps and trade-offs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

import pandas as pd

from cases.case import Case, flowsheet_of, model_of
from cases.folder.studies import Optimisation
from cases.jobs.check import check_inputs
from cases.jobs.scenarios import scenario_names, solve_scenario
from cases.jobs.steady import require_steady_periods
from cases.jobs.steps.appraisal import FailedScenario, OperatingPoint, appraise
from cases.jobs.steps.periods import reconcile
from cases.jobs.steps.progress import Progress, silent, step
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.studies.optimisation import Optimum, optimise
from flowsheet_lib.studies.sweeps import sweep, trade_off
from flowsheet_lib.support.errors import InputError, SolveError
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
]
Found = TypeVar("Found")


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
    study, points = require_steady_periods(case, workers, progress), []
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
    typical = reconcile(model_of(case), study.jobs[study.typical_period])
    errors = typical.sensitivities({name: case.mill.specifications[name].variable for name in points[0].values}).fillna(
        0
    )
    return sorted(points, key=lambda point: -point.share), errors


def mill_at(case: Case | tuple[Path, Path | None], point: OperatingPoint) -> Flowsheet:
    opened = case if isinstance(case, Case) else Case(*case)
    if opened.cost_model:
        opened.cost_model.set_prices(point.date, point.grade)
    for name, value in point.values.items():
        opened.mill.specifications[name].variable.fix(value)
    return flowsheet_of(opened)


def weigh_studies(case: Case, workers: Workers = SERIAL, progress: Progress = silent) -> Comparison:
    """Solve the scenarios, optimisations, sweeps and trade-offs in a case's studies.toml.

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
                workers.map(
                    solve_scenario,
                    Shared(partial(Case, case.folder.resolve(), case.parameters), case),
                    [(name, points) for name in names],
                ),
                "Solving scenarios",
                len(names),
            )
        )
        if isinstance(solved[0], FailedScenario):
            raise SolveError(solved[0].reason)
        found.tables |= appraise(studies, solved, points, errors, case.parameter_draws)
        found.failures += [f"{each.name}: {each.reason}" for each in solved if isinstance(each, FailedScenario)]
    with case.mill.unchanged():
        step(progress, "Optimising", lambda: _optimise(found, mill_at(case, points[0]), workers))
    return found


def _optimise(found: Comparison, mill: Flowsheet, workers: Workers) -> None:
    case, studies, optima = found.case, found.case.studies, {}

    def attempt(kind: str, name: str, work: Callable[[], Found]) -> Found | None:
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
            with located(studies.place("optimisations", name, "marginals")):
                optima[name] = _optimum_table(mill, study, best)
    for name, each in studies.sweeps.items():
        target: Flowsheet | Callable[[], Flowsheet] = (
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


def _optimum_table(mill: Flowsheet, study: Optimisation, best: Optimum) -> pd.DataFrame:
    goal = pd.Index([study.minimise or study.maximise], name="name")
    head = pd.DataFrame({"kind": "objective", "value": best.objective, "unit": best.unit}, goal)
    held = best.marginals.loc[[mill.specified(key).name for key in study.marginals]]
    table, before = pd.concat([head, best.limits, held.assign(kind="held")]), mill.simulate()
    table.insert(1, "before", [before.value(key, unit) for key, unit in table["unit"].items()])
    return table.assign(shadow_unit=[f"{best.unit} per {unit or 'unit'}" for unit in table["unit"]])
