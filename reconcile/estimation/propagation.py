"""Carries the readings' errors through a fit to any quantity of the model."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reconcile.estimation.fit import Fit


@dataclass(frozen=True)
class Doubts:
    """What a diagnosis leaves open. `point` is the average over its explanations, and `widening` multiplies sigmas.

    Each column of `moves` is how one other explanation would move the variables, times the root of its chance.
    """

    point: np.ndarray
    moves: np.ndarray
    widening: float = 1.0


def no_doubts(fit: Fit, widening: float = 1.0) -> Doubts:
    return Doubts(fit.point, np.zeros((len(fit.instance.free), 0)), widening)


@dataclass
class Figures:
    """Several quantities in SI, NaN where unobservable. `gains` has how each moves per sigma of each observation."""

    values: np.ndarray
    sigmas: np.ndarray
    gains: np.ndarray
    at_bound: np.ndarray

    def only(self, rows: list[int]) -> "Figures":
        return Figures(self.values[rows], self.sigmas[rows], self.gains[rows], self.at_bound[rows])


def propagate(fit: Fit, doubts: Doubts, values: np.ndarray, slopes: sparse.csr_array) -> Figures:
    """`slopes` has a row for each quantity and a column for each variable."""
    gains, observable = fit.kkt.gains(slopes)
    known = observable & np.isfinite(values)
    gains[~known] = np.nan
    sigmas = np.hypot(doubts.widening * fit.kkt.sigmas(gains), open_questions(fit, doubts, slopes))
    return Figures(
        np.where(known, values, np.nan), np.where(known, sigmas, np.nan), gains, on_bounds(fit, slopes) & known
    )


def open_questions(fit: Fit, doubts: Doubts, slopes: sparse.csr_array) -> np.ndarray:
    """The sigma that comes from where a fault could lie elsewhere, or a held variable have another value."""
    return np.hypot(np.linalg.norm(slopes @ doubts.moves, axis=1), fit.kkt.held_sigmas(slopes))


def on_bounds(fit: Fit, slopes: sparse.csr_array) -> np.ndarray:
    """The quantities that depend on an active bound, and on nothing that can move."""
    if not fit.active_bounds.any():
        return np.zeros(slopes.shape[0], dtype=bool)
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
