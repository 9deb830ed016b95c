"""The two halves of a run's solving: its steady periods, then its intervals. An earlier run may have kept either."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from cases.case import Case, model_of
from cases.jobs.reuse import WORTH_KEEPING, entries_of
from cases.jobs.steady import expect_solves, likely_seconds, period_solver, prepared_of, shared_model, steady_periods_of
from cases.jobs.steps.balancing import Record, balance_history
from cases.jobs.steps.bookkeeping import Balanced, keep_books
from cases.jobs.steps.cleaning import key_tags, listed_columns
from cases.jobs.steps.intervals import Logged, log_intervals
from cases.jobs.steps.part import WHOLE, Part
from cases.jobs.steps.preparing import Prepared
from cases.jobs.steps.progress import Progress, step
from cases.jobs.steps.restating import as_billed, at_present_prices
from cases.jobs.steps.steady import SteadyResults
from flowsheet_lib.support.cache import NO_ENTRY
from flowsheet_lib.support.memory import release_unused_memory
from flowsheet_lib.support.workers import SERIAL, Workers, local_jobs


def solve_history(
    case: Case, relax: float | None, workers: Workers, progress: Progress, reuse: bool, lean: bool
) -> tuple[SteadyResults, Balanced]:
    """For a case that has been checked. If it is `lean`, the case is left with only its key tags' history."""
    is_long = likely_seconds(case) >= WORTH_KEEPING
    periods, intervals = entries_of(case, relax) if reuse and is_long else (NO_ENTRY, NO_ENTRY)
    if not (periods.is_kept and intervals.is_kept):
        expect_solves(case, workers)
    kept: SteadyResults | None = next(periods.kept()) if periods.is_kept else None

    if kept:
        prepared = _on_history(kept.prepared, listed_columns(case.settings, case.tags, case.history))
    else:
        prepared = prepared_of(case, relax, workers, progress, WHOLE)
    logged = None if intervals.is_kept else _logged(case, prepared, workers, progress, WHOLE)
    if lean:
        prepared = _with_key_tags_alone(case, prepared)
        release_unused_memory()

    if kept:
        solver = period_solver(case, workers, progress)
        pricing = partial(at_present_prices, model_of(case), replace(kept, prepared=prepared), solver)
        steady = step(progress, "Reusing the last run's periods", pricing)
    else:
        steady = steady_periods_of(case, prepared, workers, progress, WHOLE)
        periods.keep(replace(steady, prepared=_on_history(prepared, pd.DataFrame())))
    if logged is None:
        return step(progress, "Reusing the last run's balances", lambda: _costed(case, steady, intervals.kept(), WHOLE))
    return _costed(case, steady, intervals.keeping(_balances(case, steady, logged, workers, progress, WHOLE)), WHOLE)


def solve_part(case: Case, progress: Progress, part: Part) -> tuple[SteadyResults, Balanced]:
    """In this process, and with nothing kept."""
    prepared = prepared_of(case, None, SERIAL, progress, part)
    logged = _logged(case, prepared, SERIAL, progress, part)
    steady = steady_periods_of(case, prepared, SERIAL, progress, part)
    return _costed(case, steady, _balances(case, steady, logged, SERIAL, progress, part), part)


def _on_history(prepared: Prepared, raw: pd.DataFrame) -> Prepared:
    return replace(prepared, cleaned=prepared.cleaned.on(raw))


def _with_key_tags_alone(case: Case, prepared: Prepared) -> Prepared:
    """Once the periods and the intervals have their readings, only the regimes and the report's plots look at a signal."""
    keys = [tag for members in key_tags(case.tags, prepared.cleaned).values() for tag in members]
    case.history = case.history[keys]
    return _on_history(prepared, prepared.cleaned.raw[keys])


def _logged(case: Case, prepared: Prepared, workers: Workers, progress: Progress, part: Part) -> Logged:
    cutting = partial(log_intervals, model_of(case), case.history, prepared, part, local_jobs(workers))
    return step(progress, "Cutting the history into intervals", cutting)


def _balances(
    case: Case, steady: SteadyResults, logged: Logged, workers: Workers, progress: Progress, part: Part
) -> Iterator[Record]:
    return balance_history(shared_model(case), logged, steady.prepared.periods, steady.good, workers, progress, part)


def _costed(case: Case, steady: SteadyResults, records: Iterator[Record], part: Part) -> tuple[SteadyResults, Balanced]:
    """Also gives the steady periods again, with each month's demand bill in their costs."""
    balanced = keep_books(model_of(case), records, part)
    return as_billed(steady, balanced.peaks) if balanced.peaks else steady, balanced
