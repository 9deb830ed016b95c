"""Each observation's reconciled value, its measurement test and its status."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from pandas.api.internals import create_dataframe_from_blocks
from scipy import special

from flowsheet_lib.solver.system import slopes_of_rows
from reconcile.estimation.problem import Problem
from reconcile.estimation.propagation import on_bounds, open_questions, propagate
from reconcile.estimation.structure import LEAST_REDUNDANCY
from reconcile.faults.diagnosis import Diagnosis
from reconcile.faults.limits import single_limit

POWER = 0.9  # a bias is "detectable" if it is caught this often
BARELY_CHECKED = 20  # sigmas: a detectable bias above this, and above the reading itself
DIGITS_LOST = 1e-6  # a reconciled variance below this share of the reading's cannot be had by subtraction
_STATUSES = pd.array(["good", "missing", "in conflict", "unchecked", "barely checked", "possible suspect", "suspect", "closed", "flow on a closed line"], "str")  # fmt: skip
_CODES = {name: code for code, name in enumerate(_STATUSES)}


def sensor_table(problem: Problem, diagnosis: Diagnosis, alpha: float) -> pd.DataFrame:
    """Sensors, then assumptions, each in its own unit."""
    fit, instruments = diagnosis.fit, problem.instruments
    observations, kkt, biased = fit.observations, fit.kkt, list(fit.faults.biased)
    count, present = len(observations.values), kkt.pattern.present
    omega, adjustment_variance, adjustments, weighted = np.zeros((4, count))
    omega[present], adjustment_variance[present] = kkt.variances()
    redundant = np.zeros(count, dtype=bool)
    redundant[present], adjustments[present], weighted[present] = (
        kkt.redundant,
        fit.adjustments,
        fit.weighted_adjustments,
    )
    reconciled, reconciled_sigmas, at_bound = _reconciled(diagnosis, adjustment_variance)

    z, bias, bias_sigma, detectable = np.full((4, count), np.nan)
    tested, limit = omega > LEAST_REDUNDANCY, diagnosis.scale * single_limit(alpha, int(redundant.sum()))
    z[tested] = weighted[tested] / np.sqrt(omega[tested])
    visible = redundant & (omega > 0)
    detectable[visible] = (
        (limit + diagnosis.scale * special.ndtri(POWER)) * observations.sigmas[visible] / np.sqrt(omega[visible])
    )
    statuses = {
        "missing": ~observations.present,
        "in conflict": np.abs(np.where(redundant, z, adjustments)) > limit,  # with the others, or else with a bound
        "unchecked": ~redundant,
        "barely checked": detectable > np.maximum(np.abs(observations.values), BARELY_CHECKED * observations.sigmas),
    }
    status = np.full(count, _CODES["good"], dtype=np.uint8)
    for name, applies in reversed(statuses.items()):
        status[applies] = _CODES[name]
    rivals = {name for names in diagnosis.alternatives for name in names} & instruments.position.keys()
    status[[instruments.position[name] for name in rivals]] = _CODES["possible suspect"]
    if biased:
        bias[biased] = fit.biases * observations.sigmas[biased]
        bias_sigma[biased] = diagnosis.doubts.widening * kkt.sigmas(kkt.bias_gains()) * observations.sigmas[biased]
        status[biased], redundant[biased], z[biased] = _CODES["suspect"], True, bias[biased] / bias_sigma[biased]
    measured = observations.values.copy()
    for at, (reading, flowing) in observations.closed.items():
        measured[at], status[at] = reading, _CODES["flow on a closed line" if flowing else "closed"]

    factors, offsets = instruments.factors, instruments.offsets
    columns = {
        "measured": (measured - offsets) / factors,
        "sigma": observations.sigmas / factors,
        "reconciled": (reconciled - offsets) / factors,
        "reconciled_sigma": reconciled_sigmas / factors,
        "redundant": redundant,
        "z": z,
        "bias": bias / factors,
        "bias_sigma": bias_sigma / factors,
        "detectable_bias": detectable / factors,
        "at_bound": at_bound & ~np.isnan(reconciled),
        "status": _status_names(status.tobytes()).copy(),
        "unit": instruments.unit_names.copy(),
    }
    return _frame(columns, instruments.index)


@lru_cache(maxsize=8)
def _status_names(codes: bytes) -> ExtensionArray:
    """They are slow to write, and seldom change from one run to the next."""
    return _STATUSES.take(np.frombuffer(codes, dtype=np.uint8))


def _frame(columns: dict[str, Any], index: pd.Index) -> pd.DataFrame:
    """As `pd.DataFrame(columns, index)`, whose checks would take a tenth of a warm run."""
    blocks = [
        (column[None, :] if isinstance(column, np.ndarray) else column, np.array([at]))
        for at, column in enumerate(columns.values())
    ]
    return create_dataframe_from_blocks(blocks, index.view(), _header(*columns).view())


@cache
def _header(*names: str) -> pd.Index:
    return pd.Index(names)


def _reconciled(diagnosis: Diagnosis, adjustment_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, sigmas and which are on a bound. A reading's variance is its adjustment's plus its reconciled value's."""
    fit, doubts, observations = diagnosis.fit, diagnosis.doubts, diagnosis.fit.observations
    values = fit.instance.system.values(doubts.point)[fit.instance.sensor_rows]
    sigmas = doubts.widening * observations.sigmas * np.sqrt(np.maximum(1 - adjustment_variance, 0))
    long_way = ~observations.present | (adjustment_variance > 1 - DIGITS_LOST)
    long_way[list(fit.faults.biased)] = True
    ready, in_sigmas = fit.kkt.missing_sigmas()
    sigmas[ready] = doubts.widening * observations.sigmas[ready] * in_sigmas
    long_way[ready] = False
    system, rows, at_bound = fit.instance.system, fit.instance.sensor_rows, np.zeros(len(values), dtype=bool)
    if fit.active_bounds.any() or doubts.moves.size or len(fit.kkt.structure.weakly_observable):
        slopes = slopes_of_rows(system, fit.point, rows)
        sigmas, at_bound = np.hypot(sigmas, open_questions(fit, doubts, slopes)), on_bounds(fit, slopes)
    if long_way.any():
        found = propagate(fit, doubts, values[long_way], slopes_of_rows(system, fit.point, rows[long_way]))
        values[long_way], sigmas[long_way] = found.values, found.sigmas
    return values, sigmas, at_bound
