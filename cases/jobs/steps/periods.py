"""Reconciles and costs one period. What comes back is tables alone, so it can cross to another process."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.jobs.steps.preparing import DECOUPLED, Prepared
from costing.costs import Costs
from costing.estimates import INPUTS
from costing.model import CostModel
from costing.repricing import InputErrors, input_errors
from flowsheet_lib.solver.scaling import NEGLIGIBLE
from flowsheet_lib.support.durations import HOUR
from flowsheet_lib.support.errors import MillflowError
from reconcile.faults.expectation import Expectation
from reconcile.faults.findings import Finding
from reconcile.faults.lasting import is_sure
from reconcile.faults.testimony import Testimony
from reconcile.reconciler import with_same_equations
from reconcile.result import Result, joint_errors, observation_table, testimony_from

UNSURE = "unsure"


@dataclass(frozen=True)
class Job:
    start: pd.Timestamp
    grade: str
    mode: str
    readings: dict[str, float]
    noise: dict[str, float]
    known: tuple[str, ...] = ()
    lasting: Expectation | None = None
    end: pd.Timestamp | None = None
    only_if_sure: bool = False  # or else it gives its testimony alone, since it will be diagnosed again


@dataclass
class Outcome:
    """`status` is "reconciled", "unreliable" or "failed", or for a while UNSURE. Only a reconciled period is costed."""

    status: str
    reason: str = ""
    figures: dict[str, object] = field(default_factory=dict)
    observations: pd.DataFrame = field(default_factory=pd.DataFrame)  # the sensors, then the assumptions
    sensor_count: int = 0
    faults: pd.DataFrame = field(default_factory=pd.DataFrame)
    bias_covariance: pd.DataFrame = field(default_factory=pd.DataFrame)
    alternatives: list[list[str]] = field(default_factory=list)
    specifications: pd.Series = field(default_factory=pd.Series)
    findings: dict[str, Finding] = field(default_factory=dict)
    costs: Costs | None = None
    testimony: Testimony | None = None  # only from a first diagnosis, and until the history has been weighed
    input_errors: InputErrors | None = None  # for costing it again at other prices

    @property
    def sensors(self) -> pd.DataFrame:
        return self.observations.iloc[: self.sensor_count]

    @property
    def named(self) -> list[str]:
        return list(self.faults.index)


def jobs_of(prepared: Prepared) -> dict[int, Job]:
    readings, noise = prepared.readings.to_dict("index"), prepared.noise.to_dict("index")
    return {
        p.Index: Job(p.start, p.grade, p.mode, readings[p.Index], noise[p.Index], end=p.start + p.hours * HOUR)
        for p in prepared.periods.itertuples()
    }


def reconcile(model: CaseModel, job: Job) -> Result:
    reconciler, settings = model.reconciler, model.settings.reconciliation
    if model.cost_model:
        model.cost_model.set_prices(job.start, job.grade, until=job.end)
    with model.operating(job.mode):
        if settings.method == "none":
            return reconciler.run(job.readings, noise=job.noise)
        return reconciler.diagnose(
            job.readings,
            noise=job.noise,
            method=settings.method,
            known=job.known,
            lasting=job.lasting,
            limits=settings.limits,
            leaks=settings.leaks,
            constants=settings.constants,
        )


def without_faults(model: CaseModel, job: Job, result: Result) -> Result:
    """The same period, as faultless sensors would have read it."""
    sensors = result.sensors
    with model.operating(job.mode):
        return model.reconciler.run(sensors["reconciled"].where(sensors["measured"].notna()), noise=job.noise)


def solve_period(model: CaseModel, job: Job) -> Outcome:
    """The model's translation must be up to date."""
    if all(pd.isna(value) for value in job.readings.values()):
        return Outcome("failed", "The period has no readings.")
    try:
        with with_same_equations(model.reconciler):
            result = reconcile(model, job)
        testimony = testimony_from(result) if job.lasting is None else None
        if job.only_if_sure and testimony and not is_sure(testimony):
            return Outcome(UNSURE, testimony=testimony)
        figures = {
            "objective": result.objective,
            "dof": result.dof,
            "passed": result.passed,
            "faults": "; ".join(result.faults.index),
            "alternatives": "; ".join(" + ".join(names) for names in result.alternatives),
            "at_bound": "; ".join(result.at_bound),
            "widening": result.widening,
        }
        outcome = Outcome(
            "reconciled",
            "",
            figures,
            observation_table(result),
            len(model.reconciler.measurements),
            result.faults,
            result.bias_covariance,
            result.alternatives,
            result.operating_point(),
            result.findings,
            testimony=testimony,
        )
        if not result.reliable:
            searched = model.settings.reconciliation.method != "none"
            outcome.status = "unreliable"
            outcome.reason = (
                "No plausible set of faults explains the readings." if searched else "The global test fails."
            )
        elif model.cost_model:
            figures["stock_drawn"] = drawn = _stock_drawn(model, result)
            if abs(drawn) > DECOUPLED:
                return Outcome(
                    "failed", "The tanks give or take over half of what is made, so this is not steady running."
                )
            outcome.costs = model.cost_model.evaluate(result)
            outcome.input_errors = (
                _input_errors(model.cost_model, result) if not model.reconciler.correlations else None
            )
        return outcome
    except MillflowError as error:
        return Outcome("failed", str(error))


def _stock_drawn(model: CaseModel, result: Result) -> float:
    """What the tanks give up, as a share of what is made. It is by dry weight if the products have any."""
    mill, names = model.mill, model.cost_file.product_flows if model.cost_file else []
    made, tanks = list(dict.fromkeys(filter(None, map(mill.stream_of, names)))), list(mill.holdups())
    for flow, gain in (("dry_flow", "dry_accumulation"), ("mass_flow", "accumulation")) if made and tanks else ():
        wanted = [*(f"{stream}.{flow}" for stream in made), *(f"{tank}.{gain}" for tank in tanks)]
        flows, gains = np.split(result.estimates(wanted)["value"].to_numpy(), [len(made)])
        if flows.sum() > NEGLIGIBLE:
            return float(-np.nansum(gains) / flows.sum())
    return 0.0


def _input_errors(costs: CostModel, result: Result) -> InputErrors | None:
    return input_errors(*joint_errors(result, [quantity for group in INPUTS for quantity in costs.reported[group]]))
