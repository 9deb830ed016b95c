"""Amounts that carry their errors.

An amount is a vector: its value, then its value with each independent error moved a little. The arithmetic is the
same for all, so sums and ratios of amounts carry their errors with them.
"""

import numpy as np

NUDGE = 1e-3  # sigmas


def nudged(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """`terms` has a row for each value, with its move for one sigma of each error."""
    amounts = np.zeros((len(values), 1 + terms.shape[1]))
    amounts[:, 1:] = terms
    amounts *= NUDGE
    amounts += values[:, None]
    return amounts


def terms_of(amounts: np.ndarray) -> np.ndarray:
    return (amounts[..., 1:] - amounts[..., :1]) / NUDGE


def sigma_of(amounts: np.ndarray) -> np.ndarray:
    return np.linalg.norm(terms_of(amounts), axis=-1)
