"""Kamml's four scores of how well a simulated series follows a measured one. Each runs from 0 to 1."""

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from flowsheet_lib.support.errors import InputError

FEWEST_ROWS = 16
SMOOTHING = 20  # the difference is averaged over one part in so many of the series, before its drift is taken
BAND_SPACING = 0.5  # octaves between the centres of the bands, which each reach to the next ones' centres
FAINT = 1e-4  # of both series' power is added to each band, so that an empty one does not take the score to zero
FLAT = 1e-7  # of its size: a series that varies less is constant, but for an integrator's error


def _ratio(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    low, high = np.minimum(np.abs(first), np.abs(second)), np.maximum(np.abs(first), np.abs(second))
    return np.where(high > 0, low / np.where(high > 0, high, 1), 1.0) * (first * second >= 0)


def _is_flat(series: np.ndarray) -> bool:
    return bool(series.std() <= FLAT * np.abs(series).mean())


def _divergence(measured: np.ndarray, simulated: np.ndarray) -> float:
    gap = ndimage.uniform_filter1d(simulated - measured, max(1, len(measured) // SMOOTHING))
    drift = np.polyfit(np.linspace(0, 1, len(gap)), gap, 1)[0] / (np.abs(measured).mean() or 1)
    return 1 / (1 + abs(drift))


def _band_powers(series: np.ndarray) -> np.ndarray:
    power = signal.periodogram(series, window="hamming")[1][1:] * (not _is_flat(series))
    places = np.log2(np.arange(1, len(power) + 1)) / BAND_SPACING
    centres = np.arange(np.ceil(places[-1]) + 1)
    return np.maximum(1 - np.abs(places - centres[:, None]), 0) @ power


def _spectrum(measured: np.ndarray, simulated: np.ndarray) -> float:
    """The product of the bands' quotients, each raised to its share of the power. One bad band spoils it."""
    first, second = _band_powers(measured), _band_powers(simulated)
    if not (total := (first + second).sum()):
        return 1.0
    return float(np.prod(_ratio(first + FAINT * total, second + FAINT * total) ** ((first + second) / total)))


def _correlation(measured: np.ndarray, simulated: np.ndarray) -> float:
    flat = _is_flat(measured), _is_flat(simulated)
    return (1 + (float(all(flat)) if any(flat) else np.corrcoef(measured, simulated)[0, 1])) / 2


def agreement(measured: pd.DataFrame, simulated: pd.DataFrame, *, correlation: bool = True) -> pd.DataFrame:
    """Score how well simulated series follow measured ones, by their mean, divergence, spectrum and correlation.

    Divergence is the drift of the difference over the whole series, as a share of the mean. The spectrum's bands
    overlap, and are each an octave wide.

    Args:
        measured: A column for each tag.
        simulated: The same, on the same index and in the same units.
        correlation: If false that score is 1, for series that are not meant to rise and fall together.

    Returns:
        By tag, four scores from 0 to 1 and their product as `score`. A last row, "overall", has their means.

    Raises:
        InputError: The tables have no tag, or under 16 rows, in common.

    Example:
        >>> measured = pd.DataFrame({"FI1": 100 + np.sin(np.arange(64))})
        >>> round(float(agreement(measured, measured - 10).at["FI1", "mean"]), 2)
        0.9
    """
    if not (isinstance(measured, pd.DataFrame) and isinstance(simulated, pd.DataFrame)):
        raise InputError("Give two tables, with a column for each tag.")
    rows = {}
    for tag in simulated.columns.intersection(measured.columns):
        try:
            both = pd.concat([measured[tag], simulated[tag]], axis=1).dropna().to_numpy(float)
        except ValueError as error:
            raise InputError(f"{tag} must be numbers, one for each time: {error}.") from None
        if len(both) < FEWEST_ROWS:
            raise InputError(f"{tag} has {len(both)} times in common, and the scores need {FEWEST_ROWS}.")
        alike = _correlation(*both.T) if correlation else 1.0
        rows[tag] = [float(_ratio(*both.mean(axis=0))), _divergence(*both.T), _spectrum(*both.T), alike]
    if not rows:
        raise InputError("The two tables have no tag in common.")
    table = pd.DataFrame(rows, ["mean", "divergence", "spectrum", "correlation"]).T
    table["score"] = table.prod(axis=1)
    return pd.concat([table, table.mean().to_frame("overall").T])
