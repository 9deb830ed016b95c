"""The search for faults on an interval's loosened model, for histories with few steady periods or none."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from reconcile.estimation.instruments import Observations
from reconcile.estimation.intervals.model import IntervalModel, Posed
from reconcile.estimation.intervals.regularised import RegularisedFit
from reconcile.faults.evidence import LEAK_SPREAD, Evidence, largest_entries
from reconcile.faults.findings import Finding, findings_of, suspects_of
from reconcile.faults.rivals import MOST_LISTED, RIVAL_ODDS
from reconcile.faults.search import Explanation, most_faults, search_if_needed

REDUNDANT = 1e-3  # the least share of a reading's variance that its adjustment must have, for a bias to be sought
IDLE_UNIT = 1e-3  # of its usual throughput. A unit with less has nothing to leak


@dataclass
class Survey:
    """A moving interval's diagnosis. `sensors` has the columns of a result's that tracking needs, in the same units."""

    findings: dict[str, Finding] = field(default_factory=dict)
    named: list[str] = field(default_factory=list)
    alternatives: list[list[str]] = field(default_factory=list)
    sensors: pd.DataFrame = field(default_factory=pd.DataFrame)
    bias_covariance: pd.DataFrame = field(default_factory=pd.DataFrame)


class _IntervalEvidence(Evidence):
    """Only sensors and leaks are suspects, since an assumption gives way by itself."""

    def __init__(
        self, model: IntervalModel, posed: Posed, fit: RegularisedFit, observations: Observations, leaks: list[int]
    ) -> None:
        is_sensor = posed.present < len(model.usual)
        rows = posed.observation_rows[is_sensor]
        openings = fit.slopes.tocsc()[:, leaks] * model.scales[leaks]
        signatures = sparse.hstack([sparse.eye_array(len(fit.sigmas), format="csc")[:, rows], openings], format="csc")
        information = -signatures.T @ fit.respond(signatures)[1]
        of_biases, of_leaks = np.split(np.diag(information), [len(rows)])
        leak_slopes = largest_entries(openings[np.flatnonzero(fit.problem.exact)])
        redundant = np.flatnonzero(of_biases > REDUNDANT)
        detectable = np.flatnonzero(
            (of_leaks * LEAK_SPREAD**2 > REDUNDANT * leak_slopes**2) & (leak_slopes > IDLE_UNIT)
        )
        kept = np.r_[redundant, len(rows) + detectable]
        self._information, self.dof = information[np.ix_(kept, kept)], float(of_biases.sum())
        super().__init__(
            observations,
            model.observed(fit.point),
            len(model.usual),
            posed.present[is_sensor][redundant],
            {leaks[at]: leak_slopes[at] for at in detectable},
            objective=float(fit.residuals[rows] @ fit.weighted[rows]),
            scores=-(signatures.T @ fit.weighted)[kept],
            diagonal=np.diag(information)[kept],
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
    problem, instruments = model.problem, model.problem.instruments
    shut = [column for column in problem.leak_columns.values() if column not in fit.problem.free] if leaks else []
    evidence = _IntervalEvidence(model, posed, fit, observations, shut)
    dof = max(round(evidence.dof), 1)
    largest = instruments.largest_biases / observations.sigmas
    ranked = search_if_needed(evidence, alpha, dof, limits, largest, [], most_faults(dof))

    suspects = suspects_of(problem, observations, evidence, model.scales)

    def names(explanation: Explanation) -> list[str]:
        return [suspects(at).name for at in explanation.chosen]

    best = ranked[0]
    rivals = [
        names(other)
        for other in ranked[1:MOST_LISTED]
        if other.log_odds - best.log_odds >= np.log(RIVAL_ODDS) and not set(other.chosen) >= set(best.chosen)
    ]
    tables = _tables(model, evidence, observations, best.chosen)
    return Survey(findings_of(evidence, ranked, best, suspects), names(best), rivals, *tables)


def _tables(
    model: IntervalModel, evidence: _IntervalEvidence, observations: Observations, chosen: list[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    instruments, count = model.problem.instruments, len(model.usual)
    factors = instruments.factors[:count]
    measured, sigmas = (
        (observations.values[:count] - instruments.offsets[:count]) / factors,
        observations.sigmas[:count] / factors,
    )
    tested = np.array([fault.index for fault in evidence.faults if not fault.leak], dtype=int)
    z, bias, bias_sigma, adjustment = np.full((4, count), np.nan)
    scores, diagonal = (each[: len(tested)] for each in evidence.given(chosen))
    z[tested] = scores / np.sqrt(np.where(diagonal > REDUNDANT, diagonal, np.nan))
    adjustment[tested] = scores * sigmas[tested]
    own = [place for place, at in enumerate(chosen) if not evidence.is_leak[at]]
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
    names = [instruments.tags[at] for at in biased]
    return pd.DataFrame(columns, pd.Index(instruments.tags, name="tag")), pd.DataFrame(covariance, names, names)
