"""Solves a history's intervals. What comes back is plain data, so another process can do it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice
from typing import NamedTuple

import pandas as pd

from cases.folder.model import CaseModel
from cases.jobs.steps.intervals import Logged
from cases.jobs.steps.progress import Progress
from flowsheet_lib.support.errors import MillflowError
from flowsheet_lib.support.relay import Relay
from flowsheet_lib.support.workers import Shared, Workers
from reconcile.balancer import Balancer, Carried, Interval
from reconcile.balances import Solution
from reconcile.estimation.intervals.stocks import TankStock
from reconcile.faults.findings import Finding, Findings
from reconcile.faults.survey import Survey

# A helper solves a hundredth of the intervals in one task, within these numbers.
# A long task keeps it at work while the command pauses, and a short one lets the command start sooner.
BATCHES, FEWEST_AT_ONCE, MOST_AT_ONCE = 100, 10, 40


class Solver(NamedTuple):
    model: CaseModel
    balancer: Balancer


class Task(NamedTuple):
    """One interval, or None if it has no data. It allows for the faults in `sources`, and may open on given `stocks`."""

    interval: Interval | None
    mode: str
    sources: list[Findings]
    stocks: Mapping[str, TankStock] | None


class _Moving(NamedTuple):
    number: int
    mode: str
    interval: Interval


def shared_solver(shared: Shared[CaseModel], logged: Logged) -> Shared[Solver]:
    return shared.then(partial(_solver, logged.usual.to_dict(), logged.means.to_dict()))


def _solver(usual: dict[str, float], means: dict[str, float], model: CaseModel) -> Solver:
    settings = model.settings.reconciliation
    diagnose = settings.method != "none"
    balancer = Balancer(model.reconciler, usual, means, diagnose=diagnose, leaks=settings.leaks, limits=settings.limits)
    return Solver(model, balancer)


def survey_intervals(
    shared: Shared[Solver], logged: Logged, chosen: pd.Index, workers: Workers, progress: Progress
) -> dict[int, Survey]:
    """Looks for faults. Each unbroken run of intervals stands alone, so any worker can take it.

    An interval that cannot be balanced is left out.
    """
    if not len(chosen):
        return {}
    moving = [_Moving(n, logged.intervals.at[n, "mode"], logged.interval(n, steady=False)) for n in chosen]
    runs = [[each for _, each in run] for _, run in groupby(enumerate(moving), lambda pair: pair[1].number - pair[0])]
    found = progress(workers.map(_survey_run, shared, runs), "Looking for faults in moving time", len(runs))
    return {number: survey for run in found for number, survey in run.items()}


def _survey_run(solver: Solver, run: list[_Moving]) -> dict[int, Survey]:
    found: dict[int, Survey] = {}
    for number, mode, interval in run:
        if number - 1 not in found:
            solver.balancer.start_afresh()
        with suppress(MillflowError), solver.model.operating(mode):
            found[number] = solver.balancer.survey(interval)
    return found


def solve_in_turn(shared: Shared[Solver], tasks: Iterable[Task], count: int) -> Iterator[Solution | None]:
    """For each task: its solution, or None if it has no data. A helper may begin at once."""
    remaining, at_once = iter(tasks), min(max(count // BATCHES, FEWEST_AT_ONCE), MOST_AT_ONCE)
    batches = iter(lambda: list(islice(remaining, at_once)), [])
    return chain.from_iterable(Relay(_solve_batch, shared, shared.local().balancer.carried, batches))


def _solve_batch(solver: Solver, carried: Carried, tasks: list[Task]) -> tuple[Carried, list[Solution | None]]:
    balancer, found = solver.balancer, list[Solution | None]()
    balancer.carried = carried
    for interval, mode, sources, stocks in tasks:
        if stocks is not None:
            balancer.restock(stocks)
        found.append(_solve(solver, interval, mode, sources) if interval else None)
        if interval is None:
            balancer.forget()
    return balancer.carried, found


def _solve(solver: Solver, interval: Interval, mode: str, sources: list[Findings]) -> Solution:
    """Where the switches name a mode that cannot run at steady state, the meters alone tell what flowed."""
    if not mode:
        return solver.balancer.solve(interval, sources)
    carried = solver.balancer.carried
    with suppress(MillflowError):
        believed, disputes = _believed_switches(solver, interval, mode)
        with solver.model.operating(believed):
            if (found := solver.balancer.solve(interval, [*sources, disputes])).is_balanced:
                return found
    solver.balancer.carried = carried
    return solver.balancer.solve(replace(interval, steady=False), sources)


def _believed_switches(solver: Solver, interval: Interval, mode: str) -> tuple[str, Findings]:
    """A switch is set aside if a meter on its line shows flow. Either may be wrong, so that meter is in doubt too."""

    def disputes_in(closed: str) -> dict[str, Finding]:
        with solver.model.operating(closed):
            return solver.balancer.flows_on_closed_lines(interval)

    if not (disputes := disputes_in(mode)):
        return mode, {}
    believed = [switch for switch in mode.split() if not disputes_in(switch)]
    return " ".join(believed if len(believed) < len(mode.split()) else []), disputes
