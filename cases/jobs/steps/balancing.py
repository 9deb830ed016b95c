"""Balances every interval of a history. What comes of it is plain data, in which no price has a part."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.jobs.steps.intervals import Logged
from cases.jobs.steps.part import Part
from cases.jobs.steps.periods import Outcome
from cases.jobs.steps.progress import Progress
from cases.jobs.steps.solving import Task, shared_solver, solve_in_turn, survey_intervals
from cases.jobs.steps.sums import Kept, kept_of
from costing.books import Figures, quantities_of
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.support.workers import Shared, Workers
from reconcile.balancer import Balancer
from reconcile.balances import Balance, Balances
from reconcile.estimation.streams import StreamColumns
from reconcile.faults.findings import Diagnosed, Findings, allowances, lasting_findings, without_false_alarms
from reconcile.faults.lasting import Lasting, lasting_faults
from reconcile.faults.survey import Survey
from reconcile.signals.intervals import NO_DATA, STEADY, TRANSIENT

SURVEY_HOURS = 2.0  # a shorter moving interval says too little of a sensor


@dataclass
class Surveyed:
    """`surveys` has the diagnosis of each long moving interval. `usual` has the costs' figures in normal running."""

    logged: Logged
    surveys: dict[int, Survey]
    lasting_faults: Lasting
    usual: Figures | None


class Reconciled(NamedTuple):
    number: int
    kept: Kept
    figures: Figures | None


class MonthTotal(NamedTuple):
    """Its streams and openings in SI, each a value and its error terms, with the estimated part last."""

    month: str
    amounts: np.ndarray


Record = Surveyed | Reconciled | MonthTotal


def balance_history(
    shared: Shared[CaseModel],
    logged: Logged,
    periods: pd.DataFrame,
    good: Mapping[int, Outcome],
    workers: Workers,
    progress: Progress,
    part: Part,
) -> Iterator[Record]:
    """First what is `Surveyed`, then each interval that has data, then the months. The errors are too many to keep at once.

    Faults are sought first, in the moving intervals that no `good` period covers, so that all can allow for them.
    """
    solver, intervals = shared_solver(shared, logged), logged.intervals
    model, balancer = solver.local()
    streams, openings = StreamColumns(model.mill).quantities, list(model.mill.openings.values())
    costed = quantities_of(model.cost_model.plan) if model.cost_model else []
    balances = Balances(balancer.model, [*streams, *openings, *costed], model.reconciler.alpha)

    is_diagnosed = intervals["period"].isin(list(good))
    is_long = intervals["kind"].isin([STEADY, TRANSIENT]) & (intervals["hours"] >= SURVEY_HOURS)
    chosen = intervals.index[is_long & ~is_diagnosed & balancer.diagnose]
    surveys = survey_intervals(solver, logged, chosen, workers, progress)
    steady, moving = _diagnosed(periods, good), _diagnosed(intervals, surveys)
    families = without_false_alarms(steady), without_false_alarms(moving, sharper=steady)

    usual = None
    balancer.start_afresh()
    if (intervals["kind"] != NO_DATA).any():
        usual = _usual_figures(model, balancer, balances, logged.whole or logged, lasting_findings(*families), costed)
    balancer.forget()

    def tasks() -> Iterator[Task]:
        for row in intervals.itertuples():
            is_steady = row.kind == STEADY and is_diagnosed[row.Index]
            interval = None if row.kind == NO_DATA else logged.interval(row.Index, is_steady)
            stocks = part.opening.stocks if part.opening and row.start == part.opening.time else None
            yield Task(interval, row.mode, allowances(row.start, row.end, *families), stocks)

    solved = zip(intervals.itertuples(), solve_in_turn(solver, tasks(), len(intervals)), strict=True)
    lasting = lasting_faults({n: each.testimony for n, each in surveys.items() if each.testimony}, intervals["start"])
    surveys = {number: replace(each, testimony=None) for number, each in surveys.items()}  # to make room
    yield Surveyed(logged, surveys, lasting, usual)

    months: dict[str, np.ndarray] = {}
    for row, solution in progress(solved, "Balancing every interval", len(intervals)):
        if solution:
            balance = balances.of(solution)
            kept, flows = kept_of(balance, len(streams), len(openings))
            months[row.month] = months.get(row.month, 0) + 3600 * row.hours * flows
            yield Reconciled(row.Index, kept, _last_figures(balance, len(costed)) if costed else None)
    yield from (MonthTotal(*each) for each in months.items())


def _diagnosed(spans: pd.DataFrame, diagnoses: Mapping[int, Outcome] | Mapping[int, Survey]) -> list[Diagnosed]:
    return [
        Diagnosed(spans.at[at, "start"], spans.at[at, "end"], {name: f.rounded() for name, f in each.findings.items()})
        for at, each in diagnoses.items()
    ]


def _last_figures(balance: Balance, count: int) -> Figures:
    """The error terms are most of what a run keeps for the next, so they get single precision."""
    errors, own = balance.errors, slice(-count, None)
    values, terms = balance.values[own].copy(), errors.terms[own].astype(np.float32)
    return Figures(values, terms, np.isfinite(errors.sigmas[own]), np.sign(values) * errors.estimated[own])


def _usual_figures(
    model: CaseModel,
    balancer: Balancer,
    balances: Balances,
    logged: Logged,
    faults: list[Findings],
    costed: list[Quantity],
) -> Figures | None:
    """Balances the mean of the running time, which tells the `balances` what is usually known. Gives the `costed` figures.

    A mill that never ran tells nothing of its usual costs, so the design point stands in.
    """
    usual = balances.of(balancer.solve(logged.running(), faults))
    by_design = model.mill.has_design_point and not logged.intervals["kind"].isin([STEADY, TRANSIENT]).any()
    balances.usually_known = np.isfinite(usual.errors.sigmas) | by_design
    if not costed:
        return None
    figures = _last_figures(usual, len(costed))
    if by_design:
        return replace(figures, values=model.mill.simulate().values(costed), observable=np.ones(len(costed), bool))
    return figures
