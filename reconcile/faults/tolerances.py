"""Each sensor's real scatter and standing offset, learnt from many periods.

Only the part of the errors that breaks an equation can be seen. Its covariance over the periods gives each sensor's
scatter by restricted maximum likelihood, and its mean gives the offsets by the best linear prediction.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from reconcile.estimation.fit import Fit
from reconcile.faults.findings import CLEAR
from reconcile.faults.lasting import Lasting, Period

FEWEST_FOR_TOLERANCES = 8  # periods
CHECKED = 0.05  # the least share of a sensor's variance that must show, for anything to be learnt of it
SEEN = 1e-6  # an eigenvalue of Ω above this is a direction in which errors show
POOLED_WEIGHT = 2.0  # assumed: periods' worth of belief that a sensor scatters like the rest
STATED_WEIGHT = 1.0  # assumed: equations' worth of belief that the standing errors are as large as stated
LEAST_VARIANCE = 1e-4  # of the stated one, so that exact readings leave the matrices regular
MOST_SWEEPS, SETTLED = 100, 1e-3  # the second is the largest relative change of a variance in one sweep
COLUMNS = ["unit", "periods", "stated_sigma", "scatter", "offset", "offset_sigma", "learnt_sigma", "ratio"]


def no_tolerances() -> pd.DataFrame:
    return pd.DataFrame(columns=COLUMNS, index=pd.Index([], name="tag"))


def learn_tolerances(
    tables: Mapping[Period, pd.DataFrame], lasting: Lasting, reference: Fit, sensors: int
) -> pd.DataFrame:
    """By tag, in each sensor's unit. The `tables` have every observation, of which the first `sensors` are sensors.

    The `reference` is a typical period's fit with no faults. `offset` includes a lasting bias as it is now, and
    `learnt_sigma` leaves that out, since diagnosis allows for it. Both are NaN for a sensor that nothing checks.
    """
    if len(tables) < FEWEST_FOR_TOLERANCES or not reference.dof:
        return no_tolerances()
    first, present = next(iter(tables.values())), reference.kkt.pattern.present
    biases = lasting.sizes.reindex(index=list(tables), columns=first.index).fillna(0).to_numpy(float)
    gaps = np.array([_gaps(table, known) for table, known in zip(tables.values(), biases, strict=True)])
    stated = pd.DataFrame([table["sigma"].where(table["measured"].notna()) for table in tables.values()]).median()

    strengths, directions = np.linalg.eigh(reference.kkt.weighted_adjustments(sparse.eye_array(len(present))))
    basis = directions[:, strengths > SEEN]
    shown = np.nan_to_num(gaps[:, present]) @ basis
    variances, offsets, offset_variances = np.full((3, len(first)), np.nan)
    variances[present] = _scatter(basis, shown)
    offsets[present], offset_variances[present] = _standing(basis, shown, variances[present])
    checked = np.isin(np.arange(len(first)), present[(basis**2).sum(axis=1) >= CHECKED]) & stated.notna().to_numpy()
    ratio = np.where(checked, np.sqrt(variances + offsets**2 + offset_variances), np.nan)
    sigmas = stated.where(checked)
    columns = {
        "unit": first["unit"],
        "periods": np.isfinite(gaps).sum(axis=0),
        "stated_sigma": stated,
        "scatter": sigmas * np.sqrt(variances),
        "offset": sigmas * offsets + biases[-1],
        "offset_sigma": sigmas * np.sqrt(offset_variances),
        "learnt_sigma": sigmas * ratio,
        "ratio": ratio,
    }
    return pd.DataFrame(columns, first.index).iloc[:sensors]


def _gaps(table: pd.DataFrame, lasting: np.ndarray) -> np.ndarray:
    """Reading less reconciled, in sigmas, with no lasting bias and no clear passing one."""
    passing = table["bias"].where((lasting == 0) & (table["z"].abs() >= CLEAR), 0).fillna(0)
    return ((table["measured"] - table["reconciled"] - passing - lasting) / table["sigma"]).to_numpy(float)


def _scatter(basis: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Variances by observation, in its stated one. `shown` has a row for each period, in the `basis`."""
    centred, count = shown - shown.mean(axis=0), len(shown) - 1
    usual = max(float((centred**2).sum() / (count * basis.shape[1])), LEAST_VARIANCE)
    variances = np.full(len(basis), usual)
    for _ in range(MOST_SWEEPS):
        weights = np.linalg.solve(basis.T * variances @ basis, basis.T)
        squares, shares = (
            ((centred @ weights) ** 2).sum(axis=0) * variances**2,
            (basis.T * weights).sum(axis=0) * variances,
        )
        before, variances = variances, (squares + POOLED_WEIGHT * usual) / (count * shares + POOLED_WEIGHT)
        if np.abs(variances / before - 1).max() < SETTLED:
            break
    return variances


def _standing(basis: np.ndarray, shown: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and their variances. An error that all the sensors on a line share cannot show, and stays in the latter."""
    mean, of_noise = shown.mean(axis=0), basis.T * variances @ basis / len(shown)
    spread = (max(mean @ mean - of_noise.trace(), 0) + STATED_WEIGHT) / (len(mean) + STATED_WEIGHT)
    gains = spread * np.linalg.solve(spread * np.eye(len(mean)) + of_noise, basis.T)
    return mean @ gains, spread * (1 - (basis.T * gains).sum(axis=0))
