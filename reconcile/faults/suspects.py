"""The faults that one diagnosis weighs: what each is called, what it is sized in, and its prior."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flowsheet_lib.support.measures import Measure, is_flow
from reconcile.estimation.fit import Faults
from reconcile.estimation.instruments import Observations
from reconcile.estimation.kkt import Kkt
from reconcile.estimation.model_faults import CONSTANT, LEAK, ModelFault
from reconcile.estimation.problem import Problem
from reconcile.faults.evidence import SteadyEvidence, throughputs
from reconcile.faults.limits import single_limit
from reconcile.faults.priors import WILD_MODEL, Priors, bias_priors, joined, model_priors

BIAS, ASSUMPTION = "bias", "assumption"
LEAST_SHOWN = 1e-2  # the least z of a fault in the model, at the size of its spread


@dataclass(frozen=True)
class Suspects:
    """In the evidence's order: a bias of each observation in `biased`, then the model's faults in `columns`.

    `point` is where the model was linearised, and `modelled` has its value of each observation there.
    """

    problem: Problem
    observations: Observations
    point: np.ndarray
    modelled: np.ndarray
    scales: np.ndarray
    biased: np.ndarray
    columns: np.ndarray
    priors: Priors

    @cached_property
    def names(self) -> list[str]:
        observed = [self.problem.instruments.names[at] for at in self.biased]
        return observed + [fault.name for fault in self._of_model]

    @cached_property
    def kinds(self) -> np.ndarray:
        observed = np.where(self.biased < len(self.problem.instruments.tags), BIAS, ASSUMPTION)
        return np.array([*observed, *(fault.kind for fault in self._of_model)], dtype=object)

    @cached_property
    def _of_model(self) -> list[ModelFault]:
        return [self.problem.model_faults[column] for column in self.columns]

    @cached_property
    def measures(self) -> list[Measure]:
        observed = [self.problem.instruments.measures[at] for at in self.biased]
        return observed + [fault.size.measure for fault in self._of_model]

    @cached_property
    def units(self) -> np.ndarray:
        """What a size of one is in SI, for the reading or the variable."""
        return np.r_[self.observations.sigmas[self.biased], self.scales[self.columns]]

    @cached_property
    def as_reported(self) -> tuple[np.ndarray, np.ndarray]:
        """What a size of one is as a result reports it, and what that could be a share of. Both are in its measure."""
        observed = self.modelled[self.biased] - self.problem.instruments.offsets[self.biased]
        factors = np.array([shown.factor for shown in self.measures])
        if not len(self.columns):
            return self.units / factors, observed / factors
        probe, place = self.problem.model_fault_probe, np.array(list(self.problem.model_faults))
        rows = np.argsort(place)[np.searchsorted(np.sort(place), self.columns)]
        per_variable = np.r_[np.ones(len(self.biased)), probe.slopes(self.point)[rows, self.columns]]
        per_variable[self.kinds == CONSTANT] *= -1  # what was stated, less what it is
        bases = np.r_[observed, probe.values(self.point)[len(place) + rows]]
        return self.units * per_variable / factors, bases / factors

    def flow_reading(self, at: int) -> float:
        """NaN, unless the fault is a flow meter's."""
        is_meter = at < len(self.biased) and is_flow(self.problem.instruments.quantities[self.biased[at]].unit)
        return self.observations.values[self.biased[at]] if is_meter else np.nan

    def limits(self, alpha: float, own: Mapping[int, float]) -> np.ndarray:
        """Each fault's limit on |z|. `own` has those that differ from the usual one, by observation.

        An inflow is its leak's test from the other side, and a constant mostly repeats others' tests.
        """
        usual = single_limit(alpha, len(self.biased) + int((self.kinds == LEAK).sum()))
        return np.r_[[own.get(at, usual) for at in self.biased], np.full(len(self.columns), usual)]

    def faults(self, chosen: list[int]) -> Faults:
        biased = [int(self.biased[at]) for at in chosen if at < len(self.biased)]
        largest = (self.problem.instruments.largest_biases / self.observations.sigmas)[biased]
        released = [int(self.columns[at - len(self.biased)]) for at in chosen if at >= len(self.biased)]
        return Faults(tuple(biased), tuple(largest.tolist()), tuple(released))


def columns_in_doubt(problem: Problem, free: np.ndarray, kinds: Collection[str]) -> np.ndarray:
    """The model's faults of these kinds, unless their variables are unknowns already."""
    found = [column for column, fault in problem.model_faults.items() if fault.kind in kinds and not free[column]]
    return np.array(found, dtype=int)


def least_information(priors: Priors) -> np.ndarray:
    """With less, a fault in the model could never show."""
    with np.errstate(divide="ignore"):
        return (LEAST_SHOWN / np.maximum(priors.spread, priors.wild_spread / WILD_MODEL)) ** 2


def steady_suspects(
    problem: Problem, kkt: Kkt, observations: Observations, point: np.ndarray, kinds: Collection[str]
) -> tuple[Suspects, SteadyEvidence]:
    """Every redundant observation, and the model's faults of these `kinds`. K must have no biases."""
    instance, scales = kkt.instance, kkt.structure.scales
    columns = columns_in_doubt(problem, instance.free, kinds)
    of_model = model_priors(problem, instance, columns, scales, throughputs(kkt, columns))
    evidence = SteadyEvidence(kkt, point, columns, least_information(of_model))
    biased, modelled = evidence.signatures.biased, instance.system.values(point)[instance.sensor_rows]
    design = instance.design.values if instance.design else None
    priors = joined(
        bias_priors(problem, observations, biased, evidence, modelled, design), of_model.take(evidence.shown)
    )
    return Suspects(problem, observations, point, modelled, scales, biased, columns[evidence.shown], priors), evidence
