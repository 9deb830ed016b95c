"""Balances and costs every interval of a history."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.jobs.steps.bookkeeping import Bookkeeper, figures_of
from cases.jobs.steps.intervals import Logged
from cases.jobs.steps.part import WHOLE, Part
from cases.jobs.steps.periods import Outcome
from cases.jobs.steps.plausibility import WRONG_TABLE
from cases.jobs.steps.progress import Progress
from cases.jobs.steps.sums import Sums
from cases.jobs.steps.surveying import balancer_for, survey_intervals
from costing.books import Books, Figures
from costing.demand import Peaks
from flowsheet_lib.support.errors import MillflowError, SolveError
from flowsheet_lib.support.workers import Shared, Workers
from reconcile.balancer import Balance, Balancer, Interval
from reconcile.estimation.streams import StreamColumns
from reconcile.faults.findings import Diagnosed, Finding, Findings, allowances, lasting_findings, without_false_alarms
from reconcile.faults.lasting import Lasting, lasting_faults
from reconcile.faults.survey import Survey
from reconcile.signals.intervals import NO_DATA, STEADY, TRANSIENT

SURVEY_HOURS = 2.0  # a shorter moving interval says too little of a sensor


@dataclass
class Balanced:
    """`sums` has what the intervals gave, and `surveys` the diagnosis of each long moving one, with what lasts in them.

    `peaks` has each month's demand, if there are costs.
    """

    logged: Logged
    sums: Sums
    surveys: dict[int, Survey]
    lasting_faults: Lasting
    peaks: Peaks | None


def balance_history(
    shared: Shared[CaseModel],
    logged: Logged,
    periods: pd.DataFrame,
    good: Mapping[int, Outcome],
    workers: Workers,
    progress: Progress,
    part: Part = WHOLE,
) -> Balanced:
    """Faults are sought first, in the moving intervals that no `good` period covers, so that all can allow for them."""
    model = shared.local()
    streams = StreamColumns(model.mill)
    books = Books(model.cost_model.plan, model.mill.holdups()) if model.cost_model else None
    wanted = [*streams.quantities, *model.mill.openings.values(), *(books.quantities if books else [])]
    balancer = balancer_for(model, logged.usual.to_dict(), wanted)
    intervals, sums = logged.intervals, Sums(model.mill, streams, balancer.tanks, books)
    diagnosed = intervals["period"].isin(list(good)).to_numpy()
    worth_surveying = intervals["kind"].isin([STEADY, TRANSIENT]) & ~diagnosed & (intervals["hours"] >= SURVEY_HOURS)
    surveys = survey_intervals(shared, logged, intervals.index[worth_surveying & balancer.diagnose], workers, progress)
    steady, moving = _diagnosed(periods, good), _diagnosed(intervals, surveys)
    families = without_false_alarms(steady), without_false_alarms(moving, sharper=steady)
    if books and (intervals["kind"] != NO_DATA).any():
        books.set_usual(_usual_figures(model, balancer, logged.whole or logged, books, lasting_findings(*families)))
    balancer.forget()
    keeper = Bookkeeper(books, logged, sums, Peaks(books.plan, part.peaks)) if books else None
    rows = zip(intervals.itertuples(), diagnosed, strict=True)
    for row, is_diagnosed in progress(rows, "Balancing every interval", len(intervals)):
        opening = part.opening if part.opening and row.start == part.opening.time else None
        if opening:
            balancer.restock(opening.stocks)
        if row.kind == NO_DATA:
            balancer.forget()
            continue
        interval = logged.interval(row.Index, steady=row.kind == STEADY and is_diagnosed)
        try:
            balance = _balance(model, balancer, interval, row.mode, allowances(row.start, row.end, *families))
        except MillflowError as error:
            sums.failures[row.Index] = str(error)
            balancer.forget()
            continue
        if keeper:
            keeper.take(row.Index, balance, opening.value if opening else None)
        sums.add(row.Index, row.month, row.hours, balance)
    if keeper:
        keeper.close()
    lasting = lasting_faults({number: each.testimony for number, each in surveys.items()}, intervals["start"])
    return Balanced(logged, sums, surveys, lasting, keeper.peaks if keeper else None)


def _diagnosed(spans: pd.DataFrame, diagnoses: Mapping[int, Outcome] | Mapping[int, Survey]) -> list[Diagnosed]:
    return [Diagnosed(spans.at[at, "start"], spans.at[at, "end"], each.findings) for at, each in diagnoses.items()]


def _usual_figures(
    model: CaseModel, balancer: Balancer, logged: Logged, books: Books, faults: list[Findings]
) -> Figures:
    """A mill that never ran tells nothing of its usual costs, so the design point stands in."""
    try:
        usual = figures_of(balancer.balance(logged.running(), faults), books)
    except SolveError:
        raise SolveError(f"The history's mean readings could not be balanced. {WRONG_TABLE}") from None
    if logged.intervals["kind"].isin([STEADY, TRANSIENT]).any() or not model.mill.has_design_point:
        return usual
    return Figures(model.mill.simulate().values(books.quantities), usual.terms, np.ones(len(usual.values), dtype=bool))


def _balance(model: CaseModel, balancer: Balancer, interval: Interval, mode: str, sources: list[Findings]) -> Balance:
    """Where the switches name a mode that cannot run at steady state, the meters alone tell what flowed."""
    try:
        believed, disputes = _believed_switches(model, balancer, interval, mode)
        with model.operating(believed):
            return balancer.balance(interval, [*sources, disputes])
    except MillflowError:
        if not mode:
            raise
    return balancer.balance(replace(interval, steady=False), sources)


def _believed_switches(model: CaseModel, balancer: Balancer, interval: Interval, mode: str) -> tuple[str, Findings]:
    """A switch is set aside if a meter on its line shows flow. Either may be wrong, so that meter is in doubt too."""

    def disputes_in(closed: str) -> dict[str, Finding]:
        with model.operating(closed):
            return balancer.flows_on_closed_lines(interval)

    if not mode or not (disputes := disputes_in(mode)):
        return mode, {}
    believed = [switch for switch in mode.split() if not disputes_in(switch)]
    return " ".join(believed if len(believed) < len(mode.split()) else []), disputes
