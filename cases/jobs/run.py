"""The main job: from a case's history to balances for all time, named sensors, regimes and costs."""

from dataclasses import dataclass

import pandas as pd

from cases.case import Case, model_of
from cases.jobs.check import coarse_peaks, price_remarks
from cases.jobs.halves import solve_history
from cases.jobs.steady import check
from cases.jobs.steps.balance_tables import balance_tables, mass_basis
from cases.jobs.steps.bookkeeping import Balanced
from cases.jobs.steps.cost_tables import bias_effects, cost_tables
from cases.jobs.steps.period_tables import period_tables
from cases.jobs.steps.periods import reconcile
from cases.jobs.steps.progress import Progress, step
from cases.jobs.steps.repairs import often_named
from cases.jobs.steps.restating import Comparable, at_equal_prices
from cases.jobs.steps.steady import SteadyResults
from cases.jobs.steps.trust_tables import trust_tables
from flowsheet_lib.support.helpers import keeping_helpers, stop_helpers
from flowsheet_lib.support.memory import release_unused_memory
from flowsheet_lib.support.workers import Workers
from reconcile.result import Result

T_PER_HOUR, T_PER_DAY = 3.6, 86.4  # in one kg/s


@dataclass
class RunResults(SteadyResults):
    """`tables` holds everything that `run` writes, by name. `typical` is the typical period's result, if there is one.

    `typical_streams` has mass flows in t/h and dry flows in t/d: that period's, or with none the history's means.
    `remarks` are on the prices that look wrong.
    """

    case: Case
    balanced: Balanced
    typical: Result | None
    typical_streams: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    comparable: Comparable | None
    remarks: list[str]


def run(
    case: Case, relax: float | None, workers: Workers, progress: Progress, reuse: bool = False, lean: bool = False
) -> RunResults:
    """A `lean` run lets go of the history of all but the key tags, which is most of a long run's memory."""
    with keeping_helpers():
        check(case, progress, workers)
        steady, balanced = solve_history(case, relax, workers, progress, reuse, lean)
    if workers.least_seconds:
        stop_helpers()  # nobody asked for them, and the tables can use their memory
    release_unused_memory()
    if not case.mill.has_design_point:
        case.reconciler.problem.forget_references()  # or it would start from whatever happened to be solved last
    typical = reconcile(model_of(case), steady.jobs[steady.typical_period]) if steady.good else None
    comparable = at_equal_prices(steady, balanced.peaks) if balanced.peaks else None
    tables = step(progress, "Adding up and costing", lambda: tables_of(case, steady, comparable, balanced, typical))
    release_unused_memory()
    remarks = price_remarks(
        case, steady.costs.get(steady.typical_period) if steady.good else None, balanced.logged.intervals
    )
    remarks += coarse_peaks(case)
    case.notes += mass_basis(case.mill)[1] + remarks
    streams = _typical_streams(typical, tables["totals"])
    return RunResults(
        **vars(steady),
        case=case,
        balanced=balanced,
        typical=typical,
        typical_streams=streams,
        tables=tables,
        comparable=comparable,
        remarks=remarks,
    )


def tables_of(
    case: Case, steady: SteadyResults, comparable: Comparable | None, balanced: Balanced, typical: Result | None
) -> dict[str, pd.DataFrame]:
    model = model_of(case)
    tables = period_tables(model, case.history, steady, balanced)
    repairs = tables["maintenance"]
    tables |= balance_tables(model, balanced, blamed=set(often_named(repairs).query("alternatives == ''")["tag"]))
    tables["intervals"]["simulated"], tables["steadiness"] = case.simulated, steady.prepared.steadiness
    tables |= cost_tables(case.cost_file, steady, comparable, balanced, case.ledger, tables)
    tables["regimes"] = tables["regimes"].join(steady.regime_words, on="regime")
    tables |= trust_tables(model, steady, typical)
    if typical and case.cost_file and len(repairs) and len(tables["price_sensitivity"]):
        by_tag, job = repairs.set_index("tag"), steady.jobs[steady.typical_period]
        sizes = by_tag["offset"].fillna(by_tag["gain"] * typical.sensors["reconciled"]).astype(float)
        effects = bias_effects(model, job, typical, next(iter(case.cost_file.products)), sizes)
        repairs["cost_per_tonne_if_left"] = effects.to_numpy()
    for column in ("in_a_row", "found_in", "course", "until", "chance"):  # after the cost of each fault
        repairs[column] = repairs.pop(column)
    return tables


def _typical_streams(typical: Result | None, totals: pd.DataFrame) -> pd.DataFrame:
    columns = ["mass_flow", "mass_flow_sigma", "dry_flow"]
    if typical:
        return typical.streams[columns] * [T_PER_HOUR, T_PER_HOUR, T_PER_DAY]
    sums = totals.groupby("stream", sort=False)[["tonnes", "sigma", "dry_tonnes", "hours", "dry_hours"]].sum(
        min_count=1
    )
    means = [sums["tonnes"] / sums["hours"], sums["sigma"] / sums["hours"], 24 * sums["dry_tonnes"] / sums["dry_hours"]]
    return pd.concat(means, axis=1, keys=columns)
