"""Runs of equal flags."""

import numpy as np


def run_lengths(flags: np.ndarray) -> np.ndarray:
    """For each element, the length of the run of equal elements that it is in."""
    sizes = np.diff(np.r_[0, np.flatnonzero(flags[1:] != flags[:-1]) + 1, len(flags)])
    return np.repeat(sizes, sizes)


def runs(flags: np.ndarray) -> np.ndarray:
    """The (start, stop) of each run of True, with stop one past its end."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)
