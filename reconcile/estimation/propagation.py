"""Carries the readings' errors through a fit to any quantity of the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from reconcile.estimation.fit import Fit


class Rival(NamedTuple):
    """Another set of faults: its odds against the set that was taken, and how it would move the variables."""

    odds: float
    shift: np.ndarray


@dataclass
class Figures:
    """Several quantities in SI, NaN where unobservable. `gains` has how each moves per sigma of each observation."""

    values: np.ndarray
    sigmas: np.ndarray
    gains: np.ndarray
    at_bound: np.ndarray


def propagate(fit: Fit, rivals: Sequence[Rival], values: np.ndarray, slopes: sparse.csr_array) -> Figures:
    """`slopes` has a row for each quantity and a column for each variable."""
    gains, observable = fit.kkt.gains(slopes)
    known = observable & np.isfinite(values)
    gains[~known] = np.nan
    sigmas = np.where(known, np.hypot(fit.kkt.sigmas(gains), open_questions(fit, rivals, slopes)), np.nan)
    return Figures(np.where(known, values, np.nan), sigmas, gains, on_bounds(fit, slopes) & known)


def open_questions(fit: Fit, rivals: Sequence[Rival], slopes: sparse.csr_array) -> np.ndarray:
    """The sigma that comes from where a fault could lie elsewhere, or a held variable have another value."""
    squares = sum((odds * (slopes @ shift) ** 2 for odds, shift in rivals), np.zeros(slopes.shape[0]))
    return np.sqrt(squares / (1 + sum(odds for odds, _ in rivals)) + fit.kkt.held_sigmas(slopes) ** 2)


def on_bounds(fit: Fit, slopes: sparse.csr_array) -> np.ndarray:
    """The quantities that depend on an active bound, and on nothing that can move."""
    involved = (slopes != 0).astype(float)
    moving = fit.instance.free & ~fit.active_bounds & ~fit.instance.degenerate_bounds
    return (involved @ fit.active_bounds > 0) & (involved @ moving == 0)


def variance_shares(fit: Fit, gains: np.ndarray) -> np.ndarray:
    """Each present observation's share of each quantity's variance."""
    terms = gains * (fit.kkt.correlation @ gains.T).T
    total = terms.sum(axis=1, keepdims=True)
    return terms / np.where(total > 0, total, 1)


def observable_variables(fit: Fit, columns: np.ndarray) -> np.ndarray:
    return fit.kkt.gains(sparse.eye_array(len(fit.instance.free), format="csr")[columns])[1]
