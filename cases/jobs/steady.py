"""The first half of `run`, which `optimize` and `calibrate` share: from a case to its reconciled steady periods."""

import math
import uuid
from contextlib import suppress
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

import pandas as pd

from cases.case import Case, model_of
from cases.folder.model import CaseModel
from cases.jobs.check import check_inputs
from cases.jobs.fingerprints import with_prices
from cases.jobs.steps.part import WHOLE, Part
from cases.jobs.steps.periods import Job, Outcome, solve_period
from cases.jobs.steps.preparing import Prepared, prepare
from cases.jobs.steps.progress import Progress, step
from cases.jobs.steps.steady import Solver, SteadyResults, steady_results
from cases.synthetic.history import cache_folder
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.helpers import keeping_helpers
from flowsheet_lib.support.workers import SERIAL, Shared, Workers, expect_work, local_jobs
from reconcile.history.exports import data_files

SECONDS_A_DAY, ROWS_LIKE_A_DAY = 1e-3, 5  # the first is for each of the model's variables
LARGE_HISTORY = 50 * 10**6  # bytes. It is likely to be worth other processes, and little is lost if it is not
DAY = pd.Timedelta(days=1)
_keys: WeakKeyDictionary[Case, str] = WeakKeyDictionary()


def reconcile_steady_periods(case: Case, relax: float | None, workers: Workers, progress: Progress) -> SteadyResults:
    with keeping_helpers():
        check(case, progress, workers)
        expect_solves(case, workers)
        return steady_periods_of(case, prepared_of(case, relax, workers, progress, WHOLE), workers, progress, WHOLE)


def check(case: Case, progress: Progress, workers: Workers = SERIAL) -> None:
    """If the history is large, the `workers` build their models meanwhile. Then call it while `keeping_helpers`."""
    if _history_bytes(case) >= LARGE_HISTORY:
        expect_work(workers, _from_files(case), math.inf)
    step(progress, "Reading the case and its history", lambda: check_inputs(case))


def _history_bytes(case: Case) -> int:
    """Of the files that are there already. Reading them will tell what is wrong with them."""
    with suppress(OSError, InputError):
        folder = cache_folder(case.folder, case.settings) if case.generates_data else case.folder
        return sum(path.stat().st_size for path in data_files(folder / "data"))
    return 0


def expect_solves(case: Case, workers: Workers) -> None:
    """For a case that has been checked."""
    expect_work(workers, _from_files(case), likely_seconds(case))


def likely_seconds(case: Case) -> float:
    """Roughly how long the solves of a run will take."""
    times = case.history.index
    days = len(times) / ROWS_LIKE_A_DAY if case.settings.periods.method == "rows" else (times[-1] - times[0]) / DAY
    return SECONDS_A_DAY * len(case.reconciler.problem.equations.variables) * days


def prepared_of(case: Case, relax: float | None, workers: Workers, progress: Progress, part: Part) -> Prepared:
    """For a case that has been checked."""
    finding = partial(prepare, model_of(case), case.history, relax, part, local_jobs(workers))
    return step(progress, "Cleaning and finding periods", finding)


def steady_periods_of(
    case: Case, prepared: Prepared, workers: Workers, progress: Progress, part: Part
) -> SteadyResults:
    solve = period_solver(case, workers, progress)
    return steady_results(case.settings, case.tags, prepared, solve, case.simulated, part.expected)


def period_solver(case: Case, workers: Workers, progress: Progress) -> Solver:
    def solve(jobs: dict[int, Job], what: str) -> dict[int, Outcome]:
        outcomes = progress(workers.map(solve_period, shared_model(case), list(jobs.values())), what, len(jobs))
        return dict(zip(jobs, outcomes, strict=True))

    return solve


def require_steady_periods(case: Case, workers: Workers, progress: Progress) -> SteadyResults:
    """For the jobs that can do nothing without any."""
    steady = reconcile_steady_periods(case, None, workers, progress)
    if why := steady.prepared.why_no_periods:
        raise InputError(f"{case.settings.place('periods')}: There is no steady period. {why}")
    return steady


def shared_model(case: Case) -> Shared[CaseModel]:
    """Each worker builds it once for all the steps, and checks that it is this process's as that now stands."""
    fingerprint = with_prices(model_of(case))
    return Shared(partial(_if_same, case.folder, fingerprint), model_of(case), fingerprint, _from_files(case).recipe)


def _from_files(case: Case) -> Shared[CaseModel]:
    opening = partial(_open_model, case.folder.resolve(), case.parameters, case.tag_list)
    return Shared(opening, key=_keys.setdefault(case, uuid.uuid4().hex))


def _open_model(folder: Path, parameters: Path | None, tag_list: Path | None) -> CaseModel:
    model = model_of(Case(folder, parameters, tag_list))
    if model.mill.has_design_point:
        model.reconciler.pose({}, None)  # which solves it and takes its derivatives, while the command is still reading
    return model


def _if_same(folder: Path, fingerprint: str, model: CaseModel) -> CaseModel:
    if with_prices(model) != fingerprint:
        raise InputError(
            f"{folder}: These files do not give the case that is being run. Either the case or its files have changed since it was opened."
        )
    return model
