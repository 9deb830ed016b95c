"""Gauss-Newton steps on the optimality conditions, with no bounds. Sizes of steps are in the variables' scales."""

from functools import partial

import numpy as np

from reconcile.estimation.fit import Faults, Fit
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.kkt import Kkt
from reconcile.estimation.structure import Singular, Structure

CONVERGED = 1e-10  # as IPOPT's `tol`
STALLED = 1e-8  # a step below this that is not shrinking is round-off
SLOW = 0.5  # of the last step. One that is longer calls for a new factor
DIVERGING = 1e3  # times the last step
MOST_STEPS, MOST_FACTORS = 80, 20  # IPOPT does better on whatever needs more
SAME_SLOPE, NO_SLOPE = 1e-8, 1e-13  # relative and absolute: near enough for the last factor to give the statistics


def gauss_newton(
    instance: Instance,
    structure: Structure,
    observations: Observations,
    faults: Faults,
    start: np.ndarray,
    tolerance: float = CONVERGED,
) -> Fit | None:
    """None if the steps fail, or the structure does not hold where they end. The answer may break a bound."""
    try:
        with np.errstate(all="ignore"):
            return _iterate(instance, structure, observations, faults, start.copy(), tolerance)
    except Singular:
        return None


def _iterate(
    instance: Instance,
    structure: Structure,
    observations: Observations,
    faults: Faults,
    point: np.ndarray,
    tolerance: float,
) -> Fit | None:
    """A factor is kept for as long as it makes quick progress."""
    factored_at = partial(Kkt, instance, structure, observations, faults.biased)
    kkt = factored_at(point)
    pattern, count = kkt.pattern, len(kkt.pattern.columns)
    unknowns = np.zeros(pattern.size)  # in K's order. Only the biases and the multipliers are read from it
    entries, last, factors = kkt.entries, np.inf, 1
    for _ in range(MOST_STEPS):
        step = -kkt.solve(_kkt_residual(kkt, point, entries, unknowns))
        size = np.abs(step[:count]).max(initial=0)
        if not np.isfinite(step).all() or size > max(DIVERGING * last, 1):
            return None
        point[pattern.columns] += step[:count] * structure.scales[pattern.columns]
        unknowns += step
        entries = kkt.entries_at(point)
        if size < tolerance or SLOW * last < size < STALLED:
            if not _has_slopes(kkt, entries):
                kkt = factored_at(point)
            if not kkt.structure_holds() and (mended := kkt.with_faint_as_weak()):
                kkt = Kkt(instance, mended, observations, faults.biased, point)
            biases = unknowns[count : pattern.width]
            return Fit(instance, observations, faults, point, biases, kkt, "newton") if kkt.structure_holds() else None
        if size > min(SLOW * last, 1):
            if (factors := factors + 1) > MOST_FACTORS:
                return None
            kkt = factored_at(point)
        last = size
    return None


def _has_slopes(kkt: Kkt, entries: np.ndarray) -> bool:
    is_same = np.abs(entries - kkt.entries) <= NO_SLOPE + SAME_SLOPE * np.abs(kkt.entries)
    return bool(is_same[kkt.pattern.inner].all())


def _kkt_residual(kkt: Kkt, point: np.ndarray, entries: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
    """Stationarity in the variables and the biases, then the equations, then the readings. `entries` are at `point`."""
    pattern, count = kkt.pattern, len(kkt.pattern.columns)
    multipliers, weighted = unknowns[pattern.width :], unknowns[pattern.first_reading :]
    residual = np.zeros(pattern.size)
    gradient = np.bincount(pattern.entry_columns, entries * multipliers[pattern.entry_rows], len(kkt.instance.free))
    residual[:count], residual[count : pattern.width] = gradient[pattern.columns], unknowns[pattern.bias_rows]
    residual[pattern.width :] = kkt.residuals_at(point)
    residual[pattern.first_reading :] -= weighted if kkt.is_uncorrelated else kkt.correlation @ weighted
    residual[pattern.bias_rows] += unknowns[count : pattern.width]
    return residual
