"""The search for faults on an interval's loosened model, for histories with few steady periods or none."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from reconcile.estimation.instruments import Observations
from reconcile.estimation.intervals.model import IntervalModel, Posed
from reconcile.estimation.intervals.regularised import RegularisedFit
from reconcile.estimation.model_faults import INFLOW, LEAK
from reconcile.faults.evidence import Evidence, whole_flows
from reconcile.faults.findings import Finding, findings_of
from reconcile.faults.priors import bias_priors, joined, model_priors
from reconcile.faults.ranking import a_test_fails, default_most_faults, only, rank
from reconcile.faults.rivals import MOST_LISTED, RIVAL_ODDS
from reconcile.faults.search import Explanation
from reconcile.faults.suspects import Suspects, columns_in_doubt
from reconcile.faults.testimony import Testimony, testimony_of

REDUNDANT = 1e-3  # the least share of a reading's variance that its adjustment must have, for a bias to be sought
IDLE_UNIT = 1e-3  # of its usual throughput. A unit with less has nothing to leak


@dataclass
class Survey:
    """A moving interval's diagnosis. `sensors` has the columns of a result's that tracking needs, in the same units."""

    findings: dict[str, Finding]
    named: list[str]
    alternatives: list[list[str]]
    sensors: pd.DataFrame
    testimony: Testimony | None  # until the history has been weighed


class _IntervalEvidence(Evidence):
    """Only sensors, leaks and inflows are suspects, since assumptions and constants give way by themselves."""

    def __init__(
        self, model: IntervalModel, posed: Posed, fit: RegularisedFit, observations: Observations, columns: np.ndarray
    ) -> None:
        problem, is_sensor = model.problem, posed.places.present < len(model.usual)
        rows = posed.places.observation_rows[is_sensor]
        openings = (fit.slopes.tocsc()[:, columns] * model.scales[columns]).tocsc()
        signatures = sparse.hstack([sparse.eye_array(len(fit.sigmas), format="csc")[:, rows], openings], format="csc")
        shifted = np.unique(signatures.indices)
        information = -signatures[shifted].T @ fit.respond_in_rows(signatures, shifted)
        of_biases, of_openings = np.split(np.diag(information), [len(rows)])
        flows = whole_flows(openings[np.flatnonzero(fit.problem.exact)])
        of_model = model_priors(problem, posed.instance, columns, model.scales, flows)
        redundant = np.flatnonzero(of_biases > REDUNDANT)
        shown = np.flatnonzero((of_openings * of_model.spread**2 > REDUNDANT) & (flows < 1 / IDLE_UNIT))
        kept = np.r_[redundant, len(rows) + shown]
        self._information, self.dof = information[np.ix_(kept, kept)], float(of_biases.sum())
        objective = float(fit.residuals[rows] @ fit.weighted[rows])
        super().__init__(objective, -(signatures.T @ fit.unbounded())[kept], np.diag(information)[kept])

        biased, modelled = posed.places.present[is_sensor][redundant], model.observed(fit.point)
        design = posed.instance.design.values if posed.instance.design else None
        priors = joined(bias_priors(problem, observations, biased, self, modelled, design), of_model.take(shown))
        self.suspects = Suspects(
            problem, observations, fit.point, modelled, model.scales, biased, columns[shown], priors
        )

    def information(self, chosen: list[int]) -> np.ndarray:
        return self._information[:, chosen]


def survey(
    model: IntervalModel,
    posed: Posed,
    fit: RegularisedFit,
    observations: Observations,
    alpha: float,
    limits: dict[int, float],
    leaks: bool,
) -> Survey:
    """`limits` has sensors' own limits on |z|, by position."""
    free = np.isin(np.arange(len(model.scales)), fit.problem.free)
    columns = columns_in_doubt(model.problem, free, [LEAK, INFLOW] if leaks else [])
    evidence = _IntervalEvidence(model, posed, fit, observations, columns)
    suspects, dof = evidence.suspects, max(round(evidence.dof), 1)
    z_limits, ranking = suspects.limits(alpha, limits), only(evidence, [])
    if a_test_fails(evidence, suspects.priors, z_limits, [], alpha, dof):
        ranking = rank(evidence, suspects.priors, z_limits, [], default_most_faults(dof), dof)
    ranked = ranking.explanations

    def names(explanation: Explanation) -> list[str]:
        return [suspects.names[at] for at in explanation.chosen]

    best = ranked[0]
    rivals = [
        names(other)
        for other in ranked[1:MOST_LISTED]
        if other.log_odds - best.log_odds >= np.log(RIVAL_ODDS) and not set(other.chosen) >= set(best.chosen)
    ]
    table = _sensors(model, evidence, observations, best.chosen)
    findings = findings_of(ranking, best, suspects)
    return Survey(
        findings, names(best), rivals, table, testimony_of(evidence, suspects, z_limits, best.chosen, findings, dof)
    )


def _sensors(
    model: IntervalModel, evidence: _IntervalEvidence, observations: Observations, chosen: list[int]
) -> pd.DataFrame:
    instruments, count = model.problem.instruments, len(model.usual)
    factors = instruments.factors[:count]
    measured, sigmas = (
        (observations.values[:count] - instruments.offsets[:count]) / factors,
        observations.sigmas[:count] / factors,
    )
    tested = evidence.suspects.biased
    z, bias, bias_sigma, adjustment = np.full((4, count), np.nan)
    scores, diagonal = (each[: len(tested)] for each in evidence.given(chosen))
    z[tested] = scores / np.sqrt(np.where(diagonal > REDUNDANT, diagonal, np.nan))
    adjustment[tested] = scores * sigmas[tested]
    own = [place for place, at in enumerate(chosen) if at < len(tested)]
    biased = tested[[chosen[place] for place in own]]
    covariance = np.linalg.pinv(evidence.information(chosen)[chosen])[np.ix_(own, own)] if chosen else np.zeros((0, 0))
    covariance = covariance * np.outer(sigmas[biased], sigmas[biased])
    bias[biased], bias_sigma[biased] = evidence.sizes(chosen)[own] * sigmas[biased], np.sqrt(np.diag(covariance))
    z[biased], adjustment[biased] = bias[biased] / bias_sigma[biased], bias[biased]
    redundant = np.isin(np.arange(count), tested)
    columns = {
        "measured": measured,
        "sigma": sigmas,
        "reconciled": measured - np.nan_to_num(adjustment),
        "redundant": redundant,
        "z": z,
        "bias": bias,
        "bias_sigma": bias_sigma,
        "status": np.select(
            [np.isnan(measured), ~np.isnan(bias), redundant], ["missing", "suspect", "good"], "unchecked"
        ),
        "unit": [measure.name for measure in instruments.measures[:count]],
    }
    return pd.DataFrame(columns, pd.Index(instruments.tags, name="tag"))
