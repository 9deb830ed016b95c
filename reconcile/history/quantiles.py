"""Quantiles, several times quicker than NumPy's own. Its partition uses vector instructions only for a single place."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

AT_A_TIME = 4096  # windows, which keeps them in the processor's cache


def quantile(values: np.ndarray, share: float) -> float:
    """As `np.quantile`, for values that are all finite."""
    place = share * (len(values) - 1)
    below = int(place)
    parted = np.partition(values, below)
    low = float(parted[below])
    return low if place == below else low + (float(parted[below + 1 :].min()) - low) * (place - below)


def median(values: np.ndarray) -> float:
    return quantile(values, 0.5)


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """As SciPy's `median_filter` with the nearest value beyond each end, but other threads can run. `width` is odd."""
    windows, found = sliding_window_view(np.pad(values, width // 2, "edge"), width), np.empty(len(values))
    for first in range(0, len(values), AT_A_TIME):
        found[first : first + AT_A_TIME] = np.sort(windows[first : first + AT_A_TIME])[:, width // 2]
    return found
