"""Kamml's four scores of how well a simulated series follows a measured one. Each runs from 0 to 1."""

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from flowsheet_lib.support.errors import InputError

BANDS = 8


def _ratio(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    low, high = np.minimum(np.abs(first), np.abs(second)), np.maximum(np.abs(first), np.abs(second))
    return np.where(high > 0, low / np.where(high > 0, high, 1), 1.0) * (first * second >= 0)


def _scores(measured: np.ndarray, simulated: np.ndarray) -> list[float]:
    gap = ndimage.uniform_filter1d(simulated - measured, max(1, len(measured) // 20))
    drift = np.polyfit(np.linspace(0, 1, len(gap)), gap, 1)[0] / (np.abs(measured).mean() or 1)
    bands = [
        np.array([band.sum() for band in np.array_split(signal.periodogram(each, window="hamming")[1][1:], BANDS)])
        for each in (measured, simulated)
    ]
    weights = bands[0] + bands[1]
    spectrum = np.average(_ratio(*bands), weights=weights) if weights.sum() else 1.0
    alike = (
        np.corrcoef(measured, simulated)[0, 1]
        if measured.std() and simulated.std()
        else float(measured.std() == simulated.std())
    )
    return [float(_ratio(measured.mean(), simulated.mean())), 1 / (1 + abs(drift)), spectrum, (1 + alike) / 2]


def agreement(measured: pd.DataFrame, simulated: pd.DataFrame) -> pd.DataFrame:
    """Score how well simulated series follow measured ones, by their mean, divergence, spectrum and correlation.

    Divergence is the drift of the difference over the whole series, as a share of the mean. The spectrum's bands are
    weighted by their power.

    Args:
        measured: A column for each tag.
        simulated: The same, on the same index and in the same units.

    Returns:
        By tag, four scores from 0 to 1 and their product as `score`. A last row, "overall", has their means.

    Raises:
        InputError: The tables have no tag, or under 16 rows, in common.

    Example:
        >>> measured = pd.DataFrame({"FI1": 100 + np.sin(np.arange(64))})
        >>> round(float(agreement(measured, measured - 10).at["FI1", "mean"]), 2)
        0.9
    """
    rows = {}
    for tag in simulated.columns.intersection(measured.columns):
        both = pd.concat([measured[tag], simulated[tag]], axis=1).dropna().to_numpy(float)
        if len(both) < 2 * BANDS:
            raise InputError(f"{tag} has {len(both)} times in common, and the scores need {2 * BANDS}.")
        rows[tag] = _scores(*both.T)
    if not rows:
        raise InputError("The two tables have no tag in common.")
    table = pd.DataFrame(rows, ["mean", "divergence", "spectrum", "correlation"]).T
    table["score"] = table.prod(axis=1)
    return pd.concat([table, table.mean().to_frame("overall").T])
