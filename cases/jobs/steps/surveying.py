"""Looks for faults in the moving intervals. Each unbroken run of them stands alone, so any worker can take it."""

import threading
import uuid
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from cases.folder.model import CaseModel
from cases.jobs.steps.intervals import Logged
from cases.jobs.steps.progress import Progress
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.support.errors import MillflowError
from flowsheet_lib.support.workers import Shared, Workers
from reconcile.balancer import Balancer, Interval
from reconcile.faults.survey import Survey

_latest = threading.local()  # each worker's balancer, and what it was made for


class _Moving(NamedTuple):
    number: int
    mode: str
    interval: Interval


def balancer_for(model: CaseModel, usual: dict[str, float], wanted: Sequence[Quantity]) -> Balancer:
    settings = model.settings.reconciliation
    diagnose = settings.method != "none"
    return Balancer(model.reconciler, usual, wanted, diagnose=diagnose, leaks=settings.leaks, limits=settings.limits)


def survey_intervals(
    shared: Shared[CaseModel], logged: Logged, chosen: pd.Index, workers: Workers, progress: Progress
) -> dict[int, Survey]:
    """One that cannot be solved is left out. Balancing it will give the reason."""
    if not len(chosen):
        return {}
    moving = [_Moving(n, logged.intervals.at[n, "mode"], logged.interval(n, steady=False)) for n in chosen]
    runs = [[each for _, each in run] for _, run in groupby(enumerate(moving), lambda pair: pair[1].number - pair[0])]
    surveyed = workers.map(_Surveyor(logged.usual.to_dict()), shared, runs)
    found = progress(surveyed, "Looking for faults in moving time", len(runs))
    return {number: survey for run in found for number, survey in run.items()}


class _Surveyor:
    """A worker gets a copy of this with every run, and keeps one balancer for them all."""

    def __init__(self, usual: dict[str, float]) -> None:
        self._usual, self._key = usual, uuid.uuid4().hex

    def __call__(self, model: CaseModel, run: list[_Moving]) -> dict[int, Survey]:
        if getattr(_latest, "made_for", None) != (self._key, id(model)):
            _latest.made_for, _latest.balancer = (self._key, id(model)), balancer_for(model, self._usual, [])
        balancer, found = _latest.balancer, {}
        for number, mode, interval in run:
            if number - 1 not in found:
                balancer.start_afresh()
            with suppress(MillflowError), model.operating(mode):
                found[number] = balancer.survey(interval)
        return found
