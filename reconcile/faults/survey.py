"""The search for faults on an interval's loosened model, for histories with few steady periods or none."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from reconcile.estimation.interval import IntervalModel, Posed
from reconcile.estimation.regularised import Estimate
from reconcile.evidence import LEAK_SPREAD, Evidence, Fault, bias_spreads
from reconcile.faults.findings import Finding, findings_of
from reconcile.instruments import Observations
from reconcile.search import Explanation, search_if_needed

CHECKED = 1e-3  # the least share of a reading's variance that its adjustment must have, for a bias to be sought
RIVAL_ODDS = 0.05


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

    def __init__(self, model: IntervalModel, posed: Posed, fit: Estimate, seen: Observations, leaks: list[int]) -> None:
        sensors = posed.present < len(model.usual)
        rows, observed = posed.observation_rows[sensors], posed.present[sensors]
        biases = sparse.eye_array(len(fit.sigmas), format="csc")[:, rows]
        openings = fit.slopes.tocsc()[:, leaks] * model.scales[leaks]
        pushes = sparse.hstack([biases, openings], format="csc")
        curvature = -pushes.T @ fit.respond(pushes)[1]
        exact = openings[np.flatnonzero(fit.problem.exact)]
        reach = abs(exact).max(axis=0).toarray() if leaks and exact.shape[0] else np.zeros(len(leaks))
        diagonal = np.diag(curvature)
        checked = np.flatnonzero(diagonal[: len(rows)] > CHECKED)
        felt = np.flatnonzero((diagonal[len(rows) :] * LEAK_SPREAD**2 > CHECKED * reach**2) & (reach > 1e-3))
        kept = np.r_[checked, len(rows) + felt]
        self._curvature, self.diagonal = curvature[np.ix_(kept, kept)], diagonal[kept]
        self.d, self.objective = -(pushes.T @ fit.weighted)[kept], float(fit.residuals[rows] @ fit.weighted[rows])
        self.dof = float(diagonal[: len(rows)].sum())
        observed = observed[checked]
        self.faults = [Fault(False, int(at)) for at in observed] + [Fault(True, leaks[at]) for at in felt]
        self.is_leak = np.arange(len(kept)) >= len(checked)
        self.readings = np.r_[(seen.values / seen.sigmas)[observed], np.zeros(len(felt))]
        modelled = np.nan_to_num(np.abs(model.observed(fit.point) / seen.sigmas)[observed])
        needed = np.abs(self.d / self.diagonal)[: len(checked)]
        ordinary, wild = bias_spreads(seen, observed, len(model.usual), modelled, needed)
        self.spread, self.wild_spread = (np.r_[each, LEAK_SPREAD / reach[felt]] for each in (ordinary, wild))

    def columns(self, chosen: list[int]) -> np.ndarray:
        return self._curvature[:, chosen]


def survey(
    model: IntervalModel,
    posed: Posed,
    fit: Estimate,
    seen: Observations,
    alpha: float,
    limits: dict[int, float],
    leaks: bool,
) -> Survey:
    """`limits` has sensors' own limits on |z|, by position."""
    problem, instruments = model.problem, model.problem.instruments
    shut = [column for column in problem.leak_columns.values() if column not in fit.problem.free] if leaks else []
    evidence = _IntervalEvidence(model, posed, fit, seen, shut)
    dof = max(round(evidence.dof), 1)
    largest = instruments.largest_biases / seen.sigmas
    ranked = search_if_needed(evidence, alpha, dof, limits, largest, [], min(15, (dof + 1) // 2))

    def about(fault: Fault) -> tuple[str, float, float]:
        if fault.leak:
            return problem.leak_name(fault.index), model.scales[fault.index], np.nan
        reading = seen.values[fault.index] if model.is_flow_meter[fault.index] else np.nan
        return instruments.names[fault.index], seen.sigmas[fault.index], reading

    def names(explanation: Explanation) -> list[str]:
        return [about(evidence.faults[at])[0] for at in explanation.chosen]

    best = ranked[0]
    rivals = [
        names(other)
        for other in ranked[1:20]
        if other.score - best.score >= np.log(RIVAL_ODDS) and not set(other.chosen) >= set(best.chosen)
    ]
    tables = _tables(model, evidence, seen, best.chosen)
    return Survey(findings_of(evidence, ranked, best, about), names(best), rivals, *tables)


def _tables(
    model: IntervalModel, evidence: _IntervalEvidence, seen: Observations, chosen: list[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    instruments, count = model.problem.instruments, len(model.usual)
    factors = instruments.factors[:count]
    measured, sigmas = (seen.values[:count] - instruments.offsets[:count]) / factors, seen.sigmas[:count] / factors
    checked = np.array([fault.index for fault in evidence.faults if not fault.leak], dtype=int)
    z, bias, bias_sigma, adjustment = np.full((4, count), np.nan)
    d, diagonal = (each[: len(checked)] for each in evidence.left(chosen))
    z[checked] = d / np.sqrt(np.where(diagonal > CHECKED, diagonal, np.nan))
    adjustment[checked] = d * sigmas[checked]
    own = [place for place, at in enumerate(chosen) if not evidence.is_leak[at]]
    biased = checked[[chosen[place] for place in own]]
    covariance = np.linalg.pinv(evidence.columns(chosen)[chosen])[np.ix_(own, own)] if chosen else np.zeros((0, 0))
    covariance = covariance * np.outer(sigmas[biased], sigmas[biased])
    bias[biased], bias_sigma[biased] = evidence.sizes(chosen)[0][own] * sigmas[biased], np.sqrt(np.diag(covariance))
    z[biased], adjustment[biased] = bias[biased] / bias_sigma[biased], bias[biased]
    redundant = np.isin(np.arange(count), checked)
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
