"""The job of `millflow simulate --scenario`: one timed scenario of studies.toml."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cases.case import Case, flowsheet_of
from cases.folder.studies import Timed
from cases.jobs.steps.prices_used import use_prices_of_today
from cases.jobs.steps.transition_costs import TonneValues, tonne_values
from costing.model import CostModel
from flowsheet_lib.dynamics.run import Run
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.studies.timed.grade_change import GradeChange, grade_change
from flowsheet_lib.studies.timed.tank_size import TankSize, size_tank
from flowsheet_lib.support.errors import FlowsheetWarning, InputError, suggestion
from flowsheet_lib.support.measures import measure
from flowsheet_lib.support.mistakes import located

BEST, RAMPS, AS_GIVEN = "best", "linear ramps", "as given"
MOVED = 1e-3  # a level that moves by more is plotted, if the scenario names nothing to plot


@dataclass
class TimedResults:
    """`runs` and `moves` are by course: the scenario as given, the best moves, or the ramps that those are set beside."""

    case: Case
    name: str
    runs: dict[str, Run]
    plotted: list[str] = field(default_factory=list)
    moves: dict[str, pd.DataFrame] = field(default_factory=dict)
    grade_change: GradeChange | None = None
    values: TonneValues | None = None
    size: TankSize | None = None

    @property
    def run(self) -> Run:
        return next(iter(self.runs.values()))


def run_timed(case: Case, name: str) -> TimedResults:
    studies = case.studies
    if name not in studies.timed:
        retrofit = " That is a retrofit, which `millflow optimize` weighs." * (name in studies.scenarios)
        hint = suggestion(name, studies.timed) or " Add a [timed.NAME] table."
        raise InputError(f"{case.folder / 'studies.toml'}: There is no timed scenario {name!r}.{retrofit}{hint}")
    timed, base = studies.timed[name], flowsheet_of(case)
    case.solve()
    with located(studies.place("timed", name)), warnings.catch_warnings(action="ignore", category=FlowsheetWarning):
        mill = base.variant(*timed.includes)
        _check_plot(mill, timed)
        found = _changed_grade(case, name, mill) if timed.grade_change else _simulated(case, name, mill)
        found.plotted = list(found.run.series(timed.plot or _usual_plot(mill, timed, found)))
    if RAMPS in found.runs:
        case.notes += [f"With {RAMPS}: {each}" for each in found.runs[RAMPS].warnings]
    return found


def _check_plot(mill: Flowsheet, timed: Timed) -> None:
    """Before the work. What only a run has, such as a set-point, is checked after it."""
    own = [*mill.loops.sensors, *mill.loops.controllers]
    endings = (".set_point", ".contents", ".dry_contents", ".overflow", ".spilled", ".time_empty")
    for name in timed.plot:
        if not (name.partition(".")[0] in own or name.endswith(endings)):
            for each in mill.expand(name):
                mill.quantity(each)


def _simulated(case: Case, name: str, mill: Flowsheet) -> TimedResults:
    timed = case.studies.timed[name]
    if timed.size is None:
        run = mill.simulate_over(
            timed.duration, timed.step or "1min", timed.changes, hold=timed.hold, seed=case.studies.seed
        )
        return TimedResults(case, name, {AS_GIVEN: run})
    given = timed.size.model_dump()
    size = size_tank(
        mill, given.pop("tank"), timed.duration, timed.step or "1h", changes=timed.changes, hold=timed.hold, **given
    )
    return TimedResults(case, name, {BEST: size.run}, moves={BEST: size.moves}, size=size)


def _changed_grade(case: Case, name: str, mill: Flowsheet) -> TimedResults:
    timed = case.studies.timed[name]
    assert timed.grade_change is not None
    change = grade_change(mill, duration=timed.duration, hold=timed.hold, **timed.grade_change.model_dump())
    courses = {BEST: change.best, RAMPS: change.ramps}
    found = TimedResults(case, name, {course: each.run for course, each in courses.items()}, grade_change=change)
    found.moves = {course: each.moves for course, each in courses.items()}
    if case.cost_file:
        case.notes += use_prices_of_today(CostModel(mill, case.cost_file))
        found.values = tonne_values(mill, timed.grade_change.product)
    if found.values is None:
        case.notes.append("The change is not costed. That needs a product with a price in costs.toml, made on a Reel.")
    return found


def _usual_plot(mill: Flowsheet, timed: Timed, found: TimedResults) -> list[str]:
    """The qualities, what is changed or moved, and the levels that move. Failing those, the products' flows."""
    names = [*(timed.grade_change.bands if timed.grade_change else ()), *found.moves.get(BEST, ())]
    names += [name for changes in timed.changes.values() for name in changes]
    levels = [f"{tank}.level" for tank in mill.holdups()]
    names += [level for level in levels if np.ptp(found.run.extremes(level)) > MOVED]
    products = [f"{name}.mass_flow" for name, _, target in mill.connections() if not target]
    return list(dict.fromkeys(names or products))


def tables_of(found: TimedResults) -> dict[str, pd.DataFrame]:
    series = {course: run.series(found.plotted) for course, run in found.runs.items()}
    return {"series": _long(series, found.run), "moves": _long(found.moves, found.run), "summary": _summary(found)}


def _long(tables: dict[str, pd.DataFrame], run: Run) -> pd.DataFrame:
    parts = [
        pd.DataFrame(
            {
                "course": course,
                "quantity": name,
                "minutes": table.index.total_seconds() / 60,
                "value": measure(run.unit(name)).from_si(values.to_numpy()),
                "unit": run.unit(name),
            }
        )
        for course, table in tables.items()
        for name, values in table.items()
    ]
    return pd.concat(parts) if parts else pd.DataFrame(columns=["course", "quantity", "minutes", "value", "unit"])


def _summary(found: TimedResults) -> pd.DataFrame:
    rows, money = [], found.case.currency
    if change := found.grade_change:
        for course, each in ((BEST, change.best), (RAMPS, change.ramps)):
            rows += [
                (course, "off_spec_tonnes", each.off_spec_tonnes, "t"),
                (course, "off_spec_minutes", each.off_spec_minutes, "min"),
            ]
            rows.append((course, "slowed_tonnes", each.slowed_tonnes, "t"))
            if values := found.values:
                rows.append((course, "cost", values.cost_of(each), money))
    if values := found.values:
        rows += [
            (BEST, "off_spec_loss", values.off_spec, f"{money}/t"),
            (BEST, "slowed_loss", values.not_made, f"{money}/t"),
        ]
    if size := found.size:
        rows += [(BEST, "capacity", size.capacity, "t"), (BEST, "opening_level", 100 * size.opening_level, "%")]
    rows += [
        (course, f"{what}_closure", gap, "")
        for course, run in found.runs.items()
        for what, gap in run.closure().items()
    ]
    return pd.DataFrame(rows, columns=["course", "name", "value", "unit"])
