"""Runs of equal flags."""

import numpy as np

from reconcile.history.quantiles import median

EVEN_GAPS = 8  # so many equal gaps in a row are a rate of sampling, and not outages


def run_lengths(flags: np.ndarray) -> np.ndarray:
    """For each element, the length of the run of equal elements that it is in."""
    sizes = np.diff(np.r_[0, np.flatnonzero(flags[1:] != flags[:-1]) + 1, len(flags)])
    return np.repeat(sizes, sizes)


def runs(flags: np.ndarray) -> np.ndarray:
    """The (start, stop) of each run of True, with stop one past its end."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)


def long_silences(heard: np.ndarray, longest: int) -> np.ndarray:
    """The rows of each silence that is longer than so many rows, and than three times the usual one."""
    return ~heard & (run_lengths(heard) > np.maximum(longest, 3 * (usual_spacing(heard) - 1)))


def usual_spacing(sampled: np.ndarray) -> np.ndarray:
    """For each row, the usual number of rows between samples. Where they come evenly but more seldom, it is theirs."""
    rows = np.flatnonzero(sampled)
    if len(rows) < 3:
        return np.zeros(len(sampled))
    gaps = np.diff(rows)
    usual = 1.0 if 2 * np.count_nonzero(gaps == 1) > len(gaps) else median(gaps)  # ties make a median slow
    if usual == 1 and not (np.diff(runs(gaps > 1)) > EVEN_GAPS).any():
        return np.full(len(sampled), usual)
    as_before = np.r_[False, np.abs(np.diff(gaps)) <= 0.1 * gaps[1:]]
    even = as_before & (run_lengths(as_before) >= EVEN_GAPS)
    even[:-1] |= even[1:]
    spacing = np.maximum(np.where(even, gaps, 0), usual)
    return spacing[np.clip(np.cumsum(sampled) - 1, 0, len(gaps) - 1)]
