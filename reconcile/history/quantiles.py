"""Quantiles, several times quicker than NumPy's own. Its partition uses vector instructions only for a single place."""

import numpy as np


def quantile(values: np.ndarray, share: float) -> float:
    """As `np.quantile`, for values that are all finite."""
    place = share * (len(values) - 1)
    below = int(place)
    parted = np.partition(values, below)
    low = float(parted[below])
    return low if place == below else low + (float(parted[below + 1 :].min()) - low) * (place - below)


def median(values: np.ndarray) -> float:
    return quantile(values, 0.5)
