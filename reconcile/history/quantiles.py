"""Quantiles, several times quicker than NumPy's own. Its partition uses vector instructions only for a single place."""

from functools import reduce

import numpy as np

AT_A_TIME = 40_000  # values. More leave the processor's cache, and fewer keep other threads waiting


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
    padded = np.pad(values, width // 2, "edge")
    parts = (padded[first : first + AT_A_TIME + width - 1] for first in range(0, len(values), AT_A_TIME))
    return np.concatenate([_medians(part, width // 2) for part in parts])


def _medians(values: np.ndarray, half: int) -> np.ndarray:
    """Of each value with the `half` on either side. It is that value, kept between the middle two of the others."""
    ranked, count = _ranked_runs(values, half), len(values) - 2 * half
    before, after = [each[:count] for each in ranked], [each[half + 1 :] for each in reversed(ranked)]
    # Of each such pair, one is in the lower half of them all and the other in the upper, as in a bitonic merge.
    lower = reduce(np.maximum, map(np.minimum, before, after))
    upper = reduce(np.minimum, map(np.maximum, before, after))
    return np.minimum(np.maximum(values[half:-half], lower), upper)


def _ranked_runs(values: np.ndarray, length: int) -> list[np.ndarray]:
    """The least of each run of so many values, then the next least, and so on. It is an insertion sort."""
    count, ranked = len(values) - length + 1, list[np.ndarray]()
    for offset in range(length):
        rising = values[offset : offset + count]
        for at, each in enumerate(ranked):
            ranked[at], rising = np.minimum(each, rising), np.maximum(each, rising)
        ranked.append(rising)
    return ranked
