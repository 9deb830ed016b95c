"""The main job: from a case's history to balances for all time, named sensors, regimes and costs."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from cases.case import Case, model_of
from cases.jobs.check import coarse_peaks, price_remarks
from cases.jobs.halves import solve_history
from cases.jobs.steady import check
from cases.jobs.steps.balance_tables import balance_tables, imbalance_table, mass_basis
from cases.jobs.steps.bookkeeping import Balanced
from cases.jobs.steps.cost_tables import bias_effects, cost_tables
from cases.jobs.steps.omissions import Omissions
from cases.jobs.steps.period_tables import period_tables
from cases.jobs.steps.periods import reconcile
from cases.jobs.steps.progress import Progress, step
from cases.jobs.steps.repairs import often_named
from cases.jobs.steps.restating import Comparable, at_equal_prices
from cases.jobs.steps.steady import SteadyResults
from cases.jobs.steps.trust_tables import trust_tables
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.helpers import keeping_helpers, stop_helpers
from flowsheet_lib.support.memory import release_unused_memory
from flowsheet_lib.support.workers import Workers
from reconcile.result import Result

T_PER_HOUR, T_PER_DAY = 3.6, 86.4  # in one kg/s


@dataclass
class RunResults(SteadyResults):
    """`tables` holds everything that `run` writes, by name. `typical` is the typical period's result, if there is one.

    `typical_streams` has mass flows in t/h and dry flows in t/d: that period's, or with none the history's means.
    `remarks` are on the prices that look wrong. `omissions` say which results could not be made.
    """

    case: Case
    balanced: Balanced
    typical: Result | None
    typical_streams: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    comparable: Comparable | None
    remarks: list[str]
    omissions: Omissions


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
    omissions, typical, comparable, remarks = Omissions(), None, None, []
    with omissions.making("the typical period's details"):
        typical = reconcile(model_of(case), steady.jobs[steady.typical_period]) if steady.good else None
    with omissions.making("the regimes' costs at equal prices"):
        comparable = at_equal_prices(steady, balanced.peaks) if balanced.peaks else None
    adding_up = partial(tables_of, case, steady, comparable, balanced, typical, omissions)
    tables = step(progress, "Adding up and costing", adding_up)
    release_unused_memory()
    with omissions.making("the check of the prices"):
        running = steady.costs.get(steady.typical_period) if steady.good else None
        remarks = price_remarks(case, running, balanced.logged.intervals) + coarse_peaks(case)
    case.notes += mass_basis(case.mill)[1] + remarks
    streams = _typical_streams(case.mill, typical, tables["totals"])
    return RunResults(
        **vars(steady),
        case=case,
        balanced=balanced,
        typical=typical,
        typical_streams=streams,
        tables=tables,
        comparable=comparable,
        remarks=remarks,
        omissions=omissions,
    )


def tables_of(
    case: Case,
    steady: SteadyResults,
    comparable: Comparable | None,
    balanced: Balanced,
    typical: Result | None,
    omissions: Omissions,
) -> dict[str, pd.DataFrame]:
    """The balances and their totals are made first. Any other table that cannot be made is among the `omissions`."""
    model, file = model_of(case), case.cost_file
    flows, tables = balance_tables(model, balanced), dict[str, pd.DataFrame]()
    flows["intervals"]["simulated"] = case.simulated
    with omissions.making("the tables of periods and faults"):
        tables |= period_tables(model, case.history, steady, balanced)
    tables |= flows
    with omissions.making("imbalances.csv"):
        blamed = set(often_named(tables["maintenance"]).query("alternatives == ''")["tag"])
        tables["imbalances"] = imbalance_table(model, balanced, tables["balances"], blamed)
    tables["steadiness"] = steady.prepared.steadiness
    tables |= cost_tables(file, steady, comparable, balanced, case.ledger, tables, omissions)
    with omissions.making("the regimes' names"):
        tables["regimes"] = tables["regimes"].join(steady.regime_words, on="regime")
    tables |= trust_tables(model, steady, typical, omissions)
    with omissions.making("the cost of each sensor's fault"):
        repairs = tables["maintenance"]
        if typical and file and len(repairs) and len(tables["price_sensitivity"]):
            by_tag, job = repairs.set_index("tag"), steady.jobs[steady.typical_period]
            sizes = by_tag["offset"].fillna(by_tag["gain"] * typical.sensors["reconciled"]).astype(float)
            effects = bias_effects(model, job, typical, next(iter(file.products)), sizes)
            repairs["cost_per_tonne_if_left"] = effects.to_numpy()
        for column in ("in_a_row", "found_in", "course", "until", "chance"):  # after the cost of each fault
            repairs[column] = repairs.pop(column)
    return tables


def _typical_streams(mill: Plant, typical: Result | None, totals: pd.DataFrame) -> pd.DataFrame:
    columns = ["mass_flow", "mass_flow_sigma", "dry_flow"]
    if typical:
        return typical.streams[columns] * [T_PER_HOUR, T_PER_HOUR, T_PER_DAY] * mass_basis(mill)[0]
    piped = totals[totals["stream"].isin(list(mill.stream_quantities()))]
    sums = piped.groupby("stream", sort=False)[["tonnes", "sigma", "dry_tonnes", "hours", "dry_hours"]].sum(min_count=1)
    means = [sums["tonnes"] / sums["hours"], sums["sigma"] / sums["hours"], 24 * sums["dry_tonnes"] / sums["dry_hours"]]
    return pd.concat(means, axis=1, keys=columns)
