"""What `millflow calibrate` does."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cases.case import Case
from cases.jobs.steady import require_steady_periods
from cases.jobs.steps.progress import Progress, silent, step
from cases.jobs.steps.steady import SteadyResults
from flowsheet_lib.model.quantity import SIGMAS_IN_TOLERANCE
from flowsheet_lib.support.errors import InputError, SolveError
from flowsheet_lib.support.mistakes import located
from flowsheet_lib.support.workers import SERIAL, Workers
from reconcile.calibration.parameters import Calibration, calibrate
from reconcile.calibration.periods import PeriodProblems
from reconcile.calibration.validation import Validation, validate
from reconcile.estimation.model_faults import INFLOW, LEAK


@dataclass
class Calibrated:
    """`parameters` and `draws` are in the mill's units."""

    case: Case
    fit: Calibration
    parameters: pd.DataFrame
    draws: pd.DataFrame
    validation: Validation | None
    starts: pd.Series  # of the periods used


def calibrate_case(case: Case, workers: Workers = SERIAL, progress: Progress = silent) -> Calibrated:
    studies = case.studies
    if (wanted := studies.calibration) is None:
        raise InputError(f"{studies.place()}: There is nothing to do. Add [calibration] with its parameters.")
    with located(studies.place("calibration", "parameters")):
        PeriodProblems(case.reconciler, wanted.parameters)
    return calibrate_on(case, require_steady_periods(case, workers, progress), progress)


def calibrate_on(case: Case, steady: SteadyResults, progress: Progress = silent) -> Calibrated:
    mill, studies, wanted = case.mill, case.studies, case.studies.calibration
    assert wanted is not None
    readings = _usable_readings(steady, wanted.most_periods)
    chosen = list(readings.index)
    specifications = {name: mill.specification(name) for name in wanted.parameters}
    options: dict[str, Any] = {
        "noise": steady.prepared.noise.loc[chosen],
        "priors": {
            name: (s.variable.value, s.sigma) for name, s in specifications.items() if wanted.priors and s and s.sigma
        },
        "regimes": steady.periods["regime"],
        "per_regime": wanted.per_regime,
        "recurring_errors": True,
    }
    reconciler = case.reconciler
    with located(studies.place("calibration")):
        fit = step(progress, "Calibrating", lambda: calibrate(reconciler, readings, wanted.parameters, **options))
    checked = (
        step(
            progress,
            "Validating",
            lambda: validate(reconciler, readings, wanted.parameters, seed=studies.seed, **options),
        )
        if len(chosen) >= 4
        else None
    )
    table, draws = _in_mill_units(fit, fit.bootstrap(wanted.bootstrap, studies.seed))
    return Calibrated(case, fit, table, draws, checked, steady.periods.loc[chosen, "start"])


def _usable_readings(steady: SteadyResults, most: int) -> pd.DataFrame:
    """Periods spread over the history, with every line open, no leak or inflow, and the suspect readings left out."""
    usable = [
        period
        for period, outcome in steady.good.items()
        if not steady.jobs[period].mode and not {LEAK, INFLOW} & set(outcome.faults["kind"])
    ]
    if not usable:
        raise SolveError(
            "No period with every line open and no leak or inflow could be reconciled, so there is nothing to calibrate on."
        )
    chosen = [usable[at] for at in np.unique(np.linspace(0, len(usable) - 1, most).round().astype(int))]
    readings = steady.prepared.readings.loc[chosen].copy()
    for period in chosen:
        readings.loc[period, steady.good[period].sensors.query("status == 'suspect'").index] = np.nan
    return readings


def _in_mill_units(fit: Calibration, draws: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = fit.parameters.copy()
    for name, shown in zip(table.index, fit.measures, strict=True):
        table.loc[name, ["value", "initial", "sigma"]] = (
            *shown.from_si(table.loc[name, ["value", "initial"]]),
            table.at[name, "sigma"] / shown.factor,
        )
        draws[name] = shown.from_si(draws[name])
    table = table.assign(
        unit=[shown.name for shown in fit.measures],
        low=table["value"] - SIGMAS_IN_TOLERANCE * table["sigma"],
        high=table["value"] + SIGMAS_IN_TOLERANCE * table["sigma"],
    )
    return table, draws
