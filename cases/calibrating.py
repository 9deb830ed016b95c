"""What `millflow calibrate` does."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.case import Case
from cases.jobs.progress import Progress, silent, step
from cases.study import Study, steady_study
from flowsheet_lib.errors import InputError, SolveError
from flowsheet_lib.mistakes import located
from flowsheet_lib.parallel import SERIAL, Workers
from reconcile.calibration.parameters import Calibration, Periods, calibrate
from reconcile.calibration.validation import Validation, validate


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
        Periods(case.reconciler, wanted.parameters)
    return calibrate_study(steady_study(case, workers, progress), progress)


def calibrate_study(study: Study, progress: Progress = silent) -> Calibrated:
    """Uses periods spread over the history, with every line open, no leak, and the suspect readings left out."""
    case, mill, studies, wanted = study.case, study.case.mill, study.case.studies, study.case.studies.calibration
    assert wanted is not None
    usable = [
        period
        for period, outcome in study.good.items()
        if not study.jobs[period].mode and "leak" not in set(outcome.faults["kind"])
    ]
    if not usable:
        raise SolveError(
            "No period with every line open and no leak could be reconciled, so there is nothing to calibrate on."
        )
    chosen = [usable[at] for at in np.unique(np.linspace(0, len(usable) - 1, wanted.most_periods).round().astype(int))]
    readings = study.prepared.readings.loc[chosen].copy()
    for period in chosen:
        readings.loc[period, study.good[period].sensors.query("status == 'suspect'").index] = np.nan
    specifications = {name: mill.specification(name) for name in wanted.parameters}
    options = {
        "noise": study.prepared.noise.loc[chosen],
        "priors": {
            name: (s.variable.value, s.sigma) for name, s in specifications.items() if wanted.priors and s.sigma
        },
        "regimes": study.periods["regime"],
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
    table, draws = fit.parameters.copy(), fit.bootstrap(wanted.bootstrap, studies.seed)
    for name, shown in zip(table.index, fit.measures, strict=True):
        table.loc[name, ["value", "initial", "sigma"]] = (
            *shown.from_si(table.loc[name, ["value", "initial"]]),
            table.at[name, "sigma"] / shown.factor,
        )
        draws[name] = shown.from_si(draws[name])
    table = table.assign(
        unit=[shown.name for shown in fit.measures],
        low=table["value"] - 1.96 * table["sigma"],
        high=table["value"] + 1.96 * table["sigma"],
    )
    return Calibrated(case, fit, table, draws, checked, study.periods.loc[chosen, "start"])
